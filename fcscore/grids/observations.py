"""What forecasts are held against, and gridded observations as a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fcscore.columns.names import GRID_WEIGHT
from fcscore.grids.collocation import Collocation, identity_collocation
from fcscore.grids.options import LAT, LEVEL, LON, TIME, VARIABLE
from fcscore.grids.points import GridPoints, encode_labels
from fcscore.grids.series import FieldSeries
from fcscore.grids.slots import count_levels, implied_calendar, slots_passing_where
from fcscore.grids.table import ColumnSource, GridTable, slot_labels
from fcscore.grids.variables import ForecastVariable
from fcscore.scores.arrays import Array


@dataclass(frozen=True)
class GridObservations:
    """What the forecasts of one subject need to know of the observations."""

    name: str = ""
    series: FieldSeries | None = None
    embedded: bool = False  # in the forecasts' own tables; otherwise they are joined as any table
    stations: GridPoints | None = None  # of a table of observations
    column_names: dict[str, str] = field(default_factory=dict)  # for the axes, where it has others
    units: str = ""
    has_level: bool = False
    doubts: Sequence[str] = ()
    scale: FieldSeries | None = None  # of --scale, from the same files


def scale_sources(
    scale: FieldSeries | None, series: FieldSeries, slots: Array, meeting: Collocation
) -> list[ColumnSource]:
    """The column of --scale for some observed slots. It may be one field for all times."""
    if scale is None:
        return []
    wanted = {name: series.keys[name][slots] for name in scale.keys if name in series.keys}
    theirs = np.where(slots < 0, -1, scale.find_slots(wanted, len(slots)))
    return [ColumnSource((str(series.options.scale),), scale, theirs, meeting.obs)]


def same_level(series: FieldSeries, obs: FieldSeries, subject: ForecastVariable) -> list[str]:
    """The doubt about two that have one each. Heights may differ a little, as 2 m and 1.5 m do."""
    aloft = [own for own in (series, obs) if own.first.on_pressure_levels]
    own, theirs = series.keys[LEVEL][0], obs.keys[LEVEL][0]
    if not (isinstance(own, str) or isinstance(theirs, str)):
        low, high = sorted([own, theirs])
        if np.isclose(low, high) or (len(aloft) < 2 and np.isclose(100 * low, high)):  # in Pa
            return []
        if len(aloft) == 2 or low >= 50:
            raise series.refusal(
                f"is at level {own:g}, but {obs.name} in {obs.file} is at level {theirs:g}. Give "
                "the observations of the same level"
            )
    if len(aloft) != 1 or subject.obs_name:
        return []
    return [
        f"Only {aloft[0].file} has {aloft[0].name} on a level of pressure. Confirm that the two "
        f"belong together with --var {subject.name}={obs.name}."
    ]


def observation_table(
    series: FieldSeries,
    variable: str | None,
    column: str,
    scale: FieldSeries | None,
    levelled: bool = False,
) -> GridTable:
    """For forecasts in tables, which are joined to it as to any other.

    With `levelled`, other variables have levels, so one that has none gets an empty one.
    """
    if len(series.member_labels) > 1:
        raise series.refusal(f"has {series.first.kind}s, but an observation is one value")
    asked, slots, meeting = (
        series.options,
        slots_passing_where(series),
        identity_collocation(series.points),
    )
    points, keys = meeting.points, {name: own[slots] for name, own in series.keys.items()}
    if count_levels(series) == 1 and not series.first.on_pressure_levels:
        del keys[LEVEL]
    if levelled and LEVEL not in keys:
        keys[LEVEL] = np.full(len(slots), np.nan)
    if variable:
        keys[VARIABLE] = np.full(len(slots), variable)
    placed = {} if points.lat is None else dict(zip((LAT, LON), points.lat_lon, strict=True))
    return GridTable(
        series.file,
        {
            n: slot_labels(own, asked.timezone is not None, n in (TIME, LEVEL))
            for n, own in keys.items()
        },
        points.keys | {n: encode_labels(own) for n, own in placed.items() if n not in points.keys},
        points,
        points.area if asked.weight in (None, GRID_WEIGHT) and not asked.over else None,
        [
            ColumnSource((column,), series, slots, meeting.obs),
            *scale_sources(scale, series, slots, meeting),
        ],
        {"format": series.first.dataset.format, "variable": series.name, "points": str(points)},
        implied_calendar(series),
    )
