"""Distributions known at a few points, which straight lines join."""

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.scores.forecasts import CdfPoints, Quantiles
from fcscore.scores.thresholds import along, float32_twin, is_at


def row_sums(values: Array) -> Array:
    """Sum each row from left to right, so that zeros among its values change no bit."""
    if values.dtype == bool:
        return values.sum(axis=1)
    return np.cumsum(values, axis=1, dtype=np.float64)[:, -1]


def pack(keep: Mask, *arrays: Array) -> list[Array]:
    """Move each row's kept values to its front, as float64, and repeat the last to fill it."""
    wide = [np.broadcast_to(np.asarray(a, dtype=np.float64), keep.shape) for a in arrays]
    if keep.all():
        return wide
    last = np.maximum(keep.sum(axis=1, keepdims=True) - 1, 0)
    order = np.argsort(~keep, axis=1, kind="stable")
    order = np.take_along_axis(order, np.minimum(np.arange(keep.shape[1]), last), axis=1)
    return [np.take_along_axis(a, order, axis=1) for a in wide]


def knots(forecast: Quantiles | CdfPoints) -> tuple[Array, Array]:
    """The values (n, k) and their cumulative probabilities, packed."""
    if isinstance(forecast, Quantiles):
        x, p = pack(~np.isnan(forecast.values), forecast.values, forecast.levels)
    else:
        x, p = pack(~np.isnan(forecast.probs), forecast.thresholds, forecast.probs)
    return x, p


def interpolate(xs: Array, ys: Array, x: Array, left: bool = False) -> Array:
    """Each row's broken line at x (n,), constant beyond its ends.

    Where the line jumps, this is the value after the jump, or with `left` the one before.
    """
    passed = (xs < x[:, None] if left else xs <= x[:, None]).sum(axis=1)
    return on_segment(xs, ys, x[:, None], passed[:, None])[:, 0]


def on_segment(xs: Array, ys: Array, x: Array, passed: Array) -> Array:
    """The broken line at points x (n, j), each of which comes after `passed` knots."""
    cases = np.arange(len(xs))[:, None]
    low, high = np.maximum(passed - 1, 0), np.minimum(passed, xs.shape[1] - 1)
    x0, x1, y0, y1 = xs[cases, low], xs[cases, high], ys[cases, low], ys[cases, high]
    share = np.divide(x - x0, x1 - x0, out=np.zeros(x0.shape), where=x1 > x0)
    return np.where(share == 1, y1, y0 + share * (y1 - y0))


def cdf(forecast: Quantiles | CdfPoints, x: Array | float, left: bool) -> Array:
    """P(X <= x), or with `left` P(X < x). NaN where points of a cdf do not reach x."""
    xs, ps = knots(forecast)
    if np.ndim(x) == 0:
        xs = np.where(xs == float32_twin(float(x)), x, xs)
    else:
        with np.errstate(over="ignore"):
            near = np.flatnonzero((xs == along(x, xs).astype(np.float32)).any(axis=1))
        if len(near):
            points, xs = np.broadcast_to(x, len(xs))[near], xs.copy()
            xs[near] = np.where(is_at(xs[near], points), points[:, None], xs[near])
    at = np.broadcast_to(np.asarray(x, dtype=np.float64), len(xs))
    p = interpolate(xs, ps, at, left)
    before, after = at < xs[:, 0], at > xs[:, -1]
    if isinstance(forecast, CdfPoints):
        return np.where((before & (p > 0)) | (after & (p < 1)), np.nan, p)
    if left:
        return np.where(at <= xs[:, 0], 0.0, np.where(after, 1.0, p))
    return np.where(before, 0.0, np.where(at >= xs[:, -1], 1.0, p))


def moments(forecast: Quantiles | CdfPoints) -> tuple[Array, Array]:
    """The mean and variance: each segment is a uniform distribution."""
    xs, ps = knots(forecast)
    origin = xs[:, :1]
    edges = np.concatenate([origin, xs, xs[:, -1:]], axis=1) - origin
    mass = np.diff(ps, axis=1, prepend=0, append=1)
    middle, width = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges, axis=1)
    mean = row_sums(mass * middle)
    variance = row_sums(mass * ((middle - mean[:, None]) ** 2 + width**2 / 12))
    if isinstance(forecast, CdfPoints):
        unknown = (ps[:, 0] > 0) | (ps[:, -1] < 1)
        mean[unknown] = variance[unknown] = np.nan
    return origin[:, 0] + mean, variance
