"""P-values adjusted for the number of tests."""

import numpy as np

from fcscore.inference.procedure import require_choice
from fcscore.scores.arrays import Array

ADJUSTMENTS = ("holm", "bh", "none")


def adjust(p_values: Array, method: str) -> Array:
    """Holm's (1979) or Benjamini and Hochberg's (1995) p-values. A NaN is not a test."""
    require_choice("--adjust", method, ADJUSTMENTS)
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
