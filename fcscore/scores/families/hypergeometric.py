"""The hypergeometric distribution: k draws from an urn of m white and n black balls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fcscore.arrays import Array
from fcscore.scores.families.counts import Counts
from fcscore.scores.families.distribution import either
from fcscore.scores.families.special import log_binomial

_CELLS = 16384  # cases times steps, in one leg of a walk along the counts


@dataclass(frozen=True)
class Hypergeometric(Counts):
    """The number of white balls among k drawn from m white and n black ones."""

    m: Array
    n: Array
    k: Array

    def _log_mass(self, x: Array) -> Array:
        m, n, k = self.m, self.n, self.k
        p, q = k / (m + n), (m + n - k) / (m + n)
        drawn = log_binomial(x, m - x, p, q) + log_binomial(k - x, n - k + x, p, q)
        return drawn - log_binomial(k, m + n - k, p, q)

    def _ratio(self, x: Array) -> Array:
        """The mass at x + 1, over that at x."""
        return (self.m - x) * (self.k - x) / ((x + 1) * (self.n - self.k + 1 + x))

    def _mirrored(self, cases: Array) -> Hypergeometric:
        """For `cases`, the distribution of the black balls drawn, k - X."""
        m, n, k = np.broadcast_arrays(self.m, self.n, self.k, cases)[:3]
        return Hypergeometric(np.where(cases, n, m), np.where(cases, m, n), k)

    def _outer(self, x: Array) -> tuple[Array, Array]:
        """P(X <= x) where x is below the mean and P(X > x) elsewhere, and which is which."""
        below = x + 0.5 < self.mean()
        urn, start = self._mirrored(below), np.where(below, self.k - x, x + 1)
        first = np.exp(urn._log_mass(np.minimum(start, urn.support()[1])))
        return first * (start <= urn.support()[1]) * urn._walk(start), below

    def _walk(self, x: Array) -> Array:
        """P(X >= x) over the mass at x, for x past the mode: a sum of running products."""
        total = np.ones(len(x))
        urn, open_cases, mass = self, np.arange(len(x)), np.ones(len(x))
        longest = 8 + int(8 * np.sqrt(self.variance().max()))
        while len(open_cases):
            steps = min(max(_CELLS // len(x), 4), longest)
            masses = np.maximum(urn._ratio(x + np.arange(steps)[:, np.newaxis]), 0)
            masses[0] *= mass
            if len(x) > steps:  # cumprod is slow along a short axis
                for step in range(1, steps):
                    masses[step] *= masses[step - 1]
            else:
                np.cumprod(masses, axis=0, out=masses)
            total[open_cases] += masses.sum(axis=0)
            rest = np.flatnonzero(masses[-1] > 1e-15)
            urn, open_cases = urn.take(rest), open_cases[rest]
            x, mass = x[rest] + steps, masses[-1, rest]
        return total

    def _at_most(self, x: Array) -> Array:
        outer, below = self._outer(x)
        return np.where(below, outer, 1 - outer)

    def _above(self, x: Array) -> Array:
        outer, below = self._outer(x)
        return np.where(below, 1 - outer, outer)

    def _lever(self, x: Array) -> Array:
        return (self.m - x) * (self.k - x) / (self.m + self.n)

    def _half_gini(self) -> Array:
        """The sum over x of lever(x) f(x) (f(x) + f(x + 1)), by parts from E[(X - mean) 2 F(X)]."""
        deviation = np.sqrt(self.variance())
        return either(deviation > 12, Hypergeometric._sampled, Hypergeometric._summed, self)

    def _sampled(self) -> Array:
        """A wide bell's sum is its integral, which nodes half a deviation apart give exactly."""
        stride = 0.55 * np.sqrt(self.variance())
        total: Array = np.zeros(())
        for node in range(-11, 12):
            x = self.mean() + node * stride
            total = total + self._lever(x) * np.exp(2 * self._log_mass(x)) * (1 + self._ratio(x))
        return total * stride

    def _summed(self) -> Array:
        reach = 6 * np.sqrt(self.variance()) + 4
        first, last = self.support()
        x = np.maximum(np.floor(self.mean() - reach), first)
        mass = np.exp(self._log_mass(x))
        total = np.zeros_like(mass)
        for _ in range(int(np.max(np.minimum(self.mean() + reach, last) - x)) + 1):
            following = mass * self._ratio(x)
            total += self._lever(x) * mass * (mass + following)
            x, mass = x + 1, following
        return total

    def _centred(self, y: Array) -> Array:
        # About a whole number the products are exact, even where the mean is all but whole.
        m, n, k, whole = self.m, self.n, self.k, np.round(self.mean())
        return y - whole + (whole * (n - k + whole) - (m - whole) * (k - whole)) / (m + n)

    def mean(self) -> Array:
        return self.k * self.m / np.maximum(self.m + self.n, 1)

    def variance(self) -> Array:
        total = np.maximum(self.m + self.n, 2)
        return self.mean() * self.n / total * (self.m + self.n - self.k) / (total - 1)

    def support(self) -> tuple[Array, Array]:
        return np.maximum(self.k - self.n, 0), np.minimum(self.m, self.k)
