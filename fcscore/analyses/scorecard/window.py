"""The time window that a scorecard covers. Times are UTC."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from fcscore.columns.keys import NULL_TOKEN
from fcscore.diagnostics import UsageError, option, quoted
from fcscore.times.calendars import MICROSECONDS_PER_HOUR

HOUR, DAY = MICROSECONDS_PER_HOUR, 24 * MICROSECONDS_PER_HOUR  # in the unit of time tokens
_ONE_DAY, _ONE_HOUR, _MICROSECOND = timedelta(days=1), timedelta(hours=1), timedelta(microseconds=1)
_EPOCH = datetime(1970, 1, 1)


class TimeBounds(NamedTuple):
    """A window in microseconds since 1970. A time t is inside if start <= t < stop."""

    start: int
    stop: int


@dataclass(frozen=True)
class TimeWindow:
    """The times up to and including `as_of`.

    Attributes:
        as_of: An instant as a datetime, or a whole day as a date.
        last: How far back the window goes, or None for no limit.
    """

    as_of: date
    last: timedelta | None = None

    @property
    def bounds(self) -> TimeBounds:
        """The window as a range of time tokens. A missing time is never inside."""
        length_of_as_of = _MICROSECOND if isinstance(self.as_of, datetime) else _ONE_DAY
        stop = (_first_instant(self.as_of) - _EPOCH + length_of_as_of) // _MICROSECOND
        start = NULL_TOKEN + 1 if self.last is None else stop - self.last // _MICROSECOND
        return TimeBounds(start, stop)

    def age(self, moment: date) -> timedelta:
        """How long before `as_of` a moment was. A date counts as the start of its day."""
        return max(_first_instant(self.as_of) - _first_instant(moment), timedelta(0))

    def __str__(self) -> str:
        end = str(self.as_of).removesuffix(":00")
        return f"up to {end}" if self.last is None else f"the {format_duration(self.last)} to {end}"


def parse_as_of(value: object) -> date:
    """The end of a window: a whole day as a date, or an instant as a datetime in UTC."""
    moment = value
    if isinstance(value, str):
        text = value.strip()
        is_whole_day = re.fullmatch(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}", text)
        with suppress(ValueError):
            moment = date.fromisoformat(text) if is_whole_day else datetime.fromisoformat(text)
    if not isinstance(moment, date) or not 1 < moment.year < 9999:
        raise UsageError(
            option("as_of") + f" is {quoted(str(value))}, but must be a date or a time, "
            "such as 2024-03-31 or 2024-03-31T06:00.",
            code="invalid-option",
        )
    if isinstance(moment, datetime) and moment.tzinfo is not None:
        return moment.astimezone(UTC).replace(tzinfo=None)
    return moment


def current_moment(*durations: timedelta | None) -> date:
    """Today's date, or this minute if any of the durations is not a whole number of days."""
    now = datetime.now(UTC).replace(tzinfo=None, second=0, microsecond=0)
    return now if any(duration and duration % _ONE_DAY for duration in durations) else now.date()


def format_duration(duration: timedelta) -> str:
    """A duration in words, such as "3 days" or "36 hours"."""
    unit, length = ("hour", _ONE_HOUR) if duration % _ONE_DAY else ("day", _ONE_DAY)
    return f"{duration / length:,.6g} {unit}{'' if duration == length else 's'}"


def _first_instant(moment: date) -> datetime:
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time())
