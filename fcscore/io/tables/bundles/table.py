"""The table of a bundle: it reads as its files would if joined, and each row knows its file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import Location
from fcscore.io.sources import SourceFile
from fcscore.io.streams import StoredFile
from fcscore.io.tables.base import Batch, Piece, RowLocator, Table, WrappedTable
from fcscore.io.tables.partitions import PartitionColumns, partition_column, partition_types

SMALL_FILE_BYTES = 4 << 20  # the largest file that may join a bundle
FILES_IN_A_PIECE = 500  # each may come to be a batch of its own
_SPLIT_PARTS = 8  # into which files are divided when they cannot be read together


@dataclass(frozen=True)
class BundledFile:
    """One file of a bundle.

    Attributes:
        source: Its path, and the values that its folders give it.
        content: What the reader of its format needs: a `TextSpan` or a `StoredFile`.
        size: Its length in bytes, as it is stored.
        memory: Roughly the bytes that it takes once it is read.
        rows: The number of its rows.
        origin: Where they stand in it.
    """

    source: SourceFile
    content: Any
    size: int
    memory: int
    rows: int
    origin: RowLocator


class BundleReader(Protocol):
    """Reads some columns from the files of a bundle. It is picklable."""

    def read_together(self, files: Sequence[BundledFile]) -> Batch | None:
        """The rows of all the files, or None if one of them has to be read alone."""

    def read_alone(self, file: BundledFile, allow_text_in: str | None) -> Iterator[Batch]:
        """The rows of one file, as `Piece.read` gives them."""


class BundleBuilder(Protocol):
    """Collects the files that have the same form as a first one. Each format has its own."""

    def admit(self, source: SourceFile, stored: StoredFile) -> BundledFile | None:
        """The file as part of the bundle, or None if it cannot join."""

    def head(self, files: Sequence[BundledFile]) -> Table | None:
        """A table with the types and first rows of the joined files; None if it may be wrong."""

    def reader(self, head: Any, labels: Sequence[str], numbers: Sequence[str]) -> BundleReader:
        """The reader of these columns. `head` is the table that the method of that name gave."""


class BundledTable(WrappedTable):
    """Several files as one table, which goes by the name of the first."""

    def __init__(
        self, builder: BundleBuilder, head: Table, files: Sequence[BundledFile], na: tuple[str, ...]
    ) -> None:
        super().__init__(head)
        self._builder, self._files, self._na = builder, files, na
        self.size = sum(file.size for file in files)
        added = partition_types(head.types, [file.source.partition for file in files])
        self.types = head.types | added
        if files[0].source.partition:
            self.description = head.description | {"from folder names": ", ".join(added)}

    @property
    def paths(self) -> list[str]:
        return [file.source.path for file in self._files]

    def sample_column(self, name: str) -> pa.Array:
        head = self._table
        # Any other column comes from the names of the files' folders.
        if name in head.types:
            return head.sample_column(name)
        sample_rows = len(head.sample_column(next(iter(head.types))))
        ends = np.minimum(np.cumsum([file.rows for file in self._files]), sample_rows)
        counts = np.trim_zeros(np.diff(ends, prepend=0), "b")  # of each file's rows in the sample
        values = [file.source.partition[name] for file in self._files[: len(counts)]]
        return partition_column(values, counts)

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        stored = self._table.types
        stored_labels = [name for name in labels if name in stored]
        stored_numbers = [name for name in numbers if name in stored]
        if not (stored_labels or stored_numbers):
            stored_labels = list(stored)[:1]  # to count the rows
        reader = self._builder.reader(self._table, stored_labels, stored_numbers)
        added = tuple(name for name in (*labels, *numbers) if name not in stored)
        columns = PartitionColumns(added, tuple(labels), tuple(numbers), self._na)
        for start in range(0, len(self._files), FILES_IN_A_PIECE):
            files = tuple(self._files[start : start + FILES_IN_A_PIECE])
            yield _BundlePiece(reader, files, columns)


@dataclass(frozen=True)
class BundleLocator:
    """The `RowLocator` of a batch that holds the rows of these files, one after the other."""

    files: tuple[BundledFile, ...]

    def paths(self, rows: np.ndarray) -> np.ndarray:
        """The path of the file of each of these rows."""
        ends = np.cumsum([file.rows for file in self.files[:-1]])
        paths = np.array([file.source.path for file in self.files], object)
        return paths[np.searchsorted(ends, rows, side="right")]

    def locate(self, row: int) -> Location:
        """The file and the line or row of a row of the batch."""
        for file in self.files[:-1]:
            if row < file.rows:
                return file.origin.locate(row)
            row -= file.rows
        return self.files[-1].origin.locate(row)


@dataclass(frozen=True)
class _BundlePiece:
    """Some files of a bundle, with the columns that their folders add."""

    reader: BundleReader
    files: tuple[BundledFile, ...]
    added: PartitionColumns

    @property
    def size(self) -> int:
        return sum(file.size for file in self.files)

    def read(self, allow_text_in: str | None = None) -> Iterator[Batch]:
        """Read the files as one batch if that goes cleanly, and otherwise in ever smaller parts."""
        if len(self.files) == 1:
            for batch in self.reader.read_alone(self.files[0], allow_text_in):
                yield self._complete(batch, [batch.rows.num_rows], allow_text_in)
            return
        joined, counts = self.reader.read_together(self.files), [file.rows for file in self.files]
        # A warning must name the file that it is about, so that file is read alone.
        if joined is not None and not joined.warnings and joined.rows.num_rows == sum(counts):
            yield self._complete(joined, counts, allow_text_in)
            return
        del joined
        step = -(-len(self.files) // _SPLIT_PARTS)
        for start in range(0, len(self.files), step):
            yield from replace(self, files=self.files[start : start + step]).read(allow_text_in)

    def _complete(self, batch: Batch, counts: list[int], allow_text_in: str | None) -> Batch:
        """The batch, of `counts` rows from each file, with its locator and partition columns."""
        batch = replace(batch, origin=BundleLocator(self.files))
        partitions = [file.source.partition for file in self.files]
        return self.added.add_to(batch, partitions, counts, allow_text_in)
