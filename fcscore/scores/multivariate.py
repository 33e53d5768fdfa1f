"""Scores of ensembles of vectors. Numba is imported when a pairwise score is computed."""

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.diagnostics import remedy
from fcscore.scores import ensemble, members
from fcscore.scores.faults import Fault
from fcscore.scores.forecasts import Ensemble, MultiEnsemble
from fcscore.scores.members import MemberSample, Rows, over_samples
from fcscore.scores.options import canonical_estimator
from fcscore.scores.piecewise import row_sums
from fcscore.scores.settings import ScoreSettings

MOST_PAIRWISE_WORK = 1e11  # differences in one case, which take about a minute
_COLLINEAR = 1e-7  # of a component's spread, if the others explain all but this share


def energy_score(forecast: MultiEnsemble, y: Array, settings: ScoreSettings) -> Array:
    """E|X - y|^beta - E|X - X'|^beta / 2."""
    from fcscore.scores.kernels import POWER

    estimator = canonical_estimator(settings.estimator)
    score = _kernel_score(forecast, y, POWER, settings.beta, estimator)
    return np.maximum(score, 0) if estimator == "ecdf" else score


def log_energy_score(forecast: MultiEnsemble, y: Array, settings: ScoreSettings) -> Array:
    """E log|X - y| - E log|X - X'| / 2, where no member can pair with itself."""
    from fcscore.scores.kernels import LOGARITHM

    split = canonical_estimator(settings.estimator) == "split"
    return _kernel_score(forecast, y, LOGARITHM, 0.0, "split" if split else "fair")


def gaussian_kernel_score(forecast: MultiEnsemble, y: Array, settings: ScoreSettings) -> Array:
    """E k(X, X') / 2 - E k(X, y), with k = exp(-|x - x'|^2 / (2 bandwidth^2))."""
    from fcscore.scores.kernels import GAUSSIAN

    estimator = canonical_estimator(settings.estimator)
    return _kernel_score(forecast, y, GAUSSIAN, settings.bandwidth or 1.0, estimator, at_zero=-1)


def variogram_score(forecast: MultiEnsemble, y: Array, settings: ScoreSettings) -> Array:
    """The sum over ordered pairs of w_ij (|y_i - y_j|^p - E|X_i - X_j|^p)^2."""
    from fcscore.scores.kernels import variogram

    matrix = positions = np.empty((0, 0))
    if not isinstance(settings.pair_weights, str):
        matrix = _dense(settings.pair_weights)
    elif settings.pair_weights == "inverse-distance":
        positions = _dense(np.broadcast_to(forecast.positions, y.shape))
    return variogram(*_kernel_input(forecast, y), float(settings.p), matrix, positions)


def dawid_sebastiani(forecast: MultiEnsemble, y: Array, settings: ScoreSettings) -> Array:
    """log det S + (y - mean)' S^-1 (y - mean), with the covariance S dividing by m - 1."""
    return over_samples(forecast, lambda sample, rows: _dawid_sebastiani(sample, y, rows))


def marginal_crps(forecast: MultiEnsemble, y: Array, settings: ScoreSettings) -> Array:
    """The weighted sum of the components' CRPS."""
    scores = ensemble.crps(_marginals(forecast), y.ravel(), settings).reshape(y.shape)
    return row_sums(scores * (settings.component_weights or 1.0))


def energy_distance(x: Array, y: Array, beta: float, fair: bool) -> float:
    """2 E|X - Y|^beta - E|X - X'|^beta - E|Y - Y'|^beta between samples (m, d) and (k, d)."""
    from fcscore.scores.kernels import POWER, distance_sums

    def pair_sum(*parts: Array) -> float:
        points = _dense(np.concatenate(parts))
        weights = np.concatenate([np.full(len(part), 1 / len(part)) for part in parts])
        return distance_sums(points[None], points[:1], weights[None], POWER, beta, False)[1, 0]

    within_x, within_y = pair_sum(x), pair_sum(y)
    between = 4 * pair_sum(x, y) - within_x - within_y  # each sample has half the pooled weight
    if fair:
        return float(between - within_x / (1 - 1 / len(x)) - within_y / (1 - 1 / len(y)))
    return max(float(between - within_x - within_y), 0.0)


def kernel_faults(forecast: MultiEnsemble, y: Array, settings: ScoreSettings) -> list[Fault]:
    """The cases with too few members for the estimator, or too many for the time."""
    split = canonical_estimator(settings.estimator) == "split"
    too_many = [] if split else _work_faults(forecast, over_members=True)
    return ensemble.estimator_faults(forecast, y, settings) + too_many


def log_energy_faults(forecast: MultiEnsemble, y: Array, settings: ScoreSettings) -> list[Fault]:
    """The cases with a distance of 0, which has no logarithm, and `kernel_faults`."""
    there = members.present(forecast)
    alone = Fault(there.sum(axis=1) < 2, "there is one member, but logenergy needs at least 2")
    hit = (there & (forecast.members == y[:, None]).all(axis=2)).any(axis=1)
    cause = "and logenergy takes the logarithm of their distance; es allows ties"
    return [
        alone,
        Fault(_has_ties(forecast.members, there), f"two members are tied, {cause}"),
        Fault(hit, f"a member is tied with the observation, {cause}"),
        *kernel_faults(forecast, y, settings),
    ]


