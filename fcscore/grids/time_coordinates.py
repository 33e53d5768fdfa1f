"""Decoding the times in a coordinate as CF defines them, in any calendar."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from fcscore.arrays import Array
from fcscore.diagnostics import DataError, remedy
from fcscore.io.grids.dataset import GridVariable
from fcscore.times.calendars import (
    MICROSECONDS_PER_HOUR,
    NAT,
    add_months,
    pack_model_only_time,
    shift_months,
)
from fcscore.times.durations import CF_SYNTAX, UNIT_MONTHS, TimeStep, parse_step

HOUR = np.timedelta64(MICROSECONDS_PER_HOUR, "us")

_STANDARD_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_UNITS_SINCE = re.compile(
    r"(?P<unit>\w+) +since +(?P<year>-?\d+)(?:-(?P<month>\d+)(?:-(?P<day>\d+))?)?"
    r"(?:[ T]+(?P<hour>\d+)(?::(?P<minute>\d+)(?::(?P<second>[\d.]+))?)?)?"
    r" *(?:Z|UTC|GMT)? *(?:(?P<sign>[+-]?)(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?",
    re.IGNORECASE,
)


def time_step_of(variable: GridVariable) -> TimeStep | None:
    """What a variable counts, if its units are a length of time such as "hours"."""
    return parse_step(variable.attribute("units"), CF_SYNTAX)


@dataclass(frozen=True)
class TimeArray:
    """Times as datetime64, as cftime's dates of another calendar, or as floats that only count."""

    values: Array

    @property
    def is_count(self) -> bool:
        """Whether the times are plain numbers, and no dates."""
        return self.values.dtype.kind == "f"

    def plus(self, steps: Array, step: TimeStep) -> TimeArray:
        """The times so many steps later, to the second. Part of a month counts as of 30 days."""
        start, steps = np.broadcast_arrays(self.values, steps)
        if self.is_count:
            return TimeArray(start + steps)
        months = steps * step.count * UNIT_MONTHS.get(step.unit, 0)
        # The 1e-6 keeps rounding error from losing a whole month. 720 hours are 30 days.
        whole_months = np.floor(months + 1e-6)
        spans = _to_spans((months - whole_months) * 720 if step.is_monthly else steps * step.hours)
        if start.dtype.kind == "M":
            start = add_months(start, whole_months) if whole_months.any() else start
            return TimeArray(start + spans)
        dates = map(_add_to_cftime, start.ravel(), whole_months.ravel(), spans.ravel().tolist())
        return TimeArray(np.array(list(dates), object).reshape(start.shape))

    def hours_since(self, other: TimeArray) -> Array:
        """The hours from the other times to these, or the plain difference of counts."""
        spans = self.values - other.values
        return spans if self.is_count else spans.astype("timedelta64[us]") / np.timedelta64(1, "h")

    def as_datetime64(self) -> Array:
        """The times with the same dates as datetime64, model-only days packed. Counts stay so."""
        if self.values.dtype != object:
            return self.values
        times = [_cftime_to_datetime64(date) for date in self.values.ravel()]
        return np.array(times, NAT.dtype).reshape(self.values.shape)


def _to_spans(hours: Array) -> Array:
    """Hours as timedelta64, rounded to the second, since days in floats are not exact."""
    with np.errstate(invalid="ignore"):
        return (np.round(hours * 3600) * 1e6).astype("timedelta64[us]")


