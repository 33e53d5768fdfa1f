"""Finding the table in a sheet: its header, its columns and its rows of data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from fcscore.diagnostics import (
    NAME,
    NUMBER,
    DataError,
    Diagnostic,
    Location,
    listed,
    remedy,
    warning,
)
from fcscore.io.limits import MAX_LINES_ABOVE_HEADER
from fcscore.io.tables.base import ReadOptions
from fcscore.io.tables.text.dialect import TextDialect, dialect_from_header
from fcscore.io.tables.text.headers import HeaderFinder
from fcscore.io.tables.text.records import RecordSyntax
from fcscore.io.tables.workbooks.cells import Cell, as_text, is_filled, is_formula_error, is_value
from fcscore.io.tables.workbooks.sheets import SheetCells
from fcscore.io.tables.workbooks.total_rows import NonDataRows, SheetRows, find_non_data_rows

_SEARCHED_ROWS = MAX_LINES_ABOVE_HEADER + 40  # for the header, and enough data below it


@dataclass(frozen=True)
class SheetRegion:
    """The table in a sheet.

    Attributes:
        header_row: The number of the header's row, counted from 1.
        names: The name of each column, or "".
        positions: The position of each column in the sheet, counted from 0.
        rows: The cells of those columns in each row of data, by the row's number.
        warnings: Those about its names, and about rows that may be totals.
    """

    header_row: int
    names: list[str]
    positions: list[int]
    rows: SheetRows
    warnings: tuple[Diagnostic, ...]


def find_table(sheet: SheetCells, options: ReadOptions, location: Location) -> SheetRegion:
    """The table in a sheet, without its titles, notes and totals. It changes the sheet's cells."""
    cells = sheet.rows
    columns = enumerate(zip(*cells, strict=True))
    filled_columns = [position for position, column in columns if any(map(is_filled, column))]
    if not filled_columns:
        advice = remedy("Choose another", sheet=NAME)
        raise DataError("The sheet is empty.", advice, code="empty-file", at=location)
    filled_rows = [number for number, row in enumerate(cells, 1) if any(map(is_filled, row))]
    # Only downwards at first: spread across, a title or a note would pass for a row of the table.
    _fill_merged_cells(sheet, range(len(cells)), across=False)
    header = _find_header(cells, filled_rows, filled_columns, options, location)
    if _complete_header(sheet, header.header_line - 1):
        header = _find_header(cells, filled_rows, filled_columns, options, location)

    name_at = dict(zip(filled_columns, header.names, strict=True))
    positions = _table_columns(name_at)
    top_rows = [cells[number - 1] for number in filled_rows if number < header.body_line]
    rows = {}
    for number in filled_rows[len(top_rows) :]:
        row = cells[number - 1]
        if row not in top_rows:  # which come again at the top of each printed page
            row = row if len(row) == len(positions) else [row[at] for at in positions]
            if any(map(is_filled, row)):
                rows[number] = row
    non_data = find_non_data_rows(rows)
    for number in (*non_data.notes, *non_data.totals):
        del rows[number]
    if sheet.merged:
        _fill_merged_cells(sheet, range(header.body_line - 1, len(cells)), across=True)
        rows = {number: [cells[number - 1][at] for at in positions] for number in rows}

    names = [name_at[position] for position in positions]
    warnings = (*header.warnings, *_total_warnings(non_data, location))
    return SheetRegion(header.header_line, names, positions, rows, warnings)


def _total_warnings(non_data: NonDataRows, location: Location) -> Iterator[Diagnostic]:
    def subject(numbers: list[int]) -> str:
        return f"Rows {listed(numbers, most=5)} are" if len(numbers) > 1 else f"Row {numbers[0]} is"

    if non_data.totals:
        problem = f"{subject(non_data.totals)} left out as totals or notes."
        yield warning(problem, code="total-row-skipped", at=location)
    if non_data.possible_totals:
        yield warning(
            f"{subject(non_data.possible_totals)} read as data. A row that lacks a date, or is "
            "named like a total, may be one.",
            remedy("Remove such a row, or fill in its labels"),
            code="possible-total-row",
            at=location,
        )


