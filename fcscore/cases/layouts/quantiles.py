"""Points of a distribution function: quantiles at given levels, or probabilities at thresholds."""

from dataclasses import replace

import numpy as np

from fcscore.cases.layouts.base import (
    ForecastPart,
    all_missing,
    require_valid_labels,
    stack_columns,
)
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import Pivot, RowGrouping
from fcscore.schema.layout import Layout
from fcscore.scores.forecasts import CdfPoints, Quantiles

_FORECAST_TYPES = {"quantiles": Quantiles, "cdf": CdfPoints}


def wide_quantiles_or_cdf(layout: Layout, rows: Rows) -> list[ForecastPart]:
    """Forecasts from a column for each quantile level, or for each threshold."""
    values = stack_columns(rows, layout.values, np.float64)
    levels = np.broadcast_to(np.array(layout.at), values.shape)
    return [ForecastPart(_FORECAST_TYPES[layout.kind](levels, values), all_missing(values))]


def long_quantiles_or_cdf(layout: Layout, rows: Rows, grouping: RowGrouping) -> list[ForecastPart]:
    """Forecasts from a row for each quantile level, or for each threshold."""
    ((name, role),) = layout.label_columns().items()
    label = rows.keys[name]
    is_not_number = label.per_row(np.isnan(label.values))
    require_valid_labels(rows, name, is_not_number, f"a {role} must be a number")
    pivot = Pivot(grouping, label)
    values = pivot.to_wide(rows.numbers[layout.values[0]].astype(np.float64))
    levels = np.round(pivot.label_values() / 100, 12) if layout.percent else pivot.label_values()
    return [ForecastPart(_FORECAST_TYPES[layout.kind](levels, values), all_missing(values))]


def handle_crossing(part: ForecastPart, crossing: str) -> ForecastPart:
    """A part whose quantiles may cross ("keep"), or are sorted within each case ("sort")."""
    forecast = part.forecast
    if not isinstance(forecast, Quantiles):
        return part
    if crossing == "keep":
        return replace(part, forecast=replace(forecast, may_cross=True))
    values, rising = forecast.values.copy(), np.sort(forecast.values, axis=1)
    values[~np.isnan(values)] = rising[~np.isnan(rising)]
    return replace(part, forecast=replace(forecast, values=values))
