"""The interface of all readers: a `Table` is cut into pieces, and a `Piece` is read as batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import pyarrow as pa

from fcscore.diagnostics import Diagnostic, Location, printable

# Keys in the metadata of the files that fcscore writes, and so in `Table.description`.
VERSION_KEY = "fcscore.format_version"
RECORD_KEY = "fcscore.record"  # the settings of a per-case file
FAMILY_KEY = "fcscore.family"  # the family of the parameters in a NetCDF file
UNIT_KEY_PREFIX = "unit of "  # in `Table.description`, before a column's name

ColumnType = Literal["integer", "float", "text", "time", "duration", "boolean", "list", "empty"]


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for what a reader would otherwise detect. They hold for all files."""

    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header_line: int | None = None  # counted from 1
    na: tuple[str, ...] = ()  # further spellings of a missing number
    sheet: str | None = None  # of a workbook


class RowLocator(Protocol):
    """Finds where the rows of a batch stand in their file. It is small and picklable."""

    def locate(self, row: int) -> Location:
        """The file and the line or row of a row of the batch. It may read the file again."""


@dataclass(frozen=True, eq=False)
class PickedRowsLocator:
    """The `RowLocator` of the rows at the indices `picks`, a NumPy array, of another batch."""

    locator: RowLocator
    picks: Any

    def locate(self, row: int) -> Location:
        """Where a picked row stands in its file."""
        return self.locator.locate(int(self.picks[row]))


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a table, with the columns that were asked for.

    A label column keeps its values: dictionary-encoded text as it was written, trimmed, and null
    only where the cell is empty; otherwise the file's own number, time, duration or boolean type.
    A number column is float32 or float64, or a list of those, with null or NaN for missing.

    Attributes:
        rows: The label columns, and then the number columns.
        origin: Where the rows stand in their file.
        warnings: What reading found. One about a whole file is equal in each of its batches.
        numbers: Number columns that are NumPy arrays, (n,) or (n, m), and so are not in `rows`.
        non_numeric: The `NonNumericCells` of the column `allow_text_in` of `Piece.read`.
    """

    rows: pa.RecordBatch
    origin: RowLocator
    warnings: list[Diagnostic] = field(default_factory=list)
    numbers: dict[str, Any] = field(default_factory=dict)
    non_numeric: list[Any] = field(default_factory=list)


class Piece(Protocol):
    """The part of a table that one task reads. It is picklable.

    Its bounds depend on the file alone, never on the number of threads.
    """

    @property
    def size(self) -> int:
        """The piece's share of `Table.size`, for showing progress."""

    def read(self, allow_text_in: str | None = None) -> Iterator[Batch]:
        """Decode the piece, on the calling thread.

        Text in a number column is an error. In the column `allow_text_in`, it may instead be read
        as NaN and listed in `Batch.non_numeric`.
        """


class Table(Protocol):
    """One opened file or data frame. It can be read more than once, even from a pipe.

    Attributes:
        location: The file, with its sheet if it is a workbook, for diagnostics.
        path: The file's path; None for a data frame or standard input.
        size: The sum of the sizes of its pieces: bytes of a file, or rows in memory.
        types: The type of every column, in order, under its trimmed name.
        description: The format and all that was detected, as `fcscore check` shows it.
        decimal: The decimal mark of numbers that stay text in label columns.
        typed: Whether the file declares its types, as Parquet does.
    """

    location: Location
    path: str | None
    size: int
    types: dict[str, ColumnType]
    description: dict[str, str]
    decimal: str
    typed: bool

    @property
    def name(self) -> str:
        """What the text of a message calls the table."""
        return printable(str(self.location))

    @property
    def paths(self) -> list[str]:
        """The paths of all the files that the table is read from."""
        return [self.path] if self.path else []

    def sample_column(self, name: str) -> pa.Array:
        """The first rows of a column, as a label column. A column of lists stays one."""

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        """Cut the table into pieces that hold these columns, in the order of the rows."""


class WrappedTable(Table):
    """The base of tables that are made from another, and by default answer as that one does."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.location, self.path, self.size = table.location, table.path, table.size
        self.types, self.description = table.types, table.description
        self.decimal, self.typed = table.decimal, table.typed

    @property
    def name(self) -> str:
        return self._table.name

    @property
    def paths(self) -> list[str]:
        return self._table.paths

    def sample_column(self, name: str) -> pa.Array:
        return self._table.sample_column(name)


def one_batch(table: pa.Table) -> pa.RecordBatch:
    """All rows of an Arrow table as one record batch."""
    batches = table.combine_chunks().to_batches()
    return batches[0] if batches else pa.RecordBatch.from_pylist([], table.schema)
