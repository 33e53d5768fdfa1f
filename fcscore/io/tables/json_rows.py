"""Reading JSON tables: a list of row objects, as fcscore writes it, or one object to a line.

Python's objects take up to 40 times the room of their text, so the rows are parsed in chunks.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import DataError, Location
from fcscore.io.encoding import decode_leniently
from fcscore.io.errors import limit_error, malformed_error
from fcscore.io.limits import (
    MAX_JSON_BYTES,
    MAX_JSON_CELLS,
    MAX_JSON_NESTING,
    MAX_JSON_ROW_BYTES,
    MAX_JSON_ROW_VALUES,
)
from fcscore.io.streams import StoredFile
from fcscore.io.tables.columns import check_width

_SCAN_BYTES = 1 << 20  # that are searched for tokens at once
# Each array has a cost of its own, so a chunk has this many rows unless that makes it too long.
_CHUNK_ROWS, _MAX_CHUNK_TOKENS, _MAX_CHUNK_BYTES = 2048, 1 << 20, 16 << 20
_DOCUMENT_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?P<bracket>\[?)")

# The tokens that give JSON its structure. Any other byte is 0.
_QUOTE, _OPEN, _CLOSE, _COMMA, _NEWLINE = range(1, 6)
_TOKENS = dict(
    zip(b'"[{]},\n', (_QUOTE, _OPEN, _OPEN, _CLOSE, _CLOSE, _COMMA, _NEWLINE), strict=True)
)
_TOKEN_OF_BYTE = bytes(_TOKENS.get(byte, 0) for byte in range(256))
_DEPTH_CHANGE = np.array([0, 0, 1, -1, 0, 0], np.int8)  # by token


def read_json(file: StoredFile) -> pa.Table:
    """The table in a JSON file. A column whose values have no type in common is read as text."""
    builders: dict[str, _ColumnBuilder] = {}
    row_count = 0
    for rows in _JsonDocument(file).chunks():
        names = dict.fromkeys(chain.from_iterable(rows))
        builders |= {name: _ColumnBuilder() for name in names if name not in builders}
        check_width(len(builders), file.location, "Write row objects that share their keys")
        if (cells := (row_count + len(rows)) * len(builders)) > MAX_JSON_CELLS:
            problem = (
                f"The first {row_count + len(rows):,} rows have {len(builders):,} keys. That makes "
                f"{cells:,} cells, and the limit is {MAX_JSON_CELLS:,}."
            )
            raise limit_error(file.location, problem, "Use Parquet or CSV")
        for name in names:
            builders[name].add(row_count, [row.get(name) for row in rows])
        row_count += len(rows)
    columns = {name: builders.pop(name).finish(row_count) for name in list(builders)}
    # The values of such columns were not kept, so parse the file again for their text.
    if mixed := {name: _ColumnBuilder() for name, column in columns.items() if column is None}:
        for rows in _JsonDocument(file).chunks():
            for name, builder in mixed.items():
                texts = [None if row.get(name) is None else str(row[name]) for row in rows]
                builder.append(pa.array(texts, pa.string()))
        columns |= {name: builder.finish(row_count) for name, builder in mixed.items()}
    return pa.table(columns)


class _JsonDocument:
    """The text of a JSON file, checked against the limits and cut into chunks of whole rows."""

    def __init__(self, file: StoredFile) -> None:
        self._content, self._location = file.first_bytes(MAX_JSON_BYTES + 1), file.location
        if len(self._content) > MAX_JSON_BYTES:
            problem = f"The file is over the limit of {MAX_JSON_BYTES // 2**20} MB of JSON."
            raise limit_error(file.location, problem, "Use Parquet or CSV")
        start = _DOCUMENT_START.match(self._content)
        assert start is not None
        self._is_list = bool(start["bracket"])  # and not one object to a line
        self._bounds = [start.start("bracket"), *self._chunk_ends(), len(self._content)]

    def chunks(self) -> Iterator[list[dict[str, Any]]]:
        """The parsed rows, a chunk at a time."""
        for start, end in pairwise(self._bounds):
            text = decode_leniently(self._content[start:end])
            closing = "]" if end < len(self._content) else ""
            if not self._is_list:
                lines = enumerate(text.split("\n"))
                rows = [self._parse(line, start, n) for n, line in lines if line.strip()]
            elif start == self._bounds[0]:
                rows = self._parse(text + closing, start)
            else:  # it starts with the comma before its first row, so put a dummy row there
                rows = self._parse("[{}" + text + closing, start)[1:]
            if set(map(type, rows)) - {dict}:
                raise _not_rows_error("one of its rows is no object", self._location)
            yield rows

    def _parse(self, text: str, offset: int, lines_below: int = 0) -> Any:
        """The value of JSON text that starts so many lines below an offset of the file."""
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            location = self._locate(offset, lines_below + error.lineno - 1)
            raise _not_rows_error(error.msg.removesuffix(" at"), location) from None
        except (ValueError, RecursionError) as error:
            raise _not_rows_error(str(error), self._location) from None

    def _chunk_ends(self) -> Iterator[int]:
        """The offsets between two rows at which chunks end. It checks the limits on the way.

        A row ends at a comma of the outer list, or at a line end outside all brackets. `row_start`
        and `row_values` are the offset and the count of values of the row that has not ended yet.
        """
        row_depth, row_separator = (1, _COMMA) if self._is_list else (0, _NEWLINE)
        depth = row_start = row_values = chunk_start = chunk_rows = chunk_tokens = 0
        for offsets, tokens in _scan_tokens(self._content):
            depths = depth + np.cumsum(_DEPTH_CHANGE[tokens], dtype=np.int32)
            depth = int(depths[-1])
            if depths.max() > MAX_JSON_NESTING:
                problem = f"The JSON is nested deeper than the limit of {MAX_JSON_NESTING} levels."
                raise self._limit_error(problem, offsets[np.argmax(depths > MAX_JSON_NESTING)])
            row_ends = np.flatnonzero((tokens == row_separator) & (depths == row_depth))
            precedes_value = (tokens == _OPEN) | (tokens == _COMMA)
            # Only a row that was begun in an earlier scan can be long enough to pass a limit.
            first_end = row_ends[0] if len(row_ends) else len(tokens) - 1
            row_values += int(np.count_nonzero(precedes_value[:first_end]))
            self._check_row(row_start, int(offsets[first_end]), row_values)
            chunk_rows += len(row_ends)
            chunk_tokens += len(tokens)
            if not len(row_ends):
                row_values += int(precedes_value[-1])
                continue
            row_start = int(offsets[row_ends[-1]])
            row_values = int(precedes_value[row_ends[-1] + 1 :].sum())
            is_full = (
                chunk_rows >= _CHUNK_ROWS
                or chunk_tokens > _MAX_CHUNK_TOKENS
                or row_start - chunk_start > _MAX_CHUNK_BYTES
            )
            # A short remainder stays with this chunk.
            if is_full and len(self._content) - row_start > _SCAN_BYTES:
                yield row_start
                chunk_start, chunk_rows, chunk_tokens = row_start, 0, 0
        self._check_row(row_start, len(self._content), row_values)

    def _check_row(self, start: int, end: int, values: int) -> None:
        """Refuse the row between two offsets if it has too many bytes or values."""
        if values > MAX_JSON_ROW_VALUES or end - start > MAX_JSON_ROW_BYTES:
            limit = f"{MAX_JSON_ROW_VALUES:,} values and {MAX_JSON_ROW_BYTES // 2**20} MB"
            raise self._limit_error(f"A row of JSON is past the limit of {limit}.", start + 1)

    def _locate(self, offset: int, lines_below: int = 0) -> Location:
        return replace(self._location, line=self._content.count(b"\n", 0, offset) + 1 + lines_below)

    def _limit_error(self, problem: str, offset: int) -> DataError:
        return limit_error(
            self._locate(offset),
            problem,
            "Check that its quotes and brackets close",
            "Write a flat object for each row, or write CSV or Parquet",
        )


def _not_rows_error(reason: str, location: Location) -> DataError:
    problem = f"The file is not a JSON list of row objects ({reason})."
    return malformed_error(location, problem, "Write it as such a list, as CSV or as Parquet")


def _scan_tokens(content: bytes) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The offsets and tokens of the brackets, commas and line ends outside strings, in parts."""
    after_backslash = in_string = False
    for start in range(0, len(content), _SCAN_BYTES):
        part = content[start : start + _SCAN_BYTES]
        if after_backslash or b"\\" in part:  # blank out the escapes, so that each quote counts
            part = b" " + part[1:] if after_backslash else part
            part = part.replace(b"\\\\", b"  ").replace(b'\\"', b"  ")
            after_backslash = part.endswith(b"\\")
        all_tokens = np.frombuffer(part.translate(_TOKEN_OF_BYTE), np.uint8)
        offsets = np.flatnonzero(all_tokens != 0)
        tokens = all_tokens[offsets]
        is_quoted = np.logical_xor.accumulate(tokens == _QUOTE) ^ in_string
        in_string = bool(is_quoted[-1]) if len(is_quoted) else in_string
        if len(kept := np.flatnonzero(~is_quoted & (tokens != _QUOTE))):
            yield start + offsets[kept], tokens[kept]


