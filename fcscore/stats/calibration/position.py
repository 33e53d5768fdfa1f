"""Where an observation fell within its forecast, as an interval of probability or of ranks.

Spread evenly over that interval, the observations of a calibrated forecast are uniform.
"""

import numpy as np

from fcscore.arrays import Array
from fcscore.scores import functionals, histograms, piecewise
from fcscore.scores.forecasts import CdfPoints, Forecast, Histogram, Quantiles
from fcscore.scores.members import MemberSample


def pit_interval(forecast: Forecast, y: Array) -> tuple[Array, Array]:
    """The ends of each case's PIT, [F(y-), F(y)], where F is the forecast's CDF.

    Where F is known only at some points, the ends are its values at the points on either side of y.
    """
    if not isinstance(forecast, Quantiles | CdfPoints):
        high = np.clip(functionals.cdf(forecast, y), 0, 1)
        return np.clip(functionals.cdf_left(forecast, y), 0, high), high

    if isinstance(forecast, Histogram):
        (at, in_a_bin), mass = histograms.bin_of(forecast, y), np.nan_to_num(forecast.mass)
        bins_below = np.where(in_a_bin, at, (forecast.lower < y[:, None]).sum(axis=1))
        upto = np.minimum(np.pad(np.cumsum(mass, axis=1), ((0, 0), (1, 0))), 1)
        return upto[np.arange(len(y)), bins_below], upto[np.arange(len(y)), bins_below + in_a_bin]
    x, p = piecewise.knots(forecast)
    stored = forecast.values if isinstance(forecast, Quantiles) else forecast.thresholds
    at, cases = as_precise_as(y, stored)[:, None], np.arange(len(y))
    edges = np.pad(p, ((0, 0), (1, 1)), constant_values=(0, 1))
    below, upto = (x < at).sum(axis=1), (x <= at).sum(axis=1)
    low, high = edges[cases, below], edges[cases, below + 1]
    if isinstance(forecast, CdfPoints):
        return low, high
    # Quantiles equal to y lie in a point mass, whose ends are taken halfway to the next levels.
    # One that holds the outermost quantile is taken to fill the tail, as at a censoring bound.
    start = np.where(below == 0, 0, (low + high) / 2)
    end = np.where(upto == x.shape[1], 1, (edges[cases, upto] + edges[cases, upto + 1]) / 2)
    return np.where(upto > below, start, low), np.where(upto > below, end, high)


def rank_interval(sample: MemberSample, y: Array) -> tuple[Array, Array]:
    """The ranks that y could take among the members, on an axis from 0 to m + 1.

    Among weighted members, the observation counts as one of mean weight.
    """
    below, upto = sample.x < y[:, None], sample.x <= y[:, None]
    if sample.w is None:
        return below.sum(axis=1), upto.sum(axis=1) + 1
    return sample.size * sample.average(below), sample.size * sample.average(upto) + 1


def average_rank_interval(sample: MemberSample, y: Array) -> tuple[Array, Array]:
    """The ranks that a vector y could take among the members, by its components' mean rank.

    This is the average rank histogram of Thorarinsdottir, Scheuerer and Heinz (2016).
    """
    pooled = np.concatenate([y[:, None], sample.x], axis=1)
    pre_rank = _twice_mid_ranks(pooled).sum(axis=2)
    return rank_interval(MemberSample(pre_rank[:, 1:], sample.w), pre_rank[:, 0])


def as_precise_as(y: Array, values: Array) -> Array:
    """y rounded as `values` were, so that an observed 0.1 ties with a float32 0.1."""
    return y.astype(np.float32).astype(np.float64) if values.dtype == np.float32 else y


def _twice_mid_ranks(values: Array) -> Array:
    """Twice the ranks from 0 along the second axis, so that ties' mean ranks are integers."""
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    size = values.shape[1]
    place = np.arange(size)[:, None]
    rises = ordered[:, 1:] != ordered[:, :-1]
    first, last = np.zeros(values.shape, np.intp), np.full(values.shape, size - 1)
    first[:, 1:] = np.maximum.accumulate(np.where(rises, place[1:], 0), axis=1)
    ends = np.where(rises, place[:-1], size - 1)
    last[:, :-1] = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    ranks = np.empty(values.shape, np.intp)
    np.put_along_axis(ranks, order, first + last, axis=1)
    return ranks
