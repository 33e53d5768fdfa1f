"""Mixtures of normal distributions, or of t distributions that share their degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fcscore.arrays import Array
from fcscore.scores.families.distribution import Distribution, either, is_near_pole
from fcscore.scores.families.panels import squared_tail_integral
from fcscore.scores.families.roots import solve_quantile
from fcscore.scores.families.symmetric import NORMAL, StandardT, Symmetric

# With more components than these, the panels cost less than the pairs.
_MOST_NORMAL_PAIRED = 600
_MOST_T_PAIRED = 24
_NODES_AT_ONCE = 65536


@dataclass(frozen=True)
class Mixture(Distribution):
    """A mixture of normal or t distributions.

    m, s and w have shape (n, k). The weights sum to 1, and padding has weight 0.
    """

    m: Array
    s: Array
    w: Array
    df: Array  # (n,) or constant; inf for the normal

    @classmethod
    def from_parameters(
        cls, m: Array, s: Array, w: Array | float = 1.0, df: Array | float = np.inf
    ) -> Mixture:
        """The mixtures from weights of any sum, with NaN for an absent component."""
        m, s, w = np.broadcast_arrays(m, s, w)
        if (absent := np.isnan(m) | (w == 0)).any():
            # Stand-ins copy a real component, so they widen no range.
            real = np.argmin(absent, axis=1)[:, np.newaxis]
            m, s = (np.where(absent, np.take_along_axis(v, real, axis=1), v) for v in (m, s))
            w = np.where(absent, 0.0, w)
        if m.shape[1] < len(m):
            # NumPy loops fastest over the longer axis.
            m, s, w = (np.asfortranarray(v) for v in (m, s, w))
        relative = w / w.max(axis=1, keepdims=True)
        return cls(m, s, relative / relative.sum(axis=1, keepdims=True), np.asarray(df))

    @property
    def base(self) -> Symmetric:
        """The standard component, to broadcast against (n, k)."""
        if np.all(self.df == np.inf):
            return NORMAL
        return StandardT.of(self.df[:, np.newaxis] if self.df.ndim else self.df)

    def _average(self, values: Array) -> Array:
        return (self.w * values).sum(axis=1)

    def crps(self, y: Array) -> Array:
        count = self.m.shape[1]
        paired = np.where(
            self.df == np.inf,
            count <= _MOST_NORMAL_PAIRED,
            (count <= _MOST_T_PAIRED) & ~is_near_pole(self.df),
        )
        return either(paired, Mixture._by_pairs, Mixture._by_panels, self, y)

    def _by_pairs(self, y: Array) -> Array:
        """The normal mixtures apart from the others, which cost far more."""
        return either(self.df == np.inf, Mixture._pair_sum, Mixture._pair_sum, self, y)

    def _pair_sum(self, y: Array) -> Array:
        """E|X - y| - E|X - X'| / 2."""
        m, s, w, base = self.m, self.s, self.w, self.base
        crps = self._average(
            _mean_distance(base, m - y[:, np.newaxis], s) - w * s * base.half_gini()
        )
        for j in range(1, m.shape[1]):
            gap, scale, other = m[:, :j] - m[:, j : j + 1], s[:, :j], s[:, j : j + 1]
            if isinstance(base, StandardT):
                apart = _t_mean_distance(base, gap, scale, other)
            else:
                apart = _mean_distance(base, gap, np.sqrt(scale * scale + other * other))
            crps -= w[:, j] * (w[:, :j] * apart).sum(axis=1)
        return crps

    def _by_panels(self, y: Array) -> Array:
        offset = self.m - y[:, np.newaxis]
        above, below = (
            squared_tail_integral(m, self.s, self.w, self.df) for m in (offset, -offset)
        )
        return above + below

    def logs(self, y: Array) -> Array:
        gap, spike = y[:, np.newaxis] - self.m, self.s == 0
        terms = np.log(self.w) - np.log(self.s) + self.base.log_density(gap / self.s)
        terms[spike] = -np.inf
        top = np.maximum(terms.max(axis=1), np.finfo(np.float64).min)
        logs = -top - np.log(np.exp(terms - top[:, np.newaxis]).sum(axis=1))
        if not spike.any():
            return logs
        mass = self._average(spike & (gap == 0))
        return np.where(mass > 0, -np.log(mass), logs)

    def _beyond(self, gap: Array, on_spike: float) -> Array:
        """The probability beyond a point that lies `gap` past each component's centre."""
        tails = self.base.sf(gap / self.s)
        return self._average(np.where(np.isnan(tails), on_spike, tails))

    def cdf(self, y: Array) -> Array:
        return self._beyond(self.m - y[:, np.newaxis], 1.0)

    def cdf_left(self, y: Array) -> Array:
        return self._beyond(self.m - y[:, np.newaxis], 0.0)

    def sf(self, y: Array) -> Array:
        return self._beyond(y[:, np.newaxis] - self.m, 0.0)

    def quantile(self, level: Array) -> Array:
        each = self.m + self.s * self.base.quantile(level[:, np.newaxis])
        return solve_quantile(self, level, each.min(axis=1), each.max(axis=1), self._average(each))

    def mean(self) -> Array:
        return self.m[:, 0] + self._average(self.m - self.m[:, :1])

    def variance(self) -> Array:
        between = (self.m - self.mean()[:, np.newaxis]) ** 2
        return self._average(between + self.s**2 * self.base.variance())

    def support(self) -> tuple[Array, Array]:
        reach = np.where(self.s > 0, np.inf, 0.0)
        return (self.m - reach).min(axis=1), (self.m + reach).max(axis=1)


