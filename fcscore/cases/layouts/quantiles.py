"""Points of a distribution function: quantiles at given levels, or probabilities at thresholds."""

from dataclasses import replace

import numpy as np

from fcscore.cases.layouts.base import ForecastPart, all_missing, stack_columns
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import Pivot, RowGrouping
from fcscore.diagnostics import DataError
from fcscore.schema.layout import Layout
from fcscore.scores.forecasts import CdfPoints, Quantiles

_FORECASTS = {"quantiles": Quantiles, "cdf": CdfPoints}


def wide_points(layout: Layout, rows: Rows) -> list[ForecastPart]:
    values = stack_columns(rows, layout.values, np.float64)
    at = np.broadcast_to(np.array(layout.at), values.shape)
    return [ForecastPart(_FORECASTS[layout.kind](at, values), all_missing(values))]


def handle_crossing(part: ForecastPart, how: str) -> ForecastPart:
    """Under --crossing keep or sort. Sorting leaves a case the levels that it has."""
    forecast = part.forecast
    if not isinstance(forecast, Quantiles):
        return part
    if how == "keep":
        return replace(part, forecast=replace(forecast, may_cross=True))
    values, rising = forecast.values.copy(), np.sort(forecast.values, axis=1)
    values[~np.isnan(values)] = rising[~np.isnan(rising)]
    return replace(part, forecast=replace(forecast, values=values))


def long_points(layout: Layout, rows: Rows, grouping: RowGrouping) -> list[ForecastPart]:
    ((name, role),) = layout.label_columns().items()
    label = rows.keys[name]
    unread = label.per_row(np.isnan(label.values))
    if unread.any():
        row = int(np.argmax(unread))
        raise DataError(
            f"{rows.place(row)}: {name} is '{label.text(row)}', but a {role} must be a number. "
            "Fix the row, or leave such rows out with --where."
        )
    pivot = Pivot(grouping, label)
    values = pivot.to_wide(rows.numbers[layout.values[0]].astype(np.float64))
    at = np.round(pivot.label_values() / 100, 12) if layout.percent else pivot.label_values()
    return [ForecastPart(_FORECASTS[layout.kind](at, values), all_missing(values))]
