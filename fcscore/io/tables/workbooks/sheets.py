"""Open a workbook of any format, and choose the sheet that is meant."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import Any

from fcscore.diagnostics import DataError, FcscoreError, printable, quoted, suggestion
from fcscore.io.limits import MAX_SHEET_CELLS
from fcscore.io.streams import StoredFile
from fcscore.io.tables.workbooks.archives import TOO_LARGE, MergedRange, checked_copy
from fcscore.io.tables.workbooks.cells import Cell, is_filled, is_value

SheetCells = tuple[
    list[list[Cell]], list[MergedRange]
]  # rows of one length from A1 on, and merged cells


@dataclass(frozen=True)
class Sheet:
    title: str
    hidden: bool
    load: Callable[[], SheetCells]

    def cells(self) -> Iterator[Cell]:
        return chain.from_iterable(self.load()[0])


def read_sheet(file: StoredFile, title: str | None, binding: bool) -> tuple[str, SheetCells]:
    """The sheet with this title, or else the only visible one that holds data, unless `binding`."""
    with _decoding(file):
        with file.open() as source:
            content = source.read()
        zipped = content.startswith(b"PK")
        sheets = _zipped_sheets(content, file.name) if zipped else _xls_sheets(content, file.name)
        sheet = _choose(sheets, title, binding, file.name)
        grid = sheet.load()
    if grid[0] == [[TOO_LARGE]]:
        raise DataError(
            f"{file.name}, sheet {quoted(sheet.title)} spans more than {MAX_SHEET_CELLS:,} cells, "
            "which is the limit. Clear any stray cell far from the table, or save it as CSV."
        )
    return sheet.title, grid


def same_title(one: str, other: str) -> bool:
    return one.strip().casefold() == other.strip().casefold()


def _choose(sheets: list[Sheet], title: str | None, binding: bool, name: str) -> Sheet:
    if title is not None:
        if named := [sheet for sheet in sheets if same_title(sheet.title, title)]:
            return next((sheet for sheet in named if sheet.title == title), named[0])
        if binding or len(_with_data(sheets)) != 1:
            near = printable(suggestion(title, (sheet.title for sheet in sheets)))
            raise DataError(f"{name} has no sheet {quoted(title)}.{near} It has {_listed(sheets)}.")
    found = _with_data(sheets)
    if len(found) > 1:
        raise DataError(
            f"{name} has data in {len(found)} sheets, {_listed(found)}. Choose one with --sheet, "
            f"or name it after the file, as in '{name}#{printable(found[0].title)}'."
        )
    hidden = [sheet for sheet in sheets if sheet.hidden]
    if hidden and not any(is_value(cell) for sheet in found for cell in sheet.cells()):
        raise DataError(f"{name} shows no table. To read {_listed(hidden)}, name it with --sheet.")
    if not found:
        raise DataError(f"{name} is empty. Check the step that writes it.")
    return found[0]


def _with_data(sheets: list[Sheet]) -> list[Sheet]:
    """The visible sheets that hold more than words, or else those that hold anything."""

    def holding(test: Callable[[Cell], bool]) -> list[Sheet]:
        return [sheet for sheet in sheets if not sheet.hidden and any(map(test, sheet.cells()))]

    return holding(cache(lambda cell: is_value(cell) or cell == TOO_LARGE)) or holding(is_filled)


def _listed(sheets: list[Sheet]) -> str:
    titles = [quoted(sheet.title) + " (hidden)" * sheet.hidden for sheet in sheets]
    return ", ".join(titles if len(titles) <= 12 else [*titles[:11], "..."])


def _zipped_sheets(content: bytes, name: str) -> list[Sheet]:
    import python_calamine as calamine

    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.bin" in archive.namelist():  # whose error cells would pass for empty ones
        raise DataError(f"{name} is a binary workbook (.xlsb). Save it as .xlsx or CSV.")
    if "mimetype" in archive.namelist() and b"encryption-data" in _manifest(archive):
        raise _encrypted(name)
    if not {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
        raise _no_workbook(name)
    copy, merges = checked_copy(archive, name)
    book = calamine.CalamineWorkbook.from_filelike(copy)

    def load(position: int) -> SheetCells:
        sheet = book.get_sheet_by_index(position)
        if sheet.end and (sheet.end[0] + 1) * (sheet.end[1] + 1) > MAX_SHEET_CELLS:
            return [[TOO_LARGE]], []
        rows = sheet.to_python(skip_empty_area=False)
        return rows, sheet.merged_cell_ranges or merges.get(position, [])

    visible = calamine.SheetVisibleEnum.Visible
    return [
        Sheet(about.name, about.visible != visible, cache(partial(load, position)))
        for position, about in enumerate(book.sheets_metadata)
        if about.typ == calamine.SheetTypeEnum.WorkSheet
    ]


def _manifest(archive: zipfile.ZipFile) -> bytes:
    with archive.open("META-INF/manifest.xml") as manifest:
        return manifest.read(2**16)


def _xls_sheets(content: bytes, name: str) -> list[Sheet]:
    """The format of Excel 97 to 2003. xlrd, unlike calamine, tells its error cells apart."""
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in content:
        raise _encrypted(name)
    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), formatting_info=True, on_demand=True
        )
    except xlrd.XLRDError as error:
        if "encrypted" in str(error):
            raise _encrypted(name) from None
        if "find workbook" in str(error):
            raise _no_workbook(name) from None
        raise

    def cell(kind: int, value: Any) -> Cell:
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[value]
        if kind == xlrd.XL_CELL_DATE and 0 <= value < 2_957_000:  # up to the year 9999
            moment = xlrd.xldate_as_datetime(value, book.datemode)
            return moment.time() if value < 1 else moment
        return bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value

    def load(sheet: Any) -> SheetCells:
        rows = [
            list(map(cell, sheet.row_types(row), sheet.row_values(row)))
            for row in range(sheet.nrows)
        ]
        return rows, [((r, c), (rows - 1, cols - 1)) for r, rows, c, cols in sheet.merged_cells]

    return [Sheet(s.name, bool(s.visibility), cache(partial(load, s))) for s in book.sheets()]


def _encrypted(name: str) -> DataError:
    return DataError(f"{name} is an encrypted workbook. Save a copy without the password.")


def _no_workbook(name: str) -> DataError:
    return DataError(f"{name} is an office document, but no workbook. Save the table as CSV.")


@contextmanager
def _decoding(file: StoredFile) -> Iterator[None]:
    try:
        yield
    except (FcscoreError, MemoryError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damage shows as any exception, or as a panic in Rust
        reason = printable(str(error).strip().split("\n")[0][:200].rstrip("."))
        raise DataError(
            f"{file.name} is a damaged or truncated workbook ({reason or 'unreadable'}). "
            "Write or copy it again."
        ) from error
