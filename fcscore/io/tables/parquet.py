"""Parquet files, by row groups and in batches, so that memory stays flat."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fcscore.diagnostics import FcscoreError
from fcscore.io.streams import StoredFile
from fcscore.io.tables.base import RECORD_KEY, VERSION_KEY, Batch, Piece, ReadOptions
from fcscore.io.tables.columns import SAMPLE_ROWS, batch_rows
from fcscore.io.tables.frames import undecodable_error, values_per_row
from fcscore.io.tables.typed import ColumnSelection, InMemoryPiece, TypedTable, is_list, is_text
from fcscore.io.tables.values import lenient
from fcscore.times.periods import INTERVAL

_HUGE_ROWS = 2**21
_HUGE_BATCHES = 32
_MANY_BATCHES = 128
_BUFFER_BYTES = 2**16


class ParquetTable(TypedTable):
    def __init__(self, file: StoredFile, path: str | None, options: ReadOptions) -> None:
        self._file = file
        self.path = path
        self.size = file.size
        with open_parquet(file) as reader:
            self._schema, metadata = reader.schema_arrow, reader.metadata
            groups = range(metadata.num_row_groups)
            self._group_rows = [metadata.row_group(group).num_rows for group in groups]
            self._rows = sum(self._group_rows)
            if self._rows != metadata.num_rows or min(self._group_rows, default=0) < 0:
                raise undecodable_error(file.name, "Parquet", "its counts of rows disagree")
            self.description = {
                "format": "Parquet",
                "rows": str(self._rows),
                "row groups": str(len(groups)),
            }
            ours = {
                key: (metadata.metadata or {}).get(key.encode())
                for key in (VERSION_KEY, RECORD_KEY)
            }
            if ours[RECORD_KEY]:
                self.description |= {k: v.decode(errors="replace") for k, v in ours.items() if v}
            texts = {field.name for field in self._schema if is_text(field.type)}
            leaves = (metadata.schema.column(at) for at in range(metadata.num_columns))
            self._texts = {
                leaf.name: (at, leaf.converted_type)
                for at, leaf in enumerate(leaves if texts else ())
                if leaf.path == leaf.name and leaf.name in texts
            }
            spans = {
                name: INTERVAL for name, (_, kind) in self._texts.items() if kind == "INTERVAL"
            }
            self.has_intervals = bool(spans)
            super().__init__(file.name, self._schema, self._rows, options, spans)

    def _head(self, stored: Sequence[str]) -> pa.RecordBatch:
        with open_parquet(self._file) as reader:
            rows = max(16, min(SAMPLE_ROWS, 2**20 // max(1, len(self._schema))))
            for batch in _batches(reader, stored, None, rows):
                return batch
        return pa.RecordBatch.from_pylist([], self._schema).select(stored)

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        selection = self._select(labels, numbers)
        fields = [self._schema.field(name) for name in selection.stored]
        lists = [field.name for field in fields if is_list(field.type)]
        step = batch_rows(len(fields) + (values_per_row(self._head(lists)) if lists else 0))
        if self._rows > _MANY_BATCHES * step and len(fields) > 8:
            step *= 2  # a batch of many columns costs milliseconds, whatever its length
        start = 0
        for groups in self._runs(step):
            rows = sum(self._group_rows[group] for group in groups)
            size = self._share(start, rows)
            texts = self._dictionaries(selection.stored, groups)
            piece = _RowGroupPiece(self._file, groups, start, rows, size, step, texts, selection)
            if self._is_huge(rows, step) or self._file.temporary:
                for first, batch in piece.stored_batches():
                    yield InMemoryPiece(batch, first, self._share(first, batch.num_rows), selection)
            else:
                yield piece
            start += rows

    def _dictionaries(self, stored: Sequence[str], groups: tuple[int, ...]) -> tuple[str, ...]:
        """The columns of text that Arrow can read as dictionaries, which is faster.

        It cannot if they are delta-encoded, and it would end a batch at each of several groups.
        """
        if len(groups) > 1:
            return ()
        group = _metadata(self._file).row_group(groups[0])
        return tuple(
            name
            for name in filter(self._texts.__contains__, stored)
            if not any("DELTA" in own for own in group.column(self._texts[name][0]).encodings)
        )

    def _is_huge(self, rows: int, step: int) -> bool:
        """Whether to decode a row group as it is handed out, so that all threads get work."""
        lopsided = rows > 0.7 * self._rows and rows > 4 * step
        return lopsided or rows > min(_HUGE_ROWS, _HUGE_BATCHES * step)

    def _share(self, start: int, rows: int) -> int:
        return self.size * (start + rows) // self._rows - self.size * start // self._rows

    def _runs(self, step: int) -> Iterator[tuple[int, ...]]:
        """Row groups, with small neighbours joined up to one batch."""
        run: list[int] = []
        total = 0
        for group, rows in enumerate(self._group_rows):
            if run and total + rows > step:
                yield tuple(run)
                run, total = [], 0
            if rows:
                run.append(group)
                total += rows
        if run:
            yield tuple(run)


@dataclass(frozen=True)
class _RowGroupPiece:
    file: StoredFile
    groups: tuple[int, ...]
    start: int
    rows: int
    size: int
    step: int
    texts: tuple[str, ...]
    selection: ColumnSelection

    @lenient
    def read(self) -> Iterator[Batch]:
        for start, rows in self.stored_batches():
            yield self.selection.batch(rows, start)

    def stored_batches(self) -> Iterator[tuple[int, pa.RecordBatch]]:
        start = self.start
        count = -(-self.rows // self.step)
        with open_parquet(self.file, self.texts) as reader:
            for rows in _batches(
                reader, self.selection.stored, self.groups, -(-self.rows // count)
            ):
                yield start, rows
                start += rows.num_rows
        if start != self.start + self.rows:
            raise undecodable_error(
                self.file.name, "Parquet", "it holds other rows than its footer says"
            )


def _batches(
    reader: Any, columns: Sequence[str], groups: Sequence[int] | None, rows: int
) -> Iterator[pa.RecordBatch]:
    if reader.metadata.num_rows:
        yield from reader.iter_batches(rows, groups, list(columns), use_threads=False)


@lru_cache(maxsize=16)
def _metadata(file: StoredFile) -> Any:
    with file.open() as source:
        return pq.read_metadata(source)


@contextmanager
def open_parquet(file: StoredFile, dictionaries: Sequence[str] = ()) -> Iterator[Any]:
    try:
        with file.open() as source:
            yield pq.ParquetFile(
                source,
                metadata=_metadata(file),
                read_dictionary=list(dictionaries),
                buffer_size=_BUFFER_BYTES,
                pre_buffer=False,
                page_checksum_verification=True,
                # In nanoseconds, the old timestamps of Spark overflow outside 1677 to 2262.
                coerce_int96_timestamp_unit="us",
            )
    except (FcscoreError, MemoryError):
        raise
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise undecodable_error(file.name, "Parquet", str(error)) from error
