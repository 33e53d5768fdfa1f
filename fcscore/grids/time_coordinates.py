"""CF's times and periods as datetime64, in any calendar."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from fcscore.columns.times import MICROSECONDS_PER_HOUR, UNIT_MONTHS, TimeStep
from fcscore.diagnostics import DataError
from fcscore.io.grids.dataset import GridVariable
from fcscore.scores.arrays import Array
from fcscore.times.calendars import pack_model_only_time

NAT = np.datetime64("NaT", "us")
_HOURS = {
    "nanosecond": 1 / 3.6e12, "ns": 1 / 3.6e12, "microsecond": 1 / 3.6e9, "millisecond": 1 / 3.6e6,
    "ms": 1 / 3.6e6, "second": 1 / 3600, "sec": 1 / 3600, "s": 1 / 3600, "minute": 1 / 60,
    "min": 1 / 60, "hour": 1.0, "hr": 1.0, "h": 1.0, "day": 24.0, "d": 24.0, "week": 168.0,
}  # fmt: skip
_MONTHS = {"month": "months", "mon": "months", "year": "years", "yr": "years"}
_ORDINARY = ("", "standard", "gregorian", "proleptic_gregorian")
_SINCE = re.compile(
    r"(\w+) +since +(-?\d+)(?:-(\d+)(?:-(\d+))?)?(?:[ T]+(\d+)(?::(\d+)(?::([\d.]+))?)?)?"
    r" *(?:Z|UTC|GMT)? *(?:([+-]?)(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)


def cf_time_step(units: str) -> TimeStep | None:
    """What a period in these units counts."""
    word = units.lower()
    word = word if word in _HOURS else word.removesuffix("s")
    if word in _MONTHS:
        return TimeStep(_MONTHS[word])
    return TimeStep("hours", _HOURS[word]) if word in _HOURS else None


@dataclass(frozen=True)
class TimeArray:
    """Times as datetime64, as cftime's dates in another calendar, or as plain counts."""

    values: Array

    @property
    def is_count(self) -> bool:
        return self.values.dtype.kind == "f"

    def plus(self, steps: Array, step: TimeStep) -> TimeArray:
        """So many hours, months or years later. Part of a month counts in days of 30."""
        start, steps = np.broadcast_arrays(self.values, steps)
        if self.is_count:
            return TimeArray(start + steps)
        months = steps * step.count * UNIT_MONTHS.get(step.unit, 0)
        whole = np.floor(months + 1e-6)
        hours = (months - whole) * 720 if step.unit in UNIT_MONTHS else steps * step.hours
        if start.dtype.kind == "M":
            moved = TimeStep("months").add_to(start, whole) if whole.any() else start
            return TimeArray(moved + _spans(hours))
        spans = _spans(hours).ravel().tolist()
        dates = map(_later, start.ravel(), whole.ravel(), spans)
        return TimeArray(np.array(list(dates), object).reshape(start.shape))

    def hours_since(self, other: TimeArray) -> Array:
        spans = self.values - other.values
        return spans if self.is_count else spans.astype("timedelta64[us]") / np.timedelta64(1, "h")

    def as_datetime64(self) -> Array:
        """By their dates. One that our calendar lacks is kept as it is in tables."""
        if self.values.dtype != object:
            return self.values
        return np.array(list(map(_label, self.values.ravel())), NAT.dtype).reshape(
            self.values.shape
        )


def _spans(hours: Array) -> Array:
    """To the second, since days in floats are not exact."""
    with np.errstate(invalid="ignore"):
        return (np.round(hours * 3600) * 1e6).astype("timedelta64[us]")


def _later(date: Any, months: float, span: Any) -> Any:
    if date is None or span is None or months != months:
        return None
    if months:
        year, month = divmod(date.year * 12 + date.month - 1 + int(months), 12)
        first = date.replace(year=year, month=month + 1, day=1)
        date = first.replace(day=min(date.day, first.daysinmonth))
    return date + span


def _label(date: Any) -> np.datetime64:
    try:
        return NAT if date is None else np.datetime64(date.isoformat(), "us")
    except ValueError:
        clock = timedelta(hours=date.hour, minutes=date.minute)
        return np.datetime64(pack_model_only_time(date.year, date.day, clock), "us")


def decode_times(
    variable: GridVariable,
    unix: bool = False,
    like: GridVariable | None = None,
    calendar: str | None = None,
) -> TimeArray:
    """The times in a coordinate. The bounds of one are read `like` it."""
    values, like = variable.read_all(), like or variable
    units = like.attribute("units")
    try:
        if values.dtype.kind in "MU":
            texts = np.char.replace(values, "_", "T") if values.dtype.kind == "U" else None
            return TimeArray(
                (values if texts is None else np.char.rstrip(texts, "Z")).astype(NAT.dtype)
            )
        if values.dtype == object:
            dated = all(hasattr(date, "calendar") for date in values.flat)
            return TimeArray(values if dated else values.astype(NAT.dtype))
        if unix and "since" not in units:
            units = "seconds since 1970-01-01"
        if "since" in units.lower():
            return _since(values, units, (like.attribute("calendar") or calendar or "").lower())
        return TimeArray(_bare(values.astype(np.float64)))
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(
            f"{variable.file}: the times in {variable.name} cannot be read ({error}). Give it "
            "units such as 'hours since 2024-01-01', and one of CF's calendars."
        ) from None


def _since(values: Array, units: str, calendar: str) -> TimeArray:
    found = _SINCE.fullmatch(units)
    if not found or not (step := cf_time_step(found[1])):
        raise ValueError(f"its units are '{units}'")
    year, month, day = int(found[2]), int(found[3] or 1), int(found[4] or 1)
    hour, minute, second, zone_hour, zone_minute = (float(found[i] or 0) for i in (5, 6, 7, 9, 10))
    zone = (zone_hour + zone_minute / 60) * (-1 if found[8] == "-" else 1)
    clock = np.timedelta64(
        round((hour + minute / 60 + second / 3600 - zone) * MICROSECONDS_PER_HOUR), "us"
    )
    if calendar in _ORDINARY and (year > 1582 or calendar == "proleptic_gregorian"):
        start = np.array(np.datetime64(f"{year:04}-{month:02}-{day:02}", "us") + clock)
        return TimeArray(start).plus(values.astype(np.float64), step)
    import cftime

    calendar = {"": "standard", "360": "360_day", "365": "noleap"}.get(calendar, calendar)
    date = cftime.datetime(year, month, day, calendar=calendar) + clock.item()
    dates = TimeArray(np.array(date, object)).plus(values.astype(np.float64), step)
    return TimeArray(dates.as_datetime64()) if calendar in _ORDINARY else dates


def _bare(numbers: Array) -> Array:
    """Years, or dates written as 20240131 or 2024013112. Any other numbers stay counts."""
    known = numbers[~np.isnan(numbers)]
    for digits in (0, 2, 4, 6):
        years = known // 10**digits
        if len(known) and (years >= 1700).all() and (years <= 2500).all():
            break
    else:
        return numbers
    if digits == 0:
        return (
            TimeArray(np.array(np.datetime64("1970", "us")))
            .plus(numbers - 1970, TimeStep("years"))
            .values
        )
    texts = [f"{number:.0f}" + "010100"[digits:] for number in numbers.ravel().tolist()]
    dates = ["NaT" if "nan" in t else f"{t[:4]}-{t[4:6]}-{t[6:8]}T{t[8:10]}" for t in texts]
    days = np.array(dates, NAT.dtype).reshape(numbers.shape)
    return days + _spans(numbers % 1 * 24) if digits == 4 else days
