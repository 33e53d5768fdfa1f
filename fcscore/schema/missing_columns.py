"""Files that lack a column which the files beside them have."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from fcscore.columns.keys import concat_keys, count_distinct
from fcscore.columns.table import TableColumns
from fcscore.io.tables.bundles import table_paths

_SAMPLED = 10  # tables from each end of a feed


@dataclass(frozen=True)
class MissingColumn:
    """Tables of one form, and a column that those of a fuller form have too."""

    tables: list[TableColumns]
    complete_tables: list[TableColumns]
    name: str

    @property
    def paths(self) -> list[str]:
        return _paths(self.tables)

    @property
    def is_minority(self) -> bool:
        return len(_paths(self.complete_tables)) >= len(self.paths)

    @property
    def words(self) -> str:
        return f"has no column {self.complete_tables[0].title(self.name)}, as files beside it have"

    def is_key(self, values: Collection[str]) -> bool:
        """Whether the fuller tables need it, by their first rows. `values` are never keys."""
        some, kinds = _ends(self.complete_tables), self.complete_tables[0].types
        others = [n for n in self.tables[0] if n not in values and kinds[n] != "list"]
        if kinds[self.name] == "list":
            return False
        *keys, own = (
            concat_keys([table.head_key(n) for table in some]) for n in (*others, self.name)
        )
        return count_distinct([*keys, own], len(own)) > count_distinct(keys, len(own))

    def holds_other_variables(self, variables: Collection[str]) -> bool:
        """Whether the two hold different variables, as surface fields and levels are."""

        def held(tables: list[TableColumns], name: str) -> set[str]:
            return {text for table in _ends(tables) for text in table.head_key(name).texts()}

        names = self.tables[0].existing(variables)
        return any(held(self.tables, n).isdisjoint(held(self.complete_tables, n)) for n in names)


def find_missing_columns(tables: Sequence[TableColumns]) -> Iterator[MissingColumn]:
    """Within each source and model. Files of another layout have columns of their own."""
    feeds: dict[object, dict[frozenset[str], list[TableColumns]]] = defaultdict(dict)
    for columns in tables:
        feeds[columns.source, columns.model].setdefault(frozenset(columns), []).append(columns)
    for forms in feeds.values():
        for form, own in forms.items():
            for other in (other for other in forms if form < other):
                yield from (MissingColumn(own, forms[other], name) for name in sorted(other - form))


def _paths(tables: Sequence[TableColumns]) -> list[str]:
    return [path for columns in tables for path in table_paths(columns.table)]


def _ends(tables: list[TableColumns]) -> list[TableColumns]:
    return tables[:_SAMPLED] + tables[_SAMPLED:][-_SAMPLED:]
