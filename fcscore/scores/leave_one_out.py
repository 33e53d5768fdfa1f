"""Scoring each value of a record against the sample of all the others."""

import numpy as np

from fcscore.arrays import Array


def crps(record: Array, fair: bool = False) -> Array:
    """The ensemble CRPS of each value, with the other m values as members, in O(m log m).

    With A[i] the sum of |x[j] - x[i]| over j, the pairs without i sum to sum(A) - 2 A[i].
    """
    order = np.argsort(record)
    gaps, m = np.diff(record[order]), len(record) - 1
    below = np.concatenate([[0], np.cumsum(gaps * np.arange(1, m + 1))])
    above = np.concatenate([np.cumsum(gaps[::-1] * np.arange(1, m + 1))[::-1], [0]])
    distances = np.empty(m + 1)
    distances[order] = below + above
    pairs = np.maximum(distances.sum() - 2 * distances, 0)
    return np.maximum(distances / m - pairs / (2 * m * (m - fair)), 0)
