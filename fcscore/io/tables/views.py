"""Some rows of a table, with columns added. Each row still knows its place in the file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import DataError
from fcscore.io.tables.base import Batch, ColumnType, Piece, RowLocator, Table
from fcscore.io.tables.bundles import BundledTable
from fcscore.io.tables.columns import SAMPLE_ROWS
from fcscore.io.tables.frames import one_batch
from fcscore.io.tables.values import infer_column_type, lenient, normalize_labels


@dataclass(frozen=True)
class _ConcatenatedLocator:
    origins: Sequence[RowLocator]
    starts: np.ndarray  # of their batches
    picks: np.ndarray | None = None

    def locate(self, row: int) -> str:
        row = row if self.picks is None else int(self.picks[row])
        batch = int(np.searchsorted(self.starts, row, side="right")) - 1
        return self.origins[batch].locate(row - int(self.starts[batch]))


def read_whole(table: Table, labels: Sequence[str], numbers: Sequence[str] = ()) -> Batch:
    """Some columns as one batch."""
    batches = [batch for piece in table.pieces(labels, numbers) for batch in piece.read()]
    if not batches:
        raise DataError(f"{table.name} has no rows.")
    starts = np.cumsum([0, *(batch.rows.num_rows for batch in batches[:-1])])
    return Batch(
        one_batch(pa.Table.from_batches([batch.rows for batch in batches])),
        _ConcatenatedLocator([batch.origin for batch in batches], starts),
        [text for batch in batches for text in batch.warnings],
    )


@dataclass(frozen=True)
class _BatchPiece:
    batch: Batch
    size: int

    @lenient
    def read(self) -> Iterator[Batch]:
        yield self.batch


class SelectedRowsTable:
    """The rows at `picks`, which may repeat. `added` has a text or a float for each of them."""

    typed = True  # an added column may be of floats

    def __init__(self, table: Table, picks: np.ndarray, added: Mapping[str, pa.Array]) -> None:
        self._table, self._picks = table, picks
        self.paths = (
            table.paths if isinstance(table, BundledTable) else [*filter(None, [table.path])]
        )
        self.name, self.path, self.size = table.name, table.path, table.size
        self.description, self.decimal = table.description, table.decimal
        self._added = {
            name: own
            if pa.types.is_floating(own.type)
            else normalize_labels(own, from_text_file=False)
            for name, own in added.items()
        }
        self.types = table.types | {name: _type(own) for name, own in self._added.items()}

    def _read_sample(self) -> pa.Table:
        names = [name for name, kind in self.types.items() if kind != "list"]
        return pa.Table.from_batches([self._read(names, ()).rows[:SAMPLE_ROWS]])

    sample: pa.Table = cached_property(_read_sample)

    def sample_column(self, name: str) -> pa.Array:
        if self.types[name] == "list":
            return self._table.sample_column(name)
        return self.sample.column(name).combine_chunks()

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        if len(self._picks):
            yield _BatchPiece(self._read(labels, numbers), self.size)

    def _read(self, labels: Sequence[str], numbers: Sequence[str]) -> Batch:
        own = [[name for name in some if name not in self._added] for some in (labels, numbers)]
        whole = read_whole(self._table, *(own if any(own) else [list(self._table.types)[:1]]))
        rows, names = whole.rows.take(self._picks), [*labels, *numbers]
        columns = [self._added[n] if n in self._added else rows.column(n) for n in names]
        origin = _ConcatenatedLocator([whole.origin], np.zeros(1, int), self._picks)
        return Batch(pa.RecordBatch.from_arrays(columns, names), origin, whole.warnings)


def _type(column: pa.Array) -> ColumnType:
    return (
        "float"
        if pa.types.is_floating(column.type)
        else infer_column_type(column.dictionary.to_pylist())
    )
