"""Decode a block of whole lines: straight through Arrow if it is clean, line by line if not."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from fcscore.diagnostics import DataError, FcscoreError, quoted
from fcscore.io.limits import MAX_LINE_BYTES, MAX_LINES_ABOVE_HEADER
from fcscore.io.streams import TextFile
from fcscore.io.tables.frames import one_batch
from fcscore.io.tables.text.dialect import TextDialect
from fcscore.io.tables.text.records import DECORATION
from fcscore.io.tables.values import MISSING_SPELLINGS, WHITESPACE, could_be_number, is_missing

LABEL_TYPE = pa.dictionary(pa.int32(), pa.string())

_ARROW_BLOCK_BYTES = 2**20
_NULLS = (
    "",
    " ",
    "NA",
    " NA",
    "na",
    "N/A",
    "n/a",
    "#N/A",
    "<NA>",
    "NULL",
    "null",
    "None",
    ".",
    "-",
)
_ODD_START = re.compile(r"[#`(=+:\x1a]|-(?!\d)")  # of comments and decoration
_TOTAL = re.compile(
    r"""[\s"',;|]*(?:(?:grand )?totals?|sum|summe|gesamt|mean|average):?["']?\s*(?:[,;|\s]|$)""",
    re.IGNORECASE,
)


def line_too_long(place: str) -> DataError:
    return DataError(
        f"{place}: the line is longer than the limit of {MAX_LINE_BYTES // 2**20} MB. "
        "Check that the file is a table with one row to a line."
    )


@dataclass(frozen=True)
class TextSpan:
    """Whole records of a file, by their offsets in its content. It is a batch's origin."""

    file: TextFile
    dialect: TextDialect
    start: int
    stop: int
    last: bool  # whether the file ends here

    def locate(self, row: int) -> str:
        try:
            block = TextBlock(self, self.file.read(self.start, self.stop))
            for index, (line, _) in enumerate(block.rows()):
                if index == row:
                    return self.line(line)
        except FcscoreError:
            pass  # the file is gone, or it is on another machine
        return self.file.stored.name

    def line(self, lines_before: int) -> str:
        try:
            return f"{self.file.stored.name}, line {self.file.line_at(self.start) + lines_before}"
        except FcscoreError:
            return self.file.stored.name


