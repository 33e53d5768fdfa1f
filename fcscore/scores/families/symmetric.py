"""The standard normal, logistic and t distributions, described by their upper tails.

With density f and survival function S, a tail from x >= 0 is given by ratios that neither
underflow nor cancel however far out it lies:

    mills    S(x) / f(x)
    excess   the integral of S from x to infinity, over f(x)
    square   the integral of S^2, over f(x)^2
    second   the integral of (t - x)^2 f(t), over f(x)
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from fcscore.arrays import Array, Mask
from fcscore.scores.families.distribution import PerCaseFields, amend, either
from fcscore.scores.families.far_tails import FAR, Tail, far_excess, far_mills, far_second, far_tail
from fcscore.scores.families.lookup import InterpolationTable
from fcscore.scores.families.special import (
    LOG_ROOT_2PI,
    ROOT_PI,
    gamma_half_step,
    log1p_shortfall,
    polynomial,
)

FARTHEST = 1e75  # standardised distances are cut off here, so that their powers stay finite
_ROOT_2 = np.sqrt(2.0)
_ROOT_HALF_PI = np.sqrt(np.pi / 2)


class Symmetric(PerCaseFields):
    """A distribution that is symmetric about 0. Only `sf` and `log_density` take x < 0."""

    gauss_nodes: ClassVar[int] = 8  # enough for the density over the width that `narrow` gives
    # S and the integrals of S and S^2, undivided, and how far out a truncation can rely on them.
    plain_tail: ClassVar[InterpolationTable | None] = None
    plain_depth: ClassVar[float] = 0.0

    def narrow(self, x: Array) -> Array | float:
        """The width of an interval from x outwards, below which the tails at its ends cancel."""
        raise NotImplementedError

    def log_density(self, x: Array) -> Array:
        """log f(x)."""
        raise NotImplementedError

    def log_decay(self, x: Array, gap: Array) -> Array:
        """log(f(x + gap) / f(x)), for gap >= 0."""
        raise NotImplementedError

    def sf(self, x: Array) -> Array:
        """S(x) = P(X > x)."""
        raise NotImplementedError

    def quantile(self, level: Array) -> Array:
        """The inverse of the distribution function."""
        raise NotImplementedError

    def mills(self, x: Array) -> Array:
        """S(x) / f(x)."""
        raise NotImplementedError

    def excess(self, x: Array) -> Array:
        """The integral of S from x to infinity, over f(x)."""
        raise NotImplementedError

    def tail(self, x: Array) -> Tail:
        """The ratios mills, excess and square together."""
        raise NotImplementedError

    def second(self, x: Array) -> Array:
        """The integral of (t - x)^2 f(t) from x to infinity, over f(x)."""
        raise NotImplementedError

    def half_gini(self) -> Array | float:
        """E|X - X'| / 2."""
        raise NotImplementedError

    def variance(self) -> Array | float:
        raise NotImplementedError

    def density(self, x: Array) -> Array:
        """f(x)."""
        return np.exp(self.log_density(x))

    def decay(self, x: Array, gap: Array) -> Array:
        """f(x + gap) / f(x), for gap >= 0."""
        return np.exp(self.log_decay(x, gap))

    def stop_loss(self, x: Array) -> Array:
        """E max(X - x, 0), the integral of S from x to infinity, for any x up to inf.

        It may level off below 1e-18, since a score only ever adds it to a larger distance.
        """
        x = np.minimum(x, FARTHEST)
        return self.density(x) * self.excess(x)

    def square_loss(self, x: Array) -> Array:
        """The integral of S^2 from x to infinity, for any x up to inf."""

        def within_reach(base: Symmetric, x: Array) -> Array:
            density = base.density(x)
            return density * base.tail(x)[2] * density

        return amend(np.zeros(()), x < FARTHEST, within_reach, self, x)

    def central_losses(self) -> tuple[Array, Array]:
        """`stop_loss` and `square_loss` at 0."""
        density = self.density(np.zeros(()))
        _, excess, square = self.central_tail()
        return density * excess, density * square * density

    def central_tail(self) -> Tail:
        """`tail` at 0."""
        raise NotImplementedError

    def log_sf(self, x: Array) -> Array:
        """log S(x), for any x."""
        distance = np.abs(x)
        outer = self.log_density(distance) + np.log(self.mills(np.minimum(distance, FARTHEST)))
        return np.where(x > 0, outer, np.log1p(-np.exp(outer)))


