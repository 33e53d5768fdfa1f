"""Bundles of Parquet files that have the same schema."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from fcscore.diagnostics import DataError, printable
from fcscore.io.streams import StoredFile
from fcscore.io.tables.base import RECORD_KEY, Batch, ReadOptions, Table
from fcscore.io.tables.bundles.table import BundledFile, TableHead
from fcscore.io.tables.columns import SAMPLE_ROWS
from fcscore.io.tables.frames import one_batch
from fcscore.io.tables.parquet import open_parquet
from fcscore.io.tables.typed import (
    ColumnSelection,
    RowNumberLocator,
    TypedTable,
    is_list,
    pandas_range_indexes,
)
from fcscore.io.tables.values import words_set_aside

_BYTES_IN_A_VALUE = 4


class ParquetBundleBuilder:
    def __init__(self, first: Table, options: ReadOptions) -> None:
        self._first, self._options = first, options
        self._schemas: tuple[Any, pa.Schema] | None = None  # as Parquet and Arrow have it
        self._lists = False

    @classmethod
    def of(cls, first: Table, options: ReadOptions) -> ParquetBundleBuilder | None:
        # Only a file's own first rows show whether a column of text is empty, and intervals are
        # known by more than their schema.
        plain = "empty" not in first.types.values() and not getattr(first, "has_intervals", True)
        return cls(first, options) if plain else None

    def admit(self, path: str, partition: dict[str, str]) -> BundledFile | None:
        file = StoredFile.at(path, printable(path))
        with open_parquet(file) as reader:
            metadata, schema = reader.metadata, reader.schema_arrow
            rows = metadata.num_rows
            if rows <= 0 or RECORD_KEY.encode() in (metadata.metadata or {}):
                return None
            if pandas_range_indexes(schema, rows):
                return None
            schema = schema.remove_metadata()
            if self._schemas is None:
                self._schemas = metadata.schema, schema
                self._lists = any(map(is_list, schema.types))
            if not (
                metadata.schema.equals(self._schemas[0]) and schema.equals(self._schemas[1], True)
            ):
                return None
            values = rows * metadata.num_columns
            if self._lists:
                groups = map(metadata.row_group, range(metadata.num_row_groups))
                values = sum(g.column(at).num_values for g in groups for at in range(g.num_columns))
        weight = max(file.size, values * _BYTES_IN_A_VALUE)
        return BundledFile(path, partition, file, file.size, weight, rows)

    def joined(self, members: Sequence[BundledFile]) -> TableHead | None:
        rows = count = 0
        while count < len(members) and rows < SAMPLE_ROWS:
            rows, count = rows + members[count].rows, count + 1
        try:
            head = _rows(members[:count], None)
            return None if head is None else _ParquetBundleHead(self._first, head, self._options)
        except DataError:
            return None

    def reader(
        self, joined: _ParquetBundleHead, labels: Sequence[str], numbers: Sequence[str]
    ) -> _ParquetBundleReader:
        return _ParquetBundleReader(joined.selection(labels, numbers))


class _ParquetBundleHead(TypedTable):
    def __init__(self, first: Table, head: pa.RecordBatch, options: ReadOptions) -> None:
        self._rows = head.slice(0, SAMPLE_ROWS)
        self.path, self.size, self.description = first.path, first.size, first.description
        super().__init__(first.name, head.schema.remove_metadata(), head.num_rows, options)

    def _head(self, stored: Sequence[str]) -> pa.RecordBatch:
        return self._rows.select(stored)

    def selection(self, labels: Sequence[str], numbers: Sequence[str]) -> ColumnSelection:
        return self._select(labels, numbers)


@dataclass(frozen=True)
class _ParquetBundleReader:
    selection: ColumnSelection

    def together(self, members: Sequence[BundledFile]) -> Batch | None:
        rows = _rows(members, self.selection.stored)
        try:
            with words_set_aside(None):  # a word is noted when its file is read alone
                return None if rows is None else self.selection.batch(rows, 0)
        except DataError:
            return None

    def alone(self, member: BundledFile) -> Iterator[Batch]:
        with open_parquet(member.content) as reader:
            rows = one_batch(reader.read(self.selection.stored, use_threads=False))
        yield replace(self.selection, source=member.content.name).batch(rows, 0)

    def locate(self, member: BundledFile, row: int) -> str:
        return RowNumberLocator(member.content.name, 0).locate(row)


def _rows(members: Sequence[BundledFile], columns: list[str] | None) -> pa.RecordBatch | None:
    tables = []
    for member in members:
        with open_parquet(member.content) as reader:
            tables.append(reader.read(columns, use_threads=False))
    try:
        return one_batch(pa.concat_tables(tables))
    except pa.ArrowException:  # more labels than the codes of a dictionary can count
        return None
