"""Long tables: finding the rows of each case, and pivoting them to one row for each case."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.arrays import Array
from fcscore.columns.keys import Key, combine_keys, first_duplicate, hash64
from fcscore.diagnostics import DataError, Location, Remedy, remedy

MAX_MEMBERS = 2_000_000  # or quantiles, categories or components, in one case
MAX_CELLS = 500_000_000  # cases times the members of the largest, in one batch


class CaseTooLargeError(DataError):
    """A case has too many values. `row` is its first row, which only the caller can locate."""

    def __init__(self, problem: str, *remedies: Remedy, row: int) -> None:
        super().__init__(problem, *remedies, code="limit-exceeded")
        self.row = row

    def located(self, location: Location) -> DataError:
        """The error for the user, with the row's place in its file."""
        return DataError.of(self.diagnostic.located(location))


class RepeatedLabelError(Exception):
    """Two rows of one case have the same label. The caller locates them, and words the message."""

    def __init__(self, earlier: int, later: int) -> None:
        super().__init__(earlier, later)
        self.earlier, self.later = earlier, later


def check_case_sizes(counts: Array, first_rows: Array) -> None:
    """Refuse cases with so many values that an array of (cases, values) would be too large."""
    if not len(counts):
        return
    largest = int(np.argmax(counts))
    width, row = int(counts[largest]), int(first_rows[largest])
    if width > MAX_MEMBERS:
        raise CaseTooLargeError(
            f"this case has {width:,} values, and the limit is {MAX_MEMBERS:,}.",
            remedy("Thin it out, or check that the columns which tell cases apart are there"),
            row=row,
        )
    if len(counts) * width > MAX_CELLS:
        raise CaseTooLargeError(
            f"this case has {width:,} values, and most have far fewer. Padding them all to its "
            f"size takes {len(counts) * width:,} cells, and the limit is {MAX_CELLS:,}.",
            remedy("Put the large cases in a file of their own"),
            row=row,
        )