class StandardNormal(Symmetric):
    """The standard normal distribution."""

    plain_tail: ClassVar[InterpolationTable] = InterpolationTable(
        lambda x: _undivided(NORMAL.density(x), _normal_tail(x)), 10, 2048
    )
    plain_depth = 4.0

    def narrow(self, x: Array) -> Array:
        return 0.2 / (x + 0.8)

    def log_density(self, x: Array) -> Array:
        return -0.5 * x * x - LOG_ROOT_2PI

    def log_decay(self, x: Array, gap: Array) -> Array:
        return gap * (-0.5 * gap - x)

    def sf(self, x: Array) -> Array:
        return special.ndtr(-x)

    def quantile(self, level: Array) -> Array:
        return special.ndtri(level)

    def mills(self, x: Array) -> Array:
        return amend(_NORMAL_TAIL(x), x > _NORMAL_TAIL.end, _normal_mills, x)

    def excess(self, x: Array) -> Array:
        return amend(_NORMAL_TAIL(x, 1), x > FAR, far_excess, x, 0.0)

    def tail(self, x: Array) -> Tail:
        mills, excess, square = _NORMAL_TAIL.several(x, slice(None))
        return amend((mills, excess, square), x > FAR, far_tail, x, 0.0)

    def central_tail(self) -> Tail:
        return _NORMAL_CENTRE

    def second(self, x: Array) -> Array:
        return amend(self.mills(x) - x * self.excess(x), x > FAR, far_second, x, 0.0)

    def stop_loss(self, x: Array) -> Array:
        return self.plain_tail(x, 1)

    def square_loss(self, x: Array) -> Array:
        def beyond_table(x: Array) -> Array:
            return self.density(x) ** 2 * _normal_tail(np.minimum(x, 40))[2]

        return amend(self.plain_tail(x, 2), x > self.plain_tail.end, beyond_table, x)

    def half_gini(self) -> float:
        return 1 / ROOT_PI

    def variance(self) -> float:
        return 1.0


class StandardLogistic(Symmetric):
    """The standard logistic distribution."""

    plain_tail: ClassVar[InterpolationTable] = InterpolationTable(
        lambda x: _undivided(LOGISTIC.density(x), _logistic_tail(x)), 44, 512
    )
    plain_depth = 7.0

    def narrow(self, x: Array) -> float:
        return 0.25

    def log_density(self, x: Array) -> Array:
        return -np.abs(x) - 2 * np.log1p(np.exp(-np.abs(x)))

    def log_decay(self, x: Array, gap: Array) -> Array:
        return 2 * np.log(self.mills(x) / self.mills(x + gap)) - gap

    def decay(self, x: Array, gap: Array) -> Array:
        odds, fall = np.exp(-x), np.exp(-gap)
        return fall * ((1 + odds) / (1 + odds * fall)) ** 2

    def sf(self, x: Array) -> Array:
        return special.expit(-x)

    def quantile(self, level: Array) -> Array:
        return special.logit(level)

    def mills(self, x: Array) -> Array:
        return 1 + np.exp(-x)

    def excess(self, x: Array) -> Array:
        return _LOGISTIC_TAIL(x, 1)

    def tail(self, x: Array) -> Tail:
        mills, excess, square = _LOGISTIC_TAIL.several(x, slice(None))
        return mills, excess, square

    def central_tail(self) -> Tail:
        return _LOGISTIC_CENTRE

    def second(self, x: Array) -> Array:
        odds = np.exp(-x)
        series = [(-1) ** n / (n + 1) ** 2 for n in range(12)]
        dilogarithm = amend(-special.spence(1 + odds) / odds, odds < 0.05, polynomial, odds, series)
        return 2 * dilogarithm * (1 + odds) ** 2

    def stop_loss(self, x: Array) -> Array:
        return self.plain_tail(x, 1)

    def square_loss(self, x: Array) -> Array:
        odds = np.exp(-np.minimum(x, 400))
        return (odds / (1 + odds) ** 2) ** 2 * _LOGISTIC_TAIL(x, 2)

    def half_gini(self) -> float:
        return 1.0

    def variance(self) -> float:
        return np.pi**2 / 3


