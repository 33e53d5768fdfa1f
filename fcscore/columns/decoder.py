"""Decoded rows: keys and numbers under folded names, each row knowing where it came from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.columns import tokens
from fcscore.columns.grouping import CaseTooLargeError, check_case_sizes
from fcscore.columns.keys import Key, Keys, concat_key_sets, take_keys
from fcscore.columns.names import MODEL, ROW
from fcscore.columns.times import DerivedTime, calendar_key
from fcscore.columns.tokens import KeyReader, UnreadableTimeError
from fcscore.columns.where import Condition, SeenValue
from fcscore.diagnostics import DataError
from fcscore.io.tables.base import Batch, Piece, RowLocator, Table
from fcscore.scores.arrays import Array
from fcscore.times.calendars import CALENDAR_HINT
from fcscore.times.dates import is_model_only_date

ROW_BITS = 26  # a row's `order` is its batch's serial number, then its row in that batch
BATCH_BITS = 10  # and that serial number is its piece's number, then its place in that piece


def batch_serial(piece: int, batch: int) -> int:
    assert batch < 1 << BATCH_BITS
    return (piece << BATCH_BITS) + batch


@dataclass(frozen=True)
class Rows:
    keys: Keys
    numbers: dict[str, Array]  # (n,), or (n, m) from a list column
    order: Array  # rises through a source
    origins: dict[int, RowLocator]  # by the batch's serial number

    def __len__(self) -> int:
        return len(self.order)

    def column(self, name: str) -> Key | Array:
        return self.keys[name] if name in self.keys else self.numbers[name]

    def take(self, rows: Array | slice) -> Rows:
        numbers = {name: column[rows] for name, column in self.numbers.items()}
        return Rows(take_keys(self.keys, rows), numbers, self.order[rows], self.origins)

    def detach(self, rows: Array) -> Rows:
        """Some rows, holding on to nothing of the others."""
        some = self.take(rows)
        return replace(some, keys={name: key.compact() for name, key in some.keys.items()})

    def place(self, row: int) -> str:
        return locate_row(self.origins, int(self.order[row]))


def locate_row(origins: dict[int, RowLocator], order: int) -> str:
    serial, row = divmod(order, 1 << ROW_BITS)
    return origins[serial].locate(row)


def concat_rows(blocks: Sequence[Rows]) -> Rows:
    if len(blocks) == 1:
        return blocks[0]
    return Rows(
        concat_key_sets([block.keys for block in blocks]),
        {
            name: concat_padded([block.numbers[name] for block in blocks])
            for name in blocks[0].numbers
        },
        np.concatenate([block.order for block in blocks]),
        {serial: origin for block in blocks for serial, origin in block.origins.items()},
    )


def concat_padded(columns: list[Array]) -> Array:
    if columns[0].ndim == 2:
        width = max(column.shape[1] for column in columns)
        pads = [((0, 0), (0, width - column.shape[1])) for column in columns]
        columns = [
            np.pad(c, pad, constant_values=np.nan) for c, pad in zip(columns, pads, strict=True)
        ]
    return np.concatenate(columns)


@dataclass(frozen=True)
class DecodedBatch:
    rows: Rows
    warnings: list[str]
    spellings: dict[str, Array]  # by column, to notice a file that has both 01 and 1
    seen_values: frozenset[SeenValue] = frozenset()


@dataclass(frozen=True)
class BatchDecoder:
    """Makes `Rows` of one table's batches."""

    table: str  # its name
    labels: dict[str, tuple[str, KeyReader]]  # name: the table's column, and its reader
    numbers: dict[str, str] = field(default_factory=dict)  # name: the table's column
    model: str | None = None  # when no column names it
    numbers_rows: bool = False  # add the key `row`, which needs the batches in sequence
    valid: DerivedTime | None = None
    calendar: dict[str, str] = field(default_factory=dict)  # part: the time key
    conditions: tuple[Condition, ...] = ()
    spelling_sensitive: tuple[str, ...] = ()  # keys whose spellings matter
    zone: str | None = None  # of the calendar

    def pieces(self, table: Table) -> Iterator[Piece]:
        labels = list(dict.fromkeys(column for column, _ in self.labels.values()))
        numbers = [c for c in dict.fromkeys(self.numbers.values()) if c not in labels]
        # Rows can only be counted in a batch that has some column.
        return table.pieces(labels if labels or numbers else list(table.types)[:1], numbers)

    def scan(self, table: Table, serial: int = 0, rows: int = 0) -> Iterator[DecodedBatch]:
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
    ) -> DecodedBatch:
        """A batch's rows, or `only` some of them. A counter numbers each model's rows apart."""
        at = np.arange(batch.rows.num_rows) if only is None else only
        stored, n = batch.rows if only is None else batch.rows.take(only), len(at)
        keys, spellings = {}, {}
        for name, (column, reader) in self.labels.items():
            try:
                key = reader.from_dictionary(*tokens.encode_labels(stored.column(column)))
            except UnreadableTimeError as error:
                raise DataError(
                    f"{batch.origin.locate(int(at[error.row]))}: {column} is '{error.text}', which "
                    "is not a date or time like the others. Fix the cell, or leave it empty."
                    + CALENDAR_HINT
                    * is_model_only_date(error.text)
                ) from None
            if (
                name in self.spelling_sensitive
                and (spelled := tokens.number_spellings(key)) is not None
            ):
                spellings[name] = spelled
            keys[name] = key.merge_equal_entries()
        by_column = {column: name for name, (column, _) in self.labels.items()}
        numbers = {
            name: keys[by_column[column]].per_row(keys[by_column[column]].values)
            if column in by_column
            else batch.numbers[column][slice(None) if only is None else only]
            if column in batch.numbers
            else _numbers(stored.column(column), batch.origin)
            for name, column in self.numbers.items()
        }
        if self.model is not None:
            keys[MODEL] = tokens.constant_key(self.model, n)
        if self.numbers_rows:
            keys[ROW] = tokens.number_key(
                at + 1 + rows_before
                if isinstance(rows_before, int)
                else _count_on(keys[MODEL], rows_before)
            )
        if valid := self.valid:
            keys[valid.name] = valid.key(keys)
        for part, time in self.calendar.items():
            keys[part] = calendar_key(keys[time], part, self.zone)
        rows = Rows(keys, numbers, at + (serial << ROW_BITS), {serial: batch.origin})
        seen = frozenset(s for c in self.conditions for s in c.seen_values(rows.column(c.column)))
        if self.conditions:
            kept = np.logical_and.reduce([c.holds(rows.column(c.column)) for c in self.conditions])
            if not kept.all():
                rows = rows.take(np.flatnonzero(kept))
        return DecodedBatch(rows, batch.warnings, spellings, seen)


def spelling_sensitive_keys(
    readers: Mapping[str, KeyReader], leads: Collection[str]
) -> tuple[str, ...]:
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


def _numbers(column: pa.Array, origin: RowLocator) -> Array:
    if pa.types.is_floating(column.type):
        return column.to_numpy(zero_copy_only=False)
    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    try:
        check_case_sizes(lengths, np.arange(len(lengths)))
    except CaseTooLargeError as error:
        raise DataError(f"{origin.locate(error.row)}: {error}") from None
    flat = pc.list_flatten(column).to_numpy(zero_copy_only=False)
    width = max(1, int(lengths.max(initial=0)))
    if len(flat) == len(column) * width:
        return flat.reshape(len(column), width)
    padded = np.full((len(column), width), np.nan, flat.dtype)
    padded[np.arange(width) < lengths[:, None]] = flat
    return padded
