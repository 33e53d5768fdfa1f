"""Keys worked out from times: one time from its parts and a lead, and the calendar."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fcscore.columns.keys import NULL_TOKEN, Key, combine_keys, factorize
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.columns.tokens import KeyReader, text_key
from fcscore.diagnostics import DataError, UsageError, suggestion
from fcscore.scores.arrays import Array
from fcscore.times import calendars
from fcscore.times.dates import TimeFormat
from fcscore.times.zones import from_wall_clock, in_zone, to_wall_clock

UNIT_HOURS = {"seconds": 1 / 3600, "minutes": 1 / 60, "hours": 1.0, "days": 24.0, "weeks": 168.0}
UNIT_MONTHS = {"months": 1, "quarters": 3, "years": 12}
STEP_UNITS = (*UNIT_HOURS, *UNIT_MONTHS)
MICROSECONDS_PER_HOUR = 3_600_000_000  # in a time's tokens
# What the first part of a time holds, unless it is a year, and a clock written as 1230.
INSTANT, COUNT, HHMM = "time", "count", "hhmm"

_SHORT = {
    "s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days",
    "w": "weeks", "wk": "weeks", "mo": "months", "q": "quarters", "y": "years", "yr": "years",
}  # fmt: skip
_PERIODS = {"hour": "h", "day": "D", "month": "M"}
_SEASONS = ["DJF", "MAM", "JJA", "SON"]


@dataclass(frozen=True)
class TimeStep:
    """What a lead of 1 stands for."""

    unit: str
    count: float = 1

    @classmethod
    def parse(cls, text: str, option: str = "--lead-unit") -> TimeStep:
        """From such as days, 6h or 30min."""
        found = re.fullmatch(r"([0-9]*\.?[0-9]+)? ?([a-z]+)", text.strip().lower())
        count, word = (float(found[1] or 1), found[2]) if found else (0, text)
        stem = word.removesuffix("s") or word
        unit = _SHORT.get(stem, stem + "s")
        if unit not in STEP_UNITS or not count or (unit in UNIT_MONTHS and count % 1):
            raise UsageError(
                f"{option} is '{text}', but must be one of {', '.join(STEP_UNITS)}, or a length "
                f"such as 6h or 30min.{suggestion(text, STEP_UNITS)}"
            )
        return cls(unit, count)

    @classmethod
    def parse_shift(cls, text: str) -> TimeStep | None:
        """From such as -30min, or None from 0."""
        if re.fullmatch(r"[+-]?0[a-z]*", text.strip()):
            return None
        step = cls.parse(text.strip().lstrip("+-"), "--shift")
        return replace(step, count=-step.count) if text.strip().startswith("-") else step

    @classmethod
    def from_hours(cls, hours: float) -> TimeStep:
        """In the largest unit that counts it whole."""
        counts = {unit: round(hours / size, 9) for unit, size in reversed(UNIT_HOURS.items())}
        unit = next((u for u, count in counts.items() if count >= 1 and not count % 1), "seconds")
        return cls(unit, counts[unit])

    @property
    def hours(self) -> float:
        """Its length; of months, the shortest."""
        return self.count * (UNIT_HOURS.get(self.unit) or 28 * 24 * UNIT_MONTHS[self.unit])

    def __str__(self) -> str:
        short = {"seconds": "s", "minutes": "min", "hours": "h", "days": "d"}
        return self.unit if self.count == 1 else f"{self.count:g}{short.get(self.unit, self.unit)}"

    def add_to(
        self, start: Array, steps: Array, zone: str | None = None, calendar: str | None = None
    ) -> Array:
        """Days and longer steps go by the zone's calendar, and shorter ones by time elapsed."""
        zone = zone if self.unit not in ("seconds", "minutes", "hours") else None
        start, amount = to_wall_clock(start, zone), steps * self.count
        with np.errstate(invalid="ignore"):
            if self.unit in UNIT_MONTHS and calendar in calendars.MONTH_DAYS:
                return calendars.add_months(start, amount * UNIT_MONTHS[self.unit], calendar)
            if self.unit in UNIT_MONTHS:
                return from_wall_clock(_add_months(start, amount * UNIT_MONTHS[self.unit]), zone)
            span = np.round(amount * UNIT_HOURS[self.unit] * MICROSECONDS_PER_HOUR).astype(
                "timedelta64[us]"
            )
        if calendar in calendars.MONTH_DAYS:
            return calendars.add_span(start, span, calendar)
        return from_wall_clock(start + span, zone)


