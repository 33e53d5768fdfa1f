"""What a family's parameters are called, and which values they may take."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fcscore.arrays import Array, Mask

Params = Mapping[str, Array]


@dataclass(frozen=True)
class ParameterRange:
    """An interval, with its ends written as in mathematics: "[)" includes only the low one."""

    text: str
    low: float
    high: float
    ends: str
    whole: bool = False

    def excludes(self, values: Array) -> Mask:
        """Which values lie outside. NaN is a missing value, not an impossible one."""
        if values.size > 2 and self._surely_admits(values):
            return np.asarray(False)
        below = values < self.low if self.ends[0] == "[" else values <= self.low
        above = values > self.high if self.ends[1] == "]" else values >= self.high
        if self.whole:
            return below | above | (np.floor(values) < values)
        return below | above

    def _surely_admits(self, values: Array) -> bool:
        """A quick test for the usual case, which makes no mask."""
        if self is REAL:
            return bool(np.isfinite(values).all())
        extremes = np.array([values.min(), values.max()])
        return not (self.whole or np.isnan(extremes[0]) or self.excludes(extremes).any())


REAL = ParameterRange("finite", -math.inf, math.inf, "()")
POSITIVE = ParameterRange("> 0", 0, math.inf, "()")
POSITIVE_OR_INF = ParameterRange("> 0, or inf", 0, math.inf, "(]")
NON_NEGATIVE = ParameterRange(">= 0", 0, math.inf, "[)")
PROBABILITY = ParameterRange("in [0, 1]", 0, 1, "[]")
COUNT = ParameterRange("a whole number >= 0", 0, math.inf, "[)", whole=True)
LOWER_BOUND = ParameterRange("finite, or -inf", -math.inf, math.inf, "[)")
UPPER_BOUND = ParameterRange("finite, or inf", -math.inf, math.inf, "(]")


@dataclass(frozen=True)
class Parameter:
    """A parameter under R scoringRules' name."""

    name: str
    allowed: ParameterRange
    aliases: tuple[str, ...] = ()
    default: float | None = None
    instead_of: str | None = None  # the parameter that this one can replace
    optional: bool = False  # may be left out although it has no default
    per_component: bool = False  # a mixture's, of shape (n, k)

    @property
    def domain(self) -> str:
        """The allowed values, in words."""
        return self.allowed.text

    def requirement(self, values: Array) -> str:
        """What `values`, some of which are not allowed, are missing: "scale >= 0"."""
        if self.allowed.ends[1] == ")" and self.allowed.low >= 0 and np.isposinf(values).any():
            return f"{self.name} to be finite and {self.domain}"
        link = " to be " if self.domain.startswith(("finite", "a ")) else " "
        return self.name + link + self.domain


@dataclass(frozen=True)
class ParameterConstraint:
    """A condition beyond each parameter's own range."""

    name: str  # the parameter that an error points to
    need: str  # completes "FAMILY needs ..."
    broken: Callable[[Params], Mask]
    scores: tuple[str, ...] = ()  # the quantities that it holds for; all, if empty
