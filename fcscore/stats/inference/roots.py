"""The difference between the roots of two means, as between two root mean squared errors."""

from dataclasses import replace

import numpy as np

from fcscore.arrays import Array
from fcscore.stats.inference.mean_test import MeanTestResults, SeriesTotals


@np.errstate(invalid="ignore", divide="ignore")
def linearised(difference: SeriesTotals, a: SeriesTotals, b: SeriesTotals) -> SeriesTotals:
    """A series with the mean of sqrt(A) - sqrt(B), and to first order its variance.

    A and B are the means of `a` and `b`, and `difference` is the series a - b. That is the delta
    method: a / (2 sqrt(A)) - b / (2 sqrt(B)), plus a constant.
    """
    weight = difference.weights.sum(axis=1)
    root_a, root_b = (np.sqrt(series.sums.sum(axis=1) / weight) for series in (a, b))
    p, q = (np.where(root > 0, 0.5 / root, 0) for root in (root_a, root_b))
    constant = (root_a - root_b) / 2
    sums = p[:, None] * a.sums - q[:, None] * b.sums + constant[:, None] * difference.weights
    squares = None
    if difference.squares is not None and a.squares is not None and b.squares is not None:
        squares = p * q * difference.squares + (p - q) * (p * a.squares - q * b.squares)
    return replace(difference, sums=sums, squares=squares, scale=np.fmax(root_a, root_b))


def reconciled(of_means: MeanTestResults, of_roots: MeanTestResults) -> MeanTestResults:
    """The test of the difference of two means, with the estimate and interval of their roots'.

    One difference is 0 when the other is. The intervals agree only to first order, so that of the
    means decides on which side of 0 each end lies.
    """
    low, high = of_roots.ci_low, of_roots.ci_high

    def end(of_root: Array, of_mean: Array) -> Array:
        return np.where(of_mean > 0, np.maximum(of_root, 0), np.minimum(of_root, 0))

    return replace(
        of_means,
        mean=np.where(np.isinf(of_means.mean), of_means.mean, of_roots.mean),
        ci_low=end(low, of_means.ci_low),
        ci_high=-end(-high, -of_means.ci_high),
    )
