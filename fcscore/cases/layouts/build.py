"""Any layout's forecasts, also where a table holds several kinds for a case."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fcscore.cases.layouts import ensembles, parametric, quantiles, simple
from fcscore.cases.layouts.base import Part
from fcscore.description.layout import SCORES, SEVERAL, Choice, Layout
from fcscore.rows.decoder import Rows
from fcscore.rows.grouping import Grouping, RepeatedLabel, group
from fcscore.rows.keys import Key, first_repeat
from fcscore.scores.arrays import Array

_WIDE: dict[str, Callable[[Layout, Rows], list[Part]]] = {
    "parametric": parametric.parameters,
    "ensemble": ensembles.wide_ensemble,
    "quantiles": quantiles.wide_points,
    "cdf": quantiles.wide_points,
    "point": simple.one_number,
    "event": simple.one_number,
    SCORES: simple.stored_scores,
}
_LONG: dict[str, Callable[[Layout, Rows, Grouping], list[Part]]] = {
    "parametric": parametric.parameters,
    "ensemble": ensembles.long_ensemble,
    "quantiles": quantiles.long_points,
    "cdf": quantiles.long_points,
    "categories": simple.long_categories,
}


def build(layout: Layout, rows: Rows, grouping: Grouping | None) -> list[Part]:
    """`grouping` gathers the rows of a long table into cases."""
    if layout.kind == SEVERAL:
        return [
            replace(part, measures=choice.measures)
            for choice in layout.choices
            for part in _chosen(choice, layout.selector, rows, grouping)
        ]
    if grouping is None:
        return _WIDE[layout.kind](layout, rows)
    return _LONG[layout.kind](layout, rows, grouping)


def _chosen(
    choice: Choice, selector: str | None, rows: Rows, grouping: Grouping | None
) -> list[Part]:
    if selector is None or grouping is None:
        return build(choice.layout, rows, None)
    kinds = rows.keys[selector]
    own = np.flatnonzero(kinds.spread(np.array(kinds.texts()) == choice.name))
    if not len(own):
        return []
    try:
        return _of_some_cases(choice.layout, rows.take(own), grouping.cases[own], len(grouping))
    except RepeatedLabel as repeat:
        raise RepeatedLabel(int(own[repeat.earlier]), int(own[repeat.later])) from None


def _of_some_cases(layout: Layout, rows: Rows, cases: Array, count: int) -> list[Part]:
    if not layout.long:
        if repeat := first_repeat(cases, count):
            raise RepeatedLabel(*repeat)
        return [replace(part, cases=cases) for part in build(layout, rows, None)]
    numbers = np.arange(count)
    own = group([Key(numbers, numbers, None, cases)], len(cases))
    return [replace(part, cases=cases[own.first]) for part in build(layout, rows, own)]
