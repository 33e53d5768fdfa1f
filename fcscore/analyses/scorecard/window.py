"""The period that a run scores. Times are UTC."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

from fcscore.columns.keys import NULL_TOKEN
from fcscore.diagnostics import UsageError

DAY = timedelta(days=1)
EPOCH = datetime(1970, 1, 1)
_TICK = timedelta(microseconds=1)
_UNITS = {"h": timedelta(hours=1), "d": DAY, "w": 7 * DAY}
DURATION_FORM = 'a whole number of hours, days or weeks, such as "36h", "90d" or "4w"'


def parse_duration(text: str) -> timedelta | None:
    """The length of "90d", or None. There is no "m", which could be minutes or months."""
    found = re.fullmatch(r"([0-9]{1,6}) *([hdw])", text.strip().lower())
    return int(found[1]) * _UNITS[found[2]] if found else None


def duration_text(length: timedelta) -> str:
    """Such as "3 days" or "36 hours"."""
    count, unit = (length / DAY, "day") if not length % DAY else (length / _UNITS["h"], "hour")
    return f"{count:,.6g} {unit}{'' if count == 1 else 's'}"


def parse_moment(value: str | date, name: str) -> date:
    """A whole day as a date, or an instant as a datetime in UTC without a zone."""
    if isinstance(value, str):
        try:
            text = value.strip()
            whole_day = re.fullmatch(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}", text)
            value = date.fromisoformat(text) if whole_day else datetime.fromisoformat(text)
        except ValueError:
            raise UsageError(
                f"{name} is '{value}', but must be a date or a time, "
                "such as 2024-03-31 or 2024-03-31T06:00."
            ) from None
    if not isinstance(value, date) or not 1 < value.year < 9999:
        raise UsageError(f"{name} is {value}, but must be a date or a time, such as 2024-03-31.")
    if isinstance(value, datetime) and value.tzinfo is not None:
        return value.astimezone(UTC).replace(tzinfo=None)
    return value


def present(*lengths: timedelta | None) -> date:
    """Today, or this minute if any of these lengths is not a whole number of days."""
    now = datetime.now(UTC).replace(tzinfo=None, second=0, microsecond=0)
    return now if any(length and length % DAY for length in lengths) else now.date()


def _instant(moment: date) -> datetime:
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time())


@dataclass(frozen=True)
class TimeWindow:
    """The times up to and including `as_of`, going back `last`. A date includes its whole day."""

    as_of: date
    last: timedelta | None

    def age(self, moment: date) -> timedelta:
        """How long before `as_of` that was. A date counts as the start of its day."""
        return max(_instant(self.as_of) - _instant(moment), timedelta(0))

    @property
    def bounds(self) -> tuple[int, int]:
        """In microseconds since 1970: a time t is inside if start <= t < stop."""
        stop = (
            _instant(self.as_of) - EPOCH + (_TICK if isinstance(self.as_of, datetime) else DAY)
        ) // _TICK
        return NULL_TOKEN + 1 if self.last is None else stop - self.last // _TICK, stop

    def __str__(self) -> str:
        end = str(self.as_of).removesuffix(":00")
        return f"up to {end}" if self.last is None else f"the {duration_text(self.last)} to {end}"
