"""The observations, read once and indexed for the join."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from fcscore.errors import DataError
from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoded, Decoder, Rows, concat_rows, serial_of
from fcscore.rows.keys import NULL, Codebook, Key, Keys, describe, factorize, identify
from fcscore.rows.lessons import Lessons, Replan
from fcscore.rows.scale import Scale
from fcscore.rows.tokens import spelled_twice
from fcscore.rows.where import Condition
from fcscore.scores.arrays import Array, Mask
from fcscore.tables.base import Piece

_LARGEST = 2**56  # leaves room to add a negative mark for each key that is not found


class Conflict(DataError):
    """Two observations have the same keys. The catcher knows the remedy."""


def named_by_files(*places: str) -> str:
    """Advice for rows of different files that seem to be the same."""
    if len({place.rpartition(", ")[0] for place in places}) == 1:
        return ""
    return (
        " The names of files are not read: if they tell the station or the run, put each in a "
        "folder such as station=NAME or issue_time=DATE."
    )


class Index:
    """From the keys of a case to the row of its observation."""

    def __init__(self, keys: Mapping[str, Key], n: int) -> None:
        self.books = {name: Codebook([key]) for name, key in keys.items()}
        self._known: dict[str, Array] = {}  # the ids so far, where they had to be renumbered
        self._bound = 1
        ids = np.zeros(n, np.int64)
        for name, book in self.books.items():
            if self._bound * book.size > _LARGEST:
                self._known[name], ids = np.unique(ids, return_inverse=True)
                self._bound = len(self._known[name])
            ids += book.codes(keys[name]).astype(np.int64) * self._bound
            self._bound *= book.size
        self._sorted = None
        if self._bound > max(8 * n, 1 << 22):
            self._sorted, ids = np.unique(ids, return_inverse=True)
        # The last slot answers for whatever is not found.
        self._rows: Array = np.full(
            (self._bound if self._sorted is None else len(self._sorted)) + 1,
            -1,
            np.int32 if n < 2**31 else np.int64,
        )
        self._rows[ids] = np.arange(n)
        self.chosen: Array = self._rows.take(ids)  # for each row, the one that stands for its key

    def find(self, keys: Mapping[str, Key], n: int) -> Array:
        """The observation's row for each case, or -1."""
        ids, bound = np.zeros(n, np.int64), 1
        for name, book in self.books.items():
            if name in self._known:
                ids = _position(self._known[name], ids, -_LARGEST)
                bound = len(self._known[name])
            found = book.find(keys[name].tokens)
            ids += keys[name].spread(np.where(found < 0, -_LARGEST, found * bound))
            bound *= book.size
        if self._sorted is not None:
            return self._rows.take(_position(self._sorted, ids, -1))
        return self._rows.take(np.maximum(ids, -1, out=ids))


def _position(known: Array, ids: Array, otherwise: int) -> Array:
    at = np.minimum(np.searchsorted(known, ids), len(known) - 1)
    return np.where(known[at] == ids, at, otherwise)


@dataclass
class Observations:
    name: str
    column: str
    rows: Rows  # only those that hold an observation
    y: Array
    warnings: list[str]
    indexes: dict[tuple[str, ...], Index] = field(default_factory=dict)

    @property
    def keys(self) -> Keys:
        return self.rows.keys

    def at(self, keys: Mapping[str, Key]) -> Array | None:
        """The observation for each row of these keys, or NaN. None if they do not identify one."""
        join = tuple(sorted(keys))
        if join not in self.indexes:
            # Mostly the first observation shows that, and spares the index.
            alike = np.logical_and.reduce(
                [self.keys[n].codes == self.keys[n].codes[0] for n in join]
            )
            if (self.y[alike] != self.y[0]).any():
                return None
        index = self.indexes.get(join) or Index({n: self.keys[n] for n in join}, len(self.y))
        if join not in self.indexes and (self.y.take(index.chosen) != self.y).any():
            return None
        found = index.find(keys, len(keys[join[0]]))
        return np.where(found < 0, np.nan, self.y.take(found))

    def index_by(self, join: tuple[str, ...]) -> Index:
        """Index on these keys, of which each combination may have just one observation."""
        if join not in self.indexes:
            keys = {name: self.rows.keys[name] for name in join}
            index = Index(keys, len(self.y))
            others = {f"values of {n}": v for n, v in self.rows.numbers.items() if n != self.column}
            for what, values in {"observations": self.y, **others}.items():
                differs = (values.take(index.chosen) != values) & (values == values)
                if differs.any():
                    row = int(np.argmax(differs))
                    other = int(index.chosen[row])
                    raise Conflict(
                        f"{self.rows.place(row)} and {self.rows.place(other)}: two different "
                        f"{what}, {values[row]:.15g} and {values[other]:.15g}, for "
                        f"{describe(keys, row)}."
                        + named_by_files(self.rows.place(row), self.rows.place(other))
                    )
            self.indexes[join] = index
        return self.indexes[join]


