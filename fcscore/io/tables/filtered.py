"""A table without some of its rows. The others still know their places in the file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fcscore.io.tables.base import Batch, Piece, RowLocator, Table
from fcscore.io.tables.values import lenient


class RowSet:
    """Rows of one batch, in a bit each."""

    def __init__(self) -> None:
        self._bits = np.zeros(0, np.uint8)

    def add(self, rows: np.ndarray) -> None:
        self._bits = np.pad(self._bits, (0, max(0, rows.max() // 8 + 1 - len(self._bits))))
        np.bitwise_or.at(self._bits, rows // 8, (128 >> rows % 8).astype(np.uint8))

    def mask(self, count: int) -> np.ndarray:
        bits = np.pad(self._bits, (0, max(0, count // 8 + 1 - len(self._bits))))
        return np.unpackbits(bits, count=count).view(bool)


@dataclass(frozen=True)
class BatchFilter:
    dropped: RowSet = field(default_factory=RowSet)
    blanked: RowSet = field(default_factory=RowSet)  # in one column


class FilteredTable:
    """Rows are counted within the given pieces, so those serve for any of their columns."""

    def __init__(
        self,
        table: Table,
        pieces: Sequence[tuple[Piece, Mapping[int, BatchFilter]]],
        blanked: str | None,
    ) -> None:
        self._table = table
        self._pieces = [_FilteredPiece(piece, cuts, blanked) for piece, cuts in pieces]
        self.name, self.path, self.size = table.name, table.path, table.size
        self.types, self.description = table.types, table.description
        self.decimal, self.typed = table.decimal, table.typed

    sample: pa.Table = property(lambda self: self._table.sample)

    def sample_column(self, name: str) -> pa.Array:
        return self._table.sample_column(name)

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        return iter(self._pieces)


@dataclass(frozen=True)
class _FilteredLocator:
    origin: RowLocator
    dropped: RowSet
    count: int

    def locate(self, row: int) -> str:
        return self.origin.locate(int(np.flatnonzero(~self.dropped.mask(self.count))[row]))


@dataclass(frozen=True)
class _FilteredPiece:
    piece: Piece
    cuts: Mapping[int, BatchFilter]  # by the batch's place
    blanked: str | None

    @property
    def size(self) -> int:
        return self.piece.size

    @lenient
    def read(self) -> Iterator[Batch]:
        for number, batch in enumerate(self.piece.read()):
            if (cut := self.cuts.get(number)) is None:
                yield batch
                continue
            rows, count = batch.rows, batch.rows.num_rows
            if (blank := cut.blanked.mask(count)).any():
                at = rows.schema.get_field_index(self.blanked)
                column = rows.column(at).take(pa.array(np.arange(count), mask=blank))
                rows = rows.set_column(at, self.blanked, column)
            if (kept := ~cut.dropped.mask(count)).any():
                origin = _FilteredLocator(batch.origin, cut.dropped, count)
                numbers = {name: own[kept] for name, own in batch.numbers.items()}
                yield replace(batch, rows=rows.filter(kept), origin=origin, numbers=numbers)
