"""Delimited text files: what their first rows show, and their division into pieces."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import pyarrow as pa

from fcscore.diagnostics import DataError
from fcscore.io.limits import MAX_COLUMNS, MAX_LINE_BYTES
from fcscore.io.streams import TextFile, count_lines, decode_leniently
from fcscore.io.tables.base import UNIT_KEY_PREFIX, Batch, Piece, ReadOptions
from fcscore.io.tables.columns import SAMPLE_ROWS, MissingCodes, check_width
from fcscore.io.tables.read_options import SEPARATOR_NAMES
from fcscore.io.tables.text.column_types import TextSample
from fcscore.io.tables.text.decoding import LABEL_TYPE, TextBlock, TextSpan, line_too_long
from fcscore.io.tables.text.dialect import PLAIN_LINES, detect_dialect, plain_dialect
from fcscore.io.tables.values import NumberFormat, lenient, normalize_labels, parse_numbers

PIECE_BYTES = 2**23

_WINDOW_BYTES = 2**16
_HEAD_BYTES = 2**21  # beyond this, a sample has fewer rows
_LINE = re.compile(rb"[^\r\n]*+(?:\r\n|\r|\n)")


class TextTable:
    typed = False

    def __init__(self, file: TextFile, path: str | None, options: ReadOptions) -> None:
        self._file, self._options = file, options
        self.name, self.path, self.size = file.stored.name, path, file.stored.size
        head, complete = self._read_head()
        if b"\0" in head:
            file.as_utf8(head, 0)  # which refuses it
        if len(head) > MAX_COLUMNS:  # refuse a line of countless fields before splitting it
            widest = max(head[: _after_lines(head, 2)].splitlines(), key=len)
            check_width(max(widest.count(mark) for mark in b";\t|") + 1, self.name)
            if not re.search(rb"[;\t|]", widest):
                check_width(widest.count(b",") + 1, self.name)
        dialect = plain_dialect(decode_leniently(head[: _after_lines(head, PLAIN_LINES)]), options)
        if dialect is None:
            lines = 400 + (options.header_line or 0) + head.count(b"#")
            top = decode_leniently(head[: _after_lines(head, lines)])
            dialect = detect_dialect(top, options, self.name)
        check_width(len(dialect.names), self.name)
        self._dialect = dialect
        self._start = start = _after_lines(head, dialect.body_line - 1)
        stop = len(head) if complete else self._sample_end(head)
        self.first_rows = TextSpan(file, dialect, start, stop, complete)
        self._look_at(head[start:stop])

    def _look_at(self, rows: bytes) -> None:
        self._head = TextBlock(self.first_rows, rows)
        self._survey = TextSample(self._head, self._options)
        self.types, self.decimal = self._survey.types, self._survey.decimal
        self._sampled: dict[str, pa.Array] = {}
        self.description = self._describe()

    def sampled_from(self, rows: bytes | None) -> TextTable:
        """The table with its types and sample taken from these rows in place of its own."""
        table = copy(self)
        if rows is not None:
            vars(table).pop("sample", None)
            table._look_at(rows)
        return table

    @property
    def is_certain(self) -> bool:
        """Whether its names and its numbers raise no doubt."""
        return not (self._survey.doubts or self._dialect.doubt)

    def also_missing(self, na: tuple[str, ...]) -> None:
        """Take further spellings of a missing number, which the header has shown to apply."""
        self._options = replace(self._options, na=(*self._options.na, *na))

    def _read_sample(self) -> pa.Table:
        positions = self._survey.positions
        return pa.Table.from_arrays(self._survey.labels(list(positions.values())), list(positions))

    sample: pa.Table = cached_property(_read_sample)

    def sample_column(self, name: str) -> pa.Array:
        if name not in self._sampled:
            (self._sampled[name],) = self._survey.labels([self._survey.positions[name]])
        return self._sampled[name]

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        plan = self.plan(labels, numbers)
        return self._ranges(plan) if self._file.seekable else self._streamed(plan)

    def plan(self, labels: Sequence[str], numbers: Sequence[str]) -> TextColumns:
        survey = self._survey
        doubts = [survey.doubts[name] for name in numbers if name in survey.doubts]
        if fatal := [doubt for doubt in doubts if doubt.fatal]:
            raise DataError(fatal[0].message)
        of_names = [f"{self.name} {self._dialect.doubt}"] if self._dialect.doubt else []
        return TextColumns(
            tuple((name, survey.positions[name]) for name in labels),
            tuple((name, survey.positions[name], survey.marks[name]) for name in numbers),
            self._options.na,
            (*(doubt.message for doubt in doubts[:1]), *of_names),
        )

    def _read_head(self) -> tuple[bytes, bool]:
        """Whole lines from the top of the file, and whether they are all of it."""
        head, lines, comments = bytearray(), 0, 0
        for chunk, _ in self._file.chunks(_WINDOW_BYTES):
            wanted = SAMPLE_ROWS if len(head) < _HEAD_BYTES else 12
            if lines - comments > wanted + (self._options.header_line or 1):
                break
            head += chunk
            lines += count_lines(chunk)
            comments += chunk.count(b"\n#")
            if b"\0" in chunk:
                break
            if len(head) > MAX_LINE_BYTES:
                start = max(head.rfind(b"\n"), head.rfind(b"\r")) + 1
                if len(head) - start > MAX_LINE_BYTES:
                    raise line_too_long(f"{self.name}, line {self._file.line_at(start)}")
                if len(head) > 4 * MAX_LINE_BYTES:
                    break
        else:
            return bytes(head), True
        return bytes(head), False

    def _sample_end(self, head: bytes) -> int:
        """The end of a record towards the end of the first bytes."""
        dialect = self._dialect
        if dialect.syntax.quote.encode() in head:
            at = max(self._start, len(head) - 2**13)
            if (cut := dialect.syntax.find_record_start(head[at:], len(dialect.names))) is not None:
                return at + cut
        return max(self._start, head.rfind(b"\n") + 1, head.rfind(b"\r", 0, -1) + 1)

    def _describe(self) -> dict[str, str]:
        separator = self._dialect.syntax.separator
        encoding = self._file.encoding or ("windows-1252" if self._head.guessed_encoding else None)
        description = {
            "format": "text",
            "compression": self._file.stored.compression,
            "encoding": encoding or "utf-8",
            "separator": SEPARATOR_NAMES.get(separator, separator)
            if len(self._dialect.names) > 1
            else "none",
            "decimal": "comma" if self.decimal == "," else "point",
            "header line": str(self._dialect.header_line),
        }
        units = dict(enumerate(self._dialect.units))
        for name, position in self._survey.positions.items():
            description[UNIT_KEY_PREFIX + name] = units.get(position, "").strip(" []()-")
        return {key: value for key, value in description.items() if value}

    def _cut(self, window: bytes) -> int | None:
        return self._dialect.syntax.find_record_start(window, len(self._dialect.names))

    def _piece_bytes(self) -> int:
        """Fewer bytes where rows are short, so that a batch stays near 250,000 rows at most."""
        row_bytes = len(self._head.data) // max(1, count_lines(self._head.data))
        return min(PIECE_BYTES, max(2**20, row_bytes * 2**18))

    def _ranges(self, plan: TextColumns) -> Iterator[Piece]:
        start, counted, step = self._start, 0, self._piece_bytes()
        while start < self.size:
            stop = self._record_after(start + step)
            span = TextSpan(self._file, self._dialect, start, stop, stop == self.size)
            yield TextPiece(span, plan, stop - counted)
            start = counted = stop

    def _record_after(self, offset: int) -> int:
        for window in (_WINDOW_BYTES, 2**20, MAX_LINE_BYTES):
            if offset + min(window, self._piece_bytes() // 4) >= self.size:
                return self.size
            if (cut := self._cut(self._file.read(offset, offset + window))) is not None:
                return offset + cut
        if offset + MAX_LINE_BYTES >= self.size:
            return self.size
        raise line_too_long(f"{self.name}, line {self._file.line_at(offset)}")

    def _streamed(self, plan: TextColumns) -> Iterator[Piece]:
        start, skip, counted, step = self._start, self._start, 0, self._piece_bytes()
        parts: list[bytes] = []
        held = 0
        for chunk, used in self._file.chunks(max(_WINDOW_BYTES, step // 4)):
            chunk, skip = chunk[skip:], max(0, skip - len(chunk))
            cut = self._cut(chunk) if held >= step and len(chunk) >= _WINDOW_BYTES // 4 else None
            if cut is not None:
                data = b"".join([*parts, chunk[:cut]])
                span = TextSpan(self._file, self._dialect, start, start + len(data), False)
                yield TextPiece(span, plan, used - counted, data)
                start, counted, parts, held, chunk = span.stop, used, [], 0, chunk[cut:]
            parts.append(chunk)
            held += len(chunk)
            if held > 2 * step + MAX_LINE_BYTES:
                raise line_too_long(f"{self.name}, line {self._file.line_at(start + held)}")
        span = TextSpan(self._file, self._dialect, start, start + held, True)
        yield TextPiece(span, plan, self.size - counted, b"".join(parts))


@dataclass(frozen=True)
class TextColumns:
    labels: tuple[tuple[str, int], ...]
    numbers: tuple[tuple[str, int, NumberFormat], ...]
    na: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class TextPiece:
    span: TextSpan
    plan: TextColumns
    size: int
    data: bytes | None = None  # where the file cannot be read by ranges

    @lenient
    def read(self) -> Iterator[Batch]:
        span = self.span
        block = TextBlock(
            span, span.file.read(span.start, span.stop) if self.data is None else self.data
        )
        rows = self._decode(block)
        if rows.num_rows:
            batch = self._batch(block, rows)
            del block, rows
            yield batch

    def read_clean(self, block: TextBlock) -> Batch | None:
        """Any block under the same header, unless some line or value needs a closer look."""
        rows = self._with_floats(block)
        return self._batch(block, rows) if rows is not None and rows.num_rows else None

    def _batch(self, block: TextBlock, rows: pa.RecordBatch) -> Batch:
        span, plan = self.span, self.plan
        stored = dict(zip(map(int, rows.schema.names), rows.columns, strict=True))
        codes = MissingCodes(plan.na, span.file.stored.name)
        columns = [normalize_labels(stored[at], from_text_file=True) for _, at in plan.labels]
        warnings = [*plan.warnings, *block.warnings, *self._doubts(block, columns)]
        for name, position, marks in plan.numbers:
            column = stored[position]
            if column.type != pa.float64():
                column = parse_numbers(column, marks, plan.na, span.locate, name)
            columns.append(codes.apply(column))
        names = [name for name, *_ in plan.labels + plan.numbers]
        rows = pa.RecordBatch.from_arrays(columns, names) if columns else rows.select([])
        return Batch(rows, span, warnings + codes.warnings())

    def _with_floats(self, block: TextBlock) -> pa.RecordBatch | None:
        plan = self.plan
        decimals = {marks.decimal or "." for _, _, marks in plan.numbers} or {"."}
        types = {position: pa.float64() for _, position, _ in plan.numbers}
        types |= {position: LABEL_TYPE for _, position in plan.labels}
        return block.read_clean(types, decimals.pop(), plan.na) if len(decimals) == 1 else None

    def _decode(self, block: TextBlock) -> pa.RecordBatch:
        """Numbers as Arrow converts them if it can, and otherwise as text."""
        plan = self.plan
        labels = {position: LABEL_TYPE for _, position in plan.labels}
        texts = {position: pa.string() for _, position, _ in plan.numbers} | labels or {
            0: LABEL_TYPE
        }
        rows = self._with_floats(block) if plan.numbers else None
        if rows is None:
            rows = block.read_clean(texts)
        return block.read_carefully(texts) if rows is None else rows

    def _doubts(self, block: TextBlock, labels: list[pa.Array]) -> list[str]:
        name, last = self.span.file.stored.name, len(self.span.dialect.names) - 1
        doubts = []
        if block.guessed_encoding and any(
            not text.isascii() for column in labels for text in column.dictionary.to_pylist()
        ):
            doubts.append(
                f"{name} is not UTF-8, so its labels are read as Windows-1252. "
                "If they look wrong, name the code page with --encoding."
            )
        if any(at == last for _, at, _ in self.plan.numbers) and block.looks_cut_off():
            doubts.append(
                f"{name} may be cut off: its last line has no line end, "
                "and its last number is shorter than those above it."
            )
        return doubts


def _after_lines(data: bytes, count: int) -> int:
    """The offset after so many lines, or the end."""
    offset = 0
    for _ in range(count):
        if not (found := _LINE.match(data, offset)):
            return len(data)
        offset = found.end()
    return offset
