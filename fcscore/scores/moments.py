"""Scores of a forecast's median, mean and variance."""

import numpy as np

from fcscore.arrays import Array
from fcscore.diagnostics import warning
from fcscore.scores import functionals, piecewise
from fcscore.scores.faults import Cautions, Fault
from fcscore.scores.forecasts import Forecast, Point, Quantiles
from fcscore.scores.quantiles import SAME_LEVEL
from fcscore.scores.settings import ScoreSettings


def absolute_error(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    """|median - y|."""
    median = forecast.values if isinstance(forecast, Point) else functionals.quantile(forecast, 0.5)
    return np.abs(median - y)


def squared_error(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    """(mean - y)^2."""
    mean = forecast.values if isinstance(forecast, Point) else functionals.mean(forecast)
    return (mean - y) ** 2


def dawid_sebastiani(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    """(y - mean)^2 / variance + log(variance)."""
    variance = functionals.variance(forecast)
    score = (y - functionals.mean(forecast)) ** 2 / variance + np.log(variance)
    return np.where(variance > 0, score, np.nan)


def median_faults(forecast: Quantiles, y: Array, settings: ScoreSettings) -> list[Fault]:
    """The cases whose quantiles all lie on one side of the median."""
    levels = piecewise.knots(forecast)[1]
    one_sided = (levels[:, 0] > 0.5 + SAME_LEVEL) | (levels[:, -1] < 0.5 - SAME_LEVEL)
    return [Fault(one_sided, "ae needs the median, but all the quantiles lie on one side of it")]


def median_cautions(forecast: Quantiles, y: Array, settings: ScoreSettings) -> Cautions:
    """A warning about the cases whose median is interpolated."""
    given = (np.abs(forecast.levels - 0.5) <= SAME_LEVEL) & ~np.isnan(forecast.values)
    text = "there is no quantile at level 0.5, so the median is interpolated."
    return {warning(text, code="interpolated-median"): ~np.any(given, axis=1)}


def mean_cautions(forecast: Quantiles, y: Array, settings: ScoreSettings) -> Cautions:
    """A warning that the mean of quantiles is an estimate."""
    caution = warning("the mean is estimated from quantiles.", code="estimated-mean")
    return {caution: np.ones(len(y), dtype=bool)}
