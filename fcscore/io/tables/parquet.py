"""Reading Parquet files by row groups and in batches, so that memory stays flat."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fcscore.diagnostics import FcscoreError
from fcscore.io.errors import damaged_error
from fcscore.io.streams import StoredFile
from fcscore.io.tables.base import RECORD_KEY, VERSION_KEY, Batch, Piece, ReadOptions
from fcscore.io.tables.columns import SAMPLE_ROWS, batch_rows
from fcscore.io.tables.frames import undecodable_error, values_per_row
from fcscore.io.tables.typed import ColumnSelection, InMemoryPiece, TypedTable, is_list, is_text
from fcscore.times.periods import INTERVAL

_MAX_PIECE_ROWS = 2**21
_MAX_PIECE_BATCHES = 32
_MANY_BATCHES = 128
_BUFFER_BYTES = 2**16


class ParquetTable(TypedTable):
    """A Parquet file as a table. `has_intervals` says whether a column holds SQL intervals."""

    def __init__(self, file: StoredFile, path: str | None, options: ReadOptions) -> None:
        self._file = file
        self.path = path
        self.size = file.size
        with open_parquet(file) as reader:
            self._schema, metadata = reader.schema_arrow, reader.metadata
            groups = range(metadata.num_row_groups)
            self._group_row_counts = [metadata.row_group(group).num_rows for group in groups]
            self._row_count = sum(self._group_row_counts)
            if self._row_count != metadata.num_rows or min(self._group_row_counts, default=0) < 0:
                raise damaged_error(file.location, "Parquet file", "its counts of rows disagree")
            self.description = {
                "format": "Parquet",
                "rows": str(self._row_count),
                "row groups": str(len(groups)),
                **_per_case_metadata(metadata.metadata or {}),
            }
            self._text_positions = _text_column_positions(self._schema, metadata)
            intervals = {
                name: INTERVAL
                for name, position in self._text_positions.items()
                if metadata.schema.column(position).converted_type == "INTERVAL"
            }
            self.has_intervals = bool(intervals)
            super().__init__(file.location, self._schema, self._row_count, options, intervals)

    def _first_rows(self, stored_names: Sequence[str]) -> pa.RecordBatch:
        rows = max(16, min(SAMPLE_ROWS, 2**20 // max(1, len(self._schema))))
        with open_parquet(self._file) as reader:
            first = next(_read_batches(reader, stored_names, groups=None, rows=rows), None)
        if first is None:
            return pa.RecordBatch.from_pylist([], self._schema).select(stored_names)
        return first

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        selection = self.select(labels, numbers)
        step, start = self._rows_per_batch(selection.stored_names), 0
        for groups in self._joined_row_groups(step):
            rows = sum(self._group_row_counts[group] for group in groups)
            size = self._size_of_rows(start, rows)
            coded = self._dictionary_columns(selection.stored_names, groups)
            piece = _RowGroupPiece(self._file, groups, start, rows, size, step, coded, selection)
            if self._is_too_long_for_one_task(rows, step) or self._file.temporary:
                # Decode it here, so that tasks share its batches and need not open the file.
                for first, batch in piece.stored_batches():
                    size = self._size_of_rows(first, batch.num_rows)
                    yield InMemoryPiece(batch, first, size, selection)
            else:
                yield piece
            start += rows

    def _rows_per_batch(self, stored_names: list[str]) -> int:
        """The rows of a batch of these columns, counting each item of a list as a column."""
        lists = [name for name in stored_names if is_list(self._schema.field(name).type)]
        list_values = values_per_row(self._first_rows(lists)) if lists else 0
        rows = batch_rows(len(stored_names) + list_values)
        if self._row_count > _MANY_BATCHES * rows and len(stored_names) > 8:
            return 2 * rows  # a batch of many columns costs milliseconds, whatever its length
        return rows

    def _dictionary_columns(self, names: Sequence[str], groups: tuple[int, ...]) -> tuple[str, ...]:
        """Those of the columns that are text which Arrow can read as dictionaries, which is faster.

        It cannot if they are delta-encoded, and it would end a batch at each of several groups.
        """
        if len(groups) > 1:
            return ()
        group, positions = _read_metadata(self._file).row_group(groups[0]), self._text_positions
        return tuple(
            name
            for name in names
            if name in positions
            and not any("DELTA" in encoding for encoding in group.column(positions[name]).encodings)
        )

    def _is_too_long_for_one_task(self, rows: int, rows_per_batch: int) -> bool:
        """Whether one thread reading so many rows would leave the others without work."""
        is_most_of_file = rows > 0.7 * self._row_count and rows > 4 * rows_per_batch
        return is_most_of_file or rows > min(_MAX_PIECE_ROWS, _MAX_PIECE_BATCHES * rows_per_batch)

    def _size_of_rows(self, start: int, rows: int) -> int:
        """The share of the file's size for some rows. The shares of all rows add up to it."""
        return self.size * (start + rows) // self._row_count - self.size * start // self._row_count

    def _joined_row_groups(self, rows_per_batch: int) -> Iterator[tuple[int, ...]]:
        """The row groups that have rows, with small neighbours joined up to one batch."""
        joined: list[int] = []
        total = 0
        for group, rows in enumerate(self._group_row_counts):
            if joined and total + rows > rows_per_batch:
                yield tuple(joined)
                joined, total = [], 0
            if rows:
                joined.append(group)
                total += rows
        if joined:
            yield tuple(joined)


