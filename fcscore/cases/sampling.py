"""Drawing the audit's sample from a block of cases."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from fcscore.cases.assemble import Cases
from fcscore.cases.layouts.base import ForecastPart
from fcscore.cases.plan import CaseSpec
from fcscore.columns.keys import Keys, hash64
from fcscore.columns.names import MODEL
from fcscore.schema.checks.evidence import CaseSample
from fcscore.scores import circular, functionals, validity
from fcscore.scores.arrays import Array
from fcscore.scores.forecasts import (
    Ensemble,
    Event,
    Forecast,
    Histogram,
    Parametric,
    Point,
    Quantiles,
)

_FOR_SHARING = 1024
_GOLDEN = 0.6180339887498949  # its multiples fall in step with no period of the rows


def draw_sample(cases: Cases, casting: CaseSpec, count: int) -> CaseSample:
    """About `count` cases. Where it matters, all that share an observation come together."""
    n, along = len(cases), casting.shared_along
    names = dict.fromkeys([MODEL, *casting.identity, *casting.within])
    keys = {name: cases.keys[name] for name in names}
    chosen = _spread(n, count)
    if along is not None:
        ranks = _ranks({name: keys[name] for name in along}, cases.y)
        count = min(n, max(count, _FOR_SHARING))
        chosen = np.flatnonzero(ranks <= np.partition(ranks, count - 1)[count - 1])[: 4 * count]
    if cases.selected is not None:
        chosen = chosen[cases.selected[chosen]]
    keys, y = {name: key.take_sparse(chosen) for name, key in keys.items()}, cases.y[chosen]
    centre, total = np.full((2, len(chosen)), np.nan)
    for part in reversed(cases.parts):
        own, at = _among(part, chosen)
        if len(own):
            with np.errstate(all="ignore"):
                centre[at], total[at] = _summaries(part.forecast.take(own), y[at])
                if casting.circular and isinstance(part.forecast, Ensemble | Point):
                    centre[at] = _near(part.forecast.take(own), y[at], casting.circular)
    # Any scramble will do where no cases have to stay together, and this one is the quickest.
    ranks = hash64((y + centre).view(np.int64) + chosen) if along is None else ranks[chosen]
    return CaseSample(keys, y, centre, total, ranks)


@lru_cache(maxsize=8)
def _spread(n: int, count: int) -> Array:
    if n <= count:
        return np.arange(n)
    return np.unique((np.arange(count) * _GOLDEN % 1 * n).astype(np.intp))


def _ranks(keys: Keys, y: Array) -> Array:
    """A random order in which equal keys, or without keys equal observations, stand together."""
    if not keys:
        return hash64(np.ascontiguousarray(y, np.float64))
    ranks = np.zeros(len(y), np.uint64)
    for place, name in enumerate(sorted(keys)):
        ranks += keys[name].per_row(hash64(hash64(keys[name].tokens) + np.uint64(place)))
    return ranks


def _among(part: ForecastPart, chosen: Array) -> tuple[Array, Array]:
    """The chosen cases that a part has: their places in it, and among the chosen."""
    if part.cases is None:
        return chosen, np.arange(len(chosen))
    _, own, at = np.intersect1d(part.cases, chosen, assume_unique=True, return_indices=True)
    return own, at


def _near(forecast: Forecast, y: Array, period: float) -> Array:
    """The mean direction, in the turn that puts it nearest to the observation."""
    direction = circular.mean_direction(forecast, period)
    return direction - period * np.nan_to_num(np.rint((direction - y) / period))


def _summaries(forecast: Forecast, y: Array) -> tuple[Array | float, Array | float]:
    """The middle of each forecast, and the sum of an ensemble's members."""
    match forecast:
        case Ensemble(members):
            total = np.nansum(members, axis=1, dtype=np.float64)
            return total / np.count_nonzero(members == members, axis=1), total
        case Quantiles(levels, values):
            off = np.where(np.isnan(values), np.inf, np.abs(levels - 0.5))
            nearest = off <= off.min(axis=1, keepdims=True) + 1e-9
            return np.sum(values, axis=1, where=nearest) / nearest.sum(axis=1), np.nan
        case Histogram():
            return functionals.quantile(forecast, 0.5), np.nan
        case Point(values) | Event(values):
            return values, np.nan
        case Parametric(family, params):
            valid = np.ones(len(y), bool)
            for fault in [*validity.faults(forecast, y), *family.faults(params, "mean")]:
                valid &= ~fault.cases
            means = np.full(len(y), np.nan)
            if valid.any():
                means[valid] = family.mean(forecast.take(valid).params)
            return means, np.nan
    return np.nan, np.nan
