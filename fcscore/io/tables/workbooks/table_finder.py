"""Find the table in a sheet: its names, its columns and its rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import islice

from fcscore.diagnostics import DataError
from fcscore.io.limits import MAX_LINES_ABOVE_HEADER
from fcscore.io.tables.base import ReadOptions
from fcscore.io.tables.text.dialect import TextDialect, dialect_from_header
from fcscore.io.tables.text.headers import HeaderFinder
from fcscore.io.tables.text.records import RecordSyntax
from fcscore.io.tables.workbooks.archives import MergedRange
from fcscore.io.tables.workbooks.cells import Cell, as_text, is_filled, is_formula_error, is_value
from fcscore.io.tables.workbooks.sheets import SheetCells
from fcscore.io.tables.workbooks.total_rows import SheetRows, find_non_data_rows

_JUDGED_ROWS = MAX_LINES_ABOVE_HEADER + 40


@dataclass(frozen=True)
class SheetRegion:
    header_row: int
    names: list[str]
    positions: list[int]  # of the columns in the sheet, from 0
    rows: SheetRows
    warnings: tuple[str, ...]


def find_table(grid: SheetCells, options: ReadOptions, source: str) -> SheetRegion:
    cells, merges = grid
    columns = enumerate(zip(*cells, strict=True))
    used = [at for at, column in columns if any(map(is_filled, column))]
    if not used:
        raise DataError(f"{source} is empty. Choose another with --sheet.")
    filled = [number for number, row in enumerate(cells, 1) if any(map(is_filled, row))]
    # Only downwards at first: spread across, a title or a note would pass for a row of the table.
    _spread(cells, merges, range(len(cells)), across=False)
    top = _find_header(cells, filled, used, options, source)
    if _complete_header(cells, merges, top.header_line - 1):
        top = _find_header(cells, filled, used, options, source)

    names = dict(zip(used, top.names, strict=True))
    positions = _beside_names(names)
    above = [cells[number - 1] for number in filled if number < top.body_line]
    rows = {}
    for number in filled[len(above) :]:
        row = cells[number - 1]
        if row not in above:  # as at the top of each printed page
            row = row if len(row) == len(positions) else [row[at] for at in positions]
            if any(map(is_filled, row)):
                rows[number] = row
    sorting = find_non_data_rows(rows)
    for number in (*sorting.notes, *sorting.totals):
        del rows[number]
    if merges:
        _spread(cells, merges, range(top.body_line - 1, len(cells)), across=True)
        rows = {number: [cells[number - 1][at] for at in positions] for number in rows}

    warnings = [f"{source} {top.doubt}"] if top.doubt else []
    if sorting.totals:
        warnings.append(f"{source}, {_listed(sorting.totals)}: left out as a total or a note.")
    if sorting.doubtful:
        warnings.append(
            f"{source}, {_listed(sorting.doubtful)}: read as data, but may be a total, for it "
            "lacks a date or is named like one. Remove it, or fill in its labels."
        )
    kept = [names[at] for at in positions]
    return SheetRegion(top.header_line, kept, positions, rows, tuple(warnings))


def _spread(cells: list[list[Cell]], merges: list[MergedRange], rows: range, across: bool) -> None:
    """Give the value of merged cells to each of them, in these rows."""
    for (top, left), (bottom, right) in merges:
        if top < len(cells) and left < len(cells[top]):
            width = min(right + 1, len(cells[top])) - left if across else 1
            for row in cells[max(top, rows.start) : min(bottom + 1, rows.stop)]:
                row[left : left + width] = [cells[top][left]] * width


def _complete_header(cells: list[list[Cell]], merges: list[MergedRange], at: int) -> bool:
    """Fill in the names that stand elsewhere, and say whether there were any.

    In a header of two rows, the columns outside any group are named in the upper row by people,
    and in a row of their own below it by pandas.
    """
    header, before = cells[at], list(cells[at])
    _spread(cells, merges, range(at, at + 1), across=True)
    unnamed = [column for column, cell in enumerate(header) if not is_filled(cell)]
    for near in (near for near in (at + 1, at - 1) if 0 <= near < len(cells)):
        row = cells[near]
        own = {column: cell for column, cell in enumerate(row) if is_filled(cell)}
        fits = own.keys() <= set(unnamed) if near > at else len(own) > 1
        if own and fits and not any(is_value(cell) or cell.endswith(":") for cell in own.values()):
            for column in own.keys() & unnamed:
                header[column], row[column] = own[column], ""
            break
    return header != before


def _find_header(
    cells: list[list[Cell]], filled: list[int], used: list[int], options: ReadOptions, source: str
) -> TextDialect:
    """By the rules for text, on the first rows written as text with one row to a line."""
    count = _JUDGED_ROWS + (options.header_line or 0)
    first = {number: [cells[number - 1][at] for at in used] for number in islice(filled, count)}
    valued = [number for number, row in first.items() if any(map(is_value, row))]
    widths = Counter(sum(map(is_filled, first[number])) for number in valued)
    usual = max(widths, key=lambda width: width * widths[width], default=0)
    lines, started = [""] * max(valued or first), False
    for number, row in first.items():
        started = started or sum(map(is_filled, row)) > min(2, usual - 1)
        if number <= len(lines):
            # A detail above the table, such as "Station | 11120", is not as wide as data.
            lines[number - 1] = RecordSyntax(",").join(
                list(map(_shown, row if started else row[:1]))
            )
    reading = HeaderFinder("\n".join(lines) + "\n", ",", options)
    if reading.header is None or len(reading.names(reading.header) or ()) != len(used):
        number = options.header_line or filled[0]
        raise DataError(
            f"{source}, row {number}: found no column names above the data. "
            "Add them, or give the number of their row with --header-line."
        )
    for cell in first[reading.header.line]:
        if is_formula_error(cell):
            raise DataError(
                f"{source}, row {reading.header.line}: a column's name is a formula without a "
                "result. Open the workbook, mend the formula if it fails, and save it."
            )
    return dialect_from_header(reading, reading.header)


def _shown(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"  # as the sheet shows 0.1 + 0.2
    return "" if is_formula_error(cell) else " ".join(as_text(cell).splitlines())


def _beside_names(names: dict[int, str]) -> list[int]:
    """The columns, without the jottings that an empty column parts from all named ones."""
    blocks: list[list[int]] = []
    for at in names:
        if at - 1 not in names:
            blocks.append([])
        blocks[-1].append(at)
    return [at for block in blocks if any(map(names.get, block)) for at in block]


def _listed(rows: list[int]) -> str:
    more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:5]))}{more}"
