"""The issue time, the lead and the valid time of each field of a variable."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from fcscore.grids.asked import ISSUE, LEAD, TIME, VALID
from fcscore.grids.axes import STATED, Axes
from fcscore.grids.calendars import Moments, moments, step_of
from fcscore.grids.dataset import Variable
from fcscore.grids.files.grib import START
from fcscore.grids.points import tidy
from fcscore.rows.names import fold
from fcscore.rows.times import HOURS, Step
from fcscore.scores.arrays import Array

PERIOD = " period"  # the hours that a field covers, or NaN; no key's name starts with a space
_AFTER_ISSUE = ("step", "prediction_timedelta")  # beside which `time` is the time of issue


@dataclass
class Timing:
    keys: dict[str, Array] = field(default_factory=dict)  # to broadcast over the outer dimensions
    unit: str | None = None  # of the lead: hours, months or years; None if times are counts
    doubts: list[str] = field(default_factory=list)


def timing(axes: Axes, outer: tuple[str, ...], verif: bool) -> Timing:
    result = Timing()
    issue_at, valid_at = _which_is_which(axes, verif, result.doubts)

    def read(own: Variable | None) -> Moments | None:
        return (
            Moments(axes.spread(own, moments(own, verif, None, axes.asked.calendar).values, outer))
            if own
            else None
        )

    issue, valid = read(issue_at), read(valid_at)
    if issue and valid and issue_at and issue.counted != valid.counted:
        raise axes.refusal(
            f"has a time of issue, {issue_at.name}, and a valid time of which only one is a date. "
            f"Give both units or, if it numbers the members, pass --member-col {issue_at.name}"
        )
    lead = None
    if LEAD in axes.roles:
        counted = all(own.counted for own in (issue, valid) if own)
        lead, step = _lead(axes, outer, verif, needed=not (counted or (issue and valid)))
        if step and counted:
            result.unit = step.unit
        elif step and issue:
            result.unit, added = step.unit, issue.after(lead - _start(axes, step), step)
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
            valid = valid or issue.after(lead - (axes.asked.lead_start or 0), Step("hours"))
    if issue and valid and not valid.counted and result.unit is None:
        lead, result.unit = np.round(valid.hours_since(issue), 6), "hours"
    if valid and not valid.counted and (shift := Step.signed(axes.asked.shift or "0")):
        valid = valid.after(np.ones(()), shift)
    for name, own in ((ISSUE, issue), (TIME, valid or issue)):
        if own:
            result.keys[name] = own.labels()
    if lead is not None:
        result.keys[LEAD] = lead
    result.keys[PERIOD] = _period(axes, outer, valid_at, lead)
    return result


def _differ(a: Moments, b: Moments) -> bool:
    gaps = np.abs((a.labels() - b.labels()) / np.timedelta64(1, "m"))
    return bool((gaps > 1).any())


def _which_is_which(
    axes: Axes, verif: bool, doubts: list[str]
) -> tuple[Variable | None, Variable | None]:
    """The coordinates of the issue time and of the valid time. A plain `time` may be either."""
    issue, valid, time, lead = map(axes.roles.get, (ISSUE, VALID, TIME, LEAD))
    if time is None or (issue and valid):
        return issue, valid
    if valid:
        # Beside no lead, only a time that stands still can be the valid time's start.
        return time if lead or set(time.axes) < set(valid.axes) else None, valid
    if issue or lead is None or set(time.axes) & set(lead.axes):
        return issue, time
    declared, leads = time.text("standard_name") == "time", fold(lead.name)
    issued = verif or leads in _AFTER_ISSUE or (bool(lead.axes) and not time.axes)
    sure = verif or (leads == _AFTER_ISSUE[1] or not declared if issued else declared)
    if not sure:
        doubts.append(
            f"{time.name} is taken as the {'time of issue' if issued else 'valid time'}. If "
            f"{lead.name} is to be added to it, pass --issue-time {time.name}; if not, "
            f"--valid-time {time.name}."
        )
    return (time, None) if issued else (None, time)


def _lead(
    axes: Axes, outer: tuple[str, ...], verif: bool, needed: bool
) -> tuple[Array, Step | None]:
    """In hours, or in whole months or years, with which of those it is."""
    own, asked = axes.roles[LEAD], axes.asked
    values = axes.spread(own, own.whole(), outer)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "h"), Step("hours")
    if values.dtype.kind not in "fi":
        raise axes.refusal(f"has a lead, {own.name}, that is not numbers. Write it in hours")
    step = _step(axes) or (Step("hours") if verif else None)
    if step is None and needed:
        units = f"has the units '{own.text('units')}'" if own.text("units") else "has no units"
        raise axes.refusal(
            f"has a lead, {own.name}, that {units}. Say what it counts with --lead-unit, such as "
            "hours, days, months or years"
        )
    if step and asked.step and (step.unit in HOURS) != (asked.step.unit in HOURS):
        raise axes.refusal(
            f"has a lead, {own.name}, that says itself that it counts "
            f"{own.text('units') or step}. Leave out --lead-unit {asked.lead_unit}"
        )
    values = tidy(values)
    if step is None:
        return values, None
    if step.unit in HOURS:
        return np.round(values * step.hours * 3600) / 3600, Step("hours")
    if step.unit == "years":
        return values * step.count, Step("years")
    return values * step.count * (3 if step.unit == "quarters" else 1), Step("months")


def _step(axes: Axes) -> Step | None:
    own = axes.roles[LEAD]
    named = axes.asked.unit_of(fold(own.name))
    return step_of(own.text("units")) or (Step(named) if named else axes.asked.step)


def _start(axes: Axes, unit: Step) -> float:
    """--lead-start, which counts as the file does, in the unit that the lead now has."""
    return (axes.asked.lead_start or 0) * (_step(axes) or unit).hours / unit.hours


def _period(
    axes: Axes, outer: tuple[str, ...], valid: Variable | None, lead: Array | None
) -> Array:
    """Known for GRIB, and for sums over the bounds of a time."""
    variables, unknown = axes.dataset.variables, np.full((1,) * len(outer), np.nan)
    if START in variables and lead is not None:
        return lead - axes.spread(variables[START], variables[START].whole(), outer)
    summed = re.search(r"time: *(sum|max|min)", axes.variable.text("cell_methods"))
    bounds = valid and variables.get(valid.text("bounds"))
    if not (summed and valid and bounds) or bounds.dims[:-1] != valid.dims:
        return unknown
    ends = moments(bounds, like=valid).values
    hours = Moments(ends[..., -1]).hours_since(Moments(ends[..., 0]))
    return axes.spread(valid, np.asarray(hours), outer)
