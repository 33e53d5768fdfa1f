"""Scores of ensembles and quantiles held in arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fcscore.api.arrays import accepts_xarray, argument_error, as_floats, map_slices
from fcscore.arrays import Array, Mask
from fcscore.diagnostics import DataError, Diagnostic, counted, remedy, warn, warning
from fcscore.options import parse_options
from fcscore.options.shared import SettingKeywords
from fcscore.scores import multivariate, options, workload
from fcscore.scores.forecasts import Ensemble, Forecast, MultiEnsemble, Quantiles
from fcscore.scores.registry import get_score
from fcscore.scores.settings import ScoreSettings
from fcscore.scores.validity import LARGEST_COMPONENT

Scores = Array | float


@accepts_xarray
def crps_ensemble(
    y: ArrayLike,
    members: ArrayLike,
    estimator: str = "ecdf",
    weights: ArrayLike | None = None,
    bandwidth: float | None = None,
) -> Scores:
    """The CRPS, E|X - y| - E|X - X'| / 2, of an ensemble.

    Args:
        y: The observations.
        members: The members, on the last axis. NaN is an absent member.
        estimator: "ecdf" for the ensemble as it is, "fair" for the distribution that it was drawn
            from, "kde" for its Gaussian kernel density, or "split" (Zamo and Naveau 2018).
        weights: The members' weights, in their shape.
        bandwidth: That of the kernel density. By default, R's bw.nrd.

    Returns:
        The score of each case, or a float for one. The leading axes broadcast. A case without an
        observation or without any member gives NaN, with a warning.

    Example:
        >>> crps_ensemble(2.0, [1.0, 3.0])
        0.5
    """
    settings = _settings(estimator=estimator, bandwidth=bandwidth)
    return _of_ensemble("crps", y, members, weights, settings)


@accepts_xarray
def logs_ensemble(
    y: ArrayLike,
    members: ArrayLike,
    weights: ArrayLike | None = None,
    bandwidth: float | None = None,
) -> Scores:
    """Minus the log of the members' Gaussian kernel density.

    Args:
        y: The observations.
        members: The members, on the last axis. NaN is an absent member.
        weights: The members' weights, in their shape.
        bandwidth: That of the kernel density. By default, R's bw.nrd.

    Returns:
        The score of each case, or a float for one.

    Example:
        >>> round(logs_ensemble(0.0, [0.0], bandwidth=1), 4)
        0.9189
    """
    return _of_ensemble("logs", y, members, weights, _settings(bandwidth=bandwidth))


@accepts_xarray
def dss_ensemble(y: ArrayLike, members: ArrayLike, weights: ArrayLike | None = None) -> Scores:
    """The Dawid-Sebastiani score, (y - mean)^2 / variance + log(variance), dividing by m.

    Args:
        y: The observations.
        members: The members, on the last axis. NaN is an absent member.
        weights: The members' weights, in their shape.

    Returns:
        The score of each case, or a float for one.

    Example:
        >>> dss_ensemble(4.0, [1.0, 3.0])
        4.0
    """
    return _of_ensemble("dss", y, members, weights, ScoreSettings())


@accepts_xarray
def crps_quantiles(y: ArrayLike, values: ArrayLike, levels: ArrayLike) -> Scores:
    """The CRPS of quantiles on the last axis, by Table 2 of Zamo and Naveau (2018).

    It warns where a case has fewer than 30 distinct quantiles.

    Args:
        y: The observations.
        values: The quantiles, on the last axis.
        levels: Their levels, between 0 and 1.

    Returns:
        The score of each case, or a float for one.

    Example:
        >>> levels = (np.arange(50) + 0.5) / 50
        >>> round(crps_quantiles(0.5, levels, levels), 4)
        0.0834
    """
    return _of_quantiles("crps", y, values, levels, ScoreSettings())


@accepts_xarray
def wis(y: ArrayLike, values: ArrayLike, levels: ArrayLike) -> Scores:
    """The weighted interval score of quantiles on the last axis, whose levels pair up.

    It is twice their mean pinball loss (Bracher, Ray, Gneiting and Reich 2021).

    Args:
        y: The observations.
        values: The quantiles, on the last axis.
        levels: Their levels, between 0 and 1.

    Returns:
        The score of each case, or a float for one.

    Example:
        >>> wis(5.0, [1.0, 3.0], [0.25, 0.75])
        2.5
    """
    return _of_quantiles("wis", y, values, levels, ScoreSettings())


@accepts_xarray
def quantile_score(y: ArrayLike, value: ArrayLike, level: ArrayLike) -> Scores:
    """The pinball loss (1{y < value} - level) (value - y), element by element.

    Args:
        y: The observations.
        value: The quantiles.
        level: Their levels, between 0 and 1.

    Returns:
        The score of each case, or a float for one.

    Example:
        >>> quantile_score(3.0, 1.0, 0.25)
        0.5
    """
    values, levels = _as_numbers("value", value)[..., None], _as_numbers("level", level)[..., None]
    return _of_quantiles("qs", y, values, levels, ScoreSettings())


@accepts_xarray
def interval_score(y: ArrayLike, lower: ArrayLike, upper: ArrayLike, coverage: float) -> Scores:
    """The interval score: the width, plus 2 / (1 - coverage) times the distance of y outside.

    Args:
        y: The observations.
        lower, upper: The ends of the central intervals.
        coverage: Their nominal coverage, such as 0.9.

    Returns:
        The score of each case, or a float for one.

    Example:
        >>> interval_score(4.0, 1.0, 3.0, coverage=0.5)
        6.0
    """
    settings = _settings(coverage=coverage)
    get_score("is").check("quantiles", settings)
    _, ends = _broadcast(lower=(lower, 0), upper=(upper, 0), flatten=False)
    values = np.stack(ends, axis=-1)
    values[np.isnan(values).any(axis=-1)] = np.nan
    return _of_quantiles("is", y, values, [(1 - coverage) / 2, (1 + coverage) / 2], settings)


@accepts_xarray
def energy_score(
    y: ArrayLike,
    members: ArrayLike,
    beta: float = 1.0,
    estimator: str = "ecdf",
    weights: ArrayLike | None = None,
) -> Scores:
    """The energy score, E|X - y|^beta - E|X - X'|^beta / 2 (Gneiting and Raftery 2007).

    Args:
        y: The observations, of shape (..., d).
        members: The members, of shape (..., m, d).
        beta: The exponent, in (0, 2].
        estimator: "ecdf", "fair" or "split", as for `crps_ensemble`.
        weights: The members' weights, of shape (..., m).

    Returns:
        The score of each case, or a float for one.

    Example:
        >>> energy_score([0.0, 0.0], [[3.0, 4.0], [-3.0, -4.0]])
        2.5
    """
    return _of_vectors("es", y, members, weights, _settings(estimator=estimator, beta=beta))


@accepts_xarray
def variogram_score(
    y: ArrayLike,
    members: ArrayLike,
    p: float = 0.5,
    pair_weights: str | ArrayLike = "unit",
    weights: ArrayLike | None = None,
) -> Scores:
    """The variogram score of multivariate ensembles (Scheuerer and Hamill 2015).

    It is the sum over i, j of w_ij (|y_i - y_j|^p - E|X_i - X_j|^p)^2.

    Args:
        y: The observations, of shape (..., d).
        members: The members, of shape (..., m, d).
        p: The order.
        pair_weights: The w_ij: "unit", "inverse-distance" for 1 / |i - j|, or a d by d matrix.
        weights: The members' weights, of shape (..., m).

    Returns:
        The score of each case, or a float for one.

    Example:
        >>> variogram_score([0.0, 1.0], [[0.0, 4.0], [1.0, 5.0]])
        2.0
    """
    if not isinstance(pair_weights, str):
        pair_weights = as_floats("pair_weights", pair_weights)
    return _of_vectors("vs", y, members, weights, _settings(p=p, pair_weights=pair_weights))


def energy_distance(
    x: ArrayLike, y: ArrayLike, beta: float = 1.0, estimator: str = "ecdf"
) -> float:
    """The energy distance between two samples (Szekely 2003).

    It is 2 E|X - Y|^beta - E|X - X'|^beta - E|Y - Y'|^beta.

    Args:
        x, y: The samples, of shapes (m, d) and (k, d), or (m,) and (k,).
        beta: The exponent, in (0, 2].
        estimator: "ecdf", or "fair", which is unbiased and so can be negative.

    Returns:
        The distance. `scipy.stats.energy_distance` is the square root of the "ecdf" value.

    Example:
        >>> energy_distance([0.0, 2.0], [1.0])
        1.0
    """
    settings = _settings(estimator=estimator, beta=beta)
    options.check_values(settings, ("estimator", "beta"))
    options.estimators("ecdf", "fair")("energy_distance", settings)
    fair = options.canonical_estimator(settings.estimator) == "fair"
    min_size = 2 if fair else 1
    first, second = _sample("x", x, min_size), _sample("y", y, min_size)
    if first.shape[1] != second.shape[1]:
        raise argument_error(f"x has {first.shape[1]} components, but y has {second.shape[1]}.")
    limit = multivariate.MOST_PAIRWISE_WORK
    if (len(first) + len(second)) ** 2 * first.shape[1] / 2 > limit:
        problem = f"The samples have over {limit:g} pairwise differences."
        raise DataError(problem, remedy("Thin them"), code="limit-exceeded")
    return multivariate.energy_distance(first, second, settings.beta, fair)


def _settings(**keywords: Any) -> ScoreSettings:
    """The settings of a score, checked as the options of the same names are."""
    return ScoreSettings(**parse_options(keywords, SettingKeywords))


def _of_ensemble(
    name: str, y: ArrayLike, members: ArrayLike, weights: ArrayLike | None, settings: ScoreSettings
) -> Scores:
    """The score of this name, of ensembles."""
    shape, (obs, x, w) = _broadcast(y=(y, 0), members=(members, 1), weights=(weights, 1))
    workload.expect(x.size)
    _require_shape("weights", w, x.shape)
    return _score(name, Ensemble(x, w), obs, settings, shape, x)


def _of_quantiles(
    name: str, y: ArrayLike, values: ArrayLike, levels: ArrayLike, settings: ScoreSettings
) -> Scores:
    """The score of this name, of quantiles whose levels may come in any order."""
    shape, (obs, q, p) = _broadcast(y=(y, 0), values=(values, 1), levels=(levels, 1))
    _require_shape("levels", p, q.shape)
    if not (p[:, 1:] > p[:, :-1]).all():
        order = np.argsort(p, axis=1)
        q, p = np.take_along_axis(q, order, axis=1), np.take_along_axis(p, order, axis=1)
        if (p[:, 1:] == p[:, :-1]).any():
            raise argument_error("levels has the same level twice.")
    return _score(name, Quantiles(p, q), obs, settings, shape, q)


def _of_vectors(
    name: str, y: ArrayLike, members: ArrayLike, weights: ArrayLike | None, settings: ScoreSettings
) -> Scores:
    """The score of this name, of multivariate ensembles."""
    shape, (obs, x, w) = _broadcast(y=(y, 1), members=(members, 2), weights=(weights, 1))
    if x.shape[2] != obs.shape[1]:
        raise argument_error(
            f"y has {obs.shape[1]} components, but the members have {x.shape[2]}. "
            "Give the members as (..., m, d)."
        )
    _require_shape("weights", w, x.shape[:2])
    positions = np.broadcast_to(np.arange(float(obs.shape[1])), obs.shape)
    return _score(name, MultiEnsemble(x, positions, w), obs, settings, shape, x)


def _score(
    name: str,
    forecast: Any,
    y: Array,
    settings: ScoreSettings,
    shape: tuple[int, ...],
    values: Array,
) -> Scores:
    """The scores in this shape, of flattened cases whose members or quantiles are `values`."""
    score = get_score(name)
    score.check(forecast.kind, settings)
    y, result = y.astype(np.float64, copy=False), np.full(len(y), np.nan)
    unobserved = _all_missing(y)
    missing = unobserved | _all_missing(values)
    indices = np.flatnonzero(~missing)
    if missing.any():
        problem = f"no observation or no forecast, so {name} is NaN."
        code = "missing-observation" if unobserved.any() else "missing-forecast"
        _warn_of(missing, warning(problem, code=code))
        forecast, y = forecast.take(indices), y[indices]

    def compute(cases: slice) -> Array:
        part, observed = forecast.take(cases), y[cases]
        # Some kernels give NaN for every faulty case, so they can run before the slower checks.
        unchecked = None
        if score.at_once(part, settings):
            unchecked = score.compute(part, observed, settings)[name]
            if not np.isnan(unchecked).any():
                return unchecked
        if np.isinf(observed).any() or score.faults(part, observed, settings):
            raise _fault_error(name, forecast, y, settings, indices, shape)
        return score.compute(part, observed, settings)[name] if unchecked is None else unchecked

    result[~missing] = scores = np.concatenate(map_slices(compute, len(y), values.size))
    for caution, concerned in score.cautions(forecast, y, settings).items():
        _warn_of(concerned, caution)
    if (undefined := np.isnan(scores)).any():
        problem = f"{score.undefined}, so {name} is NaN."
        _warn_of(undefined, warning(problem, code="undefined-score"))
    return result.reshape(shape) if shape else float(result[0])


def _warn_of(cases: Mask, diagnostic: Diagnostic) -> None:
    """Issue a warning that starts with the number of these cases."""
    warn(diagnostic.concerning(counted(cases.sum(), "case")))


def _fault_error(
    name: str,
    forecast: Forecast,
    y: Array,
    settings: ScoreSettings,
    indices: Array,
    shape: tuple[int, ...],
) -> DataError:
    """The error for the first fault among all cases. `indices` are their flat ones in `shape`."""
    if np.isinf(y).any():
        problem = "y must be finite, or NaN where there is no observation."
        return DataError(problem, code="invalid-argument")
    fault = get_score(name).faults(forecast, y, settings)[0]
    first = int(np.argmax(fault.cases))
    index = ", ".join(str(i) for i in np.unravel_index(indices[first], shape))
    where = f" at index [{index}] ({counted(fault.cases.sum(), 'case')} in all)" if shape else ""
    problem = f"Cannot compute {name}{where}: {fault.describe(first)}."
    return DataError(problem, code="invalid-forecast")


def _all_missing(values: Array) -> Mask:
    """The cases, on the first axis, that have nothing but NaN."""
    missing = np.isnan(values.T[(0,) * (values.ndim - 1)])  # the first value rules most cases out
    if values.ndim > 1 and missing.any():
        missing[missing] = np.isnan(values[missing]).all(axis=tuple(range(1, values.ndim)))
    return missing


def _broadcast(
    flatten: bool = True, **given: tuple[ArrayLike | None, int]
) -> tuple[tuple[int, ...], list[Any]]:
    """The shape of the cases, and the arrays with their leading axes broadcast to it.

    Each array comes with the number of its last axes that make up one case. `flatten` joins the
    leading axes into one. Only `weights` may be None, and then stays so.
    """
    arrays, leading, trailing = {}, {}, {}
    for name, (values, case_axes) in given.items():
        if name == "weights" and values is None:
            continue
        array = arrays[name] = _as_numbers(name, values)
        split = array.ndim - case_axes
        leading[name], trailing[name] = array.shape[:split], array.shape[split:]
        if split < 0 or 0 in trailing[name]:
            axes = "(..., m, d)" if case_axes == 2 else "a last axis"
            raise argument_error(f"{name} has shape {array.shape}, but needs {axes} with values.")
    try:
        shape = np.broadcast_shapes(*leading.values())
    except ValueError:
        shapes = " and ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise argument_error(f"The cases of {shapes} do not match. Cases come first.") from None
    cases = (-1,) if flatten else shape
    full = {
        name: np.broadcast_to(array, shape + trailing[name]).reshape(cases + trailing[name])
        for name, array in arrays.items()
    }
    return shape, [full.get(name) for name in given]


def _require_shape(name: str, array: Array | None, shape: tuple[int, ...]) -> None:
    """Refuse weights or levels that are not one for each member or quantile."""
    if array is not None and array.shape != shape:
        count = array.shape[-1]
        raise argument_error(f"{name} has {count} values for a case, but needs {shape[-1]}.")


def _as_numbers(name: str, values: ArrayLike | None) -> Array:
    """The argument as floats. Float32 stays so, which saves a copy of a large ensemble."""
    return as_floats(name, values, keep_float32=True)


def _sample(name: str, values: ArrayLike, min_size: int) -> Array:
    """A sample of finite numbers as an array of shape (m, d)."""
    sample = as_floats(name, values)
    if sample.ndim not in (1, 2) or not sample.size or len(sample) < min_size:
        need = f"(m, d) with m >= {min_size}"
        raise argument_error(f"{name} has shape {sample.shape}, but needs {need}.")
    if not (np.abs(sample) <= LARGEST_COMPONENT).all():
        problem = f"{name} has values that are missing, infinite or too large to square."
        raise DataError(problem, code="invalid-argument")
    return sample.reshape(len(sample), -1)
