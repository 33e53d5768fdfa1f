"""Many models at once: pairwise relative skill and the model confidence set."""

import numpy as np

from fcscore.inference import bootstrap
from fcscore.inference.mean_test import ROUNDING
from fcscore.inference.procedure import Procedure
from fcscore.scores.arrays import Array


def relative_skill(means: Array) -> Array:
    """The geometric mean of each model's score ratios to every model, itself included.

    `means[a, b]` is a's mean score on the cases that it shares with b, or NaN if there are none;
    such pairs are left out (Cramer and others 2022). Ratios say nothing of negative scores, so one
    negative mean blanks every model. A ratio of 0 or infinity would swamp all the others: it
    counts for the model whose mean is 0 or infinite, and not for its rival.
    """
    means = np.asarray(means, dtype=np.float64)
    if (means < 0).any():
        return np.full(len(means), np.nan)
    extreme = (means == 0) | np.isinf(means)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_ratios = np.where(means == means.T, 0, np.log(means) - np.log(means.T))
        counted = ~np.isnan(log_ratios) & (extreme | ~extreme.T)
        skill = np.exp(np.sum(log_ratios, axis=1, where=counted) / counted.sum(axis=1))
    # A model that meets none of its rivals is not thereby average.
    alone = (~np.isnan(log_ratios)).sum(axis=1) < min(2, len(means))
    return np.where(alone, np.nan, skill)


def confidence_set(sums: Array, weights: Array, procedure: Procedure) -> Array:
    """The p-values of the model confidence set of Hansen, Lunde and Nason (2011).

    `sums[m, t]` is model m's weighted score at time t on the cases that all the models have, and
    `weights[t]` is their weight. The set at level alpha holds the models with a p-value above
    alpha. A model with an infinite score has 0 if a rival has none. NaN means that the data cannot
    say: too few times, or no finite model.
    """
    procedure.require_enough_resamples()
    present = weights > 0
    sums, weights = sums[:, present], weights[present]
    p_values = np.full(len(sums), np.nan)
    if not len(weights):
        return p_values
    if len(sums) == 1:
        return np.ones(1)
    with np.errstate(all="ignore"):
        means = sums.sum(axis=1) / weights.sum()
    finite = np.isfinite(means)
    block_length = procedure.block_length or procedure.horizon or 1
    if len(weights) < bootstrap.FEWEST_TIMES or len(weights) <= block_length or not finite.any():
        return p_values
    p_values[means == np.inf] = 0
    sums, means = sums[finite], means[finite]
    errors = bootstrap.resampled_means(sums - means[:, None] * weights, weights[None], procedure)
    p_values[finite] = _range_p_values(means, errors, np.abs(sums).sum(axis=1) / weights.sum())
    return p_values


def _range_p_values(means: Array, errors: Array, scale: Array) -> Array:
    """Eliminate by the largest studentised difference, given resampled errors of the means."""
    noise = np.maximum(ROUNDING * np.maximum.outer(scale, scale), np.finfo(np.float64).tiny)
    # In units of rounding error, which also keeps the squares in range.
    spread = np.stack(
        [
            np.sqrt(np.mean(((own - errors) / unit[:, None]) ** 2, axis=1))
            for own, unit in zip(errors, noise, strict=True)
        ]
    )
    deviation = np.where(spread > 1, spread * noise, np.inf)
    difference = np.subtract.outer(means, means)
    t = np.where(spread > 1, difference / deviation, np.copysign(np.inf, difference))
    t[np.abs(difference) <= noise] = 0

    left, eliminated = list(range(len(means))), []
    while len(left) > 1:
        worst_ratios = t[np.ix_(left, left)].max(axis=1)
        eliminated.append((left.pop(int(worst_ratios.argmax())), worst_ratios.max()))

    # Backwards, each set is the last one and one more model, so only that model's pairs are new.
    resamples = errors.shape[1]
    null_range, steps = np.zeros(resamples), []
    for model, statistic in reversed(eliminated):
        pairs = np.abs(errors[model] - errors[left]) / deviation[model, left, None]
        null_range = np.maximum(null_range, pairs.max(axis=0))
        steps.append((1 + np.count_nonzero(null_range >= statistic)) / (resamples + 1))
        left.append(model)
    p_values = np.ones(len(means))
    p_values[[model for model, _ in eliminated]] = np.maximum.accumulate(steps[::-1])
    return p_values
