"""Compiled sums over pairs of members and pairs of components, in memory linear in a case.

Each takes members (n, m, d), observations (n, d) and weights (n, m) in C order. A member of
weight 0 is absent. Differences come before squares, so a large offset costs no digits.
"""

from functools import partial
from typing import Any

import numpy as np
from numba import njit, types

from fcscore.arrays import Array
from fcscore.scores.compiling import compiled, given

POWER, LOGARITHM, GAUSSIAN = range(3)

# Reordering a sum lets it use vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}
_compiled = partial(compiled, **_OPTIONS)
_inline = njit(forceinline=True, **_OPTIONS)
# An unsigned index spares the test for a negative one, which would prevent vectorising.
_index = np.uintp


@_inline
def _gather(members: Array, weights: Array, case: int, x: Array, w: Array) -> int:
    """Put the members present into the columns of x, and weights that sum to 1 into w."""
    size, total = 0, 0.0
    for j in range(members.shape[1]):
        if weights[case, j] > 0:
            for k in range(members.shape[2]):
                x[k, size] = members[case, j, k]
            w[size] = weights[case, j]
            total += weights[case, j]
            size += 1
    for j in range(size):
        w[j] /= total
    return size


@_inline
def _squared_distances(x: Array, i: int, size: int, squares: Array) -> None:
    """From members i to i + 3 (the rows of `squares`) to each member after i.

    Four members and two components at a time make the most of each value that is loaded.
    """
    first, count = _index(i + 1), _index(size - i - 1)
    for j in range(count):
        squares[0, j] = squares[1, j] = squares[2, j] = squares[3, j] = 0.0
    for k in range(0, len(x), 2):
        a0, a1, a2, a3 = x[k, i], x[k, i + 1], x[k, i + 2], x[k, i + 3]
        b0, b1, b2, b3 = x[k + 1, i], x[k + 1, i + 1], x[k + 1, i + 2], x[k + 1, i + 3]
        for j in range(count):
            a, b = x[k, first + j], x[k + 1, first + j]
            squares[0, j] += (a - a0) ** 2 + (b - b0) ** 2
            squares[1, j] += (a - a1) ** 2 + (b - b1) ** 2
            squares[2, j] += (a - a2) ** 2 + (b - b2) ** 2
            squares[3, j] += (a - a3) ** 2 + (b - b3) ** 2


@_inline
def _distance_sum(squares: Array, w: Array, i: int, size: int) -> float:
    """The usual energy score's share of `_squared_distances`, all four rows in one loop."""
    squares[2, 0] = squares[3, 0] = squares[3, 1] = 0.0  # pairs that an earlier row holds
    total, first = 0.0, _index(i + 1)
    for j in range(_index(size - i - 1)):
        total += w[first + j] * (
            w[i] * np.sqrt(squares[0, j])
            + w[i + 1] * np.sqrt(squares[1, j])
            + w[i + 2] * np.sqrt(squares[2, j])
            + w[i + 3] * np.sqrt(squares[3, j])
        )
    return total


@_inline
def _kernel_sum(
    squares: Array, row: int, w: Array, first: int, count: int, shape: int, parameter: float
) -> float:
    """The sum over j < count of w[first + j] times the kernel at squares[row, row + j]."""
    total, at, on = 0.0, _index(row), _index(first)
    if shape == GAUSSIAN:
        for j in range(_index(count)):
            total -= w[on + j] * np.exp(-0.5 * squares[at, at + j] / parameter**2)
    elif shape == LOGARITHM:
        for j in range(_index(count)):
            total += w[on + j] * 0.5 * np.log(squares[at, at + j])
    elif parameter == 1:
        for j in range(_index(count)):
            total += w[on + j] * np.sqrt(squares[at, at + j])
    elif parameter == 2:
        for j in range(_index(count)):
            total += w[on + j] * squares[at, at + j]
    elif parameter == 0.5:
        for j in range(_index(count)):
            total += w[on + j] * np.sqrt(np.sqrt(squares[at, at + j]))
    else:
        for j in range(_index(count)):
            total += w[on + j] * squares[at, at + j] ** (0.5 * parameter)
    return total


