"""Comparing values with a threshold that the user typed.

A 0.1 that was stored as float32 reads as 0.10000000149, yet it is not above 0.1.
"""

import numpy as np

from fcscore.arrays import Array, Mask


def float32_twin(threshold: float) -> float:
    """The float32 that prints as `threshold`, or else the threshold itself."""
    with np.errstate(over="ignore"):
        narrow = np.float32(threshold)
    return float(narrow) if float(str(narrow)) == threshold else threshold


def as_typed(narrow: Array) -> Array:
    """Float32 values as the float64 that they print as."""
    distinct, at = np.unique(narrow, return_inverse=True)
    return distinct.astype(str).astype(np.float64)[at]


def along(threshold: Array | float, values: Array) -> Array:
    """One threshold, or one for each case, in a shape that meets the cases' values."""
    array = np.asarray(threshold, np.float64)
    return array.reshape(-1, *[1] * (np.ndim(values) - 1)) if array.ndim else array


def twins(threshold: Array | float) -> Array | float:
    """`float32_twin` of one threshold or of many."""
    if not isinstance(threshold, np.ndarray) or not threshold.ndim:
        return float32_twin(float(threshold))
    with np.errstate(over="ignore"):
        narrow = threshold.astype(np.float32)
    return np.where(as_typed(narrow) == threshold, narrow, threshold)


def is_above(values: Array, threshold: Array | float) -> Mask:
    """Where the values are above the threshold, and are not its float32 twin."""
    above, twin = values > along(threshold, values), twins(threshold)
    return above & (values != along(twin, values)) if np.any(twin > threshold) else above


def is_below(values: Array, threshold: Array | float) -> Mask:
    """Where the values are below the threshold, and are not its float32 twin."""
    below, twin = values < along(threshold, values), twins(threshold)
    return below & (values != along(twin, values)) if np.any(twin < threshold) else below


def is_at(values: Array, threshold: Array | float) -> Mask:
    """Where the values equal the threshold or its float32 twin."""
    return (values == along(threshold, values)) | (values == along(twins(threshold), values))
