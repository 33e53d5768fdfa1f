"""JSON tables: a list of row objects, as fcscore writes it, or one object to a line.

Python's objects take up to 40 times the room of their text, so the rows are parsed a run at a time.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import DataError
from fcscore.io.limits import (
    MAX_COLUMNS,
    MAX_JSON_BYTES,
    MAX_JSON_CELLS,
    MAX_JSON_NESTING,
    MAX_JSON_ROW_BYTES,
    MAX_JSON_ROW_VALUES,
)
from fcscore.io.streams import StoredFile, decode_leniently

_BYTES_AT_ONCE = 1 << 20
# Each array has a cost of its own, so a run has this many rows unless that would make it too long.
_FEW_ROWS, _RUN_MARKS, _RUN_BYTES = 2048, 1 << 20, 16 << 20
_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*(\[?)")
_REMEDY = "Write it as Parquet or CSV."

_QUOTE, _OPEN, _CLOSE, _COMMA, _NEWLINE = range(1, 6)
_KINDS = {b'"': _QUOTE, b"[{": _OPEN, b"]}": _CLOSE, b",": _COMMA, b"\n": _NEWLINE}
_MARKS = bytes(next((k for own, k in _KINDS.items() if byte in own), 0) for byte in range(256))
_STEPS = np.array([0, 0, 1, -1, 0, 0], np.int8)

JsonRow = dict[str, Any]


def read_json(file: StoredFile) -> pa.Table:
    parts: dict[str, list[pa.Array | int]] = {}  # a number stands for so many missing values
    filled: dict[str, int] = {}
    count = 0
    for rows in _JsonDocument(file).runs():
        names = dict.fromkeys(chain.from_iterable(rows))
        parts |= {name: [] for name in names if name not in parts}
        _check_size(file.name, count + len(rows), len(parts))
        for name in names:
            _append(parts[name], count - filled.get(name, 0), [row.get(name) for row in rows])
            filled[name] = count + len(rows)
        count += len(rows)
    columns = {name: _joined(parts.pop(name), count - filled[name]) for name in list(parts)}
    texts: dict[str, list[pa.Array]] = {name: [] for name in columns if columns[name] is None}
    for rows in _JsonDocument(file).runs() if texts else ():
        for name, own in texts.items():
            _extend(own, _as_text([row.get(name) for row in rows]))
    return pa.table(columns | {name: pa.chunked_array(own) for name, own in texts.items()})


def _check_size(name: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(
            f"{name} has {columns:,} columns or more, and the limit is {MAX_COLUMNS:,}. Write a "
            "list of row objects that share their keys."
        )
    if rows * columns > MAX_JSON_CELLS:
        raise DataError(
            f"{name} has {columns:,} keys in its first {rows:,} rows, which makes "
            f"{rows * columns:,} cells, and the limit is {MAX_JSON_CELLS:,}. {_REMEDY}"
        )


class _JsonDocument:
    def __init__(self, file: StoredFile) -> None:
        content = file.start(MAX_JSON_BYTES + 1)
        if len(content) > MAX_JSON_BYTES:
            raise DataError(
                f"{file.name} is over the limit of {MAX_JSON_BYTES // 2**20} MB of JSON. {_REMEDY}"
            )
        self._content, self._name = content, file.name
        start = _START.match(content)
        assert start is not None
        self._listed = bool(start[1])
        self._cuts = [start.start(1), *self._row_ends(), len(content)]

    def runs(self) -> Iterator[list[JsonRow]]:
        for start, end in zip(self._cuts, self._cuts[1:], strict=False):
            text = decode_leniently(self._content[start:end])
            if self._listed:  # a later run starts with the comma before it
                opening = text if start == self._cuts[0] else "[{}" + text
                rows = self._parsed(opening + "]" * (end < len(self._content)), start, 0)
                rows = rows if start == self._cuts[0] else rows[1:]
            else:
                lines = enumerate(text.split("\n"))
                rows = [self._parsed(line, start, n) for n, line in lines if line.strip()]
            if set(map(type, rows)) - {dict}:
                raise self._malformed("one of its rows is no object")
            yield rows

    def _parsed(self, text: str, start: int, lines_before: int) -> Any:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            line = self._line(start) + lines_before + error.lineno - 1
            raise self._malformed(f"line {line}: {error.msg.removesuffix(' at')}") from None
        except (ValueError, RecursionError) as error:
            raise self._malformed(str(error)) from None

    def _row_ends(self) -> Iterator[int]:
        """The places between two rows at which runs end. Checks the limits on the way."""
        top, between = (1, _COMMA) if self._listed else (0, _NEWLINE)
        depth = row_start = values = cut = run_rows = run_marks = 0
        for places, marks in _structure(self._content):
            depths = depth + np.cumsum(_STEPS[marks], dtype=np.int32)
            depth = int(depths[-1])
            if depths.max() > MAX_JSON_NESTING:
                raise self._past(
                    places[np.argmax(depths > MAX_JSON_NESTING)],
                    f"the JSON is nested deeper than the limit of {MAX_JSON_NESTING} levels",
                )
            ends = np.flatnonzero((marks == between) & (depths == top))
            counted = (marks == _OPEN) | (marks == _COMMA)  # each comes before one value
            first = ends[0] if len(ends) else len(marks) - 1
            values += int(np.count_nonzero(counted[:first]))
            self._check_row(row_start, int(places[first]), values)
            run_rows, run_marks = run_rows + len(ends), run_marks + len(marks)
            if not len(ends):
                values += int(counted[-1])
                continue
            row_start, values = int(places[ends[-1]]), int(counted[ends[-1] + 1 :].sum())
            enough = run_rows >= _FEW_ROWS or run_marks > _RUN_MARKS or row_start - cut > _RUN_BYTES
            if enough and len(self._content) - row_start > _BYTES_AT_ONCE:
                yield (cut := row_start)
                run_rows = run_marks = 0
        self._check_row(row_start, len(self._content), values)

    def _check_row(self, start: int, end: int, values: int) -> None:
        if values > MAX_JSON_ROW_VALUES or end - start > MAX_JSON_ROW_BYTES:
            limit = f"{MAX_JSON_ROW_VALUES:,} values and {MAX_JSON_ROW_BYTES // 2**20} MB"
            raise self._past(start + 1, f"a row of JSON is past the limit of {limit}")

    def _line(self, place: int) -> int:
        return self._content.count(b"\n", 0, place) + 1

    def _past(self, place: int, problem: str) -> DataError:
        return DataError(
            f"{self._name}, line {self._line(place)}: {problem}. Check that its quotes and "
            "brackets close, and write a flat object for each row, or CSV or Parquet."
        )

    def _malformed(self, reason: str) -> DataError:
        return DataError(
            f"{self._name} is not a JSON list of row objects ({reason}). "
            "Write it as such a list, as CSV or as Parquet."
        )


def _structure(content: bytes) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The places and kinds of the brackets, commas and line ends outside strings, in stretches."""
    escaped = quoted = False
    for start in range(0, len(content), _BYTES_AT_ONCE):
        stretch = content[start : start + _BYTES_AT_ONCE]
        if escaped or b"\\" in stretch:
            stretch = b" " + stretch[1:] if escaped else stretch
            stretch = stretch.replace(b"\\\\", b"  ").replace(b'\\"', b"  ")
            escaped = stretch.endswith(b"\\")
        kinds = np.frombuffer(stretch.translate(_MARKS), np.uint8)
        places = np.flatnonzero(kinds != 0)
        marks = kinds[places]
        inside = np.logical_xor.accumulate(marks == _QUOTE) ^ quoted
        quoted = bool(inside[-1]) if len(inside) else quoted
        if len(kept := np.flatnonzero(~inside & (marks != _QUOTE))):
            yield start + places[kept], marks[kept]


