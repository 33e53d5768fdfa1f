"""Bundles of Parquet files that have the same schema."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from fcscore.errors import DataError
from fcscore.tables.base import RECORD, Batch, ReadOptions, Table
from fcscore.tables.bundles.table import Head, Member
from fcscore.tables.columns import SAMPLE_ROWS
from fcscore.tables.escaping import printable
from fcscore.tables.frames import one_batch
from fcscore.tables.parquet import opened
from fcscore.tables.streams import StoredFile
from fcscore.tables.typed import RowOrigin, Selection, TypedTable, is_list, named_ranges
from fcscore.tables.values import words_set_aside

_BYTES_IN_A_VALUE = 4


class ParquetKind:
    def __init__(self, first: Table, options: ReadOptions) -> None:
        self._first, self._options = first, options
        self._schemas: tuple[Any, pa.Schema] | None = None  # as Parquet and Arrow have it
        self._lists = False

    @classmethod
    def of(cls, first: Table, options: ReadOptions) -> ParquetKind | None:
        # Only a file's own first rows show whether a column of text is empty, and intervals are
        # known by more than their schema.
        plain = "empty" not in first.types.values() and not getattr(first, "has_intervals", True)
        return cls(first, options) if plain else None

    def admit(self, path: str, partition: dict[str, str]) -> Member | None:
        file = StoredFile.at(path, printable(path))
        with opened(file) as reader:
            metadata, schema = reader.metadata, reader.schema_arrow
            rows = metadata.num_rows
            if rows <= 0 or RECORD.encode() in (metadata.metadata or {}):
                return None
            if named_ranges(schema, rows):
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
        return Member(path, partition, file, file.size, weight, rows)

    def joined(self, members: Sequence[Member]) -> Head | None:
        rows = count = 0
        while count < len(members) and rows < SAMPLE_ROWS:
            rows, count = rows + members[count].rows, count + 1
        try:
            head = _rows(members[:count], None)
            return None if head is None else _Joined(self._first, head, self._options)
        except DataError:
            return None

    def reader(self, joined: _Joined, labels: Sequence[str], numbers: Sequence[str]) -> _Reader:
        return _Reader(joined.selection(labels, numbers))


class _Joined(TypedTable):
    def __init__(self, first: Table, head: pa.RecordBatch, options: ReadOptions) -> None:
        self._rows = head.slice(0, SAMPLE_ROWS)
        self.path, self.size, self.description = first.path, first.size, first.description
        super().__init__(first.name, head.schema.remove_metadata(), head.num_rows, options)

    def _head(self, stored: Sequence[str]) -> pa.RecordBatch:
        return self._rows.select(stored)

    def selection(self, labels: Sequence[str], numbers: Sequence[str]) -> Selection:
        return self._select(labels, numbers)


@dataclass(frozen=True)
class _Reader:
    selection: Selection

    def together(self, members: Sequence[Member]) -> Batch | None:
        rows = _rows(members, self.selection.stored)
        try:
            with words_set_aside(None):  # a word is noted when its file is read alone
                return None if rows is None else self.selection.batch(rows, 0)
        except DataError:
            return None

    def alone(self, member: Member) -> Iterator[Batch]:
        with opened(member.content) as reader:
            rows = one_batch(reader.read(self.selection.stored, use_threads=False))
        yield replace(self.selection, source=member.content.name).batch(rows, 0)

    def place(self, member: Member, row: int) -> str:
        return RowOrigin(member.content.name, 0).place(row)


def _rows(members: Sequence[Member], columns: list[str] | None) -> pa.RecordBatch | None:
    tables = []
    for member in members:
        with opened(member.content) as reader:
            tables.append(reader.read(columns, use_threads=False))
    try:
        return one_batch(pa.concat_tables(tables))
    except pa.ArrowException:  # more labels than the codes of a dictionary can count
        return None
