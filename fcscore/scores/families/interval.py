"""Distributions on a finite interval: the beta, and the uniform with masses on its ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from fcscore.arrays import Array, Mask
from fcscore.scores.families.distribution import Distribution, either
from fcscore.scores.families.end_masses import EndMasses, remaining
from fcscore.scores.families.special import (
    ROOT_PI,
    beta_probability,
    gamma_half_step,
    log_binomial,
    times,
)


@dataclass(frozen=True)
class OnInterval(Distribution):
    """A distribution between two finite bounds."""

    lower: Array
    upper: Array

    @property
    def width(self) -> Array:
        return self.upper - self.lower

    def _shares(self, y: Array) -> tuple[Array, Array]:
        """How much of the interval lies below y, and how much above."""
        inside = np.minimum(np.maximum(y, self.lower), self.upper)
        return (inside - self.lower) / self.width, (self.upper - inside) / self.width

    def _within(self, y: Array, logs: Array) -> Array:
        return np.where((y < self.lower) | (y > self.upper), np.inf, logs + np.log(self.width))

    def support(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    def point_mass(self) -> tuple[Mask, Array]:
        return self.lower == self.upper, self.lower


@dataclass(frozen=True)
class Beta(OnInterval):
    """The beta distribution, stretched from `lower` to `upper`."""

    shape1: Array
    shape2: Array

    def crps(self, y: Array) -> Array:
        a, b, (p, q) = self.shape1, self.shape2, self._shares(y)
        total = a + b
        product = a / total * b
        steps = gamma_half_step(a) * gamma_half_step(b) / gamma_half_step(total)
        half_gini = steps * np.sqrt(product) / ROOT_PI
        weighted_density = product * np.exp(log_binomial(a, b, p, q))  # p q f
        centred = (p * b - q * a) * (2 * beta_probability(a, b, p, q) - 1)
        outside = np.maximum(np.maximum(self.lower - y, y - self.upper), 0)
        return outside + (centred + 2 * weighted_density - half_gini) / total * self.width

    def logs(self, y: Array) -> Array:
        def inside(a: Array, b: Array, p: Array, q: Array) -> Array:
            return np.log(p * q) - np.log(a / (a + b) * b) - log_binomial(a, b, p, q)

        def on_end(a: Array, b: Array, p: Array, q: Array) -> Array:
            return special.betaln(a, b) - times(a - 1, np.log(p)) - times(b - 1, np.log(q))

        p, q = self._shares(y)
        return self._within(y, either(p * q == 0, on_end, inside, self.shape1, self.shape2, p, q))

    def cdf(self, y: Array) -> Array:
        return beta_probability(self.shape1, self.shape2, *self._shares(y))

    def sf(self, y: Array) -> Array:
        return beta_probability(self.shape2, self.shape1, *self._shares(y)[::-1])

    def quantile(self, level: Array) -> Array:
        return self.lower + self.width * special.betaincinv(self.shape1, self.shape2, level)

    def mean(self) -> Array:
        return self.lower + self.width * self.shape1 / (self.shape1 + self.shape2)

    def variance(self) -> Array:
        total = self.shape1 + self.shape2
        return self.width**2 * (self.shape1 / total) * (self.shape2 / total) / (total + 1)


class Flat(OnInterval):
    """The uniform distribution between the end masses."""

    @property
    def anchor(self) -> Array:
        """The point from which the mean is measured."""
        return self.lower

    def offset(self) -> Array:
        return self.width / 2

    def logs(self, y: Array) -> Array:
        return self._within(y, np.zeros(()))

    def cdf(self, y: Array) -> Array:
        return self._shares(y)[0]

    def sf(self, y: Array) -> Array:
        return self._shares(y)[1]

    def quantile(self, level: Array) -> Array:
        return self.lower + self.width * level

    def variance(self) -> Array:
        return self.width**2 / 12


class Uniform(EndMasses):
    """The uniform distribution, with a given mass on each end."""

    @classmethod
    def from_parameters(cls, min: Array, max: Array, lmass: Array, umass: Array) -> Uniform:
        """The distributions from their ends and the masses there."""
        return cls(Flat(min, max), min, max, lmass, umass, remaining(lmass, umass))

    def crps(self, y: Array) -> Array:
        inside = np.minimum(np.maximum(y, self.lower), self.upper)
        half_slope = 0.5 * self.weight / (self.upper - self.lower)
        crps = np.abs(y - inside)
        for mass, length in ((self.lmass, inside - self.lower), (self.umass, self.upper - inside)):
            # A line's mean square is its middle squared, plus a third of its half rise squared.
            half_rise = half_slope * length
            crps += length * ((mass + half_rise) ** 2 + half_rise**2 * (1 / 3))
        return crps

    def point_mass(self) -> tuple[Mask, Array]:
        return self.inner.point_mass()