class _ColumnBuilder:
    """Collects the values of one key, chunk by chunk, as Arrow arrays."""

    def __init__(self) -> None:
        self._parts: list[Any] = []  # arrays, and integers that stand for so many missing values
        self._length = 0
        self._is_mixed = False  # whether some chunk's values have no type in common

    def add(self, first_row: int, values: list[Any]) -> None:
        """Add the values of the rows from `first_row` on. Rows passed over are missing."""
        self._pad_to(first_row)
        # What is nested is never read, and Arrow would give each of its keys a column.
        if not {dict, list}.isdisjoint(map(type, values)):
            values = [{} if _is_nested(value) else value for value in values]
        try:
            self.append(pa.array(values))
        except (pa.ArrowException, OverflowError, UnicodeError):
            self._is_mixed = True

    def append(self, array: pa.Array) -> None:
        """Add an array. It is joined to a short one before it, since each array has a cost."""
        self._length += len(array)
        last = self._parts[-1] if self._parts else None
        if isinstance(last, pa.Array) and len(last) < _CHUNK_ROWS and last.type == array.type:
            array = pa.concat_arrays([self._parts.pop(), array])
        self._parts.append(array)

    def finish(self, rows: int) -> pa.ChunkedArray | None:
        """The column of so many rows in one type, or None if its values have none in common."""
        if self._is_mixed:
            return None
        self._pad_to(rows)
        parts = self._parts
        types = {part.type for part in parts if not isinstance(part, int)}
        try:
            schemas = [pa.schema([("", kind)]) for kind in types]
            (kind,) = pa.unify_schemas(schemas, promote_options="permissive").types
            for index, part in enumerate(parts):  # in place, so as not to hold both
                parts[index] = pa.nulls(part, kind) if isinstance(part, int) else part.cast(kind)
            return pa.chunked_array(parts, kind)
        except pa.ArrowException:
            return None

    def _pad_to(self, rows: int) -> None:
        if rows > self._length:
            self._parts.append(rows - self._length)
            self._length = rows


def _is_nested(value: Any) -> bool:
    """Whether a value is an object, or a list that holds objects or lists."""
    if type(value) is list:
        return not {dict, list}.isdisjoint(map(type, value))
    return type(value) is dict
