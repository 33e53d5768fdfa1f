"""The generalised extreme value distribution, plain and censored below.

In terms of t = -log F(x), the integrals that the scores need are

    of S, from x upwards        the integral over [0, t] of (1 - exp(-s)) s^(-shape - 1)
    of F, from x downwards      Gamma(-shape, t)

The power series of the first and the continued fraction of the second pass through shape 0
without the division by it that ruins the textbook formula.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from fcscore.arrays import Array, Mask
from fcscore.scores.families.distribution import (
    amend,
    crps_near_pole,
    either,
    is_near_pole,
)
from fcscore.scores.families.pareto import Shaped, unreduced
from fcscore.scores.families.special import (
    expm1_ratio,
    log_gamma_slope,
    polynomial,
    times,
    weighted_sum,
)
from fcscore.scores.families.squared_tails import Sized, SquaredTails

_SERIES_UP_TO = 4.0
_ONE_LESS_EXP = [(-1) ** (n + 1) / math.factorial(n) for n in range(1, 30)]
_ITS_SQUARE = [(-1) ** n * (2**n - 2) / math.factorial(n) for n in range(2, 31)]
_LOG_2 = math.log(2)


class Gev(Shaped, SquaredTails):
    """The generalized extreme value distribution, F = exp(-t). `reduced` is -log t."""

    def crps(self, y: Array) -> Array:
        near_pole = is_near_pole(self.shape)
        return amend(self._crps(y), near_pole, crps_near_pole, self, y, "shape")

    def _crps(self, y: Array) -> Array:
        """y + 2 E max(X - y, 0) - E max(X, X')."""
        z = (y - self.location) / self.scale
        greater = _mean(self.shape, _LOG_2)
        stop_loss = _stop_loss(z, self.reduced(y), self.shape)
        crps = y - self.location + self.scale * (2 * stop_loss - greater)
        return np.where(np.isinf(z), np.abs(y - self.location), crps)

    def twcrps(self, y: Array, lower: Array, upper: Array) -> Array:
        score = SquaredTails.twcrps(Gev(self.location, self.scale, self.shape), y, lower, upper)
        return np.where((self.shape > -2) & (self.shape < 0.95), score, np.nan)

    def is_high(self, x: Array) -> Mask:
        return self.reduced(x) > -math.log(_SERIES_UP_TO / 2)

    def squared_tail(self, x: Array, high: Mask) -> Sized:
        square = either(high, Gev._squared_above, Gev._squared_below, self, x)
        return square, square

    def _squared_below(self, x: Array) -> Array:
        return self.scale * (2**self.shape * _upper_gamma(self.reduced(x) - _LOG_2, self.shape))

    def _squared_above(self, x: Array) -> Array:
        return self.scale * _series(self.reduced(x), self.shape, _ITS_SQUARE, 2)

    def logs(self, y: Array) -> Array:
        w = self.reduced(y)
        logs = np.log(self.scale) + times(1 + self.shape, w) + np.exp(-w)
        outside = self.is_past_end(y) | (w == -np.inf)
        return np.where(outside, np.inf, logs)

    def cdf(self, y: Array) -> Array:
        return np.exp(-np.exp(-self.reduced(y)))

    def sf(self, y: Array) -> Array:
        return -np.expm1(-np.exp(-self.reduced(y)))

    def quantile(self, level: Array) -> Array:
        return self.location + self.scale * unreduced(-np.log(-np.log(level)), self.shape)

    def mean(self) -> Array:
        return self.location + self.scale * _mean(self.shape)

    def variance(self) -> Array:
        return self.scale**2 * _variance(self.shape)

    def support(self) -> tuple[Array, Array]:
        end = self.end()
        return np.where(self.shape > 0, end, -np.inf), np.where(self.shape < 0, end, np.inf)

    def point_mass(self) -> tuple[Mask, Array]:
        return self.scale == 0, self.location


@dataclass(frozen=True)
class CensoredGev(Gev):
    """The generalized extreme value distribution, censored below at `lower`."""

    lower: Array

    def _crps(self, y: Array) -> Array:
        inside = np.maximum(y, self.lower)
        crps = either(
            self.is_high(self.lower),
            CensoredGev._from_bound,
            CensoredGev._less_tail,
            self,
            inside,
        )
        return inside - y + crps

    def _from_bound(self, y: Array) -> Array:
        """The score at the bound, plus the integral of 2 F - 1 from there to y."""

        def rise(d: CensoredGev, y: Array) -> Array:
            above = _series(d.reduced(d.lower), d.shape, _ONE_LESS_EXP, 1)
            passed = above - _series(d.reduced(y), d.shape, _ONE_LESS_EXP, 1)
            return y - d.lower - 2 * d.scale * passed

        at_bound = self._squared_above(self.lower)
        return at_bound + amend(np.zeros_like(y), y > self.lower, rise, self, y)

    def _less_tail(self, y: Array) -> Array:
        """The uncensored score, less the integral of F^2 below the bound."""
        return Gev._crps(self, y) - self._squared_below(self.lower)

    def logs(self, y: Array) -> Array:
        w = self.reduced(y)
        logs = np.where(y == self.lower, np.exp(-w), super().logs(y))
        return np.where(y < self.lower, np.inf, logs)

    def cdf(self, y: Array) -> Array:
        return super().cdf(y) * (y >= self.lower)

    def cdf_left(self, y: Array) -> Array:
        return super().cdf(y) * (y > self.lower)

    def sf(self, y: Array) -> Array:
        return np.where(y < self.lower, 1.0, super().sf(y))

    def quantile(self, level: Array) -> Array:
        return np.maximum(super().quantile(level), self.lower)

    def mean(self) -> Array:
        def from_bound(d: CensoredGev) -> Array:
            return d.lower + d.scale * _series(d.reduced(d.lower), d.shape, _ONE_LESS_EXP, 1)

        def from_uncensored(d: CensoredGev) -> Array:
            return Gev.mean(d) + d.scale * _upper_gamma(d.reduced(d.lower), d.shape)

        return either(self._is_within_series(), from_bound, from_uncensored, self)

    def _is_within_series(self) -> Mask:
        return self.reduced(self.lower) > -math.log(_SERIES_UP_TO)

    def variance(self) -> Array:
        z, w = (self.lower - self.location) / self.scale, self.reduced(self.lower)
        routes = _variance_from_bound, _variance_less_tail
        return self.scale**2 * either(self._is_within_series(), *routes, z, w, self.shape)

    def support(self) -> tuple[Array, Array]:
        low, high = super().support()
        return np.maximum(low, self.lower), np.maximum(high, self.lower)

    def point_mass(self) -> tuple[Mask, Array]:
        return self.scale == 0, np.maximum(self.location, self.lower)


def _mean(shape: Array, log_count: float = 0.0) -> Array:
    """The mean of the greatest of exp(log_count) draws from the standard distribution."""

    def near_gumbel(shape: Array) -> Array:
        slope = log_gamma_slope(shape) + log_count
        return slope * expm1_ratio(shape * slope)

    direct = (np.exp(log_count * shape) * special.gamma(1 - shape) - 1) / shape
    return amend(direct, np.abs(shape) < 0.03, near_gumbel, shape)


def _variance(shape: Array) -> Array:
    """(Gamma(1 - 2 shape) - Gamma(1 - shape)^2) / shape^2."""
    series = [special.zeta(n) * (2**n - 2) / n for n in range(2, 15)]
    curvature = 2 * (log_gamma_slope(2 * shape) - log_gamma_slope(shape)) / shape
    curvature = amend(curvature, np.abs(shape) < 0.03, polynomial, shape, series)
    return special.gamma(1 - shape) ** 2 * curvature * expm1_ratio(shape * shape * curvature)


def _series(w: Array, shape: Array, coefficients: list[float], first: int) -> Array:
    """The integral over [0, t] of s^(-shape - 1) times the power series that starts at s^first."""
    t = np.exp(-w)
    total = np.zeros(np.broadcast_shapes(np.shape(t), np.shape(shape)))
    for n, coefficient in reversed(list(enumerate(coefficients, first))):
        total *= t
        total += coefficient / (n - shape)
    return total * np.exp((shape - first) * w)


def _upper_gamma(w: Array, shape: Array) -> Array:
    """Gamma(-shape, t) for t = exp(-w) >= 4."""

    def fraction(w: Array, shape: Array) -> Array:
        t = np.exp(-w)
        start = t + shape + 1
        rest = np.zeros_like(start)
        for n in range(26, 0, -1):
            rest = n * (n + shape) / (start + 2 * n - rest)
        return np.where(t < 1e4, np.exp(shape * w - t) / (start - rest), 0.0)

    def regularised(w: Array, shape: Array) -> Array:
        return special.gamma(-shape) * special.gammaincc(-shape, np.exp(-w))

    return either(shape < -2, regularised, fraction, w, shape)


def _stop_loss(z: Array, w: Array, shape: Array) -> Array:
    """E max(X - z, 0) for the standard distribution."""

    def far_left(z: Array, w: Array, shape: Array) -> Array:
        return _mean(shape) - z + _upper_gamma(w, shape)

    def by_parts(z: Array, w: Array, shape: Array) -> Array:
        # A very negative shape makes the mean far larger than the score.
        t = np.exp(-w)
        partial = special.gamma(1 - shape) * special.gammainc(1 - shape, t)
        return ((1 + shape * z) * np.expm1(-t) + partial) / shape

    def beyond_series(z: Array, w: Array, shape: Array) -> Array:
        return either(shape < -2, by_parts, far_left, z, w, shape)

    series = _series(w, shape, _ONE_LESS_EXP, 1)
    return amend(series, w < -math.log(_SERIES_UP_TO), beyond_series, z, w, shape)


def _variance_from_bound(_: Array, w: Array, shape: Array) -> Array:
    t = np.exp(-w)
    total: Array = np.zeros(())
    for n, coefficient in reversed(list(enumerate(_ONE_LESS_EXP, 1))):
        total = total * t + coefficient / ((n - shape) * (n - 2 * shape))
    return 2 * total * np.exp((2 * shape - 1) * w) - _series(w, shape, _ONE_LESS_EXP, 1) ** 2


def _variance_less_tail(z: Array, w: Array, shape: Array) -> Array:
    """The uncensored variance, less what the first two moments of max(z - X, 0) take from it."""

    def near_gumbel(w: Array, shape: Array) -> Array:
        nodes, weights = special.roots_laguerre(32)
        growth = np.log1p(nodes[:, np.newaxis] * np.exp(w))
        squares = weighted_sum(weights, unreduced(growth, -shape) ** 2)
        return squares * np.exp(2 * shape * w - np.exp(-w))

    def by_gammas(w: Array, shape: Array) -> Array:
        once, twice = _upper_gamma(w, shape), _upper_gamma(w, 2 * shape)
        return 2 * (np.exp(shape * w) * once - twice) / shape

    first = _upper_gamma(w, shape)
    second = either(np.abs(shape) < 0.01, near_gumbel, by_gammas, w, shape)
    taken = second + first * (first + 2 * (_mean(shape) - z))
    return _variance(shape) - np.where(first > 0, taken, 0.0)
