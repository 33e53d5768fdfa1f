"""Telling a sheet's rows of data from the totals and notes among and below them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

from fcscore.io.tables.values import is_missing, parse_lone_number
from fcscore.io.tables.workbooks.cells import (
    Cell,
    is_date,
    is_filled,
    is_formula_error,
    is_number,
    is_value,
)

SheetRows = dict[int, list[Cell]]  # by their numbers in the sheet

_SAMPLE_ROWS = 50  # that show what a column holds
_LAST_ROWS = 6  # that may be totals without saying so
_TOTAL_WORD = re.compile(
    r"(?:.* )?(?:(?:sub)?totals?|totale|sum|summe|somme|suma|gesamt\w*|ergebnis|mean|average|avg"
    r"|mittel(?:wert)?|durchschnitt|moyenne|promedio|median|min|max|count|overall) ?:?",
    re.IGNORECASE,
)


@dataclass
class NonDataRows:
    """The numbers of the rows that are not plainly data. Only possible totals are read as data."""

    notes: list[int] = field(default_factory=list)
    totals: list[int] = field(default_factory=list)
    possible_totals: list[int] = field(default_factory=list)


def find_non_data_rows(rows: SheetRows) -> NonDataRows:
    """The notes and totals among a table's rows.

    Where the table has dates, a row with one is data. Elsewhere the sums have to show a total.
    """
    notes = _find_notes(rows)
    numbers = list(rows)[: len(rows) - len(notes)]
    columns = zip(*(rows[number] for number in numbers[:_SAMPLE_ROWS]), strict=True)
    date_columns = [position for position, cells in enumerate(columns) if _are_mostly_dates(cells)]
    if date_columns:
        return NonDataRows(notes, *_totals_by_dates(rows, numbers, date_columns))
    return NonDataRows(notes, *_totals_by_sums(rows, numbers))


def _find_notes(rows: SheetRows) -> list[int]:
    """The numbers of the last rows, where they hold only words and do not continue the table."""
    last_with_value = next((n for n in reversed(rows) if any(map(is_value, rows[n]))), None)
    if last_with_value is None:
        return []
    below = [number for number in rows if number > last_with_value]
    for index, number in enumerate(below):
        texts = [cell for cell in rows[number] if is_filled(cell)]
        is_lone_cell = len(texts) == 1 < len(rows[number])
        follows_gap = number - 1 not in rows
        if is_lone_cell or follows_gap or texts[0].rstrip().endswith(":"):
            return below[index:]
    return []


def _are_mostly_dates(cells: Sequence[Cell]) -> bool:
    return 2 * sum(map(is_date, cells)) >= len(cells)


def _totals_by_dates(
    rows: SheetRows, numbers: list[int], date_columns: list[int]
) -> tuple[list[int], list[int]]:
    """The totals and the possible totals among the rows with these numbers: those with no date."""
    totals, possible = [], []
    undated = [n for n in numbers if all(_lacks_date(rows[n][at]) for at in date_columns)]
    trailing = 0  # how many of them end the table
    while trailing < len(undated) and undated[-1 - trailing] == numbers[-1 - trailing]:
        trailing += 1
    for number in undated[: len(undated) - trailing]:
        if any(map(_is_total_word, rows[number])):
            totals.append(number)
        elif any(map(is_number, rows[number])):
            possible.append(number)
    # Where a date is written only once for its group of rows, the last rows have none either.
    in_group = bool(possible) or trailing > _LAST_ROWS
    for number in undated[len(undated) - trailing :]:
        in_group = in_group and number - 1 in rows and not any(map(_is_total_word, rows[number]))
        (possible if in_group else totals).append(number)
    return totals, possible


def _lacks_date(cell: Cell) -> bool:
    """Whether a cell is not meant as a date. A mistyped one is reported when it is read."""
    if not isinstance(cell, str) or re.match(r"\s*\d[^ ]*$", cell) or is_formula_error(cell):
        return False
    return _is_total_word(cell) or not (re.match(r"\s*\d", cell) or is_date(cell))


def _totals_by_sums(rows: SheetRows, numbers: list[int]) -> tuple[list[int], list[int]]:
    """The totals and the possible totals among the rows with these numbers, which have no dates.

    Only a row that says "Total" or the like, or is one of the last, can be one.
    """
    texts = {cell for number in numbers for cell in rows[number] if isinstance(cell, str)}
    total_words = set(filter(_is_total_word, texts))
    totals: list[int] = []
    possible: list[int] = []
    data: list[list[Cell]] = []
    group_start = 0  # where in `data` the rows since the latest total start
    for index, number in enumerate(numbers):
        row, is_near_end = rows[number], index >= len(numbers) - _LAST_ROWS
        says_total = not total_words.isdisjoint(row)
        if not (data and (says_total or is_near_end)):
            data.append(row)
            continue
        # A word can be a label like any other, but not in place of a number.
        replaces_number = _is_word(row[0]) and all(is_number(r[0]) for r in data[-_SAMPLE_ROWS:])
        stands_out = says_total or index == len(numbers) - 1 or number - 1 not in rows
        # The less a row says that it is a total, the more its sums have to show.
        min_columns, min_terms = (1, 2) if says_total else (2, 4)
        if (
            (replaces_number and stands_out)
            or (says_total and _adds_up(row, data[group_start:], 1, 1 if totals else 2))
            or (is_near_end and _adds_up(row, data, min_columns, min_terms))
        ):
            totals.append(number)
            group_start = len(data)
            continue
        if is_near_end and says_total:
            is_new_label = total_words.intersection(row).isdisjoint(chain.from_iterable(data))
            if is_new_label:
                possible.append(number)
        data.append(row)
        if says_total:
            group_start = len(data)
    return totals, possible


def _adds_up(row: list[Cell], above: list[list[Cell]], min_columns: int, min_terms: int) -> bool:
    """Whether each number of a row is the sum or the mean of those above, and not by chance.

    At least `min_columns` of the sums must have `min_terms` terms that are not zero.
    """
    convincing_columns = 0
    for position, cell in enumerate(row):
        if (value := _finite_number(cell)) is None:
            continue
        terms = [term for other in above if (term := _finite_number(other[position])) is not None]
        total = sum(terms)
        if not (terms and any(math.isclose(value, x) for x in (total, total / len(terms)))):
            return False
        if sum(map(bool, terms)) >= min_terms and (min_terms == 1 or set(terms) != {value}):
            convincing_columns += 1
    return convincing_columns >= min_columns


def _finite_number(cell: Cell) -> float | None:
    value = parse_lone_number(cell) if isinstance(cell, str) else cell
    return value if isinstance(value, int | float) and math.isfinite(value) else None


def _is_total_word(cell: Cell) -> bool:
    return isinstance(cell, str) and _TOTAL_WORD.fullmatch(cell[:200].strip()) is not None


def _is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and cell[:1].isalpha() and not (is_missing(cell) or is_value(cell))
