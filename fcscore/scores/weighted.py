"""Weighted scores of members and quantiles (Allen, Ginsbourger and Ziegel 2023)."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from fcscore.arrays import Array
from fcscore.scores import members, quantiles
from fcscore.scores.forecasts import Ensemble, MultiEnsemble, Point, Quantiles
from fcscore.scores.members import MemberSample, Rows, over_samples
from fcscore.scores.piecewise import row_sums
from fcscore.scores.settings import ScoreSettings
from fcscore.scores.weighting import level_losses, level_weight, outcome_weighting

Members = TypeVar("Members", Ensemble, MultiEnsemble)


def threshold_weighted(
    score: Callable[[Members, Array, ScoreSettings], Array],
) -> Callable[[Members, Array, ScoreSettings], Array]:
    """The score of the members and the observation after the chaining function."""

    def compute(forecast: Members, y: Array, settings: ScoreSettings) -> Array:
        chain = outcome_weighting(settings).chain
        return score(replace(forecast, members=chain(forecast.members)), chain(y), settings)

    return compute


def outcome_weighted(
    score: Callable[[Members, Array, ScoreSettings], Array],
) -> Callable[[Members, Array, ScoreSettings], Array]:
    """w(y) times the score of the members reweighted by w. A vector's w is a product."""

    def compute(forecast: Members, y: Array, settings: ScoreSettings) -> Array:
        weight = outcome_weighting(settings).weight
        observed = weight(y).reshape(len(y), -1).prod(axis=1)
        cases = np.flatnonzero(observed)
        result = np.zeros(len(y))
        if len(cases):
            chosen = forecast.take(cases)
            weights = weight(chosen.members)
            weights = weights if weights.ndim == 2 else weights.prod(axis=2)
            if chosen.weights is not None:
                weights *= chosen.weights
            chosen = replace(chosen, weights=np.where(members.present(chosen), weights, 0))
            result[cases] = observed[cases] * score(chosen, y[cases], settings)
        return result

    return compute


def point_twcrps(forecast: Point, y: Array, settings: ScoreSettings) -> Array:
    """The absolute error after the chaining function."""
    chain = outcome_weighting(settings).chain
    return np.abs(chain(forecast.values) - chain(y))


def quantile_twcrps(forecast: Quantiles, y: Array, settings: ScoreSettings) -> Array:
    """The CRPS of the optimal quantiles after the chaining function."""
    chain, optimal = outcome_weighting(settings).chain, quantiles.optimal_quantiles(forecast)
    chained = replace(optimal, values=chain(optimal.values))
    return 2 * quantiles.quantile_score(chained, chain(y), ScoreSettings())


def ensemble_qwcrps(forecast: Ensemble, y: Array, settings: ScoreSettings) -> Array:
    """The quantile-weighted CRPS of the members' empirical distribution, exactly."""
    below, above = level_losses(settings)

    def of_sample(sample: MemberSample, rows: Rows) -> Array:
        w = np.full((1, sample.size), 1 / sample.size) if sample.w is None else sample.w
        if_below = np.diff(below(np.cumsum(w, axis=1)), axis=1, prepend=0)
        if_above = np.diff(above(np.cumsum(w[:, ::-1], axis=1)), axis=1, prepend=0)[:, ::-1]
        error = sample.x - y[rows, None]
        return row_sums(error * np.where(error > 0, if_above, -if_below)) + 0.0

    return over_samples(forecast, of_sample, sort=True)


def quantile_qwcrps(forecast: Quantiles, y: Array, settings: ScoreSettings) -> Array:
    """The mean of 2 v(a) pinball(a) over the optimal levels."""
    optimal = quantiles.optimal_quantiles(forecast)
    there = ~np.isnan(optimal.values)
    losses = quantiles.pinball(y[:, None], optimal.values, optimal.levels)
    weights = level_weight(settings)(optimal.levels)
    return 2 * row_sums(np.where(there, weights * losses, 0)) / there.sum(axis=1)
