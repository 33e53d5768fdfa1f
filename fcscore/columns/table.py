"""An opened table under folded column names, with what the planner asks of it."""

from __future__ import annotations

import fnmatch
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fcscore.columns import tokens
from fcscore.columns.decoder import BatchDecoder, Rows
from fcscore.columns.keys import Key, count_distinct
from fcscore.columns.names import fold_name
from fcscore.columns.tokens import KeyReader
from fcscore.diagnostics import DataError, suggestion
from fcscore.io.tables.base import UNIT_KEY_PREFIX, Table
from fcscore.io.tables.partitions import SingleLeadTable
from fcscore.io.tables.values import is_missing

NUMERIC_TYPES = ("integer", "float", "empty", "boolean")


def format_column_names(titles: list[str]) -> str:
    return ", ".join(titles if len(titles) <= 12 else [*titles[:9], "...", *titles[-2:]])


def _only_text(column: pa.Array) -> list[str] | None:
    """The one label of a column that has no other, as a daily file has one date."""
    if pa.types.is_dictionary(column.type) and len(column.dictionary) == 1:
        text = column.dictionary[0].as_py()
        if isinstance(text, str) and text and column.null_count < len(column):
            return None if text.endswith(".0") else [text]
    return None


@dataclass
class TableColumns:
    table: Table
    model: str | None = None  # its model's name, unless a column gives that
    default_model: str = ""  # the model's name when nothing else gives one
    source: int = 0  # which of the user's sources it belongs to
    original_names: dict[str, str] = field(init=False)
    types: dict[str, str] = field(init=False)
    _heads: dict[str, Key] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.original_names = {fold_name(column): column for column in self.table.types}
        self.types = {
            name: self.table.types[column] for name, column in self.original_names.items()
        }

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def base_table(self) -> Table:
        """As it was opened. Models or leads that stand side by side have the same."""
        return self.table.whole if isinstance(self.table, SingleLeadTable) else self.table

    def __contains__(self, name: object) -> bool:
        return name in self.original_names

    def __iter__(self) -> Iterator[str]:
        return iter(self.original_names)

    def rename(self, old: str, new: str) -> None:
        """Know a column by another name, which a column that had it gives up."""
        if old in self and old != new:
            self.original_names = {
                new if n == old else n: c for n, c in self.original_names.items() if n != new
            }
            self.types = {
                name: self.table.types[column] for name, column in self.original_names.items()
            }

    def with_table(self, table: Table, actual: dict[str, str]) -> TableColumns:
        """The same rows under these names, perhaps with constant columns beside them."""
        view = copy(self)
        view.table, view.original_names = table, actual
        view.types = {name: table.types[column] for name, column in actual.items()}
        view._heads = self._heads if table is self.table else dict(self._heads)
        return view

    def drop(self, name: str) -> None:
        del self.original_names[name], self.types[name]

    def count_rows(self) -> int:
        return sum(len(rows) for rows in self.scan([]))

    def existing(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name in self]

    def is_numeric(self, name: str) -> bool:
        return self.types[name] in NUMERIC_TYPES

    def is_mostly_numeric(self, name: str) -> bool:
        """Whether a column is numeric, or would be but for a few slips of the pen."""
        if self.types[name] != "text":
            return self.is_numeric(name)
        key = KeyReader(decimal=self.table.decimal).read(self.first_rows(name))
        words = key.per_row(np.isnan(key.values) & ~key.missing())
        return bool(key.per_row(~np.isnan(key.values)).sum() >= words.sum())

    def matching(self, patterns: Iterable[str]) -> list[str]:
        """The columns that some folded names or globs stand for."""
        named = set(patterns)
        globs = [pattern for pattern in named if pattern not in self]
        return [n for n in self if n in named or any(fnmatch.fnmatchcase(n, g) for g in globs)]

    def unit(self, name: str) -> str:
        """As a row below the header gives it, or ""."""
        return self.table.description.get(UNIT_KEY_PREFIX + self.title(name), "")

    def title(self, name: str) -> str:
        return self.original_names.get(name, name)

    def format_names(self, names: Iterable[str] | None = None) -> str:
        """Column names for a message: by default, all that the file has."""
        return format_column_names(
            list(self.base_table.types if names is None else map(self.title, names))
        )

    def missing_column_error(self, name: str, option: str) -> DataError:
        return DataError(
            f"{self.name} has no column '{name}', which {option} names."
            f"{suggestion(name, self.original_names.values())} Its columns are {self.format_names()}."
        )

    def first_rows(self, name: str) -> pa.Array:
        """The first rows of a column."""
        return self.table.sample_column(self.original_names[name])

    def head_key(self, name: str) -> Key:
        """The first rows of a column, as labels that know nothing of times."""
        if (column := self.original_names[name]) not in self._heads:
            reader = KeyReader(decimal=self.table.decimal, duration_hours=1.0)
            self._heads[column] = reader.read(self.table.sample_column(column)).compact()
        return self._heads[column]

    def count_distinct(self, names: Iterable[str]) -> int:
        """How many combinations of these columns the first rows have."""
        keys = [self.head_key(name) for name in names]
        return count_distinct(keys, len(keys[0])) if keys else 1

    def arrow_type(self, name: str) -> pa.DataType:
        """The type of a column's labels."""
        if not self.table.typed:
            return pa.string()
        own = self.first_rows(name).type
        return own.value_type if pa.types.is_dictionary(own) else own

    def distinct_texts(self, name: str, everywhere: bool = False) -> list[str]:
        """A column's distinct values in order of appearance, from its first rows or from all."""
        keys: Iterable[Key]
        if everywhere:
            keys = (rows.keys[name] for rows in self.scan([name]))
        elif (only := _only_text(self.first_rows(name))) is not None:
            return only
        else:
            keys = [KeyReader(exact=True).read(self.first_rows(name))]
        found: dict[str, None] = {}
        for key in keys:
            used = pa.array(key.codes).unique()
            found |= dict.fromkeys(tokens.whole_as_text(key.labels.take(used)).to_pylist())
        return [text for text in found if text]

    def non_missing_texts(self, name: str, everywhere: bool = False) -> list[str]:
        """As `texts`, without the spellings of a missing value."""
        return [text for text in self.distinct_texts(name, everywhere) if not is_missing(text)]

    def scan(self, labels: Iterable[str], numbers: Iterable[str] = ()) -> Iterator[Rows]:
        """Read some columns in full, with text as text."""
        decoder = BatchDecoder(
            self.name,
            {name: (self.original_names[name], KeyReader(exact=True)) for name in labels},
            {name: self.original_names[name] for name in numbers},
        )
        return (decoded.rows for decoded in decoder.scan(self.table) if len(decoded.rows))
