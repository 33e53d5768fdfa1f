"""Parsing a block of whole lines: straight through Arrow if it is clean, else line by line."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from fcscore.diagnostics import (
    NUMBER,
    DataError,
    Diagnostic,
    FcscoreError,
    Location,
    counted,
    option,
    quoted,
    remedy,
    warning,
)
from fcscore.io.encoding import TextFile
from fcscore.io.errors import limit_error, malformed_error
from fcscore.io.limits import MAX_LINE_BYTES, MAX_LINES_ABOVE_HEADER
from fcscore.io.tables.base import one_batch
from fcscore.io.tables.text.dialect import TextDialect
from fcscore.io.tables.text.records import DECORATION
from fcscore.io.tables.values import (
    LABEL_TYPE,
    MISSING_SPELLINGS,
    WHITESPACE,
    could_be_number,
    is_missing,
)

_ARROW_BLOCK_BYTES = 2**20
# The commonest spellings of a missing number. A column with another one is parsed as text first.
_ARROW_NULLS = (
    "", " ", "NA", " NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None", ".", "-",
)  # fmt: skip
_MAY_NOT_BE_DATA = re.compile(r"[#`(=+:\x1a]|-(?!\d)")  # how comments and decoration start
_TOTAL = re.compile(
    r"""[\s"',;|]*(?:(?:grand )?totals?|sum|summe|gesamt|mean|average):?["']?\s*(?:[,;|\s]|$)""",
    re.IGNORECASE,
)
_CUT_OFF_ADVICE = "The file seems to be cut off. Write or copy it again"

ColumnTypes = Mapping[int, pa.DataType | None]  # by position; with None, Arrow infers the type


def line_too_long_error(location: Location) -> DataError:
    """The error for a line that is longer than the limit."""
    problem = f"The line is longer than the limit of {MAX_LINE_BYTES // 2**20} MB."
    return limit_error(location, problem, "Check that the file is a table with one row to a line")


@dataclass(frozen=True)
class TextSpan:
    """Whole records of a text file, between two offsets. It is the `RowLocator` of their batch."""

    file: TextFile
    dialect: TextDialect
    start: int
    stop: int
    ends_file: bool

    def read(self) -> bytes:
        """The bytes of the records."""
        return self.file.read(self.start, self.stop)

    def locate(self, row: int) -> Location:
        """The line of a row of data. It has no number if the file is gone or on another machine."""
        with suppress(FcscoreError):
            for index, (line, _) in enumerate(TextBlock(self, self.read()).data_records()):
                if index == row:
                    return self.locate_line(line)
        return self.file.stored.location

    def locate_line(self, line: int) -> Location:
        """The place in the file of a line of the span, which is counted from 0."""
        with suppress(FcscoreError):
            return self.file.locate(self.start, line)
        return self.file.stored.location


