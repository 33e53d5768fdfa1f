"""Meeting fields by the periods that they cover, and telling when those are unlike."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fcscore.grids.keys import format_keys
from fcscore.grids.options import TIME
from fcscore.grids.series import FieldSeries
from fcscore.grids.timing import MAX, MEAN, MIN, MOMENT, SUM, cell_method
from fcscore.scores.arrays import Array

MONTH = 27 * 24  # hours, at the least
HOUR = np.timedelta64(3600_000_000, "us")


@dataclass(frozen=True)
class FieldPeriods:
    """Some slots of a series, with the hours that each covers and their end, where known."""

    series: FieldSeries
    slots: Array
    hours: Array
    ends: Array
    method: str

    @classmethod
    def of(cls, series: FieldSeries, slots: Array, rise: float | None = None) -> FieldPeriods:
        """With `rise`, they are differences of a running total over so many hours."""
        hours, ends = series.period_hours[slots], series.period_ends[slots]
        if rise is None:
            return cls(series, slots, hours, ends, cell_method(series.first.variable))
        if series.is_dated:
            ends = np.where(np.isnat(ends), series.keys[TIME][slots], ends)
        return cls(series, slots, np.full(len(slots), rise), ends, SUM)

    @property
    def stamps(self) -> Array:
        return self.series.keys[TIME][self.slots]

    def in_months(self) -> Array:
        """The stamps, but a month by its middle, since its stamp may lie in the next."""
        long = (self.hours >= MONTH) & (self.hours < 2 * MONTH) & ~np.isnat(self.ends)
        return np.where(long, self.ends - 360 * HOUR, self.stamps)

    def at(self, row: int) -> str:
        return format_keys(self.series.keys, int(self.slots[row]))


def match_slots(own: FieldPeriods, obs: FieldSeries, wanted: Mapping[str, Array]) -> Array:
    """The slot of each one's observation, or -1."""
    asked, count = own.series.options, len(own.slots)
    if not asked.shift and TIME in wanted and wanted[TIME].dtype.kind == "M":
        other = FieldPeriods.of(obs, np.arange(len(obs)))
        if asked.match == "month":
            return obs.find_slots(
                {**wanted, TIME: own.in_months()}, count, "month", other.in_months()
            )
        if not (np.isnat(own.ends).all() or np.isnat(other.ends).all()):
            ours, theirs = (np.where(np.isnat(c.ends), c.stamps, c.ends) for c in (own, other))
            if (found := obs.find_slots({**wanted, TIME: ours}, count, None, theirs)).max() >= 0:
                return found
    return obs.find_slots(wanted, count, asked.match)


def check_stamps(
    own: FieldPeriods, obs: FieldSeries, wanted: Mapping[str, Array], theirs: Array
) -> None:
    """Refuse a join by the stamps that would not give these observations."""
    stamped = obs.find_slots(wanted, len(own.slots), own.series.options.match)
    wrong = (theirs >= 0) & (stamped != theirs)
    if not wrong.any():
        return
    at = int(np.argmax(wrong))
    ours, other = own.stamps[at], obs.keys[TIME][theirs[at]]
    shift = f"{(other - ours) / HOUR:g}h"
    if own.hours[at] >= MONTH or obs.period_hours[theirs[at]] >= MONTH:
        months = (other.astype("M8[M]") - ours.astype("M8[M]")).astype(int)
        shift = f"{months}months --match month"
    raise own.series.refusal(
        f"and {obs.file} stamp the same period differently, and beside a table or a baseline the "
        f"stamps decide. Pass --shift={shift}"
    )


def check_periods(own: FieldPeriods, obs: FieldSeries, theirs: Array) -> list[str]:
    """Refuse fields that say that they cover different things. Gives the doubts about the rest."""
    series, met = own.series, theirs >= 0
    if not met.any():
        return []
    own = FieldPeriods(series, own.slots[met], own.hours[met], own.ends[met], own.method)
    other = FieldPeriods.of(obs, theirs[met])
    if {own.method, other.method} == {MAX, MIN}:
        raise series.refusal(
            f"is a {own.method}, but {obs.name} in {obs.file} is a {other.method}. Give the "
            f"observations of the {own.method}, with --var {series.name}=OBS_NAME if need be"
        )
    if series.options.deaccumulate == "none":
        return []
    _check_lengths(own, other)
    if not (obs.is_observation and series.is_dated and TIME in obs.keys):
        return []
    if not series.options.shift:
        _check_ends(own, other)
    if obs.options.valid_time:
        return []
    doubt = _unlike(own, other) or _finer(own, other) or _month_late(own, other)
    confirm = f" If they meet rightly, confirm with --obs-time {obs.first.time_name}."
    return [f"{series.file}: {series.name} {doubt}.{confirm}"] if doubt else []


