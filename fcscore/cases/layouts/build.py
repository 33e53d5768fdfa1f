"""Any layout's forecasts, also where a table holds several kinds for a case."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fcscore.cases.layouts import ensembles, histograms, parametric, quantiles, simple
from fcscore.cases.layouts.base import ForecastPart
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import RepeatedLabelError, RowGrouping, group_rows
from fcscore.columns.keys import Key, first_duplicate
from fcscore.columns.names import fold_name
from fcscore.diagnostics import DataError
from fcscore.schema.layout import FAMILY, SCORES, SEVERAL, Layout, LayoutChoice
from fcscore.scores.arrays import Array, Mask
from fcscore.scores.forecasts import Categories

_WIDE: dict[str, Callable[[Layout, Rows], list[ForecastPart]]] = {
    "parametric": parametric.parameters,
    "ensemble": ensembles.wide_ensemble,
    "quantiles": quantiles.wide_points,
    "cdf": quantiles.wide_points,
    "categories": simple.wide_categories,
    "histogram": histograms.wide_histogram,
    "point": simple.one_number,
    "event": simple.one_number,
    SCORES: simple.stored_scores,
}
_LONG: dict[str, Callable[[Layout, Rows, RowGrouping], list[ForecastPart]]] = {
    "parametric": parametric.parameters,
    "ensemble": ensembles.long_ensemble,
    "quantiles": quantiles.long_points,
    "cdf": quantiles.long_points,
    "categories": simple.long_categories,
    "histogram": histograms.long_histogram,
}


def build_forecasts(layout: Layout, rows: Rows, grouping: RowGrouping | None) -> list[ForecastPart]:
    """`grouping` gathers the rows of a long table into cases."""
    if layout.kind == SEVERAL:
        if layout.selector == FAMILY and grouping is not None:
            _check_families(layout, rows, grouping)
        return [
            replace(part, measures=choice.measures)
            for choice in layout.choices
            for part in _chosen(choice, layout.selector, rows, grouping)
        ]
    if grouping is None:
        return _WIDE[layout.kind](layout, rows)
    if layout.names:
        return _unstacked(layout, rows, grouping)
    if layout.scale.parts:
        return list(_by_scale(layout, rows, grouping))
    return _LONG[layout.kind](layout, rows, grouping)


def _by_scale(layout: Layout, rows: Rows, grouping: RowGrouping) -> Iterator[ForecastPart]:
    """Cases that differ in their categories, as a hub's targets do."""
    for among, scale in layout.scale.split(rows.keys, len(rows)):
        outcomes = layout.scale.outcomes()[layout.scale.positions(scale.key())]
        for part in _of_some_rows(replace(layout, scale=scale), rows, among, grouping):
            assert isinstance(part.forecast, Categories)
            forecast = replace(part.forecast, outcomes=tuple(outcomes.tolist()))
            yield replace(part, forecast=forecast, outcomes=outcomes)


def _unstacked(layout: Layout, rows: Rows, grouping: RowGrouping) -> list[ForecastPart]:
    """A row for each parameter reads as a column for each."""
    label = rows.keys[str(layout.label)]
    slots = {name: slot for slot, name in enumerate(layout.names)}
    at = label.per_row(np.array([slots.get(fold_name(text), -1) for text in label.texts()]))
    if (at < 0).any():
        row = int(np.argmin(at))
        raise DataError(
            f"{rows.place(row)}: {layout.label} is '{label.text(row)}', but "
            f"{rows.keys[FAMILY].text(row)} takes {' and '.join(layout.names)}. Fix the row."
        )
    if repeat := first_duplicate(grouping.cases * len(slots) + at, len(grouping) * len(slots)):
        raise RepeatedLabelError(*repeat)
    table = np.full((len(slots), len(grouping)), np.nan)
    table[at, grouping.cases] = rows.numbers[layout.values[0]]
    heads = replace(rows.take(grouping.first), numbers=dict(zip(layout.names, table, strict=True)))
    return build_forecasts(replace(layout, values=layout.names, label=None, names=()), heads, None)


def _check_families(layout: Layout, rows: Rows, grouping: RowGrouping) -> None:
    key = rows.keys[FAMILY]
    unknown = key.per_row(~np.isin(key.texts(), [choice.name for choice in layout.choices]))
    if unknown.any():
        row = int(np.argmax(unknown))
        raise DataError(
            f"{rows.place(row)}: the family is '{key.text(row)}', which is not one of the "
            f"{layout.title}. Fix the row, or leave such rows out with --where."
        )
    first = grouping.first[grouping.cases]
    if (differs := key.codes != key.codes[first]).any():
        row = int(np.argmax(differs))
        raise DataError(
            f"{rows.place(int(first[row]))} and {rows.place(row)}: one case has two families, "
            f"{key.text(int(first[row]))} and {key.text(row)}. Choose one with --where "
            "family=NAME, or score them apart with --by family."
        )


def _chosen(
    choice: LayoutChoice, selector: str | None, rows: Rows, grouping: RowGrouping | None
) -> list[ForecastPart]:
    if selector is None or grouping is None:
        return build_forecasts(choice.layout, rows, None)
    kinds = rows.keys[selector]
    among = kinds.per_row(np.array(kinds.texts()) == choice.name)
    return _of_some_rows(choice.layout, rows, among, grouping)


def _of_some_rows(
    layout: Layout, rows: Rows, among: Mask, grouping: RowGrouping
) -> list[ForecastPart]:
    if layout.is_long and among.all():
        return build_forecasts(layout, rows, grouping)
    own = np.flatnonzero(among)
    if not len(own):
        return []
    try:
        return _of_some_cases(layout, rows.take(own), grouping.cases[own], len(grouping))
    except RepeatedLabelError as repeat:
        raise RepeatedLabelError(int(own[repeat.earlier]), int(own[repeat.later])) from None


def _of_some_cases(layout: Layout, rows: Rows, cases: Array, count: int) -> list[ForecastPart]:
    if not layout.is_long:
        if repeat := first_duplicate(cases, count):
            raise RepeatedLabelError(*repeat)
        return [replace(part, cases=cases) for part in build_forecasts(layout, rows, None)]
    numbers = np.arange(count)
    own = group_rows([Key(numbers, numbers, None, cases)], len(cases))
    places = cases[own.first]
    return [
        replace(part, cases=places if part.cases is None else places[part.cases])
        for part in build_forecasts(layout, rows, own)
    ]
