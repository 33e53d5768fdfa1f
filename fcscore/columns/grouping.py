"""Long tables: finding the rows of each case and laying their values side by side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.columns.keys import Key, combine_keys, first_duplicate, hash64
from fcscore.diagnostics import DataError
from fcscore.scores.arrays import Array

MAX_MEMBERS = 2_000_000  # or quantiles, categories or components, in one case
MAX_CELLS = 500_000_000  # cases times the members of the largest, in one batch


class CaseTooLargeError(DataError):
    """A case is past the limits. The catcher knows the place of `row`."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def check_case_sizes(counts: Array, first_rows: Array) -> None:
    """Refuse cases that could not be laid side by side."""
    if not len(counts):
        return
    largest = int(np.argmax(counts))
    width, row = int(counts[largest]), int(first_rows[largest])
    if width > MAX_MEMBERS:
        raise CaseTooLargeError(
            f"this case has {width:,} values, and the limit is {MAX_MEMBERS:,}. Thin it out, or "
            "check that the columns which tell cases apart are there.",
            row,
        )
    if len(counts) * width > MAX_CELLS:
        raise CaseTooLargeError(
            f"this case has {width:,} values and most have far fewer, which is too uneven to lay "
            f"side by side: that takes {len(counts) * width:,} cells, and the limit is "
            f"{MAX_CELLS:,}. Put the large cases in a file of their own.",
            row,
        )


@dataclass(frozen=True)
class RowGrouping:
    """Rows gathered into cases, which are numbered as they first appear."""

    first: Array  # each case's first row
    rows: int
    scattered: Array | None = None  # each row's case, unless there is a rule for it
    is_cyclic: bool = False  # every case has a row, and then again, as in a table by member

    def __len__(self) -> int:
        return len(self.first)

    @property
    def is_contiguous(self) -> bool:
        """Whether the rows of each case stand together."""
        return self.scattered is None and not self.is_cyclic

    @cached_property
    def counts(self) -> Array:
        if self.is_cyclic:
            return np.full(len(self), self.rows // len(self))
        if self.scattered is None:
            return np.diff(self.first, append=self.rows)
        return np.bincount(self.scattered, minlength=len(self))

    @cached_property
    def cases(self) -> Array:
        """Each row's case."""
        if self.is_cyclic:
            return np.tile(self.first, self.rows // len(self))
        if self.scattered is None:
            return np.repeat(np.arange(len(self)), self.counts)
        return self.scattered


def group_rows(keys: Sequence[Key], n: int) -> RowGrouping:
    """Gather the rows that agree in every key."""
    keys = [key for key in keys if key.size > 1]
    if (period := _period(keys, n)) and len(
        group_rows([k.take(slice(period)) for k in keys], period)
    ) == period:
        return RowGrouping(np.arange(period), n, is_cyclic=True)
    starts_run = np.zeros(n, bool)
    starts_run[:1] = True
    for key in keys:
        starts_run[1:] |= key.codes[1:] != key.codes[:-1]
    runs = int(np.count_nonzero(starts_run))
    if 2 * runs > n:  # too short to be worth finding
        cases, first = _as_they_appear(keys, n)
        return RowGrouping(first, n, None if len(first) == runs else cases)
    starts = np.flatnonzero(starts_run)
    cases, first = _as_they_appear([key.take(starts) for key in keys], runs)
    if len(first) == runs:
        return RowGrouping(starts, n)
    return RowGrouping(starts[first], n, np.repeat(cases, np.diff(starts, append=n)))


def _period(keys: Sequence[Key], n: int) -> int | None:
    """The count of rows after which the keys repeat, if they do so in whole rounds."""
    if n < 4 or all(key.codes[1] == key.codes[0] for key in keys):
        return None
    again = np.logical_and.reduce([key.codes[1 : n // 2 + 1] == key.codes[0] for key in keys])
    period = int(np.argmax(again)) + 1
    if period == 1 or n % period:
        return None
    return (
        period if all(np.array_equal(k.codes[period:], k.codes[:-period]) for k in keys) else None
    )


def _as_they_appear(keys: Sequence[Key], n: int) -> tuple[Array, Array]:
    """Number the combinations of keys in the order of their first rows, which are given too."""
    most = 4 * n + 1024  # slots of a table with one for every combination
    if math.prod(key.size for key in keys) > most:
        keys = [key.compact() for key in keys]
    ids, bound = combine_keys(keys, n)
    if bound > most:
        coded = pc.dictionary_encode(pa.array(ids))
        ids, bound = coded.indices.to_numpy().astype(np.intp), len(coded.dictionary)
    table = np.full(bound, n)
    np.minimum.at(table, ids, np.arange(n))
    first = np.sort(table[table < n])
    table[ids[first]] = np.arange(len(first))
    return table.take(ids), first


class RepeatedLabelError(Exception):
    """Two rows of one case have the same label."""

    def __init__(self, earlier: int, later: int) -> None:
        super().__init__(earlier, later)
        self.earlier, self.later = earlier, later


class Pivot:
    """Gives each row a slot in its case, with the slots in the order of the labels.

    With `pack`, a case's rows fill its first slots; otherwise a slot stands for one label, as long
    as that wastes little room.
    """

    def __init__(self, grouping: RowGrouping, label: Key, pack: bool = False) -> None:
        check_case_sizes(grouping.counts, grouping.first)
        self._grouping = grouping
        self._cells: Array | None = None
        self._rounds: Array | None = None  # for each slot, the round that has its label
        n = len(grouping)
        if grouping.is_cyclic:
            codes = label.codes.reshape(-1, n)
            each = label.take(np.arange(0, grouping.rows, n)).compact().sorted()
            if each.size == len(each) and (codes == codes[:, :1]).all():
                self.label, self.width, self._rounds = each, each.size, np.argsort(each.codes)
                return
        self.label = label = label.compact().sorted()
        self.width = label.size
        if grouping.is_contiguous and grouping.rows == n * label.size:
            in_order = label.codes.reshape(n, label.size) == np.arange(label.size)
            if (grouping.counts == label.size).all() and in_order.all():
                return
        cases = grouping.cases
        cells = cases * label.size + label.codes
        if repeat := first_duplicate(cells, n * label.size):
            raise RepeatedLabelError(*repeat)
        if n * label.size > (1 if pack else 2) * grouping.rows:
            self.width = int(grouping.counts.max())
            starts = np.cumsum(grouping.counts) - grouping.counts
            slots = np.empty(grouping.rows, np.int64)
            slots[np.argsort(cells)] = np.arange(grouping.rows) - np.repeat(starts, grouping.counts)
            cells = cases * self.width + slots
        self._cells = cells

    def to_wide(self, values: Array, fill: float = np.nan) -> Array:
        """The rows' values as (cases, slots)."""
        shape = (len(self._grouping), self.width)
        if self._rounds is not None:
            return np.ascontiguousarray(values.reshape(shape[::-1])[self._rounds].T)
        if self._cells is None:
            return values.reshape(shape)
        table = np.full(shape[0] * shape[1], fill, values.dtype)
        table[self._cells] = values
        return table.reshape(shape)

    def label_values(self) -> Array:
        """The labels' numbers as (cases, slots)."""
        if self._cells is None:
            return np.broadcast_to(self.label.values, (len(self._grouping), self.width))
        return self.to_wide(self.label.per_row(self.label.values))

    def signatures(self) -> Array:
        """For each case, a hash of the set of its labels."""
        if self._rounds is not None:
            return np.full(len(self._grouping), hash64(self.label.tokens).sum())
        return self.to_wide(self.label.per_row(hash64(self.label.tokens)), fill=0).sum(axis=1)
