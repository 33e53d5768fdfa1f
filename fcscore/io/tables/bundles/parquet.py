"""Bundles of Parquet files that have the same schema."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from fcscore.diagnostics import DataError
from fcscore.io.sources import SourceFile
from fcscore.io.streams import StoredFile
from fcscore.io.tables.base import RECORD_KEY, Batch, ReadOptions, Table, one_batch
from fcscore.io.tables.bundles.table import BundleBuilder, BundledFile, BundleReader
from fcscore.io.tables.columns import SAMPLE_ROWS
from fcscore.io.tables.frames import FrameTable
from fcscore.io.tables.parquet import open_parquet
from fcscore.io.tables.typed import ColumnSelection, RowNumberLocator, is_list, pandas_range_indexes

_BYTES_PER_VALUE = 4


class ParquetBundleBuilder(BundleBuilder):
    """Collects Parquet files that have the schema of the first, and are no per-case files."""

    def __init__(self, first: Table, options: ReadOptions) -> None:
        self._first, self._options = first, options
        self._parquet_schema: Any = None  # these three are set by the first file
        self._arrow_schema: Any = None
        self._has_lists = False

    def admit(self, source: SourceFile, stored: StoredFile) -> BundledFile | None:
        """The file as part of the bundle, or None if it is empty or of another schema.

        Nor can a per-case file join, or one whose pandas index is held in its metadata.
        """
        with open_parquet(stored) as reader:
            metadata, schema = reader.metadata, reader.schema_arrow
            rows = metadata.num_rows
            is_per_case_file = RECORD_KEY.encode() in (metadata.metadata or {})
            if rows <= 0 or is_per_case_file or pandas_range_indexes(schema, rows):
                return None
            schema = schema.remove_metadata()
            if self._arrow_schema is None:
                self._parquet_schema, self._arrow_schema = metadata.schema, schema
                self._has_lists = any(map(is_list, schema.types))
            if not metadata.schema.equals(self._parquet_schema):
                return None
            if not schema.equals(self._arrow_schema, check_metadata=True):
                return None
            value_count = rows * metadata.num_columns
            if self._has_lists:
                groups = map(metadata.row_group, range(metadata.num_row_groups))
                value_count = sum(
                    g.column(i).num_values for g in groups for i in range(g.num_columns)
                )
        memory = max(stored.size, value_count * _BYTES_PER_VALUE)
        origin = RowNumberLocator(stored.location, start=0)
        return BundledFile(source, stored, stored.size, memory, rows, origin)

    def head(self, files: Sequence[BundledFile]) -> Table | None:
        """A table of the first rows of the joined files, or None if they cannot be joined."""
        rows = file_count = 0
        while file_count < len(files) and rows < SAMPLE_ROWS:
            rows, file_count = rows + files[file_count].rows, file_count + 1
        try:
            if (first_rows := _read_joined(files[:file_count], columns=None)) is None:
                return None
            table = pa.table(first_rows.slice(0, SAMPLE_ROWS)).replace_schema_metadata()
            head = FrameTable(table, self._first.location, self._options, self._first.path)
        except DataError:
            return None
        head.description = self._first.description
        return head

    def reader(
        self, head: FrameTable, labels: Sequence[str], numbers: Sequence[str]
    ) -> BundleReader:
        return _ParquetBundleReader(head.select(labels, numbers))


@dataclass(frozen=True)
class _ParquetBundleReader:
    """The `BundleReader` of Parquet files."""

    selection: ColumnSelection

    def read_together(self, files: Sequence[BundledFile]) -> Batch | None:
        rows = _read_joined(files, self.selection.stored_names)
        try:
            return None if rows is None else self.selection.convert(rows)
        except DataError:
            return None  # read alone, the file at fault gives the error

    def read_alone(self, file: BundledFile, allow_text_in: str | None) -> Iterator[Batch]:
        with open_parquet(file.content) as reader:
            rows = one_batch(reader.read(self.selection.stored_names, use_threads=False))
        selection = replace(self.selection, location=file.content.location)
        yield selection.convert(rows, allow_text_in=allow_text_in)


def _read_joined(files: Sequence[BundledFile], columns: list[str] | None) -> pa.RecordBatch | None:
    """These columns of all the files, or every column. None if Arrow cannot join them."""
    tables = []
    for file in files:
        with open_parquet(file.content) as reader:
            tables.append(reader.read(columns, use_threads=False))
    try:
        return one_batch(pa.concat_tables(tables))
    except pa.ArrowException:  # more labels than the codes of a dictionary can count
        return None