class TextBlock:
    def __init__(self, span: TextSpan, data: bytes) -> None:
        self.span = span
        self.data = span.file.as_utf8(data, span.start)
        self.guessed_encoding = self.data is not data
        self.warnings: list[str] = []
        self._dialect = span.dialect
        self._grammar = span.dialect.syntax

    def read_clean(
        self, types: Mapping[int, pa.DataType | None], decimal: str = ".", na: Sequence[str] = ()
    ) -> pa.RecordBatch | None:
        """The columns at these positions, unless some line or value needs a closer look."""
        data = self.data
        quoting = self._grammar.quote.encode() in data
        if self._has_other_lines(quoting):
            return None
        if self._grammar.separator == " ":
            data = _single_spaces(data, quoting)
        try:
            rows = self._arrow(data, types, decimal, na, quoting)
        except pa.ArrowInvalid:
            return None
        # A stray quote in the last column would swallow the lines up to the next quote.
        if quoting and rows.num_rows != count_filled_lines(data):
            return None
        return None if self._has_other_rows(rows, list(types)) else rows

    def read_carefully(self, types: Mapping[int, pa.DataType | None]) -> pa.RecordBatch:
        """The same for any block, or a DataError. Numbers are to be asked for as text."""
        data = "".join(f"{record}\n" for _, record in self.rows()).encode()
        return self._arrow(data, types, ".", (), quoting=True, whole=True)

    def rows(self) -> Iterator[tuple[int, str]]:
        """Each row of data with the count of lines before it, in a form that Arrow reads."""
        grammar, width = self._grammar, len(self._dialect.names)
        separator, quote = grammar.separator, grammar.quote
        filler = WHITESPACE + separator + (quote if width > 1 else "")
        # A line with the header's longest name may be the header once more.
        name = max((name.strip(WHITESPACE) for name in self._dialect.header), key=len)
        text = self.data.decode().rstrip("\x1a")
        final = _last_line(self.data).decode() if self.span.last else None
        for line, record, sound in grammar.records(text):
            content = record.strip(filler)
            if not content:
                continue
            if (
                not _ODD_START.match(content)
                and name not in record
                and record != final
                and len(record) <= MAX_LINE_BYTES
                and (simple := grammar.simplified(record, width))
            ):
                yield line, simple
                continue
            if len(record) > MAX_LINE_BYTES:
                raise line_too_long(self.span.line(line))
            fields = grammar.fields(record)
            if self._is_no_data(record, fields) or (record == final and self._is_total(fields)):
                continue
            ends_file = self.span.last and text.endswith(record)
            if not sound:
                raise self._unclosed_quote(line, record, ends_file)
            yield line, grammar.join(self._fitted(fields, line, record, ends_file))

    def ends_oddly(self) -> bool:
        """Whether the file ends here, with what may be a total or a rule."""
        last = _last_line(self.data).decode() if self.span.last else ""
        return bool(last and (_TOTAL.match(last) or "\x1a" in last or DECORATION.fullmatch(last)))

    def looks_cut_off(self) -> bool:
        """Whether the last line has no line end, and its last number is shorter than the others."""
        if not self.span.last or self.data.endswith((b"\n", b"\r")):
            return False
        lines = self.data[-(2**16) :].splitlines()[1:][-200:]
        cells = [self._grammar.fields(line.decode())[-1].strip() for line in lines]
        if len(cells) < 6:
            return False
        digits = [len(re.sub(r"^[^.,]*", "", cell)) if cell else -1 for cell in cells]
        return digits[-1] < min(digits[:-1]) and not (cells[-1] and is_missing(cells[-1]))

    def _arrow(
        self,
        data: bytes,
        types: Mapping[int, pa.DataType | None],
        decimal: str,
        na: Sequence[str],
        quoting: bool,
        whole: bool = False,
    ) -> pa.RecordBatch:
        if not re.match(rb"[\r\n]*+.", data):
            fields = [(str(position), kind or pa.null()) for position, kind in types.items()]
            return pa.RecordBatch.from_pylist([], pa.schema(fields))
        width = len(self._dialect.names)
        size = len(data) + 1 if whole else max(_ARROW_BLOCK_BYTES, width * 2**13)
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=size, column_names=_positions(width)),
            csv.ParseOptions(
                delimiter=self._grammar.separator,
                quote_char=self._grammar.quote if quoting else False,
                newlines_in_values=whole,
            ),
            csv.ConvertOptions(
                check_utf8=False,
                column_types={str(position): kind for position, kind in types.items() if kind},
                include_columns=[str(position) for position in types],
                null_values=[*_NULLS, *na],
                decimal_point=decimal,
                true_values=["true", "True", "TRUE"],
                false_values=["false", "False", "FALSE"],
                timestamp_parsers=["%Y-%m-%dT%H:%M:%S!"],  # none: times are judged elsewhere
            ),
        )
        return one_batch(table)

    def _has_other_lines(self, quoting: bool) -> bool:
        """Whether there are comments, a total or loose quotes, which Arrow would take for data."""
        data = self.data
        if b"#" in data and _has_comment(data):
            return True
        if self.ends_oddly():
            return True
        if not quoting:
            return False
        separator, quote = self._grammar.separator, self._grammar.quote
        if not all(sound for _, _, sound in self._grammar.records(_last_line(data).decode())):
            return True
        padded = f" {quote}".encode()
        return separator != " " and b" " in data and _follows(data, padded, separator)

    def _has_other_rows(self, rows: pa.RecordBatch, positions: list[int]) -> bool:
        """Whether some row may be bare separators, a rule, or the header once more."""
        blank = None
        for position, column in zip(positions, rows.columns, strict=True):
            if column.type in (LABEL_TYPE, pa.string()):
                coded = column if column.type == LABEL_TYPE else column.dictionary_encode()
                texts = pc.utf8_trim(coded.dictionary, WHITESPACE + '-=:+"')
                name = self._dialect.names[position].strip('-=:+"')
                if name and pc.equal(texts, pa.scalar(name, pa.string())).true_count:
                    return True
                empty = pc.equal(texts, pa.scalar("", pa.string()))
                if not empty.true_count:
                    return self._repeats_header(rows, positions)
                here = empty.take(coded.indices)
            elif column.null_count:
                here = column.is_null()
            else:
                return self._repeats_header(rows, positions)
            blank = here if blank is None else pc.and_(blank, here)
        return blank is not None and blank.true_count > 0

    def _repeats_header(self, rows: pa.RecordBatch, positions: list[int]) -> bool:
        """A name among numbers stops Arrow, unless the names that were asked for are numbers."""
        names = [self._dialect.names[position] for position in positions]
        if any(
            not re.fullmatch(r"[\d.,]*", name) and name.lower() not in MISSING_SPELLINGS
            for name in names
        ):
            return False
        return self._grammar.separator.join(self._dialect.header[-2:]).encode() in self.data

    def _is_no_data(self, record: str, fields: list[str]) -> bool:
        dialect = self._dialect
        if DECORATION.fullmatch(record) and (len(dialect.names) > 1 or not is_missing(record)):
            return True
        if record.lstrip(WHITESPACE).startswith("#") and not is_missing(fields[0]):
            hashed = fields[0].strip(WHITESPACE)
            fits = len(fields) == len(dialect.names)
            return not fits or dialect.starts_with_value or hashed == "#" or hashed[1] in "# \t"
        # Files that were joined with cat repeat their header, each with its byte-order mark.
        cells = [cell.strip(WHITESPACE).strip('"') for cell in fields]
        return cells == [name.strip(WHITESPACE) for name in dialect.header]

    def _is_total(self, fields: list[str]) -> bool:
        """A last row that starts with "Total" in place of a date or number, or lacks labels."""
        if not _TOTAL.fullmatch(fields[0]):
            return False
        above = self._grammar.fields(_last_line(self.data, skip=1).decode())
        lacks_label = any(
            not cell.strip() and not (is_missing(other) or could_be_number(other))
            for cell, other in zip(fields, above, strict=False)
        )
        if not (self._dialect.starts_with_value or lacks_label):
            return False
        self.warnings.append(
            f"{self.span.file.stored.name} ends with a row that starts with "
            f"{quoted(fields[0].strip())}, which is left out as a total."
        )
        return True

    def _fitted(self, fields: list[str], line: int, record: str, ends_file: bool) -> list[str]:
        """The fields as the header has them. Only empty, unnamed ones may come and go."""
        names = self._dialect.names
        width = len(names)
        if not ("".join(fields[width:]).strip(WHITESPACE) or any(names[len(fields) :])):
            return (fields + [""] * width)[:width]
        if ends_file and len(fields) < width:
            remedy = "The file seems to be cut off: write or copy it again."
        elif len(fields) > width:
            remedy = "Put quotes around a value that holds the separator, or name the --separator."
        else:
            remedy = "Fix the line, or set the layout with --separator and --header-line."
        if line > MAX_LINES_ABOVE_HEADER and all(field[:1].isalpha() for field in fields):
            remedy = (
                f"If it is the header, name it with --header-line: only {MAX_LINES_ABOVE_HEADER} "
                f"lines are searched for one. Otherwise {remedy[0].lower()}{remedy[1:]}"
            )
        count = "1 field" if len(fields) == 1 else f"{len(fields)} fields"
        raise DataError(
            f"{self.span.line(line)}: {quoted(record)} has {count}, but the header on line "
            f"{self._dialect.header_line} has {width}. {remedy}"
        )

    def _unclosed_quote(self, line: int, record: str, ends_file: bool) -> DataError:
        remedy = "The file seems to be cut off." if ends_file else "Close or remove it."
        return DataError(
            f"{self.span.line(line)}: a quote in {quoted(record)} is not closed. {remedy}"
        )


