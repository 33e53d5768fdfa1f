"""The CORP reliability curve and Brier decomposition of Dimitriadis, Gneiting and Jordan (2021)."""

import numpy as np

from fcscore.arrays import Array


def corp(prob: Array, weight: Array, hits: Array) -> tuple[dict[str, float], dict[str, Array]]:
    """The decomposition and the curve, from the distinct probabilities in rising order.

    `weight` is the weight of the cases with each probability, and `hits` that of those among them
    in which the event happened. brier = miscalibration - discrimination + uncertainty.
    """
    from scipy.optimize import isotonic_regression

    total = weight.sum()
    fit = isotonic_regression(hits / weight, weights=weight)
    base_rate = hits.sum() / total

    def brier(p: Array) -> float:
        return float((hits * (1 - p) ** 2 + (weight - hits) * p**2).sum() / total)

    score, recalibrated, uncertainty = brier(prob), brier(fit.x), base_rate * (1 - base_rate)
    terms = {
        "base_rate": base_rate,
        "brier": score,
        "miscalibration": max(score - recalibrated, 0.0),
        "discrimination": max(uncertainty - recalibrated, 0.0),
        "uncertainty": uncertainty,
    }
    starts, stops = fit.blocks[:-1], fit.blocks[1:]
    curve = {
        "prob_low": prob[starts],
        "prob_high": prob[stops - 1],
        "prob_mean": np.add.reduceat(prob * weight, starts) / fit.weights,
        "observed_frequency": fit.x[starts],
        "share": fit.weights / total,
    }
    return terms, curve
