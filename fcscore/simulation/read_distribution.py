"""A distribution from its table in a study file."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fcscore.arrays import Array
from fcscore.diagnostics import UsageError, remedy, suggestion
from fcscore.limits import MAX_DIMENSION, MAX_TRIAL_VALUES, require_within
from fcscore.options.config import ConfigSection
from fcscore.scores.families import Family, get_family
from fcscore.simulation.distributions import (
    CORRELATION_MODELS,
    Distribution,
    GaussianCopula,
    GumbelCopula,
    Joint,
    MultivariateNormal,
    Univariate,
    lower_factor,
)

_MULTIVARIATE_NORMAL = "mvnorm"


def variants(
    section: ConfigSection, truth: ConfigSection | None = None
) -> Iterator[tuple[str | None, float | None, ConfigSection]]:
    """(parameter, value, table) for each value that `vary` lists, or once with None for both.

    A forecast's table is completed with the keys that it inherits from `truth`.
    """
    stated = {key: value for key, value in section.values.items() if key not in ("name", "vary")}
    series = section.table("vary")
    changes: list[tuple[str | None, float | None]] = [(None, None)]
    if "vary" in section:
        if len(series.values) != 1:
            section.fail("vary", "must name one parameter, as in vary = { theta = [1, 2, 3] }.")
        (name,) = series
        values = series.numbers(name)
        if name in stated or not values or len(set(values)) < len(values):
            series.fail(name, f"must list different values, and {name} must not also be set.")
        changes = [(name, value) for value in values]
    for parameter, value in changes:
        given = {**stated, parameter: value} if parameter else stated
        inherited = {} if truth is None else _inheritance(truth, given)
        yield parameter, value, ConfigSection({**inherited, **given}, section.file, section.name)


def _inheritance(truth: ConfigSection, given: dict[str, Any]) -> dict[str, Any]:
    """The truth's keys that a forecast inherits, when its own table has the keys `given`.

    Another family or copula inherits at most the dimension and the marginals. A parameter that the
    forecast gives, under any of its names, is not inherited.
    """
    kept = dict(truth.values)
    if any(key in given and given[key] != kept.get(key) for key in ("family", "copula")):
        shared = ["dimension", "marginals"] if "copula" in given else []
        if given.get("family") == _MULTIVARIATE_NORMAL:
            shared = ["dimension"]
        return {key: kept[key] for key in shared if key in kept}
    # Only a named correlation model has a range.
    if not isinstance(given.get("correlation", ""), str):
        kept.pop("range", None)
    if kept.get("family", _MULTIVARIATE_NORMAL) == _MULTIVARIATE_NORMAL:
        return kept
    family = get_family(kept["family"])
    canonical = {p.name: p.instead_of or p.name for p in family.parameters}

    def meaning(key: str) -> str:
        return canonical.get(family.parameter_for(key) or "", key)

    return {key: value for key, value in kept.items() if meaning(key) not in map(meaning, given)}


def read_distribution(section: ConfigSection) -> Distribution:
    """A family, the multivariate normal, or a copula with its marginals."""
    if "copula" in section:
        return _joint(section)
    if section.values.get("family") == _MULTIVARIATE_NORMAL:
        return _multivariate_normal(section)
    return read_univariate(section)


def read_univariate(section: ConfigSection) -> Univariate:
    """A family with its parameters. A mixture's m, s and w are lists."""
    family = _family(section)
    per_component = {p.name for p in family.parameters if p.per_component}
    given: dict[str, Array] = {}
    for key in section:
        if key == "family":
            continue
        name = family.parameter_for(key)
        if name is None:
            section.fail(key, "is unknown: " + family.unknown_parameter(key).diagnostic.problem)
        if name in given:
            section.fail(key, f"sets {name} a second time.")
        value = [section.numbers(key)] if name in per_component else section.number(key)
        given[name] = np.array(value)
    if len({given[name].size for name in per_component if name in given}) > 1:
        section.fail("", "must have equally many values of m, s and w.")
    try:
        params = family.complete(given)
    except UsageError as error:
        section.fail("", "is incomplete: " + error.diagnostic.problem)
    if family.mixture:
        params.setdefault("w", np.ones_like(params["m"]))
    if faults := family.faults(params, "cdf"):
        section.fail("", f"is impossible: {faults[0].describe(0)}.")
    return Univariate(family, params)


