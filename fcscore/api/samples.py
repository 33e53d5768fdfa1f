"""Scores of arrays of members and quantiles.

Leading axes broadcast, and a single case gives a float. A case without an observation or without
any member gives NaN, with a warning. A case that cannot be scored raises a DataError.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fcscore.api.parallel import map_slices
from fcscore.api.xarray_inputs import accepts_xarray
from fcscore.diagnostics import DataError, UsageError, warn
from fcscore.scores import multivariate, options, workload
from fcscore.scores.arrays import Array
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
    """The CRPS, E|X - y| - E|X - X'| / 2, of members on the last axis. NaN is an absent member.

    `estimator` is "ecdf" for the ensemble as it is, "fair" for the distribution that it was drawn
    from, "kde" for its Gaussian kernel density, or "split" (Zamo and Naveau 2018).

    >>> crps_ensemble(2.0, [1.0, 3.0])
    0.5
    """
    return _of_ensemble("crps", y, members, weights, ScoreSettings(estimator, bandwidth))


@accepts_xarray
def logs_ensemble(
    y: ArrayLike,
    members: ArrayLike,
    weights: ArrayLike | None = None,
    bandwidth: float | None = None,
) -> Scores:
    """Minus the log of the members' Gaussian kernel density, by default with R's bw.nrd.

    >>> round(logs_ensemble(0.0, [0.0], bandwidth=1), 4)
    0.9189
    """
    return _of_ensemble("logs", y, members, weights, ScoreSettings(bandwidth=bandwidth))


@accepts_xarray
def dss_ensemble(y: ArrayLike, members: ArrayLike, weights: ArrayLike | None = None) -> Scores:
    """The Dawid-Sebastiani score, (y - mean)^2 / variance + log(variance), dividing by m.

    >>> dss_ensemble(4.0, [1.0, 3.0])
    4.0
    """
    return _of_ensemble("dss", y, members, weights, ScoreSettings())


@accepts_xarray
def crps_quantiles(y: ArrayLike, values: ArrayLike, levels: ArrayLike) -> Scores:
    """The CRPS of quantiles on the last axis, by Table 2 of Zamo and Naveau (2018).

    It warns where a case has fewer than 30 distinct quantiles.

    >>> levels = (np.arange(50) + 0.5) / 50
    >>> round(crps_quantiles(0.5, levels, levels), 4)
    0.0834
    """
    return _of_quantiles("crps", y, values, levels, ScoreSettings())


@accepts_xarray
def wis(y: ArrayLike, values: ArrayLike, levels: ArrayLike) -> Scores:
    """The weighted interval score of quantiles on the last axis, whose levels pair up.

    It is twice their mean pinball loss (Bracher, Ray, Gneiting and Reich 2021).

    >>> wis(5.0, [1.0, 3.0], [0.25, 0.75])
    2.5
    """
    return _of_quantiles("wis", y, values, levels, ScoreSettings())


@accepts_xarray
def quantile_score(y: ArrayLike, value: ArrayLike, level: ArrayLike) -> Scores:
    """The pinball loss (1{y < value} - level) (value - y), element by element.

    >>> quantile_score(3.0, 1.0, 0.25)
    0.5
    """
    values, levels = _numbers(value, "value")[..., None], _numbers(level, "level")[..., None]
    return _of_quantiles("qs", y, values, levels, ScoreSettings())


@accepts_xarray
def interval_score(y: ArrayLike, lower: ArrayLike, upper: ArrayLike, coverage: float) -> Scores:
    """The width of a central interval, plus 2 / (1 - coverage) times the distance of y from it.

    >>> interval_score(4.0, 1.0, 3.0, coverage=0.5)
    6.0
    """
    settings = ScoreSettings(coverage=coverage)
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
    """E|X - y|^beta - E|X - X'|^beta / 2 for members (..., m, d) and observations (..., d).

    `estimator` is "ecdf", "fair" or "split" (Gneiting and Raftery 2007).

    >>> energy_score([0.0, 0.0], [[3.0, 4.0], [-3.0, -4.0]])
    2.5
    """
    return _of_vectors("es", y, members, weights, ScoreSettings(estimator, beta=beta))


@accepts_xarray
def variogram_score(
    y: ArrayLike,
    members: ArrayLike,
    p: float = 0.5,
    pair_weights: str | ArrayLike = "unit",
    weights: ArrayLike | None = None,
) -> Scores:
    """The sum over i, j of w_ij (|y_i - y_j|^p - E|X_i - X_j|^p)^2, for members (..., m, d).

    `pair_weights` is "unit", "inverse-distance" for 1 / |i - j|, or a d by d matrix (Scheuerer
    and Hamill 2015). `weights` are those of the members.

    >>> variogram_score([0.0, 1.0], [[0.0, 4.0], [1.0, 5.0]])
    2.0
    """
    pairs = (
        pair_weights if isinstance(pair_weights, str) else _numbers(pair_weights, "pair_weights")
    )
    return _of_vectors("vs", y, members, weights, ScoreSettings(p=p, pair_weights=pairs))


def energy_distance(
    x: ArrayLike, y: ArrayLike, beta: float = 1.0, estimator: str = "ecdf"
) -> float:
    """2 E|X - Y|^beta - E|X - X'|^beta - E|Y - Y'|^beta between two samples (Szekely 2003).

    They have shapes (m, d) and (k, d), or (m,) and (k,). The "fair" estimator is unbiased, and so
    can be negative. `scipy.stats.energy_distance` is the square root of the "ecdf" value.

    >>> energy_distance([0.0, 2.0], [1.0])
    1.0
    """
    settings = ScoreSettings(estimator, beta=beta)
    options.check_values(settings, ("estimator", "beta"))
    options.estimators("ecdf", "fair")("energy_distance", settings)
    fair = options.canonical_estimator(estimator) == "fair"
    first, second = _sample(x, "x", least=1 + fair), _sample(y, "y", least=1 + fair)
    if first.shape[1] != second.shape[1]:
        raise UsageError(f"x has {first.shape[1]} components, but y has {second.shape[1]}.")
    if (len(first) + len(second)) ** 2 * first.shape[1] / 2 > multivariate.MOST_PAIRWISE_WORK:
        limit = multivariate.MOST_PAIRWISE_WORK
        raise DataError(f"The samples have over {limit:g} pairwise differences. Thin them.")
    return multivariate.energy_distance(first, second, float(beta), fair)


def _of_ensemble(
    name: str, y: ArrayLike, members: ArrayLike, weights: ArrayLike | None, settings: ScoreSettings
) -> Scores:
    shape, (obs, x, w) = _broadcast(y=(y, 0), members=(members, 1), weights=(weights, 1))
    workload.expect(x.size)
    return _score(name, Ensemble(x, _like(w, x.shape, "weights")), obs, settings, shape, x)


def _of_quantiles(
    name: str, y: ArrayLike, values: ArrayLike, levels: ArrayLike, settings: ScoreSettings
) -> Scores:
    shape, (obs, q, at) = _broadcast(y=(y, 0), values=(values, 1), levels=(levels, 1))
    at = _like(at, q.shape, "levels")
    if not (at[:, 1:] > at[:, :-1]).all():
        order = np.argsort(at, axis=1)
        q, at = np.take_along_axis(q, order, axis=1), np.take_along_axis(at, order, axis=1)
        if (at[:, 1:] == at[:, :-1]).any():
            raise UsageError("levels has the same level twice.")
    return _score(name, Quantiles(at, q), obs, settings, shape, q)


def _of_vectors(
    name: str, y: ArrayLike, members: ArrayLike, weights: ArrayLike | None, settings: ScoreSettings
) -> Scores:
    shape, (obs, x, w) = _broadcast(y=(y, 1), members=(members, 2), weights=(weights, 1))
    if x.shape[2] != obs.shape[1]:
        raise UsageError(
            f"y has {obs.shape[1]} components, but the members have {x.shape[2]}. "
            "Give the members as (..., m, d)."
        )
    positions = np.broadcast_to(np.arange(float(obs.shape[1])), obs.shape)
    forecast = MultiEnsemble(x, positions, _like(w, x.shape[:2], "weights"))
    return _score(name, forecast, obs, settings, shape, x)


def _score(
    name: str,
    forecast: Any,
    y: Array,
    settings: ScoreSettings,
    shape: tuple[int, ...],
    values: Array,
) -> Scores:
    """Score the flattened cases, whose members or quantiles are `values`."""
    score = get_score(name)
    score.check(forecast.kind, settings)
    y, result = y.astype(np.float64, copy=False), np.full(len(y), np.nan)
    missing = _all_missing(y) | _all_missing(values)
    cases = np.flatnonzero(~missing)
    if missing.any():
        warn(f"{_cases(missing.sum())}: no observation or no forecast, so {name} is NaN")
        forecast, y = forecast.take(cases), y[cases]

    def compute(share: slice) -> Array:
        own, observed = forecast.take(share), y[share]
        early = score.compute(own, observed, settings) if score.at_once(own, settings) else None
        if early and not np.isnan(early[name]).any():
            return early[name]
        if np.isinf(observed).any() or score.faults(own, observed, settings):
            _refuse_faults(name, forecast, y, settings, cases, shape)
        return (early or score.compute(own, observed, settings))[name]

    result[~missing] = scores = np.concatenate(map_slices(compute, len(y), values.size))
    for text, concerned in score.cautions(forecast, y, settings).items():
        warn(f"{_cases(concerned.sum())}: {text}")
    if undefined := np.isnan(scores).sum():
        warn(f"{_cases(undefined)}: {score.undefined}, so {name} is NaN")
    return result.reshape(shape) if shape else float(result[0])


def _refuse_faults(
    name: str,
    forecast: Forecast,
    y: Array,
    settings: ScoreSettings,
    cases: Array,
    shape: tuple[int, ...],
) -> None:
    if np.isinf(y).any():
        raise DataError("y must be finite, or NaN where there is no observation.")
    for fault in get_score(name).faults(forecast, y, settings):
        first = int(np.argmax(fault.cases))
        index = ", ".join(str(i) for i in np.unravel_index(cases[first], shape))
        where = f" at index [{index}] ({_cases(fault.cases.sum())} in all)" if shape else ""
        raise DataError(f"Cannot compute {name}{where}: {fault.describe(first)}.")


def _all_missing(values: Array) -> Array:
    missing = np.isnan(values.T[(0,) * (values.ndim - 1)])
    if values.ndim > 1 and missing.any():
        missing[missing] = np.isnan(values[missing]).all(axis=tuple(range(1, values.ndim)))
    return missing


def _broadcast(
    flatten: bool = True, **given: tuple[ArrayLike | None, int]
) -> tuple[tuple[int, ...], list[Any]]:
    """Broadcast the leading axes of arrays, each given with the number of axes of one case."""
    arrays = {name: _numbers(a, name) for name, (a, _) in given.items() if a is not None}
    leading, own = {}, {}
    for name, array in arrays.items():
        split = array.ndim - given[name][1]
        leading[name], own[name] = array.shape[:split], array.shape[split:]
        if split < 0 or 0 in own[name]:
            axes = "(..., m, d)" if given[name][1] == 2 else "a last axis"
            raise UsageError(f"{name} has shape {array.shape}, but needs {axes} with some values.")
    if absent := [name for name in given if name not in arrays and name != "weights"]:
        raise UsageError(f"{absent[0]} must be numbers, not None.")
    try:
        shape = np.broadcast_shapes(*leading.values())
    except ValueError:
        shapes = " and ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise UsageError(f"The cases of {shapes} do not match. Cases come first.") from None
    outer = (-1,) if flatten else shape
    full = {
        name: np.broadcast_to(array, shape + own[name]).reshape(outer + own[name])
        for name, array in arrays.items()
    }
    return shape, [full.get(name) for name in given]


def _like(array: Any, shape: tuple[int, ...], name: str) -> Any:
    if array is not None and array.shape != shape:
        raise UsageError(f"{name} has {array.shape[-1]} values for a case, but needs {shape[-1]}.")
    return array


def _numbers(values: ArrayLike, name: str) -> Array:
    """As float64, or float32 if they are; masked values become NaN."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype != np.float32:
            array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must be an array of numbers: {error}") from None
    return np.asarray(array.filled(np.nan) if hasattr(array, "filled") else array)


def _sample(values: ArrayLike, name: str, least: int) -> Array:
    sample = _numbers(values, name).astype(np.float64)
    if sample.ndim not in (1, 2) or not sample.size or len(sample) < least:
        raise UsageError(f"{name} has shape {sample.shape}, but needs (m, d) with m >= {least}.")
    if not (np.abs(sample) <= LARGEST_COMPONENT).all():
        raise DataError(f"{name} has values that are missing, infinite or too large to square.")
    return sample.reshape(len(sample), -1)


def _cases(count: int) -> str:
    return f"{count} case{'' if count == 1 else 's'}"
