"""Ensembles as dense samples: the members present, with weights that sum to 1.

Cases are grouped by their number of members, so that no formula meets a NaN and no result
depends, even in its last bit, on how wide the other cases made the array.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.scores.forecasts import Ensemble, MultiEnsemble

Rows = Array | slice


def row_dot(values: Array, weights: Array | None = None) -> Array:
    """The weighted sum of each row, in an order that does not depend on the other rows.

    A matrix product would not do, nor would einsum for rows longer than its buffer.
    """
    if values.shape[1] > 4096:
        return (values if weights is None else values * weights).sum(axis=1)
    if weights is None:
        return np.einsum("ij->i", values)
    return np.einsum("...j,...j->...", values, weights)


@dataclass(frozen=True)
class MemberSample:
    """Float64 members (n, m) or (n, m, d), all present. `x` is a copy, free to be overwritten."""

    x: Array
    w: Array | None  # (n, m), positive with sum 1; None for equal weights

    @property
    def size(self) -> int:
        """The number of members."""
        return self.x.shape[1]

    def weights(self) -> Array:
        """The weights (n, m), also where they are equal."""
        return np.full(self.x.shape[:2], 1 / self.size) if self.w is None else self.w

    def average(self, values: Array) -> Array:
        """The weighted mean of one value for each member."""
        return row_dot(values) / self.size if self.w is None else row_dot(values, self.w)

    def distinct_pairs(self) -> Array | float:
        """The chance that two draws are different members: 1 - sum of w^2."""
        if self.w is None:
            return 1 - 1 / self.size
        # Summed pair by pair, since one weight may be within rounding of 1.
        return 2 * row_dot(self.w[:, 1:], np.cumsum(self.w[:, :-1], axis=1))

    def effective_size(self) -> Array | int:
        """The number of equal members that would weigh as these do: 1 / sum of w^2."""
        return self.size if self.w is None else 1 / self.average(self.w)

    def mean(self) -> Array:
        """The weighted mean of the members."""
        return self.x[:, 0] + self.average(self.x - self.x[:, :1])

    def variance(self) -> Array:
        """The variance, dividing by m. It is exactly 0 when the members are equal."""
        shifted = self.x - self.x[:, :1]
        return self.average((shifted - self.average(shifted)[:, None]) ** 2)

    def quantile(self, level: Array | float) -> Array:
        """R's type 7 quantile of sorted members.

        That is the mean of the empirical quantile function over a window of width 1/m, which
        carries over to weights with the effective size for m.
        """
        size = self.effective_size()
        start = np.broadcast_to(level * (size - 1), len(self.x))
        if self.w is None:
            cases, rank = np.arange(len(self.x)), np.floor(start).astype(np.intp)
            low, high = self.x[cases, rank], self.x[cases, np.minimum(rank + 1, self.size - 1)]
            return low + (start - rank) * (high - low)
        edges = np.cumsum(self.w[:, :-1], axis=1) * np.reshape(size, (-1, 1)) - start[:, None]
        beyond = 1 - np.clip(edges, 0, 1)
        cases, rank = np.arange(len(self.x)), (beyond == 1).sum(axis=1)
        steps = np.where(beyond < 1, np.diff(self.x, axis=1), 0)
        return self.x[cases, rank] + row_dot(steps, beyond)


def present(forecast: Ensemble | MultiEnsemble) -> Mask:
    """The members (n, m) that are there and have some weight."""
    members = forecast.members
    there = ~np.isnan(members if members.ndim == 2 else members[:, :, 0])
    return there if forecast.weights is None else there & (forecast.weights > 0)


def count(forecast: Ensemble | MultiEnsemble) -> Array:
    """Each case's number of members."""
    there = present(forecast)
    return np.full(len(there), there.shape[1]) if there.all() else there.sum(axis=1)


def over_samples(
    forecast: Ensemble | MultiEnsemble,
    formula: Callable[[MemberSample, Rows], Array],
    *,
    sort: bool = False,
) -> Array:
    """Apply `formula` to each group of cases, given with its rows. NaN where there is no member."""
    result = np.full(len(forecast.members), np.nan)
    for sample, rows in samples(forecast, sort=sort):
        result[rows] = formula(sample, rows)
    return result


def samples(
    forecast: Ensemble | MultiEnsemble, *, sort: bool = False
) -> Iterator[tuple[MemberSample, Rows]]:
    """The groups of cases with one number of members, in their order unless `sort` is set."""
    members, weights = forecast.members, forecast.weights
    if not members.size:
        return
    if sort and weights is None:
        yield from _sorted_samples(members)
        return
    there = present(forecast)
    for size, rows in _groups(there.sum(axis=1)):
        chosen = there[rows]
        x = members[rows][chosen].reshape(-1, size, *members.shape[2:])
        x = x.astype(np.float64, copy=False)
        if weights is None:
            yield MemberSample(x, None), rows
            continue
        w = weights[rows][chosen].reshape(-1, size).astype(np.float64, copy=False)
        if sort:
            order = np.argsort(x, axis=1, kind="stable")
            x, w = np.take_along_axis(x, order, axis=1), np.take_along_axis(w, order, axis=1)
        w /= w.max(axis=1, keepdims=True)
        yield MemberSample(x, w / w.sum(axis=1, keepdims=True)), rows


def _sorted_samples(members: Array) -> Iterator[tuple[MemberSample, Rows]]:
    # Sorting comes before widening, since float32 sorts faster. NaN sorts last.
    x = np.array(members, order="C")
    # Without a sign bit, floats are in the order of their bits, and integers sort faster still.
    unsigned = x.dtype == np.float32 and x.view(np.int32).min() >= 0
    (x.view(np.int32) if unsigned else x).sort(axis=1)
    if not np.isnan(x[:, -1]).any():
        yield MemberSample(x.astype(np.float64, copy=False), None), slice(None)
        return
    for size, rows in _groups(x.shape[1] - np.isnan(x).sum(axis=1)):
        yield MemberSample(np.array(x[rows, :size], dtype=np.float64, order="C"), None), rows


def _groups(sizes: Array) -> Iterator[tuple[int, Rows]]:
    for size in np.flatnonzero(np.bincount(sizes)):
        if size:
            rows = np.flatnonzero(sizes == size)
            yield int(size), slice(None) if len(rows) == len(sizes) else rows
