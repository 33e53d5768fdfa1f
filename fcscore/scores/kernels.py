"""Compiled sums over pairs of members and pairs of components, in memory linear in a case.

Each takes members (n, m, d), observations (n, d) and weights (n, m) in C order. A member of
weight 0 is absent. Differences come before squares, so a large offset costs no digits.
"""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numba import njit, types

from fcscore.scores.arrays import Array

POWER, LOGARITHM, GAUSSIAN = range(3)

# Reordering a sum lets it use vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc"}}
_inline = njit(inline="always")


def _given(dimensions: int) -> Any:
    return types.Array(types.float64, dimensions, "C", readonly=True)


def _compiled(*arguments: Any) -> Callable[[Callable[..., Array]], Callable[..., Array]]:
    """Compile at the first call, through the cache on disk if there is one that works."""

    def decorate(function: Callable[..., Array]) -> Callable[..., Array]:
        lock = threading.Lock()
        ready: list[Callable[..., Array]] = []

        @wraps(function)
        def call(*values: Any) -> Array:
            with lock:
                if not ready:
                    try:
                        ready.append(njit([arguments], cache=True, **_OPTIONS)(function))
                    except Exception:  # no folder to write to, a full disk, a damaged file
                        ready.append(njit([arguments], **_OPTIONS)(function))
            return ready[0](*values)

        return call

    return decorate


@_inline
def _gather(members: Array, weights: Array, x: Array, w: Array) -> int:
    """Put the members present into the columns of x, and weights that sum to 1 into w."""
    size, total = 0, 0.0
    for j in range(len(weights)):
        if weights[j] > 0:
            for k in range(members.shape[1]):
                x[k, size] = members[j, k]
            w[size] = weights[j]
            total += weights[j]
            size += 1
    for j in range(size):
        w[j] /= total
    return size


@_inline
def _kernel_sum(squares: Array, w: Array, size: int, shape: int, parameter: float) -> float:
    """The weighted sum of the kernel at squared distances."""
    total = 0.0
    if shape == GAUSSIAN:
        for j in range(size):
            total -= w[j] * np.exp(-0.5 * squares[j] / parameter**2)
    elif shape == LOGARITHM:
        for j in range(size):
            total += w[j] * 0.5 * np.log(squares[j])
    elif parameter == 1:
        for j in range(size):
            total += w[j] * np.sqrt(squares[j])
    elif parameter == 2:
        for j in range(size):
            total += w[j] * squares[j]
    elif parameter == 0.5:
        for j in range(size):
            total += w[j] * np.sqrt(np.sqrt(squares[j]))
    else:
        for j in range(size):
            total += w[j] * squares[j] ** (0.5 * parameter)
    return total


@_compiled(_given(3), _given(2), _given(2), types.int64, types.float64, types.boolean)
def distance_sums(
    members: Array, y: Array, weights: Array, shape: int, parameter: float, split: bool
) -> Array:
    """Three sums (3, n) for a kernel k that grows with distance.

    They are of w_i k(x_i, y), of w_i w_j k(x_i, x_j) over i != j, and of w_i w_j over those
    pairs. With `split`, a member of the first half pairs only with its like in the second.
    """
    n, m, d = members.shape
    sums = np.zeros((3, n))
    x, w = np.empty((d, 2 * m)), np.empty(2 * m)
    squares, products = np.empty(m), np.empty(m)
    for case in range(n):
        size = _gather(members[case], weights[case], x, w)
        squares[:] = 0.0
        for k in range(d):
            row, observed = x[k], y[case, k]
            for j in range(size):
                squares[j] += (row[j] - observed) ** 2
                row[size + j] = row[j]
        for j in range(size):
            w[size + j] = w[j]
        sums[0, case] = _kernel_sum(squares, w, size, shape, parameter) if size else np.nan

        # The members stand in a ring, and each pairs with the one `gap` places on. That keeps
        # the inner loops long, and reaches every pair by gap m / 2.
        half = size // 2
        for gap in range(max(half, 1) if split else 1, half + 1):
            pairs = half if split or 2 * gap == size else size
            partner_weights = w[gap:]
            for j in range(pairs):
                squares[j] = 0.0
                products[j] = w[j] * partner_weights[j]
            for k in range(d):
                row, partners = x[k], x[k, gap:]
                for j in range(pairs):
                    squares[j] += (row[j] - partners[j]) ** 2
            sums[1, case] += 2 * _kernel_sum(squares, products, pairs, shape, parameter)
            share = 0.0
            for j in range(pairs):
                share += products[j]
            sums[2, case] += 2 * share
    return sums


@_inline
def _mean_power(a: Array, b: Array, w: Array, size: int, p: float) -> float:
    """The weighted sum of |a - b|^p."""
    total = 0.0
    if p == 0.5:
        for j in range(size):
            total += w[j] * np.sqrt(abs(a[j] - b[j]))
    elif p == 1:
        for j in range(size):
            total += w[j] * abs(a[j] - b[j])
    elif p == 2:
        for j in range(size):
            total += w[j] * (a[j] - b[j]) ** 2
    else:
        for j in range(size):
            total += w[j] * abs(a[j] - b[j]) ** p
    return total


@_compiled(_given(3), _given(2), _given(2), types.float64, _given(2), _given(2))
def variogram(
    members: Array, y: Array, weights: Array, p: float, matrix: Array, positions: Array
) -> Array:
    """The variogram score. Pairs weigh 1, unless `matrix` or `positions` is not empty."""
    n, m, d = members.shape
    scores = np.empty(n)
    x, w = np.empty((d, m)), np.empty(m)
    for case in range(n):
        size = _gather(members[case], weights[case], x, w)
        total = 0.0
        for a in range(d):
            for b in range(a):
                weight = 2.0
                if matrix.size:
                    weight = matrix[a, b] + matrix[b, a]
                elif positions.size:
                    weight /= abs(positions[case, a] - positions[case, b])
                if weight > 0:
                    gap = abs(y[case, a] - y[case, b])
                    observed = np.sqrt(gap) if p == 0.5 else gap**p
                    total += weight * (observed - _mean_power(x[a], x[b], w, size, p)) ** 2
        scores[case] = total if size else np.nan
    return scores
