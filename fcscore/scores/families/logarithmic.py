"""Distributions whose logarithm is normal, logistic or Laplace."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from fcscore.arrays import Array, Mask
from fcscore.scores.families.distribution import (
    Distribution,
    amend,
    crps_near_pole,
    is_near_pole,
)
from fcscore.scores.families.far_tails import FAR, far_excess
from fcscore.scores.families.lookup import InterpolationTable
from fcscore.scores.families.real_line import LAPLACE
from fcscore.scores.families.special import gauss_legendre, polynomial
from fcscore.scores.families.squared_tails import Sized, SquaredTails
from fcscore.scores.families.symmetric import LOGISTIC, NORMAL, Symmetric

_HALF_ERF = InterpolationTable(lambda x: special.erf(x / np.sqrt(2)) / 2, 9, 1024)
_WIDEST = 2.5  # the scalelog up to which a log-normal's squared tail keeps its digits
_LEAST = -2  # below -_WIDEST / sqrt(2)
# The normal's stop loss over its density. Past the end, the squared density is 0.
_EXCESS = InterpolationTable(lambda x: _normal_excess(x + _LEAST), 44, 512)
# By the same rule as any other wedge, so that the rule's error cancels where sigma is small.
_FLAT_WEDGE = InterpolationTable(lambda z: _wedge(z, 0.0), 28, 1024)


def _normal_excess(x: Array) -> Array:
    plain = 1 - x * np.sqrt(np.pi / 2) * special.erfcx(x / np.sqrt(2))
    return amend(plain, x > FAR, far_excess, x, 0.0)


def _wedge(z: Array, sigma: Array | float) -> Array:
    """The standard normal probability of a wedge in the plane, from 45 to 90 degrees.

    It is in units of the angle and of the density at its apex, (z - sigma, z). Along each ray from
    there it is a stop loss, and a Gauss rule sums the rays.
    """
    total, apex = np.zeros(len(z)), z - sigma
    for node, weight in zip(*gauss_legendre(8), strict=True):
        along, across = np.cos(np.pi / 4 * (1 + node)), np.sin(np.pi / 4 * (1 + node))
        total += weight * _EXCESS(apex * along + z * across - _LEAST)
    return total


def _normal_cdf(z: Array) -> Array:
    """Quick, and good to an absolute 1e-15."""
    return 0.5 + np.copysign(_HALF_ERF(np.abs(z)), z)


@dataclass(frozen=True)
class Logarithmic(Distribution):
    """A distribution whose logarithm is a shifted and scaled `base`."""

    base: ClassVar[Symmetric]

    locationlog: Array
    scalelog: Array

    def _standard(self, y: Array) -> Array:
        return (np.log(np.maximum(y, 0)) - self.locationlog) / self.scalelog

    def logs(self, y: Array) -> Array:
        logs = np.log(y) + np.log(self.scalelog) - self.base.log_density(self._standard(y))
        return np.where(y > 0, logs, np.where(y == 0, self._logs_at_zero(), np.inf))

    def _logs_at_zero(self) -> Array | float:
        return np.inf

    def _power_law_logs(self, factor: float) -> Array:
        """The log score at 0 of a density that starts as factor y^(1/scalelog - 1) / median."""
        at_one = self.locationlog - np.log(factor)
        return np.where(self.scalelog == 1, at_one, np.inf * (1 - self.scalelog))

    def cdf(self, y: Array) -> Array:
        return self.base.sf(-self._standard(y))

    def sf(self, y: Array) -> Array:
        return self.base.sf(self._standard(y))

    def quantile(self, level: Array) -> Array:
        return np.exp(self.locationlog + self.scalelog * self.base.quantile(level))

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def point_mass(self) -> tuple[Mask, Array | float]:
        cases = self.scalelog == 0
        return cases, np.exp(self.locationlog) if cases.any() else 0.0


class LogNormal(Logarithmic, SquaredTails):
    """The log-normal distribution."""

    base = NORMAL

    def crps(self, y: Array) -> Array:
        def wide(d: LogNormal, y: Array, z: Array) -> Array:
            # The mean dwarfs the score, and can overflow where that does not.
            sigma, mu = d.scalelog, d.locationlog
            at_zero = np.exp(mu + sigma**2 / 4) * special.erfcx(sigma / 2)
            partial = np.exp(mu + sigma**2 / 2 + special.log_ndtr(z - sigma))
            return y * special.erf(z / np.sqrt(2)) + at_zero - 2 * partial

        sigma, z = self.scalelog, self._standard(y)
        partial = _normal_cdf(sigma * -np.sqrt(0.5)) - _normal_cdf(z - sigma)
        crps = y * (2 * _normal_cdf(z) - 1) + 2 * self.mean() * partial
        return amend(crps, sigma > 2, wide, self, y, z)

    def is_high(self, x: Array) -> Mask:
        return self._standard(x) > 0

    def squared_tail(self, x: Array, high: Mask) -> Sized:
        """By parts, U is 2 E[X S(X); X > x] - x S(x)^2, and L is its mirror image."""
        side = 2.0 * high - 1
        z, sigma = np.minimum(side * self._standard(x), _FLAT_WEDGE.end), side * self.scalelog
        unit = np.where(np.abs(sigma) > _WIDEST, np.nan, x * np.exp(-z * z) / 4)
        flat = _FLAT_WEDGE(z)
        return side * unit * (_wedge(z, sigma) - flat), unit * flat

    def mean(self) -> Array:
        return np.exp(self.locationlog + self.scalelog**2 / 2)

    def variance(self) -> Array:
        return self.mean() ** 2 * np.expm1(self.scalelog**2)


class LogLaplace(Logarithmic):
    """The log-Laplace distribution."""

    base = LAPLACE

    def crps(self, y: Array) -> Array:
        """The score at the median, plus the integral of 2 F - 1 from there to y."""
        sigma, median, z = self.scalelog, np.exp(self.locationlog), self._standard(y)
        decay = 1 - np.copysign(sigma, z)
        passed = -np.expm1(-decay * np.abs(z)) / decay
        return np.abs(y - median) + median * sigma * (1 / (4 - sigma * sigma) - passed)

    def _logs_at_zero(self) -> Array:
        return self._power_law_logs(0.5)

    def mean(self) -> Array:
        return np.exp(self.locationlog) / ((1 - self.scalelog) * (1 + self.scalelog))

    def variance(self) -> Array:
        sigma = self.scalelog
        return (self.mean() * sigma) ** 2 * (2 + sigma**2) / ((1 - 2 * sigma) * (1 + 2 * sigma))


class LogLogistic(Logarithmic):
    """The log-logistic distribution."""

    base = LOGISTIC

    def crps(self, y: Array) -> Array:
        near_pole = is_near_pole(self.scalelog)
        return amend(self._crps(y), near_pole, crps_near_pole, self, y, "scalelog")

    def _crps(self, y: Array) -> Array:
        """|y - mean| + 2 (the integral of the tail beyond y) - sigma mean."""
        sigma, mean, z = self.scalelog, self.mean(), self._standard(y)
        power = 1 - np.copysign(sigma, z)
        tail = special.expit(-np.abs(z))
        # The integral is sigma y tail 2F1(1, 1; 1 + power; tail) / power, and tail <= 1/2.
        series = np.ones_like(z)
        for n in range(46, 0, -1):
            series *= tail
            series *= n / (n + power)
            series += 1
        beyond = sigma * y * tail * series / power
        return np.sign(z + (z == 0)) * (y - mean) + 2 * beyond - sigma * mean

    def _logs_at_zero(self) -> Array:
        return self._power_law_logs(1.0)

    def mean(self) -> Array:
        sigma = self.scalelog
        sine = np.sin(np.pi * np.minimum(sigma, 1 - sigma))
        return np.exp(self.locationlog) * np.pi * sigma / sine

    def variance(self) -> Array:
        angle = np.pi * self.scalelog
        series = [0, 1 / 3, 2 / 15, 17 / 315, 62 / 2835, 1382 / 155925]
        relative = np.where(angle < 0.05, polynomial(angle**2, series), np.tan(angle) / angle - 1)
        return self.mean() ** 2 * relative
