"""Scores of a forecast's median, mean and variance."""

import numpy as np

from fcscore.scores import functionals, piecewise
from fcscore.scores.arrays import Array, Fault, Mask
from fcscore.scores.forecasts import Forecast, Point, Quantiles
from fcscore.scores.quantiles import SAME_LEVEL
from fcscore.scores.settings import ScoreSettings


def absolute_error(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    median = forecast.values if isinstance(forecast, Point) else functionals.quantile(forecast, 0.5)
    return np.abs(median - y)


def squared_error(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    mean = forecast.values if isinstance(forecast, Point) else functionals.mean(forecast)
    return (mean - y) ** 2


def dawid_sebastiani(forecast: Forecast, y: Array, settings: ScoreSettings) -> Array:
    """(y - mean)^2 / variance + log(variance)."""
    variance = functionals.variance(forecast)
    score = (y - functionals.mean(forecast)) ** 2 / variance + np.log(variance)
    return np.where(variance > 0, score, np.nan)


def median_faults(forecast: Quantiles, y: Array, settings: ScoreSettings) -> list[Fault]:
    levels = piecewise.knots(forecast)[1]
    one_sided = (levels[:, 0] > 0.5 + SAME_LEVEL) | (levels[:, -1] < 0.5 - SAME_LEVEL)
    return [Fault(one_sided, "ae needs the median, but all the quantiles lie on one side of it")]


def median_cautions(forecast: Quantiles, y: Array, settings: ScoreSettings) -> dict[str, Mask]:
    given = (np.abs(forecast.levels - 0.5) <= SAME_LEVEL) & ~np.isnan(forecast.values)
    return {"no quantile at level 0.5, so the median is interpolated": ~np.any(given, axis=1)}


def mean_cautions(forecast: Quantiles, y: Array, settings: ScoreSettings) -> dict[str, Mask]:
    return {"the mean is estimated from quantiles": np.ones(len(y), dtype=bool)}
