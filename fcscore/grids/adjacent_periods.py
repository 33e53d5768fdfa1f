"""Checking whether forecasts fit the observed period before or after the one that they match.

Where only one file says what its fields cover, the other may be stamped at either end of its
periods, and only the values can tell.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fcscore.arrays import Array
from fcscore.diagnostics import Diagnostic, remedy
from fcscore.grids.options import TIME
from fcscore.grids.periods import MONTH_HOURS, FieldPeriods, period_doubt
from fcscore.grids.pieces import ColumnSource
from fcscore.grids.time_coordinates import HOUR

_SAMPLED_FIELDS, _SAMPLED_POINTS = 4, 20_000
_FEWEST_VALUES = 50  # below which chance could decide
_MUCH_CLOSER = 0.75  # the share of the error that the adjacent period must get below


def adjacent_period_doubts(
    periods: FieldPeriods, forecast: ColumnSource, observed: ColumnSource
) -> list[Diagnostic]:
    """A doubt if the forecasts are much closer to the observations one period earlier or later."""
    series, obs = forecast.series, observed.series
    rows = np.flatnonzero(observed.slots >= 0)
    is_confirmed = series.options.shift or obs.options.valid_time
    if is_confirmed or not (series.is_dated and obs.is_dated and len(rows)):
        return []
    obs_slots = observed.slots[rows]
    sides = (periods.hours[rows], obs.period_hours[obs_slots])
    declared = [float(hours[hours > 0].max()) for hours in sides if (hours > 0).any()]
    if len(declared) != 1 or (period := declared[0]) >= MONTH_HOURS:
        return []
    keys = {name: values[obs_slots] for name, values in obs.keys.items()}
    for shift, direction in ((-period, "earlier"), (period, "later")):
        adjacent = obs.find_slots(keys | {TIME: keys[TIME] + shift * HOUR}, len(rows))
        if _fit_better(forecast, observed, rows[adjacent >= 0], adjacent[adjacent >= 0]):
            problem = (
                f"{series.name} is much closer to the observed fields that are stamped {period:g} "
                f"hours {direction}. Only one of the two files says what its fields cover."
            )
            return [period_doubt(series, obs, problem, remedy(shift=f"{shift:g}h"))]
    return []


def _fit_better(
    forecast: ColumnSource, observed: ColumnSource, rows: Array, adjacent: Array
) -> bool:
    """Whether every sampled forecast is much closer to its adjacent slot than to its matched one.

    `rows` are positions in the sources' slots, and `adjacent` has an observed slot for each.
    """
    size, compared = forecast.regridder.index.shape[1], 0
    points = slice(max(0, (size - _SAMPLED_POINTS) // 2), (size + _SAMPLED_POINTS) // 2)
    sample = np.linspace(0, len(rows) - 1, min(_SAMPLED_FIELDS, len(rows))).astype(int)
    for position in np.unique(sample):
        row = rows[position]
        both = replace(observed, slots=np.array([observed.slots[row], adjacent[position]]))
        forecast_mean = forecast.take(np.array([row])).read_mean(points)
        errors = both.read_mean(points).reshape(2, -1) - forecast_mean
        errors = errors[:, np.isfinite(errors).all(axis=0)]
        if not errors.any():
            continue
        unbiased = errors - np.median(errors, axis=1, keepdims=True)
        matched_error, adjacent_error = np.abs(unbiased).mean(axis=1)
        # Next to no error at all is a copy of the earlier field, which is a persistence forecast.
        if not 1e-4 * matched_error < adjacent_error < _MUCH_CLOSER * matched_error:
            return False
        compared += errors.shape[1]
    return compared >= _FEWEST_VALUES
