"""Quantiles of the distributions whose distribution function has no closed inverse."""

import numpy as np

from fcscore.arrays import Array
from fcscore.scores.families.distribution import Distribution, either

_SIGN = np.int64(-(2**63))


def shortfall(distribution: Distribution, x: Array, level: Array) -> tuple[Array, Array]:
    """level - cdf(x), from the tail that has the digits, and that tail's probability at x."""
    upper = level > 0.5
    tail = either(upper, lambda d, x: d.sf(x), lambda d, x: d.cdf(x), distribution, x)
    return np.where(upper, tail - (1 - level), level - tail), tail


def solve_quantile(
    distribution: Distribution, level: Array, low: Array, high: Array, guess: Array
) -> Array:
    """The least x in [low, high] with cdf(x) >= level.

    Newton's method on the log of the tail, kept inside a bracket. Where it makes no headway the
    bracket is halved, in the end by counting floats, which 64 steps always finish.
    """
    low, high, x = (np.array(np.broadcast_to(v, level.shape)) for v in (low, high, guess))
    low = np.nextafter(low, -np.inf)
    x = np.where((x > low) & (x <= high), x, _middle(low, high))
    result = high.copy()
    open_cases = np.arange(len(level))
    for step in range(30 + 65):
        short, tail = shortfall(distribution, x, level)
        low, high = np.where(short > 0, x, low), np.where(short > 0, high, x)
        target = np.minimum(level, 1 - level)
        move = np.abs(np.log(target / tail)) * np.exp(np.log(tail) + distribution.logs(x))
        newton = x + np.sign(short) * move
        settled = (np.abs(short) <= 1e-9 * target) & (move <= 1e-9 * np.abs(x)) | (short == 0)
        settled = (settled | (newton == x)) & np.isfinite(newton)
        result[open_cases] = np.where(settled, np.clip(newton, low, high), high)

        x = _middle(low, high)
        rest = np.flatnonzero(~settled & (x > low) & (x < high))
        if not len(rest):
            break
        if step < 30:
            halfway = np.where(np.isfinite(high - low), low + (high - low) / 2, x)
            x = np.where((newton > low) & (newton < high), newton, halfway)
        distribution = distribution.take(rest)
        open_cases, level, low, high, x = (v[rest] for v in (open_cases, level, low, high, x))
    return result


def _middle(low: Array, high: Array) -> Array:
    """The float with as many floats below it, down to `low`, as above it, up to `high`."""

    def rank(bits: Array) -> Array:  # its own inverse
        return np.where(bits < 0, _SIGN - bits, bits)

    a, b = rank(low.view(np.int64)), rank(high.view(np.int64))
    return rank((a >> 1) + (b >> 1) + (a & b & 1)).view(np.float64)


def count_quantile(distribution: Distribution, level: Array, guess: Array) -> Array:
    """The least whole number with cdf >= level: strides that double from a guess, then halve."""
    first, last = distribution.support()
    low: Array = np.zeros(level.shape) + first - 1
    high: Array = np.zeros(level.shape) + last
    x = np.clip(np.round(guess), low + 1, high)
    result = high.copy()
    open_cases: Array = np.arange(len(level))
    stride = 1.0
    while True:
        # A level that is itself a rounded value of the cdf must give that value's count back.
        slack = np.minimum(1e-13 * np.minimum(level, 1 - level) + 2e-16 * level, (1 - level) / 2)
        below = shortfall(distribution, x, level)[0] > slack
        low, high = np.where(below, x, low), np.where(below, high, x)
        result[open_cases] = high
        middle = np.floor(low / 2 + high / 2)
        x = np.where(below, np.minimum(x + stride, middle), np.maximum(x - stride, middle))
        rest = np.flatnonzero((middle > low) & ((middle < high) | (np.isinf(high) & (x < high))))
        if not len(rest):
            return result
        distribution = distribution.take(rest)
        open_cases, level, low, high, x = (v[rest] for v in (open_cases, level, low, high, x))
        stride *= 2