_MIXED = pa.array([], pa.binary())  # joins with nothing that JSON has, so its column becomes text


def _append(parts: list[Any], missing: int, values: list[Any]) -> None:
    if missing:
        parts.append(missing)
    # What is nested is never read, and Arrow would give each of its keys a column.
    if not {dict, list}.isdisjoint(map(type, values)):
        values = list(map(_emptied, values))
    try:
        _extend(parts, pa.array(values))
    except (pa.ArrowException, OverflowError, UnicodeError):
        parts.append(_MIXED)


def _emptied(value: Any) -> Any:
    if type(value) is list and not {dict, list}.isdisjoint(map(type, value)):
        return {}
    return {} if type(value) is dict else value


def _extend(parts: list[Any], array: pa.Array) -> None:
    last = parts[-1] if parts else 0
    if not isinstance(last, int) and len(last) < _FEW_ROWS and last.type == array.type:
        array = pa.concat_arrays([parts.pop(), array])
    parts.append(array)


def _joined(parts: list[Any], missing: int) -> pa.ChunkedArray | None:
    """The runs of a column in one type, or None if its values have none in common."""
    kinds = {part.type for part in parts if not isinstance(part, int)}
    with suppress(pa.ArrowException):
        if _MIXED.type not in kinds:
            schemas = [pa.schema([("", kind)]) for kind in kinds]
            (kind,) = pa.unify_schemas(schemas, promote_options="permissive").types
            for place, part in enumerate(parts):  # one by one, so as not to hold both
                parts[place] = pa.nulls(part, kind) if isinstance(part, int) else part.cast(kind)
            return pa.chunked_array(parts + [pa.nulls(missing, kind)] * bool(missing), kind)
    return None


def _as_text(values: list[Any]) -> pa.Array:
    return pa.array([None if value is None else str(value) for value in values], pa.string())
