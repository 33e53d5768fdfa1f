"""What the definition of a family provides, and how it sends each case down its own route."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

import numpy as np

from fcscore.arrays import Array, Mask

Values = TypeVar("Values")  # an array, or a tuple of arrays

POLE_MARGIN = 0.004


@dataclass(frozen=True)
class PerCaseFields:
    """Fields that each hold one value for every case of a block, or one constant."""

    def take(self, index: Array, shape: tuple[int, ...] = ()) -> Self:
        """The cases at `index`, which counts through `shape` where that has several axes."""
        taken = {f.name: _take(getattr(self, f.name), index, shape) for f in fields(self)}
        return replace(self, **taken)


class Distribution(PerCaseFields):
    """A block of distributions of one family, with valid parameters.

    Methods run with NumPy's warnings off and may return anything for an infinite `y` and for the
    cases that `point_mass` names: `Family` puts those right.
    """

    def crps(self, y: Array) -> Array:
        raise NotImplementedError

    def twcrps(self, y: Array, lower: Array, upper: Array) -> Array:
        """The CRPS over an interval that holds y and lies within the support.

        NaN where there is no formula, or it would lose its digits.
        """
        return np.full(len(y), np.nan)

    def logs(self, y: Array) -> Array:
        """Minus the log of the density, or of the mass where `y` lies on a point mass."""
        raise NotImplementedError

    def cdf(self, y: Array) -> Array:
        raise NotImplementedError

    def cdf_left(self, y: Array) -> Array:
        """P(X < y)."""
        return self.cdf(y)

    def sf(self, y: Array) -> Array:
        """P(X > y)."""
        raise NotImplementedError

    def quantile(self, level: Array) -> Array:
        """The least x with cdf(x) >= level, for levels strictly between 0 and 1."""
        raise NotImplementedError

    def mean(self) -> Array:
        raise NotImplementedError

    def variance(self) -> Array:
        raise NotImplementedError

    def support(self) -> tuple[Array | float, Array | float]:
        return -np.inf, np.inf

    def point_mass(self) -> tuple[Mask, Array | float]:
        """The cases that put all their probability on one value, and that value."""
        return np.asarray(False), 0.0


@dataclass(frozen=True)
class PointMass(Distribution):
    """All the probability at one value, as when a scale is 0."""

    at: Array

    def crps(self, y: Array) -> Array:
        return np.abs(y - self.at)

    def logs(self, y: Array) -> Array:
        return np.where(y == self.at, 0.0, np.inf)

    def cdf(self, y: Array) -> Array:
        return 1.0 * (y >= self.at)

    def cdf_left(self, y: Array) -> Array:
        return 1.0 * (y > self.at)

    def sf(self, y: Array) -> Array:
        return 1.0 * (y < self.at)

    def quantile(self, level: Array) -> Array:
        return self.at

    def mean(self) -> Array:
        return self.at

    def variance(self) -> Array:
        return np.zeros_like(self.at)

    def support(self) -> tuple[Array, Array]:
        return self.at, self.at


def amend(values: Values, cases: Mask, route: Callable[..., Any], *arguments: Any) -> Values:
    """`values`, but with `route(*arguments)` for `cases`, for which alone it is evaluated."""
    if not cases.any():
        return values
    if cases.all():
        return route(*arguments)
    shape = _shape(cases, *arguments)
    index = np.flatnonzero(np.broadcast_to(cases, shape))
    return _put(values, shape, index, route(*(_take(a, index, shape) for a in arguments)))


def either(
    cases: Mask, route: Callable[..., Values], other: Callable[..., Values], *arguments: Any
) -> Values:
    """`route(*arguments)` for `cases` and `other(*arguments)` for the rest."""
    if not cases.any():
        return other(*arguments)
    if cases.all():
        return route(*arguments)
    blank: Any = None
    return amend(amend(blank, ~cases, other, *arguments), cases, route, *arguments)


def crps_near_pole(distribution: Any, y: Array, name: str) -> Array:
    """The CRPS where parameter `name` is within POLE_MARGIN of 1.

    The mean has a pole there, and closed forms are differences of terms that share it. The CRPS
    itself is analytic, so a polynomial through values on both sides carries it across.
    """
    nodes = 1 + 1.2 * POLE_MARGIN * np.array([-4, -3, -2, -1, 1, 2, 3, 4])
    at = getattr(distribution, name)
    total = np.zeros_like(y)
    for node in nodes:
        weight = np.prod([(at - other) / (node - other) for other in nodes if other != node], 0)
        total += weight * replace(distribution, **{name: node}).crps(y)
    return total


def is_near_pole(parameter: Array) -> Mask:
    """Where a parameter is so near 1 that a formula dividing by the difference loses digits."""
    return np.abs(parameter - 1) < POLE_MARGIN


def _shape(cases: Mask, *arguments: Any) -> tuple[int, ...]:
    """(n,), or for a mixture's components whatever the arguments broadcast to."""
    if cases.ndim == 1:
        return cases.shape
    shapes = (argument.shape for argument in arguments if isinstance(argument, np.ndarray))
    return np.broadcast_shapes(cases.shape, *shapes)


def _take(value: Any, index: Array, shape: tuple[int, ...] = ()) -> Any:
    if isinstance(value, PerCaseFields):
        return value.take(index, shape)
    if not isinstance(value, np.ndarray) or value.ndim == 0:
        return value
    return (np.broadcast_to(value, shape).ravel() if len(shape) > 1 else value)[index]


def _put(values: Any, shape: tuple[int, ...], index: Array, amended: Any) -> Any:
    if isinstance(amended, tuple):
        pairs = zip(values or [None] * len(amended), amended, strict=True)
        return tuple(_put(old, shape, index, new) for old, new in pairs)
    result = np.empty(shape)
    if values is not None:
        result[...] = values
    result.reshape(-1)[index] = amended
    return result
