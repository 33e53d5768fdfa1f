"""Hersbach's (2000) decomposition of the ensemble CRPS: reliability - resolution + uncertainty."""

import numpy as np

from fcscore.arrays import Array


def case_terms(x: Array, y: Array) -> Array:
    """Four outlier terms, then alpha and beta for each gap between the sorted members x.

    alpha is the part of a gap below the observation, and beta the part above. An observation
    equal to an extreme member is no outlier.
    """
    terms = np.empty((len(y), 2 * x.shape[1] + 2))
    terms[:, 0], terms[:, 1] = y < x[:, 0], np.maximum(x[:, 0] - y, 0)
    terms[:, 2], terms[:, 3] = y > x[:, -1], np.maximum(y - x[:, -1], 0)
    cut = np.minimum(np.maximum(y[:, None], x[:, :-1]), x[:, 1:])
    terms[:, 4::2], terms[:, 5::2] = cut - x[:, :-1], x[:, 1:] - cut
    return terms


def decompose(means: Array) -> tuple[float, float]:
    """Reliability and potential CRPS, from the mean terms of ensembles of one size."""
    under, beta_0, over, alpha_m = means[:4]
    alpha, beta = means[4::2], means[5::2]
    g = alpha + beta
    o = np.divide(beta, g, out=np.zeros_like(g), where=g > 0)
    p = np.arange(1, len(g) + 1) / (len(g) + 1)
    reliability = (g * (o - p) ** 2).sum() + beta_0 * under + alpha_m * over
    potential = (g * o * (1 - o)).sum() + beta_0 * (1 - under) + alpha_m * (1 - over)
    return float(reliability), float(potential)


def uncertainty(observed: Array, weight: Array) -> float:
    """The CRPS of the sample climatology, from its distinct values in rising order."""
    p = np.cumsum(weight)[:-1] / weight.sum()
    return float((p * (1 - p) * np.diff(observed)).sum())
