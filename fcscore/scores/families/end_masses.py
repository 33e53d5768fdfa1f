"""A distribution on an interval, mixed with point masses on the interval's ends."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fcscore.arrays import Array
from fcscore.scores.families.distribution import Distribution
from fcscore.scores.families.special import times

_HUGE = np.finfo(np.float64).max


@dataclass(frozen=True)
class EndMasses(Distribution):
    """Every formula here adds terms of one sign, so it is as accurate as the inner distribution.

    That has `crps_terms`, and gives its mean as an `anchor` and an `offset()` from it.
    """

    inner: Any
    lower: Array
    upper: Array
    lmass: Array
    umass: Array
    weight: Array  # 1 - lmass - umass, which the caller may know to more digits

    def crps(self, y: Array) -> Array:
        z = np.minimum(np.maximum(y, self.lower), self.upper)
        crps, below, above = self.inner.crps_terms(z)
        # An infinite bound has no mass.
        left, right = np.minimum(z - self.lower, _HUGE), np.minimum(self.upper - z, _HUGE)
        ends = self.lmass**2 * left + self.umass**2 * right
        mixed = 2 * (self.lmass * below + self.umass * above) + self.weight * crps
        return np.abs(y - z) + ends + self.weight * mixed

    def logs(self, y: Array) -> Array:
        mass = self.lmass * (y == self.lower) + self.umass * (y == self.upper)
        return np.where(mass > 0, -np.log(mass), self.inner.logs(y) - np.log(self.weight))

    def cdf(self, y: Array) -> Array:
        inside = self.lmass * (y >= self.lower) + self.weight * self.inner.cdf(y)
        return np.where(y >= self.upper, 1.0, inside)

    def cdf_left(self, y: Array) -> Array:
        inside = self.lmass * (y > self.lower) + self.weight * self.inner.cdf_left(y)
        return np.where(y > self.upper, 1.0, inside)

    def sf(self, y: Array) -> Array:
        inside = self.umass * (y < self.upper) + self.weight * self.inner.sf(y)
        return np.where(y < self.lower, 1.0, inside)

    def quantile(self, level: Array) -> Array:
        inner_level = (level - self.lmass) / self.weight
        inside = (inner_level > 0) & (inner_level < 1)
        x = self.inner.quantile(np.where(inside, inner_level, 0.5))
        top = np.where(level > self.lmass + self.weight, self.upper, self.inner.support()[1])
        return np.where(inside, x, np.where(level <= self.lmass, self.lower, top))

    def _parts(self) -> list[tuple[Array, Array]]:
        """The probability and the mean, less the anchor, of each of the three parts."""
        anchor = self.inner.anchor
        return [
            (self.lmass, self.lower - anchor),
            (self.umass, self.upper - anchor),
            (self.weight, self.inner.offset()),
        ]

    def mean(self) -> Array:
        return self.inner.anchor + sum(times(mass, at) for mass, at in self._parts())

    def variance(self) -> Array:
        parts = self._parts()
        mean = sum(times(mass, at) for mass, at in parts)
        between = sum(times(mass, (at - mean) ** 2) for mass, at in parts)
        return between + self.weight * self.inner.variance()

    def support(self) -> tuple[Array, Array]:
        low, high = self.inner.support()
        low, high = (
            np.where(self.weight > 0, low, self.upper),
            np.where(self.weight > 0, high, self.lower),
        )
        return np.where(self.lmass > 0, self.lower, low), np.where(self.umass > 0, self.upper, high)


def remaining(lmass: Array, umass: Array) -> Array:
    """1 - lmass - umass, with the larger taken off first, which is exact where it matters."""
    return np.maximum(1 - np.maximum(lmass, umass) - np.minimum(lmass, umass), 0)
