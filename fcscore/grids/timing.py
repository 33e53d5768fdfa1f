"""The issue time, the lead and the valid time of each field of a variable."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from fcscore.columns.names import fold_name
from fcscore.columns.times import UNIT_HOURS, TimeStep
from fcscore.grids.axes import FORECAST_MONTH, STATED, VariableAxes
from fcscore.grids.options import ISSUE, LEAD, TIME, VALID
from fcscore.grids.points import round_coordinates
from fcscore.grids.time_coordinates import NAT, TimeArray, cf_time_step, decode_times
from fcscore.io.grids.dataset import GridVariable
from fcscore.io.grids.grib import PERIOD_START
from fcscore.scores.arrays import Array

PERIOD = " period"  # the hours that a field covers, or NaN; no key's name starts with a space
END = " end"  # of those hours, or NaT
MOMENT, SUM, MEAN, MAX, MIN = "value at one moment", "total", "mean", "maximum", "minimum"
_METHODS = {
    "point": MOMENT, "instant": MOMENT, "sum": SUM, "accum": SUM, "mean": MEAN, "avg": MEAN,
    "maximum": MAX, "max": MAX, "minimum": MIN, "min": MIN,
}  # fmt: skip
_CELL_METHOD = re.compile(r"(?:time|step|lead|period)\w*: *(?:\w+: *)*(\w+)")
_EXTREME = re.compile(
    r"(?P<max>(tas|t|t2m|temp)_?max|mx2t[0-9]*|tx)|(tas|t|t2m|temp)_?min|mn2t[0-9]*|tn"
)
_AFTER_ISSUE = ("step", "prediction_timedelta")  # beside which `time` is the time of issue


@dataclass
class FieldTimes:
    keys: dict[str, Array] = field(default_factory=dict)  # to broadcast over the outer dimensions
    unit: str | None = None  # of the lead: hours, months or years; None if times are counts
    doubts: list[str] = field(default_factory=list)
    clock: str = TIME  # the file's name for the time


def read_field_times(axes: VariableAxes, outer: tuple[str, ...], verif: bool) -> FieldTimes:
    result = FieldTimes()
    issue_at, valid_at = _which_is_which(axes, verif, result.doubts)

    def read(own: GridVariable | None) -> TimeArray | None:
        return (
            TimeArray(
                axes.align(own, decode_times(own, verif, None, axes.options.calendar).values, outer)
            )
            if own
            else None
        )

    issue, valid = read(issue_at), read(valid_at)
    if issue and valid and issue_at and issue.is_count != valid.is_count:
        raise axes.refusal(
            f"has a time of issue, {issue_at.name}, and a valid time of which only one is a date. "
            f"Give both units or, if it numbers the members, pass --member-col {issue_at.name}"
        )
    lead = None
    if LEAD in axes.roles:
        counted = all(own.is_count for own in (issue, valid) if own)
        lead, step = _lead(axes, outer, verif, needed=not (counted or (issue and valid)))
        if step and counted:
            result.unit = step.unit
        elif step and issue:
            result.unit, added = step.unit, issue.plus(lead - _start(axes, step), step)
            stated = axes.ranks.get(VALID) == STATED
            if valid and not stated and step.unit == "hours" and _differ(valid, added):
                name = valid_at.name if valid_at else ""
                result.doubts.append(
                    f"{name} is taken as the valid time, but is not the time of issue plus "
                    f"{axes.roles[LEAD].name}. Confirm it with --valid-time {name}."
                )
            valid = valid or added
        elif step:
            result.unit = step.unit
        if issue and counted:
            valid = valid or issue.plus(lead - (axes.options.lead_start or 0), TimeStep("hours"))
    if issue and valid and not valid.is_count and result.unit is None:
        lead, result.unit = np.round(valid.hours_since(issue), 6), "hours"
    if valid and not valid.is_count and (shift := TimeStep.parse_shift(axes.options.shift or "0")):
        valid = valid.plus(np.ones(()), shift)
    for name, own in ((ISSUE, issue), (TIME, valid or issue)):
        if own:
            result.keys[name] = own.as_datetime64()
    if lead is not None:
        result.keys[LEAD] = lead
    clock = valid_at or (issue_at if lead is None else None)
    result.keys[PERIOD], result.keys[END] = _period(axes, outer, clock, valid or issue, result)
    result.clock = named.name if (named := valid_at or issue_at) else TIME
    return result


def _differ(a: TimeArray, b: TimeArray) -> bool:
    gaps = np.abs((a.as_datetime64() - b.as_datetime64()) / np.timedelta64(1, "m"))
    return bool((gaps > 1).any())


def _which_is_which(
    axes: VariableAxes, verif: bool, doubts: list[str]
) -> tuple[GridVariable | None, GridVariable | None]:
    """The coordinates of the issue time and of the valid time. A plain `time` may be either."""
    issue, valid, time, lead = map(axes.roles.get, (ISSUE, VALID, TIME, LEAD))
    if time is None or (issue and valid):
        return issue, valid
    if valid:
        # Beside no lead, only a time that stands still can be the valid time's start.
        return time if lead or set(time.value_dims) < set(valid.value_dims) else None, valid
    if issue or lead is None or set(time.value_dims) & set(lead.value_dims):
        return issue, time
    declared, leads = time.attribute("standard_name") == "time", fold_name(lead.name)
    issued = verif or leads in _AFTER_ISSUE or (bool(lead.value_dims) and not time.value_dims)
    sure = verif or (leads == _AFTER_ISSUE[1] or not declared if issued else declared)
    if not sure:
        doubts.append(
            f"{time.name} is taken as the {'time of issue' if issued else 'valid time'}. If "
            f"{lead.name} is to be added to it, pass --issue-time {time.name}; if not, "
            f"--valid-time {time.name}."
        )
    return (time, None) if issued else (None, time)


def _lead(
    axes: VariableAxes, outer: tuple[str, ...], verif: bool, needed: bool
) -> tuple[Array, TimeStep | None]:
    """In hours, or in whole months or years, with which of those it is."""
    own, asked = axes.roles[LEAD], axes.options
    values = axes.align(own, own.read_all(), outer)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "h"), TimeStep("hours")
    if values.dtype.kind not in "fi":
        raise axes.refusal(f"has a lead, {own.name}, that is not numbers. Write it in hours")
    step = _step(axes) or (TimeStep("hours") if verif else None)
    if step is None and needed:
        units = (
            f"has the units '{own.attribute('units')}'"
            if own.attribute("units")
            else "has no units"
        )
        raise axes.refusal(
            f"has a lead, {own.name}, that {units}. Say what it counts with --lead-unit, such as "
            "hours, days, months or years"
        )
    if step and asked.step and (step.unit in UNIT_HOURS) != (asked.step.unit in UNIT_HOURS):
        raise axes.refusal(
            f"has a lead, {own.name}, that says itself that it counts "
            f"{own.attribute('units') or step}. Leave out --lead-unit {asked.lead_unit}"
        )
    values = round_coordinates(values)
    if step is None:
        return values, None
    if step.unit in UNIT_HOURS:
        return np.round(values * step.hours * 3600) / 3600, TimeStep("hours")
    if step.unit == "years":
        return values * step.count, TimeStep("years")
    return values * step.count * (3 if step.unit == "quarters" else 1), TimeStep("months")


def _step(axes: VariableAxes) -> TimeStep | None:
    own = axes.roles[LEAD]
    named = "months" if _is_month(own) else axes.options.unit_of_lead(fold_name(own.name))
    return cf_time_step(own.attribute("units")) or (TimeStep(named) if named else axes.options.step)


def _start(axes: VariableAxes, unit: TimeStep) -> float:
    """--lead-start, which counts as the file does, in the unit that the lead now has."""
    start = axes.options.lead_start
    if start is None:
        start = int(_is_month(lead := axes.roles[LEAD]) and 0 not in lead.read_all())
    return start * (_step(axes) or unit).hours / unit.hours


def _is_month(lead: GridVariable) -> bool:
    """Copernicus's seasonal forecasts count from 1, in the month they are issued."""
    return bool(re.fullmatch(FORECAST_MONTH, fold_name(lead.name)))


