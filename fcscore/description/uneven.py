"""Files that lack a column which the files beside them have."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from fcscore.rows.columns import Columns
from fcscore.rows.keys import concat, count_distinct
from fcscore.tables.bundles import paths_of

_SAMPLED = 10  # tables from each end of a feed


@dataclass(frozen=True)
class Lack:
    """Tables of one form, and a column that those of a fuller form have too."""

    tables: list[Columns]
    fuller: list[Columns]
    name: str

    @property
    def paths(self) -> list[str]:
        return _paths(self.tables)

    @property
    def outnumbered(self) -> bool:
        return len(_paths(self.fuller)) >= len(self.paths)

    @property
    def words(self) -> str:
        return f"has no column {self.fuller[0].title(self.name)}, as files beside it have"

    def tells_apart(self, values: Collection[str]) -> bool:
        """Whether the fuller tables need it, by their first rows. `values` are never keys."""
        some, kinds = _ends(self.fuller), self.fuller[0].types
        others = [n for n in self.tables[0] if n not in values and kinds[n] != "list"]
        if kinds[self.name] == "list":
            return False
        *keys, own = (concat([table.head(n) for table in some]) for n in (*others, self.name))
        return count_distinct([*keys, own], len(own)) > count_distinct(keys, len(own))

    def of_other(self, variables: Collection[str]) -> bool:
        """Whether the two hold different variables, as surface fields and levels are."""

        def held(tables: list[Columns], name: str) -> set[str]:
            return {text for table in _ends(tables) for text in table.head(name).texts()}

        names = self.tables[0].among(variables)
        return any(held(self.tables, n).isdisjoint(held(self.fuller, n)) for n in names)


def lacks_among(tables: Sequence[Columns]) -> Iterator[Lack]:
    """Within each source and model. Files of another layout have columns of their own."""
    feeds: dict[object, dict[frozenset[str], list[Columns]]] = defaultdict(dict)
    for columns in tables:
        feeds[columns.source, columns.model].setdefault(frozenset(columns), []).append(columns)
    for forms in feeds.values():
        for form, own in forms.items():
            for other in (other for other in forms if form < other):
                yield from (Lack(own, forms[other], name) for name in sorted(other - form))


def _paths(tables: Sequence[Columns]) -> list[str]:
    return [path for columns in tables for path in paths_of(columns.table)]


def _ends(tables: list[Columns]) -> list[Columns]:
    return tables[:_SAMPLED] + tables[_SAMPLED:][-_SAMPLED:]
