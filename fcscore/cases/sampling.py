"""Drawing a sample of a block's cases, on which the checks of the schema run."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from fcscore.arrays import Array
from fcscore.cases.assemble import Cases
from fcscore.cases.index import hash_labels
from fcscore.cases.layouts import ForecastPart
from fcscore.cases.plan import CaseSpec
from fcscore.columns.keys import Keys, hash64
from fcscore.columns.names import MODEL
from fcscore.schema.checks.evidence import CaseSample
from fcscore.scores import circular, forecasts, functionals, validity

_FEWEST_IN_GROUPS = 1024  # cases to draw, where they are drawn in whole groups
_GOLDEN_RATIO = 0.6180339887498949  # less 1. Its multiples keep step with no period of the rows


def draw_sample(cases: Cases, spec: CaseSpec, count: int) -> CaseSample:
    """About `count` of the cases. Those that agree in `spec.sample_keys` are drawn together.

    Each gets a pseudo-random rank, and merged samples keep the cases of lowest rank.
    """
    keys = {name: cases.keys[name] for name in (MODEL, *spec.identity, *spec.within)}
    group_ranks = None
    if spec.sample_keys is None:
        chosen = _evenly_spread(len(cases), count)
    else:
        group_ranks = _group_ranks({name: keys[name] for name in spec.sample_keys}, cases.y)
        count = min(len(cases), max(count, _FEWEST_IN_GROUPS))
        highest_rank = np.partition(group_ranks, count - 1)[count - 1]
        chosen = np.flatnonzero(group_ranks <= highest_rank)[: 4 * count]  # groups may be huge
    if cases.selected is not None:
        chosen = chosen[cases.selected[chosen]]
    y = cases.y[chosen]
    centre, total = np.full((2, len(chosen)), np.nan)
    for part in reversed(cases.parts):  # of several parts for one case, the first counts
        in_part, in_sample = _chosen_in_part(part, chosen)
        if not len(in_part):
            continue
        forecast = part.forecast.take(in_part)
        with np.errstate(all="ignore"):
            centre[in_sample], total[in_sample] = _centre_and_total(forecast, y[in_sample])
            if spec.circular and isinstance(forecast, forecasts.Ensemble | forecasts.Point):
                centre[in_sample] = _direction_near(forecast, y[in_sample], spec.circular)
    # Without groups any scramble will do as the rank, and this one is the quickest.
    if group_ranks is None:
        ranks = hash64((y + centre).view(np.int64) + chosen)
    else:
        ranks = group_ranks[chosen]
    sampled_keys = {name: key.take_sparse(chosen) for name, key in keys.items()}
    return CaseSample(sampled_keys, y, centre, total, ranks)


@lru_cache(maxsize=8)
def _evenly_spread(n: int, count: int) -> Array:
    """Up to `count` positions that are spread over `n`, but not at a fixed step."""
    if n <= count:
        return np.arange(n)
    return np.unique((np.arange(count) * _GOLDEN_RATIO % 1 * n).astype(np.intp))


def _group_ranks(keys: Keys, y: Array) -> Array:
    """For each case, a hash of its labels in these keys, or with no keys of its observation."""
    if not keys:
        return hash64(np.ascontiguousarray(y, np.float64))
    return hash_labels((keys[name] for name in sorted(keys)), len(y))


def _chosen_in_part(part: ForecastPart, chosen: Array) -> tuple[Array, Array]:
    """The chosen cases that a part has: their positions in the part, and among the chosen."""
    if part.cases is None:
        return chosen, np.arange(len(chosen))
    _, in_part, in_chosen = np.intersect1d(
        part.cases, chosen, assume_unique=True, return_indices=True
    )
    return in_part, in_chosen


def _direction_near(forecast: forecasts.Forecast, y: Array, turn: float) -> Array:
    """The mean direction, moved by whole turns to lie nearest to the observation."""
    direction = circular.mean_direction(forecast, turn)
    return direction - turn * np.nan_to_num(np.rint((direction - y) / turn))


def _centre_and_total(
    forecast: forecasts.Forecast, y: Array
) -> tuple[Array | float, Array | float]:
    """The mean or median of each forecast, and the sum of its members. NaN where there is none."""
    match forecast:
        case forecasts.Ensemble(members):
            total = np.nansum(members, axis=1, dtype=np.float64)
            return total / np.count_nonzero(~np.isnan(members), axis=1), total
        case forecasts.Quantiles(levels, values):
            # The quantile nearest to the median, or the mean of two that are equally near.
            from_median = np.where(np.isnan(values), np.inf, np.abs(levels - 0.5))
            nearest = from_median <= from_median.min(axis=1, keepdims=True) + 1e-9
            return np.sum(values, axis=1, where=nearest) / nearest.sum(axis=1), np.nan
        case forecasts.Histogram():
            return functionals.quantile(forecast, 0.5), np.nan
        case forecasts.Point(values) | forecasts.Event(values):
            return values, np.nan
        case forecasts.Parametric(family, params):
            valid = np.ones(len(y), bool)
            for fault in [*validity.faults(forecast, y), *family.faults(params, "mean")]:
                valid &= ~fault.cases
            means = np.full(len(y), np.nan)
            if valid.any():
                means[valid] = family.mean(forecast.take(valid).params)
            return means, np.nan
    return np.nan, np.nan
