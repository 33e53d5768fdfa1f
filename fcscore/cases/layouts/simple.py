"""Points, probabilities of events and categories, and scores that were computed earlier."""

from dataclasses import dataclass

import numpy as np

from fcscore.cases.layouts.base import (
    ForecastPart,
    all_missing,
    normalize_probabilities,
    stack_columns,
)
from fcscore.columns.categories import BEYOND_LAST, CategoryScale
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import Pivot, RowGrouping
from fcscore.diagnostics import DataError
from fcscore.schema.layout import Layout
from fcscore.scores.arrays import Array, Mask
from fcscore.scores.forecasts import Categories, Event, Forecast, Point


@dataclass(frozen=True)
class StoredScores(Forecast):
    """Stands in for the forecasts whose scores a per-case file holds."""

    kind = "scores"
    columns: dict[str, Array]


def one_number(layout: Layout, rows: Rows) -> list[ForecastPart]:
    values = rows.numbers[layout.values[0]].astype(np.float64)
    forecast = Event(values) if layout.kind == "event" else Point(values)
    outcomes = layout.scale.outcomes() if layout.scale.labels else None
    return [ForecastPart(forecast, np.isnan(values), outcomes=outcomes)]


def wide_categories(layout: Layout, rows: Rows) -> list[ForecastPart]:
    scale = layout.scale
    positions = scale.positions(CategoryScale(layout.names).key())
    if (positions < 0).any():
        raise DataError(
            f"{rows.place(0)}: the category {layout.names[int(np.argmin(positions))]} is not one "
            f"of {', '.join(scale.labels)}. List every category, in order, in --categories."
        )
    probs = np.zeros((len(rows), len(scale.labels)))
    probs[:, positions] = stack_columns(rows, layout.values)
    return [_categories(scale, *normalize_probabilities(probs))]


def long_categories(layout: Layout, rows: Rows, grouping: RowGrouping) -> list[ForecastPart]:
    label, scale = rows.keys[str(layout.label)], layout.scale
    positions = label.per_row(scale.positions(label))
    if (positions < 0).any():
        row = int(np.argmin(positions))
        raise DataError(
            f"{rows.place(row)}: {layout.label} is '{label.text(row)}', which is not one of "
            f"{', '.join(n for n in scale.labels if n != BEYOND_LAST)}. List every category, in "
            "order, in --categories."
        )
    Pivot(grouping, label)  # refuses a category that is given twice
    probs = np.full((len(grouping), len(scale.labels)), np.nan if layout.cumulative else 0.0)
    probs[grouping.cases, positions] = rows.numbers[layout.values[0]]
    if layout.cumulative:  # the last category lies beyond the thresholds
        probs = np.diff(probs[:, :-1], axis=1, prepend=0, append=1)
        probs[(probs < 0) & (probs > -1e-9)] = 0
    percent = np.abs(probs.sum(axis=1, keepdims=True) - 100) < 2
    if percent.any():
        probs = np.where(percent, normalize_probabilities(probs)[0], probs)
    return [_categories(scale, probs, np.any(np.isnan(probs), axis=1))]


def _categories(scale: CategoryScale, probs: Array, absent: Mask) -> ForecastPart:
    values = tuple(scale.key().values.tolist()) if scale.numeric else ()
    return ForecastPart(Categories(probs, values), absent, outcomes=scale.outcomes())


def stored_scores(layout: Layout, rows: Rows) -> list[ForecastPart]:
    columns = {name: rows.numbers[name].astype(np.float64) for name in layout.values}
    return [
        ForecastPart(StoredScores(columns), all_missing(np.column_stack(list(columns.values()))))
    ]
