"""Preparing a zipped workbook for calamine, and finding in its XML what calamine does not tell.

calamine gives error cells, and formulas that were never calculated, as empty cells. It also ends
the process if a sheet's corners lie too far apart. So it reads a checked copy, in which such cells
and sheets hold text that says what they are.
"""

import io
import re
import zipfile
from collections import defaultdict

from fcscore.diagnostics import Location
from fcscore.io.errors import limit_error
from fcscore.io.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES
from fcscore.io.tables.workbooks.cells import UNCALCULATED

MergedRange = tuple[tuple[int, int], tuple[int, int]]  # first and last (row, column), from 0

TOO_LARGE = "#TOO LARGE!"  # the one cell of a sheet that stands for one past the limit

_NEEDED_PART = re.compile(
    r"mimetype|(?!.*(?:pivotCache|calcChain|drawings/)).*\.(?:xml|rels)", re.I
)
_SHEET_DATA = re.compile(rb"<(\w+:|)sheetData\s*>")
_ERROR_TYPE = re.compile(rb"""t=["']e["'](?<=\st=...)(?=[^<>]*+>)""")
# In these, @ stands for the prefix of the sheet's namespace.
_FILLED_CELL = rb"""<@c\s(?:[^<>]*?\s)??r=["']%b["'][^<>/]*+>"""
_FORMULA_CELL = (
    rb"<@c\b(?P<attributes>[^<>/]*+)>\s*+<@f\b[^<>]*+>(?:[^<]*+</@f>)?\s*+"
    rb"(?P<saved><@v\b[^<>]*+>(?:(?P<value>[^<]*+)</@v>)?)?\s*+</@c>"
)
_SHARED_TEXT_CELL = rb"""t=["']s["'][^<>]*+>\s*+<@v>(\d{1,9})<"""
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^<>]*+)>")


def prepare_archive(
    archive: zipfile.ZipFile, location: Location
) -> tuple[io.BytesIO, dict[int, list[MergedRange]]]:
    """A copy for the library calamine, and the merged ranges of each OpenDocument sheet.

    In the copy, error cells, uncalculated formulas and Excel sheets that are too large hold text
    that says so. The ranges are keyed by the position of their sheet.
    """
    wanted = [info for info in archive.infolist() if _NEEDED_PART.fullmatch(info.filename)]
    # zipfile reads no more than the size that an entry declares.
    _check_size(sum(info.file_size for info in wanted), location)
    parts = {info.filename: _read_part(archive, info) for info in wanted}
    recalculates = any(
        re.search(rb"""fullCalcOnLoad=["'](1|true)""", xml)
        for path, xml in parts.items()
        if path.endswith("workbook.xml")
    )
    text_lengths = [
        len(text)
        for path, xml in parts.items()
        if path.lower().endswith("sharedstrings.xml")
        for text in re.split(rb"<(?:\w+:)?si\b", xml)[1:]
    ]
    copy, merges = io.BytesIO(), {}
    with zipfile.ZipFile(copy, "w") as packed:
        for path in list(parts):
            xml = parts.pop(path)
            if match := _SHEET_DATA.search(xml):
                _check_size(_shared_text_bytes(xml, match[1], text_lengths), location)
                xml = _mark_excel_sheet(xml, match[1], recalculates)
            elif path == "content.xml":
                xml, merges = _mark_ods_content(xml), _ods_merged_ranges(xml)
            packed.writestr(path, xml)
    copy.seek(0)
    return copy, merges


