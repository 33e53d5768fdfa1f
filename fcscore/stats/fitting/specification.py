"""What is estimated for each family, and how the family's parameters follow from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fcscore.arrays import Array
from fcscore.diagnostics import UsageError
from fcscore.scores.families import Family

Values = Mapping[str, Array]


def _parameter_error(problem: str) -> UsageError:
    return UsageError(problem, code="bad-parameters")


def _expit(x: Array) -> Array:
    return np.exp(-np.logaddexp(0, -x))


# Each link with its inverse.
LINKS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "identity": (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "logit": (lambda p: np.log(p) - np.log1p(-p), _expit),
}
# The parameters that each point mass can sit on.
_MASS_SITES = {"lmass": ("lower", "min"), "umass": ("upper", "max"), "mass": ("location",)}
_BOUNDS = ("lower", "upper")  # never estimated
_POSITIONS = ("location", "locationlog", "min", "max", "m")


@dataclass(frozen=True)
class Term:
    """A quantity that is estimated: link(value) is a constant, or a line in a covariate."""

    name: str
    link: str
    coefficients: tuple[str, ...]
    covariate: str | None = None  # "mean" or "log_sd" of the ensemble
    position: bool = False  # a place on the line, whose natural step is the distribution's scale
    limit: float | None = None  # an end of its range that is a distribution too
    site: float | None = None  # where it sits, if it is a point mass


def _gamma(mean: Array, sd: Array, given: Values) -> dict[str, Array]:
    return {"shape": (mean / sd) ** 2, "rate": mean / sd**2}


def _beta(mean: Array, sd: Array, given: Values) -> dict[str, Array]:
    """The shapes of the beta distribution with this mean and sd, between the given bounds."""
    lower, upper = given.get("lower", 0.0), given.get("upper", 1.0)
    share = (mean - lower) / (upper - lower)
    total = (mean - lower) * (upper - mean) / sd**2 - 1
    return {"shape1": share * total, "shape2": (1 - share) * total}


def _two_piece(location: Array, scale: Array, given: Values) -> dict[str, Array]:
    return {"location": location, "scale1": scale, "scale2": scale * given.get("ratio", 1.0)}


# The families whose parameters are not a location and a scale, as functions of those two.
_FORMS: dict[str, Callable[[Array, Array, Values], dict[str, Array]]] = {
    "gamma": _gamma,
    "csg0": _gamma,
    "beta": _beta,
    "exp": lambda mean, _, given: {"rate": 1 / mean},
    "unif": lambda mean, sd, given: {"min": mean - 3**0.5 * sd, "max": mean + 3**0.5 * sd},
    "2pexp": _two_piece,
    "2pnorm": _two_piece,
}


@dataclass(frozen=True)
class Specification:
    """A family, the parameters that the user fixes, and whether the rest follow an ensemble."""

    family: Family
    regression: bool
    fixed: Mapping[str, float]
    components: int = 1

    def __post_init__(self) -> None:
        family = self.family
        if family.discrete:
            raise _parameter_error(
                f"{family.name} is a family of counts, but fit takes only continuous families."
            )
        for parameter in family.parameters:
            if parameter.name in self.fixed and (
                parameter.per_component or (self.regression and parameter.name in self._derived)
            ):
                raise _parameter_error(
                    f"{parameter.name} of {family.name} cannot be fixed in this model, "
                    "because it follows from the coefficients. Leave it out."
                )
        self.check_fixed("cdf")
        if {"rate", "scale"} <= set(self.fixed):
            raise _parameter_error(f"{family.name} takes rate or scale, but both are given.")
        if not self.terms:
            raise _parameter_error(
                f"Every parameter of {family.name} is fixed, so none is left to fit."
            )

    def check_fixed(self, score: str) -> None:
        """Refuse fixed values with which no forecast is possible, or none has this score."""
        family = self.family
        for name, value in self.fixed.items():
            if np.isnan(value):
                raise _parameter_error(f"{name} is nan, but a fixed parameter must be a number.")
        # NaN breaks no rule, so it stands for what is yet to be estimated.
        params = {
            p.name: np.ones((1, 1)) if p.per_component else np.array(np.nan)
            for p in family.parameters
        }
        params |= {p.name: np.array(p.default) for p in family.parameters if p.name in _BOUNDS}
        params |= {name: np.array(value) for name, value in self.fixed.items()}
        if faults := family.faults(params, score):
            raise _parameter_error(f"{faults[0].describe(0)}.")
        if params.get("lower", -np.inf) == params.get("upper", np.inf):
            raise _parameter_error(f"To fit {family.name}, lower must be less than upper.")

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """What is estimated, in the order of the table's columns."""
        terms = self._lines() if self.regression else []
        # A mixture's first component has the remaining weight. In a regression it also has the
        # location and the scale, and the others are an offset and a ratio from it.
        for j in range(1, self.components + 1) if self.family.mixture else ():
            if not self.regression:
                terms += [self._constant(f"m{j}", "identity"), self._constant(f"s{j}", "log")]
            elif j > 1:
                terms += [
                    self._constant(f"offset{j}", "identity"),
                    self._constant(f"ratio{j}", "log"),
                ]
            if j > 1:
                terms.append(self._constant(f"w{j}", "logit"))
        if self.regression and "scale2" in self._derived:
            terms.append(self._constant("ratio", "log"))

        excluded = {
            *self.fixed,
            *(self._set_by_location_and_scale if self.regression else ()),
            *_BOUNDS,
        }
        excluded |= {p.instead_of for p in self.family.parameters if p.name in self.fixed} - {None}
        for parameter in self.family.parameters:
            name = parameter.name
            if name in excluded or parameter.instead_of or parameter.per_component:
                continue
            if name not in _MASS_SITES:
                terms.append(
                    self._constant(name, "log" if parameter.allowed.low == 0 else "identity")
                )
            # A point mass is estimated only where the user has fixed a finite place for it.
            for site in (self.fixed.get(at, np.inf) for at in _MASS_SITES.get(name, ())):
                if np.isfinite(site):
                    terms.append(self._constant(name, "logit", site))
        return tuple(terms)

    @property
    def coefficients(self) -> list[str]:
        """The names of all the coefficients, in order."""
        return [name for term in self.terms for name in term.coefficients]

    def place(self, location: Array, scale: Array, given: Values) -> dict[str, Array]:
        """The parameters that put the family at a location, with a scale."""
        name = self.family.name
        if name in _FORMS:
            return _FORMS[name](location, scale, given)
        if not self.family.mixture:
            return dict(zip(self._location_and_scale, (location, scale), strict=True))
        placed = {}
        for j in range(1, self.components + 1):
            placed[f"m{j}"] = location + scale * given.get(f"offset{j}", 0.0)
            placed[f"s{j}"] = scale * given.get(f"ratio{j}", 1.0)
        return placed

    def columns(self, values: Values) -> dict[str, Array]:
        """The columns of a parameter table, from the value of each term."""
        known = {**values, **{name: np.array(value) for name, value in self.fixed.items()}}
        if self.regression:
            location, scale = (known.pop(name, np.array(1.0)) for name in self._location_and_scale)
            known.update(self.place(location, scale, known))
        names = [p.name for p in self.family.parameters if p.name in known]
        if self.family.mixture:
            later = range(2, self.components + 1)
            known["w1"] = np.asarray(1.0 - sum(known[f"w{j}"] for j in later))
            names = [f"{name}{j}" for j in (1, *later) for name in "msw"] + names
        return {name: np.asarray(known[name], dtype=np.float64) for name in names}

    def parameters(self, columns: Values, cases: int) -> dict[str, Array]:
        """The columns as the family takes them: a mixture's m1, m2, ... become one matrix m."""
        if not self.family.mixture:
            return self.family.complete(columns)
        params = {name: values for name, values in columns.items() if not name[-1].isdigit()}
        for name in "msw":
            parts = [columns[f"{name}{j}"] for j in range(1, self.components + 1)]
            params[name] = np.column_stack([np.broadcast_to(part, cases) for part in parts])
        return params

    @property
    def _location_and_scale(self) -> tuple[str, str]:
        logarithmic = self.family.parameter_for("locationlog")
        return ("locationlog", "scalelog") if logarithmic else ("location", "scale")

    @cached_property
    def _set_by_location_and_scale(self) -> set[str]:
        """The parameters that the location and the scale set."""
        # Only the names are used, so any valid values serve.
        return set(self.place(np.array(0.5), np.array(0.1), {}))

    @property
    def _derived(self) -> set[str]:
        """The parameters that follow from the location and the scale, without being either."""
        if self.family.name not in _FORMS:
            return set()
        return self._set_by_location_and_scale | {"scale"}

    def _lines(self) -> list[Term]:
        """The terms that follow the ensemble: the location its mean, and the scale its spread."""
        location, scale = self._location_and_scale
        lines = [Term(location, "identity", ("a0", "a1"), "mean", position=True)]
        if self.family.name != "exp":  # whose mean also sets its spread
            lines.append(Term(scale, "log", ("b0", "b1"), "log_sd"))
        return [line for line in lines if line.name not in self.fixed]

    def _constant(self, name: str, link: str, site: float | None = None) -> Term:
        """A term that is one number. A regression reports it on the scale of its link, like b0."""
        label = f"{link}_{name}" if self.regression and link != "identity" else name
        # The ends of a range that still give a distribution: no point mass, a normal, no shift.
        limit = 0.0 if site is not None else {"df": np.inf, "shift": 0.0}.get(name)
        position = name.rstrip("0123456789") in _POSITIONS
        return Term(name, link, (label,), covariate=None, position=position, limit=limit, site=site)
