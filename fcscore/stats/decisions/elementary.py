"""Elementary scores (Ehm et al. 2016), summed at many thresholds at once.

At the threshold t, a forecast x of y scores (1{t < x} - 1{t < y}) V. For the quantile at level p,
V = 1{y <= t} - p, and the area under the curve is the pinball loss. For a mean or a probability,
V = 2 (t - y), and the area is the squared error.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fcscore.arrays import Array


@dataclass(frozen=True)
class ElementaryScores:
    """The elementary scores of a quantile or a mean, at a set of thresholds."""

    thresholds: Array  # (K,) rising
    level: float | None  # None for a mean or a probability

    def sums(self, a: Array, b: Array, y: Array, w: Array, rows: Array) -> Array:
        """(rows, K): the sum of w * (a's score - b's) in each row. With b = y, of a's score.

        `a` and `b` are two forecasts of `y`. Case i goes to row `rows[i]`, and `rows` is sorted.
        """
        t = self.thresholds - self._middle
        return np.sum(
            [
                self._between(low, high, w * start, rows)
                + t * self._between(low, high, w * slope, rows)
                for low, high, start, slope in self._lines(a, b, y)
            ],
            axis=0,
        )

    def squares(self, a: Array, b: Array, y: Array, w: Array) -> Array:
        """(K,): the sum of w * (a's score - b's)^2."""
        t, rows = self.thresholds - self._middle, np.zeros(len(y), np.intp)
        return np.sum(
            [
                t**power * self._between(low, high, w * term, rows)[0]
                for low, high, start, slope in self._lines(a, b, y)
                for power, term in enumerate([start**2, 2 * start * slope, slope**2])
            ],
            axis=0,
        )

    @property
    def _middle(self) -> float:
        """Thresholds count from here, so that values far from 0 keep their digits."""
        return float(self.thresholds[len(self.thresholds) // 2])

    def _lines(self, a: Array, b: Array, y: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Each case's score of a less that of b, as linear pieces (low, high, start, slope).

        A piece is start + slope * (threshold - `_middle`), at the thresholds with an index from
        `low` to before `high`. Outside the pieces the difference is 0.
        """
        low, high = (
            np.searchsorted(self.thresholds, end(a, b)) for end in (np.minimum, np.maximum)
        )
        sign = np.where(a > b, 1.0, -1.0)
        if self.level is None:
            yield low, high, 2 * sign * (self._middle - y), 2 * sign
        else:
            turn, flat = np.clip(np.searchsorted(self.thresholds, y), low, high), np.zeros(len(y))
            yield low, turn, -self.level * sign, flat
            yield turn, high, (1 - self.level) * sign, flat

    def _between(self, low: Array, high: Array, values: Array, rows: Array) -> Array:
        """(rows, K): the sum of the values whose range of indices [low, high) has each threshold.

        It is exactly 0 where no range reaches, though a running sum would leave rounding error.
        """
        width, count = len(self.thresholds) + 1, int(rows[-1]) + 1
        some = (low < high) & (values != 0)
        first, last = (rows[some] * width + end[some] for end in (low, high))

        def running(weights: Array | None) -> Array:
            opened, closed = (np.bincount(end, weights, count * width) for end in (first, last))
            return np.cumsum((opened - closed).reshape(count, width)[:, :-1], axis=1)

        return np.where(running(weights=None) > 0, running(values[some]), 0.0)