def variogram_faults(forecast: MultiEnsemble, y: Array, settings: ScoreSettings) -> list[Fault]:
    """The cases with too few or too many components, or with unusable pair weights."""
    (n, d), weights = y.shape, settings.pair_weights
    found = _work_faults(forecast, over_members=False)
    found.append(Fault(np.full(n, d < 2), "the variogram score needs at least 2 components"))
    if not isinstance(weights, str):
        need = (
            f"the pair weights are {len(weights)} by {len(weights)}, but there are {d} components"
        )
        found.append(Fault(np.full(n, len(weights) != d), need))
    elif weights == "inverse-distance":
        gaps = np.diff(np.sort(np.broadcast_to(forecast.positions, y.shape), axis=1), axis=1)
        need = "inverse-distance pair weights need components at distinct, finite positions"
        found.append(Fault(~np.all((gaps > 0) & np.isfinite(gaps), axis=1), need))
    return found


def covariance_faults(forecast: MultiEnsemble, y: Array, settings: ScoreSettings) -> list[Fault]:
    """The cases with too few members for a covariance matrix of full rank."""
    count, d = members.count(forecast), y.shape[1]
    need = f"the covariance of {d} components is singular with fewer than {d + 1}"
    return [Fault(count <= d, need, "the number of members", count)]


def marginal_faults(forecast: MultiEnsemble, y: Array, settings: ScoreSettings) -> list[Fault]:
    """The cases whose components do not fit the weights, or the estimator."""
    (n, d), given = y.shape, len(settings.component_weights)
    need = f"there are {given} component weights, but {d} components"
    found = [Fault(np.full(n, given not in (0, d)), need)]
    if canonical_estimator(settings.estimator) != "kde":
        return found + ensemble.estimator_faults(forecast, y, settings)
    each = ensemble.bandwidth_faults(_marginals(forecast), y.ravel(), settings)
    return found + [Fault(np.any(fault.cases.reshape(n, d), axis=1), fault.need) for fault in each]


def _kernel_score(
    forecast: MultiEnsemble,
    y: Array,
    shape: int,
    parameter: float,
    estimator: str,
    at_zero: float = 0.0,
) -> Array:
    from fcscore.scores.kernels import distance_sums

    to_observed, pairs, share = distance_sums(
        *_kernel_input(forecast, y), shape, float(parameter), estimator == "split"
    )
    spread = pairs + (1 - share) * at_zero if estimator == "ecdf" else pairs / share
    return to_observed - spread / 2


def _kernel_input(forecast: MultiEnsemble, y: Array) -> tuple[Array, Array, Array]:
    weights: Array = members.present(forecast)
    if forecast.weights is not None:
        weights = _dense(np.where(weights, forecast.weights, 0))
        weights /= weights.max(axis=1, keepdims=True)  # or their sum might overflow
    return _dense(forecast.members), _dense(y), _dense(weights)


def _dense(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=np.float64)


def _marginals(forecast: MultiEnsemble) -> Ensemble:
    _, m, d = forecast.members.shape
    weights = None if forecast.weights is None else np.repeat(forecast.weights, d, axis=0)
    return Ensemble(forecast.members.transpose(0, 2, 1).reshape(-1, m), weights)


def _dawid_sebastiani(sample: MemberSample, y: Array, rows: Rows) -> Array:
    """Through S = R'R from a QR factorisation, which loses half the digits that forming S would."""
    n, m, d = sample.x.shape
    if m <= d:
        return np.full(n, np.nan)
    w, origin = sample.weights()[:, :, None], sample.x[:, 0]
    shifted = sample.x - origin[:, None]
    mean = np.cumsum(w * shifted, axis=1)[:, -1]
    scaled = (shifted - mean[:, None]) * np.sqrt(
        w / np.reshape(sample.distinct_pairs(), (-1, 1, 1))
    )
    r = np.asarray(np.linalg.qr(scaled, mode="r"))
    pivots = np.abs(np.diagonal(r, axis1=1, axis2=2))
    noise = _COLLINEAR * np.linalg.norm(r, axis=1) + 4 * np.spacing(np.abs(origin))
    z = y[rows] - origin - mean
    for k in range(d):
        z[:, k] /= r[:, k, k]
        z[:, k + 1 :] -= z[:, k, None] * r[:, k, k + 1 :]
    return np.where((pivots > noise).all(axis=1), row_sums(2 * np.log(pivots) + z**2), np.nan)


def _has_ties(vectors: Array, there: Mask) -> Mask:
    """Whether two of a case's members are equal. Only equal sums need a closer look."""
    mixed = np.zeros(there.shape)
    for k in range(vectors.shape[2]):
        mixed += vectors[:, :, k] * np.sqrt(k + np.pi)
    sums = np.sort(np.where(there, mixed, np.nan), axis=1)
    tied = (sums[:, 1:] == sums[:, :-1]).any(axis=1)
    if tied.any():
        suspects = np.where(there[tied, :, None], vectors[tied], np.nan)
        order = np.lexsort(suspects.transpose(2, 0, 1))
        suspects = np.take_along_axis(suspects, order[:, :, None], axis=1)
        tied[tied] = (suspects[:, 1:] == suspects[:, :-1]).all(axis=2).any(axis=1)
    return tied


def _work_faults(forecast: MultiEnsemble, over_members: bool) -> list[Fault]:
    _, m, d = forecast.members.shape
    if m * d * max(m, d) / 2 <= MOST_PAIRWISE_WORK:
        return []
    count = members.count(forecast).astype(np.float64)
    work = count * d * (count if over_members else d) / 2
    need = f"the limit for one case is {MOST_PAIRWISE_WORK:g}"
    remedies = [remedy(f"Use fewer {'members' if over_members else 'components'}")]
    if over_members:
        remedies.append(remedy(estimator="split"))
    name = "the number of pairwise differences"
    return [Fault(work > MOST_PAIRWISE_WORK, need, name, work, tuple(remedies))]
