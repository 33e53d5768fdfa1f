"""Many models at once: pairwise relative skill and the model confidence set."""

from collections.abc import Iterator

import numpy as np

from fcscore.arrays import Array
from fcscore.stats.inference import bootstrap, pairwise, rotation
from fcscore.stats.inference.mean_test import ROUNDING
from fcscore.stats.inference.options import InferenceOptions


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


def confidence_set(sums: Array, weights: Array, options: InferenceOptions) -> Array:
    """The p-values of the model confidence set of Hansen, Lunde and Nason (2011).

    `sums[m, t]` is model m's weighted score at time t on the cases that all the models have, and
    `weights[t]` is their weight. The set at level alpha holds the models with a p-value above
    alpha. A model with an infinite score has 0 if a rival has none. NaN means that the data cannot
    say: too few times, or no finite model.

    The law of the largest statistic comes from rotations, or from the bootstrap if that is the
    options' variance. Under `iid` each time must be one case.
    """
    options.require_enough_resamples()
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
    block_length = options.block_length or options.horizon or 1
    if len(weights) < bootstrap.FEWEST_TIMES or len(weights) <= block_length or not finite.any():
        return p_values
    p_values[means == np.inf] = 0
    sums, means = sums[finite], means[finite]
    u, scale = sums - means[:, None] * weights, np.abs(sums).sum(axis=1) / weights.sum()
    if len(means) == 1:
        p_values[finite] = 1
    elif options.variance == "bootstrap":
        errors = bootstrap.resampled_means(u, weights[None], options)
        p_values[finite] = _by_resamples(means, errors, scale)
    else:
        p_values[finite] = _by_rotations(means, u / weights.mean(), scale, options)
    return p_values


def _eliminate(t: Array) -> tuple[Array, Array]:
    """The models from the last left to the first out, and the statistic that put each out.

    `t[a, b]` is the studentised amount by which a is worse than b.
    """
    t, out, statistics = t.copy(), [], []
    for _ in range(len(t)):
        worst, rival = divmod(int(t.argmax()), len(t))
        out.append(worst)
        statistics.append(t[worst, rival])
        t[worst] = t[:, worst] = -np.inf
    return np.array(out[::-1]), np.array(statistics[::-1])


def _by_rotations(means: Array, u: Array, scale: Array, options: InferenceOptions) -> Array:
    """The confidence set's p-values, from random rotations of the centred series `u`.

    `scale` is the size of each model's scores.
    """
    from scipy import special

    sizes = scale[scale > 0] if scale.any() else np.ones(1)
    unit = np.sqrt(sizes.min()) * np.sqrt(sizes.max())  # which keeps the squares in range
    # What all the models share cancels in every pair, and would only cost digits.
    u = (u - u[scale.argmin()]) / unit
    t, terms = pairwise.statistics(means / unit, u, scale / unit, options)
    order, statistics = _eliminate(t)
    t, terms, v = t[np.ix_(order, order)], terms[order], terms.shape[1]
    rounding_error = ROUNDING * np.sqrt(u.shape[1]) * scale[order] / unit

    def joining() -> Iterator[Array]:
        """For each model, as the set grows from the best, the directions of its new pairs."""
        for new in range(1, len(order)):
            differences = terms[new] - terms[:new]
            differences[np.abs(differences).max(axis=1) <= rounding_error[new]] = (
                0  # copies of a model
            )
            yield rotation.directions(t[new, :new], differences)

    unadjusted, pair_counts = (
        2 * special.stdtr(v, -statistics[1:]),
        np.arange(1, len(order)).cumsum(),
    )
    p_values = np.ones(len(order))
    p_values[order[1:]] = rotation.step_down(
        joining, statistics[1:], unadjusted, pair_counts, v, options
    )
    return p_values


def _by_resamples(means: Array, errors: Array, scale: Array) -> Array:
    """The confidence set's p-values, from the bootstrap's errors of the means.

    `errors` is (models, resamples), and `scale` is the size of each model's scores.
    """
    rounding_error = np.maximum(
        ROUNDING * np.maximum.outer(scale, scale), np.finfo(np.float64).tiny
    )
    # In units of rounding error, which also keeps the squares in range.
    spread = np.stack(
        [
            np.sqrt(np.mean(((model_errors - errors) / unit[:, None]) ** 2, axis=1))
            for model_errors, unit in zip(errors, rounding_error, strict=True)
        ]
    )
    # A pair that varies only by rounding differs for certain, unless its means are equal too.
    deviation = np.where(spread > 1, spread * rounding_error, np.inf)
    difference = np.subtract.outer(means, means)
    t = np.where(spread > 1, difference / deviation, np.copysign(np.inf, difference))
    t[np.abs(difference) <= rounding_error] = 0

    # Each set is the last one and one more model, so only that model's pairs are new.
    order, statistics = _eliminate(t)
    resamples = errors.shape[1]
    null_range, step_p_values = np.zeros(resamples), np.ones(len(order))
    for new in range(1, len(order)):
        model, remaining = order[new], order[:new]
        pairs = np.abs(errors[model] - errors[remaining]) / deviation[model, remaining, None]
        null_range = np.maximum(null_range, pairs.max(axis=0))
        step_p_values[new] = (1 + np.count_nonzero(null_range >= statistics[new])) / (resamples + 1)
    p_values = np.empty(len(order))
    p_values[order] = np.maximum.accumulate(step_p_values[::-1])[::-1]
    return p_values