def read_observations(
    tables: Sequence[tuple[Columns, Decoder]], column: str, scale: Scale | None, threads: int
) -> Observations:
    blocks, warnings = [], []
    with ThreadPoolExecutor(threads) as pool:
        for own in _decode(tables, pool):
            for name in {name for decoded in own for name in decoded.spellings}:
                spelled = [d.spellings[name] for d in own if name in d.spellings]
                if spelled_twice(np.concatenate(spelled)):
                    raise Replan(Lessons(exact=frozenset([name])))
            blocks += [decoded.rows for decoded in own]
            warnings += [text for decoded in own for text in decoded.warnings]
    first = tables[0][0]
    if not sum(map(len, blocks)):
        raise DataError(f"{first.name} has no rows of observations.")
    rows = concat_rows(blocks)
    y = scale.observed(rows.keys[column]) if scale else rows.numbers[column].astype(np.float64)
    if np.isnan(y).all():
        raise DataError(
            f"{first.name}: every value of {first.actual[column]} is missing. "
            "If the observations are in another column, name it with --obs-col."
        )
    return Observations(first.name, column, rows, y, list(dict.fromkeys(warnings)))


def _decode(
    tables: Sequence[tuple[Columns, Decoder]], pool: ThreadPoolExecutor
) -> list[list[Decoded]]:
    """Each table's batches."""

    def read(decoder: Decoder, piece: Piece, number: int) -> list[Decoded]:
        return [decoder.decode(b, serial_of(number, i)) for i, b in enumerate(piece.read())]

    if tables[0][1].numbered:
        decoded: list[list[Decoded]] = []
        for number, (columns, decoder) in enumerate(tables):
            before = sum(len(d.rows) for own in decoded for d in own)
            decoded.append(list(decoder.scan(columns.table, number << 20, before)))
        return decoded
    futures, number = [], 0
    for columns, decoder in tables:
        pieces = list(decoder.pieces(columns.table))
        futures.append([pool.submit(read, decoder, p, number + i) for i, p in enumerate(pieces)])
        number += len(pieces)
    return [[decoded for future in own for decoded in future.result()] for own in futures]


def keep_latest(
    observations: Observations, join: Sequence[str], vintage: str, conditions: Sequence[Condition]
) -> None:
    """For each key, the row of the latest vintage that the conditions allow, even if it is blank.

    Asking for a day gives what was known on it.
    """
    for condition in conditions:
        key = observations.keys[vintage]
        kept = condition.up_to(key) if condition.comparison in ("=", "==") else condition.holds(key)
        if not kept.any():
            days = key.compact().sorted().texts()
            raise DataError(
                f"{observations.name}: no vintage passes --where '{condition.source}'. "
                f"Its {vintage} runs from {days[0]} to {days[-1]}."
            )
        _keep(observations, kept)
    rows = observations.rows
    ids, first = factorize(*identify([rows.keys[name] for name in join], len(rows)))
    dates = rows.keys[vintage].spread(rows.keys[vintage].tokens)
    latest = np.full(len(first), NULL)
    np.maximum.at(latest, ids, dates)
    _keep(observations, dates == latest[ids])


def keep_usable(observations: Observations, join: Sequence[str]) -> None:
    """Drop the rows without an observation, and those in which one of these keys is empty."""
    rows, keep = observations.rows, ~np.isnan(observations.y)
    if not keep.any():
        raise DataError(f"{observations.name}: every observation is withdrawn by a later row.")
    for name in join:
        if (empty := rows.keys[name].tokens == NULL).any():
            keep &= ~rows.keys[name].spread(empty)
    if not keep.any():
        raise DataError(
            f"{observations.name}: no observation has all of {', '.join(join)} filled in."
        )
    _keep(observations, keep)


def _keep(observations: Observations, kept: Mask) -> None:
    if not kept.all():
        observations.rows = observations.rows.take(np.flatnonzero(kept))
        observations.y = observations.y[kept]
