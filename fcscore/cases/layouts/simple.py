"""Points, probabilities of events and of categories, and scores that were computed earlier."""

from dataclasses import dataclass

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.cases.layouts.base import (
    ForecastPart,
    all_missing,
    normalize_probabilities,
    require_valid_labels,
    stack_columns,
)
from fcscore.columns.categories import BEYOND_LAST, CategoryScale
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import Pivot, RowGrouping
from fcscore.diagnostics import DataError, Placeholder, listed, remedy
from fcscore.schema.layout import Layout
from fcscore.scores.forecasts import Categories, Event, Forecast, Point

_LIST_CATEGORIES = remedy("List every category, in order", categories=Placeholder("A,B,..."))


@dataclass(frozen=True)
class StoredScores(Forecast):
    """The scores in a per-case file, by name, which stand in for the forecasts."""

    kind = "scores"
    columns: dict[str, Array]


def stored_scores(layout: Layout, rows: Rows) -> list[ForecastPart]:
    """Scores from a column for each. A case is missing only if it has none of them."""
    columns = {name: rows.numbers[name].astype(np.float64) for name in layout.values}
    absent = all_missing(np.column_stack(list(columns.values())))
    return [ForecastPart(StoredScores(columns), absent)]


def point_or_event(layout: Layout, rows: Rows) -> list[ForecastPart]:
    """Point forecasts, or probabilities of an event, from one column."""
    values = rows.numbers[layout.values[0]].astype(np.float64)
    forecast = Event(values) if layout.kind == "event" else Point(values)
    outcomes = layout.scale.outcomes() if layout.scale.labels else None
    return [ForecastPart(forecast, np.isnan(values), outcomes=outcomes)]


def wide_categories(layout: Layout, rows: Rows) -> list[ForecastPart]:
    """Probabilities from a column for each category. A category with no column has 0."""
    scale = layout.scale
    positions = scale.positions(CategoryScale(layout.names).key())
    if (positions < 0).any():
        unknown = layout.names[int(np.argmin(positions))]
        raise DataError(
            f"the category {unknown} is not one of {listed(scale.labels)}.",
            _LIST_CATEGORIES,
            code="invalid-forecast",
            at=rows.locate(0),
        )
    probs = np.zeros((len(rows), len(scale.labels)))
    probs[:, positions] = stack_columns(rows, layout.values)
    return [_categories_part(scale, *normalize_probabilities(probs))]


def long_categories(layout: Layout, rows: Rows, grouping: RowGrouping) -> list[ForecastPart]:
    """Probabilities from a row for each category, which may be in percent or cumulative."""
    label, scale = rows.keys[str(layout.label)], layout.scale
    positions = label.per_row(scale.positions(label))
    need = f"the categories are {listed(name for name in scale.labels if name != BEYOND_LAST)}"
    require_valid_labels(rows, str(layout.label), positions < 0, need, _LIST_CATEGORIES)
    Pivot(grouping, label)  # refuses a category that is given twice
    probs = np.full((len(grouping), len(scale.labels)), np.nan if layout.cumulative else 0.0)
    probs[grouping.cases, positions] = rows.numbers[layout.values[0]]
    if layout.cumulative:  # the last category lies beyond the thresholds
        probs = np.diff(probs[:, :-1], axis=1, prepend=0, append=1)
        probs[(probs < 0) & (probs > -1e-9)] = 0
    in_percent = np.abs(probs.sum(axis=1, keepdims=True) - 100) < 2
    if in_percent.any():
        normalized, _ = normalize_probabilities(probs)
        probs = np.where(in_percent, normalized, probs)
    return [_categories_part(scale, probs, np.any(np.isnan(probs), axis=1))]


def _categories_part(scale: CategoryScale, probs: Array, absent: Mask) -> ForecastPart:
    numbers = tuple(scale.key().values.tolist()) if scale.is_numeric else ()
    return ForecastPart(Categories(probs, numbers), absent, outcomes=scale.outcomes())
