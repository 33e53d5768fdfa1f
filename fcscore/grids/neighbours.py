"""Whether forecasts fit the observed period before or after the one that they meet.

Where only one file says what its fields cover, the other may be stamped at either end, and
nothing but the values can tell.
"""

from __future__ import annotations

import numpy as np

from fcscore.grids.options import TIME
from fcscore.grids.periods import HOUR, MONTH, FieldPeriods
from fcscore.grids.table import ColumnSource
from fcscore.scores.arrays import Array

_FIELDS, _POINTS = 4, 20_000  # sampled, at the most
_FEWEST = 50  # values, below which chance could decide
_CLOSER = 0.75  # the share of the error that a rival must get below, in every sampled field


def doubts(own: FieldPeriods, forecast: ColumnSource, observed: ColumnSource) -> list[str]:
    obs, asked = observed.series, own.series.options
    rows = np.flatnonzero(observed.slots >= 0)
    if (
        asked.shift
        or obs.options.valid_time
        or not (own.series.is_dated and obs.is_dated and len(rows))
    ):
        return []
    theirs = observed.slots[rows]
    said = [
        side[side > 0] for side in (own.hours[rows], obs.period_hours[theirs]) if (side > 0).any()
    ]
    if len(said) != 1 or (hours := float(said[0].max())) >= MONTH:
        return []
    keys = {name: values[theirs] for name, values in obs.keys.items()}
    for shift in (-hours, hours):
        rivals = obs.find_slots(keys | {TIME: keys[TIME] + shift * HOUR}, len(rows))
        if _fits_better(forecast, observed, rows[rivals >= 0], rivals[rivals >= 0]):
            return [
                f"{own.series.file}: {own.series.name} is much closer to the fields of {obs.file} "
                f"that are stamped {hours:g} hours {'later' if shift > 0 else 'earlier'}, and only "
                f"one of the two files says what its fields cover. Pass --shift={shift:g}h, or "
                f"confirm with --obs-time {obs.first.time_name}."
            ]
    return []


def _fits_better(
    forecast: ColumnSource, observed: ColumnSource, rows: Array, rivals: Array
) -> bool:
    size, count = forecast.regridder.index.shape[1], 0
    points = slice(max(0, (size - _POINTS) // 2), (size + _POINTS) // 2)
    for at in np.unique(np.linspace(0, len(rows) - 1, min(_FIELDS, len(rows))).astype(int)):
        row = rows[at : at + 1]
        earlier = None if forecast.earlier is None else forecast.earlier[row]
        centre = forecast.mean(forecast.slots[row], earlier, points)
        slots = np.array([observed.slots[row[0]], rivals[at]])
        errors = observed.mean(slots, None, points).reshape(2, -1) - centre
        errors = errors[:, np.isfinite(errors).all(axis=0)]
        if not errors.any():
            continue
        taken, rival = np.abs(errors - np.median(errors, axis=1, keepdims=True)).mean(axis=1)
        # A copy of the earlier field is a forecast of persistence.
        if not 1e-4 * taken < rival < _CLOSER * taken:
            return False
        count += errors.shape[1]
    return count >= _FEWEST
