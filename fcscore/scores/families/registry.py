"""Every family, with its names, parameters and conditions."""

import copyreg
import re
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from fcscore.diagnostics import UsageError, suggestion
from fcscore.scores.families.family import Family
from fcscore.scores.families.parameters import (
    COUNT,
    LOWER_BOUND,
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INF,
    PROBABILITY,
    REAL,
    UPPER_BOUND,
    Parameter,
    ParameterConstraint,
    ParameterRange,
)

# `mean` and `sd` are aliases only where they are the mean and the standard deviation of the
# distribution, or of the one that is censored or truncated.
LOCATION = Parameter("location", REAL, ("loc", "mu"))
CENTRE = Parameter("location", REAL, ("loc", "mu", "mean"))
MODE = Parameter("location", REAL, ("loc", "mu", "mode"))
SCALE = Parameter("scale", NON_NEGATIVE, ("sigma",))
SD = Parameter("scale", NON_NEGATIVE, ("sigma", "sd", "std"))
DF = Parameter("df", POSITIVE_OR_INF, ("nu", "dof"))
LOWER = Parameter("lower", LOWER_BOUND, default=-np.inf)
BOUNDS = (LOWER, Parameter("upper", UPPER_BOUND, default=np.inf))
MASS = Parameter("mass", PROBABILITY, default=0.0)
END_MASSES = (replace(MASS, name="lmass"), replace(MASS, name="umass"))
TWO_SCALES = tuple(Parameter(f"scale{i}", NON_NEGATIVE, (f"sigma{i}",)) for i in (1, 2))
LOCATIONLOG = Parameter("locationlog", REAL, ("meanlog", "mulog", "mu"))
SCALELOG = Parameter("scalelog", NON_NEGATIVE, ("sigmalog", "sigma"))
SDLOG = replace(SCALELOG, aliases=("sdlog", *SCALELOG.aliases))
RATE = Parameter("rate", POSITIVE)
GAMMA = (Parameter("shape", POSITIVE), RATE, Parameter("scale", NON_NEGATIVE, instead_of="rate"))
EXTREME = (LOCATION, SCALE, Parameter("shape", REAL, ("xi",)))
BETA = (
    Parameter("shape1", POSITIVE, ("alpha",)),
    Parameter("shape2", POSITIVE, ("beta",)),
    Parameter("lower", REAL, default=0.0),
    Parameter("upper", REAL, default=1.0),
)
UNIFORM = (Parameter("min", REAL, ("lower",), 0.0), Parameter("max", REAL, ("upper",), 1.0))
BINOMIAL = (Parameter("size", COUNT), Parameter("prob", PROBABILITY))
URN = tuple(Parameter(name, COUNT) for name in "mnk")
NEGATIVE_BINOMIAL = (
    Parameter("size", POSITIVE_OR_INF),
    Parameter("prob", ParameterRange("in (0, 1]", 0, 1, "(]")),
    Parameter("mu", NON_NEGATIVE, ("mean",), instead_of="prob"),
)
LAMBDA = Parameter("lambda", NON_NEGATIVE, ("lambda_", "mu", "mean"))
MEANS = Parameter("m", REAL, ("location", *CENTRE.aliases), per_component=True)
SCALES = Parameter("s", NON_NEGATIVE, ("scale", *SCALE.aliases), per_component=True)
SDS = replace(SCALES, aliases=("scale", *SD.aliases))
WEIGHTS = Parameter("w", NON_NEGATIVE, optional=True, per_component=True)


def _moments(name: str, sign: str, mean: float, variance: float) -> tuple[ParameterConstraint, ...]:
    """The rules of a heavy tail: parameter `name` decides which moments are finite."""

    def rule(limit: float, score: str, why: str) -> ParameterConstraint:
        beyond = np.less_equal if sign == ">" else np.greater_equal
        need = f"{name} {sign} {limit:g} for {why}"
        return ParameterConstraint(name, need, lambda p: beyond(p[name], limit), (score,))

    return (
        rule(mean, "crps", "the CRPS, which is supported only where the tail has a finite mean"),
        rule(mean, "mean", "its tail to have a finite mean"),
        rule(variance, "variance", "its tail to have a finite variance"),
    )