def cell_method(variable: GridVariable) -> str:
    """What a field is of its period, or nothing if that is not said."""
    if named := _EXTREME.fullmatch(variable.name.lower()):  # whose monthly mean is still one
        return MAX if named["max"] else MIN
    found = _CELL_METHOD.search(variable.attribute("cell_methods"))
    return _METHODS.get(found[1] if found else variable.attribute("GRIB_stepType"), "")


def _period(
    axes: VariableAxes,
    outer: tuple[str, ...],
    clock: GridVariable | None,
    valid: TimeArray | None,
    times: FieldTimes,
) -> tuple[Array, Array]:
    """The hours that each field covers and their end, by GRIB's steps or by CF's bounds."""
    variables, method = axes.dataset.variables, cell_method(axes.variable)
    lead = times.keys.get(LEAD) if times.unit == "hours" else None
    hours, never = np.full((1,) * len(outer), np.nan), np.full((1,) * len(outer), NAT)
    stamps = valid.as_datetime64() if valid and not valid.is_count else never

    def bounds_of(own: GridVariable | None) -> GridVariable | None:
        found = variables.get(own.attribute("bounds")) if own else None
        return found if own and found and found.dims[:-1] == own.dims and found.dims else None

    if PERIOD_START in variables and lead is not None:
        hours = lead - axes.align(
            variables[PERIOD_START], variables[PERIOD_START].read_all(), outer
        )
        return hours, np.where(hours > 0, stamps, NAT)
    if method == MOMENT or valid is None or valid.is_count:
        return hours, never
    if clock and (bounds := bounds_of(clock)):
        both = decode_times(bounds, like=clock, calendar=axes.options.calendar).values
        start, end = (TimeArray(axes.align(clock, both[..., at], outer)) for at in (0, -1))
        if end.is_count:
            return hours, never
    elif lead is not None and (bounds := bounds_of(own := axes.roles.get(LEAD))) and own:
        both = bounds.read_all()
        spans = both / np.timedelta64(1, "h") if both.dtype.kind == "m" else None
        spans = both * (_step(axes) or TimeStep("hours")).hours if spans is None else spans
        start, end = (
            valid.plus(axes.align(own, spans[..., at], outer) - lead, TimeStep("hours"))
            for at in (0, -1)
        )
    else:  # cfgrib keeps the end of a range of steps, and not its start
        ranged = axes.variable.attribute("GRIB_stepType") in ("accum", "max", "min")
        return hours, stamps if ranged and lead is not None else never
    hours, ends = np.asarray(end.hours_since(start)), end.as_datetime64()
    # A day may be said to end at 23:59.
    short = (hours > 0.9) & (-hours % 1 > 0) & (-hours % 1 < 0.02)
    ends = np.where(short, end.plus(-hours % 1, TimeStep("hours")).as_datetime64(), ends)
    hours = np.where(short, np.ceil(hours), hours)
    # Some programs give bounds to every time, so short ones need a method to count.
    known = hours > 0 if method else hours >= 24
    return np.where(known, hours, np.nan), np.where(known, ends, NAT)
