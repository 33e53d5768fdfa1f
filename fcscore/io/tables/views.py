"""Tables that are read whole into memory, to select and repeat their rows and add columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import DataError, Location
from fcscore.io.tables.base import (
    Batch,
    PickedRowsLocator,
    Piece,
    RowLocator,
    Table,
    WrappedTable,
    one_batch,
)
from fcscore.io.tables.columns import SAMPLE_ROWS
from fcscore.io.tables.values import infer_column_type, normalize_labels


def read_whole(table: Table, labels: Sequence[str], numbers: Sequence[str] = ()) -> Batch:
    """All rows of some columns of a table, as one batch."""
    batches = [batch for piece in table.pieces(labels, numbers) for batch in piece.read()]
    if not batches:
        raise DataError("The table has no rows.", code="empty-file", at=table.location)
    starts = np.cumsum([0, *(batch.rows.num_rows for batch in batches[:-1])])
    return Batch(
        one_batch(pa.Table.from_batches([batch.rows for batch in batches])),
        _ConcatenatedLocator([batch.origin for batch in batches], starts),
        [warning for batch in batches for warning in batch.warnings],
    )


class SelectedRowsTable(WrappedTable):
    """The rows of a table at the indices `picks`, which may repeat, with further columns.

    Each column in `added` has a text or a float for every pick.
    """

    def __init__(self, table: Table, picks: np.ndarray, added: Mapping[str, pa.Array]) -> None:
        super().__init__(table)
        self._picks, self._added = picks, dict(added)
        self.typed = True  # an added column may be of floats
        self.types = dict(table.types)
        for name, column in added.items():
            if pa.types.is_floating(column.type):
                self.types[name] = "float"
            else:
                self._added[name] = labels = normalize_labels(column, from_text_file=False)
                self.types[name] = infer_column_type(labels.dictionary.to_pylist())

    @cached_property
    def _sample(self) -> pa.RecordBatch:
        names = [name for name, kind in self.types.items() if kind != "list"]
        return self._read(names, ()).rows[:SAMPLE_ROWS]

    def sample_column(self, name: str) -> pa.Array:
        if self.types[name] == "list":
            return self._table.sample_column(name)
        return self._sample.column(name)

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        if len(self._picks):
            yield _BatchPiece(self._read(labels, numbers), self.size)

    def _read(self, labels: Sequence[str], numbers: Sequence[str]) -> Batch:
        """These columns of all the selected rows."""
        stored_labels = [name for name in labels if name not in self._added]
        stored_numbers = [name for name in numbers if name not in self._added]
        if not (stored_labels or stored_numbers):
            stored_labels = list(self._table.types)[:1]  # to locate the rows
        whole = read_whole(self._table, stored_labels, stored_numbers)
        rows, names = whole.rows.take(self._picks), [*labels, *numbers]
        columns = [self._added[name] if name in self._added else rows[name] for name in names]
        locator = PickedRowsLocator(whole.origin, self._picks)
        return Batch(pa.RecordBatch.from_arrays(columns, names), locator, whole.warnings)


@dataclass(frozen=True)
class _BatchPiece:
    """A piece that is one batch, already decoded."""

    batch: Batch
    size: int

    def read(self, allow_text_in: str | None = None) -> Iterator[Batch]:
        yield self.batch


@dataclass(frozen=True)
class _ConcatenatedLocator:
    """The `RowLocator` of several batches that are joined, each from its row in `starts`."""

    locators: Sequence[RowLocator]
    starts: np.ndarray

    def locate(self, row: int) -> Location:
        batch = int(np.searchsorted(self.starts, row, side="right")) - 1
        return self.locators[batch].locate(row - int(self.starts[batch]))
