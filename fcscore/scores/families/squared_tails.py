"""The CRPS over an interval, from the CRPS and the integrals of the squared tails.

With L(x) the integral of F^2 up to x and U(x) that of S^2 from x on, crps(x) = L(x) + U(x), and for
y in [a, b] the score is crps(y) - L(a) - U(b). Each bound takes whichever of L and U is its own
tail, since the other is then crps(bound) less that. Where y is on a bound, the two CRPS cancel
exactly, and a tiny score keeps its digits.
"""

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.scores.families.distribution import Distribution, amend

Sized = tuple[Array, Array]  # a value, and the size of the terms that it is the difference of

_MOST_CANCELLATION = 1e4
_UNDERFLOW = 1e-290


class SquaredTails(Distribution):
    """A distribution whose threshold-weighted CRPS comes from integrals of its squared tails."""

    def is_high(self, x: Array) -> Mask:
        """Whether x is past some point near the median."""
        raise NotImplementedError

    def squared_tail(self, x: Array, high: Mask) -> Sized:
        """U(x) where x is high, and L(x) elsewhere."""
        raise NotImplementedError

    def twcrps(self, y: Array, lower: Array, upper: Array) -> Array:
        kind, zero, (least, most) = type(self), np.zeros(len(y)), self.support()

        tail = kind.squared_tail

        def rise(d: SquaredTails, y: Array, start: Array) -> Sized:
            at_y, at_start = d.crps(y), d.crps(start)
            return at_y - at_start, at_y + at_start

        lower, upper = lower + zero, upper + zero
        all_high, all_low = self.is_high(lower), ~self.is_high(upper)
        first, first_size = amend((zero, zero), lower > least, tail, self, lower, all_high)
        last, last_size = amend((zero, zero), upper < most, tail, self, upper, ~all_low)
        aside, start = all_high | all_low, np.where(all_high, lower, upper)
        crps = amend(zero, ~aside, kind.crps, self, y)
        crps, size = amend((crps, crps), aside & (y != start), rise, self, y, start)
        score = crps + np.where(all_high, first, -first) + np.where(all_low, last, -last)
        lost = size + first_size + last_size > _MOST_CANCELLATION * score + _UNDERFLOW
        return np.where(lost, np.nan, score)
