"""The generalised Pareto distribution with a mass on its lower end, and the exponentials in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.scores.families.distribution import Distribution, amend
from fcscore.scores.families.special import times

_ZERO = np.zeros(())
_NO_SHAPE = 1e-100  # a smaller shape changes no digit, and its products could underflow


@dataclass(frozen=True)
class Shaped(Distribution):
    """What the Pareto and the extreme value distribution share: 1 + shape z, and its root."""

    location: Array
    scale: Array
    shape: Array

    def end(self) -> Array:
        """Where 1 + shape z is 0."""
        return self.location - self.scale / self.shape

    def is_past_end(self, y: Array) -> Mask:
        """Where y lies beyond the finite end that the shape gives the support."""
        return (self.shape > 0) & (y < self.end()) | (self.shape < 0) & (y > self.end())

    def reduced(self, y: Array) -> Array:
        """log(1 + shape z) / shape, which is z at shape 0, and infinite from the end on."""
        z = (y - self.location) / self.scale
        if (flat := np.abs(self.shape) < _NO_SHAPE).all():
            return z
        rise = self.shape * z
        log = np.log1p(np.maximum(rise, -1))
        log = amend(log, np.abs(rise + 1) < 1e-3, Shaped._log_near_end, self, y)
        return amend(log / self.shape, flat, np.asarray, z)

    def _log_near_end(self, y: Array) -> Array:
        """With the rounding errors of the difference and the product, all that may be left."""
        gap = y - self.location
        back = gap - y
        gap_error = (y - (gap - back)) - (self.location + back)
        rest = self.scale + self.shape * gap
        rest = rest + (_product_error(self.shape, gap) + self.shape * gap_error)
        inside = (rest > 0) & (y != self.end()) & ~self.is_past_end(y)
        return np.log(np.where(inside, rest / self.scale, 0))


def _product_error(a: Array, b: Array) -> Array:
    """The exact a b less the rounded one, by Dekker's split into halves of 26 bits."""
    a_high, b_high = (x * (2**27 + 1) - (x * (2**27 + 1) - x) for x in (a, b))
    a_low, b_low = a - a_high, b - b_high
    return a_high * b_high - a * b + a_high * b_low + a_low * b_high + a_low * b_low


def unreduced(w: Array, shape: Array) -> Array:
    """The z whose `Shaped.reduced` is w."""
    return np.where(np.abs(shape) < _NO_SHAPE, w, np.expm1(shape * w) / shape)


@dataclass(frozen=True)
class Pareto(Shaped):
    """The generalized Pareto distribution, with a point mass at its location."""

    mass: Array

    @classmethod
    def from_parameters(
        cls, location: Array, scale: Array, shape: Array = _ZERO, mass: Array = _ZERO
    ) -> Pareto:
        """The distributions, which are exponential without a shape."""
        return cls(location, scale, shape, mass)

    def _hazard(self, y: Array) -> Array:
        """Minus the log of the survival function of the continuous part."""
        return self.reduced(np.maximum(y, self.location))

    def crps(self, y: Array) -> Array:
        weight, rest, gap = 1 - self.mass, 1 - self.shape, y - self.location
        exponent = self._hazard(y) * -rest if self.shape.any() else np.maximum(gap, 0) / -self.scale
        # exp is quicker than expm1, and loses digits only to a weight or a `rest` near 0.
        crps = amend(np.exp(exponent) - 1, weight < 0.005 / rest, np.expm1, exponent)
        crps *= 2 / rest
        crps += weight * (1 / (1 + rest))
        crps *= weight * self.scale
        crps += np.abs(gap)
        return crps

    def logs(self, y: Array) -> Array:
        logs = np.log(self.scale) - np.log1p(-self.mass) + times(1 + self.shape, self._hazard(y))
        outside = (y < self.location) | self.is_past_end(y)
        on_mass = (y == self.location) & (self.mass > 0)
        return amend(np.where(outside, np.inf, logs), on_mass, lambda m: -np.log(m), self.mass)

    def cdf(self, y: Array) -> Array:
        return (y >= self.location) * (self.mass - (1 - self.mass) * np.expm1(-self._hazard(y)))

    def cdf_left(self, y: Array) -> Array:
        return (y > self.location) * self.cdf(y)

    def sf(self, y: Array) -> Array:
        return np.where(y < self.location, 1.0, (1 - self.mass) * np.exp(-self._hazard(y)))

    def quantile(self, level: Array) -> Array:
        hazard = np.maximum(np.log1p(-self.mass) - np.log1p(-level), 0)
        return self.location + self.scale * unreduced(hazard, self.shape)

    def mean(self) -> Array:
        return self.location + self.scale * (1 - self.mass) / (1 - self.shape)

    def variance(self) -> Array:
        spread = 1 / (1 - 2 * self.shape) + self.mass
        return (self.scale / (1 - self.shape)) ** 2 * (1 - self.mass) * spread

    def support(self) -> tuple[Array, Array]:
        top = np.where(self.shape < 0, self.end(), np.inf)
        return self.location, top

    def point_mass(self) -> tuple[Mask, Array]:
        cases = self.scale == 0
        return cases | (self.mass == 1) if self.mass.max() == 1 else cases, self.location


@dataclass(frozen=True)
class Exponential(Distribution):
    """The exponential distribution."""

    rate: Array

    def crps(self, y: Array) -> Array:
        return np.abs(y) + (2 * self.sf(y) - 1.5) / self.rate

    def logs(self, y: Array) -> Array:
        return np.where(y < 0, np.inf, self.rate * y - np.log(self.rate))

    def cdf(self, y: Array) -> Array:
        return -np.expm1(-self.rate * np.maximum(y, 0))

    def sf(self, y: Array) -> Array:
        return np.exp(-self.rate * np.maximum(y, 0))

    def quantile(self, level: Array) -> Array:
        return -np.log1p(-level) / self.rate

    def mean(self) -> Array:
        return 1 / self.rate

    def variance(self) -> Array:
        return self.rate**-2.0

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf
