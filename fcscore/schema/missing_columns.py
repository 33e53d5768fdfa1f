"""Finding files that lack a column which the other files of their source have."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from fcscore.columns.keys import concat_keys, count_distinct
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError

_SAMPLED_TABLES = 10  # from each end of a source


@dataclass(frozen=True)
class MissingColumn:
    """A column that some tables of a source lack.

    Attributes:
        tables: The tables that lack it. They all have the same columns.
        complete_tables: Tables that have all of those columns, and this one too.
        name: The column's folded name.
    """

    tables: list[TableColumns]
    complete_tables: list[TableColumns]
    name: str

    @property
    def title(self) -> str:
        """The column's name as the files spell it."""
        return self.complete_tables[0].title(self.name)

    @property
    def paths(self) -> list[str]:
        """The files that lack the column."""
        return _paths(self.tables)

    @property
    def is_minority(self) -> bool:
        """Whether at least as many files have the column as lack it."""
        return len(_paths(self.complete_tables)) >= len(self.paths)

    def errors(self) -> dict[str, DataError]:
        """An error for each file that lacks the column, by its path."""
        return missing_column_errors(dict.fromkeys(self.paths, ()), [self.title])

    def is_key(self, value_columns: Collection[str]) -> bool:
        """Whether the complete tables need the column to tell their first rows apart."""
        tables, types = _first_and_last(self.complete_tables), self.complete_tables[0].types
        if types[self.name] == "list":
            return False
        others = [n for n in self.tables[0] if n not in value_columns and types[n] != "list"]
        keys = [concat_keys([table.head_key(n) for table in tables]) for n in (*others, self.name)]
        rows = len(keys[-1])
        return count_distinct(keys, rows) > count_distinct(keys[:-1], rows)

    def holds_other_variables(self, variable_columns: Collection[str]) -> bool:
        """Whether the two sets of tables share no variable, as surface and upper-air files do."""

        def labels(tables: list[TableColumns], name: str) -> set[str]:
            keys = (table.head_key(name) for table in _first_and_last(tables))
            return {text for key in keys for text in key.texts()}

        return any(
            labels(self.tables, name).isdisjoint(labels(self.complete_tables, name))
            for name in self.tables[0].existing(variable_columns)
        )


def find_missing_columns(tables: Sequence[TableColumns]) -> Iterator[MissingColumn]:
    """The columns that some tables lack, within each source and model.

    A table that has a column which the other lacks too has another layout, and is not compared.
    """
    groups: dict[object, dict[frozenset[str], list[TableColumns]]] = defaultdict(dict)
    for columns in tables:
        groups[columns.source, columns.model].setdefault(frozenset(columns), []).append(columns)
    for by_header in groups.values():
        for header, lacking in by_header.items():
            for fuller_header, complete in by_header.items():
                if header < fuller_header:
                    for name in sorted(fuller_header - header):
                        yield MissingColumn(lacking, complete, name)


def missing_column_errors(
    columns_by_path: Mapping[str, Collection[str]], expected: Collection[str]
) -> dict[str, DataError]:
    """An error for each file that lacks one of the `expected` columns, by its path."""
    errors = {}
    for path, columns in columns_by_path.items():
        if missing := set(expected).difference(columns):
            problem = f"there is no column {min(missing)}, though the other files have one."
            errors[path] = DataError(problem, code="missing-column", at=path)
    return errors


def _paths(tables: Sequence[TableColumns]) -> list[str]:
    return [path for columns in tables for path in columns.table.paths]


def _first_and_last(tables: list[TableColumns]) -> list[TableColumns]:
    """A sample of the tables: a few from each end, none of them twice."""
    return tables[:_SAMPLED_TABLES] + tables[_SAMPLED_TABLES:][-_SAMPLED_TABLES:]
