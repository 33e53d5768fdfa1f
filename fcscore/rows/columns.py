"""An opened table under folded column names, with what the planner asks of it."""

from __future__ import annotations

import fnmatch
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fcscore.errors import DataError, suggestion
from fcscore.rows import tokens
from fcscore.rows.decoder import Decoder, Rows
from fcscore.rows.keys import Key, count_distinct
from fcscore.rows.names import fold
from fcscore.rows.tokens import KeyReader
from fcscore.tables.base import UNIT_OF, Table
from fcscore.tables.partitions import TableAtLead
from fcscore.tables.values import is_missing

NUMERIC = ("integer", "float", "empty", "boolean")


def listed(titles: list[str]) -> str:
    return ", ".join(titles if len(titles) <= 12 else [*titles[:9], "...", *titles[-2:]])


def _only_text(column: pa.Array) -> list[str] | None:
    """The one label of a column that has no other, as a daily file has one date."""
    if pa.types.is_dictionary(column.type) and len(column.dictionary) == 1:
        text = column.dictionary[0].as_py()
        if isinstance(text, str) and text and column.null_count < len(column):
            return None if text.endswith(".0") else [text]
    return None


@dataclass
class Columns:
    table: Table
    model: str | None = None  # its model's name, unless a column gives that
    fallback: str = ""  # the model's name when nothing else gives one
    source: int = 0  # which of the user's sources it belongs to
    actual: dict[str, str] = field(init=False)
    types: dict[str, str] = field(init=False)
    _heads: dict[str, Key] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.actual = {fold(column): column for column in self.table.types}
        self.types = {name: self.table.types[column] for name, column in self.actual.items()}

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def whole(self) -> Table:
        """As it was opened. Models or leads that stand side by side have the same."""
        return self.table.whole if isinstance(self.table, TableAtLead) else self.table

    def __contains__(self, name: object) -> bool:
        return name in self.actual

    def __iter__(self) -> Iterator[str]:
        return iter(self.actual)

    def rename(self, old: str, new: str) -> None:
        """Know a column by another name, which a column that had it gives up."""
        if old in self and old != new:
            self.actual = {new if n == old else n: c for n, c in self.actual.items() if n != new}
            self.types = {name: self.table.types[column] for name, column in self.actual.items()}

    def viewed(self, table: Table, actual: dict[str, str]) -> Columns:
        """The same rows under these names, perhaps with constant columns beside them."""
        view = copy(self)
        view.table, view.actual = table, actual
        view.types = {name: table.types[column] for name, column in actual.items()}
        view._heads = self._heads if table is self.table else dict(self._heads)
        return view

    def forget(self, name: str) -> None:
        del self.actual[name], self.types[name]

    def count_rows(self) -> int:
        return sum(len(rows) for rows in self.scan([]))

    def among(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name in self]

    def numeric(self, name: str) -> bool:
        return self.types[name] in NUMERIC

    def mostly_numbers(self, name: str) -> bool:
        """Whether a column is numeric, or would be but for a few slips of the pen."""
        if self.types[name] != "text":
            return self.numeric(name)
        key = KeyReader(decimal=self.table.decimal).read(self.sampled(name))
        words = key.spread(np.isnan(key.values) & ~key.missing())
        return bool(key.spread(~np.isnan(key.values)).sum() >= words.sum())

    def matching(self, patterns: Iterable[str]) -> list[str]:
        """The columns that some folded names or globs stand for."""
        named = set(patterns)
        globs = [pattern for pattern in named if pattern not in self]
        return [n for n in self if n in named or any(fnmatch.fnmatchcase(n, g) for g in globs)]

    def unit(self, name: str) -> str:
        """As a row below the header gives it, or ""."""
        return self.table.description.get(UNIT_OF + self.title(name), "")

    def title(self, name: str) -> str:
        return self.actual.get(name, name)

    def listed(self, names: Iterable[str] | None = None) -> str:
        """Column names for a message: by default, all that the file has."""
        return listed(list(self.whole.types if names is None else map(self.title, names)))

    def lacks(self, name: str, option: str) -> DataError:
        return DataError(
            f"{self.name} has no column '{name}', which {option} names."
            f"{suggestion(name, self.actual.values())} Its columns are {self.listed()}."
        )

    def sampled(self, name: str) -> pa.Array:
        """The first rows of a column."""
        return self.table.sampled(self.actual[name])

    def head(self, name: str) -> Key:
        """The first rows of a column, as labels that know nothing of times."""
        if (column := self.actual[name]) not in self._heads:
            reader = KeyReader(decimal=self.table.decimal, duration_hours=1.0)
            self._heads[column] = reader.read(self.table.sampled(column)).compact()
        return self._heads[column]

    def distinct(self, names: Iterable[str]) -> int:
        """How many combinations of these columns the first rows have."""
        keys = [self.head(name) for name in names]
        return count_distinct(keys, len(keys[0])) if keys else 1

    def arrow_type(self, name: str) -> pa.DataType:
        """The type of a column's labels."""
        if not self.table.typed:
            return pa.string()
        own = self.sampled(name).type
        return own.value_type if pa.types.is_dictionary(own) else own

    def texts(self, name: str, everywhere: bool = False) -> list[str]:
        """A column's distinct values in order of appearance, from its first rows or from all."""
        keys: Iterable[Key]
        if everywhere:
            keys = (rows.keys[name] for rows in self.scan([name]))
        elif (only := _only_text(self.sampled(name))) is not None:
            return only
        else:
            keys = [KeyReader(exact=True).read(self.sampled(name))]
        found: dict[str, None] = {}
        for key in keys:
            used = pa.array(key.codes).unique()
            found |= dict.fromkeys(tokens.whole_as_text(key.labels.take(used)).to_pylist())
        return [text for text in found if text]

    def present(self, name: str, everywhere: bool = False) -> list[str]:
        """As `texts`, without the spellings of a missing value."""
        return [text for text in self.texts(name, everywhere) if not is_missing(text)]

    def scan(self, labels: Iterable[str], numbers: Iterable[str] = ()) -> Iterator[Rows]:
        """Read some columns in full, with text as text."""
        decoder = Decoder(
            self.name,
            {name: (self.actual[name], KeyReader(exact=True)) for name in labels},
            {name: self.actual[name] for name in numbers},
        )
        return (decoded.rows for decoded in decoder.scan(self.table) if len(decoded.rows))
