"""The gamma distribution, plain and shifted and censored at 0."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy import special

from fcscore.arrays import Array, Mask
from fcscore.scores.families.distribution import amend, either
from fcscore.scores.families.roots import solve_quantile
from fcscore.scores.families.special import (
    ROOT_PI,
    gamma_half_step,
    gamma_probability,
    log_gamma_slope,
    log_poisson,
    times,
)
from fcscore.scores.families.squared_tails import Sized, SquaredTails


@dataclass(frozen=True)
class Gamma(SquaredTails):
    """The gamma distribution."""

    shape: Array
    scale: Array

    @classmethod
    def from_parameters(cls, **params: Array) -> Self:
        """The distributions from `shape` and either `rate` or `scale`."""
        if "rate" in params:
            params["scale"] = 1 / params.pop("rate")
        return cls(**params)

    def crps(self, y: Array) -> Array:
        return np.maximum(-y, 0) + self.scale * _crps(self.shape, self._standard(y))

    def _standard(self, y: Array) -> Array:
        return np.maximum(y, 0) / self.scale

    def is_high(self, x: Array) -> Mask:
        return self._standard(x) > np.maximum(self.shape - 1 / 3, self.shape / 10)

    def squared_tail(self, x: Array, high: Mask) -> Sized:
        above, below = (partial(Gamma._squared_tail, upper=upper) for upper in (True, False))
        return either(high, above, below, self, x)

    def _squared_tail(self, x: Array, upper: bool) -> Sized:
        a, c = self.shape, self._standard(x)
        tail, weight = gamma_probability(a, c, upper), 2 * _weighted_density(a, c)
        paired = _half_gini(a) * gamma_probability(2 * a, 2 * c, upper)
        square = tail * ((a - c if upper else c - a) * tail + weight) - paired
        return self.scale * square, self.scale * np.maximum(tail * weight, paired)

    def logs(self, y: Array) -> Array:
        a, x = self.shape, self._standard(y)
        log_density = either(
            a > 100,
            lambda a, x: log_poisson(a - 1, x),
            lambda a, x: times(a - 1, np.log(x)) - x - special.gammaln(a),
            a,
            x,
        )
        return np.where(y < 0, np.inf, np.log(self.scale) - log_density)

    def cdf(self, y: Array) -> Array:
        return gamma_probability(self.shape, self._standard(y))

    def sf(self, y: Array) -> Array:
        return gamma_probability(self.shape, self._standard(y), upper=True)

    def quantile(self, level: Array) -> Array:
        def polished(d: Gamma, level: Array, x: Array) -> Array:
            return solve_quantile(d, level, np.zeros(()), np.asarray(np.inf), x)

        x = self.scale * special.gammaincinv(self.shape, level)
        return amend(x, self.shape > 2e4, polished, Gamma(self.shape, self.scale), level, x)

    def mean(self) -> Array:
        return self.shape * self.scale

    def variance(self) -> Array:
        return self.shape * self.scale**2

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def point_mass(self) -> tuple[Mask, float]:
        return self.scale == 0, 0.0


@dataclass(frozen=True)
class CensoredShiftedGamma(Gamma):
    """The distribution of max(X - shift, 0), where X is gamma."""

    shift: Array

    def _standard(self, y: Array) -> Array:
        return (np.maximum(y, 0) + self.shift) / self.scale

    def _is_mostly_censored(self) -> Mask:
        return self.shift / self.scale > np.maximum(self.shape - 1 / 3, 0)

    def crps(self, y: Array) -> Array:
        def from_bound(a: Array, c: Array, gap: Array) -> Array:
            tail, weight = gamma_probability(a, c, upper=True), _weighted_density(a, c)
            paired = _half_gini(a) * gamma_probability(2 * a, 2 * c, upper=True)
            at_bound = tail * ((a - c) * tail + 2 * weight) - paired
            above = (a - c) * tail + weight
            return at_bound + gap - 2 * (above - amend(above, gap > 0, _stop_loss, a, c + gap))

        def less_tail(a: Array, c: Array, gap: Array) -> Array:
            tail, paired = gamma_probability(a, c), gamma_probability(2 * a, 2 * c)
            below = tail * ((c - a) * tail + 2 * _weighted_density(a, c)) - _half_gini(a) * paired
            return _crps(a, c + gap) - below

        standard = self.shape, self.shift / self.scale, np.maximum(y, 0) / self.scale
        crps = either(self._is_mostly_censored(), from_bound, less_tail, *standard)
        return np.maximum(-y, 0) + self.scale * crps

    def twcrps(self, y: Array, lower: Array, upper: Array) -> Array:
        shift = self.shift
        return Gamma(self.shape, self.scale).twcrps(y + shift, lower + shift, upper + shift)

    def logs(self, y: Array) -> Array:
        on_mass = (y == 0) & (self.shift > 0)
        return amend(super().logs(y), on_mass, _dry_logs, self.shape, self.shift / self.scale)

    def cdf(self, y: Array) -> Array:
        return super().cdf(y) * (y >= 0)

    def cdf_left(self, y: Array) -> Array:
        return super().cdf(y) * (y > 0)

    def sf(self, y: Array) -> Array:
        return np.where(y < 0, 1.0, super().sf(y))

    def quantile(self, level: Array) -> Array:
        return np.maximum(super().quantile(level) - self.shift, 0)

    def mean(self) -> Array:
        return self.scale * _stop_loss(self.shape, self.shift / self.scale)

    def variance(self) -> Array:
        a, c = self.shape, self.shift / self.scale
        below, above = gamma_probability(a, c), gamma_probability(a, c, upper=True)
        gap, weight = a - c, _weighted_density(a, c)
        spread = above * (a + gap * below * gap) + weight * (1 + gap * (below - above) - weight)
        return self.scale**2 * spread


def _weighted_density(a: Array, x: Array) -> Array:
    """x f(x)."""
    return a * np.exp(log_poisson(a, x))


def _half_gini(a: Array) -> Array:
    """E|X - X'| / 2, which is 1 / B(1/2, a)."""
    return gamma_half_step(a) * np.sqrt(a) / ROOT_PI


def _stop_loss(a: Array, x: Array) -> Array:
    return (a - x) * gamma_probability(a, x, upper=True) + _weighted_density(a, x)


def _crps(a: Array, x: Array) -> Array:
    """For scale 1 and x >= 0."""

    def tiny_shape(a: Array, x: Array, probability: Array) -> Array:
        # The score at 0 is a - 1 / B(1/2, a), of the order of a^2.
        slope = 2 * (log_gamma_slope(-a) - log_gamma_slope(-2 * a) - np.log(2))
        at_zero = -a * np.expm1(a * slope)
        return at_zero + x * (2 * probability - 1) - 2 * a * gamma_probability(a + 1, x)

    probability = gamma_probability(a, x)
    crps = (x - a) * (2 * probability - 1) + 2 * _weighted_density(a, x) - _half_gini(a)
    return amend(crps, a < 1e-2, tiny_shape, a, x, probability)


def _dry_logs(a: Array, c: Array) -> Array:
    """-log P(a, c), also where P underflows."""

    def far_below(a: Array, c: Array) -> Array:
        # P over the Poisson term is Kummer's M(1, a + 1, c), here by its continued fraction.
        rest: Array = np.zeros(())
        for n in range(40, 0, -1):
            rest = n * c / (a - c + 1 + n + rest)
        return -log_poisson(a, c) - np.log1p(c / (a - c + 1 + rest))

    probability = gamma_probability(a, c)
    return amend(-np.log(probability), probability < 1e-200, far_below, a, c)
