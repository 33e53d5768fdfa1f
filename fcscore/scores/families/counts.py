"""The Poisson, binomial and negative binomial distributions, and what all counts share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from fcscore.arrays import Array, Mask
from fcscore.scores.families.distribution import Distribution, either
from fcscore.scores.families.roots import count_quantile
from fcscore.scores.families.special import (
    beta_probability,
    gamma_probability,
    log_binomial,
    log_poisson,
)


class Counts(Distribution):
    """A distribution on whole numbers. The private methods take only counts in the support."""

    def _log_mass(self, k: Array) -> Array:
        raise NotImplementedError

    def _at_most(self, k: Array) -> Array:
        raise NotImplementedError

    def _above(self, k: Array) -> Array:
        raise NotImplementedError

    def _lever(self, k: Array) -> Array:
        """E[X - mean; X > k], over the mass at k."""
        raise NotImplementedError

    def _half_gini(self) -> Array:
        """E|X - X'| / 2."""
        raise NotImplementedError

    def _centred(self, y: Array) -> Array:
        return y - self.mean()

    def _is_nearly_certain(self) -> Mask:
        """Whether the mass falls over a thousandfold with each step away from one count."""
        return self.variance() < 1e-3

    def _nearest(self, y: Array) -> Array:
        """The greatest count of the support up to y, or else its least."""
        first, last = self.support()
        return np.clip(np.floor(y), first, last)

    def crps(self, y: Array) -> Array:
        return either(self._is_nearly_certain(), Counts._summed_crps, Counts._closed_crps, self, y)

    def _closed_crps(self, y: Array) -> Array:
        """E|X - y| - E|X - X'| / 2."""
        k = self._nearest(y)
        partial = self._lever(k) * np.exp(self._log_mass(k)) * (y >= k)
        return self._centred(y) * (2 * self.cdf(y) - 1) + 2 * partial - self._half_gini()

    def _summed_crps(self, y: Array) -> Array:
        """The definition, step by step, where the score can be as small as the variance squared."""
        mode = np.round(self.mean())
        first, last = self.support()
        crps = np.abs(y - mode)
        for side, end in ((-1, first), (1, last)):
            if np.all(mode == end):
                continue
            outer: Array = np.zeros(())
            for step in range(6, 0, -1):
                k = mode + side * step
                within = side * k <= side * end
                outer = outer + within * np.exp(self._log_mass(np.where(within, k, mode)))
                crps = crps + outer * (outer - 2 * np.clip(side * (y - mode) - (step - 1), 0, 1))
        return crps

    def logs(self, y: Array) -> Array:
        k = self._nearest(y)
        return np.where(y == k, -self._log_mass(k), np.inf)

    def cdf(self, y: Array) -> Array:
        k = self._nearest(y)
        return np.where(y >= self.support()[1], 1.0, self._at_most(k) * (y >= k))

    def cdf_left(self, y: Array) -> Array:
        return self.cdf(np.ceil(y) - 1)

    def sf(self, y: Array) -> Array:
        k = self._nearest(y)
        return np.where(y < k, 1.0, np.where(y >= self.support()[1], 0.0, self._above(k)))

    def quantile(self, level: Array) -> Array:
        guess = self.mean() + np.sqrt(self.variance()) * special.ndtri(level)
        return count_quantile(self, level, guess)

    def support(self) -> tuple[Array | float, Array | float]:
        return 0.0, np.inf

    def point_mass(self) -> tuple[Mask, Array]:
        return self.variance() == 0, self.mean()


@dataclass(frozen=True)
class Poisson(Counts):
    """The Poisson distribution."""

    rate: Array

    @classmethod
    def from_parameters(cls, **params: Array) -> Poisson:
        """The distributions from `lambda`, which cannot be a field's name."""
        return cls(params["lambda"])

    def _log_mass(self, k: Array) -> Array:
        return log_poisson(k, self.rate)

    def _at_most(self, k: Array) -> Array:
        return gamma_probability(k + 1, self.rate, upper=True)

    def _above(self, k: Array) -> Array:
        return gamma_probability(k + 1, self.rate)

    def _lever(self, k: Array) -> Array:
        return self.rate

    def _half_gini(self) -> Array:
        return self.rate * (special.i0e(2 * self.rate) + special.i1e(2 * self.rate))

    def mean(self) -> Array:
        return self.rate

    def variance(self) -> Array:
        return self.rate


@dataclass(frozen=True)
class Binomial(Counts):
    """The binomial distribution."""

    size: Array
    prob: Array

    def _log_mass(self, k: Array) -> Array:
        return log_binomial(k, self.size - k, self.prob, 1 - self.prob)

    def _at_most(self, k: Array) -> Array:
        return beta_probability(self.size - k, k + 1, 1 - self.prob, self.prob)

    def _above(self, k: Array) -> Array:
        return beta_probability(k + 1, self.size - k, self.prob, 1 - self.prob)

    def _lever(self, k: Array) -> Array:
        return (self.size - k) * self.prob

    def _half_gini(self) -> Array:
        spread = 4 * self.prob * (1 - self.prob)
        return self.variance() * _gini_factor(self.size - 1, -spread)

    def _centred(self, y: Array) -> Array:
        from_top = y - self.size + self.size * (1 - self.prob)
        return np.where(self.prob > 0.5, from_top, y - self.mean())

    def mean(self) -> Array:
        return self.size * self.prob

    def variance(self) -> Array:
        return self.size * self.prob * (1 - self.prob)

    def support(self) -> tuple[float, Array]:
        return 0.0, self.size


