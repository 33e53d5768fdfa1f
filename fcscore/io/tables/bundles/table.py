"""A bundle reads as its files would if they were joined, and each row still knows its file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from fcscore.io.tables.base import Batch, ColumnType, Piece, Table
from fcscore.io.tables.partitions import append_partition_columns, partition_column, partition_types
from fcscore.io.tables.values import lenient

FILES_IN_A_PIECE = 500  # each may come to be a batch of its own
_PARTS = 8  # into which files are divided when one of them needs a closer look


@dataclass(frozen=True)
class BundledFile:
    path: str
    partition: dict[str, str]
    content: Any  # what its kind of file needs to read it
    size: int  # as it is stored
    weight: int  # roughly, as text in memory
    rows: int


class BundleReader(Protocol):
    """Of some columns. It is picklable."""

    def together(self, members: Sequence[BundledFile]) -> Batch | None:
        """The rows of them all, unless something needs a closer look."""

    def alone(self, member: BundledFile) -> Iterator[Batch]: ...

    def locate(self, member: BundledFile, row: int) -> str: ...


class TableHead(Protocol):
    """What a table shows before it is read."""

    name: str
    path: str | None
    types: dict[str, ColumnType]
    description: dict[str, str]
    decimal: str
    typed: bool

    def sample_column(self, name: str) -> pa.Array: ...


class BundleBuilder(Protocol):
    """What a first file asks of those that are to join it."""

    def admit(self, path: str, partition: dict[str, str]) -> BundledFile | None: ...

    def joined(self, members: Sequence[BundledFile]) -> TableHead | None:
        """That of the files as one, if it leaves nothing in doubt."""

    def reader(
        self, joined: Any, labels: Sequence[str], numbers: Sequence[str]
    ) -> BundleReader: ...


class BundledTable:
    """It goes by the name of its first file."""

    def __init__(
        self,
        kind: BundleBuilder,
        joined: TableHead,
        members: Sequence[BundledFile],
        na: tuple[str, ...],
    ) -> None:
        self._kind, self._joined, self._members, self._na = kind, joined, members, na
        self.paths = [member.path for member in members]
        self.name, self.path, self.size = joined.name, joined.path, sum(m.size for m in members)
        self.decimal, self.typed = joined.decimal, joined.typed
        added = partition_types(joined.types, [member.partition for member in members])
        self.types, self.description = joined.types | added, joined.description
        if members[0].partition:
            self.description = self.description | {"from folder names": ", ".join(added)}

    def _read_sample(self) -> pa.Table:
        return pa.table({name: self.sample_column(name) for name in self.types})

    sample: pa.Table = cached_property(_read_sample)

    def sample_column(self, name: str) -> pa.Array:
        if name in self._joined.types:
            return self._joined.sample_column(name)
        rows = len(self._joined.sample_column(next(iter(self._joined.types))))
        ends = np.minimum(np.cumsum([member.rows for member in self._members]), rows)
        counts = np.trim_zeros(np.diff(ends, prepend=0), "b")
        return partition_column([m.partition[name] for m in self._members[: len(counts)]], counts)

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        own = self._joined.types
        own_labels, own_numbers = ([n for n in names if n in own] for names in (labels, numbers))
        counting = [] if own_labels or own_numbers else list(own)[:1]
        reader = self._kind.reader(self._joined, own_labels or counting, own_numbers)
        added = tuple(name for name in (*labels, *numbers) if name not in own)
        for start in range(0, len(self._members), FILES_IN_A_PIECE):
            members = tuple(self._members[start : start + FILES_IN_A_PIECE])
            yield _BundlePiece(
                reader, members, (*labels, *numbers), tuple(numbers), added, self._na
            )


@dataclass(frozen=True)
class BundleLocator:
    """The origin of rows from several files."""

    reader: BundleReader
    members: tuple[BundledFile, ...]

    def paths(self, rows: np.ndarray) -> np.ndarray:
        """The file of each of these rows."""
        ends = np.cumsum([member.rows for member in self.members[:-1]])
        paths = np.array([member.path for member in self.members], object)
        return paths[np.searchsorted(ends, rows, side="right")]

    def locate(self, row: int) -> str:
        for member in self.members[:-1]:
            if row < member.rows:
                return self.reader.locate(member, row)
            row -= member.rows
        return self.reader.locate(self.members[-1], row)


@dataclass(frozen=True)
class _BundlePiece:
    reader: BundleReader
    members: tuple[BundledFile, ...]
    names: tuple[str, ...]
    numbers: tuple[str, ...]
    added: tuple[str, ...]  # by the folders
    na: tuple[str, ...]

    @property
    def size(self) -> int:
        return sum(member.size for member in self.members)

    @lenient
    def read(self) -> Iterator[Batch]:
        return self._read(self.members)

    def _read(self, members: tuple[BundledFile, ...]) -> Iterator[Batch]:
        if len(members) == 1:
            for batch in self.reader.alone(members[0]):
                yield self._completed(batch, members, [batch.rows.num_rows])
            return
        joint, counts = self.reader.together(members), [member.rows for member in members]
        # A warning must name the file that it is about.
        if joint is not None and not joint.warnings and joint.rows.num_rows == sum(counts):
            yield self._completed(joint, members, counts)
            return
        del joint
        step = -(-len(members) // _PARTS)
        for start in range(0, len(members), step):
            yield from self._read(members[start : start + step])

    def _completed(self, batch: Batch, members: Sequence[BundledFile], counts: list[int]) -> Batch:
        batch = replace(batch, origin=BundleLocator(self.reader, tuple(members)))
        texts = {name: [member.partition[name] for member in members] for name in self.added}
        batch = append_partition_columns(batch, texts, counts, self.numbers, self.na)
        return replace(batch, rows=batch.rows.select(self.names)) if self.added else batch


def table_paths(table: Table) -> list[str]:
    """The files that a table is read from."""
    whole = getattr(table, "whole", table)
    return getattr(whole, "paths", [table.path] if table.path else [])
