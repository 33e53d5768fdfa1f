"""Fractions of an event in the squares of a grid (Roberts and Lean 2008)."""

import numpy as np

from fcscore.arrays import Array


def fractions(field: Array, size: int, periodic: bool) -> Array:
    """The mean over the square about each point, of an odd size. NaN unless it is all there.

    With `periodic`, the last column adjoins the first.
    """
    half, absent = size // 2, np.isnan(field)
    if size > len(field) or size > field.shape[1]:
        return np.full(field.shape, np.nan)

    def square_sums(values: Array, outside: float) -> Array:
        values = np.pad(values, ((0, 0), (half, half)), "wrap") if periodic else values
        values = np.pad(values, ((half,), (0 if periodic else half,)), constant_values=outside)
        for _ in range(2):  # along each axis in turn
            running = np.cumsum(np.pad(values, ((1, 0), (0, 0))), axis=0)
            values = (running[size:] - running[:-size]).T
        return values

    whole = square_sums(absent.astype(np.int32), outside=1) == 0
    return np.where(whole, square_sums(np.where(absent, 0.0, field), outside=0) / size**2, np.nan)


def terms(forecast: Array, observed: Array) -> Array:
    """Each point's two terms (n, 2). The skill score is 1 less the ratio of their sums."""
    return np.column_stack([(forecast - observed) ** 2, forecast**2 + observed**2])
