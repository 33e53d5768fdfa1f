"""Long tables: finding the rows of each case and laying their values side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fcscore.errors import DataError
from fcscore.rows.keys import Key, factorize, first_repeat, identify, mix
from fcscore.scores.arrays import Array

MAX_MEMBERS = 2_000_000  # or quantiles, categories or components, in one case
MAX_CELLS = 500_000_000  # cases times the members of the largest, in one batch


class TooLarge(DataError):
    """A case is past the limits. The catcher knows the place of `row`."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def check_size(counts: Array, first_rows: Array) -> None:
    """Refuse cases that could not be laid side by side."""
    largest = int(np.argmax(counts))
    width, row = int(counts[largest]), int(first_rows[largest])
    if width > MAX_MEMBERS:
        raise TooLarge(
            f"this case has {width:,} values, and the limit is {MAX_MEMBERS:,}. Thin it out, or "
            "check that the columns which tell cases apart are there.",
            row,
        )
    if len(counts) * width > MAX_CELLS:
        raise TooLarge(
            f"this case has {width:,} values and most have far fewer, which is too uneven to lay "
            "side by side. Put the large cases in a file of their own.",
            row,
        )


@dataclass(frozen=True)
class Grouping:
    """Rows gathered into cases, which are numbered as they first appear."""

    first: Array  # each case's first row
    rows: int
    scattered: Array | None = None  # each row's case, unless cases are runs of rows

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def counts(self) -> Array:
        if self.scattered is None:
            return np.diff(self.first, append=self.rows)
        return np.bincount(self.scattered, minlength=len(self))

    @cached_property
    def cases(self) -> Array:
        """Each row's case."""
        if self.scattered is None:
            return np.repeat(np.arange(len(self)), self.counts)
        return self.scattered


def group(keys: Sequence[Key], n: int) -> Grouping:
    """Gather the rows that agree in every key."""
    starts_run = np.zeros(n, bool)
    starts_run[:1] = True
    for key in keys:
        if key.size > 1:
            starts_run[1:] |= key.codes[1:] != key.codes[:-1]
    starts = np.flatnonzero(starts_run)
    single = len(starts) == n  # every row is a run
    heads = keys if single else [key.take(starts) for key in keys if key.size > 1]
    case_of_run, first_run = factorize(*identify(heads, len(starts)))
    if len(first_run) == len(starts):
        return Grouping(starts, n)
    appearance = np.argsort(first_run)
    cases = np.argsort(appearance).take(case_of_run)
    cases = cases if single else np.repeat(cases, np.diff(starts, append=n))
    return Grouping(starts[first_run[appearance]], n, cases)


class RepeatedLabel(Exception):
    """Two rows of one case have the same label."""

    def __init__(self, earlier: int, later: int) -> None:
        super().__init__(earlier, later)
        self.earlier, self.later = earlier, later


class Pivot:
    """Gives each row a slot in its case, with the slots in the order of the labels.

    With `pack`, a case's rows fill its first slots; otherwise a slot stands for one label, as long
    as that wastes little room.
    """

    def __init__(self, grouping: Grouping, label: Key, pack: bool = False) -> None:
        check_size(grouping.counts, grouping.first)
        self.label = label = label.compact().sorted()
        self._grouping = grouping
        self._cells: Array | None = None
        n, self.width = len(grouping), label.size
        if grouping.scattered is None and grouping.rows == n * label.size:
            in_order = label.codes.reshape(n, label.size) == np.arange(label.size)
            if (grouping.counts == label.size).all() and in_order.all():
                return
        cells = grouping.cases * label.size + label.codes
        if repeat := first_repeat(cells, n * label.size):
            raise RepeatedLabel(*repeat)
        if n * label.size > (1 if pack else 2) * grouping.rows:
            self.width = int(grouping.counts.max())
            starts = np.cumsum(grouping.counts) - grouping.counts
            slots = np.empty(grouping.rows, np.int64)
            slots[np.argsort(cells)] = np.arange(grouping.rows) - np.repeat(starts, grouping.counts)
            cells = grouping.cases * self.width + slots
        self._cells = cells

    def spread(self, values: Array, fill: float = np.nan) -> Array:
        """The rows' values as (cases, slots)."""
        shape = (len(self._grouping), self.width)
        if self._cells is None:
            return values.reshape(shape)
        table = np.full(shape[0] * shape[1], fill, values.dtype)
        table[self._cells] = values
        return table.reshape(shape)

    def label_values(self) -> Array:
        """The labels' numbers as (cases, slots)."""
        if self._cells is None:
            return np.broadcast_to(self.label.values, (len(self._grouping), self.width))
        return self.spread(self.label.spread(self.label.values))

    def signatures(self) -> Array:
        """For each case, a hash of the set of its labels."""
        return self.spread(self.label.spread(mix(self.label.tokens)), fill=0).sum(axis=1)
