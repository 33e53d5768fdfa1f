"""Writing tables of results as CSV, JSON, Markdown, Parquet or NetCDF, whole or in batches."""

from __future__ import annotations

import gzip
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from types import TracebackType
from typing import Any, BinaryIO, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.diagnostics import UsageError, printable, remedy
from fcscore.io.atomic import StrPath, atomic_write, is_stream
from fcscore.io.tables.base import VERSION_KEY
from fcscore.io.tables.escaping import escape_formulas, json_text, markdown_text
from fcscore.io.tables.netcdf_writer import NetcdfSink

FORMAT_VERSION = 1  # in a Parquet file's metadata, unless the table brings its own

_FORMAT_OF_EXTENSION = {
    ".csv": "csv",
    ".tsv": "csv",
    ".json": "json",
    ".md": "markdown",
    ".markdown": "markdown",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".nc": "netcdf",
}
_TEXT_BATCH_ROWS = 65_536
_ROW_GROUP_ROWS = 262_144


def output_format(path: StrPath) -> str:
    """The format that a file's extension asks for: csv, parquet, netcdf, json or markdown."""
    name = os.fspath(path).lower()
    format = _FORMAT_OF_EXTENSION.get(os.path.splitext(name.removesuffix(".gz"))[1])
    if format is None and is_stream(path):
        return "csv"
    if format is None or (format in ("parquet", "netcdf") and name.endswith(".gz")):
        problem = "The name of this output does not tell its format."
        advice = remedy("End it in .csv, .csv.gz, .tsv, .parquet, .nc, .json or .md")
        raise UsageError(problem, advice, code="bad-output", at=path)
    return format


def write_text(table: pa.Table, stream: TextIO, format: str) -> None:
    """Write a table to a text stream as csv, json or markdown."""
    encoder = _TextEncoder(format, ",", terminal=stream.isatty())
    for part in encoder.parts(table):
        stream.write(str(part, "utf-8"))
    stream.write(encoder.end())


def write_file(table: pa.Table, path: StrPath) -> None:
    """Write a table in the format of the path's extension, whole or not at all."""
    with TableWriter(path) as writer:
        writer.write(table)


class TableWriter:
    """Writes tables of one schema to one file, which appears when its block ends without error.

    Each format has a sink, with three methods: `write` takes a table, `finish` completes the file,
    and `release` frees what the sink holds, whether or not it has finished.
    """

    _sink: _ParquetSink | NetcdfSink | _TextSink

    def __init__(self, path: StrPath) -> None:
        self._path = path
        self._format = output_format(path)

    def __enter__(self) -> TableWriter:
        self._start()
        return self

    def write(self, table: pa.Table | pa.RecordBatch) -> None:
        """Add rows to the file."""
        try:
            self._sink.write(table if isinstance(table, pa.Table) else pa.table(table))
        except OSError as error:
            # Close the file now, so that atomic_write turns this into an error that names it.
            self._stack.__exit__(type(error), error, error.__traceback__)
            raise

    def reset(self) -> None:
        """Forget what was written, and its schema."""
        with suppress(_WriteDiscarded), self._stack:
            raise _WriteDiscarded
        self._start()

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is not None:
            self._stack.__exit__(kind, error, traceback)
            return
        with self._stack:
            self._sink.finish()

    def _start(self) -> None:
        """Open a temporary file, and the sink that writes to it."""
        with ExitStack() as stack:
            file = stack.enter_context(atomic_write(self._path))
            if self._format == "parquet":
                self._sink = _ParquetSink(file)
            elif self._format == "netcdf":
                self._sink = NetcdfSink(file)
            else:
                self._sink = _TextSink(file, self._format, os.fspath(self._path).lower())
            stack.callback(self._sink.release)
            self._stack = stack.pop_all()


class _WriteDiscarded(Exception):
    """Raised within `atomic_write`, to make it remove a file that is not wanted."""


class _TextSink:
    """Writes a text format to a file, with tabs or gzip if its `name` asks for them."""

    def __init__(self, file: BinaryIO, format: str, name: str) -> None:
        self._encoder = _TextEncoder(format, "\t" if name.endswith((".tsv", ".tsv.gz")) else ",")
        # With no name and no time in its header, the same table gives the same bytes.
        self._gzip = (
            gzip.GzipFile(filename="", mode="wb", compresslevel=3, fileobj=file, mtime=0)
            if name.endswith(".gz")
            else None
        )
        self._file = self._gzip or file

    def write(self, table: pa.Table) -> None:
        self._file.writelines(self._encoder.parts(table))

    def finish(self) -> None:
        self._file.write(self._encoder.end().encode())
        if self._gzip:
            self._gzip.close()

    def release(self) -> None:
        if self._gzip:
            with suppress(OSError):
                self._gzip.close()


