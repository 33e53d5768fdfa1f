"""Points, probabilities of events and categories, and scores that were computed earlier."""

from dataclasses import dataclass

import numpy as np

from fcscore.cases.layouts.base import Part, all_missing, as_shares, side_by_side
from fcscore.description.layout import Layout
from fcscore.errors import DataError
from fcscore.rows.decoder import Rows
from fcscore.rows.grouping import Grouping, Pivot
from fcscore.rows.scale import BEYOND, Scale
from fcscore.scores.arrays import Array, Mask
from fcscore.scores.forecasts import Categories, Event, Forecast, Point


@dataclass(frozen=True)
class Scored(Forecast):
    """Stands in for the forecasts whose scores a per-case file holds."""

    kind = "scores"
    columns: dict[str, Array]


def one_number(layout: Layout, rows: Rows) -> list[Part]:
    values = rows.numbers[layout.values[0]].astype(np.float64)
    forecast = Event(values) if layout.kind == "event" else Point(values)
    outcomes = layout.scale.outcomes() if layout.scale.labels else None
    return [Part(forecast, np.isnan(values), outcomes=outcomes)]


def wide_categories(layout: Layout, rows: Rows) -> list[Part]:
    scale = layout.scale
    positions = scale.positions(Scale(layout.names).key())
    if (positions < 0).any():
        raise DataError(
            f"{rows.place(0)}: the category {layout.names[int(np.argmin(positions))]} is not one "
            f"of {', '.join(scale.labels)}. List every category, in order, in --categories."
        )
    probs = np.zeros((len(rows), len(scale.labels)))
    probs[:, positions] = side_by_side(rows, layout.values)
    return [_categories(scale, *as_shares(probs))]


def long_categories(layout: Layout, rows: Rows, grouping: Grouping) -> list[Part]:
    label, scale = rows.keys[str(layout.label)], layout.scale
    positions = label.spread(scale.positions(label))
    if (positions < 0).any():
        row = int(np.argmin(positions))
        raise DataError(
            f"{rows.place(row)}: {layout.label} is '{label.text(row)}', which is not one of "
            f"{', '.join(n for n in scale.labels if n != BEYOND)}. List every category, in "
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
        probs = np.where(percent, as_shares(probs)[0], probs)
    return [_categories(scale, probs, np.any(np.isnan(probs), axis=1))]


def _categories(scale: Scale, probs: Array, absent: Mask) -> Part:
    values = tuple(scale.key().values.tolist()) if scale.numeric else ()
    return Part(Categories(probs, values), absent, outcomes=scale.outcomes())


def stored_scores(layout: Layout, rows: Rows) -> list[Part]:
    columns = {name: rows.numbers[name].astype(np.float64) for name in layout.values}
    return [Part(Scored(columns), all_missing(np.column_stack(list(columns.values()))))]
