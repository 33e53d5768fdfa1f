"""What the user's options say about grids."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from fcscore.columns.times import TimeStep
from fcscore.columns.where import Condition

# The axes, under the names that they have for the user.
ISSUE, LEAD, TIME, MEMBER, LEVEL = "issue_time", "lead", "time", "member", "level"
LAT, LON, STATION, POINT, VARIABLE, REGION = "lat", "lon", "station", "point", "variable", "region"
QUANTILE, THRESHOLD = "quantile", "threshold"
VALID = "valid_time"  # a role: what is surely the valid time, as one named `time` is not


def lat_lon_as_point(over: tuple[str, ...]) -> tuple[str, ...]:
    """On a grid, the latitude and the longitude together are the point."""
    if LAT not in over or LON not in over:
        return over
    return tuple(dict.fromkeys(POINT if name in (LAT, LON) else name for name in over))


@dataclass(frozen=True)
class GridOptions:
    """Fields that are options have their names, and their values folded where they name axes."""

    role_of_column: Callable[[str], str | None]  # what a documented name of a column stands for
    unit_of_lead: Callable[[str], str | None]  # and the unit that the name of a lead states
    var: tuple[str, ...] = ()
    obs_col: str | None = None
    obs_units: tuple[str, ...] = ()
    interpolate: str | None = None
    deaccumulate: str | None = None
    region: tuple[str, ...] = ()
    mask: str | None = None
    match: str | None = None
    member_col: tuple[str, ...] = ()
    level_col: str | None = None
    issue_time: tuple[str, ...] = ()
    valid_time: tuple[str, ...] = ()
    lead: str | None = None
    lead_unit: str | None = None
    lead_start: float | None = None
    shift: str | None = None
    calendar: str | None = None
    timezone: str | None = None
    family: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    id: tuple[str, ...] = ()
    over: tuple[str, ...] = ()
    scale: str | None = None
    circular: float | None = None
    weight: str | None = None
    duplicates: str = "error"
    forecast_patterns: tuple[
        str, ...
    ] = ()  # the names and globs with which options place the forecast
    conditions: tuple[Condition, ...] = ()
    na: tuple[float, ...] = ()

    @property
    def step(self) -> TimeStep | None:
        return TimeStep.parse(self.lead_unit) if self.lead_unit else None

    @property
    def separate_keys(self) -> set[str]:
        """The keys whose values are kept apart."""
        return {*self.by, *self.id, *self.over}

    @property
    def mentioned_keys(self) -> set[str]:
        return {*self.separate_keys, self.weight or "", *(own.column for own in self.conditions)}
