"""Families on the whole real line: the symmetric ones and those made of two halves."""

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
from fcscore.scores.families.special import ROOT_PI
from fcscore.scores.families.symmetric import LOGISTIC, NORMAL, StandardT, Symmetric


class StandardLaplace(Symmetric):
    """The standard Laplace distribution, with only the methods that unbounded families need."""

    def log_density(self, x: Array) -> Array:
        return -np.abs(x) - np.log(2)

    def sf(self, x: Array) -> Array:
        outer = 0.5 * np.exp(-np.abs(x))
        return np.where(x > 0, outer, 1 - outer)

    def quantile(self, level: Array) -> Array:
        return np.where(level < 0.5, np.log(2 * level), -np.log(2 * (1 - level)))

    def stop_loss(self, x: Array) -> Array:
        return 0.5 * np.exp(-x)

    def variance(self) -> float:
        return 2.0


LAPLACE = StandardLaplace()


@dataclass(frozen=True)
class LocationScale(Distribution):
    """A symmetric `base` distribution, shifted and scaled."""

    location: Array
    scale: Array

    @property
    def base(self) -> Symmetric:
        raise NotImplementedError

    def crps(self, y: Array) -> Array:
        """E|X - y| - E|X - X'| / 2."""
        base, distance = self.base, np.abs(y - self.location)
        crps = base.stop_loss(distance / self.scale) - base.half_gini() / 2
        crps *= self.scale
        crps *= 2
        return crps + distance

    def logs(self, y: Array) -> Array:
        return np.log(self.scale) - self.base.log_density((y - self.location) / self.scale)

    def cdf(self, y: Array) -> Array:
        return self.base.sf((self.location - y) / self.scale)

    def sf(self, y: Array) -> Array:
        return self.base.sf((y - self.location) / self.scale)

    def quantile(self, level: Array) -> Array:
        return self.location + self.scale * self.base.quantile(level)

    def mean(self) -> Array:
        return self.location

    def variance(self) -> Array:
        return self.scale**2 * self.base.variance()

    def point_mass(self) -> tuple[Mask, Array]:
        return self.scale == 0, self.location


class Normal(LocationScale):
    """The normal distribution."""

    base = NORMAL


class Logistic(LocationScale):
    """The logistic distribution."""

    base = LOGISTIC


class Laplace(LocationScale):
    """The Laplace distribution."""

    base = LAPLACE

    def crps(self, y: Array) -> Array:
        distance = np.abs(y - self.location)
        crps = np.exp(distance / -self.scale)
        crps -= 0.75
        crps *= self.scale
        crps += distance
        return crps


@dataclass(frozen=True)
class HeavyTailed(Distribution):
    """Makes a t family of the class that follows it among the bases."""

    df: Array

    @property
    def base(self) -> Symmetric:
        return StandardT.of(self.df)

    def crps(self, y: Array) -> Array:
        near_cauchy = is_near_pole(self.df)
        return amend(super().crps(y), near_cauchy, crps_near_pole, self, y, "df")


@dataclass(frozen=True)
class StudentT(HeavyTailed, LocationScale):
    """Student's t distribution."""


@dataclass(frozen=True)
class TwoPiece(Distribution):
    """The two halves of a symmetric distribution, each with its own scale."""

    base: ClassVar[Symmetric]
    central_square: ClassVar[float]  # the integral of the base's S^2 from 0 to infinity
    central_loss: ClassVar[float]  # and that of S

    location: Array
    scale1: Array
    scale2: Array

    def _side(self, y: Array) -> tuple[Array, Array, Array]:
        """The scale of the half that holds y, twice that half's probability, and |z|."""
        scale = np.where(y < self.location, self.scale1, self.scale2)
        distance = np.abs(y - self.location)
        z = distance / np.maximum(scale, np.finfo(np.float64).smallest_subnormal)
        return scale, 2 * scale / (self.scale1 + self.scale2), z

    def crps(self, y: Array) -> Array:
        scale, weight, z = self._side(y)
        total = self.scale1 + self.scale2
        squares = (
            self.scale1 * (self.scale1 / total) ** 2 + self.scale2 * (self.scale2 / total) ** 2
        )
        passed = self.central_loss - self.base.stop_loss(z)
        at_location = 4 * self.central_square * squares
        return at_location + np.abs(y - self.location) - 2 * weight * scale * passed

    def logs(self, y: Array) -> Array:
        return np.log((self.scale1 + self.scale2) / 2) - self.base.log_density(self._side(y)[2])

    def cdf(self, y: Array) -> Array:
        return self._probability(y, y < self.location, self.scale1)

    def sf(self, y: Array) -> Array:
        return self._probability(y, y >= self.location, self.scale2)

    def _probability(self, y: Array, outward: Mask, own_scale: Array) -> Array:
        _, weight, z = self._side(y)
        inward = own_scale / (self.scale1 + self.scale2) + weight * self._within(z)
        return np.where(outward, weight * self.base.sf(z), inward)

    def _within(self, z: Array) -> Array:
        """The base's probability between 0 and z."""
        raise NotImplementedError

    def quantile(self, level: Array) -> Array:
        total = self.scale1 + self.scale2
        left = level * total < self.scale1
        scale = np.where(left, self.scale1, self.scale2)
        outer = np.where(left, level, 1 - level) * total / (2 * scale)
        return self.location + np.where(left, scale, -scale) * self.base.quantile(outer)

    def mean(self) -> Array:
        return self.location + 2 * self.central_loss * (self.scale2 - self.scale1)

    def variance(self) -> Array:
        skew, variance = (self.scale2 - self.scale1) ** 2, self.base.variance()
        return (variance - 4 * self.central_loss**2) * skew + variance * self.scale1 * self.scale2

    def support(self) -> tuple[Array, Array]:
        return (
            np.where(self.scale1 == 0, self.location, -np.inf),
            np.where(self.scale2 == 0, self.location, np.inf),
        )

    def point_mass(self) -> tuple[Mask, Array]:
        return self.scale1 + self.scale2 == 0, self.location


class TwoPieceExponential(TwoPiece):
    """The two-piece exponential distribution."""

    base = LAPLACE
    central_square = 1 / 8
    central_loss = 1 / 2

    def _within(self, z: Array) -> Array:
        return -0.5 * np.expm1(-z)


class TwoPieceNormal(TwoPiece):
    """The two-piece normal distribution."""

    base = NORMAL
    central_square = (np.sqrt(2) - 1) / (2 * ROOT_PI)
    central_loss = 1 / (np.sqrt(2) * ROOT_PI)

    def _within(self, z: Array) -> Array:
        return 0.5 * special.erf(z / np.sqrt(2))
