"""The role of a coordinate, such as lead or latitude: by the options, CF's attributes or name."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from fcscore.columns.names import fold_name
from fcscore.grids.options import (
    ISSUE,
    LAT,
    LEAD,
    LEVEL,
    LON,
    MEMBER,
    QUANTILE,
    STATION,
    THRESHOLD,
    TIME,
    VALID,
    GridOptions,
)
from fcscore.grids.time_coordinates import time_step_of
from fcscore.grids.units import unit_conversion
from fcscore.io.grids.dataset import GridDataset, GridVariable

BY_OPTION, BY_ATTRIBUTE, BY_NAME, BY_TYPE = range(4)  # the evidence for a role, surest first
X, Y = "x", "y"  # the roles of the columns and rows of a rotated or projected grid
FORECAST_MONTH = r"(forecast|fc)_?month"

_ROLE_OF_STANDARD_NAME = {
    "forecast_reference_time": ISSUE, "forecast_period": LEAD, "realization": MEMBER,
    "latitude": LAT, "longitude": LON, "platform_id": STATION, "grid_latitude": Y,
    "grid_longitude": X, "projection_y_coordinate": Y, "projection_x_coordinate": X,
}  # fmt: skip
_USUAL_NAMES = {
    LAT: r"x?lat(itude)?s?(_[0-9]+|_rho)?|nav_lat|[tc]lat",
    LON: r"x?lon(g|gitude)?s?(_[0-9]+|_rho)?|nav_lon|[tc]lon",
    STATION: r"(station|site|location|stn|loc)s?_?(id|name|number)?|wmo_?id|sid",
    MEMBER: r"ens(emble)?(_?(member|number))?s?[0-9]?|members?(_id)?|mem|eps|perturbation",
    LEVEL: r"p?lev(el)?s?|pressure(_level)?|isobaric\w*|height[0-9]*|depth|hybrid",
    QUANTILE: r"quantiles?|quantile_level|percentiles?",
    THRESHOLD: r"thresholds?",
    ISSUE: r"start(_?time)?|sdate",
    LEAD: FORECAST_MONTH,
    TIME: r"times?[0-9]?|time_counter|t|date|year",
    Y: r"y|yc|rlat|south_north",
    X: r"x|xc|rlon|west_east",
}
# The attributes in which a variable names others that describe it.
_REFERRING_ATTRIBUTES = ("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures")


class AxisRole(NamedTuple):
    """A role, such as LEAD, with the evidence for it, such as BY_NAME."""

    evidence: int
    role: str


NO_ROLE = AxisRole(BY_TYPE, "")


def role_of_name(name: str, options: GridOptions) -> AxisRole | None:
    """The role that the options or custom give to a dimension or coordinate of this name."""
    name = fold_name(name)
    declared = {
        MEMBER: options.member_col,
        VALID: options.valid_time,
        ISSUE: options.issue_time,
        LEAD: (options.lead,),
        QUANTILE: (options.level_col,),
    }
    for role, names in declared.items():
        if name in names:
            return AxisRole(BY_OPTION, role)
    usual = _usual_role(name) or options.role_of_column(name)
    return AxisRole(BY_NAME, usual) if usual else None


@lru_cache(maxsize=4096)
def _usual_role(name: str) -> str | None:
    return next((role for role, names in _USUAL_NAMES.items() if re.fullmatch(names, name)), None)


def role_of_coordinate(variable: GridVariable, options: GridOptions) -> AxisRole:
    """The role of a coordinate by the surest evidence that there is, or NO_ROLE."""
    by_name = role_of_name(variable.name, options) or NO_ROLE
    if by_name.evidence == BY_OPTION:
        return by_name
    if role := _role_by_attributes(variable):
        return AxisRole(BY_ATTRIBUTE, role)
    if by_name.role == LEAD and holds_dates(variable):
        return AxisRole(BY_NAME, VALID)
    if variable.attribute("standard_name") == "time" and by_name.role not in (ISSUE, VALID, LEAD):
        return AxisRole(BY_ATTRIBUTE, TIME)
    return by_name if by_name.role else AxisRole(BY_TYPE, _role_by_type(variable))


def _role_by_attributes(variable: GridVariable) -> str | None:
    """The role that the attributes state beyond doubt, if any."""
    if variable.attribute("cf_role") in ("timeseries_id", "station_id"):
        return STATION
    if role := _ROLE_OF_STANDARD_NAME.get(variable.attribute("standard_name")):
        return role
    units, long_name = variable.attribute("units").lower(), variable.attribute("long_name").lower()
    if re.fullmatch(r"degrees?_?n(orth)?", units):
        return LAT
    if re.fullmatch(r"degrees?_?e(ast)?", units):
        return LON
    return ISSUE if re.search(r"(reference|initial|start) (time|date)", long_name) else None


def _role_by_type(variable: GridVariable) -> str:
    """The role that the type, the units or the attribute `axis` suggest, or an empty string."""
    axis = variable.attribute("axis")
    if holds_dates(variable) or axis == "T":
        return TIME
    if variable.dtype.kind == "m" or (variable.name in variable.dims and time_step_of(variable)):
        return LEAD
    if axis == "Z" or "positive" in variable.attrs or is_pressure(variable):
        return LEVEL
    return {"X": X, "Y": Y}.get(axis, "")


def holds_dates(variable: GridVariable) -> bool:
    """Whether its type or its units say that a variable holds dates."""
    return " since " in variable.attribute("units").lower() or variable.dtype.kind == "M"


def is_pressure(variable: GridVariable) -> bool:
    """Whether a variable's units are those of a pressure."""
    units = variable.attribute("units")
    return bool(units) and unit_conversion(units, "hPa") is not None


def find_coordinates(dataset: GridDataset, options: GridOptions) -> dict[str, GridVariable]:
    """The variables that describe others, and so are no data to score."""
    referred_to = {
        name.rstrip(":")
        for variable in dataset.variables.values()
        for attribute in _REFERRING_ATTRIBUTES
        for name in variable.attribute(attribute).split()
    } | set(str(dataset.attrs.get("coordinates", "")).split())
    return {
        name: variable
        for name, variable in dataset.variables.items()
        if name in referred_to or _is_coordinate(variable, options)
    }


def _is_coordinate(variable: GridVariable, options: GridOptions) -> bool:
    """Whether a variable that no other refers to is a coordinate all the same."""
    if variable.name in variable.dims or not variable.dims or not variable.numeric:
        return True
    evidence, role = role_of_coordinate(variable, options)
    is_field = variable.dtype.kind == "f" and len(variable.dims) > 1
    if (evidence, role) == (BY_NAME, STATION) and is_field:
        return False  # the parameter `location` of a distribution
    if evidence == BY_OPTION or variable.name.endswith(("_bnds", "_bounds")):
        return True
    if role == TIME:  # a field called `t` is a temperature
        has_epoch = "since" in variable.attribute("units")
        return evidence == BY_ATTRIBUTE or len(variable.dims) == 1 or has_epoch
    return role in (LAT, LON, STATION, ISSUE, LEAD, VALID) and evidence != BY_TYPE
