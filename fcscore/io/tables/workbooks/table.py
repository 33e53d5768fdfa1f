"""A sheet of a workbook as a table, which is held in memory."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, islice

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import DataError, Diagnostic, Location, quoted, remedy, warning
from fcscore.io.streams import StoredFile
from fcscore.io.tables.base import ReadOptions
from fcscore.io.tables.frames import FrameTable
from fcscore.io.tables.typed import InMemoryPiece
from fcscore.io.tables.values import FORMAT_EVIDENCE_TEXTS, NumberFormat, declared_number_format
from fcscore.io.tables.workbooks.cells import (
    UNCALCULATED,
    Cell,
    as_array,
    find_swapped_date,
    is_filled,
    is_formula_error,
)
from fcscore.io.tables.workbooks.sheets import read_sheet, same_title, sheet_location
from fcscore.io.tables.workbooks.table_finder import find_table


class SheetTable(FrameTable):
    """The table in a sheet. `title` is named with this file, so it overrules `options.sheet`."""

    def __init__(self, file: StoredFile, path: str | None, options: ReadOptions, title: str | None):
        self._sheet = sheet = _parse_sheet(file, options, title)
        super().__init__(sheet.table, sheet.location, sheet.options, path, "workbook")
        self.description |= {"sheet": sheet.title, "header row": str(sheet.header_row)}

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[InMemoryPiece]:
        sheet = self._sheet
        selection = replace(self.select(labels, numbers), warnings=sheet.warnings)
        for name in selection.stored_names:
            if name in sheet.errors:
                raise DataError.of(sheet.errors[name])
        for piece in super().pieces(labels, numbers):
            row_numbers = sheet.row_numbers[piece.start : piece.start + piece.size]
            locator = _SheetLocator(self.location, row_numbers)
            yield replace(piece, selection=selection, locator=locator)


@dataclass(frozen=True, eq=False)
class _SheetLocator:
    """The `RowLocator` of rows that have these numbers in their sheet."""

    location: Location
    row_numbers: np.ndarray

    def locate(self, row: int) -> Location:
        return replace(self.location, row=int(self.row_numbers[row]))


@dataclass(frozen=True)
class _ParsedSheet:
    """The table of a sheet as Arrow columns, with what was found on the way."""

    location: Location
    title: str
    header_row: int
    table: pa.Table
    row_numbers: np.ndarray  # in the sheet, of each row of the table
    options: ReadOptions  # with the decimal mark of its numbers that are text
    errors: dict[str, Diagnostic]  # why a column cannot be read, which matters only if it is wanted
    warnings: tuple[Diagnostic, ...]


@lru_cache(maxsize=4)  # a command may open a file several times
def _parse_sheet(file: StoredFile, options: ReadOptions, named_title: str | None) -> _ParsedSheet:
    """Read the sheet that is meant, find its table, and convert the cells."""
    wanted = named_title or options.sheet
    title, cells = read_sheet(file, wanted, required=named_title is not None)
    location = sheet_location(file.location, title)
    region = find_table(cells, options, location)
    warnings = region.warnings
    if wanted is not None and not same_title(wanted, title):
        problem = f"There is no sheet {quoted(wanted)}, so the one table, {quoted(title)}, is read."
        advice = remedy(f"If that is meant, name it as '{file.location.file}#{title}'")
        warnings += (warning(problem, advice, code="other-sheet-read", at=file.location),)
    row_numbers = np.array(list(region.rows), np.int32)
    columns = list(zip(*region.rows.values(), strict=True)) or [()] * len(region.names)
    texts_by_column = [
        list(dict.fromkeys(c for c in column if type(c) is str)) for column in columns
    ]
    options = _with_proven_decimal_mark(options, texts_by_column)
    arrays, names, errors = [], [], {}
    for index, (column, texts) in enumerate(zip(columns, texts_by_column, strict=True)):
        written_name = region.names[index]
        name = written_name or (f"Unnamed: {region.positions[index]}" if index else "")
        locator = _SheetLocator(replace(location, column=written_name or None), row_numbers)
        if texts and (error := _column_error(column, texts, options.na, locator)):
            errors[name] = error.diagnostic
        blanks = {t for t in texts if t == "#N/A" or is_formula_error(t) or not is_filled(t)}
        values = [None if cell in blanks else cell for cell in column] if blanks else column
        names.append(name)
        arrays.append(as_array(values, options.decimal or "."))
    table = pa.Table.from_arrays(arrays, names)
    return _ParsedSheet(
        location, title, region.header_row, table, row_numbers, options, errors, warnings
    )


def _with_proven_decimal_mark(
    options: ReadOptions, texts_by_column: list[list[str]]
) -> ReadOptions:
    """The options with the sheet's decimal mark. What its texts prove overrules an option."""
    has_mark = re.compile("[.,]").search
    evidence = (islice(filter(has_mark, texts), FORMAT_EVIDENCE_TEXTS) for texts in texts_by_column)
    proven = NumberFormat().refined_by(chain.from_iterable(evidence))
    declared = declared_number_format(options)
    if declared.decimal and proven.decimal in (None, declared.decimal):
        return replace(options, decimal=declared.decimal)
    return replace(options, decimal=proven.decimal or ".", thousands=None)


def _column_error(
    cells: Sequence[Cell], texts: list[str], na: Sequence[str], locator: _SheetLocator
) -> DataError | None:
    """The error for the first cell of a column that would be misread. `texts` are its texts."""
    text = next((text for text in texts if is_formula_error(text) and text not in na), None)
    if text is not None:
        if text == UNCALCULATED:
            problem = "The cell is a formula whose result was never saved."
            remedies = [remedy("Recalculate the workbook in a spreadsheet program, and save it")]
        else:
            problem = f"The cell holds the error {text}."
            remedies = [remedy("Fix the cell"), remedy("If it means a missing value", na=text)]
        location = locator.locate(cells.index(text))
        return DataError(problem, *remedies, code="formula-error", at=location)
    if (row := find_swapped_date(cells)) is not None:
        return DataError(
            f"The cell is the text {quoted(cells[row])}, among dates whose day and month seem to "
            "have been swapped when they were entered.",
            remedy("Import the dates again, in their own order"),
            code="ambiguous-dates",
            at=locator.locate(row),
        )
    return None
