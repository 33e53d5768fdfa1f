"""The calendars of climate models, on the ordinary axis of time.

A day that really exists keeps its ordinary time, so it meets itself in any file. An invented one,
the 30th of February or a 29th outside leap years, is packed into the last second of that February.
Order, month and year are then right as they stand, and only arithmetic needs the calendar.
"""

from datetime import datetime, timedelta

import numpy as np

from fcscore.diagnostics import UsageError, quoted

STANDARD = "standard"
MONTH_DAYS = {
    "360_day": np.full(12, 30),
    "noleap": np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]),
    "all_leap": np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]),
}
CALENDAR_HINT = " If the dates are a climate model's, pass --calendar 360_day or all_leap."
# The other names are those of the CF conventions.
_NAMES = {name: name for name in (STANDARD, *MONTH_DAYS)} | {
    "gregorian": STANDARD,
    "proleptic_gregorian": STANDARD,
    "360": "360_day",
    "365_day": "noleap",
    "no_leap": "noleap",
    "366_day": "all_leap",
}
_SECOND, _MINUTE, _DAY = 10**6, 60 * 10**6, 86_400 * 10**6
_PACKED_MINUTE = 256  # microseconds, which float64 still tells apart in the year 9999
_PACKED_DAY = 1440 * _PACKED_MINUTE
_PACKED_START = _SECOND - 1  # before March; odd, so that no round time is taken for a packed one
_NOT_A_TIME = np.datetime64("NaT", "us")

Split = tuple[np.ndarray, np.ndarray, np.ndarray]  # months since 1970, days from 0, microseconds


def normalize_calendar(text: str) -> str:
    if name := _NAMES.get(text.strip().lower().replace("-", "_")):
        return name
    raise UsageError(f"--calendar is standard, 360_day, noleap or all_leap, not {quoted(text)}.")


def pack_model_only_time(year: int, day: int, clock: timedelta) -> datetime:
    """Where a 29th or 30th of February that does not exist is kept, to the minute."""
    minutes, rest = divmod(clock, timedelta(minutes=1))
    if rest or minutes >= 1440:
        raise ValueError
    packed = (day - 29) * _PACKED_DAY + minutes * _PACKED_MINUTE
    return datetime(year, 3, 1) + timedelta(microseconds=packed - _PACKED_START)


def are_model_only(times: np.ndarray) -> np.ndarray:
    packed = (times.view(np.int64) + _PACKED_START) % _DAY
    found = (packed < 2 * _PACKED_DAY) & (packed % _PACKED_MINUTE == 0) & ~np.isnat(times)
    if found.any():
        found &= _split_real(times + np.timedelta64(1, "s"))[0] % 12 == 2
        found &= _split_real(times)[0] % 12 == 1
    return found


def day_length(token: int) -> int:
    """Of the day that starts at this time, on the axis."""
    return _PACKED_DAY if are_model_only(np.array([token], "datetime64[us]"))[0] else _DAY


def _split_real(times: np.ndarray) -> Split:
    months, days = times.astype("datetime64[M]"), times.astype("datetime64[D]")
    return months.view(np.int64), (days - months).view(np.int64), (times - days).view(np.int64)


def split_times(times: np.ndarray) -> Split:
    """Each time's month, day and time of day as they were written."""
    months, days, clock = _split_real(times)
    invented = are_model_only(times)
    extra, packed = np.divmod(clock[invented] - (_DAY - _PACKED_START), _PACKED_DAY)
    days[invented], clock[invented] = 28 + extra, packed // _PACKED_MINUTE * _MINUTE
    return months, days, clock


def exist_in_calendar(times: np.ndarray, calendar: str) -> np.ndarray:
    if calendar not in MONTH_DAYS:
        return ~are_model_only(times)
    months, days, _ = split_times(times)
    return days < MONTH_DAYS[calendar][months % 12]