@_compiled(given(3), given(2), given(2), types.int64, types.float64, types.boolean)
def distance_sums(
    members: Array, y: Array, weights: Array, shape: int, parameter: float, split: bool
) -> Array:
    """Three sums (3, n) for a kernel k that grows with distance.

    They are of w_i k(x_i, y), of w_i w_j k(x_i, x_j) over i != j, and of w_i w_j over those
    pairs. With `split`, the members weigh the same, and one of the first half pairs only with its
    like in the second.
    """
    n, m, d = members.shape
    sums = np.zeros((3, n))
    x, w, squares = np.zeros((d + d % 2, m + 3)), np.zeros(m + 3), np.empty((4, m))
    for case in range(n):
        size = _gather(members, weights, case, x, w)
        squares[0, :size] = 0.0
        for k in range(d):
            observed = y[case, k]
            for j in range(size):
                squares[0, j] += (x[k, j] - observed) ** 2
        sums[0, case] = _kernel_sum(squares, 0, w, 0, size, shape, parameter) if size else np.nan

        pairs = share = 0.0
        if split:
            half = size // 2
            squares[0, :half] = 0.0
            for k in range(d):
                for j in range(half):
                    squares[0, j] += (x[k, j] - x[k, j + half]) ** 2
            pairs, share = (
                w[0] * _kernel_sum(squares, 0, w, 0, half, shape, parameter),
                half * w[0] ** 2,
            )
        else:
            for i in range(0, size - 1, 4):
                _squared_distances(x, i, size, squares)
                if shape == POWER and parameter == 1:
                    pairs += _distance_sum(squares, w, i, size)
                    continue
                for row in range(min(4, size - 1 - i)):
                    after = i + row + 1
                    later = _kernel_sum(squares, row, w, after, size - after, shape, parameter)
                    pairs += w[i + row] * later
            earlier = 0.0
            for i in range(size - 1):
                earlier += w[i]
                share += earlier * w[i + 1]
        sums[1, case], sums[2, case] = 2 * pairs, 2 * share
    return sums


@_inline
def _power_sum(x: Array, a: int, b: int, w: Array, size: int, p: float) -> float:
    """The weighted sum of |x[a] - x[b]|^p."""
    total = 0.0
    if p == 0.5:
        for j in range(size):
            total += w[j] * np.sqrt(abs(x[a, j] - x[b, j]))
    elif p == 1:
        for j in range(size):
            total += w[j] * abs(x[a, j] - x[b, j])
    elif p == 2:
        for j in range(size):
            total += w[j] * (x[a, j] - x[b, j]) ** 2
    else:
        for j in range(size):
            total += w[j] * abs(x[a, j] - x[b, j]) ** p
    return total


@_compiled(given(3), given(2), given(2), types.float64, given(2), given(2))
def variogram(
    members: Array, y: Array, weights: Array, p: float, matrix: Array, positions: Array
) -> Array:
    """The variogram score. Pairs weigh 1, unless `matrix` or `positions` is not empty."""
    n, m, d = members.shape
    scores = np.empty(n)
    x, w = np.empty((d, m + 1)), np.empty(m + 1)
    for case in range(n):
        size = _gather(members, weights, case, x, w)
        # The observation joins the members with weight -1, so one sum gives the difference.
        for k in range(d):
            x[k, size] = y[case, k]
        w[size] = -1.0
        total = 0.0
        for a in range(d):
            for b in range(a):
                weight = 2.0
                if matrix.size:
                    weight = matrix[a, b] + matrix[b, a]
                elif positions.size:
                    weight /= abs(positions[case, a] - positions[case, b])
                if weight > 0:
                    total += weight * _power_sum(x, a, b, w, size + 1, p) ** 2
        scores[case] = total if size else np.nan
    return scores
