"""The constant columns that Hive-style folders, such as `lead=24/`, add to the files in them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fcscore.io.tables.base import Batch, ColumnType, Piece, Table, WrappedTable
from fcscore.io.tables.values import NumberFormat, NumberParser, infer_column_type, normalize_labels


class PartitionedTable(WrappedTable):
    """A table with constant text columns after its own. A column of the file itself wins."""

    def __init__(self, table: Table, partition: dict[str, str], na: tuple[str, ...]) -> None:
        super().__init__(table)
        added = partition_types(table.types, [partition])
        self._na = na
        self._constants = {name: partition[name] for name in added}
        self.types = table.types | added
        self.description = table.description | {"from folder names": ", ".join(added)}

    def sample_column(self, name: str) -> pa.Array:
        if name not in self._constants:
            return self._table.sample_column(name)
        rows = len(self._table.sample_column(next(iter(self._table.types))))
        return partition_column([self._constants[name]], [rows])

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        added = tuple(name for name in self._constants if name in labels or name in numbers)
        columns = PartitionColumns(added, tuple(labels), tuple(numbers), self._na)
        stored_labels = [name for name in labels if name not in added]
        stored_numbers = [name for name in numbers if name not in added]
        for piece in self._table.pieces(stored_labels, stored_numbers):
            yield _PartitionedPiece(piece, self._constants, columns)


class SingleLeadTable(PartitionedTable):
    """A table that has a column for each lead, seen at one lead, which it gains as a column.

    Attributes:
        whole: The table itself.
        lead: The name of the added column, and its value.
    """

    def __init__(self, table: Table, name: str, value: str) -> None:
        super().__init__(table, {name: value}, na=())
        self.whole, self.lead, self.description = table, (name, value), table.description


@dataclass(frozen=True)
class PartitionColumns:
    """The columns to add to each batch of a table, from the folders of its files.

    Attributes:
        names: The columns to add.
        labels: All the label columns that were asked for.
        numbers: All the number columns that were asked for.
        na: Further spellings of a missing number.
    """

    names: tuple[str, ...]
    labels: tuple[str, ...]
    numbers: tuple[str, ...]
    na: tuple[str, ...]

    def add_to(
        self,
        batch: Batch,
        partitions: Sequence[dict[str, str]],
        counts: Sequence[int],
        allow_text_in: str | None,
    ) -> Batch:
        """The batch with the columns added. It has `counts` rows from files with `partitions`."""
        if not self.names:
            return batch
        rows, parser = batch.rows, NumberParser(self.na, allow_text_in)
        for name in self.names:
            column = partition_column([partition[name] for partition in partitions], counts)
            if name in self.numbers:
                column = parser.parse(column, name, NumberFormat(), batch.origin.locate)
            rows = rows.append_column(name, column)
        rows = rows.select(self.labels + self.numbers)
        return replace(batch, rows=rows, non_numeric=batch.non_numeric + parser.non_numeric)


@dataclass(frozen=True)
class _PartitionedPiece:
    """A piece of a table, with the columns that its file's folders add."""

    piece: Piece
    partition: dict[str, str]
    added: PartitionColumns

    @property
    def size(self) -> int:
        return self.piece.size

    def read(self, allow_text_in: str | None = None) -> Iterator[Batch]:
        for batch in self.piece.read(allow_text_in):
            yield self.added.add_to(batch, [self.partition], [batch.rows.num_rows], allow_text_in)


def with_constant_column(batch: Batch, name: str, value: str) -> Batch:
    """The batch with one more label column, which has the same value in every row."""
    column = partition_column([value], [batch.rows.num_rows])
    return replace(batch, rows=batch.rows.append_column(name, column))


def partition_types(
    stored_names: Iterable[str], partitions: Sequence[dict[str, str]]
) -> dict[str, ColumnType]:
    """The type of each column that the folders of a table's files add to those that it stores."""
    taken = {name.casefold() for name in stored_names}
    return {
        name: infer_column_type([partition[name] for partition in partitions])
        for name in partitions[0]
        if name.casefold() not in taken
    }


def partition_column(values: list[str], counts: Sequence[int] | np.ndarray) -> pa.Array:
    """A label column that repeats each value as often as `counts` says."""
    code_of = {value: code for code, value in enumerate(dict.fromkeys(values))}
    codes = np.repeat(np.array([code_of[value] for value in values], np.int32), counts)
    column = pa.DictionaryArray.from_arrays(codes, pa.array(list(code_of), pa.string()))
    return normalize_labels(column, from_text_file=False)
