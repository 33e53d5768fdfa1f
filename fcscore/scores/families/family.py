"""A family: its names, its checks, and its formulas run over any number of cases."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from fcscore.arrays import Array
from fcscore.diagnostics import UsageError, suggestion
from fcscore.scores.families.distribution import Distribution, PointMass, amend, either
from fcscore.scores.families.parameters import Parameter, ParameterConstraint, Params
from fcscore.scores.faults import Fault

BLOCK = 32768  # cases: enough to hide Python's overhead, and few enough to stay in the cache

# The value of each function at y = -inf and at y = inf.
_AT_INFINITY = {
    "crps": (np.inf, np.inf),
    "logs": (np.inf, np.inf),
    "cdf": (0.0, 1.0),
    "cdf_left": (0.0, 1.0),
    "sf": (1.0, 0.0),
}


@dataclass(frozen=True, eq=False, repr=False)
class Family:
    """A parametric family.

    The numerical methods take the result of `complete`, free of NaN and of `faults`, and check
    nothing themselves.
    """

    name: str
    title: str
    definition: str  # "module.Class" in this package
    parameters: tuple[Parameter, ...]
    source: str
    aliases: tuple[str, ...] = ()
    rules: tuple[ParameterConstraint, ...] = ()
    discrete: bool = False
    bounded: bool = False  # censored or truncated by `lower` and `upper`

    def __repr__(self) -> str:
        return f"Family({self.name!r})"

    @property
    def mixture(self) -> bool:
        """Whether its parameters come once for each component."""
        return any(parameter.per_component for parameter in self.parameters)

    def parameter_for(self, column: str) -> str | None:
        """The parameter that a name or alias stands for, in any case."""
        folded = column.strip().casefold()
        return next((p.name for p in self.parameters if folded in (p.name, *p.aliases)), None)

    def signature(self) -> str:
        """The parameters in words: "shape, rate or scale"."""
        return ", ".join(" or ".join(p.name for p in choice) for choice in self._choices())

    def unknown_parameter(self, name: str) -> UsageError:
        """The error for a name that is none of the parameters."""
        known = [alias for p in self.parameters for alias in (p.name, *p.aliases)]
        return UsageError(
            f"{self.name} has no parameter '{name}'.{suggestion(name, known)} "
            f"Its parameters are {self.signature()}.",
            code="bad-parameters",
        )

    def complete(self, given: Params) -> dict[str, Array]:
        """The given parameters as float64, with defaults for the bounds and masses left out."""
        for name in given:
            if all(name != parameter.name for parameter in self.parameters):
                raise self.unknown_parameter(name)
        params = {name: np.asarray(values, dtype=np.float64) for name, values in given.items()}
        missing = []
        for choice in self._choices():
            names = [parameter.name for parameter in choice]
            count = sum(name in given for name in names)
            if count > 1:
                problem = f"{self.name} takes {' or '.join(names)}, but both are given."
                raise UsageError(problem, code="bad-parameters")
            if count == 0 and choice[0].default is not None:
                params[names[0]] = np.asarray(choice[0].default, dtype=np.float64)
            elif count == 0 and not choice[0].optional:
                missing.append(" or ".join(names))
        if missing:
            raise UsageError(
                f"{self.name} needs {' and '.join(missing)}. "
                f"Its parameters are {self.signature()}.",
                code="bad-parameters",
            )
        return params

    def faults(self, params: Params, score: str) -> list[Fault]:
        """The impossible parameters, and those for which `score` cannot be given.

        `score` is "crps", "logs", "cdf", "mean" or "variance".
        """
        found = []
        for parameter in self.parameters:
            if (values := params.get(parameter.name)) is None:
                continue
            if (cases := parameter.allowed.excludes(values)).any():
                need = f"{self.name} needs {parameter.requirement(values)}"
                found += _faults(cases, need, parameter.name, values)
        if self.mixture:
            found += self._component_faults(params)
        with np.errstate(all="ignore"):
            for rule in self.rules:
                applies = rule.name in params and (not rule.scores or score in rule.scores)
                if applies and (cases := rule.broken(params)).any():
                    need = f"{self.name} needs {rule.need}"
                    found += _faults(cases, need, rule.name, params[rule.name])
        return found

    def crps(self, y: Array, params: Params) -> Array:
        """The continuous ranked probability score."""
        return self._at("crps", y, params, 0.0, np.inf)

    def twcrps(self, y: Array, params: Params, lower: Array | float, upper: Array | float) -> Array:
        """The CRPS over an interval, or NaN for the cases that have to be integrated."""

        def within(block: Distribution, *arguments: Array) -> Array:
            return block.twcrps(*arguments)

        result = np.empty(len(y))
        with np.errstate(all="ignore"):
            for rows, block in self._blocks(params, len(y)):
                a, b = (end[rows] if isinstance(end, np.ndarray) else end for end in (lower, upper))
                low, high = (np.clip(end, a, b) for end in _evaluate(block, "support"))
                x = np.clip(y[rows], a, b)
                inside, spread = np.clip(x, low, high), np.broadcast_to(low < high, x.shape)
                inner = amend(np.zeros(()), spread, within, block, inside, low, high)
                result[rows] = np.abs(x - inside) + np.maximum(inner, 0)
        return result

    def logs(self, y: Array, params: Params) -> Array:
        """Minus the log of the density, or of the mass where `y` lies on a point mass."""
        scores = self._at("logs", y, params, -np.inf, np.inf)
        scores += 0.0  # -log(1) is 0, not -0
        return scores

    def cdf(self, y: Array, params: Params) -> Array:
        """P(X <= y)."""
        return self._at("cdf", y, params, 0.0, 1.0)

    def cdf_left(self, y: Array, params: Params) -> Array:
        """P(X < y)."""
        return self._at("cdf_left", y, params, 0.0, 1.0)

    def sf(self, y: Array, params: Params) -> Array:
        """P(X > y), with its digits kept far into the upper tail."""
        return self._at("sf", y, params, 0.0, 1.0)

    def quantile(self, level: Array, params: Params) -> Array:
        """The least x with P(X <= x) >= level. Levels 0 and 1 give the ends of the support."""
        level = np.asarray(level, dtype=np.float64)
        result = np.empty(len(level))
        with np.errstate(all="ignore"):
            for rows, block in self._blocks(params, len(level)):
                p = level[rows]
                low, high = _evaluate(block, "support")
                inner = _evaluate(block, "quantile", np.where((p > 0) & (p < 1), p, 0.5))
                result[rows] = np.where(p <= 0, low, np.where(p >= 1, high, inner))
                np.clip(result[rows], low, high, out=result[rows])
        return result

    def mean(self, params: Params) -> Array:
        """The mean: shape (n,), or 0-d where every parameter is a constant."""
        return self._summary(params, lambda block: _evaluate(block, "mean"))

    def variance(self, params: Params) -> Array:
        """The variance, shaped like the mean."""
        return self._summary(params, lambda block: np.maximum(_evaluate(block, "variance"), 0))

    def support(self, params: Params) -> tuple[Array, Array]:
        """The least and the greatest possible value, each shaped like the mean."""
        return (
            self._summary(params, lambda block: _evaluate(block, "support")[0]),
            self._summary(params, lambda block: _evaluate(block, "support")[1]),
        )

    def _choices(self) -> list[list[Parameter]]:
        """The parameters, with those that replace each other grouped."""
        return [
            [first, *(p for p in self.parameters if p.instead_of == first.name)]
            for first in self.parameters
            if first.instead_of is None
        ]

    def _component_faults(self, params: Params) -> list[Fault]:
        names = [p.name for p in self.parameters if p.per_component and p.name in params]
        absent = np.isnan(np.broadcast_arrays(*(params[name] for name in names)))
        padding = np.asarray(absent.all(axis=0))
        need = f"each component of {self.name} needs all of {', '.join(names)}"
        found = []
        for name, missing in zip(names, absent, strict=True):
            found += _faults(missing & ~padding, need, name, params[name])
        if (empty := padding.all(axis=1)).any():
            found.append(Fault(np.asarray(empty), f"{self.name} needs at least one component"))
        weightless = (padding | (params.get("w", 1) == 0)).all(axis=1) & ~empty
        if weightless.any():
            found.append(
                Fault(
                    np.asarray(weightless), f"every weight is 0, but {self.name} needs one above 0"
                )
            )
        return found

    def _blocks(self, params: Params, count: int) -> Iterator[tuple[slice, Distribution]]:
        module, name = self.definition.split(".")
        define = getattr(import_module(f"{__package__}.{module}"), name)
        define = getattr(define, "from_parameters", define)
        width = max((np.shape(v)[1] for v in params.values() if np.ndim(v) == 2), default=1)
        step = max(1, min(BLOCK, 2 * BLOCK // max(width, 1)))
        for start in range(0, count, step):
            rows = slice(start, start + step)
            block = {k: v[rows] if np.ndim(v) else np.float64(v) for k, v in params.items()}
            yield rows, define(**block)

    def _at(self, method: str, y: Array, params: Params, least: float, most: float) -> Array:
        y = np.asarray(y, dtype=np.float64)
        result = np.empty(len(y))
        with np.errstate(all="ignore"):
            for rows, block in self._blocks(params, len(y)):
                x = y[rows]
                if (finite := np.isfinite(x)).all():
                    values = _evaluate(block, method, x)
                else:
                    below, above = _AT_INFINITY[method]
                    limit = np.where(x < 0, below, np.where(x > 0, above, np.nan))
                    values = amend(limit, finite, _evaluate, block, method, x)
                np.maximum(values, least, out=result[rows])
                if most < np.inf:
                    np.minimum(result[rows], most, out=result[rows])
        return result

    def _summary(self, params: Params, function: Callable[[Distribution], Any]) -> Array:
        lengths = [len(values) for values in params.values() if np.ndim(values)]
        result = np.empty(lengths[0] if lengths else 1)
        with np.errstate(all="ignore"):
            for rows, block in self._blocks(params, len(result)):
                result[rows] = function(block)
        return result if lengths else result.reshape(())


def _evaluate(block: Distribution, method: str, *arguments: Array) -> Any:
    """Call a method of the distributions, or of the point mass that some of them reduce to."""
    cases, at = block.point_mass()
    return either(
        cases,
        lambda _, at, *rest: getattr(PointMass(at), method)(*rest),
        lambda block, _, *rest: getattr(block, method)(*rest),
        block,
        at,
        *arguments,
    )


def _faults(cases: Array, need: str, name: str, values: Array) -> list[Fault]:
    """One fault, or for a mixture one for each component that is the first at fault in a case."""
    if cases.ndim < 2:
        return [Fault(np.asarray(cases), need, name, values)]
    first = np.where(cases.any(axis=1), cases.argmax(axis=1), -1)
    values = np.broadcast_to(values, cases.shape)
    return [
        Fault(first == j, need, f"{name}{j + 1}", values[:, j])
        for j in np.unique(first[first >= 0])
    ]
