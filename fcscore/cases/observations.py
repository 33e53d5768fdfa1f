"""The observations, read once and indexed for the join."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fcscore.cases.disputes import Dispute, Words
from fcscore.cases.index import Index
from fcscore.errors import DataError
from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoded, Decoder, Rows, concat_rows, serial_of
from fcscore.rows.keys import NULL, Key, Keys, factorize, identify
from fcscore.rows.lessons import Lessons, Replan
from fcscore.rows.scale import Scale
from fcscore.rows.tokens import KeyReader, spelled_twice
from fcscore.rows.where import Condition
from fcscore.scores.arrays import Array, Mask
from fcscore.tables.base import Piece
from fcscore.tables.values import words_set_aside


@dataclass
class Observations:
    name: str
    column: str
    rows: Rows  # only those that hold an observation
    y: Array
    warnings: list[str]
    starts: list[int]  # the serial number of each table's first batch
    words: list[Words]  # in place of a number. Their `y` is 0, and in dispute.
    indexes: dict[tuple[str, ...], Index] = field(default_factory=dict)
    disputes: dict[tuple[str, ...], list[Dispute]] = field(default_factory=dict)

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
        keys = {name: self.rows.keys[name] for name in join}
        return self.indexes.setdefault(join, Index(keys, len(self.y)))

    def dispute(self, join: tuple[str, ...], dispute: Dispute) -> None:
        self.disputes.setdefault(join, []).append(dispute)

    def worded(self) -> Mask:
        """The rows that hold a word."""
        if not self.words:
            return np.zeros(len(self.y), bool)
        return np.isin(self.rows.order, np.concatenate([own.orders for own in self.words]))

    def agreed(self, join: tuple[str, ...]) -> Array:
        """`y`, with one value for each key. Whoever needs one in dispute must ask for that."""
        return self.y.take(self.indexes[join].chosen) if join in self.disputes else self.y

    def keep(self, kept: Mask) -> None:
        if not kept.all():
            self.rows, self.y = self.rows.take(np.flatnonzero(kept)), self.y[kept]


def read_observations(
    tables: Sequence[tuple[Columns, Decoder]], column: str, scale: Scale | None, threads: int
) -> Observations:
    blocks: list[Rows] = []
    words: list[Words] = []
    warnings, starts = [], []
    with ThreadPoolExecutor(threads) as pool:
        for own in _decode(tables, column, pool, words):
            for name in {name for decoded in own for name in decoded.spellings}:
                spelled = [d.spellings[name] for d in own if name in d.spellings]
                if spelled_twice(np.concatenate(spelled)):
                    raise Replan(Lessons(exact=frozenset([name])))
            starts.append(max(blocks[-1].origins) + 1 if blocks else 0)
            blocks += [decoded.rows for decoded in own]
            warnings += [text for decoded in own for text in decoded.warnings]
    first = tables[0][0]
    if not sum(map(len, blocks)):
        raise DataError(f"{first.name} has no rows of observations.")
    for name in {name for block in blocks for name in block.keys}:
        for block in (block for block in blocks if name not in block.keys):
            block.keys[name] = KeyReader().read(pa.nulls(len(block), pa.string()))  # an idle column
    rows = concat_rows(blocks)
    y = scale.observed(rows.keys[column]) if scale else rows.numbers[column].astype(np.float64)
    read = Observations(first.name, column, rows, y, list(dict.fromkeys(warnings)), starts, words)
    y[read.worded()] = 0
    if np.isnan(y).all():
        raise DataError(
            f"{first.name}: every value of {first.actual[column]} is missing. "
            "If the observations are in another column, name it with --obs-col."
        )
    return read


def _decode(
    tables: Sequence[tuple[Columns, Decoder]],
    column: str,
    pool: ThreadPoolExecutor,
    words: list[Words],
) -> list[list[Decoded]]:
    """Each table's batches. The cells of the column that are no numbers are added to `words`."""

    def read(decoder: Decoder, piece: Piece, number: int) -> list[Decoded]:
        decoded: list[Decoded] = []
        with words_set_aside(decoder.numbers.get(column)) as unread:
            for batch in piece.read():
                serial = serial_of(number, len(decoded))
                decoded.append(decoder.decode(batch, serial))
                while unread:
                    words.append(Words(unread.pop(), serial, batch.origin))
        return decoded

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
        observations.keep(kept)
    rows = observations.rows
    ids, first = factorize(*identify([rows.keys[name] for name in join], len(rows)))
    dates = rows.keys[vintage].spread(rows.keys[vintage].tokens)
    latest = np.full(len(first), NULL)
    np.maximum.at(latest, ids, dates)
    observations.keep(dates == latest[ids])


def keyless(keys: Keys, names: Sequence[str], dated: Collection[str]) -> Mask:
    """The rows in which one of these keys is empty, and so meets nothing.

    A key does not count where it never applies, as a level does not to a variable at the surface.
    """
    lacking = np.zeros(len(next(iter(keys.values()), ())), bool)
    for name in (name for name in names if (keys[name].tokens == NULL).any()):
        empty = keys[name].spread(keys[name].tokens == NULL)
        filled = np.flatnonzero(~empty)
        for other in (keys[n] for n in names if n != name and not {n, name} & {*dated}):
            applies = np.bincount(other.codes[filled], minlength=other.size) > 0
            empty &= other.spread(applies | (other.tokens == NULL) | (not len(filled)))
        lacking |= empty
    return lacking


def keep_usable(observations: Observations, join: Sequence[str], dated: Collection[str]) -> None:
    """Drop the rows without an observation, and those in which one of these keys is empty."""
    rows, keep = observations.rows, ~np.isnan(observations.y)
    if not keep.any():
        raise DataError(f"{observations.name}: every observation is withdrawn by a later row.")
    if join:
        keep &= ~keyless(rows.keys, join, dated)
    if not keep.any():
        raise DataError(
            f"{observations.name}: no observation has all of {', '.join(join)} filled in."
        )
    observations.keep(keep)
