"""Scores of events and of ordered categories, from any kind of forecast."""

import numpy as np

from fcscore.scores import functionals, piecewise
from fcscore.scores.arrays import Array, Fault, Mask
from fcscore.scores.forecasts import Categories, CdfPoints, Event, Forecast, Quantiles
from fcscore.scores.functionals import category_probabilities
from fcscore.scores.piecewise import row_sums
from fcscore.scores.settings import Settings
from fcscore.scores.thresholds import is_above, is_at
from fcscore.scores.weighting import Interval


def probability_and_outcome(
    forecast: Forecast, y: Array, settings: Settings
) -> tuple[Array, Array]:
    """The forecast chance of being above --above and below --below, and 1 where y was."""
    event = Interval.of(settings)
    if isinstance(forecast, Event):
        return forecast.prob.astype(np.float64), event.weight(y) if _bounds(settings) else y
    if isinstance(forecast, Categories):
        counted = event.weight(np.array(forecast.values))
        return row_sums(category_probabilities(forecast) * counted), counted[y.astype(np.intp)]
    outcome = event.weight(y)
    if forecast.kind == "cdf" and settings.below is not None:
        # Such a forecast gives the chance of being at or below its thresholds.
        outcome = np.maximum(outcome, is_at(y, settings.below))
    return np.broadcast_to(_probability(forecast, event), y.shape), outcome


def brier(forecast: Forecast, y: Array, settings: Settings) -> Array:
    """(p - o)^2; for categories without an event, summed over them."""
    if isinstance(forecast, Categories) and not _bounds(settings):
        return row_sums(_category_errors(forecast, y) ** 2)
    probability, outcome = probability_and_outcome(forecast, y, settings)
    return (probability - outcome) ** 2


def event_logs(forecast: Event, y: Array, settings: Settings) -> Array:
    prob, outcome = probability_and_outcome(forecast, y, settings)
    return 0.0 - np.where(outcome == 1, np.log(prob), np.log1p(-prob))


def category_logs(forecast: Categories, y: Array, settings: Settings) -> Array:
    return 0.0 - np.log(category_probabilities(forecast)[np.arange(len(y)), y.astype(np.intp)])


def rps(forecast: Forecast, y: Array, settings: Settings) -> Array:
    """The sum over the thresholds t of (F(t) - 1{y <= t})^2."""
    if isinstance(forecast, CdfPoints) and not settings.thresholds:
        errors = forecast.probs - (y[:, None] <= forecast.thresholds).astype(np.float64)
        return row_sums(np.nan_to_num(errors) ** 2)
    score = np.zeros(len(y))
    for threshold in sorted(settings.thresholds):
        score += (functionals.cdf(forecast, threshold) - ~is_above(y, threshold)) ** 2
    return score


def category_rps(forecast: Categories, y: Array, settings: Settings) -> Array:
    errors = _category_errors(forecast, y)
    if not settings.thresholds:
        return row_sums(np.cumsum(errors, axis=1) ** 2)
    values, score = np.array(forecast.values), np.zeros(len(y))
    for threshold in sorted(settings.thresholds):
        score += row_sums(errors * ~is_above(values, threshold)) ** 2
    return score


def outcome_faults(forecast: Event, y: Array, settings: Settings) -> list[Fault]:
    if _bounds(settings):
        return []
    need = "an event's must be 0 or 1, unless --above or --below defines the event"
    return [Fault((y != 0) & (y != 1), need, "the observation", y)]


def brier_faults(forecast: Forecast, y: Array, settings: Settings) -> list[Fault]:
    return _threshold_faults(forecast, y, _bounds(settings))


def rps_faults(forecast: Forecast, y: Array, settings: Settings) -> list[Fault]:
    return _threshold_faults(forecast, y, settings.thresholds)


def brier_cautions(
    forecast: Quantiles | CdfPoints, y: Array, settings: Settings
) -> dict[str, Mask]:
    found = _threshold_cautions(forecast, _bounds(settings))
    if isinstance(forecast, CdfPoints) and settings.below is not None:
        text = "the observation equals --below, which for cdf forecasts counts as below"
        found[text] = is_at(y, settings.below)
    return found


def rps_cautions(forecast: Quantiles | CdfPoints, y: Array, settings: Settings) -> dict[str, Mask]:
    return _threshold_cautions(forecast, settings.thresholds)


def _bounds(settings: Settings) -> tuple[float, ...]:
    return tuple(bound for bound in (settings.above, settings.below) if bound is not None)


def _category_errors(forecast: Categories, y: Array) -> Array:
    return category_probabilities(forecast) - (np.arange(forecast.probs.shape[1]) == y[:, None])


def _probability(forecast: Forecast, event: Interval) -> Array | float:
    if event.upper == np.inf:
        return 1.0 if event.lower == -np.inf else functionals.survival(forecast, event.lower)
    up_to = functionals.cdf if forecast.kind == "cdf" else functionals.cdf_left
    less = 0.0 if event.lower == -np.inf else functionals.cdf(forecast, event.lower)
    return up_to(forecast, event.upper) - less


def _threshold_faults(forecast: Forecast, y: Array, thresholds: tuple[float, ...]) -> list[Fault]:
    if isinstance(forecast, Categories):
        unnumbered = np.full(len(y), bool(thresholds) and not forecast.values)
        return [Fault(unnumbered, "the categories are not numbers, so no threshold applies")]
    return [
        Fault(
            np.isnan(functionals.cdf(forecast, threshold)),
            f"the forecast's thresholds do not reach {threshold:g}",
        )
        for threshold in thresholds
        if np.isfinite(threshold)
    ]


def _threshold_cautions(
    forecast: Quantiles | CdfPoints, thresholds: tuple[float, ...]
) -> dict[str, Mask]:
    x, p = piecewise.knots(forecast)
    found = {}
    for t in thresholds:
        if isinstance(forecast, Quantiles):
            text = f"{t:g} lies beyond the quantiles, so its probability is taken as 0 or 1"
            found[text] = ((t < x[:, 0]) & (p[:, 0] > 0)) | ((t > x[:, -1]) & (p[:, -1] < 1))
        else:
            text = f"{t:g} is not among the thresholds, so its probability is interpolated"
            found[text] = (x[:, 0] < t) & (t < x[:, -1]) & ~is_at(x, t).any(axis=1)
    return found