def _mean_distance(base: Symmetric, centre: Array, scale: Array) -> Array:
    """E|centre + scale Z|."""
    distance = np.abs(centre)
    return distance + 2 * scale * base.stop_loss(np.fmin(distance / scale, np.inf))


def _t_mean_distance(base: StandardT, gap: Array, scale: Array, other: Array) -> Array:
    """E|gap + scale T + other T'| for independent T and T'.

    Each T is a normal over the root of a gamma variable. Given the share B ~ Beta(df/2, df/2) of
    one gamma in the sum of both, the sum is a t with 2 df degrees of freedom and squared scale
    (scale^2 / B + other^2 / (1 - B)) / 2. The trapezoid rule averages that over logit(B), once the
    two terms that grow without bound, whose means are known, have been taken out.
    """
    df = np.broadcast_to(base.df, (len(gap), 1))
    step = 1 / np.sqrt(2.4 + 0.45 * df)
    # Up to here the weight, cosh(logit / 2)^-df, falls to exp(-30).
    count = np.ceil(2 * np.arcsinh(np.sqrt(np.expm1(60 / df))) / step)[:, 0]
    doubled = StandardT.of(2 * df)
    growth = 2 * doubled.central_losses()[0]
    total = np.empty_like(gap)
    rows = max(1, _NODES_AT_ONCE // (gap.shape[1] * int(count.max())))
    for first in range(0, len(gap), rows):
        counts = 2 * count[first : first + rows].astype(int)
        starts = np.cumsum(counts) - counts
        i = first + np.repeat(np.arange(len(counts)), counts)  # the case of each node
        node = np.arange(len(i)) - np.repeat(starts + counts // 2, counts)
        logit = (node[:, np.newaxis] + 0.5) * step[i]
        weight = np.exp(-df[i] * np.log1p(2 * np.sinh(logit / 4) ** 2))
        a = scale[i] * np.sqrt((1 + np.exp(logit)) / 2)
        b = other[i] * np.sqrt((1 + np.exp(-logit)) / 2)
        given = _mean_distance(doubled.take(i), gap[i], np.hypot(a, b)) - growth[i] * (a + b)
        sums = np.add.reduceat(weight * given, starts), np.add.reduceat(weight, starts)
        total[first : first + rows] = sums[0] / sums[1]
    return total + 2 * base.central_losses()[0] * (scale + other)
