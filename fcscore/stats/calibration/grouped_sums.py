"""Sums by group and value, the one form that all calibration totals take."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fcscore.arrays import Array


@dataclass(frozen=True)
class GroupedSums:
    """One row of sums for each distinct (group, value), in rising order of both."""

    groups: Array  # (r,) integers
    values: Array  # (r,)
    sums: Array  # (r, k)

    @classmethod
    def of(cls, groups: Array, sums: Array, values: Array | None = None) -> Self:
        """Add up the rows of `sums` that share a group and a value."""
        # All the values are equal, so sorting by group is enough.
        if values is None or not values.any():
            values = np.zeros(len(groups))
            order = np.argsort(groups, kind="stable")
        else:
            order = np.lexsort((values, groups))
        groups, values = groups[order], values[order]
        first = np.ones(len(groups), bool)
        first[1:] = (groups[1:] != groups[:-1]) | (values[1:] != values[:-1])
        starts = np.flatnonzero(first)
        with np.errstate(invalid="ignore", over="ignore"):
            totals = np.add.reduceat(sums[order], starts, axis=0)
        return cls(groups[starts], values[starts], totals)

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        """The sum of several of them."""
        return cls.of(
            np.concatenate([part.groups for part in parts]),
            np.concatenate([part.sums for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    def renumbered(self, numbers: Array) -> Self:
        """The same sums with group g called `numbers[g]`. Merge the result before use."""
        return type(self)(numbers[self.groups], self.values, self.sums)

    def __iter__(self) -> Iterator[tuple[int, Array, Array]]:
        """Each group with its values and their sums."""
        groups, starts = np.unique(self.groups, return_index=True)
        stops = np.searchsorted(self.groups, groups, side="right")
        for group, start, stop in zip(groups.tolist(), starts, stops, strict=True):
            yield group, self.values[start:stop], self.sums[start:stop]
