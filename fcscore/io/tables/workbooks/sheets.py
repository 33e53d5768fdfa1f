"""Opening a workbook of any format, and choosing the sheet that is meant."""

import io
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple

from fcscore.diagnostics import (
    DataError,
    FcscoreError,
    Location,
    listed,
    printable,
    quoted,
    remedy,
    suggestion,
)
from fcscore.io.errors import damaged_error, empty_file_error, limit_error, unreadable_error
from fcscore.io.limits import MAX_SHEET_CELLS
from fcscore.io.streams import StoredFile
from fcscore.io.tables.workbooks.archives import TOO_LARGE, MergedRange, prepare_archive
from fcscore.io.tables.workbooks.cells import Cell, is_filled, is_value

# Why a file is refused, and what to do.
_ENCRYPTED = "This is an encrypted workbook.", "Save a copy without the password"
_NO_WORKBOOK = "This is an office document, but no workbook.", "Save the table as CSV"
_BINARY = "This is a binary workbook (.xlsb).", "Save it as .xlsx or CSV"


class SheetCells(NamedTuple):
    """The content of a sheet: rows of equal length from A1 on, and its ranges of merged cells."""

    rows: list[list[Cell]]
    merged: list[MergedRange]


@dataclass(frozen=True)
class Sheet:
    """A sheet of an open workbook. `load` reads its cells, the first time that it is called."""

    title: str
    hidden: bool
    load: Callable[[], SheetCells]

    def cells(self) -> Iterator[Cell]:
        """Every cell, row by row."""
        return chain.from_iterable(self.load().rows)


