"""The observations, read once and indexed for the join."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fcscore.cases.conflicts import NonNumericBatch, ObservationIssue
from fcscore.cases.index import KeyIndex
from fcscore.columns.categories import CategoryScale
from fcscore.columns.decoder import BatchDecoder, DecodedBatch, Rows, batch_serial, concat_rows
from fcscore.columns.keys import NULL_TOKEN, Key, Keys, combine_keys, factorize
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.columns.table import TableColumns
from fcscore.columns.tokens import KeyReader, has_two_spellings
from fcscore.columns.where import Condition
from fcscore.diagnostics import DataError
from fcscore.io.tables.base import Piece
from fcscore.io.tables.values import words_set_aside
from fcscore.scores.arrays import Array, Mask


@dataclass
class Observations:
    name: str
    column: str
    rows: Rows  # only those that hold an observation
    y: Array
    warnings: list[str]
    starts: list[int]  # the serial number of each table's first batch
    non_numeric: list[NonNumericBatch]  # in place of a number. Their `y` is 0, and in dispute.
    indexes: dict[tuple[str, ...], KeyIndex] = field(default_factory=dict)
    issues: dict[tuple[str, ...], list[ObservationIssue]] = field(default_factory=dict)

    @property
    def keys(self) -> Keys:
        return self.rows.keys

    def lookup(self, keys: Mapping[str, Key]) -> Array | None:
        """The observation for each row of these keys, or NaN. None if they do not identify one."""
        join = tuple(sorted(keys))
        if join not in self.indexes:
            # Mostly the first observation shows that, and spares the index.
            alike = np.logical_and.reduce(
                [self.keys[n].codes == self.keys[n].codes[0] for n in join]
            )
            if (self.y[alike] != self.y[0]).any():
                return None
        index = self.indexes.get(join) or KeyIndex({n: self.keys[n] for n in join}, len(self.y))
        if join not in self.indexes and (self.y.take(index.representative_rows) != self.y).any():
            return None
        found = index.find(keys, len(keys[join[0]]))
        return np.where(found < 0, np.nan, self.y.take(found))

    def index_by(self, join: tuple[str, ...]) -> KeyIndex:
        keys = {name: self.rows.keys[name] for name in join}
        return self.indexes.setdefault(join, KeyIndex(keys, len(self.y)))

    def add_issue(self, join: tuple[str, ...], dispute: ObservationIssue) -> None:
        self.issues.setdefault(join, []).append(dispute)

    def non_numeric_rows(self) -> Mask:
        """The rows that hold a word."""
        if not self.non_numeric:
            return np.zeros(len(self.y), bool)
        return np.isin(self.rows.order, np.concatenate([own.orders for own in self.non_numeric]))

    def one_value_per_key(self, join: tuple[str, ...]) -> Array:
        """`y`, with one value for each key. Whoever needs one in dispute must ask for that."""
        return (
            self.y.take(self.indexes[join].representative_rows) if join in self.issues else self.y
        )

    def keep(self, kept: Mask) -> None:
        if not kept.all():
            self.rows, self.y = self.rows.take(np.flatnonzero(kept)), self.y[kept]


def read_observations(
    tables: Sequence[tuple[TableColumns, BatchDecoder]],
    column: str,
    scale: CategoryScale | None,
    threads: int,
) -> Observations:
    blocks: list[Rows] = []
    words: list[NonNumericBatch] = []
    warnings, starts = [], []
    with ThreadPoolExecutor(threads) as pool:
        for own in _decode(tables, column, pool, words):
            for name in {name for decoded in own for name in decoded.spellings}:
                spelled = [d.spellings[name] for d in own if name in d.spellings]
                if has_two_spellings(np.concatenate(spelled)):
                    raise Replan(ReplanHints(exact_columns=frozenset([name])))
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
    y[read.non_numeric_rows()] = 0
    if np.isnan(y).all():
        raise DataError(
            f"{first.name}: every value of {first.original_names[column]} is missing. "
            "If the observations are in another column, name it with --obs-col."
        )
    return read


def _decode(
    tables: Sequence[tuple[TableColumns, BatchDecoder]],
    column: str,
    pool: ThreadPoolExecutor,
    words: list[NonNumericBatch],
) -> list[list[DecodedBatch]]:
    """Each table's batches. The cells of the column that are no numbers are added to `words`."""

    def read(decoder: BatchDecoder, piece: Piece, number: int) -> list[DecodedBatch]:
        decoded: list[DecodedBatch] = []
        with words_set_aside(decoder.numbers.get(column)) as unread:
            for batch in piece.read():
                serial = batch_serial(number, len(decoded))
                decoded.append(decoder.decode(batch, serial))
                while unread:
                    words.append(NonNumericBatch(unread.pop(), serial, batch.origin))
        return decoded

    if tables[0][1].numbers_rows:
        decoded: list[list[DecodedBatch]] = []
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


def keep_latest_vintage(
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
    ids, first = factorize(*combine_keys([rows.keys[name] for name in join], len(rows)))
    dates = rows.keys[vintage].per_row(rows.keys[vintage].tokens)
    latest = np.full(len(first), NULL_TOKEN)
    np.maximum.at(latest, ids, dates)
    observations.keep(dates == latest[ids])


def rows_with_empty_key(keys: Keys, names: Sequence[str], dated: Collection[str]) -> Mask:
    """The rows in which one of these keys is empty, and so meets nothing.

    A key does not count where it never applies, as a level does not to a variable at the surface.
    """
    lacking = np.zeros(len(next(iter(keys.values()), ())), bool)
    for name in (name for name in names if (keys[name].tokens == NULL_TOKEN).any()):
        empty = keys[name].per_row(keys[name].tokens == NULL_TOKEN)
        filled = np.flatnonzero(~empty)
        for other in (keys[n] for n in names if n != name and not {n, name} & {*dated}):
            applies = np.bincount(other.codes[filled], minlength=other.size) > 0
            empty &= other.per_row(applies | (other.tokens == NULL_TOKEN) | (not len(filled)))
        lacking |= empty
    return lacking


def keep_usable(observations: Observations, join: Sequence[str], dated: Collection[str]) -> None:
    """Drop the rows without an observation, and those in which one of these keys is empty."""
    rows, keep = observations.rows, ~np.isnan(observations.y)
    if not keep.any():
        raise DataError(f"{observations.name}: every observation is withdrawn by a later row.")
    if join:
        keep &= ~rows_with_empty_key(rows.keys, join, dated)
    if not keep.any():
        raise DataError(
            f"{observations.name}: no observation has all of {', '.join(join)} filled in."
        )
    observations.keep(keep)