class TextBlock:
    """The text of a span, ready to be parsed. Parsed columns are named by their positions.

    Attributes:
        span: Where the text stands in its file.
        data: The text as UTF-8.
        guessed_encoding: Whether some of it was not UTF-8, and was read as Windows-1252.
        warnings: What parsing line by line has found.
    """

    def __init__(self, span: TextSpan, data: bytes) -> None:
        self.span = span
        self.data = span.file.as_utf8(data, span.start)
        self.guessed_encoding = self.data is not data
        self.warnings: list[Diagnostic] = []
        self._dialect = span.dialect
        self._syntax = span.dialect.syntax

    def parse_if_clean(
        self, types: ColumnTypes, decimal: str = ".", na: Sequence[str] = ()
    ) -> pa.RecordBatch | None:
        """The columns as Arrow parses them, or None if it might misread some line or value."""
        data = self.data
        has_quotes = self._syntax.quote.encode() in data
        if _has_comment(data) or self.has_footer() or (has_quotes and self._has_loose_quotes()):
            return None
        if self._syntax.separator == " ":
            data = _collapse_spaces(data, has_quotes)
        try:
            rows = self._parse_with_arrow(data, types, decimal, na, has_quotes)
        except pa.ArrowInvalid:
            return None
        # A stray quote in the last column would swallow the lines up to the next quote.
        if has_quotes and rows.num_rows != count_filled_lines(data):
            return None
        return None if self._may_have_non_data_rows(rows, list(types)) else rows

    def parse_line_by_line(self, types: ColumnTypes) -> pa.RecordBatch:
        """The columns of any block, or a DataError with its line. Ask for numbers as text."""
        data = "".join(f"{record}\n" for _, record in self.data_records()).encode()
        return self._parse_with_arrow(
            data, types, decimal=".", na=(), has_quotes=True, multiline=True
        )

    def data_records(self) -> Iterator[tuple[int, str]]:
        """Each row of data, as its line in the block and a record in a form that Arrow reads.

        A last row that is a total is left out, with a warning in `self.warnings`.
        """
        syntax, width = self._syntax, len(self._dialect.names)
        # A line of only these is blank. In a file of one column, "" is a missing value.
        filler = WHITESPACE + syntax.separator + (syntax.quote if width > 1 else "")
        # A line with the header's longest name may be the header once more.
        longest_name = max((name.strip(WHITESPACE) for name in self._dialect.header), key=len)
        text = self.data.decode().rstrip("\x1a")  # DOS's end mark
        last_line = _last_line(self.data).decode() if self.span.ends_file else None
        for line, record, quotes_are_closed in syntax.records(text):
            content = record.strip(filler)
            if not content:
                continue
            if len(record) > MAX_LINE_BYTES:
                raise line_too_long_error(self.span.locate_line(line))
            is_plain_data = not (
                _MAY_NOT_BE_DATA.match(content) or longest_name in record or record == last_line
            )
            if is_plain_data and (simple := syntax.simplify(record, width)):
                yield line, simple
                continue
            fields = syntax.fields(record)
            if self._is_decoration_comment_or_header(record, fields):
                continue
            if record == last_line and self._is_total(fields):
                problem = f"The last row, {quoted(fields[0].strip())}, is left out as a total."
                location = self.span.file.stored.location
                self.warnings.append(warning(problem, code="total-row-skipped", at=location))
                continue
            ends_file = self.span.ends_file and text.endswith(record)
            if not quotes_are_closed:
                problem = f"A quote in {quoted(record)} is not closed."
                advice = _CUT_OFF_ADVICE if ends_file else "Close or remove it"
                raise malformed_error(self.span.locate_line(line), problem, advice)
            # Only fields that are empty, or have no name, may come and go.
            if "".join(fields[width:]).strip(WHITESPACE) or any(self._dialect.names[len(fields) :]):
                raise self._wrong_width_error(fields, line, record, ends_file)
            yield line, syntax.join((fields + [""] * width)[:width])

    def has_footer(self) -> bool:
        """Whether the file ends here, with what may be a total, a ruled line or DOS's end mark."""
        last = _last_line(self.data).decode() if self.span.ends_file else ""
        return bool(last and (_TOTAL.match(last) or "\x1a" in last or DECORATION.fullmatch(last)))

    def looks_cut_off(self) -> bool:
        """Whether the last line has no line end, and its last number is shorter than the others."""
        if not self.span.ends_file or self.data.endswith((b"\n", b"\r")):
            return False
        lines = self.data[-(2**16) :].splitlines()[1:][-200:]
        cells = [self._syntax.fields(line.decode())[-1].strip() for line in lines]
        if len(cells) < 6:  # too few to show a usual length
            return False
        # The length of each last cell from its decimal mark on. An empty cell is the shortest.
        decimals = [len(re.sub(r"^[^.,]*", "", cell)) if cell else -1 for cell in cells]
        return decimals[-1] < min(decimals[:-1]) and not (cells[-1] and is_missing(cells[-1]))

    def _parse_with_arrow(
        self,
        data: bytes,
        types: ColumnTypes,
        decimal: str,
        na: Sequence[str],
        has_quotes: bool,
        multiline: bool = False,
    ) -> pa.RecordBatch:
        """Run Arrow's CSV reader. With `multiline`, a value in quotes may hold line ends."""
        if not re.match(rb"[\r\n]*+.", data):  # no rows, which Arrow refuses
            fields = [(str(position), kind or pa.null()) for position, kind in types.items()]
            return pa.RecordBatch.from_pylist([], pa.schema(fields))
        width = len(self._dialect.names)
        size = len(data) + 1 if multiline else max(_ARROW_BLOCK_BYTES, width * 2**13)
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(
                use_threads=False, block_size=size, column_names=_position_names(width)
            ),
            csv.ParseOptions(
                delimiter=self._syntax.separator,
                quote_char=self._syntax.quote if has_quotes else False,
                newlines_in_values=multiline,
            ),
            csv.ConvertOptions(
                check_utf8=False,
                column_types={str(position): kind for position, kind in types.items() if kind},
                include_columns=[str(position) for position in types],
                null_values=[*_ARROW_NULLS, *na],
                decimal_point=decimal,
                true_values=["true", "True", "TRUE"],
                false_values=["false", "False", "FALSE"],
                timestamp_parsers=["%Y-%m-%dT%H:%M:%S!"],  # none: times are judged elsewhere
            ),
        )
        return one_batch(table)

    def _has_loose_quotes(self) -> bool:
        """Whether the last line leaves a quote open, or a space stands before an opening quote."""
        syntax = self._syntax
        if not all(closed for _, _, closed in syntax.records(_last_line(self.data).decode())):
            return True
        if syntax.separator == " " or b" " not in self.data:
            return False
        codes = np.frombuffer(self.data, np.uint8)
        spaces = np.flatnonzero((codes[:-1] == ord(" ")) & (codes[1:] == ord(syntax.quote)))
        before = np.where(spaces > 0, codes[spaces - 1], ord("\n"))
        return bool(np.isin(before, list(f"{syntax.separator} \r\n".encode())).any())

    def _may_have_non_data_rows(self, rows: pa.RecordBatch, positions: list[int]) -> bool:
        """Whether some parsed row may be bare separators, a ruled line, or the header once more."""
        blank_rows = None  # those that are blank in all columns so far
        for position, column in zip(positions, rows.columns, strict=True):
            if column.type in (LABEL_TYPE, pa.string()):
                coded = column if column.type == LABEL_TYPE else column.dictionary_encode()
                texts = pc.utf8_trim(coded.dictionary, WHITESPACE + '-=:+"')
                name = self._dialect.names[position].strip('-=:+"')
                if name and pc.equal(texts, pa.scalar(name, pa.string())).true_count:
                    return True
                is_empty = pc.equal(texts, pa.scalar("", pa.string()))
                blank_cells = is_empty.take(coded.indices) if is_empty.true_count else None
            else:
                blank_cells = column.is_null() if column.null_count else None
            if blank_cells is None:  # so no row is blank
                return self._repeats_numeric_header(positions)
            blank_rows = blank_cells if blank_rows is None else pc.and_(blank_rows, blank_cells)
        return blank_rows is not None and blank_rows.true_count > 0

    def _repeats_numeric_header(self, positions: list[int]) -> bool:
        """Whether the header is repeated in the block, and Arrow would parse it as data.

        It would if the names at these positions all read as numbers or as missing.
        """
        names = (self._dialect.names[position] for position in positions)
        if all(re.fullmatch(r"[\d.,]*", n) or n.lower() in MISSING_SPELLINGS for n in names):
            return self._syntax.separator.join(self._dialect.header[-2:]).encode() in self.data
        return False

    def _is_decoration_comment_or_header(self, record: str, fields: list[str]) -> bool:
        """Whether a record is no data: a ruled line, a comment, or the header once more."""
        dialect = self._dialect
        # In a file of one column, --- is a missing value.
        if DECORATION.fullmatch(record) and (len(dialect.names) > 1 or not is_missing(record)):
            return True
        if record.lstrip(WHITESPACE).startswith("#") and not is_missing(fields[0]):
            # A full row whose first cell is a label such as #1 is data.
            first = fields[0].strip(WHITESPACE)
            if len(fields) != len(dialect.names) or dialect.starts_with_value:
                return True
            return first == "#" or first[1] in "# \t"
        # Files that were joined with cat repeat their header, each with its byte-order mark.
        cells = [cell.strip(WHITESPACE).strip('"') for cell in fields]
        return cells == [name.strip(WHITESPACE) for name in dialect.header]

    def _is_total(self, fields: list[str]) -> bool:
        """Whether the last row is a total: its first cell is a word such as "Total".

        That may be a label. So the first column must hold numbers or dates, or the row must be
        blank where the row above has a label.
        """
        if not _TOTAL.fullmatch(fields[0]):
            return False
        row_above = self._syntax.fields(_last_line(self.data, skip=1).decode())
        return self._dialect.starts_with_value or any(
            not cell.strip() and not (is_missing(above) or could_be_number(above))
            for cell, above in zip(fields, row_above, strict=False)
        )

    def _wrong_width_error(
        self, fields: list[str], line: int, record: str, ends_file: bool
    ) -> DataError:
        """The error for a record that has more or fewer fields than the header."""
        width, remedies = len(self._dialect.names), []
        location = self.span.locate_line(line)
        if line > MAX_LINES_ABOVE_HEADER and all(field[:1].isalpha() for field in fields):
            note = f"Only {MAX_LINES_ABOVE_HEADER} lines are searched for a header. If this is it"
            remedies.append(remedy(note, header_line=location.line or NUMBER))
        if ends_file and len(fields) < width:
            remedies.append(remedy(_CUT_OFF_ADVICE))
        elif len(fields) > width:
            note = "Put quotes around a value that holds the separator, or set "
            remedies.append(remedy(note + option("separator")))
        else:
            options = option("separator") + " and " + option("header_line")
            remedies.append(remedy("Fix the line, or set " + options))
        problem = (
            f"{quoted(record)} has {counted(len(fields), 'field')}, but the header on line "
            f"{self._dialect.header_line} has {width}."
        )
        return malformed_error(location, problem, *remedies)