def _ordered(low: str, high: str) -> ParameterConstraint:
    return ParameterConstraint(low, f"{low} <= {high}", lambda p: p[low] > p[high])


def _mass_on(bound: str, mass: str) -> ParameterConstraint:
    need = f"a finite {bound} to put that mass on"
    return ParameterConstraint(mass, need, lambda p: (p[mass] > 0) & np.isinf(p[bound]))


T_TAIL = _moments("df", ">", 1, 2)
LOG_TAIL = _moments("scalelog", "<", 1, 0.5)
PARETO_TAIL = _moments("shape", "<", 1, 0.5)
GEV_TAILS = (
    *PARETO_TAIL,
    ParameterConstraint(
        "shape",
        "shape >= -80, or its moments overflow",
        lambda p: p["shape"] < -80,
        ("crps", "mean", "variance"),
    ),
)
ORDERED = _ordered("lower", "upper")
MASSES_FIT = ParameterConstraint(
    "lmass", "lmass + umass <= 1", lambda p: p["lmass"] + p["umass"] > 1
)
ENOUGH_BALLS = ParameterConstraint("k", "k <= m + n", lambda p: p["k"] > p["m"] + p["n"])
FINITE_SPREAD = (
    ParameterConstraint("prob", "mu in its place when size is inf", lambda p: np.isinf(p["size"])),
    ParameterConstraint("prob", "prob >= 1e-100", lambda p: (p["prob"] > 0) & (p["prob"] < 1e-100)),
    ParameterConstraint(
        "mu", "mu <= 1e100 size", lambda p: (p["size"] > 0) & (p["mu"] > 1e100 * p["size"])
    ),
)

PAPER = "Jordan, Krüger and Lerch (2019), Evaluating probabilistic forecasts with scoringRules"
DERIVED = "Derived from the definition; see docs/families.md"


def _family(
    name: str,
    title: str,
    definition: str,
    parameters: tuple[Parameter, ...],
    rules: tuple[ParameterConstraint, ...] = (),
    *,
    also: tuple[str, ...] = (),
    source: str = PAPER,
) -> Family:
    """A family that also answers to its title, as in "two-piece-normal"."""
    aliases = tuple(a for a in (title.casefold().replace(" ", "-"), *also) if a != name)
    discrete = definition.startswith(("counts.", "hypergeometric."))
    bounded = LOWER in parameters
    return Family(name, title, definition, parameters, source, aliases, rules, discrete, bounded)


def _with_bounds(
    name: str,
    title: str,
    parameters: tuple[Parameter, ...],
    rules: tuple[ParameterConstraint, ...] = (),
) -> tuple[Family, ...]:
    """The censored, truncated and generalised forms of a symmetric family."""
    parameters, rules, base = (*parameters, *BOUNDS), (ORDERED, *rules), title.capitalize()
    masses = (MASSES_FIT, _mass_on("lower", "lmass"), _mass_on("upper", "umass"))
    return (
        _family(f"c{name}", f"censored {title}", f"bounded.Censored{base}", parameters, rules),
        _family(f"t{name}", f"truncated {title}", f"bounded.Truncated{base}", parameters, rules),
        _family(
            f"gtc{name}",
            f"generalized truncated-censored {title}",
            f"bounded.Generalized{base}",
            (*parameters, *END_MASSES),
            (*rules, *masses),
        ),
    )


