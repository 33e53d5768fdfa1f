"""Writing tables of results as CSV, JSON, Markdown, Parquet or NetCDF, whole or in batches."""

from __future__ import annotations

import gzip
import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from types import TracebackType
from typing import Any, BinaryIO, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.diagnostics import UsageError, remedy
from fcscore.io.atomic import StrPath, atomic_write, is_stream
from fcscore.io.tables.base import VERSION_KEY
from fcscore.io.tables.cell_text import csv_cells, is_number, json_cells, markdown_cells
from fcscore.io.tables.escaping import json_text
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
        raise UsageError(
            "The name of this output does not tell its format.",
            remedy("End it in .csv, .csv.gz, .tsv, .parquet, .nc, .json or .md"),
            code="bad-output",
            at=path,
        )
    return format


def write_text(table: pa.Table, stream: TextIO, format: str) -> None:
    """Write a table to a text stream as csv, json or markdown."""
    text_format = _text_format(format, ",", terminal=stream.isatty())
    for part in text_format.parts(table):
        stream.write(str(part, "utf-8"))
    stream.write(text_format.end())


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
        self._format = _text_format(format, "\t" if name.endswith((".tsv", ".tsv.gz")) else ",")
        # With no name and no time in its header, the same table gives the same bytes.
        self._gzip = gzip.GzipFile("", "wb", 3, file, mtime=0) if name.endswith(".gz") else None
        self._file = self._gzip or file

    def write(self, table: pa.Table) -> None:
        for part in self._format.parts(table):
            self._file.write(part)

    def finish(self) -> None:
        self._file.write(self._format.end().encode())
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
        self._rows = 0

    def write(self, table: pa.Table) -> None:
        self._pending.append(table)
        self._rows += table.num_rows
        if self._rows >= _ROW_GROUP_ROWS:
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
        self._pending, self._rows = [], 0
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


class _TextFormat:
    """A text format: what stands before the rows, the rows, and what follows them."""

    started = False
    rows = 0  # written so far

    def parts(self, table: pa.Table) -> Iterator[bytes | memoryview]:
        """The bytes to write for a table. Those of the first table start with the head."""
        if not self.started:
            self.started = True
            yield self.head(table.schema).encode()
        for batch in table.to_batches(_TEXT_BATCH_ROWS):
            if batch.num_rows and batch.num_columns:
                yield self.body(batch)
                self.rows += batch.num_rows

    def head(self, schema: pa.Schema) -> str:
        """The text before the rows."""
        return ""

    def body(self, batch: pa.RecordBatch) -> memoryview:
        """The rows of a batch as UTF-8."""
        raise NotImplementedError

    def end(self) -> str:
        """The text after the rows."""
        return ""


class _CsvFormat(_TextFormat):
    """CSV with a header."""

    def __init__(self, separator: str, terminal: bool) -> None:
        self.separator, self.terminal = separator, terminal

    def head(self, schema: pa.Schema) -> str:
        names = csv_cells(pa.array(schema.names, pa.string()), self.separator, self.terminal)
        return self.separator.join(names.to_pylist()) + "\n"

    def body(self, batch: pa.RecordBatch) -> memoryview:
        cells = [csv_cells(column, self.separator, self.terminal) for column in batch.columns]
        if len(cells) == 1:  # an empty line would be no row
            cells = [pc.if_else(pc.equal(cells[0], ""), '""', cells[0])]
        return _join_rows("", cells, self.separator, "\n")


class _MarkdownFormat(_TextFormat):
    """A Markdown table, with its numbers aligned to the right."""

    def head(self, schema: pa.Schema) -> str:
        names = markdown_cells(pa.array(schema.names, pa.string())).to_pylist()
        rules = ["---:" if is_number(kind) else "---" for kind in schema.types]
        return f"| {' | '.join(names)} |\n| {' | '.join(rules)} |\n"

    def body(self, batch: pa.RecordBatch) -> memoryview:
        return _join_rows("| ", [markdown_cells(column) for column in batch.columns], " | ", " |\n")


class _JsonFormat(_TextFormat):
    """A JSON list of row objects, one to a line."""

    def body(self, batch: pa.RecordBatch) -> memoryview:
        members = [
            pc.binary_join_element_wise(json_text(name), json_cells(column), ": ")
            for name, column in zip(batch.schema.names, batch.columns, strict=True)
        ]
        lines = _join_rows(",\n  {", members, ", ", "}")
        # The first row has the opening bracket in place of the comma.
        return lines if self.rows else memoryview(b"[" + lines[1:])

    def end(self) -> str:
        return "\n]\n" if self.rows else "[]\n"


def _text_format(format: str, separator: str, terminal: bool = False) -> _TextFormat:
    if format == "csv":
        return _CsvFormat(separator, terminal)
    if format == "json":
        return _JsonFormat()
    if format == "markdown":
        return _MarkdownFormat()
    raise UsageError(f"'{format}' is not csv, json or markdown.", code="bad-output")


def _join_rows(before: str, cells: list[pa.Array], between: str, after: str) -> memoryview:
    """The rows of these columns as one run of bytes, with the given texts around their cells.

    That is the data buffer of a string array, so it takes no loop in Python.
    """
    rows = pc.binary_join_element_wise(*cells, between)
    _, offsets, data = pc.binary_join_element_wise(before, rows, after, "").buffers()
    return memoryview(data)[: np.frombuffer(offsets, np.int32)[len(rows)]]
