"""Files that lack a column by which the files beside them tell their rows apart."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from fcscore.description.described import Description, Forecasts, Role
from fcscore.rows.columns import Columns
from fcscore.rows.keys import count_distinct
from fcscore.tables.bundles import paths_of

_TELLING = (Role.ISSUE, Role.LEAD, Role.VALID, Role.HOUR, Role.PLACE, Role.VARIABLE)


@dataclass(frozen=True)
class Lack:
    columns: Columns
    title: str

    @property
    def paths(self) -> list[str]:
        return paths_of(self.columns.table)

    @property
    def words(self) -> str:
        return f"has no column {self.title}, as the files beside it have"


def lacks(
    description: Description,
    forecasts: Sequence[tuple[Columns, Forecasts]],
    observations: Sequence[Columns],
) -> list[Lack]:
    """Where at least as many files have the column as lack it. Grids and hubs have their rules."""
    feeds: dict[tuple[int, str | None], list[Columns]] = defaultdict(list)
    keys: dict[int, set[str]] = defaultdict(set)
    forms = Counter(table.source for table in description.forecasts)
    for columns, table in {id(table): (columns, table) for columns, table in forecasts}.values():
        if forms[table.source] > 1 and table.grid is None and table.format is None:
            keys[table.source] |= {*_unused_keys(columns, table)}
    for columns, table in forecasts:
        if table.grid is None and table.format is None:
            feeds[columns.source, columns.model].append(columns)
    for table in description.forecasts:
        keys[table.source] |= {*table.having(*_TELLING), *(table.join or ()), *table.said.filtered}
        keys[table.source] |= (
            {table.layout.label} if table.layout.long and table.layout.label else set()
        )
    found = [own for (source, _), tables in feeds.items() for own in _among(tables, keys[source])]
    if feeds and description.observations and not description.observations.gridded:
        shared = {name for tables in feeds.values() for name in tables[0]}
        found += _among(observations, shared & set().union(*keys.values()))
    return found


def _unused_keys(columns: Columns, table: Forecasts) -> Iterator[str]:
    """Those that tell the first rows apart, but were dropped because some file lacks them."""
    used = [n for n in (*table.identity, *table.within, *table.layout.labels()) if n in columns]
    for name in table.having(Role.NONE, Role.SPARE, Role.LEAD, Role.LABEL, Role.TIME, Role.ID):
        if name in columns and name not in used and columns.types[name] not in ("float", "list"):
            *others, own = (columns.head(n) for n in (*used, name))
            if count_distinct([*others, own], len(own)) > count_distinct(others, len(own)):
                yield name


def _among(tables: Sequence[Columns], keys: Collection[str]) -> Iterator[Lack]:
    """Files of another layout, as wide ones among long ones are, have columns of their own."""
    forms: Counter[frozenset[str]] = Counter()
    for columns in tables:
        forms[frozenset(columns)] += len(paths_of(columns.table))
    for columns in tables if len(forms) > 1 else ():
        own = frozenset(columns)
        for form, count in forms.items():
            lacking = sorted(name for name in form - own if name in keys)
            if lacking and own < form and count >= forms[own]:
                other = next(other for other in tables if frozenset(other) == form)
                yield Lack(columns, other.actual[lacking[0]])
                break


def doubts(found: Iterable[Lack]) -> list[str]:
    by_words: dict[str, list[Lack]] = defaultdict(list)
    for lack in found:
        by_words[lack.words].append(lack)
    counts = {words: sum(len(lack.paths) for lack in own) for words, own in by_words.items()}
    return [
        f"{own[0].columns.name}{f' (and {counts[words] - 1:,} more)' * (counts[words] > 1)} "
        f"{words}, so its rows may be taken for other cases. Add the column, or leave the file out."
        for words, own in by_words.items()
    ]
