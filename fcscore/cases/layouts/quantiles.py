"""Points of a distribution function: quantiles at given levels, or probabilities at thresholds."""

from dataclasses import replace

import numpy as np

from fcscore.cases.layouts.base import Part, all_missing, side_by_side
from fcscore.description.layout import Layout
from fcscore.errors import DataError
from fcscore.rows.decoder import Rows
from fcscore.rows.grouping import Grouping, Pivot
from fcscore.scores.forecasts import Categories, CdfPoints, Quantiles

_FORECASTS = {"quantiles": Quantiles, "cdf": CdfPoints}


def wide_points(layout: Layout, rows: Rows) -> list[Part]:
    values = side_by_side(rows, layout.values, np.float64)
    at = np.broadcast_to(np.array(layout.at), values.shape)
    return [Part(_FORECASTS[layout.kind](at, values), all_missing(values))]


def uncrossed(part: Part, how: str) -> Part:
    """Under --crossing keep or sort. Sorting leaves a case the levels that it has."""
    forecast = part.forecast
    if not isinstance(forecast, Quantiles):
        return part
    if how == "keep":
        return replace(part, forecast=replace(forecast, may_cross=True))
    values, rising = forecast.values.copy(), np.sort(forecast.values, axis=1)
    values[~np.isnan(values)] = rising[~np.isnan(rising)]
    return replace(part, forecast=replace(forecast, values=values))


def long_points(layout: Layout, rows: Rows, grouping: Grouping) -> list[Part]:
    ((name, role),) = layout.labels().items()
    label = rows.keys[name]
    unread = label.spread(np.isnan(label.values))
    if unread.any():
        row = int(np.argmax(unread))
        raise DataError(
            f"{rows.place(row)}: {name} is '{label.text(row)}', but a {role} must be a number. "
            "Fix the row, or leave such rows out with --where."
        )
    pivot = Pivot(grouping, label)
    values = pivot.spread(rows.numbers[layout.values[0]].astype(np.float64))
    at = np.round(pivot.label_values() / 100, 12) if layout.percent else pivot.label_values()
    return [Part(_FORECASTS[layout.kind](at, values), all_missing(values))]


def named_thresholds(layout: Layout, rows: Rows, grouping: Grouping) -> list[Part]:
    """A distribution function at names, such as weeks, as the categories that they bound."""
    label, scale = rows.keys[str(layout.label)], layout.scale
    positions = label.spread(scale.positions(label))
    if (positions < 0).any():
        row = int(np.argmin(positions))
        raise DataError(
            f"{rows.place(row)}: {layout.label} is '{label.text(row)}', which is not one of "
            f"{', '.join(scale.labels[:-1])}. List every threshold, in order, in --categories."
        )
    Pivot(grouping, label)  # refuses a threshold that is given twice
    sums = np.full((len(grouping), len(scale.labels)), np.nan)
    sums[:, -1] = 1
    sums[grouping.cases, positions] = rows.numbers[layout.values[0]]
    probs = np.diff(sums, axis=1, prepend=0)
    probs[(probs < 0) & (probs > -1e-9)] = 0
    return [Part(Categories(probs), np.any(np.isnan(probs), axis=1), outcomes=scale.outcomes())]
