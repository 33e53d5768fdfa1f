"""Counting cases by model, lead, time and part, whatever then became of them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from zlib import crc32

import numpy as np

from fcscore.columns.keys import NULL_TOKEN, Keys, combine_keys, factorize
from fcscore.columns.names import MODEL
from fcscore.scores.arrays import Array

# The columns of a cell's row: tokens, and last its count. The form stands for the names of the
# case's other keys, such as the station.
MODEL_COLUMN, KEY_SET_COLUMN, LEAD_COLUMN, TIME_COLUMN, SPLIT_COLUMNS = 0, 1, 2, 3, slice(4, -1)
_HOUR = 3_600_000_000

Label = tuple[float, str]  # an entry's value and its text


@dataclass(frozen=True)
class CountAxes:
    split: tuple[str, ...] = ()
    lead: str | None = None
    time: str | None = None
    issue: str | None = None  # without a lead, the time since this stands for it


@dataclass
class CaseCounts:
    cells: dict[str, list[Array]] = field(default_factory=dict)  # by what became of the cases
    labels: dict[tuple[str, int], Label] = field(default_factory=dict)  # by key and token

    def count(
        self,
        what: str,
        axes: CountAxes,
        keys: Keys,
        identity: Collection[str],
        sizes: Array | None = None,
    ) -> None:
        """Each case counts once, or by its size."""
        timing = (axes.lead, axes.time, axes.issue)
        names = [MODEL, *axes.split, *(name for name in timing if name in identity)]
        used = {name: keys[name] for name in names if name}
        cells, first = factorize(*combine_keys(used.values(), len(keys[MODEL])))
        tokens = {name: key.tokens[key.codes[first]] for name, key in used.items()}
        rows = np.full((len(first), 5 + len(axes.split)), NULL_TOKEN)
        rows[:, MODEL_COLUMN], rows[:, -1] = tokens[MODEL], np.bincount(cells, sizes)
        rows[:, KEY_SET_COLUMN] = crc32(repr(sorted({*identity} - {*timing, *axes.split})).encode())
        rows[:, TIME_COLUMN] = tokens.get(axes.time or "", NULL_TOKEN)
        rows[:, LEAD_COLUMN] = tokens.get(axes.lead or "", NULL_TOKEN)
        if axes.issue in tokens and axes.time in tokens:
            rows[:, LEAD_COLUMN] = rows[:, TIME_COLUMN] - tokens[axes.issue]
            for span in np.unique(rows[:, LEAD_COLUMN]).tolist():
                self.labels["", span] = span, f"{span / _HOUR:g}h"
        for column, name in enumerate(axes.split, SPLIT_COLUMNS.start):
            rows[:, column] = tokens[name]
        for name in used.keys() & {MODEL, axes.lead, *axes.split}:
            key = used[name].take(first).compact()
            for token, value, text in zip(key.tokens, key.values, key.texts(), strict=True):
                self.labels[name, int(token)] = float(value), text
        self.cells.setdefault(what, []).append(rows)

    def merge(self, other: CaseCounts) -> None:
        for what, rows in other.cells.items():
            self.cells.setdefault(what, []).extend(rows)
        for entry, label in other.labels.items():
            # One token may be spelled in two ways, and the choice must not depend on the order.
            self.labels[entry] = min(self.labels.get(entry, label), label, key=lambda own: own[1])

    def cell_rows(self, whats: Sequence[str], axes: CountAxes) -> Array:
        """One row for each cell, in the order of the tokens."""
        found = [rows for what in whats for rows in self.cells.get(what, ())]
        return sum_equal_cells(
            np.concatenate([np.empty((0, 5 + len(axes.split)), np.int64), *found])
        )

    def compact(self, axes: CountAxes) -> CaseCounts:
        return CaseCounts(
            {what: [self.cell_rows([what], axes)] for what in self.cells}, self.labels
        )


def sum_equal_cells(rows: Array) -> Array:
    """Rows that differ only in their last column as one, with its sum, in rising order."""
    if len(rows) < 2:
        return rows
    varying = [column for column in rows.T[:-1] if (column != column[0]).any()]
    rows = rows[np.lexsort(varying[::-1])] if varying else rows
    starts = np.flatnonzero(np.r_[True, (rows[1:, :-1] != rows[:-1, :-1]).any(axis=1)])
    merged = rows[starts]
    merged[:, -1] = np.add.reduceat(rows[:, -1], starts)
    return merged
