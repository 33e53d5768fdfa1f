"""Scores of directions, with the shorter arc for a distance (Grimit and others 2006)."""

from collections.abc import Callable

import numpy as np

from fcscore.arrays import Array
from fcscore.diagnostics import NUMBER, remedy, warning
from fcscore.scores import ensemble, functionals, options
from fcscore.scores.faults import Cautions
from fcscore.scores.forecasts import Ensemble, Forecast, Kind, Point
from fcscore.scores.members import MemberSample, Rows, over_samples
from fcscore.scores.score import ScoreRule
from fcscore.scores.settings import ScoreSettings

_ROUNDING = 1e-10  # of a turn


def turn(angle: Array, period: float) -> Array:
    """The same angle, within half a turn of 0."""
    return angle - period * np.rint(angle / period)


def mean_direction(forecast: Forecast, period: float) -> Array:
    """The direction of the members' mean unit vector; NaN where the members cancel."""

    def of_sample(sample: MemberSample, _: Rows) -> Array:
        first = sample.x[:, 0]
        angles = (sample.x - first[:, None]) * (2 * np.pi / period)
        along, across = sample.average(np.cos(angles)), sample.average(np.sin(angles))
        direction = first + np.arctan2(across, along) * (period / (2 * np.pi))
        return np.where(np.hypot(along, across) > _ROUNDING, direction, np.nan)

    return over_samples(functionals.as_ensemble(forecast), of_sample)


def _crps(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    """E arc(X, y) - E arc(X, X') / 2."""
    period = _period(settings)
    fair = isinstance(forecast, Ensemble)
    fair &= options.canonical_estimator(settings.estimator) == "fair"

    def of_sample(sample: MemberSample, rows: Rows) -> Array:
        error = sample.average(np.abs(turn(sample.x - y[rows, None], period)))
        ordered, arcs = _mean_arcs(sample, period)
        spread = ordered.average(arcs) / (2 * sample.distinct_pairs() if fair else 2)
        return error - spread if fair and sample.w is not None else np.maximum(error - spread, 0)

    return over_samples(functionals.as_ensemble(forecast), of_sample)


def _absolute_error(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    """The arc from the observation to the median, which has the least mean arc to the members."""
    period = _period(settings)

    def median(sample: MemberSample, _: Rows) -> Array:
        ordered, arcs = _mean_arcs(sample, period)
        least = arcs.min(axis=1) + _ROUNDING * period
        best = arcs <= least[:, None]
        first = ordered.x[np.arange(len(arcs)), best.argmax(axis=1)]
        # As on a line, where a whole stretch is as good, its middle counts.
        others = np.where(best, turn(ordered.x - first[:, None], period), 0)
        middle = first + (others.min(axis=1) + others.max(axis=1)) / 2
        as_good = ordered.average(np.abs(turn(ordered.x - middle[:, None], period))) <= least
        return sample.x[:, 0] + np.where(as_good, middle, first)

    return np.abs(turn(over_samples(functionals.as_ensemble(forecast), median) - y, period))


def _squared_error(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    period = _period(settings)
    return turn(mean_direction(forecast, period) - y, period) ** 2


def _mean_arcs(sample: MemberSample, period: float) -> tuple[MemberSample, Array]:
    """The members in order, measured from the first, and each one's mean arc to all of them."""
    x = turn(sample.x - sample.x[:, :1], period)
    order = np.argsort(x, axis=1, kind="stable")
    x, w = (np.take_along_axis(array, order, axis=1) for array in (x, sample.weights()))
    sums = np.pad(np.cumsum([w, w * x], axis=2), ((0, 0), (0, 0), (1, 0)))
    (below, below_sum), (whole, whole_sum) = sums[:, :, :-1], sums[:, :, -1:]
    arcs = x * (2 * below - whole) + whole_sum - 2 * below_sum  # as on a line
    # A distance over half a turn exceeds its arc by twice what it is over.
    for side in (-1, 1):
        opposite = x + side * period / 2
        merged = np.argsort(np.concatenate([opposite, x], axis=1), axis=1, kind="stable")
        ranks = np.nonzero(merged < sample.size)[1].reshape(x.shape) - np.arange(sample.size)
        far = np.take_along_axis(sums, ranks[None], axis=2)
        weight, total = far if side < 0 else sums[:, :, -1:] - far
        arcs -= 2 * side * (total - opposite * weight)
    return MemberSample(x, None if sample.w is None else w), arcs


def _period(settings: ScoreSettings) -> float:
    assert settings.circular is not None
    return settings.circular


def _cautions(forecast: Ensemble | Point, y: Array, settings: ScoreSettings) -> Cautions:
    period = _period(settings)
    values = np.column_stack([y, functionals.as_ensemble(forecast).members])
    caution = warning(
        f"a direction is more than a turn outside 0 to {period:g}.",
        remedy("If it is a code for calm, variable or missing", na=NUMBER),
        code="direction-out-of-range",
    )
    return {caution: np.any((values < -period) | (values > 2 * period), axis=1)}


def _rules(compute: Callable[[Forecast, Array, ScoreSettings], Array]) -> dict[Kind, ScoreRule]:
    return dict.fromkeys(("ensemble", "point"), ScoreRule(compute, cautions=_cautions))


ABSOLUTE_ERROR, SQUARED_ERROR = _rules(_absolute_error), _rules(_squared_error)
CRPS: dict[Kind, ScoreRule] = {
    **_rules(_crps),
    "ensemble": ScoreRule(
        _crps, ensemble.estimator_faults, _cautions, (options.estimators("ecdf", "fair"),)
    ),
}