def read_sheet(file: StoredFile, title: str | None, required: bool) -> tuple[str, SheetCells]:
    """The title and the cells of the sheet with this title, or else of the only one with data.

    If the title is `required`, no other sheet will do.
    """
    try:
        with file.open() as source:
            content = source.read()
        list_sheets = _zipped_sheets if content.startswith(b"PK") else _xls_sheets
        sheet = _choose_sheet(list_sheets(content, file.location), title, required, file.location)
        cells = sheet.load()
    except (FcscoreError, MemoryError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damage shows as any exception, or as a panic in Rust
        raise damaged_error(file.location, "workbook", error) from error
    if cells.rows == [[TOO_LARGE]]:
        problem = f"The sheet spans more than {MAX_SHEET_CELLS:,} cells, which is the limit."
        advice = "Clear any stray cell far from the table, or save it as CSV"
        raise limit_error(sheet_location(file.location, sheet.title), problem, advice)
    return sheet.title, cells


def sheet_location(workbook: Location, title: str) -> Location:
    """The location of a sheet of a workbook."""
    return replace(workbook, part=f"sheet {quoted(title)}")


def same_title(one: str, other: str) -> bool:
    """Whether two titles of sheets differ at most in case, and in the spaces around them."""
    return one.strip().casefold() == other.strip().casefold()


def _choose_sheet(sheets: list[Sheet], title: str | None, required: bool, at: Location) -> Sheet:
    """The sheet that `read_sheet` is to read, or an error that lists the choices."""
    if title is not None:
        if named := [sheet for sheet in sheets if same_title(sheet.title, title)]:
            return next((sheet for sheet in named if sheet.title == title), named[0])
        if required or len(_sheets_with_data(sheets)) != 1:
            hint = printable(suggestion(title, (sheet.title for sheet in sheets)))
            problem = f"There is no sheet {quoted(title)}.{hint} The sheets are {_titles(sheets)}."
            raise DataError(problem, code="missing-sheet", at=at)
    with_data = _sheets_with_data(sheets)
    if len(with_data) > 1:
        problem = (
            f"There is data in {len(with_data)} sheets: {_titles(with_data)}. Which one is meant?"
        )
        advice = remedy(f"To choose for this file alone, write 'BOOK.xlsx#{with_data[0].title}'")
        choices = (remedy(sheet=sheet.title) for sheet in with_data)
        raise DataError(problem, *choices, advice, code="ambiguous-sheet", at=at)
    hidden = [sheet for sheet in sheets if sheet.hidden]
    # The visible sheets hold only words, so the table may be in a hidden one.
    if hidden and not any(is_value(cell) for sheet in with_data for cell in sheet.cells()):
        problem = f"No visible sheet holds a table, but there is also {_titles(hidden)}."
        choices = (remedy(sheet=sheet.title) for sheet in hidden)
        raise DataError(problem, *choices, code="ambiguous-sheet", at=at)
    if not with_data:
        raise empty_file_error(at, "The workbook is empty.")
    return with_data[0]


def _sheets_with_data(sheets: list[Sheet]) -> list[Sheet]:
    """The visible sheets that hold more than words, or else those that hold anything."""

    def holding(test: Callable[[Cell], bool]) -> list[Sheet]:
        return [sheet for sheet in sheets if not sheet.hidden and any(map(test, sheet.cells()))]

    return holding(cache(lambda cell: is_value(cell) or cell == TOO_LARGE)) or holding(is_filled)


def _titles(sheets: list[Sheet]) -> str:
    return listed((quoted(s.title) + (" (hidden)" if s.hidden else "") for s in sheets), most=12)


def _zipped_sheets(content: bytes, location: Location) -> list[Sheet]:
    """The worksheets of an .xlsx, .xlsm or .ods file, as calamine reads them."""
    import python_calamine as calamine

    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = set(archive.namelist())
    if "xl/workbook.bin" in parts:  # whose error cells would pass for empty ones
        raise unreadable_error(location, *_BINARY)
    if "mimetype" in parts:
        with archive.open("META-INF/manifest.xml") as manifest:
            if b"encryption-data" in manifest.read(2**16):
                raise unreadable_error(location, *_ENCRYPTED)
    if not {"xl/workbook.xml", "content.xml"} & parts:
        raise unreadable_error(location, *_NO_WORKBOOK)
    prepared, ods_merges = prepare_archive(archive, location)
    book = calamine.CalamineWorkbook.from_filelike(prepared)

    def load(position: int) -> SheetCells:
        sheet = book.get_sheet_by_index(position)
        last_row, last_column = sheet.end or (0, 0)
        if (last_row + 1) * (last_column + 1) > MAX_SHEET_CELLS:
            return SheetCells([[TOO_LARGE]], merged=[])
        rows = sheet.to_python(skip_empty_area=False)
        return SheetCells(rows, sheet.merged_cell_ranges or ods_merges.get(position, []))

    visible = calamine.SheetVisibleEnum.Visible
    return [
        Sheet(about.name, about.visible != visible, cache(partial(load, position)))
        for position, about in enumerate(book.sheets_metadata)
        if about.typ == calamine.SheetTypeEnum.WorkSheet
    ]


def _xls_sheets(content: bytes, location: Location) -> list[Sheet]:
    """The sheets of an Excel 97 to 2003 file. xlrd, unlike calamine, shows its error cells."""
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in content:
        raise unreadable_error(location, *_ENCRYPTED)
    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), formatting_info=True, on_demand=True
        )
    except xlrd.XLRDError as error:  # whose kinds differ only in xlrd's wording
        if "encrypted" in str(error):
            raise unreadable_error(location, *_ENCRYPTED) from None
        if "find workbook" in str(error):
            raise unreadable_error(location, *_NO_WORKBOOK) from None
        raise

    def to_cell(kind: int, value: Any) -> Cell:
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[value]
        if kind == xlrd.XL_CELL_DATE and 0 <= value < 2_957_000:  # up to the year 9999
            moment = xlrd.xldate_as_datetime(value, book.datemode)
            return moment.time() if value < 1 else moment  # under one day, it is a time of day
        return bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value

    def load(sheet: Any) -> SheetCells:
        rows = [
            list(map(to_cell, sheet.row_types(row), sheet.row_values(row)))
            for row in range(sheet.nrows)
        ]
        merged = [
            ((top, left), (row_stop - 1, column_stop - 1))
            for top, row_stop, left, column_stop in sheet.merged_cells
        ]
        return SheetCells(rows, merged)

    return [Sheet(s.name, bool(s.visibility), cache(partial(load, s))) for s in book.sheets()]
