"""The CRPS of an ensemble, and its scores through a kernel density."""

from collections.abc import Callable

import numpy as np

from fcscore.scores import members
from fcscore.scores.arrays import Array, Fault
from fcscore.scores.forecasts import Ensemble, MultiEnsemble, Parametric
from fcscore.scores.members import Rows, Sample, over_samples, row_dot
from fcscore.scores.options import canonical_estimator
from fcscore.scores.settings import Settings


def crps(forecast: Ensemble, y: Array, settings: Settings) -> Array:
    """E|X - y| - E|X - X'| / 2. The estimator decides which pairs of members stand for X, X'."""
    estimator = canonical_estimator(settings.estimator)
    if estimator == "kde":
        return smoothed(lambda f, y, _: f.family.crps(y, f.params))(forecast, y, settings)
    if estimator == "split":
        return over_samples(forecast, lambda sample, rows: _split_crps(sample, y[rows]))
    fair = estimator == "fair"
    return over_samples(
        forecast, lambda sample, rows: sorted_crps(sample, y[rows], fair), sort=True
    )


def sorted_crps(sample: Sample, y: Array, fair: bool = False) -> Array:
    """The CRPS of sorted members, in O(m). It overwrites them."""
    m, w = sample.size, sample.w
    error = np.subtract(sample.x, y[:, None], out=sample.x)
    if w is None:
        # Member i exceeds i - 1 others and falls short of m - i.
        spread = row_dot(error, np.arange(1.0 - m, m, 2)) / (m * (m - fair))
    else:
        below = np.cumsum(w[:, :-1], axis=1)
        above = np.cumsum(w[:, :0:-1], axis=1)[:, ::-1]
        spread = row_dot(np.diff(error, axis=1), below * above)
        if fair:
            spread /= sample.distinct_pairs()
    score = sample.average(np.abs(error, out=error)) - spread
    # The triangle inequality keeps it from being negative, unless fair meets unequal weights.
    return score if fair and w is not None else np.maximum(score, 0)


def crps_faults(forecast: Ensemble, y: Array, settings: Settings) -> list[Fault]:
    if canonical_estimator(settings.estimator) == "kde":
        return bandwidth_faults(forecast, y, settings)
    return estimator_faults(forecast, y, settings)


def estimator_faults(
    forecast: Ensemble | MultiEnsemble, y: Array, settings: Settings
) -> list[Fault]:
    """The cases that have no pair of members for the fair or the split estimator."""
    estimator = canonical_estimator(settings.estimator)
    if estimator == "ecdf":
        return []
    alone = members.count(forecast) < 2
    found = [Fault(alone, f"there is one member, but --estimator {estimator} needs at least 2")]
    if estimator == "split" and forecast.weights is not None:
        weights = np.where(members.present(forecast), forecast.weights, np.nan)
        unequal = np.fmax.reduce(weights, axis=1) > np.fmin.reduce(weights, axis=1)
        found.append(Fault(unequal, "--estimator split needs members of equal weight"))
    return found


def smoothed(
    score: Callable[[Parametric, Array, Settings], Array],
) -> Callable[[Ensemble, Array, Settings], Array]:
    """Turn a parametric score into that of an ensemble's Gaussian kernel density."""

    def compute(forecast: Ensemble, y: Array, settings: Settings) -> Array:
        from fcscore.scores.families import get_family

        def of_sample(sample: Sample, rows: Rows) -> Array:
            s = np.empty_like(sample.x)
            s[:] = settings.bandwidth or normal_reference_bandwidth(sample)[:, None]
            params = {"m": sample.x, "s": s, "w": sample.weights()}
            return score(Parametric(get_family("mixnorm"), params), y[rows], settings)

        return over_samples(forecast, of_sample, sort=True)

    return compute


def normal_reference_bandwidth(sample: Sample) -> Array:
    """R's bw.nrd of sorted members: 1.06 min(sd, IQR / 1.34) m^(-1/5)."""
    sd = np.sqrt(sample.variance() / sample.distinct_pairs())
    iqr = sample.quantile(0.75) - sample.quantile(0.25)
    return 1.06 * np.fmin(sd, iqr / 1.34) * sample.effective_size() ** -0.2


def bandwidth_faults(forecast: Ensemble, y: Array, settings: Settings) -> list[Fault]:
    if settings.bandwidth is not None:
        return []
    width = over_samples(forecast, lambda sample, _: normal_reference_bandwidth(sample), sort=True)
    need = "the bandwidth is zero, as the middle half of the members are equal; set --bandwidth"
    return [Fault(~(width > 0), need)]


def _split_crps(sample: Sample, y: Array) -> Array:
    x, half = sample.x, sample.size // 2
    spread = np.abs(x[:, :half] - x[:, half : 2 * half]).sum(axis=1) / (2 * half)
    return sample.average(np.abs(x - y[:, None])) - spread