@dataclass(frozen=True)
class DerivedTime:
    """The key `name`: a time made of parts, such as a date and an hour, plus any lead."""

    name: str
    parts: tuple[tuple[str, str], ...]  # each key, with its unit
    lead: str | None = None
    step: TimeStep | None = None  # unset where times are plain counts
    start: float = 0  # the lead that adds nothing
    zone: str | None = None
    period: str | None = None  # hour, day or month: the time is the start of the one it falls in
    shift: TimeStep | None = None  # added to every time
    calendar: str | None = None

    @property
    def input_keys(self) -> tuple[str, ...]:
        return (*(name for name, _ in self.parts), *([self.lead] if self.lead else []))

    @property
    def is_dated(self) -> bool:
        return self.parts[0][1] != COUNT

    def key(self, keys: Mapping[str, Key]) -> Key:
        own = [keys[name] for name in self.input_keys]
        if (
            len(own) == 1
            and self.parts[0][1] in (INSTANT, COUNT)
            and not (self.period or self.shift)
        ):
            return own[0]
        codes, first = factorize(*combine_keys(own, len(own[0])))
        own = [key.take(first) for key in own]
        steps = own[-1].per_row(own[-1].values) - self.start
        if not self.is_dated:
            counts = own[0].per_row(own[0].values) + steps
            return (
                KeyReader()
                .from_dictionary(pa.array(counts, mask=np.isnan(counts)), codes)
                .merge_equal_entries()
            )
        times = self._composed(own)
        if self.lead and self.step:
            times = self.step.add_to(times, steps, self.zone, self.calendar)
        if self.shift:
            times = self.shift.add_to(times, np.ones(len(times)), self.zone, self.calendar)
        if self.period:
            times = start_of_period(self.period, times, self.zone)
        if self.calendar in calendars.MONTH_DAYS:  # whose labels no timestamp can hold
            reader = KeyReader(time=True, format=TimeFormat(), calendar=self.calendar)
            return reader.from_dictionary(
                pa.array(calendars.format_iso(times), pa.string()), codes
            ).merge_equal_entries()
        return (
            KeyReader(time=True)
            .from_dictionary(in_zone(times, self.zone), codes)
            .merge_equal_entries()
        )

    def _composed(self, keys: list[Key]) -> Array:
        if len(self.parts) == 1 and self.parts[0][1] == INSTANT:
            return keys[0].per_row(key_times(keys[0]))
        times = np.zeros(len(keys[0]), "datetime64[us]")
        for (_, unit), key in zip(self.parts, keys, strict=False):
            if unit == INSTANT:
                times = key.per_row(to_wall_clock(key_times(key), self.zone))
                continue
            amount = key.per_row(key.values)
            if unit == HHMM:
                unit, amount = "minutes", amount // 100 * 60 + amount % 100
            elif unit == "weeks":  # ISO 8601: week 1 begins on the Monday up to 4 January
                times = times + (3 - (times.astype("datetime64[D]").view(np.int64) + 6) % 7) * _DAY
            elif unit == "days" and "months" in dict(self.parts).values():
                self._check_days(times, amount)
            origin = 1970 if unit == "years" else TimeStep(unit).hours >= 24
            times = TimeStep(unit).add_to(times, amount - origin, calendar=self.calendar)
        return from_wall_clock(times, self.zone)

    def _check_days(self, months: Array, days: Array) -> None:
        """The 30th of February must not run on into March."""
        for at in np.flatnonzero(calendars.past_month_end(months, days, self.calendar))[:1]:
            if self.calendar is None:
                raise Replan(ReplanHints(nonstandard_dates=True))
            raise DataError(
                f"{', '.join(name for name, _ in self.parts)} make {str(months[at])[:7]}-"
                f"{days[at]:g}, which is no date. Fix the row.{calendars.CALENDAR_HINT}"
            )


_DAY = np.timedelta64(1, "D")


def key_times(key: Key) -> Array:
    """The entries of a time key as datetime64, with NaT for an empty cell."""
    times = key.tokens.astype("datetime64[us]")
    times[key.tokens == NULL_TOKEN] = np.datetime64("NaT")
    return times


def start_of_period(period: str, times: Array, zone: str | None) -> Array:
    """Of the hour, day or month that each time falls in, on the zone's clocks."""
    wall = to_wall_clock(times, zone)
    start = wall.astype(f"datetime64[{_PERIODS[period]}]").astype("datetime64[us]")
    if period != "month" and (invented := calendars.are_model_only(wall)).any():
        start[invented] = calendars.floor_time_of_day(
            wall[invented], MICROSECONDS_PER_HOUR * (24 if period == "day" else 1)
        )
    # The hour that comes twice when clocks go back stays two hours.
    return times - (wall - start) if period == "hour" else from_wall_clock(start, zone)


def has_time_of_day(key: Key, zone: str | None = None) -> bool:
    """Whether some entry of a time key has a time of day."""
    times = to_wall_clock(key_times(key), zone)
    return bool(calendars.split_times(times[~np.isnat(times)])[2].any())


def shortest_gap_hours(key: Key) -> float:
    """Between the entries of a time key, in hours."""
    return float(gap_hours(key).min(initial=np.inf))


def gap_hours(key: Key) -> Array:
    """The hours from each entry of a time key to the next, where both days really exist."""
    times = np.sort(key.tokens[key.tokens != NULL_TOKEN]).view(
        "datetime64[us]"
    )  # np.unique is slow
    invented, steps = calendars.are_model_only(times), np.diff(times).view(np.int64)
    return steps[(steps != 0) & ~(invented[1:] | invented[:-1])] / MICROSECONDS_PER_HOUR


def _add_months(start: Array, months: Array) -> Array:
    """Keeps the day of the month, except that the end of a month stays the end of a month."""
    month, day = start.astype("datetime64[M]"), start.astype("datetime64[D]")
    target = month + np.where(months == np.floor(months), months, np.nan).astype("timedelta64[M]")
    last_day = (target + 1).astype("datetime64[D]") - 1
    same_day = np.minimum(target + (day - month), last_day)
    at_end = (day + 1).astype("datetime64[M]") > month
    return np.where(at_end, last_day, same_day) + (start - day)


def calendar_key(time: Key, part: str, zone: str | None = None) -> Key:
    """The year, month, season or hour of each time, in the zone or else in UTC."""
    times = to_wall_clock(key_times(time), zone)
    empty = np.isnat(times)
    months = times.astype("datetime64[M]").astype(np.int64)
    if part == "season":
        seasons = np.where(empty, 4, (months + 1) % 12 // 3)
        named = text_key([*_SEASONS, ""], time.per_row(seasons))
        return replace(named, values=np.array([0, 1, 2, 3, np.nan]))
    numbers = {
        "year": months // 12 + 1970,
        "month": months % 12 + 1,
        "hour": calendars.split_times(times)[2] // MICROSECONDS_PER_HOUR,
    }[part]
    return (
        KeyReader().from_dictionary(pa.array(numbers, mask=empty), time.codes).merge_equal_entries()
    )
