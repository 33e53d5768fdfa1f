"""Tell a sheet's rows of data from the totals and notes among and below them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from fcscore.io.tables.values import NumberFormat, is_missing
from fcscore.io.tables.workbooks.cells import (
    Cell,
    is_date,
    is_filled,
    is_formula_error,
    is_number,
    is_value,
)

SheetRows = dict[int, list[Cell]]  # by their numbers in the sheet

_JUDGED_ROWS = 50
_LAST_ROWS = 6  # that may be totals without saying so
_SUMMARY = re.compile(
    r"(?:.* )?(?:(?:sub)?totals?|totale|sum|summe|somme|suma|gesamt\w*|ergebnis|mean|average|avg"
    r"|mittel(?:wert)?|durchschnitt|moyenne|promedio|median|min|max|count|overall) ?:?",
    re.IGNORECASE,
)


@dataclass
class NonDataRows:
    """The numbers of the rows that are not plainly data."""

    notes: list[int] = field(default_factory=list)
    totals: list[int] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)  # read as data


def find_non_data_rows(rows: SheetRows) -> NonDataRows:
    """Where a table has dates, a row with one is data. Elsewhere the arithmetic has to show it."""
    numbers, sorting = list(rows), NonDataRows(_notes(rows))
    del numbers[len(numbers) - len(sorting.notes) :]
    first = [rows[number] for number in numbers[:_JUDGED_ROWS]]
    dates = [at for at, cells in enumerate(zip(*first, strict=True)) if _are_dates(cells)]
    if dates:
        _sort_by_dates(rows, numbers, dates, sorting)
    else:
        _sort_by_sums(rows, numbers, sorting)
    return sorting


def _notes(rows: SheetRows) -> list[int]:
    """The last rows, where they hold only words and do not continue the table."""
    wordy = []
    for number in reversed(rows):
        if any(map(is_value, rows[number])):
            break
        wordy.append(number)
    else:
        return []
    wordy.reverse()
    for position, number in enumerate(wordy):
        texts = [cell for cell in rows[number] if is_filled(cell)]
        alone = len(texts) == 1 < len(rows[number])
        if alone or number - 1 not in rows or texts[0].rstrip().endswith(":"):
            return wordy[position:]
    return []


def _are_dates(cells: Sequence[Cell]) -> bool:
    return 2 * sum(map(is_date, cells)) >= len(cells)


def _sort_by_dates(
    rows: SheetRows, numbers: list[int], dates: list[int], sorting: NonDataRows
) -> None:
    def lacks_date(cell: Cell) -> bool:
        """A date that is mistyped or failed is left for the reader of times to report."""
        if not isinstance(cell, str) or re.match(r"\s*\d[^ ]*$", cell) or is_formula_error(cell):
            return False
        return _is_summary(cell) or not (re.match(r"\s*\d", cell) or is_date(cell))

    undated = [n for n in numbers if all(lacks_date(rows[n][at]) for at in dates)]
    end = 0
    while end < len(undated) and undated[-1 - end] == numbers[-1 - end]:
        end += 1
    inner, last = undated[: len(undated) - end], undated[len(undated) - end :]
    for number in inner:
        if any(map(_is_summary, rows[number])):
            sorting.totals.append(number)
        elif any(map(is_number, rows[number])):
            sorting.doubtful.append(number)
    # Where a date is written only once for its group of rows, the last rows have none either.
    grouped = bool(sorting.doubtful) or len(last) > _LAST_ROWS
    for number in last:
        grouped = grouped and number - 1 in rows and not any(map(_is_summary, rows[number]))
        (sorting.doubtful if grouped else sorting.totals).append(number)


def _sort_by_sums(rows: SheetRows, numbers: list[int], sorting: NonDataRows) -> None:
    texts = {cell for number in numbers for cell in rows[number] if isinstance(cell, str)}
    words = set(filter(_is_summary, texts))
    data: list[list[Cell]] = []
    group = 0  # where the rows since the latest total start
    for position, number in enumerate(numbers):
        row, at_end = rows[number], position >= len(numbers) - _LAST_ROWS
        worded = not words.isdisjoint(row)
        if not (data and (worded or at_end)):
            data.append(row)
            continue
        # A word can be a label like any other, but not in place of a number.
        misplaced = _is_word(row[0]) and all(is_number(above[0]) for above in data[-_JUDGED_ROWS:])
        closing = worded or position == len(numbers) - 1 or number - 1 not in rows
        if (
            (misplaced and closing)
            or (worded and _adds_up(row, data[group:], columns=1, terms=1 + (not sorting.totals)))
            or (at_end and _adds_up(row, data, *((1, 2) if worded else (2, 4))))
        ):
            sorting.totals.append(number)
            group = len(data)
            continue
        if at_end and worded and words.intersection(row).isdisjoint(c for r in data for c in r):
            sorting.doubtful.append(number)
        data.append(row)
        if worded:
            group = len(data)


def _adds_up(row: list[Cell], above: list[list[Cell]], columns: int, terms: int) -> bool:
    """Whether each number is the sum or mean of those above, in too many ways for chance."""
    telling = 0
    for at, cell in enumerate(row):
        if (value := _number(cell)) is None:
            continue
        parts = [part for other in above if (part := _number(other[at])) is not None]
        total = sum(parts)
        if not (parts and any(math.isclose(value, x) for x in (total, total / len(parts)))):
            return False
        telling += sum(map(bool, parts)) >= terms and (terms == 1 or set(parts) != {value})
    return telling >= columns


def _number(cell: Cell) -> float | None:
    value = NumberFormat().refined_by([cell]).parse(cell) if isinstance(cell, str) else cell
    return value if isinstance(value, int | float) and math.isfinite(value) else None


def _is_summary(cell: Cell) -> bool:
    return isinstance(cell, str) and _SUMMARY.fullmatch(cell[:200].strip()) is not None


def _is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and cell[:1].isalpha() and not (is_missing(cell) or is_value(cell))
