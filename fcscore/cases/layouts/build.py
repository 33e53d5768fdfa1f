"""Building the forecasts of any layout, including tables that mix kinds, families or categories."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fcscore.arrays import Mask
from fcscore.cases.layouts import ensembles, histograms, parametric, quantiles, simple
from fcscore.cases.layouts.base import ForecastPart, require_valid_labels
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import RepeatedLabelError, RowGrouping, group_rows
from fcscore.columns.keys import Key, first_duplicate
from fcscore.columns.names import fold_name
from fcscore.diagnostics import DataError, listed, remedy
from fcscore.schema.layout import FAMILY, SCORES, SEVERAL, Layout, LayoutChoice
from fcscore.scores.forecasts import Categories

_WIDE_BUILDERS: dict[str, Callable[[Layout, Rows], list[ForecastPart]]] = {
    "parametric": parametric.parametric_forecasts,
    "ensemble": ensembles.wide_ensemble,
    "quantiles": quantiles.wide_quantiles_or_cdf,
    "cdf": quantiles.wide_quantiles_or_cdf,
    "categories": simple.wide_categories,
    "histogram": histograms.wide_histogram,
    "point": simple.point_or_event,
    "event": simple.point_or_event,
    SCORES: simple.stored_scores,
}
_LONG_BUILDERS: dict[str, Callable[[Layout, Rows, RowGrouping], list[ForecastPart]]] = {
    "parametric": parametric.parametric_forecasts,
    "ensemble": ensembles.long_ensemble,
    "quantiles": quantiles.long_quantiles_or_cdf,
    "cdf": quantiles.long_quantiles_or_cdf,
    "categories": simple.long_categories,
    "histogram": histograms.long_histogram,
}


def build_forecasts(layout: Layout, rows: Rows, grouping: RowGrouping | None) -> list[ForecastPart]:
    """The forecasts in some rows. `grouping` has the cases of a long table, and is None if wide."""
    if layout.kind == SEVERAL:
        if layout.selector == FAMILY and grouping is not None:
            _check_one_known_family(layout, rows, grouping)
        return [
            replace(part, measures=choice.measures)
            for choice in layout.choices
            for part in _build_choice(choice, layout.selector, rows, grouping)
        ]
    if grouping is None:
        return _WIDE_BUILDERS[layout.kind](layout, rows)
    if layout.names:
        return _build_from_parameter_rows(layout, rows, grouping)
    if layout.scale.parts:
        return list(_build_each_category_scale(layout, rows, grouping))
    return _LONG_BUILDERS[layout.kind](layout, rows, grouping)


def _build_each_category_scale(
    layout: Layout, rows: Rows, grouping: RowGrouping
) -> Iterator[ForecastPart]:
    """Yield a part for each set of categories, where cases differ in them as a hub's targets do."""
    for in_subset, scale in layout.scale.split(rows.keys, len(rows)):
        outcomes = layout.scale.outcomes()[layout.scale.positions(scale.key())]
        for part in _build_from_subset(replace(layout, scale=scale), rows, in_subset, grouping):
            assert isinstance(part.forecast, Categories)
            forecast = replace(part.forecast, outcomes=tuple(outcomes.tolist()))
            yield replace(part, forecast=forecast, outcomes=outcomes)


def _build_from_parameter_rows(
    layout: Layout, rows: Rows, grouping: RowGrouping
) -> list[ForecastPart]:
    """The forecasts of a table with a row for each parameter, pivoted to a column for each."""
    label, parameters = rows.keys[str(layout.label)], layout.names
    slot_of = {name: slot for slot, name in enumerate(parameters)}
    slots = label.per_row(np.array([slot_of.get(fold_name(text), -1) for text in label.texts()]))
    if (slots < 0).any():
        need = f"{rows.keys[FAMILY].text(int(np.argmin(slots)))} takes {listed(parameters)}"
        require_valid_labels(rows, str(layout.label), slots < 0, need, remedy("Fix the row"))
    cells = grouping.cases * len(parameters) + slots
    if repeat := first_duplicate(cells, len(grouping) * len(parameters)):
        raise RepeatedLabelError(*repeat)
    columns = np.full((len(parameters), len(grouping)), np.nan)
    columns[slots, grouping.cases] = rows.numbers[layout.values[0]]
    wide = replace(rows.take(grouping.first), numbers=dict(zip(parameters, columns, strict=True)))
    return build_forecasts(replace(layout, values=parameters, label=None, names=()), wide, None)


def _check_one_known_family(layout: Layout, rows: Rows, grouping: RowGrouping) -> None:
    """Refuse a row whose family the layout lacks, and a case whose rows have two families."""
    families = rows.keys[FAMILY]
    is_unknown = ~np.isin(families.texts(), [choice.name for choice in layout.choices])
    need = f"it must be one of the {layout.title}"
    require_valid_labels(rows, FAMILY, families.per_row(is_unknown), need)
    first_rows = grouping.first[grouping.cases]
    differs = families.codes != families.codes[first_rows]
    if differs.any():
        later = int(np.argmax(differs))
        earlier = int(first_rows[later])
        raise DataError(
            f"one case has two families, {families.text(earlier)} and {families.text(later)}.",
            remedy("To score them apart", by=FAMILY),
            remedy("To choose one", where=f"{FAMILY}={families.text(earlier)}"),
            code="duplicate-case",
            at=(rows.locate(earlier), rows.locate(later)),
        )


def _build_choice(
    choice: LayoutChoice, selector: str | None, rows: Rows, grouping: RowGrouping | None
) -> list[ForecastPart]:
    """The forecasts of one of a table's kinds: from its columns, or from the rows that name it."""
    if selector is None or grouping is None:
        return build_forecasts(choice.layout, rows, None)
    kinds = rows.keys[selector]
    is_of_kind = kinds.per_row(np.array(kinds.texts()) == choice.name)
    return _build_from_subset(choice.layout, rows, is_of_kind, grouping)


def _build_from_subset(
    layout: Layout, rows: Rows, in_subset: Mask, grouping: RowGrouping
) -> list[ForecastPart]:
    """The forecasts in some of the rows, with their cases still numbered as `grouping` has them."""
    if layout.is_long and in_subset.all():
        return build_forecasts(layout, rows, grouping)
    subset = np.flatnonzero(in_subset)
    if not len(subset):
        return []
    cases, subset_grouping = grouping.cases[subset], None
    try:
        if layout.is_long:
            numbers = np.arange(len(grouping))
            case_key = Key(tokens=numbers, values=numbers, labels=None, codes=cases)
            subset_grouping = group_rows([case_key], len(subset))
            cases = cases[subset_grouping.first]
        elif repeat := first_duplicate(cases, len(grouping)):
            raise RepeatedLabelError(*repeat)
        parts = build_forecasts(layout, rows.take(subset), subset_grouping)
    except RepeatedLabelError as error:
        raise RepeatedLabelError(int(subset[error.earlier]), int(subset[error.later])) from None
    return [replace(p, cases=cases if p.cases is None else cases[p.cases]) for p in parts]
