"""Decoded rows: keys and numbers under folded names, each row knowing where it came from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.errors import DataError
from fcscore.rows import tokens
from fcscore.rows.grouping import TooLarge, check_size
from fcscore.rows.keys import Key, Keys, concat_all, take_all
from fcscore.rows.names import MODEL, ROW
from fcscore.rows.times import TimeSum, calendar
from fcscore.rows.tokens import KeyReader, UnreadableTime
from fcscore.rows.where import Condition, Sighting
from fcscore.scores.arrays import Array
from fcscore.tables.base import Batch, Origin, Piece, Table
from fcscore.tables.calendars import CALENDAR_HINT
from fcscore.tables.dates import is_invented

ROW_BITS = 26  # a row's `order` is its batch's serial number, then its row in that batch
BATCH_BITS = 10  # and that serial number is its piece's number, then its place in that piece


def serial_of(piece: int, batch: int) -> int:
    assert batch < 1 << BATCH_BITS
    return (piece << BATCH_BITS) + batch


@dataclass(frozen=True)
class Rows:
    keys: Keys
    numbers: dict[str, Array]  # (n,), or (n, m) from a list column
    order: Array  # rises through a source
    origins: dict[int, Origin]  # by the batch's serial number

    def __len__(self) -> int:
        return len(self.order)

    def column(self, name: str) -> Key | Array:
        return self.keys[name] if name in self.keys else self.numbers[name]

    def take(self, rows: Array | slice) -> Rows:
        numbers = {name: column[rows] for name, column in self.numbers.items()}
        return Rows(take_all(self.keys, rows), numbers, self.order[rows], self.origins)

    def detach(self, rows: Array) -> Rows:
        """Some rows, holding on to nothing of the others."""
        some = self.take(rows)
        return replace(some, keys={name: key.compact() for name, key in some.keys.items()})

    def place(self, row: int) -> str:
        return place(self.origins, int(self.order[row]))


def place(origins: dict[int, Origin], order: int) -> str:
    serial, row = divmod(order, 1 << ROW_BITS)
    return origins[serial].place(row)


def concat_rows(blocks: Sequence[Rows]) -> Rows:
    if len(blocks) == 1:
        return blocks[0]
    return Rows(
        concat_all([block.keys for block in blocks]),
        {name: stack([block.numbers[name] for block in blocks]) for name in blocks[0].numbers},
        np.concatenate([block.order for block in blocks]),
        {serial: origin for block in blocks for serial, origin in block.origins.items()},
    )


def stack(columns: list[Array]) -> Array:
    if columns[0].ndim == 2:
        width = max(column.shape[1] for column in columns)
        pads = [((0, 0), (0, width - column.shape[1])) for column in columns]
        columns = [
            np.pad(c, pad, constant_values=np.nan) for c, pad in zip(columns, pads, strict=True)
        ]
    return np.concatenate(columns)


@dataclass(frozen=True)
class Decoded:
    rows: Rows
    warnings: list[str]
    spellings: dict[str, Array]  # by column, to notice a file that has both 01 and 1
    sightings: frozenset[Sighting] = frozenset()


@dataclass(frozen=True)
class Decoder:
    """Makes `Rows` of one table's batches."""

    table: str  # its name
    labels: dict[str, tuple[str, KeyReader]]  # name: the table's column, and its reader
    numbers: dict[str, str] = field(default_factory=dict)  # name: the table's column
    model: str | None = None  # when no column names it
    numbered: bool = False  # add the key `row`, which needs the batches in sequence
    valid: TimeSum | None = None
    calendar: dict[str, str] = field(default_factory=dict)  # part: the time key
    conditions: tuple[Condition, ...] = ()
    watched: tuple[str, ...] = ()  # keys whose spellings matter
    zone: str | None = None  # of the calendar

    def pieces(self, table: Table) -> Iterator[Piece]:
        labels = list(dict.fromkeys(column for column, _ in self.labels.values()))
        numbers = [c for c in dict.fromkeys(self.numbers.values()) if c not in labels]
        # Rows can only be counted in a batch that has some column.
        return table.pieces(labels if labels or numbers else list(table.types)[:1], numbers)

    def scan(self, table: Table, serial: int = 0, rows: int = 0) -> Iterator[Decoded]:
        """Decode a whole table on this thread, counting batches and rows on from those given."""
        batches = (batch for piece in self.pieces(table) for batch in piece.read())
        for number, batch in enumerate(batches, serial):
            yield self.decode(batch, number, rows)
            rows += batch.rows.num_rows

    def decode(
        self,
        batch: Batch,
        serial: int,
        rows_before: int | Counter[int] = 0,
        only: Array | None = None,
    ) -> Decoded:
        """A batch's rows, or `only` some of them. A counter numbers each model's rows apart."""
        at = np.arange(batch.rows.num_rows) if only is None else only
        stored, n = batch.rows if only is None else batch.rows.take(only), len(at)
        keys, spellings = {}, {}
        for name, (column, reader) in self.labels.items():
            try:
                key = reader.entries(*tokens.encode(stored.column(column)))
            except UnreadableTime as error:
                raise DataError(
                    f"{batch.origin.place(int(at[error.row]))}: {column} is '{error.text}', which "
                    "is not a date or time like the others. Fix the cell, or leave it empty."
                    + CALENDAR_HINT
                    * is_invented(error.text)
                ) from None
            if name in self.watched and (spelled := tokens.spellings(key)) is not None:
                spellings[name] = spelled
            keys[name] = key.merged()
        by_column = {column: name for name, (column, _) in self.labels.items()}
        numbers = {
            name: keys[by_column[column]].spread(keys[by_column[column]].values)
            if column in by_column
            else batch.numbers[column][slice(None) if only is None else only]
            if column in batch.numbers
            else _numbers(stored.column(column), batch.origin)
            for name, column in self.numbers.items()
        }
        if self.model is not None:
            keys[MODEL] = tokens.constant(self.model, n)
        if self.numbered:
            keys[ROW] = tokens.numbered(
                at + 1 + rows_before
                if isinstance(rows_before, int)
                else _count_on(keys[MODEL], rows_before)
            )
        if valid := self.valid:
            keys[valid.name] = valid.key(keys)
        for part, time in self.calendar.items():
            keys[part] = calendar(keys[time], part, self.zone)
        rows = Rows(keys, numbers, at + (serial << ROW_BITS), {serial: batch.origin})
        seen = frozenset(s for c in self.conditions for s in c.sightings(rows.column(c.column)))
        if self.conditions:
            kept = np.logical_and.reduce([c.holds(rows.column(c.column)) for c in self.conditions])
            if not kept.all():
                rows = rows.take(np.flatnonzero(kept))
        return Decoded(rows, batch.warnings, spellings, seen)