def _per_case_metadata(metadata: dict[bytes, bytes]) -> dict[str, str]:
    """The version and the settings of a per-case file that fcscore wrote. Other files have none."""
    if not metadata.get(RECORD_KEY.encode()):
        return {}
    values = {key: metadata.get(key.encode()) for key in (VERSION_KEY, RECORD_KEY)}
    return {key: value.decode(errors="replace") for key, value in values.items() if value}


def _text_column_positions(schema: pa.Schema, metadata: Any) -> dict[str, int]:
    """The position among Parquet's leaf columns of each top-level column of text or bytes."""
    names = {field.name for field in schema if is_text(field.type)}
    if not names:
        return {}
    leaves = enumerate(map(metadata.schema.column, range(metadata.num_columns)))
    return {leaf.name: at for at, leaf in leaves if leaf.path == leaf.name and leaf.name in names}


@dataclass(frozen=True)
class _RowGroupPiece:
    """Some row groups of a file, which hold `rows` rows from index `start` on."""

    file: StoredFile
    groups: tuple[int, ...]
    start: int
    rows: int
    size: int
    rows_per_batch: int
    dictionary_columns: tuple[str, ...]
    selection: ColumnSelection

    def read(self, allow_text_in: str | None = None) -> Iterator[Batch]:
        for start, rows in self.stored_batches():
            yield self.selection.convert(rows, start, allow_text_in)

    def stored_batches(self) -> Iterator[tuple[int, pa.RecordBatch]]:
        """The stored rows in batches of even length, each with the index of its first row."""
        start = self.start
        batches = -(-self.rows // self.rows_per_batch)
        length = -(-self.rows // batches)
        with open_parquet(self.file, self.dictionary_columns) as reader:
            for rows in _read_batches(reader, self.selection.stored_names, self.groups, length):
                yield start, rows
                start += rows.num_rows
        if start != self.start + self.rows:
            reason = "it holds other rows than its footer says"
            raise damaged_error(self.file.location, "Parquet file", reason)


def _read_batches(
    reader: Any, columns: Sequence[str], groups: Sequence[int] | None, rows: int
) -> Iterator[pa.RecordBatch]:
    """These columns in batches of so many rows, from these row groups or else from all."""
    if reader.metadata.num_rows:
        yield from reader.iter_batches(rows, groups, list(columns), use_threads=False)


@lru_cache(maxsize=16)
def _read_metadata(file: StoredFile) -> Any:
    with file.open() as source:
        return pq.read_metadata(source)


@contextmanager
def open_parquet(file: StoredFile, dictionary_columns: Sequence[str] = ()) -> Iterator[Any]:
    """Arrow's reader of a Parquet file. A failure of Arrow within the block becomes a DataError."""
    try:
        with file.open() as source:
            yield pq.ParquetFile(
                source,
                metadata=_read_metadata(file),
                read_dictionary=list(dictionary_columns),
                buffer_size=_BUFFER_BYTES,
                pre_buffer=False,
                page_checksum_verification=True,
                # In nanoseconds, the old timestamps of Spark overflow outside 1677 to 2262.
                coerce_int96_timestamp_unit="us",
            )
    except (FcscoreError, MemoryError):
        raise
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise undecodable_error(file.location, "Parquet", error) from error
