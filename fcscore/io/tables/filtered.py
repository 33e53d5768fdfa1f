"""A table without some of its rows. The other rows still know where they stand in the file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import Location
from fcscore.io.tables.base import Batch, Piece, RowLocator, Table, WrappedTable


class RowSet:
    """A set of rows of one batch, which takes one bit for each row."""

    def __init__(self) -> None:
        self._bits = np.zeros(0, np.uint8)

    def add(self, rows: np.ndarray) -> None:
        """Add the rows at these indices."""
        self._bits = self._padded(rows.max())
        np.bitwise_or.at(self._bits, rows // 8, (128 >> rows % 8).astype(np.uint8))

    def mask(self, count: int) -> np.ndarray:
        """For each of the first `count` rows, whether it is in the set."""
        return np.unpackbits(self._padded(count), count=count).view(bool)

    def _padded(self, row: int) -> np.ndarray:
        """The bits, lengthened with zeros so that they reach this row."""
        return np.pad(self._bits, (0, max(0, row // 8 + 1 - len(self._bits))))


@dataclass(frozen=True)
class BatchFilter:
    """The rows to drop from a batch, and those that stay but lose their value in one column."""

    dropped: RowSet = field(default_factory=RowSet)
    blanked: RowSet = field(default_factory=RowSet)


class FilteredTable(WrappedTable):
    """A table whose batches are filtered as they are read.

    `pieces` has each piece of the table with its filters, by the index of the batch. The filters
    count rows within those very pieces, so they are given out whatever columns are asked for.
    `blanked_column` is the column in which a filter's blanked rows become null.
    """

    def __init__(
        self,
        table: Table,
        pieces: Sequence[tuple[Piece, Mapping[int, BatchFilter]]],
        blanked_column: str | None,
    ) -> None:
        super().__init__(table)
        self._pieces = [_FilteredPiece(piece, filters, blanked_column) for piece, filters in pieces]

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        return iter(self._pieces)


@dataclass(frozen=True)
class _FilteredPiece:
    """A piece with the filters of its batches. Text among its numbers is always an error."""

    piece: Piece
    filters: Mapping[int, BatchFilter]
    blanked_column: str | None

    @property
    def size(self) -> int:
        return self.piece.size

    def read(self, allow_text_in: str | None = None) -> Iterator[Batch]:
        for index, batch in enumerate(self.piece.read()):
            if (batch_filter := self.filters.get(index)) is None:
                yield batch
                continue
            rows, count = batch.rows, batch.rows.num_rows
            if (blanked := batch_filter.blanked.mask(count)).any():
                position = rows.schema.get_field_index(self.blanked_column)
                column = rows.column(position).take(pa.array(np.arange(count), mask=blanked))
                rows = rows.set_column(position, self.blanked_column, column)
            if (kept := ~batch_filter.dropped.mask(count)).any():
                locator = _FilteredLocator(batch.origin, batch_filter.dropped, count)
                numbers = {name: values[kept] for name, values in batch.numbers.items()}
                yield replace(batch, rows=rows.filter(kept), origin=locator, numbers=numbers)


@dataclass(frozen=True)
class _FilteredLocator:
    """The `RowLocator` of a batch of `count` rows, from which some are dropped."""

    locator: RowLocator
    dropped: RowSet
    count: int

    def locate(self, row: int) -> Location:
        """Where a row is in the file, given its position among the rows that were kept."""
        return self.locator.locate(int(np.flatnonzero(~self.dropped.mask(self.count))[row]))