@dataclass(frozen=True)
class NegativeBinomial(Counts):
    """The negative binomial distribution."""

    size: Array
    odds: Array  # (1 - prob) / prob, or mu / size

    @classmethod
    def from_parameters(cls, size: Array, **given: Array) -> NegativeBinomial:
        """The distributions from `size` and either `prob` or `mu`."""
        if "prob" in given:
            return cls(size, (1 - given["prob"]) / given["prob"])
        # At this size, no float tells the distribution from its Poisson limit.
        size = np.minimum(size, 1e20 * (1 + given["mu"]))
        return cls(size, given["mu"] / size)

    def _chances(self) -> tuple[Array, Array]:
        return 1 / (1 + self.odds), self.odds / (1 + self.odds)

    def _log_mass(self, k: Array) -> Array:
        return log_binomial(self.size, k, *self._chances()) - np.log1p(k / self.size)

    def _at_most(self, k: Array) -> Array:
        def by_beta(d: NegativeBinomial, k: Array) -> Array:
            return beta_probability(d.size, k + 1, *d._chances())

        few = (k <= 50) & (self.mean() < 500)
        return either(few, NegativeBinomial._first_masses, by_beta, self, k)

    def _first_masses(self, k: Array) -> Array:
        """The sum of the masses up to k, nested as in Horner's rule."""
        failure = self._chances()[1]
        total = np.ones(np.shape(k))
        for j in range(int(k.max()), 0, -1):
            total *= (self.size + (j - 1)) * failure * (1 / j)
            total *= k >= j
            total += 1
        return total * np.exp(-self.size * np.log1p(self.odds))

    def _above(self, k: Array) -> Array:
        return beta_probability(k + 1, self.size, *self._chances()[::-1])

    def _lever(self, k: Array) -> Array:
        return (self.size + k) * self.odds

    def _half_gini(self) -> Array:
        return self.variance() * _gini_factor(-self.size - 1, 4 * self.odds * (1 + self.odds))

    def _is_nearly_certain(self) -> Mask:
        return super()._is_nearly_certain() & (self.odds < 1e-3)

    def mean(self) -> Array:
        return self.size * self.odds

    def variance(self) -> Array:
        return self.mean() * (1 + self.odds)


def _gini_factor(power: Array, c: Array) -> Array:
    """2F1(-power, 1/2; 2; -c), for power c <= 0, from Euler's integral

        4 / pi times the integral over [0, 1] of (1 + c x^2)^power sqrt(1 - x^2).

    SciPy's hyp2f1 fails on it for large counts. Each route is a midpoint rule for a smooth, even
    integrand, so its error falls geometrically with the number of nodes.
    """
    steepness = -power * c
    # The x^2 at which the integrand has fallen to exp(-33).
    reach = np.expm1(-33 / power) / c

    def term(power: Array, c: Array, square: Array | float) -> Array:
        return np.exp(power * np.log1p(c * square))

    def whole(power: Array, c: Array, _: Array) -> Array:
        squares = np.sin((np.arange(22) + 0.5) * np.pi / 44) ** 2
        terms = ((1 - square) * term(power, c, square) for square in squares)
        return sum(terms, np.zeros_like(c)) * 2 / 22

    def peak(power: Array, c: Array, reach: Array) -> Array:
        squares = (reach * ((n + 0.5) / 22) ** 2 for n in range(22))
        total = sum(np.sqrt(1 - square) * term(power, c, square) for square in squares)
        return total * np.sqrt(reach) * 4 / (22 * np.pi)

    def light(power: Array, c: Array, reach: Array) -> Array:
        return either((reach > 0) & (reach < 1), peak, whole, power, c, reach)

    heavy = (c > 0) & (power > -40) & ((c > 1) | (steepness > 20))
    return either(heavy, lambda power, c, _: _heavy_gini_factor(power, c), light, power, c, reach)


def _heavy_gini_factor(power: Array, c: Array) -> Array:
    """With x^2 = u^2 / (1 + u^2) and u = width sinh(s), which spans a peak and a power-law tail."""
    width = 1 / np.sqrt(-power * (1 + c))
    step = 0.185 + 0.6 / (5 - power)
    # With u^2 >= 1 the power is below (1 + c / 2)^power, and the rest of the integrand is u^-4.
    peak_ends = np.expm1(-30 / (power + 0.5)) / c
    far = np.maximum(np.exp((29 + power * np.log1p(c / 2) - np.log(width)) / 3), 1)
    last = np.where(peak_ends < 0.5, np.sqrt(2 * peak_ends), far)
    power, c, width, step, counts = np.atleast_1d(
        *np.broadcast_arrays(power, c, width, step, np.arcsinh(last / width) / step)
    )
    # Sorted by their number of nodes, the cases that are not yet done are a leading slice.
    order = np.argsort(-counts)
    power, c, width, step, counts = (v[order] for v in (power, c, width, step, counts))
    growth, factor = np.exp(step / 2), np.exp(step)
    total = np.zeros(len(order))
    for count in np.searchsorted(-counts, -np.arange(np.ceil(counts[0]))):
        i = slice(count)
        inverse = 1 / growth[i]
        square = (0.5 * width[i] * (growth[i] - inverse)) ** 2
        rest = 1 / (1 + square)
        bell = np.exp(power[i] * np.log(1 + c[i] * square * rest))
        total[i] += (growth[i] + inverse) * rest * rest * bell
        growth[i] *= factor[i]
    total[order] = total * width * step * 2 / np.pi
    return total
