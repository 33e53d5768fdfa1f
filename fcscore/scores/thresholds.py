"""Comparing values with a threshold that the user typed.

A 0.1 that was stored as float32 reads as 0.10000000149, yet it is not above 0.1.
"""

import numpy as np

from fcscore.scores.arrays import Array, Mask


def float32_twin(threshold: float) -> float:
    """The float32 that prints as `threshold`, or else the threshold itself."""
    with np.errstate(over="ignore"):
        narrow = np.float32(threshold)
    return float(narrow) if float(str(narrow)) == threshold else threshold


def is_above(values: Array, threshold: float) -> Mask:
    above, twin = values > np.float64(threshold), float32_twin(threshold)
    return above & (values != np.float64(twin)) if twin > threshold else above


def is_below(values: Array, threshold: float) -> Mask:
    below, twin = values < np.float64(threshold), float32_twin(threshold)
    return below & (values != np.float64(twin)) if twin < threshold else below


def is_at(values: Array, threshold: float) -> Mask:
    return (values == np.float64(threshold)) | (values == np.float64(float32_twin(threshold)))
