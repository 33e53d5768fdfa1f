"""The columns that Hive-style folders (`lead=24/`) add to the files in them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from fcscore.tables.base import Batch, Piece, Table
from fcscore.tables.values import Marks, parse_numbers, tidy_labels, type_of


class PartitionedTable:
    """A table with constant text columns after its own. A column of the file itself wins."""

    def __init__(self, table: Table, partition: dict[str, str], na: tuple[str, ...]) -> None:
        own = {name.casefold() for name in table.types}
        self._table, self._na = table, na
        self._constants = {k: v for k, v in partition.items() if k.casefold() not in own}
        self.name, self.path, self.size = table.name, table.path, table.size
        self.decimal, self.typed = table.decimal, table.typed
        self.types = table.types | {k: type_of([v]) for k, v in self._constants.items()}
        self.description = table.description | {"from folder names": ", ".join(self._constants)}

    def _read_sample(self) -> pa.Table:
        sample = self._table.sample
        for name, value in self._constants.items():
            sample = sample.append_column(name, _constant(value, sample.num_rows))
        return sample

    sample: pa.Table = cached_property(_read_sample)

    def sampled(self, name: str) -> pa.Array:
        if name not in self._constants:
            return self._table.sampled(name)
        own = next(iter(self._table.types))
        return _constant(self._constants[name], len(self._table.sampled(own)))

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        own = (
            [name for name in names if name not in self._constants] for names in (labels, numbers)
        )
        for piece in self._table.pieces(*own):
            yield _Piece(piece, self._constants, tuple(labels), tuple(numbers), self._na)


class TableAtLead(PartitionedTable):
    """One of the views of a table that has a column for each lead."""

    def __init__(self, table: Table, name: str, value: str) -> None:
        super().__init__(table, {name: value}, ())
        self.whole, self.lead, self.description = table, (name, value), table.description


def with_constant(batch: Batch, name: str, value: str) -> Batch:
    rows = batch.rows
    return replace(batch, rows=rows.append_column(name, _constant(value, rows.num_rows)))


@dataclass(frozen=True)
class _Piece:
    piece: Piece
    constants: dict[str, str]
    labels: tuple[str, ...]
    numbers: tuple[str, ...]
    na: tuple[str, ...]

    @property
    def size(self) -> int:
        return self.piece.size

    def read(self) -> Iterator[Batch]:
        for batch in self.piece.read():
            rows = batch.rows
            for position, name in enumerate(self.labels + self.numbers):
                if name in self.constants:
                    column = _constant(self.constants[name], batch.rows.num_rows)
                    if position >= len(self.labels):
                        column = parse_numbers(column, Marks(), self.na, batch.origin.place, name)
                    rows = rows.add_column(position, name, column)
            yield replace(batch, rows=rows)


def _constant(value: str, rows: int) -> pa.Array:
    column = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), pa.array([value]))
    return tidy_labels(column, from_text_file=False)
