"""The censored, truncated and generalised families, each written once for every base."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.scores.families.distribution import (
    Distribution,
    PointMass,
    amend,
    either,
    is_near_pole,
)
from fcscore.scores.families.end_masses import EndMasses, remaining
from fcscore.scores.families.real_line import HeavyTailed
from fcscore.scores.families.symmetric import LOGISTIC, NORMAL, Symmetric
from fcscore.scores.families.truncation import Truncated, is_absent


@dataclass(frozen=True)
class Bounded(Distribution):
    """A location and scale family with bounds. By default, `_call` answers for it."""

    location: Array
    scale: Array
    lower: Array
    upper: Array

    @property
    def base(self) -> Symmetric:
        raise NotImplementedError

    def _truncated(self) -> Truncated:
        return Truncated(self.base, self.location, self.scale, self.lower, self.upper)

    def _call(self, method: str, *arguments: Array) -> Any:
        return getattr(self._truncated(), method)(*arguments)

    def crps(self, y: Array) -> Array:
        return self._call("crps", y)

    def twcrps(self, y: Array, lower: Array, upper: Array) -> Array:
        """The CRPS when the probability beyond the interval sits on its ends."""
        inner, below, above, between = self._truncated().cut(lower, upper)
        lmass, umass, weight = self._masses()
        masses = lmass + weight * below, umass + weight * above, weight * between
        fit = (self.scale > 0) & ~is_near_pole(np.asarray(getattr(self, "df", np.inf)))
        return np.where(fit, EndMasses(inner, lower, upper, *masses).crps(y), np.nan)

    def _masses(self) -> tuple[Array, Array, Array]:
        """On the lower bound, on the upper one, and between them."""
        return np.zeros(()), np.zeros(()), np.ones(())

    def logs(self, y: Array) -> Array:
        return self._call("logs", y)

    def cdf(self, y: Array) -> Array:
        return self._call("cdf", y)

    def cdf_left(self, y: Array) -> Array:
        return self._call("cdf_left", y)

    def sf(self, y: Array) -> Array:
        return self._call("sf", y)

    def quantile(self, level: Array) -> Array:
        return self._call("quantile", level)

    def mean(self) -> Array:
        return self._call("mean")

    def variance(self) -> Array:
        return self._call("variance")

    def support(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    def point_mass(self) -> tuple[Mask, Array]:
        cases = (self.scale == 0) | (self.lower == self.upper)
        return cases, self._clipped(self.location) if cases.any() else self.location

    def _clipped(self, x: Array) -> Array:
        x = x if is_absent(self.lower) else np.maximum(x, self.lower)
        return x if is_absent(self.upper) else np.minimum(x, self.upper)


class Censored(Bounded):
    """A censored distribution: the probability beyond each bound sits on that bound."""

    def _call(self, method: str, *arguments: Array) -> Any:
        inner = self._truncated()
        lmass = inner.base.sf((self.location - self.lower) / self.scale)
        umass = inner.base.sf((self.upper - self.location) / self.scale)
        whole = EndMasses(inner, self.lower, self.upper, lmass, umass, inner.probability())
        return getattr(whole, method)(*arguments)

    def crps(self, y: Array) -> Array:
        """The score at the median, plus the integral of 2 F - 1 from there to y.

        With E and Q the integrals of S and S^2 from a point outwards, the first is made of
        differences of Q, and the second is |y - median| - 2 (E(median) - E(y)).
        """
        base, location, scale = self.base, self.location, self.scale

        median = self._clipped(location)
        between = np.asarray(True)
        squares = []
        for bound, side in ((self.lower, 1), (self.upper, -1)):
            if not is_absent(bound):
                # Positive where the bound has passed the location, and is itself the median.
                past = (bound - location if side == 1 else location - bound) / scale
                squares.append(np.copysign(base.square_loss(np.abs(past)), past))
                between = between & np.signbit(past)
        square = sum(squares, between * (2 * base.central_losses()[1]))

        from_median = base.stop_loss(np.abs(median - location) / scale)
        passed = from_median - base.stop_loss(np.abs(self._clipped(y) - location) / scale)
        crps = np.abs(y - median) + scale * (square - 2 * passed)
        if is_absent(self.lower) or is_absent(self.upper):
            return crps
        narrow = self.upper - self.lower < 0.02 * (scale + np.abs(median - location))
        return amend(crps, narrow, Censored._call, self, "crps", y)

    def twcrps(self, y: Array, lower: Array, upper: Array) -> Array:
        return replace(self, lower=lower, upper=upper).crps(y)

    def logs(self, y: Array) -> Array:
        base, z = self.base, (y - self.location) / self.scale
        logs = np.log(self.scale) - base.log_density(z)
        logs = amend(logs, y == self.lower, lambda base, z: -base.log_sf(-z), base, z)
        logs = amend(logs, y == self.upper, lambda base, z: -base.log_sf(z), base, z)
        return np.where((y < self.lower) | (y > self.upper), np.inf, logs)

    def cdf(self, y: Array) -> Array:
        inside = self.base.sf((self.location - y) / self.scale)
        return np.where(y >= self.upper, 1.0, inside * (y >= self.lower))

    def cdf_left(self, y: Array) -> Array:
        inside = self.base.sf((self.location - y) / self.scale)
        return np.where(y > self.upper, 1.0, inside * (y > self.lower))

    def sf(self, y: Array) -> Array:
        inside = self.base.sf((y - self.location) / self.scale)
        return np.where(y < self.lower, 1.0, inside * (y < self.upper))

    def quantile(self, level: Array) -> Array:
        return self._clipped(self.location + self.scale * self.base.quantile(level))


@dataclass(frozen=True)
class Generalized(Bounded):
    """A truncated distribution with a given mass on each bound."""

    lmass: Array
    umass: Array

    def _masses(self) -> tuple[Array, Array, Array]:
        return self.lmass, self.umass, remaining(self.lmass, self.umass)

    def _call(self, method: str, *arguments: Array) -> Any:
        def around(inner: Distribution, d: Generalized, *arguments: Array) -> Any:
            weight = remaining(d.lmass, d.umass)
            whole = EndMasses(inner, d.lower, d.upper, d.lmass, d.umass, weight)
            return getattr(whole, method)(*arguments)

        return either(
            self.scale == 0,
            lambda d, *rest: around(_InnerPoint(d._clipped(d.location)), d, *rest),
            lambda d, *rest: around(d._truncated(), d, *rest),
            self,
            *arguments,
        )

    def logs(self, y: Array) -> Array:
        def three_points(d: Generalized, y: Array) -> Array:
            inner = remaining(d.lmass, d.umass) * (y == d._clipped(d.location))
            return -np.log(d.lmass * (y == d.lower) + inner + d.umass * (y == d.upper))

        return amend(super().logs(y), self.scale == 0, three_points, self, y)

    def support(self) -> tuple[Array, Array]:
        return self._call("support")

    def point_mass(self) -> tuple[Mask, Array]:
        return self.lower == self.upper, self.lower


class _InnerPoint(PointMass):
    """What lies between the end masses when the scale is 0."""

    @property
    def anchor(self) -> Array:
        """The point from which the mean is measured."""
        return self.at

    def offset(self) -> Array:
        return np.zeros(())

    def crps_terms(self, y: Array) -> tuple[Array, Array, Array]:
        return self.crps(y), np.maximum(y - self.at, 0), np.maximum(self.at - y, 0)


@dataclass(frozen=True)
class TruncatedT(HeavyTailed, Bounded):
    """The truncated t distribution."""


@dataclass(frozen=True)
class CensoredT(HeavyTailed, Censored):
    """The censored t distribution."""


@dataclass(frozen=True)
class GeneralizedT(HeavyTailed, Generalized):
    """The truncated t distribution, with given masses on its bounds."""


class TruncatedNormal(Bounded):
    """The truncated normal distribution."""

    base = NORMAL


class CensoredNormal(Censored):
    """The censored normal distribution."""

    base = NORMAL


class GeneralizedNormal(Generalized):
    """The truncated normal distribution, with given masses on its bounds."""

    base = NORMAL


class TruncatedLogistic(Bounded):
    """The truncated logistic distribution."""

    base = LOGISTIC


class CensoredLogistic(Censored):
    """The censored logistic distribution."""

    base = LOGISTIC


class GeneralizedLogistic(Generalized):
    """The truncated logistic distribution, with given masses on its bounds."""

    base = LOGISTIC