@lru_cache(maxsize=8)
def _position_names(width: int) -> list[str]:
    return [str(position) for position in range(width)]


def _last_line(data: bytes, skip: int = 0) -> bytes:
    """The last line that is not empty, or the one `skip` such lines above it."""
    start = end = len(data)
    for _ in range(skip + 1):
        end = start
        while end and data[end - 1] in b"\r\n":
            end -= 1
        start = data.rfind(b"\n", 0, end) + 1
        start = max(start, data.rfind(b"\r", start, end) + 1)
    return data[start:end]


def _has_comment(data: bytes) -> bool:
    """Whether some line starts with #, perhaps after spaces, and is not Excel's #N/A."""
    if b"#" not in data:
        return False
    codes = np.frombuffer(data, np.uint8)
    hashes = np.flatnonzero(codes == ord("#"))
    for offset in hashes[(hashes == 0) | (codes[hashes - 1] <= ord(" "))].tolist():
        before = data[max(0, offset - 80) : offset].rstrip(b" \t")
        if before[-1:] in b"\r\n" and not data.startswith(b"#N/A", offset):
            return True
    return False


def count_filled_lines(data: bytes) -> int:
    """The number of lines that are not empty."""
    if len(data) < 2**13:  # too short for NumPy to pay
        return sum(map(bool, data.splitlines()))
    codes = np.frombuffer(data, np.uint8)
    count, has_returns = 0, b"\r" in data
    for start in range(0, len(codes), 2**17):  # in parts that stay in the cache
        part = codes[start : start + 2**17 + 1]
        is_end = (part == ord("\n")) | (part == ord("\r")) if has_returns else part == ord("\n")
        count += int(np.count_nonzero(is_end[1:] > is_end[:-1]))
    return count if data.endswith((b"\r", b"\n")) else count + 1


def _collapse_spaces(data: bytes, has_quotes: bool) -> bytes:
    """The text with one space between fields, and none at the ends of lines. Quoted text stays."""
    codes = np.frombuffer(data, np.uint8)
    if not len(codes):
        return data
    is_unquoted = ~np.logical_xor.accumulate(codes == ord('"')) if has_quotes else True
    is_blank = ((codes == ord(" ")) | (codes == ord("\t"))) & is_unquoted
    is_end = (codes == ord("\n")) | (codes == ord("\r"))
    follows_gap = np.concatenate([[True], (is_blank | is_end)[:-1]])
    kept = ~(is_blank & follows_gap)
    codes, is_blank, is_end = codes[kept], is_blank[kept], is_end[kept]
    codes[is_blank] = ord(" ")
    precedes_end = np.concatenate([is_end[1:], [True]])
    return codes[~(is_blank & precedes_end)].tobytes()
