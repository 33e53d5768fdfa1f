"""The distributions that a study draws from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from fcscore.arrays import Array
from fcscore.scores.families import Family, get_family
from fcscore.scores.forecasts import Parametric

_EDGE = 2.0**-53  # levels keep this far from 0 and 1, where a quantile can be infinite

# Correlation at a lag, given the range: equation 7.2 and section 7.4.3 of the thesis.
CORRELATION_MODELS: dict[str, Callable[[Array, float], Array]] = {
    "exponential": lambda lag, r: np.exp(-lag / r),
    "hyperbolic": lambda lag, r: 1 / (1 + lag / r),
    "oscillating": lambda lag, r: np.exp(-lag / r) * (0.75 + 0.25 * np.cos(lag * np.pi / 2)),
}


@dataclass(frozen=True)
class Univariate:
    """A family with constant parameters; a mixture's have shape (1, components)."""

    family: Family
    params: dict[str, Array]
    dimension = None

    def forecast(self, cases: int) -> Parametric:
        """The distribution as the forecast for each of some cases."""
        params = {
            name: np.broadcast_to(value, (cases, value.shape[1])) if value.ndim else value
            for name, value in self.params.items()
        }
        return Parametric(self.family, params)

    def quantile(self, levels: Array) -> Array:
        """The quantiles at levels of any shape."""
        flat = np.clip(levels, _EDGE, 1 - _EDGE).ravel()
        return self.family.quantile(flat, self.forecast(len(flat)).params).reshape(levels.shape)

    def draw(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        """Random values in an array of this shape."""
        if not self.family.mixture:
            return self.quantile(rng.random(shape))
        # A mixture's quantile is a search, but its components' are not.
        m, s, w = (self.params[name][0] for name in ("m", "s", "w"))
        standard = {"location": np.array(0.0), "scale": np.array(1.0)}
        standard["df"] = self.params.get("df", np.array(np.inf))  # a normal is a t with df = inf
        component = rng.choice(len(w), size=shape, p=w / w.sum())
        return m[component] + s[component] * Univariate(get_family("t"), standard).draw(rng, shape)


@dataclass(frozen=True)
class MultivariateNormal:
    """A multivariate normal distribution."""

    mean: Array
    factor: Array  # the covariance is factor @ factor.T

    @property
    def dimension(self) -> int:
        """The number of components."""
        return len(self.mean)

    def draw(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        """Random vectors, in an array of this shape and one more axis."""
        noise = rng.standard_normal((int(np.prod(shape)), self.dimension))
        return (noise @ self.factor.T + self.mean).reshape(*shape, self.dimension)


@dataclass(frozen=True)
class GaussianCopula:
    """The dependence of a multivariate normal distribution."""

    factor: Array  # of the correlation matrix

    def draw(self, rng: Generator, shape: tuple[int, ...], dimension: int) -> Array:
        """Random vectors whose components are uniform on (0, 1)."""
        from scipy.special import ndtr

        return ndtr(MultivariateNormal(np.zeros(dimension), self.factor).draw(rng, shape))


@dataclass(frozen=True)
class GumbelCopula:
    """A copula with dependence in the upper tail. Theta 1 is independence."""

    theta: float

    def draw(self, rng: Generator, shape: tuple[int, ...], dimension: int) -> Array:
        """Random vectors whose components are uniform on (0, 1).

        This is Marshall and Olkin's frailty: exp(-(E / S)^alpha), with S positive alpha-stable.
        """
        if self.theta == 1:
            return rng.random((*shape, dimension))
        alpha = 1 / self.theta
        angle = np.pi * np.maximum(rng.random((*shape, 1)), _EDGE)
        # Kanter's formula for S^alpha. S itself overflows when theta is large.
        frailty = (
            np.sin(alpha * angle) ** alpha
            * (np.sin((1 - alpha) * angle) / rng.standard_exponential(angle.shape)) ** (1 - alpha)
            / np.sin(angle)
        )
        return np.exp(-(rng.standard_exponential((*shape, dimension)) ** alpha) / frailty)


@dataclass(frozen=True)
class Joint:
    """Marginal distributions that a copula ties together."""

    copula: GaussianCopula | GumbelCopula
    marginals: tuple[Univariate, ...]

    @property
    def dimension(self) -> int:
        """The number of components."""
        return len(self.marginals)

    def draw(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        """Random vectors, in an array of this shape and one more axis."""
        values = self.copula.draw(rng, shape, self.dimension)
        for i, marginal in enumerate(self.marginals):
            values[..., i] = marginal.quantile(values[..., i])
        return values


Distribution = Univariate | MultivariateNormal | Joint


def lower_factor(correlation: Array) -> Array | None:
    """Cholesky's factor, also of a singular matrix, or None if that is no correlation matrix.

    Perfectly correlated components get the same row, so their draws are equal to the last bit.
    """
    factor = np.zeros_like(correlation)
    for j in range(len(correlation)):
        column = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > 1e-12:  # else the earlier components determine this one
            factor[j:, j] = column / np.sqrt(column[0])
    exact = np.allclose(factor @ factor.T, correlation, rtol=0, atol=1e-6)
    return factor if exact and np.allclose(np.diag(correlation), 1) else None