# fmt: off
_ALL = (
    _family("norm", "normal", "real_line.Normal", (CENTRE, SD), also=("gaussian",)),
    _family("logis", "logistic", "real_line.Logistic", (CENTRE, SCALE)),
    _family("t", "Student t", "real_line.StudentT", (CENTRE, SCALE, DF), T_TAIL, also=("student",)),
    _family("lapl", "Laplace", "real_line.Laplace", (CENTRE, SCALE)),
    _family("2pexp", "two-piece exponential", "real_line.TwoPieceExponential",
            (MODE, *TWO_SCALES)),
    _family("2pnorm", "two-piece normal", "real_line.TwoPieceNormal", (MODE, *TWO_SCALES)),
    _family("mixnorm", "normal mixture", "mixtures.Mixture", (MEANS, SDS, WEIGHTS),
            also=("mixture-normal",)),
    _family("mixt", "t mixture", "mixtures.Mixture", (MEANS, SCALES, WEIGHTS, DF), T_TAIL,
            also=("mixture-t",), source=DERIVED),
    *_with_bounds("norm", "normal", (CENTRE, SD)),
    *_with_bounds("logis", "logistic", (CENTRE, SCALE)),
    *_with_bounds("t", "t", (CENTRE, SCALE, DF), T_TAIL),
    _family("sqrttnorm", "square-root truncated normal", "squared.SquaredTruncatedNormal",
            (LOCATION, SCALE), source=DERIVED),
    _family("exp", "exponential", "pareto.Exponential", (RATE,)),
    _family("exp2", "shifted exponential", "pareto.Pareto", (LOCATION, SCALE)),
    _family("expM", "exponential with point mass", "pareto.Pareto", (LOCATION, SCALE, MASS)),
    _family("gpd", "generalized Pareto", "pareto.Pareto", (*EXTREME, MASS), PARETO_TAIL),
    _family("gev", "generalized extreme value", "extreme.Gev", EXTREME, GEV_TAILS),
    _family("cgev", "censored GEV", "extreme.CensoredGev", (*EXTREME, LOWER), GEV_TAILS,
            source=DERIVED),
    _family("gamma", "gamma", "gamma.Gamma", GAMMA),
    _family("csg0", "censored shifted gamma", "gamma.CensoredShiftedGamma",
            (*GAMMA, Parameter("shift", NON_NEGATIVE)), source=DERIVED),
    _family("lnorm", "log-normal", "logarithmic.LogNormal", (LOCATIONLOG, SDLOG)),
    _family("llogis", "log-logistic", "logarithmic.LogLogistic", (LOCATIONLOG, SCALELOG), LOG_TAIL),
    _family("llapl", "log-Laplace", "logarithmic.LogLaplace", (LOCATIONLOG, SCALELOG), LOG_TAIL),
    _family("beta", "beta", "interval.Beta", BETA, (ORDERED,)),
    _family("unif", "uniform", "interval.Uniform", (*UNIFORM, *END_MASSES),
            (_ordered("min", "max"), MASSES_FIT)),
    _family("pois", "Poisson", "counts.Poisson", (LAMBDA,)),
    _family("binom", "binomial", "counts.Binomial", BINOMIAL),
    _family("nbinom", "negative binomial", "counts.NegativeBinomial", NEGATIVE_BINOMIAL,
            FINITE_SPREAD, also=("negbinom",)),
    _family("hyper", "hypergeometric", "hypergeometric.Hypergeometric", URN, (ENOUGH_BALLS,)),
)
# fmt: on

FAMILIES: Mapping[str, Family] = MappingProxyType({family.name: family for family in _ALL})

_NAMED = {name: family for family in _ALL for name in (family.name, *family.aliases)}


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold())


_BY_FOLDED_NAME = {_folded(name): family for name, family in _NAMED.items()}


def get_family(name: str) -> Family:
    """The family with this short or long name, whatever its case, hyphens and spaces."""
    if (family := _BY_FOLDED_NAME.get(_folded(name))) is None:
        raise UsageError(
            f"There is no family '{name}'.{suggestion(name, _NAMED)} "
            "`fcscore families` lists them all.",
            code="unknown-family",
        )
    return family


# A family travels to a worker by its name.
copyreg.pickle(Family, lambda family: (get_family, (family.name,)))
