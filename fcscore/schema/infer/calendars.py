"""Tell a climate model's calendar from a slip of the pen, where dates name an invented day."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from fcscore.columns.table import TableColumns
from fcscore.scores.arrays import Array
from fcscore.times.calendars import (
    STANDARD,
    are_model_only,
    calendar_explaining_gaps,
    elapsed_microseconds,
    exist_in_calendar,
    split_times,
)
from fcscore.times.dates import TimeFormat

_DAY = 86_400_000_000
_PARTS = ("year", "month", "day")


def times_of(tables: Sequence[TableColumns], name: str, format: TimeFormat | None) -> Array:
    """The distinct times of a column, from all its rows."""
    texts = dict.fromkeys(
        text for columns in tables for text in columns.non_missing_texts(name, True)
    )
    return (format or TimeFormat()).parse(pa.array(list(texts), pa.string()))


def times_in_parts(tables: Sequence[TableColumns]) -> Iterator[Array]:
    """Likewise for each source that has a year, a month and a day."""
    found: dict[int, set[str]] = {}
    for columns in tables:
        for rows in columns.scan([], _PARTS) if _has_parts(columns) else ():
            parts = np.unique(np.column_stack([rows.numbers[name] for name in _PARTS]), axis=0)
            written = (f"{year:04.0f}-{month:02.0f}-{day:02.0f}" for year, month, day in parts)
            found.setdefault(columns.source, set()).update(written)
    return (TimeFormat().parse(pa.array(list(texts))) for texts in found.values())


def _has_parts(columns: TableColumns) -> bool:
    return all(name in columns and columns.is_numeric(name) for name in _PARTS)


def shown_calendar(columns: Sequence[Array]) -> str:
    """The calendar that these columns of times prove, or else the standard one.

    One invented day proves nothing by itself. It must have its place in an unbroken series, and
    either recur in another column or come with a month that lacks its 31st.
    """
    columns = [own[~np.isnat(own)] for own in columns]
    times = np.concatenate([np.empty(0, "datetime64[us]"), *columns])
    invented = times[are_model_only(times)]
    calendar = "360_day" if (split_times(invented)[1] == 29).any() else "all_leap"
    if not len(invented) or not exist_in_calendar(times, calendar).all():
        return STANDARD
    holders = [own for own in columns if are_model_only(own).any()]
    unbroken = any(_is_unbroken(own, calendar) for own in holders)
    if len(np.unique(elapsed_microseconds(invented, calendar) // _DAY)) > 1:
        # A 29th alone, in months of which none is seen to end, could be of either calendar.
        proven = calendar == "360_day" or unbroken or not exist_in_calendar(times, "360_day").all()
    else:
        proven = unbroken and (len(holders) > 1 or calendar_explaining_gaps(times) == calendar)
    return calendar if proven else STANDARD


def _is_unbroken(times: Array, calendar: str) -> bool:
    """Whether the days are evenly spaced, and run on past the invented ones."""
    steps = np.diff(np.unique(elapsed_microseconds(times, calendar) // _DAY))
    return len(steps) > 1 and np.ptp(steps) == 0 and not are_model_only(times.max(keepdims=True))[0]
