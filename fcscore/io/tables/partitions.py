"""The columns that Hive-style folders (`lead=24/`) add to the files in them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from fcscore.io.tables.base import Batch, ColumnType, Piece, Table
from fcscore.io.tables.values import (
    NumberFormat,
    infer_column_type,
    lenient,
    normalize_labels,
    parse_numbers,
)


class PartitionedTable:
    """A table with constant text columns after its own. A column of the file itself wins."""

    def __init__(self, table: Table, partition: dict[str, str], na: tuple[str, ...]) -> None:
        added = partition_types(table.types, [partition])
        self._table, self._na = table, na
        self._constants = {name: partition[name] for name in added}
        self.name, self.path, self.size = table.name, table.path, table.size
        self.paths = getattr(table, "paths", [table.path] if table.path else [])
        self.decimal, self.typed = table.decimal, table.typed
        self.types = table.types | added
        self.description = table.description | {"from folder names": ", ".join(self._constants)}

    def _read_sample(self) -> pa.Table:
        sample = self._table.sample
        for name, value in self._constants.items():
            sample = sample.append_column(name, _constant(value, sample.num_rows))
        return sample

    sample: pa.Table = cached_property(_read_sample)

    def sample_column(self, name: str) -> pa.Array:
        if name not in self._constants:
            return self._table.sample_column(name)
        own = next(iter(self._table.types))
        return _constant(self._constants[name], len(self._table.sample_column(own)))

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        own = (
            [name for name in names if name not in self._constants] for names in (labels, numbers)
        )
        for piece in self._table.pieces(*own):
            yield _PartitionedPiece(piece, self._constants, tuple(labels), tuple(numbers), self._na)


class SingleLeadTable(PartitionedTable):
    """One of the views of a table that has a column for each lead."""

    def __init__(self, table: Table, name: str, value: str) -> None:
        super().__init__(table, {name: value}, ())
        self.whole, self.lead, self.description = table, (name, value), table.description


def with_constant_column(batch: Batch, name: str, value: str) -> Batch:
    rows = batch.rows
    return replace(batch, rows=rows.append_column(name, _constant(value, rows.num_rows)))


@dataclass(frozen=True)
class _PartitionedPiece:
    piece: Piece
    constants: dict[str, str]
    labels: tuple[str, ...]
    numbers: tuple[str, ...]
    na: tuple[str, ...]

    @property
    def size(self) -> int:
        return self.piece.size

    @lenient
    def read(self) -> Iterator[Batch]:
        names = self.labels + self.numbers
        texts = {name: [value] for name, value in self.constants.items() if name in names}
        for batch in self.piece.read():
            batch = append_partition_columns(
                batch, texts, [batch.rows.num_rows], self.numbers, self.na
            )
            yield replace(batch, rows=batch.rows.select(names)) if texts else batch


def partition_types(
    own: Iterable[str], partitions: Sequence[dict[str, str]]
) -> dict[str, ColumnType]:
    """The columns that are added to a table's own, from the folders of each of its files."""
    taken = {name.casefold() for name in own}
    names = [name for name in partitions[0] if name.casefold() not in taken]
    return {
        name: infer_column_type([partition[name] for partition in partitions]) for name in names
    }


def append_partition_columns(
    batch: Batch,
    texts: Mapping[str, list[str]],
    counts: Sequence[int],
    numbers: Sequence[str],
    na: tuple[str, ...],
) -> Batch:
    """For a batch with so many rows from each of some files, whose folders have these texts."""
    rows = batch.rows
    for name, own in texts.items():
        column = partition_column(own, counts)
        if name in numbers:
            column = parse_numbers(column, NumberFormat(), na, batch.origin.locate, name)
        rows = rows.append_column(name, column)
    return replace(batch, rows=rows)


def partition_column(texts: list[str], counts: Sequence[int] | np.ndarray) -> pa.Array:
    distinct = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    codes = np.repeat(np.array([distinct[text] for text in texts], np.int32), counts)
    column = pa.DictionaryArray.from_arrays(codes, pa.array(list(distinct), pa.string()))
    return normalize_labels(column, from_text_file=False)


def _constant(value: str, rows: int) -> pa.Array:
    return partition_column([value], [rows])