def _fill_merged_cells(sheet: SheetCells, rows: range, across: bool) -> None:
    """Copy the value of each merged range to its cells in these rows: down, and perhaps across."""
    cells = sheet.rows
    for (top, left), (bottom, right) in sheet.merged:
        if top < len(cells) and left < len(cells[top]):
            width = min(right + 1, len(cells[top])) - left if across else 1
            for row in cells[max(top, rows.start) : min(bottom + 1, rows.stop)]:
                row[left : left + width] = [cells[top][left]] * width


def _complete_header(sheet: SheetCells, index: int) -> bool:
    """Move names from the next or the previous row into the header, and say whether it changed.

    In a header of two rows, the columns outside any group are named in the upper row by people,
    and in a row of their own below it by pandas. `index` counts rows from 0.
    """
    header, before = sheet.rows[index], list(sheet.rows[index])
    _fill_merged_cells(sheet, range(index, index + 1), across=True)
    unnamed = {column for column, cell in enumerate(header) if not is_filled(cell)}
    for neighbour in (index + 1, index - 1):
        if not 0 <= neighbour < len(sheet.rows):
            continue
        row = sheet.rows[neighbour]
        filled = {column: cell for column, cell in enumerate(row) if is_filled(cell)}
        fits = filled.keys() <= unnamed if neighbour > index else len(filled) > 1
        if filled and fits and not any(is_value(c) or c.endswith(":") for c in filled.values()):
            for column in filled.keys() & unnamed:
                header[column], row[column] = filled[column], ""
            break
    return header != before


def _find_header(
    cells: list[list[Cell]],
    filled_rows: list[int],
    filled_columns: list[int],
    options: ReadOptions,
    location: Location,
) -> TextDialect:
    """The header of a sheet, found by the rules for text files in its first rows written as CSV."""
    numbers = islice(filled_rows, _SEARCHED_ROWS + (options.header_line or 0))
    first_rows = {number: [cells[number - 1][at] for at in filled_columns] for number in numbers}
    finder = HeaderFinder(_as_csv(first_rows), ",", options)
    if finder.header is None or len(finder.as_names(finder.header) or ()) != len(filled_columns):
        raise DataError(
            "There are no column names above the data.",
            remedy("Add them, or give the number of their row", header_line=NUMBER),
            code="malformed-table",
            at=replace(location, row=options.header_line or filled_rows[0]),
        )
    if any(map(is_formula_error, first_rows[finder.header.line])):
        raise DataError(
            "A column's name is a formula without a result.",
            remedy("Open the workbook, mend the formula if it fails, and save it"),
            code="formula-error",
            at=replace(location, row=finder.header.line),
        )
    return dialect_from_header(finder, finder.header, location)


def _as_csv(rows: SheetRows) -> str:
    """The rows as CSV text, each on the line of its number, up to the last that holds a value."""
    with_values = [number for number, row in rows.items() if any(map(is_value, row))]
    widths = Counter(sum(map(is_filled, rows[number])) for number in with_values)
    usual_width = max(widths, key=lambda width: width * widths[width], default=0)
    lines, in_table = [""] * max(with_values or rows), False
    for number, row in rows.items():
        in_table = in_table or sum(map(is_filled, row)) > min(2, usual_width - 1)
        if number <= len(lines):
            # A detail above the table, such as "Station | 11120", must not be as wide as data.
            shown = row if in_table else row[:1]
            lines[number - 1] = RecordSyntax(",").join(list(map(_displayed_text, shown)))
    return "\n".join(lines) + "\n"


def _displayed_text(cell: Cell) -> str:
    """A cell on one line, roughly as the sheet shows it."""
    if isinstance(cell, float):
        return f"{cell:.15g}"  # so that 0.1 + 0.2 is 0.3
    return "" if is_formula_error(cell) else " ".join(as_text(cell).splitlines())


def _table_columns(name_at: dict[int, str]) -> list[int]:
    """The positions of the table's columns, given the name or "" of each filled column.

    Notes at the side are left out: columns that an empty column parts from all named ones.
    """
    runs: list[list[int]] = []
    for position in name_at:
        if position - 1 not in name_at:
            runs.append([])
        runs[-1].append(position)
    return [position for run in runs if any(map(name_at.get, run)) for position in run]
