"""Sums of per-case columns in cells of keys. Totals merge into totals, in any grouping."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fcscore.cases.block import Block, Collector, score_weights
from fcscore.columns.keys import Keys, combine_keys, concat_key_sets, factorize
from fcscore.scores.arrays import Array

_CELLS_BEFORE_MERGING = 1 << 19


@dataclass(frozen=True)
class WeightedSums:
    """Of one column x with weights w, over the cases that have a value, in each cell."""

    n: Array
    weight: Array
    total: Array  # of w * x
    # The sums of w^2 (x - mean)^k for k = 0, 1, 2. Centred, they merge without losing digits.
    moments: Array | None = None

    @property
    def mean(self) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.total / self.weight

    def regroup(self, cells: Array, count: int) -> WeightedSums:
        def add(values: Array) -> Array:
            return np.bincount(cells, values, count)

        merged = WeightedSums(add(self.n).astype(np.int64), add(self.weight), add(self.total))
        if self.moments is None:
            return merged
        with np.errstate(invalid="ignore", over="ignore"):
            moments = recentre(
                self.moments, np.where(self.weight > 0, self.mean - merged.mean[cells], 0)
            )
        return WeightedSums(
            merged.n, merged.weight, merged.total, np.stack([add(row) for row in moments])
        )


def recentre(moments: Array, shift: Array) -> Array:
    """Moments about one mean as moments about another, which is lower by `shift`."""
    q0, q1, q2 = moments
    return np.stack([q0, q1 + shift * q0, q2 + shift * (2 * q1 + shift * q0)])


@dataclass(frozen=True)
class GroupTotals:
    keys: Keys  # one row for each cell
    n: Array  # cases
    columns: dict[str, WeightedSums]

    def regroup(self, names: Sequence[str]) -> tuple[GroupTotals, Array]:
        """Totals in the cells of fewer keys, in those keys' order, and each old cell's new one."""
        keys = {name: self.keys[name].compact().sorted() for name in names}
        cells, first = factorize(*combine_keys(keys.values(), len(self.n)))
        merged = GroupTotals(
            {name: key.take(first) for name, key in keys.items()},
            np.bincount(cells, self.n, len(first)).astype(np.int64),
            {name: sums.regroup(cells, len(first)) for name, sums in self.columns.items()},
        )
        return merged, cells


def block_totals(names: Sequence[str], moments: bool, block: Block) -> GroupTotals:
    """A block's totals in the cells of these keys."""
    cells, first = factorize(*combine_keys((block.keys[name] for name in names), len(block)))
    count = len(first)

    def add(values: Array) -> Array:
        return (
            np.bincount(cells, values, count)
            if count > 1
            else values.sum(keepdims=True, dtype=np.float64)
        )

    n = np.bincount(cells, minlength=count)
    columns = {}
    for name, x in block.columns.items():
        if name.startswith(" "):
            continue
        present, weight = ~np.isnan(x), score_weights(name, block.columns, block.weight)
        with np.errstate(invalid="ignore", over="ignore"):
            if weight is None and present.all() and not moments:
                columns[name] = WeightedSums(n, n.astype(np.float64), add(x))
                continue
            w = np.where(present, 1.0 if weight is None else weight, 0)
            x = np.where(w > 0, x, 0)
            sums = WeightedSums(add(present).astype(np.int64), add(w), add(w * x))
            if moments:
                off = np.where(w > 0, x - sums.mean[cells], 0)
                sums = WeightedSums(
                    sums.n,
                    sums.weight,
                    sums.total,
                    np.stack([add(w * w * off**k) for k in range(3)]),
                )
        columns[name] = sums
    return GroupTotals({name: block.keys[name].take(first).compact() for name in names}, n, columns)


def merge_totals(parts: Sequence[GroupTotals]) -> GroupTotals:
    """One row for each cell, in the order of the keys."""

    def join(sums: list[WeightedSums]) -> WeightedSums:
        moments = [own.moments for own in sums if own.moments is not None]
        n, weight, total = (
            np.concatenate([getattr(own, f) for own in sums]) for f in ("n", "weight", "total")
        )
        return WeightedSums(n, weight, total, np.concatenate(moments, axis=1) if moments else None)

    joined = GroupTotals(
        concat_key_sets([part.keys for part in parts]),
        np.concatenate([part.n for part in parts]),
        {name: join([part.columns[name] for part in parts]) for name in parts[0].columns},
    )
    return joined.regroup(list(joined.keys))[0]


class TotalsCollector(Collector):
    def __init__(self, names: Sequence[str], moments: bool = False) -> None:
        self._digester = partial(block_totals, tuple(dict.fromkeys(names)), moments)
        self._parts: list[GroupTotals] = []
        self._cells, self._limit = 0, _CELLS_BEFORE_MERGING

    @property
    def aggregator(self) -> Callable[[Block], GroupTotals]:
        return self._digester

    def add(self, digest: GroupTotals) -> None:
        self._parts.append(digest)
        self._cells += len(digest.n) + 256  # a part has a size of its own
        if self._cells > self._limit:
            self._parts = [merge_totals(self._parts)]
            self._cells = len(self._parts[0].n)
            self._limit = max(self._limit, 2 * self._cells)

    def result(self) -> GroupTotals:
        return merge_totals(self._parts)
