"""Telling a climate model's calendar from a typing error, given a date such as 30 February."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array
from fcscore.columns.table import TableColumns
from fcscore.schema.infer.names import YEAR_MONTH_DAY
from fcscore.times import calendars
from fcscore.times.dates import TimeFormat

_FEBRUARY_30 = 29  # as a day of the month, counted from 0


def column_times(tables: Sequence[TableColumns], name: str, format: TimeFormat | None) -> Array:
    """The distinct times of a column, from all the rows of the tables."""
    texts = dict.fromkeys(t for c in tables for t in c.non_missing_texts(name, everywhere=True))
    return (format or TimeFormat()).parse(pa.array(list(texts), pa.string()))


def dates_from_parts(tables: Sequence[TableColumns]) -> list[Array]:
    """The distinct dates of each source that has the columns year, month and day."""
    by_source: dict[int, set[str]] = defaultdict(set)
    for columns in tables:
        if not all(name in columns and columns.is_numeric(name) for name in YEAR_MONTH_DAY):
            continue
        for rows in columns.scan([], YEAR_MONTH_DAY):
            parts = np.column_stack([rows.numbers[name] for name in YEAR_MONTH_DAY])
            for year, month, day in np.unique(parts, axis=0):
                by_source[columns.source].add(f"{year:04.0f}-{month:02.0f}-{day:02.0f}")
    return [TimeFormat().parse(pa.array(list(texts))) for texts in by_source.values()]


def infer_calendar(columns: Sequence[Array]) -> str:
    """The calendar that these columns of times prove, or else the standard one.

    One day that only a model's calendar has proves nothing by itself. It must have its place in an
    unbroken series, and either recur in another column or come with a month that lacks its 31st.
    """
    columns = [column[~np.isnat(column)] for column in columns]
    times = np.concatenate([np.empty(0, "datetime64[us]"), *columns])
    model_only = times[calendars.are_model_only(times)]
    has_february_30 = (calendars.split_times(model_only).days == _FEBRUARY_30).any()
    calendar = "360_day" if has_february_30 else "all_leap"
    if not len(model_only) or not calendars.exist_in_calendar(times, calendar).all():
        return calendars.STANDARD
    affected = [column for column in columns if calendars.are_model_only(column).any()]
    is_unbroken = any(_is_unbroken(column, calendar) for column in affected)
    # Several such days are stronger evidence than one.
    if len(_distinct_days(model_only, calendar)) > 1:
        # 29ths alone, in months of which none is seen to end, could be of either calendar.
        could_be_360_day = calendars.exist_in_calendar(times, "360_day").all()
        is_proven = has_february_30 or is_unbroken or not could_be_360_day
    else:
        is_confirmed = len(affected) > 1 or calendars.calendar_explaining_gaps(times) == calendar
        is_proven = is_unbroken and is_confirmed
    return calendar if is_proven else calendars.STANDARD


def _distinct_days(times: Array, calendar: str) -> Array:
    """The days on which the times fall, as rising numbers in this calendar."""
    microseconds = calendars.elapsed_microseconds(times, calendar)
    return np.unique(microseconds // (24 * calendars.MICROSECONDS_PER_HOUR))


def _is_unbroken(times: Array, calendar: str) -> bool:
    """Whether the days are evenly spaced, and run on past the days that only models have."""
    steps = np.diff(_distinct_days(times, calendar))
    is_even = len(steps) > 1 and np.ptp(steps) == 0
    return is_even and not calendars.are_model_only(times.max(keepdims=True))[0]