@lru_cache(maxsize=8)
def _positions(width: int) -> list[str]:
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


def _follows(data: bytes, padded: bytes, separator: str) -> bool:
    """Whether a space and a quote open some field, where Arrow would keep the quotes."""
    codes = np.frombuffer(data, np.uint8)
    found = np.flatnonzero((codes[:-1] == padded[0]) & (codes[1:] == padded[1]))
    before = np.where(found > 0, codes[found - 1], ord("\n"))
    return bool(np.isin(before, list(f"{separator} \r\n".encode())).any())


def _has_comment(data: bytes) -> bool:
    codes = np.frombuffer(data, np.uint8)
    found = np.flatnonzero(codes == ord("#"))
    for at in found[(found == 0) | (codes[found - 1] <= ord(" "))].tolist():
        before = data[max(0, at - 80) : at].rstrip(b" \t")
        if before[-1:] in b"\r\n" and not data.startswith(b"#N/A", at):
            return True
    return False


def count_filled_lines(data: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)
    count, returns = 0, b"\r" in data
    for start in range(0, len(codes), 2**17):  # in parts that stay in the cache
        part = codes[start : start + 2**17 + 1]
        ends = (part == ord("\n")) | (part == ord("\r")) if returns else part == ord("\n")
        count += int(np.count_nonzero(ends[1:] > ends[:-1]))
    return count + (data[-1:] not in b"\r\n")


def _single_spaces(data: bytes, quoting: bool) -> bytes:
    """One space between fields and none at the ends of lines. Text in quotes stays as it is."""
    codes = np.frombuffer(data, np.uint8)
    if not len(codes):
        return data
    free = ~np.logical_xor.accumulate(codes == ord('"')) if quoting else True
    blank = ((codes == ord(" ")) | (codes == ord("\t"))) & free
    ends = (codes == ord("\n")) | (codes == ord("\r"))
    keep = ~(blank & np.concatenate([[True], (blank | ends)[:-1]]))
    codes, blank, ends = codes[keep], blank[keep], ends[keep]
    codes[blank] = ord(" ")
    return codes[~(blank & np.concatenate([ends[1:], [True]]))].tobytes()
