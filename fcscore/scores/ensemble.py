"""The CRPS of an ensemble, and its scores through a kernel density."""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fcscore.arrays import Array
from fcscore.diagnostics import NUMBER, remedy
from fcscore.scores import members, workload
from fcscore.scores.faults import Fault
from fcscore.scores.forecasts import Ensemble, MultiEnsemble, Parametric
from fcscore.scores.members import MemberSample, Rows, over_samples, row_dot
from fcscore.scores.options import canonical_estimator
from fcscore.scores.score import BLOCK_VALUES
from fcscore.scores.settings import ScoreSettings

_THREAD = threading.local()


def crps(forecast: Ensemble, y: Array, settings: ScoreSettings) -> Array:
    """E|X - y| - E|X - X'| / 2. The estimator decides which pairs of members stand for X, X'."""
    estimator = canonical_estimator(settings.estimator)
    if estimator == "kde":
        return smoothed(lambda f, y, _: f.family.crps(y, f.params))(forecast, y, settings)
    if estimator == "split":
        return over_samples(forecast, lambda sample, rows: _split_crps(sample, y[rows]))
    fair = estimator == "fair"
    if forecast.weights is None:
        if network := workload.network_for(forecast.members):
            return network(forecast.members, y, fair)
        workload.count(forecast.members)
    formula = sorted_crps if forecast.weights is None else _weighted_crps
    return over_samples(forecast, lambda sample, rows: formula(sample, y[rows], fair), sort=True)


def crps_is_compiled(forecast: Ensemble, settings: ScoreSettings) -> bool:
    """Whether the compiled sorting network computes this CRPS."""
    plain = forecast.weights is None and canonical_estimator(settings.estimator) in ("ecdf", "fair")
    return plain and workload.network_for(forecast.members) is not None


def sorted_crps(sample: MemberSample, y: Array, fair: bool) -> Array:
    """The CRPS of sorted members of equal weight: twice their mean pinball loss.

    Member i, from 0, has the level (i + 1/2) / m, or i / (m - 1) if fair. No term is negative, so
    none cancels. `network.py` repeats these operations in this order, to give the same bits.
    """
    m = sample.size
    below = np.arange(m)[:, None] + (0.0 if fair else 0.5)
    error = _scratch(sample.x.size).reshape(m, -1)
    error[:] = sample.x.T
    error -= y
    terms = np.multiply(error, below[::-1], out=sample.x.reshape(error.shape))
    np.maximum(terms, np.multiply(error, -below, out=error), out=terms)
    score = _sum_in_order(terms) / (m * (m - fair) / 2)
    return np.where(np.isfinite(score), np.abs(score), np.nan)


def _scratch(size: int) -> Array:
    """This thread's scratch array. Getting a new one would take longer than using it."""
    if size > BLOCK_VALUES:
        return np.empty(size)
    if not hasattr(_THREAD, "room"):
        _THREAD.room = np.empty(BLOCK_VALUES)
    return _THREAD.room[:size]


def _sum_in_order(terms: Array) -> Array:
    """The sum of each column, in the order of the sorting network where that could take it."""
    m, n = terms.shape
    if m > workload.WIDEST:
        return row_dot(np.ascontiguousarray(terms.T))
    if n == 1:
        return np.cumsum(terms)[-1:]
    # NumPy sums pairwise along the fast axis, and in order along any other.
    return terms.sum(axis=0)


def _weighted_crps(sample: MemberSample, y: Array, fair: bool) -> Array:
    """The CRPS of sorted members, in O(m). It overwrites them."""
    w = sample.weights()
    error = np.subtract(sample.x, y[:, None], out=sample.x)
    below = np.cumsum(w[:, :-1], axis=1)
    above = np.cumsum(w[:, :0:-1], axis=1)[:, ::-1]
    spread = row_dot(np.diff(error, axis=1), below * above)
    if fair:
        spread /= sample.distinct_pairs()
    score = sample.average(np.abs(error, out=error)) - spread
    # The triangle inequality keeps it from being negative, unless fair meets unequal weights.
    return score if fair else np.maximum(score, 0)


def crps_faults(forecast: Ensemble, y: Array, settings: ScoreSettings) -> list[Fault]:
    """The cases that the chosen estimator of the CRPS cannot take."""
    if canonical_estimator(settings.estimator) == "kde":
        return bandwidth_faults(forecast, y, settings)
    return estimator_faults(forecast, y, settings)


def estimator_faults(
    forecast: Ensemble | MultiEnsemble, y: Array, settings: ScoreSettings
) -> list[Fault]:
    """The cases that have no pair of members for the fair or the split estimator."""
    estimator = canonical_estimator(settings.estimator)
    if estimator == "ecdf":
        return []
    # Nearly always a case's first few members show that it has two.
    weights = forecast.weights
    first = replace(
        forecast,
        members=forecast.members[:, :4],
        weights=None if weights is None else weights[:, :4],
    )
    alone = members.count(first) < 2
    alone[alone] = members.count(forecast.take(np.flatnonzero(alone))) < 2
    found = [Fault(alone, f"there is one member, but the {estimator} estimator needs at least 2")]
    if estimator == "split" and forecast.weights is not None:
        weights = np.where(members.present(forecast), forecast.weights, np.nan)
        unequal = np.fmax.reduce(weights, axis=1) > np.fmin.reduce(weights, axis=1)
        found.append(Fault(unequal, "the split estimator needs members of equal weight"))
    return found


def smoothed(
    score: Callable[[Parametric, Array, ScoreSettings], Array],
) -> Callable[[Ensemble, Array, ScoreSettings], Array]:
    """Turn a parametric score into that of an ensemble's Gaussian kernel density."""

    def compute(forecast: Ensemble, y: Array, settings: ScoreSettings) -> Array:
        from fcscore.scores.families import get_family

        def of_sample(sample: MemberSample, rows: Rows) -> Array:
            s = np.empty_like(sample.x)
            s[:] = settings.bandwidth or normal_reference_bandwidth(sample)[:, None]
            params = {"m": sample.x, "s": s, "w": sample.weights()}
            return score(Parametric(get_family("mixnorm"), params), y[rows], settings)

        return over_samples(forecast, of_sample, sort=True)

    return compute


def normal_reference_bandwidth(sample: MemberSample) -> Array:
    """R's bw.nrd of sorted members: 1.06 min(sd, IQR / 1.34) m^(-1/5)."""
    sd = np.sqrt(sample.variance() / sample.distinct_pairs())
    iqr = sample.quantile(0.75) - sample.quantile(0.25)
    return 1.06 * np.fmin(sd, iqr / 1.34) * sample.effective_size() ** -0.2


def bandwidth_faults(forecast: Ensemble, y: Array, settings: ScoreSettings) -> list[Fault]:
    """The cases whose kernel density would have no width."""
    if settings.bandwidth is not None:
        return []
    width = over_samples(forecast, lambda sample, _: normal_reference_bandwidth(sample), sort=True)
    need = "the bandwidth is zero, as the middle half of the members are equal"
    return [Fault(~(width > 0), need, remedies=(remedy("Set a bandwidth", bandwidth=NUMBER),))]


def _split_crps(sample: MemberSample, y: Array) -> Array:
    x, half = sample.x, sample.size // 2
    spread = np.abs(x[:, :half] - x[:, half : 2 * half]).sum(axis=1) / (2 * half)
    return sample.average(np.abs(x - y[:, None])) - spread
