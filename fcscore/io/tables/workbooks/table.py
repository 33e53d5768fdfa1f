"""A sheet of a workbook as a table, which is held in memory."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import DataError, printable, quoted
from fcscore.io.streams import StoredFile
from fcscore.io.tables.base import Batch, Piece, ReadOptions
from fcscore.io.tables.frames import FrameTable
from fcscore.io.tables.typed import InMemoryPiece
from fcscore.io.tables.values import NumberFormat, declared_number_format, lenient
from fcscore.io.tables.workbooks.cells import (
    UNCALCULATED,
    Cell,
    as_array,
    is_filled,
    is_formula_error,
    swapped_date,
)
from fcscore.io.tables.workbooks.sheets import read_sheet, same_title
from fcscore.io.tables.workbooks.table_finder import find_table

_PROVING_TEXTS = 200  # of each column


class SheetTable(FrameTable):
    def __init__(self, file: StoredFile, path: str | None, options: ReadOptions, sheet: str | None):
        """`sheet` is named with this file, and so counts for more than `options.sheet`."""
        self._sheet = read = _read(file, options, sheet)
        super().__init__(read.table, read.name, read.options, path, "workbook")
        self.description |= {"sheet": read.title, "header row": str(read.header_row)}

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        sheet = self._sheet
        for stored in self._select(labels, numbers).stored:
            if stored in sheet.faults:
                raise DataError(sheet.faults[stored])
        for piece in self._held(labels, numbers):
            rows = sheet.rows[piece.start : piece.start + piece.size]
            yield _SheetPiece(piece, _SheetLocator(self.name, rows), sheet.warnings)


@dataclass(frozen=True, eq=False)
class _SheetLocator:
    name: str
    rows: np.ndarray

    def locate(self, row: int) -> str:
        return f"{self.name}, row {self.rows[row]}"


@dataclass(frozen=True)
class _SheetPiece:
    held: InMemoryPiece
    origin: _SheetLocator
    warnings: tuple[str, ...]

    @property
    def size(self) -> int:
        return self.held.size

    @lenient
    def read(self) -> Iterator[Batch]:
        batch = self.held.selection.batch(self.held.rows, self.held.start, self.origin)
        yield replace(batch, warnings=[*self.warnings, *batch.warnings])


@dataclass(frozen=True)
class _ParsedSheet:
    name: str
    title: str
    header_row: int
    table: pa.Table
    rows: np.ndarray  # their numbers in the sheet
    options: ReadOptions  # with the marks of its numbers that are text
    faults: dict[str, str]  # why a column cannot be read; it matters only if it is asked for
    warnings: tuple[str, ...]


@lru_cache(maxsize=4)  # a command may open a file several times
def _read(file: StoredFile, options: ReadOptions, named: str | None) -> _ParsedSheet:
    wanted = named or options.sheet
    title, grid = read_sheet(file, wanted, binding=named is not None)
    name = f"{file.name}, sheet {quoted(title)}"
    layout = find_table(grid, options, name)
    warnings = layout.warnings
    if wanted is not None and not same_title(wanted, title):
        warnings += (
            f"{file.name} has no sheet {quoted(wanted)}, so its only table, {quoted(title)}, is "
            f"read. If that is meant, name it as '{file.name}#{printable(title)}'.",
        )
    rows = np.array(list(layout.rows), np.int32)
    columns = list(zip(*layout.rows.values(), strict=True)) or [()] * len(layout.names)
    texts = [list(dict.fromkeys(cell for cell in own if type(cell) is str)) for own in columns]
    options = _with_marks(options, texts)
    arrays: list[pa.Array] = []
    names, faults = [], {}
    for cells, own, label, at in zip(columns, texts, layout.names, layout.positions, strict=True):
        names.append(label or (f"Unnamed: {at}" if arrays else ""))
        if own and (fault := _fault(cells, own, options.na)):
            row, problem = rows[fault[0]], fault[1]
            faults[names[-1]] = f"{name}, row {row}: {label or 'a column with no name'} {problem}"
        blank = {
            text for text in own if text == "#N/A" or is_formula_error(text) or not is_filled(text)
        }
        values = [None if cell in blank else cell for cell in cells] if blank else cells
        arrays.append(as_array(values, options.decimal or "."))
    table = pa.Table.from_arrays(arrays, names)
    return _ParsedSheet(name, title, layout.header_row, table, rows, options, faults, warnings)


def _with_marks(options: ReadOptions, texts: list[list[str]]) -> ReadOptions:
    """What the sheet's texts prove counts for more than an option that is meant for all files."""
    marked = (islice(filter(re.compile("[.,]").search, own), _PROVING_TEXTS) for own in texts)
    proven = NumberFormat().refined_by(text for own in marked for text in own)
    declared = declared_number_format(options)
    if declared.decimal and proven.decimal in (None, declared.decimal):
        return replace(options, decimal=declared.decimal)
    return replace(options, decimal=proven.decimal or ".", thousands=None)


def _fault(cells: Sequence[Cell], texts: list[str], na: Sequence[str]) -> tuple[int, str] | None:
    """The first cell that would be misread, and what to say of it."""
    text = next((text for text in texts if is_formula_error(text) and text not in na), None)
    if text == UNCALCULATED:
        return cells.index(text), (
            "is a formula whose result was never saved. "
            "Open the workbook in a spreadsheet program, recalculate it and save it."
        )
    if text is not None:
        return cells.index(text), (
            f"is the error {text}. Fix it, or pass --na {quoted(text)} if it means missing."
        )
    if (row := swapped_date(cells)) is not None:
        return row, (
            f"is the text {quoted(cells[row])}, among dates whose day and month seem to have "
            "been swapped when they were entered. Import the dates again, in their own order."
        )
    return None