def _read_part(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> bytes:
    with archive.open(info) as part:
        return part.read(info.file_size + 1)


def _check_size(size: int, location: Location) -> None:
    if size > MAX_WORKBOOK_BYTES:
        problem = f"The workbook unpacks to more than {MAX_WORKBOOK_BYTES // 2**20} MB, the limit."
        raise limit_error(location, problem, "Save the sheet as CSV")


def _shared_text_bytes(xml: bytes, prefix: bytes, text_lengths: list[int]) -> int:
    """The memory that a sheet's shared texts will take, or 0 if that cannot pass the limit.

    A text is stored once, but takes memory in each cell that shows it.
    """
    # An upper bound: every cell, whose closing tag ends in c>, shows the longest text.
    if max(text_lengths, default=0) * xml.count(b"c>") <= MAX_WORKBOOK_BYTES:
        return 0
    used = map(int, re.findall(_SHARED_TEXT_CELL.replace(b"@", prefix), xml))
    return sum(text_lengths[index] for index in used if index < len(text_lengths))


def _mark_excel_sheet(xml: bytes, prefix: bytes, recalculates: bool) -> bytes:
    """The XML of an Excel sheet, with text in place of errors and of formulas with no result.

    `prefix` is that of its namespace. `recalculates` says whether the workbook asks for its
    formulas to be calculated when it is opened.
    """

    def with_prefix(pattern: bytes) -> bytes:
        return pattern.replace(b"@", prefix)

    def text_cell(attributes: bytes, text: str) -> bytes:
        untyped = re.sub(rb"""\st=["']\w*["']""", b"", attributes)
        return with_prefix(b'<@c%b t="str"><@v>%b</@v></@c>') % (untyped, text.encode())

    if _spanned_cells(xml, with_prefix(_FILLED_CELL)) > MAX_SHEET_CELLS:
        sheet = with_prefix(b"<@worksheet><@sheetData><@row>%b</@row></@sheetData></@worksheet>")
        return sheet % text_cell(b"", TOO_LARGE)
    xml = _ERROR_TYPE.sub(b't="str"', xml)
    if not re.search(with_prefix(rb"<@f\b"), xml):
        return xml
    formulas = re.compile(with_prefix(_FORMULA_CELL))
    # XlsxWriter saves 0 for every formula, and asks Excel to calculate when it opens the file.
    none_calculated = recalculates and all(cell["value"] == b"0" for cell in formulas.finditer(xml))

    def mark(cell: re.Match[bytes]) -> bytes:
        is_text = cell["saved"] and re.search(rb"""\st=["']str""", cell["attributes"])
        calculated = not none_calculated and (cell["value"] or is_text)
        return cell[0] if calculated else text_cell(cell["attributes"], UNCALCULATED)

    return formulas.sub(mark, xml)


def _spanned_cells(xml: bytes, cell_pattern: bytes) -> int:
    """The number of cells from A1 to the last row and column that hold something.

    It may be 0 for a sheet that is within the limit.
    """
    columns = {
        letters.upper() for letters in set(re.findall(cell_pattern % rb"([A-Za-z]+)\d+", xml))
    }
    last = max(columns, key=lambda letters: (len(letters), letters), default=b"")[:9]
    # Column letters are a number in base 26, with A as 1.
    width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))
    # Only a row whose number has this many digits can be too far down.
    digits = len(str(MAX_SHEET_CELLS // max(1, width)))
    rows = re.findall(cell_pattern % (rb"[A-Za-z]+(\d{%d,})" % digits), xml)
    return width * max(map(int, rows), default=0)


def _mark_ods_content(xml: bytes) -> bytes:
    """The XML of an OpenDocument file, with text in place of errors and uncalculated formulas."""

    def mark(cell: re.Match[bytes]) -> bytes:
        attributes = cell[2]
        bare = re.sub(rb'\s(?:office|calcext):[\w-]*value[\w-]*="[^"]*"', b"", attributes)
        text = b'<table:table-cell office:value-type="string"'
        if b'calcext:value-type="error"' in attributes:
            return text + bare + b">"
        if bare == attributes and bare.endswith(b"/"):  # no value, and no content
            return text + b' office:string-value="%b"%b>' % (UNCALCULATED.encode(), bare)
        return cell[0]

    formula = rb'<table:(table-cell)(?=[^<>]*?(?:table:formula=|type="error"))([^<>]*+)>'
    return re.sub(formula, mark, xml)


def _ods_merged_ranges(xml: bytes) -> dict[int, list[MergedRange]]:
    """The merged ranges of each sheet of an OpenDocument file, by the position of the sheet."""

    def count(attribute: bytes, attributes: bytes) -> int:
        match = re.search(rb'number-%b="(\d{1,9})"' % attribute, attributes)
        return int(match[1]) if match else 1

    merges: dict[int, list[MergedRange]] = defaultdict(list)
    sheet, row, next_row, column = -1, 0, 0, 0
    if b"-spanned=" not in xml:
        return merges
    for tag, attributes in _ODS_TAG.findall(xml):
        if tag == b"table":
            sheet, next_row = sheet + 1, 0
        elif tag == b"table-row":
            row, next_row, column = next_row, next_row + count(b"rows-repeated", attributes), 0
        else:
            if b"-spanned=" in attributes:
                down, across = (count(s + b"-spanned", attributes) for s in (b"rows", b"columns"))
                merges[sheet].append(((row, column), (row + down - 1, column + across - 1)))
            column += count(b"columns-repeated", attributes)
    return merges
