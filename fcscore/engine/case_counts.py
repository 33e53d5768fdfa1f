"""Counts of cases by model, lead, time and part, from which the nightly job judges completeness."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from zlib import crc32

import numpy as np

from fcscore.arrays import Array
from fcscore.columns.keys import NULL_TOKEN, Keys, combine_keys, factorize
from fcscore.columns.names import MODEL
from fcscore.times.calendars import MICROSECONDS_PER_HOUR

# A cell is a row of integers: the tokens of its keys in these columns, and last its count.
# The key set is a checksum of the names of the cases' other keys, such as the station.
MODEL_COLUMN, KEY_SET_COLUMN, LEAD_COLUMN, TIME_COLUMN, SPLIT_COLUMNS = 0, 1, 2, 3, slice(4, -1)

Label = tuple[float, str]  # the value and the text that a token stands for


@dataclass(frozen=True)
class CountAxes:
    """The names of the keys to count cases by, besides the model.

    Attributes:
        split: The keys that divide the cases into parts.
        lead: The lead time.
        time: The valid time.
        issue: The issue time, if there is no lead. The time since then stands for the lead.
    """

    split: tuple[str, ...] = ()
    lead: str | None = None
    time: str | None = None
    issue: str | None = None

    @property
    def cell_width(self) -> int:
        """The number of columns in a cell's row."""
        return SPLIT_COLUMNS.start + len(self.split) + 1


@dataclass
class CaseCounts:
    """Counts of cases in cells of `CountAxes`.

    Attributes:
        cells: For each status of a case, arrays of cells. A cell may come more than once.
        labels: The label of each key's name and token. A lead from the issue time has the name "".
    """

    cells: dict[str, list[Array]] = field(default_factory=dict)
    labels: dict[tuple[str, int], Label] = field(default_factory=dict)

    def count(
        self,
        status: str,
        axes: CountAxes,
        keys: Keys,
        identity: Collection[str],
        sizes: Array | None = None,
    ) -> None:
        """Add the cases with these keys under a status. Each counts once, or `sizes` times.

        `axes` names the keys that make the cells. `identity` names the keys that tell these
        cases apart; a lead or time that is not among them is ignored. The cells' labels are
        recorded too.
        """
        time_keys = (axes.lead, axes.time, axes.issue)
        names = [MODEL, *axes.split, *(name for name in time_keys if name in identity)]
        used = {name: keys[name] for name in names if name}
        cell_of_case, first = factorize(*combine_keys(used.values(), len(keys[MODEL])))
        tokens = {name: key.tokens[key.codes[first]] for name, key in used.items()}
        other_keys = sorted({*identity} - {*time_keys, *axes.split})

        rows = np.full((len(first), axes.cell_width), NULL_TOKEN)
        rows[:, MODEL_COLUMN] = tokens[MODEL]
        rows[:, KEY_SET_COLUMN] = crc32(repr(other_keys).encode())
        rows[:, TIME_COLUMN] = tokens.get(axes.time or "", NULL_TOKEN)
        rows[:, LEAD_COLUMN] = tokens.get(axes.lead or "", NULL_TOKEN)
        # Without a lead key, the lead is valid time minus issue time, in microseconds.
        if axes.issue in tokens and axes.time in tokens:
            rows[:, LEAD_COLUMN] = rows[:, TIME_COLUMN] - tokens[axes.issue]
            for lead in np.unique(rows[:, LEAD_COLUMN]).tolist():
                self.labels["", lead] = lead, f"{lead / MICROSECONDS_PER_HOUR:g}h"
        for column, name in enumerate(axes.split, SPLIT_COLUMNS.start):
            rows[:, column] = tokens[name]
        rows[:, -1] = np.bincount(cell_of_case, sizes)
        self.cells.setdefault(status, []).append(rows)

        for name in used.keys() & {MODEL, axes.lead, *axes.split}:
            key = used[name].take(first).compact()
            for token, value, text in zip(key.tokens, key.values, key.texts(), strict=True):
                self.labels[name, int(token)] = float(value), text

    def merge(self, other: CaseCounts) -> None:
        """Add the counts of `other` to these."""
        for status, rows in other.cells.items():
            self.cells.setdefault(status, []).extend(rows)
        for entry, label in other.labels.items():
            # A token may have two spellings. Take the first in sort order, whichever came first.
            self.labels[entry] = min(self.labels.get(entry, label), label, key=lambda pair: pair[1])

    def cell_rows(self, statuses: Sequence[str], axes: CountAxes) -> Array:
        """One row for each cell, with its count over these statuses, in the order of the tokens."""
        parts = [rows for status in statuses for rows in self.cells.get(status, ())]
        return sum_equal_cells(np.concatenate([np.empty((0, axes.cell_width), np.int64), *parts]))

    def compact(self, axes: CountAxes) -> CaseCounts:
        """The same counts, with each cell only once under each status."""
        cells = {status: [self.cell_rows([status], axes)] for status in self.cells}
        return CaseCounts(cells, self.labels)


def sum_equal_cells(rows: Array) -> Array:
    """Sort the rows, and merge those that differ only in their last column by summing that."""
    if len(rows) < 2:
        return rows
    varying = [column for column in rows.T[:-1] if (column != column[0]).any()]
    rows = rows[np.lexsort(varying[::-1])] if varying else rows
    starts = np.flatnonzero(np.r_[True, (rows[1:, :-1] != rows[:-1, :-1]).any(axis=1)])
    merged = rows[starts]
    merged[:, -1] = np.add.reduceat(rows[:, -1], starts)
    return merged