def _check_lengths(own: FieldPeriods, other: FieldPeriods) -> None:
    # Calendars differ in the lengths of months and years.
    slack = np.where(own.hours >= MONTH, 48 + own.hours / 50, 0.01)
    differs = (np.abs(own.hours - other.hours) > slack) & (other.hours > 0)
    if own.method == MEAN:
        differs &= np.fmax(own.hours, other.hours) > 1
    if differs.any():
        at = int(np.argmax(differs))
        hours, theirs = own.hours[at], other.hours[at]
        running = own.method in (SUM, "") and bool(theirs < MONTH)
        raise own.series.refusal(
            f"covers {hours:g} hours at {own.at(at)}, but its observation in {other.series.file} "
            f"covers {theirs:g}. "
            + f"For a total that runs from the time of issue, pass --deaccumulate {theirs:g}h. "
            * running
            + "Choose leads with --where, or write both over the same periods"
        )


def _check_ends(own: FieldPeriods, other: FieldPeriods) -> None:
    gaps = (other.ends - own.ends) / HOUR
    brief = (own.method == MEAN) & (np.fmax(own.hours, other.hours) <= 1)
    differs = (np.abs(gaps) > np.where(own.hours >= MONTH, 24, 0.01)) & ~brief
    if differs.any():
        at = int(np.argmax(differs))
        ends = [format_keys({"end": side.ends}, at).partition("=")[2] for side in (own, other)]
        raise own.series.refusal(
            f"covers a period that ends at {ends[0]}, but that of its observation in "
            f"{other.series.file} ends at {ends[1]}. Write both over the same periods; "
            "--shift 0h scores them as they are stamped"
        )


def _unlike(own: FieldPeriods, other: FieldPeriods) -> str:
    """A mean or an extreme against another kind of value."""
    methods = {own.method, other.method}
    if len(methods) < 2 or not methods <= {MOMENT, MEAN, MAX, MIN}:
        return ""
    hours = np.fmax(own.hours, other.hours)
    if (hours <= 1).all() or (methods == {MOMENT, MEAN} and np.isnan(hours).all()):
        return ""
    return (
        f"is a {own.method}, but {other.series.name} in {other.series.file} is a {other.method}. "
        "Make both the same kind of value over the same periods"
    )


def _finer(own: FieldPeriods, other: FieldPeriods) -> str:
    """Observations that do not say what they cover, and come more often than the periods."""
    obs, times = other.series, np.unique(other.series.keys[TIME])
    if len(times) < 2 or np.isnan(own.hours).all() or (other.hours > 0).any():
        return ""
    hours, spacing = np.nanmax(own.hours), np.median(np.diff(times) / HOUR)
    said = re.search(rf"(?<![0-9]){hours:g}[ _-]?h", obs.all_names)  # as total_precipitation_24hr
    if said or spacing > 0.75 * hours or (hours <= 1 and own.method != SUM):
        return ""
    return (
        f"covers {hours:g} hours, but {obs.name} in {obs.file} has a field every {spacing:g} h, "
        f"and only one of them is taken. Write the observations' {own.method or MEAN} over the "
        f"same {hours:g} hours, stamped as the forecasts are"
    )


def _month_late(own: FieldPeriods, other: FieldPeriods) -> str:
    """Months that are stamped at their end, against fields that do not say."""
    for side, rest in ((own, other), (other, own)):
        late = side.in_months().astype("M8[M]") != side.stamps.astype("M8[M]")
        asked = own.series.options
        if late.any() and np.isnat(rest.ends).all() and not (asked.match or asked.shift):
            return (
                f"meets {other.series.file} by its stamps, but {side.series.file} stamps each "
                "month with the first day of the next. Pass --match month"
            )
    return ""