class _ParquetSink:
    """Writes Parquet to a file, in row groups of a useful size."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._writer: Any = None
        self._pending: list[pa.Table] = []
        self._pending_row_count = 0

    def write(self, table: pa.Table) -> None:
        self._pending.append(table)
        self._pending_row_count += table.num_rows
        if self._pending_row_count >= _ROW_GROUP_ROWS:
            self._flush()

    def finish(self) -> None:
        if self._pending or self._writer is None:
            self._flush()
        self._writer.close()

    def release(self) -> None:
        if self._writer is not None:
            with suppress(OSError, pa.ArrowException):
                self._writer.close()
            self._writer.is_open = False  # or its finaliser would try again

    def _flush(self) -> None:
        """Write the pending tables as one row group."""
        import pyarrow.parquet as pq

        table = pa.concat_tables(self._pending) if self._pending else pa.table({})
        self._pending, self._pending_row_count = [], 0
        # Readers would turn dictionaries into categories, whose order depends on the batches.
        fields = [
            field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field
            for field in table.schema
        ]
        metadata = {VERSION_KEY.encode(): str(FORMAT_VERSION), **(table.schema.metadata or {})}
        schema = pa.schema(fields, metadata)
        if self._writer is None:
            non_floats = [field.name for field in fields if not pa.types.is_floating(field.type)]
            self._writer = pq.ParquetWriter(
                self._file, schema, use_dictionary=non_floats, write_page_checksum=True
            )
        self._writer.write_table(table.cast(schema))


class _TextEncoder:
    """Turns tables of one schema into one text: CSV, Markdown, or a JSON list of row objects."""

    def __init__(self, format: str, separator: str, terminal: bool = False) -> None:
        if format not in ("csv", "json", "markdown"):
            raise UsageError(f"'{format}' is not csv, json or markdown.", code="bad-output")
        self._format, self._separator, self._terminal = format, separator, terminal
        self._has_header = self._has_rows = False  # whether they have been given out

    def parts(self, table: pa.Table) -> Iterator[bytes | memoryview]:
        """The bytes to write for a table. Those of the first table start with the header."""
        if not self._has_header:
            self._has_header = True
            yield self._header(table.schema).encode()
        for batch in table.to_batches(_TEXT_BATCH_ROWS):
            if batch.num_rows and batch.num_columns:
                yield self._rows(batch)
                self._has_rows = True

    def end(self) -> str:
        """The text after the rows."""
        if self._format != "json":
            return ""
        return "\n]\n" if self._has_rows else "[]\n"

    def _header(self, schema: pa.Schema) -> str:
        """The text before the rows. In Markdown, it aligns numbers to the right."""
        if self._format == "json":
            return ""
        names = pa.array(schema.names, pa.string())
        if self._format == "csv":
            cells = _csv_cells(names, self._separator, self._terminal)
            return self._separator.join(cells.to_pylist()) + "\n"
        rules = ["---:" if _is_number(kind) else "---" for kind in schema.types]
        return f"| {' | '.join(_markdown_cells(names).to_pylist())} |\n| {' | '.join(rules)} |\n"

    def _rows(self, batch: pa.RecordBatch) -> memoryview:
        """The rows of a batch as UTF-8, one to a line."""
        if self._format == "markdown":
            return _join_rows("| ", list(map(_markdown_cells, batch.columns)), " | ", " |\n")
        if self._format == "csv":
            cells = [
                _csv_cells(column, self._separator, self._terminal) for column in batch.columns
            ]
            if len(cells) == 1:  # an empty line would be no row
                cells = [pc.if_else(pc.equal(cells[0], ""), '""', cells[0])]
            return _join_rows("", cells, self._separator, "\n")
        key_value_pairs = [
            pc.binary_join_element_wise(json_text(name), _json_cells(column), ": ")
            for name, column in zip(batch.schema.names, batch.columns, strict=True)
        ]
        lines = _join_rows(",\n  {", key_value_pairs, ", ", "}")
        # The first row has the opening bracket in place of the comma.
        return lines if self._has_rows else memoryview(b"[" + lines[1:])


def _join_rows(before: str, cells: list[pa.Array], between: str, after: str) -> memoryview:
    """The rows of these columns as one run of bytes, with the given texts around their cells.

    That is the data buffer of a string array, so it takes no loop in Python.
    """
    rows = pc.binary_join_element_wise(*cells, between)
    _, offsets, data = pc.binary_join_element_wise(before, rows, after, "").buffers()
    return memoryview(data)[: np.frombuffer(offsets, np.int32)[len(rows)]]


def _is_number(kind: pa.DataType) -> bool:
    """Whether an Arrow type holds integers, floats or decimals."""
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _csv_cells(column: pa.Array, separator: str, terminal: bool) -> pa.Array:
    """The CSV cells of a column: quoted where they must be, and never run by a spreadsheet.

    For a `terminal`, control characters are spelled out.
    """

    def escape(texts: pa.Array) -> pa.Array:
        texts = escape_formulas(_map_to_strings(printable, texts) if terminal else texts)
        # Also the other separators: a spreadsheet in another locale would start a cell there.
        needs_quotes = pc.match_substring_regex(texts, rf'[{separator};\t"\r\n]|^\s*#')
        if not needs_quotes.true_count:
            return texts
        doubled = pc.replace_substring(texts, '"', '""')
        return pc.if_else(needs_quotes, pc.binary_join_element_wise('"', doubled, '"', ""), texts)

    return _format_cells(column, escape).fill_null("")


def _json_cells(column: pa.Array) -> pa.Array:
    """The JSON values of a column, with null for NaN and the strings "Infinity" and "-Infinity"."""
    if pa.types.is_dictionary(column.type):
        return _json_cells(column.dictionary).take(column.indices).fill_null("null")
    cells = _format_cells(column, lambda texts: _map_to_strings(json_text, texts))
    if pa.types.is_floating(column.type) and pc.is_inf(column).true_count:
        cells = pc.replace_substring_regex(cells, "^(-?)inf$", r'"\1Infinity"')
    return cells.fill_null("null")


def _markdown_cells(column: pa.Array) -> pa.Array:
    """The cells of a column in a Markdown table."""
    return _format_cells(column, lambda texts: _map_to_strings(markdown_text, texts)).fill_null("")


def _format_cells(column: pa.Array, escape: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """A column as text. All but numbers and booleans go through `escape`, once for each value."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        # Format whichever is shorter: the rows or the dictionary.
        if len(column.dictionary) > len(column):
            return _format_cells(column.dictionary_decode(), escape)
        return _format_cells(column.dictionary, escape).take(column.indices)
    if pa.types.is_floating(kind):
        return _format_floats(column)
    if _is_number(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
        return column.cast(pa.string())
    if pa.types.is_nested(kind):
        return escape(_map_to_strings(str, column))
    coded = column.dictionary_encode()
    return escape(_format_values(coded.dictionary)).take(coded.indices)


def _format_floats(column: pa.Array) -> pa.Array:
    """Floats in the shortest digits that read back as the same number. 2.0 keeps its point."""
    values = column.to_numpy(zero_copy_only=False)
    texts = column.cast(pa.string())
    if (missing := np.isnan(values)).any():
        texts = pc.if_else(pa.array(missing), None, texts)
    if (values == np.trunc(values)).any():
        is_whole = pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-"))
        texts = pc.binary_join_element_wise(texts, pc.if_else(is_whole, ".0", ""), "")
    return texts


def _format_values(values: pa.Array) -> pa.Array:
    """Values that are not numbers as text, with times and durations in ISO 8601."""
    kind = values.type
    if pa.types.is_timestamp(kind):
        texts = values.cast(pa.timestamp(kind.unit)).cast(pa.string())
        texts = pc.replace_substring_regex(pc.replace_substring(texts, " ", "T"), r"\.0+$", "")
        return pc.binary_join_element_wise(texts, "Z", "") if kind.tz else texts
    if pa.types.is_duration(kind):
        seconds = values.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return pa.array([_iso_duration(value) for value in seconds], pa.string())
    return values.cast(pa.string())


def _iso_duration(seconds: float) -> str:
    """A duration in ISO 8601, in the largest of hours, minutes and seconds that divides it."""
    larger_units = ((3600, "H"), (60, "M"))
    size, unit = next(((n, unit) for n, unit in larger_units if seconds % n == 0), (1, "S"))
    amount = np.format_float_positional(abs(seconds) / size, trim="-")
    return f"PT{'-' if seconds < 0 else ''}{amount}{unit}"


def _map_to_strings(function: Callable[[str], str], column: pa.Array) -> pa.Array:
    values = column.to_pylist()
    return pa.array([None if value is None else function(value) for value in values], pa.string())
