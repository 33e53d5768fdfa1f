"""Weighted sums of per-case columns, by group. They merge, and regroup by fewer keys."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fcscore.arrays import Array
from fcscore.cases.block import Block, Collector, is_auxiliary, score_weights
from fcscore.columns.keys import Keys, combine_keys, concat_key_sets, factorize

_GROUPS_BEFORE_MERGING = 1 << 19
_OVERHEAD_IN_GROUPS = 256  # the memory of one partial result, apart from its groups


@dataclass(frozen=True)
class WeightedSums:
    """The sums of one column x with weights w in each group, over the cases that have a value.

    Attributes:
        n: The number of such cases.
        weight: The sum of w.
        total: The sum of w * x.
        moments: The sums of w^2 (x - mean)^k for k = 0, 1, 2, if they are wanted. Being centred,
            they merge without losing digits.
    """

    n: Array
    weight: Array
    total: Array
    moments: Array | None = None

    @property
    def mean(self) -> Array:
        """The weighted mean of each group, or NaN for one without weight."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.total / self.weight

    def regroup(self, new_groups: Array, count: int) -> WeightedSums:
        """The sums in `count` larger groups. `new_groups` gives each present group's new number."""

        def add(values: Array) -> Array:
            return np.bincount(new_groups, values, count)

        merged = WeightedSums(add(self.n).astype(np.int64), add(self.weight), add(self.total))
        if self.moments is None:
            return merged
        with np.errstate(invalid="ignore", over="ignore"):
            shift = np.where(self.weight > 0, self.mean - merged.mean[new_groups], 0)
            moments = recentre(self.moments, shift)
        return replace(merged, moments=np.stack([add(moment) for moment in moments]))

    @classmethod
    def concat(cls, parts: Sequence[WeightedSums]) -> WeightedSums:
        """The groups of several sums, one after another."""
        moments = [part.moments for part in parts if part.moments is not None]
        return cls(
            np.concatenate([part.n for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.total for part in parts]),
            np.concatenate(moments, axis=1) if moments else None,
        )


def recentre(moments: Array, shift: Array) -> Array:
    """Turn moments 0, 1 and 2 about one mean into those about another, lower by `shift`."""
    q0, q1, q2 = moments
    return np.stack([q0, q1 + shift * q0, q2 + shift * (2 * q1 + shift * q0)])


@dataclass(frozen=True)
class GroupTotals:
    """For each group: its `keys`, its number of cases `n`, and the sums of each column."""

    keys: Keys
    n: Array
    columns: dict[str, WeightedSums]

    def regroup(self, names: Sequence[str]) -> tuple[GroupTotals, Array]:
        """The totals by these keys alone, in their sort order, and each old group's new number."""
        keys = {name: self.keys[name].compact().sorted() for name in names}
        new_groups, first = factorize(*combine_keys(keys.values(), len(self.n)))
        merged = GroupTotals(
            {name: key.take(first) for name, key in keys.items()},
            np.bincount(new_groups, self.n, len(first)).astype(np.int64),
            {name: sums.regroup(new_groups, len(first)) for name, sums in self.columns.items()},
        )
        return merged, new_groups


@np.errstate(invalid="ignore", over="ignore")
def block_totals(names: Sequence[str], moments: bool, block: Block) -> GroupTotals:
    """The totals of a block's scores, grouped by the keys with these names.

    With `moments`, the sums include what a variance needs.
    """
    groups, first = factorize(*combine_keys((block.keys[name] for name in names), len(block)))
    count = len(first)

    def add(values: Array) -> Array:
        if count > 1:
            return np.bincount(groups, values, count)
        return values.sum(keepdims=True, dtype=np.float64)

    n = np.bincount(groups, minlength=count)
    columns = {}
    for name, x in block.columns.items():
        if is_auxiliary(name):
            continue
        present, weight = ~np.isnan(x), score_weights(name, block.columns, block.weight)
        if weight is None and present.all() and not moments:
            columns[name] = WeightedSums(n, n.astype(np.float64), add(x))
            continue
        w = np.where(present, 1.0 if weight is None else weight, 0)
        # Zero the values without weight, since 0 times NaN or infinity would be NaN.
        x = np.where(w > 0, x, 0)
        sums = WeightedSums(add(present).astype(np.int64), add(w), add(w * x))
        if moments:
            deviation = np.where(w > 0, x - sums.mean[groups], 0)
            sums = replace(sums, moments=np.stack([add(w * w * deviation**k) for k in range(3)]))
        columns[name] = sums
    return GroupTotals({name: block.keys[name].take(first).compact() for name in names}, n, columns)


def merge_totals(parts: Sequence[GroupTotals]) -> GroupTotals:
    """The sum of several totals by the same keys, with the groups in the keys' sort order."""
    stacked = GroupTotals(
        concat_key_sets([part.keys for part in parts]),
        np.concatenate([part.n for part in parts]),
        {name: WeightedSums.concat([p.columns[name] for p in parts]) for name in parts[0].columns},
    )
    return stacked.regroup(list(stacked.keys))[0]


class TotalsCollector(Collector):
    """Sums the scores by the keys with these names. `moments` adds what a variance needs."""

    def __init__(self, names: Sequence[str], moments: bool = False) -> None:
        self._aggregator = partial(block_totals, tuple(dict.fromkeys(names)), moments)
        self._parts: list[GroupTotals] = []
        self._groups_held, self._limit = 0, _GROUPS_BEFORE_MERGING

    def add(self, totals: GroupTotals) -> None:
        self._parts.append(totals)
        self._groups_held += len(totals.n) + _OVERHEAD_IN_GROUPS
        if self._groups_held > self._limit:
            self._parts = [merge_totals(self._parts)]
            self._groups_held = len(self._parts[0].n)
            # Leave room for as many groups again, so that not every later block causes a merge.
            self._limit = max(self._limit, 2 * self._groups_held)

    def result(self) -> GroupTotals:
        """The totals of all blocks."""
        return merge_totals(self._parts)