@dataclass(frozen=True)
class RowGrouping:
    """Which rows belong to which case. Cases are numbered in the order of their first rows.

    The rows are contiguous (AABB), cyclic (ABAB, as in a table sorted by member) or scattered.

    Attributes:
        first: Each case's first row.
        row_count: The number of rows.
        scattered: Each row's case, if the rows are neither contiguous nor cyclic.
        is_cyclic: Every case has a row, and then another in the same order, and so on.
    """

    first: Array
    row_count: int
    scattered: Array | None = None
    is_cyclic: bool = False

    def __len__(self) -> int:
        return len(self.first)

    @property
    def is_contiguous(self) -> bool:
        """Whether the rows of each case are next to each other."""
        return self.scattered is None and not self.is_cyclic

    @cached_property
    def counts(self) -> Array:
        """Each case's number of rows."""
        if self.is_cyclic:
            return np.full(len(self), self.row_count // len(self))
        if self.scattered is None:
            return np.diff(self.first, append=self.row_count)
        return np.bincount(self.scattered, minlength=len(self))

    @cached_property
    def cases(self) -> Array:
        """Each row's case."""
        if self.is_cyclic:
            return np.tile(self.first, self.row_count // len(self))
        if self.scattered is None:
            return np.repeat(np.arange(len(self)), self.counts)
        return self.scattered

    def positions_in_case(self) -> Array:
        """For the rows in the order of their cases, each one's position in its case: 0, 1, 0, 1."""
        starts = np.cumsum(self.counts) - self.counts
        return np.arange(self.row_count) - np.repeat(starts, self.counts)


def group_rows(keys: Sequence[Key], n: int) -> RowGrouping:
    """The grouping of `n` rows in which those that agree in every key make a case."""
    keys = [key for key in keys if key.size > 1]
    if period := _repeat_period(keys, n):
        first_cycle = group_rows([key.take(slice(period)) for key in keys], period)
        if len(first_cycle) == period:  # no case comes twice in a cycle
            return RowGrouping(np.arange(period), n, is_cyclic=True)
    # A run is a stretch of rows with the same keys. A case has one run or several.
    starts_run = np.zeros(n, bool)
    starts_run[:1] = True
    for key in keys:
        starts_run[1:] |= key.codes[1:] != key.codes[:-1]
    run_count = int(np.count_nonzero(starts_run))
    if 2 * run_count > n:  # the runs are too short to save any work
        cases, first_rows = _number_by_appearance(keys, n)
        return RowGrouping(first_rows, n, scattered=None if len(first_rows) == run_count else cases)
    starts = np.flatnonzero(starts_run)
    run_cases, first_runs = _number_by_appearance([key.take(starts) for key in keys], run_count)
    if len(first_runs) == run_count:  # each case is one run
        return RowGrouping(starts, n)
    return RowGrouping(starts[first_runs], n, np.repeat(run_cases, np.diff(starts, append=n)))


def _repeat_period(keys: Sequence[Key], n: int) -> int | None:
    """The number of rows after which the keys repeat, if they do so in whole cycles."""
    if n < 4 or all(key.codes[1] == key.codes[0] for key in keys):
        return None
    like_first = np.logical_and.reduce([key.codes[1 : n // 2 + 1] == key.codes[0] for key in keys])
    period = int(np.argmax(like_first)) + 1
    if period == 1 or n % period:
        return None
    repeats = all(np.array_equal(key.codes[period:], key.codes[:-period]) for key in keys)
    return period if repeats else None


def _number_by_appearance(keys: Sequence[Key], n: int) -> tuple[Array, Array]:
    """Each row's combination of labels, numbered by first appearance, and each one's first row."""
    max_table_size = 4 * n + 1024  # of a look-up table with an element for every combination
    if math.prod(key.size for key in keys) > max_table_size:
        keys = [key.compact() for key in keys]
    ids, bound = combine_keys(keys, n)
    if bound > max_table_size:
        encoded = pc.dictionary_encode(pa.array(ids))
        ids, bound = encoded.indices.to_numpy().astype(np.intp), len(encoded.dictionary)
    by_id = np.full(bound, n)  # each id's first row, and then its number
    np.minimum.at(by_id, ids, np.arange(n))
    first_rows = np.sort(by_id[by_id < n])
    by_id[ids[first_rows]] = np.arange(len(first_rows))
    return by_id.take(ids), first_rows


class Pivot:
    """Turns the columns of a long table into arrays of (cases, width), ordered by a label.

    A column of the result stands for one label, such as a member, unless over half the cells would
    be empty. Then, and always with `pack`, each case fills from the left. A label twice in a case
    raises `RepeatedLabelError`.

    Attributes:
        label: The labels, with their entries in sorted order.
        width: The number of columns in the result.
    """

    def __init__(self, grouping: RowGrouping, label: Key, pack: bool = False) -> None:
        check_case_sizes(grouping.counts, grouping.first)
        self._grouping = grouping
        # At most one of these is set. With neither, the rows need only be reshaped.
        self._cycle_of_column: Array | None = None  # only if the rows are cyclic
        self._cells: Array | None = None  # for each row, its position in the flattened result
        if (cycle_labels := _label_of_each_cycle(grouping, label)) is not None:
            self.label, self.width = cycle_labels, cycle_labels.size
            self._cycle_of_column = np.argsort(cycle_labels.codes)
        else:
            self.label = label.compact().sorted()
            self.width = self.label.size
            if not _is_complete_and_sorted(grouping, self.label):
                self._cells, self.width = _assign_cells(grouping, self.label, pack)

    def to_wide(self, values: Array, fill: float = np.nan) -> Array:
        """The rows' values as (cases, width), with `fill` in the empty cells."""
        case_count = len(self._grouping)
        if self._cycle_of_column is not None:
            return np.ascontiguousarray(
                values.reshape(self.width, case_count)[self._cycle_of_column].T
            )
        if self._cells is None:
            return values.reshape(case_count, self.width)
        wide = np.full(case_count * self.width, fill, values.dtype)
        wide[self._cells] = values
        return wide.reshape(case_count, self.width)

    def label_values(self) -> Array:
        """The labels' numbers as (cases, width)."""
        if self._cells is None:
            return np.broadcast_to(self.label.values, (len(self._grouping), self.width))
        return self.to_wide(self.label.row_values())

    def label_set_hashes(self) -> Array:
        """For each case, a hash of the set of its labels."""
        if self._cycle_of_column is not None:
            return np.full(len(self._grouping), hash64(self.label.tokens).sum())
        return self.to_wide(self.label.per_row(hash64(self.label.tokens)), fill=0).sum(axis=1)


def _label_of_each_cycle(grouping: RowGrouping, label: Key) -> Key | None:
    """A sorted key with a row for each cycle, if the rows are cyclic with one label to a cycle.

    A cycle is one row of every case, as in a table that is sorted by member.
    """
    if not grouping.is_cyclic:
        return None
    cycle_labels = label.take(np.arange(0, grouping.row_count, len(grouping))).compact().sorted()
    codes = label.codes.reshape(-1, len(grouping))
    if cycle_labels.size == len(cycle_labels) and (codes == codes[:, :1]).all():
        return cycle_labels
    return None


def _is_complete_and_sorted(grouping: RowGrouping, label: Key) -> bool:
    """Whether the rows are contiguous, and every case has every label in order."""
    if not grouping.is_contiguous or grouping.row_count != len(grouping) * label.size:
        return False
    in_order = label.codes.reshape(len(grouping), label.size) == np.arange(label.size)
    return bool((grouping.counts == label.size).all() and in_order.all())


def _assign_cells(grouping: RowGrouping, label: Key, pack: bool) -> tuple[Array, int]:
    """Each row's position in a flattened array of (cases, width), and that width.

    Each label gets a column if at most half the cells stay empty, or with `pack` if none does.
    Otherwise each case fills its row from the left.
    """
    cells, cell_count = grouping.cases * label.size + label.codes, len(grouping) * label.size
    if repeat := first_duplicate(cells, cell_count):
        raise RepeatedLabelError(*repeat)
    if cell_count <= (1 if pack else 2) * grouping.row_count:
        return cells, label.size
    width = int(grouping.counts.max())
    columns = np.empty(grouping.row_count, np.int64)
    columns[np.argsort(cells)] = grouping.positions_in_case()
    return grouping.cases * width + columns, width