def calendar_explaining_gaps(times: np.ndarray) -> str | None:
    """The calendar that would explain why a run of days steps over a 31st or a leap day."""
    times = times[~np.isnat(times) & ~are_model_only(times)]
    days = np.unique(times.astype("datetime64[D]"))
    steps = np.pad(np.diff(days).view(np.int64), 1)
    skips = (steps[1:-1] == 2) & ((steps[:-2] == 1) | (steps[2:] == 1))
    skipped = (days[:-1][skips] + 1).astype("datetime64[us]")
    for calendar in ("360_day", "noleap"):
        if (
            exist_in_calendar(times, calendar).all()
            and not exist_in_calendar(skipped, calendar).all()
        ):
            return calendar
    return None


def elapsed_microseconds(times: np.ndarray, calendar: str) -> np.ndarray:
    """The microseconds since 1970 that have passed in this calendar."""
    lengths = MONTH_DAYS[calendar]
    months, days, clock = split_times(times)
    days = months // 12 * lengths.sum() + (np.cumsum(lengths) - lengths)[months % 12] + days
    return days * _DAY + clock


def add_span(start: np.ndarray, span: np.ndarray, calendar: str) -> np.ndarray:
    """NaT where the calendar does not have the start."""
    lengths, valid = MONTH_DAYS[calendar], ~np.isnat(span)
    days, clock = np.divmod(elapsed_microseconds(start, calendar) + span.view(np.int64), _DAY)
    years, days = np.divmod(days, lengths.sum())
    month = np.searchsorted(np.cumsum(lengths), days, side="right")
    times = _join(12 * years + month, days - (np.cumsum(lengths) - lengths)[month], clock)
    return np.where(
        valid & ~np.isnat(start) & exist_in_calendar(start, calendar), times, _NOT_A_TIME
    )


def add_months(start: np.ndarray, count: np.ndarray, calendar: str) -> np.ndarray:
    """Keeps the day of the month, except that the end of a month stays the end of a month."""
    last_day, whole = MONTH_DAYS[calendar] - 1, count == np.floor(count)
    months, days, clock = split_times(start)
    target = months + np.where(whole, count, 0).astype(np.int64)
    at_end, end = days == last_day[months % 12], last_day[target % 12]
    times = _join(target, np.where(at_end, end, np.minimum(days, end)), clock)
    return np.where(
        whole & ~np.isnat(start) & exist_in_calendar(start, calendar), times, _NOT_A_TIME
    )


def floor_time_of_day(times: np.ndarray, step: int) -> np.ndarray:
    """With the time of day rounded down to a multiple of so many microseconds."""
    months, days, clock = split_times(times)
    return _join(months, days, clock - clock % step)


def past_month_end(starts: np.ndarray, days: np.ndarray, calendar: str | None) -> np.ndarray:
    """Which days, counted from 1, lie past the end of the months that start at these times."""
    months = starts.astype("datetime64[M]")
    if calendar in MONTH_DAYS:
        lengths = MONTH_DAYS[calendar][months.view(np.int64) % 12]
    else:
        lengths = ((months + 1).astype("datetime64[D]") - months).view(np.int64)
    return (days >= lengths + 1) & ~np.isnat(starts)


def format_iso(times: np.ndarray) -> list[str | None]:
    """As ISO 8601 would have them."""
    months, days, clock = split_times(times)
    hours = np.datetime_as_string(clock.view("datetime64[us]"), "s")
    timed = bool(clock[~np.isnat(times)].any())
    return [
        None if np.isnat(month) else f"{month}-{day + 1:02}{hour[10:] * timed}"
        for month, day, hour in zip(months.view("datetime64[M]"), days, hours, strict=True)
    ]


def _join(months: np.ndarray, days: np.ndarray, clock: np.ndarray) -> np.ndarray:
    start, end = (
        (months + later).view("datetime64[M]").astype("datetime64[us]").view(np.int64)
        for later in (0, 1)
    )
    real = start + days * _DAY + clock
    packed = end - _PACKED_START + (days - 28) * _PACKED_DAY + clock // _MINUTE * _PACKED_MINUTE
    times = np.where(real < end, real, packed).view("datetime64[us]")
    return np.where((real < end) | (clock % _MINUTE == 0), times, _NOT_A_TIME)
