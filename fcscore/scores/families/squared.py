"""The square of a normal distribution that is truncated below at 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from fcscore.arrays import Array, Mask
from fcscore.scores.families.distribution import Distribution, amend, either
from fcscore.scores.families.special import ROOT_PI, weighted_sum
from fcscore.scores.families.symmetric import NORMAL
from fcscore.scores.families.truncation import Truncated

_DEEP = 6.0  # scales from the location up to 0, beyond which the closed forms cancel
_LAGUERRE = special.roots_genlaguerre(12, 1)


@dataclass(frozen=True)
class SquaredTruncatedNormal(Distribution):
    """The square of a normal variable that is truncated below at 0."""

    location: Array
    scale: Array

    def _root(self) -> Truncated:
        return Truncated(NORMAL, self.location, self.scale, np.zeros(()), np.asarray(np.inf))

    def crps(self, y: Array) -> Array:
        """y + 2 E max(X - y, 0) - E max(X, X'), for y >= 0."""
        mu, root = self.location / self.scale, np.sqrt(np.maximum(y, 0)) / self.scale
        crps = np.maximum(-y, 0) + self.scale**2 * either(mu > 0, _crps, _crps_in_tail, mu, root)
        # The squares overflow only where the scale is too small to matter.
        return np.where(np.abs(mu) + root > 1e50, np.abs(y - self.point_mass()[1]), crps)

    def logs(self, y: Array) -> Array:
        root = np.sqrt(np.maximum(y, 0))
        return np.where(y < 0, np.inf, self._root().logs(root) + np.log(2 * root))

    def cdf(self, y: Array) -> Array:
        return self._root().cdf(np.sqrt(np.maximum(y, 0)))

    def sf(self, y: Array) -> Array:
        return self._root().sf(np.sqrt(np.maximum(y, 0)))

    def quantile(self, level: Array) -> Array:
        return self._root().quantile(level) ** 2

    def mean(self) -> Array:
        return self._root().variance() + self._root().mean() ** 2

    def variance(self) -> Array:
        mu = self.location / self.scale
        return self.scale**4 * either(mu < -_DEEP, _variance_in_tail, _variance, mu)

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def point_mass(self) -> tuple[Mask, Array]:
        return self.scale == 0, np.maximum(self.location, 0) ** 2


def _crps(mu: Array, root: Array) -> Array:
    """For scale 1 and mu > 0, with mu^2 taken out of every term."""
    kept, z = special.ndtr(mu), root - mu
    hazard, above = NORMAL.density(mu) / kept, special.ndtr(-z) / kept
    stop_loss = (1 - z * (root + mu)) * above + (root + mu) * NORMAL.density(z) / kept
    greater = 1 + hazard**2 + 2 * mu * special.ndtr(np.sqrt(2) * mu) / (ROOT_PI * kept**2)
    return z * (root + mu) + 2 * stop_loss - greater


def _crps_in_tail(mu: Array, root: Array) -> Array:
    """For scale 1 and mu <= 0: the score at 0, plus the integral of 2 F - 1 up to root^2."""
    depth = -mu
    mills, excess, square = NORMAL.tail(depth)
    # The integral of 2 (x - depth) S^2 from the depth on, by parts.
    at_zero = mills**2 - excess**2 - 2 * depth * square
    at_zero = amend(at_zero, depth > _DEEP, _deep_score_at_zero, depth)
    beyond = NORMAL.second(depth + root) + 2 * root * NORMAL.excess(depth + root)
    passed = NORMAL.second(depth) - np.exp(NORMAL.log_decay(depth, root)) * beyond
    return at_zero / mills**2 + root**2 - 2 * passed / mills


def _deep_score_at_zero(depth: Array) -> Array:
    """The same integral by Gauss-Laguerre, since S^2 falls almost like exp(-2 depth x)."""
    nodes, weights = _LAGUERRE
    gap = nodes[:, np.newaxis] / (2 * depth)
    rest = NORMAL.mills(depth + gap) ** 2 * np.exp(-gap * gap)
    return weighted_sum(weights, rest) / (2 * depth**2)


def _variance(mu: Array) -> Array:
    hazard = NORMAL.density(mu) / special.ndtr(mu)
    return 2 + 4 * mu**2 + hazard * mu * (3 - mu * (mu + hazard))


def _variance_in_tail(mu: Array) -> Array:
    """From the continued fraction for the ratios of successive moments of the root."""
    ratios: list[Array] = [np.zeros(())]
    for n in range(60, 0, -1):
        ratios.append(n / (ratios[-1] - mu))
    second = ratios[-1] * ratios[-2]
    return second * (ratios[-3] * ratios[-4] - second)