def watched_keys(readers: Mapping[str, KeyReader], leads: Collection[str]) -> tuple[str, ...]:
    """The keys in which 01 beside 1 in one file would be two things: stations, but not leads."""
    return tuple(n for n, own in readers.items() if not (own.time or own.exact or n in leads))


def _count_on(model: Key, counted: Counter[int]) -> Array:
    """Each row's number among the rows of its model, which `counted` has by token."""
    numbers = np.empty(len(model), np.int64)
    for entry, token in enumerate(model.tokens.tolist()):
        own = np.flatnonzero(model.codes == entry)
        numbers[own] = counted[token] + np.arange(1, len(own) + 1)
        counted[token] += len(own)
    return numbers


def _numbers(column: pa.Array, origin: Origin) -> Array:
    if pa.types.is_floating(column.type):
        return column.to_numpy(zero_copy_only=False)
    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    try:
        check_size(lengths, np.arange(len(lengths)))
    except TooLarge as error:
        raise DataError(f"{origin.place(error.row)}: {error}") from None
    flat = pc.list_flatten(column).to_numpy(zero_copy_only=False)
    width = max(1, int(lengths.max(initial=0)))
    if len(flat) == len(column) * width:
        return flat.reshape(len(column), width)
    padded = np.full((len(column), width), np.nan, flat.dtype)
    padded[np.arange(width) < lengths[:, None]] = flat
    return padded
