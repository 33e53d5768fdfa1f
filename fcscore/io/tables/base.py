"""What every reader offers: a table, cut into pieces that threads or workers read as batches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import pyarrow as pa

# In the metadata of the Parquet files that fcscore writes, and so in `Table.description`.
VERSION_KEY, RECORD_KEY = "fcscore.format_version", "fcscore.record"
FAMILY_KEY = "fcscore.family"  # of the parameters in a NetCDF file
UNIT_KEY_PREFIX = "unit of "  # before a column's name, there too

ColumnType = Literal["integer", "float", "text", "time", "duration", "boolean", "list", "empty"]


@dataclass(frozen=True)
class ReadOptions:
    """Overrides for what a reader would otherwise detect."""

    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header_line: int | None = None  # counted from 1
    na: tuple[str, ...] = ()  # further spellings of a missing number
    sheet: str | None = None  # of a workbook


class RowLocator(Protocol):
    """Where a batch came from. Small and picklable; it may read the file again to answer."""

    def locate(self, row: int) -> str:
        """Such as "emos.csv, line 1042" or "emos.parquet, row 17", for a row of the batch."""


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a table, one chunk to a column.

    Label columns keep their values: dictionary-encoded text as it was written, trimmed, and null
    only where the cell is empty; otherwise the file's own number, time, duration or boolean type.
    Number columns are float32 or float64, or lists of those, with null or NaN for missing.
    """

    rows: pa.RecordBatch
    origin: RowLocator
    warnings: list[str] = field(default_factory=list)  # worded alike in each batch of a file
    # Number columns that are NumPy arrays already, (n,) or (n, m), and so are not in `rows`.
    numbers: dict[str, Any] = field(default_factory=dict)
    non_numeric: list[Any] = field(default_factory=list)


class Piece(Protocol):
    """A picklable share of a table. Its bounds depend on the file alone, never on the threads."""

    @property
    def size(self) -> int:
        """The piece's share of `Table.size`, for progress."""

    def read(self, allow_text_in: str | None = None) -> Iterator[Batch]:
        """Decode the piece, on the calling thread."""


class Table(Protocol):
    """One opened file or data frame. It can be read more than once, even from a pipe."""

    name: str  # for messages
    path: str | None  # the file that the user named, if there is one
    size: int
    types: dict[str, ColumnType]  # every column in order, under its trimmed name
    description: dict[str, str]  # the format and each guess, for `fcscore check`
    decimal: str  # the decimal mark of numbers that stay text in label columns
    typed: bool  # whether the file declares its types, as Parquet does

    @property
    def sample(self) -> pa.Table:
        """The first rows, every column as a label column (lists as lists)."""

    def sample_column(self, name: str) -> pa.Array:
        """One column of `sample`, without the cost of decoding the others."""

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        """Cut the table into pieces that hold these columns, in the order of the rows."""
