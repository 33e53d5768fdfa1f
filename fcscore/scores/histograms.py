"""Scores of histograms, and of points of a distribution function.

Probability is spread evenly over each bin, or between neighbouring points. Tails are not given, so
a score that needs them takes the forecast `closed`, and says so.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.diagnostics import NUMBER, remedy, warning
from fcscore.scores import events, piecewise
from fcscore.scores.faults import Cautions, Fault
from fcscore.scores.forecasts import CdfPoints, Histogram
from fcscore.scores.options import Check
from fcscore.scores.piecewise import row_sums
from fcscore.scores.quantiles import HUB_LEVELS, SAME_LEVEL
from fcscore.scores.score import ScoreRule
from fcscore.scores.settings import ScoreSettings
from fcscore.scores.weighting import (
    IntervalWeight,
    SmoothWeight,
    Weighting,
    level_losses,
    outcome_weighting,
)

Loss = Callable[[Array], Array]
Compute = Callable[[Histogram, Array, ScoreSettings], Array]
Concern = Callable[[Histogram, ScoreSettings], Mask]

_NEGLIGIBLE = 1e-3  # of a tail beyond the points of a distribution function
_CLOSE_BINS = (
    remedy("Say where the lowest bin starts", lower=NUMBER),
    remedy("Say where the highest bin ends", upper=NUMBER),
)
_OPEN = warning(
    "an open bin is taken to be as wide as the one beside it.", *_CLOSE_BINS, code="open-bin"
)
_OPEN_TAILS = warning(
    "the probabilities do not run from 0 to 1, so the rest is put on the outermost thresholds. "
    "The score rps needs no such estimate.",
    code="open-tails",
)


def closed(forecast: Histogram) -> Histogram:
    """The histogram with each open bin as wide as the nearest bin that has a width."""
    lower, upper = forecast.lower, forecast.upper
    if not _open(forecast).any():
        return forecast
    widths = np.where(_open(forecast), np.nan, upper - lower)
    (widths,) = piecewise.pack(widths > 0, widths)
    widths = np.where(widths > 0, widths, 1)  # without any, no score may depend on it
    lower = np.where(lower == -np.inf, upper - widths[:, :1], lower)
    upper = np.where(upper == np.inf, lower + widths[:, -1:], upper)
    return Histogram.of(lower, upper, forecast.mass)


def bin_of(forecast: Histogram, y: Array) -> tuple[Array, Mask]:
    """The bin that holds y, and whether any does.

    An edge belongs to a bin of no width there, else to the bin that starts at it, if there is one.
    """
    at, lower, upper = y[:, None], forecast.lower, forecast.upper
    single = at.astype(np.float32) == at  # as an observed 0.1 that was stored in single precision
    lower, upper = (np.where(single & (e.astype(np.float32) == at), at, e) for e in (lower, upper))
    holds = (lower <= at) & (at <= upper)
    claim = holds * (1 + (at < upper) + 2 * (lower == upper))
    return claim.argmax(axis=1), np.any(holds, axis=1)


def crps(forecast: CdfPoints, y: Array, settings: ScoreSettings) -> Array:
    """The integral of (F(x) - 1{y <= x})^2."""
    return _integral(forecast, y, IntervalWeight(), np.square, np.square)


def twcrps(forecast: CdfPoints, y: Array, settings: ScoreSettings) -> Array:
    """The threshold-weighted CRPS."""
    return _integral(forecast, y, outcome_weighting(settings), np.square, np.square)


def qwcrps(forecast: CdfPoints, y: Array, settings: ScoreSettings) -> Array:
    """The quantile-weighted CRPS."""
    return _integral(forecast, y, IntervalWeight(), *level_losses(settings))


def owcrps(forecast: Histogram, y: Array, settings: ScoreSettings) -> Array:
    """w(y) times the CRPS of the forecast, given that the outcome is in the interval."""
    region = outcome_weighting(settings)
    mass = _weighted_mass(forecast, region)
    chance = np.nansum(mass, axis=1, keepdims=True)
    given = Histogram.of(region.chain(forecast.lower), region.chain(forecast.upper), mass / chance)
    score = np.where(chance[:, 0] > 0, crps(given, y, settings), np.nan)
    return np.where(region.weight(y) > 0, score, 0)


def logs(forecast: Histogram, y: Array, settings: ScoreSettings) -> Array:
    """-log(probability / width) of the observed bin; a bin of no width is a point mass."""
    (at, found), cases = bin_of(forecast, y), np.arange(len(y))
    width = (forecast.upper - forecast.lower)[cases, at]
    return np.log(np.where(width > 0, width, 1)) - np.log(forecast.mass[cases, at] * found)


def censored_likelihood(forecast: Histogram, y: Array, settings: ScoreSettings) -> Array:
    """-w(y) log f(y) - (1 - w(y)) log(1 - W), where W is the integral of w f."""
    region = outcome_weighting(settings)
    w, rest = region.weight(y), np.nansum(forecast.mass - _weighted_mass(forecast, region), axis=1)
    inside = np.where(w > 0, w * logs(forecast, y, settings), 0)
    return inside - np.where(w < 1, (1 - w) * np.log(np.maximum(rest, 0)), 0)


def conditional_likelihood(forecast: Histogram, y: Array, settings: ScoreSettings) -> Array:
    """-w(y) log(f(y) / W)."""
    region = outcome_weighting(settings)
    w, chance = region.weight(y), np.nansum(_weighted_mass(forecast, region), axis=1)
    return np.where(w > 0, w * (logs(forecast, y, settings) + np.log(chance)), 0)


def rps(forecast: Histogram, y: Array, settings: ScoreSettings) -> Array:
    """The ranked probability score.

    Without thresholds the bins are the categories, with one more beyond each closed end.
    """
    if settings.thresholds:
        return events.rps(closed(forecast), y, settings)
    at, found = bin_of(forecast, y)
    passed = np.where(found, at + 1, (forecast.lower < y[:, None]).sum(axis=1))
    errors = np.cumsum(forecast.mass, axis=1) - forecast.mass
    errors -= np.arange(errors.shape[1]) >= passed[:, None]
    beyond = ~found & (y > np.nanmax(forecast.upper, axis=1))
    return row_sums(np.nan_to_num(errors) ** 2) + beyond


def rule(
    compute: Compute,
    concern: Concern | None = None,
    density: bool = False,
    checks: tuple[Check, ...] = (),
) -> ScoreRule:
    """A score of the closed histogram.

    `concern` gives the cases whose score depends on the closing: by default, all that it changes.
    With `density`, the score also needs that at the observation.
    """

    def concerned(forecast: Histogram, settings: ScoreSettings) -> Mask:
        held = np.any(_open(forecast) & (forecast.mass > 0), axis=1)
        return held & concern(forecast, settings) if concern else held

    def faults(forecast: Histogram, y: Array, settings: ScoreSettings) -> list[Fault]:
        widths = (forecast.upper > forecast.lower) & ~_open(forecast)
        no_width = concerned(forecast, settings) & ~np.any(widths, axis=1)
        at, found = bin_of(forecast, y)
        unknown = density & found & (_open(forecast) & (forecast.mass > 0))[np.arange(len(y)), at]
        no_density = "the observation is in an open bin, which has no density"
        return [
            Fault(no_width, "only open bins have a width", remedies=_CLOSE_BINS),
            Fault(unknown, no_density, remedies=_CLOSE_BINS),
        ]

    return ScoreRule(
        lambda forecast, y, settings: compute(closed(forecast), y, settings),
        faults,
        lambda forecast, y, settings: {_OPEN: concerned(forecast, settings)},
        checks,
    )


def never(forecast: Histogram, settings: ScoreSettings) -> Mask:
    """No case: for a score that does not depend on how open bins are closed."""
    return np.zeros(len(forecast.mass), bool)


def at_thresholds(forecast: Histogram, settings: ScoreSettings) -> Mask:
    """The cases in which some threshold lies in an open bin."""
    x = piecewise.knots(forecast)[0]
    given = [*settings.thresholds, settings.above, settings.below]
    return _outside(x, [value for value in given if value is not None], 0)


def at_levels(levels: Callable[[ScoreSettings], Sequence[float]]) -> Concern:
    """A function that finds the cases in which some of these quantiles lies in an open bin."""
    return lambda bins, settings: _outside(piecewise.knots(bins)[1], levels(settings), SAME_LEVEL)


AT_MEDIAN = at_levels(lambda settings: [0.5])
AT_LEVELS = at_levels(lambda settings: settings.levels or HUB_LEVELS)
AT_COVERAGE = at_levels(lambda s: [(1 + side * (s.coverage or 0)) / 2 for side in (-1, 1)])


RPS = replace(rule(rps, at_thresholds), compute=rps)  # for which an open bin stays open


def of_points(
    compute: Callable[[CdfPoints, Array, ScoreSettings], Array], checks: tuple[Check, ...] = ()
) -> ScoreRule:
    """A score of points of a distribution function, whose tails sit on the outermost."""

    def cautions(forecast: CdfPoints, y: Array, settings: ScoreSettings) -> Cautions:
        p = piecewise.knots(forecast)[1]
        return {_OPEN_TAILS: (p[:, 0] > _NEGLIGIBLE) | (p[:, -1] < 1 - _NEGLIGIBLE)}

    return ScoreRule(compute, cautions=cautions, checks=checks)


def _open(forecast: Histogram) -> Mask:
    return np.isinf(forecast.lower) | np.isinf(forecast.upper)


def _outside(rising: Array, values: Sequence[float], slack: float) -> Mask:
    at = np.array(values, np.float64)
    return np.any((at < rising[:, :1] - slack) | (at > rising[:, -1:] + slack), axis=1)


def _weighted_mass(forecast: Histogram, region: Weighting) -> Array:
    """The integral of w f over each bin."""
    lower, upper = forecast.lower, forecast.upper
    mean = (region.chain(upper) - region.chain(lower)) / (upper - lower)
    return forecast.mass * np.where(upper > lower, mean, region.weight(lower))


def _integral(forecast: CdfPoints, y: Array, region: Weighting, below: Loss, above: Loss) -> Array:
    """The integral of w(x) below(F(x)) up to y, and of w(x) above(1 - F(x)) from there on.

    F is straight between the cuts, so three Gauss nodes are exact unless the weight is smooth.
    """
    xs, ps = piecewise.knots(forecast)
    smooth = isinstance(region, SmoothWeight)
    marks = region.marks() if isinstance(region, SmoothWeight) else [region.lower, region.upper]
    ends = np.minimum(xs[:, :1], y[:, None]), np.maximum(xs[:, -1:], y[:, None])
    cuts = np.hstack([xs, y[:, None], np.clip(np.array(marks), *ends)])
    order = np.argsort(cuts, axis=1, kind="stable")
    cuts = np.take_along_axis(cuts, order, axis=1)
    passed = np.cumsum(order < xs.shape[1], axis=1)[:, :-1]
    start, stop = cuts[:, :-1], cuts[:, 1:]
    first, last = (
        np.where(passed == xs.shape[1], 1, piecewise.on_segment(xs, ps, x, passed) * (passed > 0))
        for x in (start, stop)
    )
    before, total = stop <= y[:, None], np.zeros(start.shape)
    for node, weight in zip(*np.polynomial.legendre.leggauss(24 if smooth else 3), strict=True):
        share = (node + 1) / 2
        p, w = first + share * (last - first), region.weight(start + share * (stop - start))
        total += weight / 2 * w * np.where(before, below(p), above(1 - p))
    return row_sums(total * (stop - start))