@dataclass(frozen=True)
class StandardT(Symmetric):
    """Student's t distribution with location 0 and scale 1."""

    gauss_nodes = 16

    df: Array
    peak: Array  # the density at 0

    @classmethod
    def of(cls, df: Array) -> StandardT:
        # At 1e30 degrees of freedom, no float tells the t from the normal.
        df = np.minimum(df, 1e30)
        return cls(df, gamma_half_step(df / 2) / (_ROOT_2 * ROOT_PI))

    def narrow(self, x: Array) -> Array:
        # Roughly the Mills ratio, but no more than the distance to the density's poles.
        square = self.df + x * x
        return np.minimum(square / (self.df * (x + 0.8)), np.sqrt(square))

    def log_density(self, x: Array) -> Array:
        spread = amend(
            np.log1p(x * x / self.df),
            np.abs(x) > FARTHEST,
            lambda x, df: 2 * np.log(np.abs(x)) - np.log(df),
            x,
            self.df,
        )
        return np.log(self.peak) - 0.5 * (self.df + 1) * spread

    def density(self, x: Array) -> Array:
        return self.peak * np.exp(-0.5 * (self.df + 1) * np.log1p(x * x / self.df))

    def log_decay(self, x: Array, gap: Array) -> Array:
        return -0.5 * (self.df + 1) * np.log1p(gap * (2 * x + gap) / (self.df + x * x))

    def sf(self, x: Array) -> Array:
        return either(
            self._is_central(x),
            lambda t, x: 0.5 - t.density(x) * t._within(x),
            lambda t, x: special.stdtr(t.df, -x),
            self,
            x,
        )

    def _is_central(self, x: Array) -> Mask:
        return x * x <= np.minimum(0.42 * self.df, 4.8)

    def _within(self, x: Array) -> Array:
        """P(0 < X < x) / f(x), by the series of 2F1((df + 1) / 2, 1; 3/2; x^2 / (df + x^2)).

        In the centre, that takes a third of the time of SciPy's stdtr.
        """
        step = 2 * x * x / (self.df + x * x)
        total: Array = np.ones_like(step)
        for n in range(37, -1, -1):
            total *= step
            total *= (self.df + (2 * n + 1)) * (1 / (4 * n + 6))
            total += 1
        return x * total

    def quantile(self, level: Array) -> Array:
        return special.stdtrit(self.df, level)

    def mills(self, x: Array) -> Array:
        def outer(t: StandardT, x: Array) -> Array:
            near = special.stdtr(t.df, -x) / t.density(x)
            return amend(near, x > FAR, far_mills, x, 1 / t.df)

        def central(t: StandardT, x: Array) -> Array:
            return 0.5 / t.density(x) - t._within(x)

        return either(self._is_central(x), central, outer, self, x)

    def excess(self, x: Array) -> Array:
        def near(t: StandardT, x: Array) -> Array:
            return t._excess_from(x, t.mills(x))

        return either(x > FAR, lambda t, x: far_excess(x, 1 / t.df), near, self, x)

    def _excess_from(self, x: Array, mills: Array) -> Array:
        return (self.df + x * x) / (self.df - 1) - x * mills

    def tail(self, x: Array) -> Tail:
        def near(t: StandardT, x: Array) -> Tail:
            mills = t.mills(x)
            excess = t._excess_from(x, mills)
            stretch = np.sqrt(2 - 1 / t.df)
            paired = StandardT.of(2 * t.df - 1).mills(stretch * x) / stretch
            square = 2 * (t.df + x * x) / (t.df - 1) * (mills - paired) - x * mills * mills
            return mills, excess, square

        return either(x > FAR, lambda t, x: far_tail(x, 1 / t.df), near, self, x)

    def stop_loss(self, x: Array) -> Array:
        at_centre = self.peak * self.df / (self.df - 1)
        return amend(at_centre, x != 0, Symmetric.stop_loss, self, x)

    def central_tail(self) -> Tail:
        excess = self.df / (self.df - 1)
        return 0.5 / self.peak, excess, (self.peak * excess - self.half_gini() / 2) / self.peak**2

    def second(self, x: Array) -> Array:
        def near(t: StandardT, x: Array) -> Array:
            mills = t.mills(x)
            excess = t._excess_from(x, mills)
            return ((t.df + x * x) * mills - (t.df - 3) * x * excess) / (t.df - 2)

        return either(x > FAR, lambda t, x: far_second(x, 1 / t.df), near, self, x)

    def half_gini(self) -> Array:
        df = self.df
        paired_peak = StandardT.of(2 * df - 1).peak * np.sqrt(2 - 1 / df)
        return 2 * df / (df - 1) * self.peak**2 / paired_peak

    def variance(self) -> Array:
        return self.df / (self.df - 2)


def _undivided(density: Array, tail: Tail) -> Tail:
    return density * tail[0], density * tail[1], density * tail[2] * density


def _normal_mills(x: Array) -> Array:
    return _ROOT_HALF_PI * special.erfcx(x / _ROOT_2)


def _normal_tail(x: Array) -> Tail:
    mills = _normal_mills(x)
    excess = 1 - x * mills
    return mills, excess, mills * (1 + excess) - ROOT_PI * special.erfcx(x)


def _logistic_tail(x: Array) -> Tail:
    odds = np.exp(-x)
    mills = 1 + odds
    survival = odds / mills
    shortfall = log1p_shortfall(-survival)
    return mills, mills * (1 + survival * shortfall), mills * mills * shortfall


NORMAL: StandardNormal = StandardNormal()
LOGISTIC: StandardLogistic = StandardLogistic()

_NORMAL_CENTRE = _normal_tail(np.zeros(()))
_NORMAL_TAIL = InterpolationTable(_normal_tail, int(FAR), 1024)
_LOGISTIC_CENTRE = _logistic_tail(np.zeros(()))
_LOGISTIC_TAIL = InterpolationTable(_logistic_tail, 38, 512)  # by then it has reached its limits