def _add_to_cftime(date: Any, months: float, span: timedelta | None) -> Any:
    """A date of cftime's plus whole months and then a span, or None if any of them is missing."""
    if date is None or span is None or np.isnan(months):
        return None
    if not months:
        return date + span

    def first_of(month: int) -> Any:
        return date.replace(year=month // 12, month=month % 12 + 1, day=1)

    # Months count from January of year 0, and days of the month from 0.
    month, day = shift_months(
        date.year * 12 + date.month - 1,
        date.day - 1,
        int(months),
        days_in=lambda month: first_of(month).daysinmonth,
        keep_month_end=False,
    )
    return first_of(month).replace(day=int(day) + 1) + span


def _cftime_to_datetime64(date: Any) -> np.datetime64:
    """The datetime64 with the same date, NaT for None, or a packed time if no such day exists."""
    try:
        return NAT if date is None else np.datetime64(date.isoformat(), "us")
    except ValueError:  # such as 30 February
        time_of_day = timedelta(hours=date.hour, minutes=date.minute)
        return np.datetime64(pack_model_only_time(date.year, date.day, time_of_day), "us")


def decode_times(
    variable: GridVariable,
    calendar: str | None,
    unix: bool = False,
    like: GridVariable | None = None,
) -> TimeArray:
    """The times in a coordinate.

    Args:
        variable: The coordinate, or the bounds of one.
        calendar: The calendar to assume if the coordinate names none.
        unix: Whether numbers with no epoch are seconds since 1970.
        like: For bounds, their coordinate, which has the units and the calendar.
    """
    values, like = variable.read_all(), like or variable
    units = like.attribute("units")
    try:
        if values.dtype.kind == "U":
            values = np.char.rstrip(np.char.replace(values, "_", "T"), "Z")  # WRF writes _ for T
        if values.dtype == object and all(hasattr(date, "calendar") for date in values.flat):
            return TimeArray(values)
        if values.dtype.kind in "MUO":
            return TimeArray(values.astype(NAT.dtype))
        if unix and "since" not in units:
            units = "seconds since 1970-01-01"
        numbers = values.astype(np.float64)
        if "since" in units.lower():
            calendar = (like.attribute("calendar") or calendar or "").lower()
            return _decode_since(numbers, units, calendar)
        return _decode_bare_numbers(numbers)
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(
            f"The times in {variable.name} cannot be read ({error}).",
            remedy("Give it units such as 'hours since 2024-01-01', and one of CF's calendars"),
            code="bad-time",
            at=variable.file,
        ) from None


def _decode_since(numbers: Array, units: str, calendar: str) -> TimeArray:
    """The times that numbers stand for in units such as "hours since 2024-01-01 06:00"."""
    match = _UNITS_SINCE.fullmatch(units)
    if not match or not (step := parse_step(match["unit"], CF_SYNTAX)):
        raise ValueError(f"its units are '{units}'")
    year, month, day = (int(match[part] or 1) for part in ("year", "month", "day"))
    hour, minute, second, zone_hour, zone_minute = (
        float(match[part] or 0) for part in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    zone = (zone_hour + zone_minute / 60) * (-1 if match["sign"] == "-" else 1)
    utc_hours = hour + minute / 60 + second / 3600 - zone
    time_of_day = np.timedelta64(round(utc_hours * MICROSECONDS_PER_HOUR), "us")
    is_standard = calendar in _STANDARD_CALENDARS
    # Up to 1582, CF's standard calendar is the Julian one, which NumPy's is not.
    if is_standard and (year > 1582 or calendar == "proleptic_gregorian"):
        epoch = np.datetime64(f"{year:04}-{month:02}-{day:02}", "us") + time_of_day
        return TimeArray(np.array(epoch)).plus(numbers, step)
    import cftime

    calendar = {"": "standard", "360": "360_day", "365": "noleap"}.get(calendar, calendar)
    date = cftime.datetime(year, month, day, calendar=calendar) + time_of_day.item()
    times = TimeArray(np.array(date, object)).plus(numbers, step)
    return TimeArray(times.as_datetime64()) if is_standard else times


def _decode_bare_numbers(numbers: Array) -> TimeArray:
    """Numbers such as 2024, 202401, 20240131.5 or 2024013112 as dates, and any others as counts."""
    known = numbers[~np.isnan(numbers)]

    def starts_with_year(digits_after: int) -> bool:
        years = known // 10**digits_after
        return bool(len(known) and (years >= 1700).all() and (years <= 2500).all())

    digits_after_year = next(filter(starts_with_year, (0, 2, 4, 6)), None)
    if digits_after_year is None:
        return TimeArray(numbers)
    if digits_after_year == 0:
        epoch = TimeArray(np.array(np.datetime64("1970", "us")))
        return epoch.plus(numbers - 1970, TimeStep("years"))
    padding = "010100"[digits_after_year:]  # to make up YYYYMMDDHH
    texts = [f"{number:.0f}{padding}" for number in np.floor(numbers).ravel().tolist()]
    iso = ["NaT" if "nan" in t else f"{t[:4]}-{t[4:6]}-{t[6:8]}T{t[8:10]}" for t in texts]
    times: Array = np.array(iso, NAT.dtype).reshape(numbers.shape)
    if digits_after_year == 4:  # a day may have a fraction
        times = times + _to_spans(numbers % 1 * 24)
    return TimeArray(times)