def _family(section: ConfigSection) -> Family:
    """The family that a table names."""
    if "family" not in section:
        near = any(suggestion(key, ["family"]) for key in section)
        hint = " One of its keys looks like a mistyped 'family'." if near else ""
        section.fail("", f'needs a family, as in family = "norm".{hint}')
    name = section.text("family")
    try:
        return get_family(name)
    except UsageError as error:
        hint = f" The multivariate normal is '{_MULTIVARIATE_NORMAL}'."
        section.fail(
            "family", "is wrong. " + error.diagnostic.problem + (hint if name[:1] in "mM" else "")
        )


def _multivariate_normal(section: ConfigSection) -> MultivariateNormal:
    """The multivariate normal distribution that a table describes."""
    section.check_keys("family", "dimension", "mean", "variance", "correlation", "range")
    dimension = section.integer("dimension", minimum=1)
    _check_dimension(section, dimension, MAX_DIMENSION)
    mean = _per_component(section, "mean", 0.0, dimension)
    variance = _per_component(section, "variance", 1.0, dimension)
    if (variance < 0).any():
        section.fail("variance", f"is {variance.min():g}, but must be at least 0.")
    return MultivariateNormal(mean, np.sqrt(variance)[:, None] * _factor(section, dimension))


def _check_dimension(section: ConfigSection, dimension: int, limit: int) -> None:
    what = f"{section.full_name('dimension')} is"
    require_within(limit, dimension, what, remedy("Choose a smaller one"), at=section.file)


def _per_component(section: ConfigSection, key: str, default: float, dimension: int) -> Array:
    """A key's value for each component. One number serves for them all."""
    values = section.numbers(key, [default])
    if len(values) not in (1, dimension) or not np.isfinite(values).all():
        section.fail(key, f"must be one finite number, or {dimension}: one for each component.")
    return np.broadcast_to(values, dimension)


def _joint(section: ConfigSection) -> Joint:
    """The distribution of a table's copula and marginals, which are uniform by default."""
    gumbel = section.text("copula", choices=("gumbel", "gaussian")) == "gumbel"
    copula_keys = ("theta",) if gumbel else ("correlation", "range")
    section.check_keys("copula", "dimension", "marginals", *copula_keys)
    tables = section.tables("marginals")
    # So that messages name a lone table without an index.
    if len(tables) == 1:
        tables = [ConfigSection(tables[0].values, section.file, section.full_name("marginals"))]
    marginals = [read_univariate(table) for table in tables]
    marginals = marginals or [Univariate(get_family("unif"), get_family("unif").complete({}))]
    dimension = section.integer("dimension", max(2, len(marginals)), minimum=2)
    # Only the Gaussian copula needs a matrix, so its limit is lower.
    _check_dimension(section, dimension, MAX_TRIAL_VALUES if gumbel else MAX_DIMENSION)
    if len(marginals) not in (1, dimension):
        section.fail("marginals", f"must be one table, or {dimension}: one for each component.")
    every = tuple(marginals * (dimension // len(marginals)))
    if not gumbel:
        return Joint(GaussianCopula(_factor(section, dimension)), every)
    theta = section.number("theta")
    if not 1 <= theta < np.inf:
        section.fail("theta", f"is {theta:g}, but must be finite and at least 1 (independence).")
    return Joint(GumbelCopula(theta), every)


def _factor(section: ConfigSection, dimension: int) -> Array:
    """Cholesky's factor of the correlation: one number, a model with its range, or a matrix."""
    given = section.values.get("correlation", 0.0)
    lags = np.abs(np.subtract.outer(np.arange(dimension), np.arange(dimension)))
    if isinstance(given, str):
        model = CORRELATION_MODELS[section.text("correlation", choices=CORRELATION_MODELS)]
        if (correlation_range := section.number("range")) <= 0:
            section.fail("range", f"is {correlation_range:g}, but must be above 0.")
        matrix = model(lags, correlation_range)
    elif "range" in section:
        section.fail("range", 'needs a correlation model, as in correlation = "exponential".')
    elif isinstance(given, list):
        rows = [ConfigSection({"correlation": row}, section.file, section.name) for row in given]
        numbers = [row.numbers("correlation") for row in rows]
        if [len(row) for row in numbers] != [dimension] * dimension:
            section.fail("correlation", f"must have {dimension} rows of {dimension} numbers.")
        matrix = np.array(numbers)
    else:
        matrix = np.where(lags == 0, 1.0, section.number("correlation", 0.0))
    factor = lower_factor(matrix) if np.abs(matrix).max() <= 1 else None
    if factor is None:
        section.fail(
            "correlation",
            f"is impossible in {dimension} dimensions: the matrix must be symmetric and positive "
            "semi-definite, with ones on its diagonal.",
        )
    return factor
