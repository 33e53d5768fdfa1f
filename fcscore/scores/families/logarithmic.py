"""Distributions whose logarithm is normal, logistic or Laplace."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from fcscore.scores.arrays import Array, Mask
from fcscore.scores.families.distribution import (
    Distribution,
    amend,
    crps_near_pole,
    is_near_pole,
)
from fcscore.scores.families.lookup import Lookup
from fcscore.scores.families.real_line import LAPLACE
from fcscore.scores.families.special import polynomial
from fcscore.scores.families.symmetric import LOGISTIC, NORMAL, Symmetric

_HALF_ERF = Lookup(lambda x: special.erf(x / np.sqrt(2)) / 2, 9, 1024)


def _normal_cdf(z: Array) -> Array:
    """Quick, and good to an absolute 1e-15."""
    return 0.5 + np.copysign(_HALF_ERF(np.abs(z)), z)


@dataclass(frozen=True)
class Logarithmic(Distribution):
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


class LogNormal(Logarithmic):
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

    def mean(self) -> Array:
        return np.exp(self.locationlog + self.scalelog**2 / 2)

    def variance(self) -> Array:
        return self.mean() ** 2 * np.expm1(self.scalelog**2)


class LogLaplace(Logarithmic):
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
