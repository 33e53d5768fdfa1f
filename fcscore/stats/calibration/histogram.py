"""Histograms of cases that are each spread evenly over an interval, and what their shape says."""

from statistics import NormalDist

import numpy as np

from fcscore.arrays import Array


def share_out(low: Array, high: Array, weights: Array, rows: Array, bins: int) -> Array:
    """Spread each weight evenly over [low, high], on an axis where bin j is [j, j + 1).

    This is the non-randomised PIT histogram of Czado, Gneiting and Held (2009). Case i goes to
    histogram `rows[i]` of the result.
    """
    first = np.clip(np.floor(low), 0, bins - 1).astype(np.intp)
    last = np.clip(np.ceil(high) - 1, first, bins - 1).astype(np.intp)
    cells = rows.astype(np.intp) * bins + first
    size = (int(rows.max(initial=-1)) + 1) * bins
    narrow = first == last
    counts = np.bincount(cells, weights * narrow, size)

    wide = np.flatnonzero(~narrow)
    spans = (last - first + 1)[wide]
    case = np.repeat(wide, spans)
    step = np.arange(len(case)) - np.repeat(np.cumsum(spans) - spans, spans)
    edge = first[case] + step
    overlap = np.minimum(high[case], edge + 1) - np.maximum(low[case], edge)
    counts += np.bincount(cells[case] + step, weights[case] * overlap / (high - low)[case], size)
    return counts.reshape(-1, bins)


def rebin(counts: Array, bins: int) -> Array:
    """The same histogram on another number of equal bins."""
    if len(counts) == bins:
        return counts
    edges = np.arange(len(counts) + 1) * bins / len(counts)
    return share_out(edges[:-1], edges[1:], counts, np.zeros(len(counts), np.intp), bins)[0]


def distance_from_flat(counts: Array) -> float:
    """The share of the cases that would have to change bins to make the histogram flat."""
    return float(np.abs(counts / counts.sum() - 1 / len(counts)).sum() / 2)


def diagnose(counts: Array, independent_cases: float) -> tuple[str, str]:
    """A histogram's grade and, if it is poor, how the forecasts err. It is a guide, not a test."""
    bins = min(len(counts), 10)
    shares = rebin(counts, bins) / counts.sum()
    distance = distance_from_flat(shares)
    # The mean distance of a sample of this size from a flat histogram.
    noise = np.sqrt((bins - 1) / (2 * np.pi * independent_cases))
    if distance <= 0.05:
        return "close to calibrated", ""
    if distance <= 2 * noise:
        return "too few data to judge its calibration", ""

    grade = "clearly miscalibrated" if distance > 0.12 else "somewhat miscalibrated"
    return grade, " and ".join(_faults(shares))


def _faults(shares: Array) -> list[str]:
    """The ways in which the forecasts are wrong, such as "too narrow", from the bins' shares.

    The histogram is read as that of a normal forecast with a bias and a wrong scale. The probit of
    its running total is then bias + scale * probit(level), in units of the truth.
    """
    probit = np.vectorize(NormalDist().inv_cdf)
    levels, cumulative = np.arange(1, len(shares)) / len(shares), np.cumsum(shares)[:-1]
    inside = (cumulative > 1e-9) & (cumulative < 1 - 1e-9)
    if inside.sum() < 2:  # too few finite probits to fit a line, so only a bias is judged
        scale, bias = 1.0, 4 * (cumulative.mean() - 0.5)
    else:
        scale, bias = np.polyfit(probit(levels[inside]), probit(cumulative[inside]), 1)
    log_scale = np.log(max(scale, 0.1))
    faults = {"too high": bias, "too low": -bias, "too narrow": -log_scale, "too wide": log_scale}
    smallest_named = np.clip(max(faults.values()) / 2, 0.1, 0.25)
    return [fault for fault, size in faults.items() if size > smallest_named]
