"""P-values adjusted for the number of tests."""

from collections.abc import Sequence

import numpy as np

from fcscore.arrays import Array
from fcscore.stats.inference import rotation
from fcscore.stats.inference.options import InferenceOptions


def adjust(p_values: Array, method: str) -> Array:
    """Holm's (1979) or Benjamini and Hochberg's (1995) p-values. A NaN is not a test."""
    if method not in ("holm", "bh", "none"):
        raise ValueError(f"{method!r} is not an adjustment of p-values alone")
    adjusted = np.array(p_values, dtype=np.float64)
    if method == "none":
        return adjusted
    m = np.count_nonzero(~np.isnan(adjusted))
    ascending = np.argsort(adjusted)[:m]
    p, rank = adjusted[ascending], np.arange(1, m + 1)
    if method == "holm":
        p = np.maximum.accumulate((m - rank + 1) * p)
    else:
        p = np.minimum.accumulate((m / rank * p)[::-1])[::-1]
    adjusted[ascending] = np.minimum(p, 1)
    return adjusted


def max_t(
    p_values: Array, means: Array, terms: Sequence[Array], options: InferenceOptions
) -> Array:
    """Step-down p-values from the law of the largest statistic. They never exceed Holm's.

    `terms` are each series' own cosine terms, which show how the tests move together. Series on
    other times have unrelated terms, and so are adjusted as independent tests. Where a series has
    fewer terms than most, or none, noise stands in for them, to the same effect.
    """
    adjusted = np.array(p_values, dtype=np.float64)
    rows = np.argsort(adjusted)[: np.count_nonzero(~np.isnan(adjusted))][::-1]
    lengths = [len(terms[row]) for row in rows if terms[row].any()]
    if not lengths:
        return adjust(p_values, "holm")
    v = int(np.median(lengths))
    filled = np.random.default_rng([options.seed, 1]).standard_normal((len(rows), v))
    for place, row in enumerate(rows):
        if (available := terms[row][:v]).any():
            filled[place, : len(available)] = available / np.sqrt(np.mean(available**2))
    p, two_sided = adjusted[rows], options.alternative == "two-sided"
    t = rotation.statistic_of(p / 2 if two_sided else p, v)
    signed = np.copysign(t, means[rows]) if two_sided else t
    joining = rotation.directions(signed, filled)[:, None]
    adjusted[rows] = rotation.step_down(lambda: joining, t, p, np.arange(len(p)) + 1, v, options)
    return adjusted
