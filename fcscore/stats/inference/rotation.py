"""The law of the largest of many correlated t statistics, by random rotations.

Under the null, the mean's term and the first v cosine terms of several series are v + 1
independent draws of one normal vector, so rotating them changes nothing, whatever the series'
covariance. A series is then a direction in v + 1 dimensions, and its t statistic is sqrt(v) times
the cotangent of its angle to the mean's axis. A rotation puts that axis anywhere.
"""

from collections.abc import Callable, Iterable

import numpy as np

from fcscore.arrays import Array
from fcscore.stats.inference.options import InferenceOptions

_ROTATIONS_AT_ONCE = 1 << 15


def statistic_of(tail: Array, v: int) -> Array:
    """The t statistic on v degrees of freedom that is exceeded with a chance of `tail`."""
    from scipy import special

    return -special.stdtrit(v, np.clip(tail, 1e-100, 1 - 1e-16))


def directions(t: Array, terms: Array) -> Array:
    """Unit vectors that have these t statistics, and otherwise point along `terms`."""
    angle = np.arctan(t / np.sqrt(terms.shape[1]))
    length = np.sqrt(np.vecdot(terms, terms))
    rest = terms * (np.cos(angle) / np.where(length > 0, length, 1))[:, None]
    return np.column_stack([np.sin(angle), rest])


def step_down(
    joining: Callable[[], Iterable[Array]],
    t: Array,
    p_values: Array,
    tests: Array,
    v: int,
    options: InferenceOptions,
) -> Array:
    """Adjusted p-values of nested sets of tests, given from the smallest set to the largest.

    At each step the directions from `joining` enlarge the set to `tests` tests, of which the most
    extreme has the statistic `t` and its own p-value. The answer lies between that p-value and
    Bonferroni's, which is used where it is too small for the rotations to resolve.
    """
    count = options.resamples
    # With few terms, the cosines that matter are too close to 1 for single precision.
    dtype = np.float32 if v > 3 else np.float64
    rng = np.random.default_rng(options.seed)
    cosines = np.sin(np.arctan(t / np.sqrt(v)))
    adjusted = np.minimum(tests * p_values, 1)
    steps = np.flatnonzero(adjusted > 1 / (count + 1)).max(initial=-1) + 1
    as_extreme = np.zeros(steps, np.int64)
    for done in range(0, count if steps else 0, _ROTATIONS_AT_ONCE):
        axes = rng.standard_normal((v + 1, min(_ROTATIONS_AT_ONCE, count - done)))
        axes = (axes / np.linalg.norm(axes, axis=0)).astype(dtype)
        largest = np.full(axes.shape[1], -1, dtype)
        for step, new in zip(range(steps), joining(), strict=False):
            rotated = new.astype(dtype) @ axes
            if options.alternative == "two-sided":
                np.abs(rotated, out=rotated)
            np.maximum(largest, rotated.max(axis=0), out=largest)
            as_extreme[step] += np.count_nonzero(largest >= dtype(cosines[step]))
    shares = np.maximum((1 + as_extreme) / (count + 1), p_values[:steps])
    adjusted[:steps] = np.fmin(shares, adjusted[:steps])
    return np.maximum.accumulate(adjusted[::-1])[::-1]
