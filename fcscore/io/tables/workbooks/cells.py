"""What a sheet's cells mean, one by one and as a column."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Any

import pyarrow as pa

from fcscore.io.tables.values import WHITESPACE, could_be_number
from fcscore.times.dates import is_time
from fcscore.times.durations import parse_hours

Cell = Any  # text, with "" for an empty cell; a number, boolean, date, datetime, time or timedelta

UNCALCULATED = "#UNCALCULATED!"  # the text that stands for a formula with no saved result

_FORMULA_ERROR = re.compile(r"#(?:[A-Z_]{3,12}[!?]|DIV/0!|GETTING_DATA)|Err:\d{3}")
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b")
_DAY_ZERO = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}


def is_filled(cell: Cell) -> bool:
    """Whether the cell holds anything but spaces."""
    return not isinstance(cell, str) or bool(cell.strip(WHITESPACE))


def is_formula_error(cell: Cell) -> bool:
    """Whether a formula failed, or has no result. #N/A is no error: it means missing."""
    return isinstance(cell, str) and _FORMULA_ERROR.fullmatch(cell) is not None


def is_date(cell: Cell) -> bool:
    """Whether the cell holds a date or a date with a time, also as text."""
    return isinstance(cell, date) or (isinstance(cell, str) and is_time(cell))


def is_number(cell: Cell) -> bool:
    """Whether the cell holds a number, also as text, or was meant to."""
    if isinstance(cell, str):
        return could_be_number(cell) or is_formula_error(cell)
    return isinstance(cell, int | float)


def is_value(cell: Cell) -> bool:
    """Whether the cell holds more than words: a number, a date, a time or a duration."""
    return cell != "" and (not isinstance(cell, str) or is_number(cell) or is_date(cell))


def as_text(cell: Cell, decimal: str = ".") -> str:
    """The cell as a text file would hold it, with every digit."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, int | float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    moment = _round_to_second(cell)
    if isinstance(moment, timedelta):
        return f"PT{moment.total_seconds():.0f}S"
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def as_array(cells: Sequence[Cell], decimal: str) -> pa.Array:
    """The Arrow array of a column that has None for its empty cells.

    It is typed if the cells are of one kind. Otherwise it is text, with `decimal` in its numbers.
    """
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {bool} or kinds == {str}:
        return pa.array(cells)
    if kinds <= {int, float}:
        numbers = pa.array(cells, pa.float64())
        are_whole = all(x is None or (abs(x) < 2**53 and x == int(x)) for x in cells)
        return numbers.cast(pa.int64()) if are_whole else numbers
    if kinds <= {date, datetime}:
        moments = {cell: _round_to_second(cell) for cell in set(cells) - {None}}
        times = pa.array(list(map(moments.get, cells)), pa.timestamp("us"))
        has_clock_times = any(moment.time() != time() for moment in moments.values())
        return times if has_clock_times else times.cast(pa.date32())
    if time in kinds:
        cells = list(map(_as_duration_if_past_midnight, cells))
    if all(isinstance(cell, time | timedelta | None) for cell in cells):
        return pa.array([None if c is None else _round_to_second(c) for c in cells])
    return pa.array([None if cell is None else as_text(cell, decimal) for cell in cells])


def find_swapped_date(cells: Sequence[Cell]) -> int | None:
    """The index of the first date that stayed text, if the spreadsheet misread all the others.

    Set to another country, a spreadsheet makes 12/01/2024 the first of December, and leaves
    13/01/2024 as text. The sign is that the steps between the dates are smaller with day and
    month swapped.
    """
    if not any(isinstance(cell, date) for cell in cells):
        return None
    first_text, as_read, swapped = None, [], []
    for position, cell in enumerate(cells):
        if isinstance(cell, date):
            if cell.day > 12:  # it cannot have been a month
                return None
            as_read.append((cell.year, cell.month, cell.day))
            swapped.append((cell.year, cell.day, cell.month))
        elif isinstance(cell, str) and (match := _DAY_AND_MONTH.match(cell)):
            month, day = sorted(map(int, match.groups()[:2]))
            if day <= 12:  # the spreadsheet would have made this a date too
                return None
            first_text = position if first_text is None else first_text
            as_read.append((int(match[3]), month, day))
            swapped.append(as_read[-1])

    def total_steps(dates: list[tuple[int, int, int]]) -> int:
        # Roughly, with 31 days to each month. A year in a text may have only two digits.
        days = [year % 100 * 372 + month * 31 + day for year, month, day in dates]
        return sum(abs(later - earlier) for earlier, later in pairwise(days))

    return first_text if total_steps(swapped) < total_steps(as_read) else None


def _round_to_second(cell: Cell) -> Any:
    """A date or time as a datetime, or a time of day as a timedelta, to the nearest second.

    The sheet shows them so. It stores fractions of a day, which drift when they are added up.
    """
    if isinstance(cell, timedelta):
        return timedelta(seconds=round(cell.total_seconds()))
    if isinstance(cell, time):
        return _round_to_second(datetime.combine(date.min, cell) - datetime.min)
    moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    return datetime.min + _round_to_second(min(moment, datetime(9999, 12, 31)) - datetime.min)


def _as_duration_if_past_midnight(cell: Cell) -> Cell:
    """A cell among times of day as a duration, if it stands for 24:00 or later.

    Such a time comes as a date where the calendar starts, or as a text like PT24H00M00S.
    """
    if isinstance(cell, str) and re.fullmatch(r"PT\d{1,6}H\d\dM\d\d(\.\d+)?S", cell):
        return timedelta(hours=parse_hours(cell))
    if isinstance(cell, date) and cell.year in _DAY_ZERO and cell.month <= 2:
        return _round_to_second(cell) - _DAY_ZERO[cell.year]
    return cell
