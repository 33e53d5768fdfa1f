"""Totals of the score differences between pairs of models, on the cases that both have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fcscore.engine.totals import recentre
from fcscore.scores.arrays import Array
from fcscore.stats.inference import mean_test

Pair = tuple[int, int]


@dataclass(frozen=True)
class PairTotals:
    """One score in one group, for P pairs (a, b) of M models at T times, with d = a - b."""

    n: Array  # (P,) cases in common
    weight: Array  # (P,)
    total_a: Array  # (P,) the sum of w * a
    total_b: Array
    wins: Array  # (P,) the weight of the cases with a < b, and half that of the ties
    times: Array  # (T,) rising
    sums: Array  # (P, T) the sum of w * d
    weights: Array  # (P, T), or (1, T) when all pairs have the same cases
    model_n: Array  # (M,) each model's cases
    moments: Array | None = None  # (3, P) the sums of w^2 (d - mean d)^k
    sides: tuple[PairTotals, ...] = ()  # for a root: a against 0 and b against 0, on those cases

    @property
    def means(self) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.total_a / self.weight, self.total_b / self.weight

    @property
    def difference(self) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.sums.sum(axis=1) / self.weight

    def series(self) -> mean_test.SeriesTotals:
        scale = np.fmax(*map(np.abs, self.means))
        squares = None if self.moments is None else self.moments[2]
        return mean_test.SeriesTotals(self.sums, self.weights, self.n, squares, scale)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def pair_totals(
    scores: Array,
    weight: Array | None,
    times: Array,
    pairs: Sequence[Pair],
    moments: bool = False,
    sides: bool = False,
) -> PairTotals:
    """From scores (M, n), NaN where a model lacks a case, with the cases in the order of time."""
    n = scores.shape[1]
    starts = time_starts(times)

    def by_time(values: Array) -> Array:
        return values if len(starts) == n else np.add.reduceat(values, starts, axis=-1)

    present = ~np.isnan(scores)
    alike = bool(present.all())
    plain = alike and weight is None
    w = np.ones(n) if weight is None else weight
    own_total = scores.sum(axis=1)

    count = len(pairs)
    common, totals = np.full(count, n), np.empty((4, count))
    sums = np.empty((count, len(starts)))
    weights = by_time(w)[None] if alike else np.empty_like(sums)
    centred = np.empty((3, count)) if moments else None
    finite = not np.isinf(scores).any()
    filled = scores if alike else np.where(present, scores, 0)
    for row, (a, b) in enumerate(pairs):
        d = filled[a] - filled[b]
        own_w = w
        if plain:
            ahead = n + np.count_nonzero(d < 0) - np.count_nonzero(d > 0)
            totals[:, row] = n, own_total[a], own_total[b], ahead / 2
            sums[row] = by_time(d)
        else:
            both = present[a] & present[b]
            own_w, common[row] = w * both, np.count_nonzero(both)
            total_a, total_b = (_dot(own_w, filled[m], finite) for m in (a, b))
            weighted_d = (
                own_w * d if finite and weight is None else np.where(own_w > 0, own_w * d, 0)
            )
            if weight is None:
                total = float(common[row])
                lead = np.count_nonzero(weighted_d < 0) - np.count_nonzero(weighted_d > 0)
            else:
                total = own_w.sum()
                lead = _dot(own_w, (d < 0).view(np.int8) - (d > 0).view(np.int8), True)
            totals[:, row] = total, total_a, total_b, (total + lead) / 2
            sums[row] = by_time(weighted_d)
            if not alike:
                weights[row] = by_time(own_w)
        if centred is not None:
            off = np.where(own_w > 0, d - sums[row].sum() / totals[0, row], 0)
            centred[:, row] = [(own_w * own_w * off**k).sum() for k in range(3)]

    alone: tuple[PairTotals, ...] = ()
    if sides:
        beside, m = np.concatenate([scores, np.where(present, 0.0, np.nan)]), len(scores)
        halves = [(a, m + b) for a, b in pairs], [(b, m + a) for a, b in pairs]
        alone = tuple(pair_totals(beside, weight, times, own, moments) for own in halves)
    pair_weight, total_a, total_b, wins = totals
    return PairTotals(
        common, pair_weight, total_a, total_b, wins, times[starts], sums, weights,
        present.sum(axis=1), centred, alone,
    )  # fmt: skip


def time_starts(times: Array) -> Array:
    """Where each time starts among cases that are in the order of time."""
    return np.flatnonzero(np.diff(times, prepend=times[0] - 1))


def _dot(w: Array, x: Array, finite: bool) -> Any:
    """Not through BLAS, whose rounding depends on its threads. A weight of 0 beats infinity."""
    return np.einsum("i,i", w, x if finite else np.where(w > 0, x, 0))


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def merge_pair_totals(parts: Sequence[PairTotals]) -> PairTotals:
    """The totals of stretches that follow one another in time."""
    if len(parts) == 1:
        return parts[0]
    times = np.concatenate([part.times for part in parts])
    starts = time_starts(times)

    def add(name: str) -> Array:
        return np.sum([getattr(part, name) for part in parts], axis=0)

    def chain(name: str) -> Array:
        arrays = [getattr(part, name) for part in parts]
        rows = max(array.shape[:-1] for array in arrays)
        joined = np.concatenate([np.broadcast_to(a, (*rows, a.shape[-1])) for a in arrays], axis=-1)
        return np.add.reduceat(joined, starts, axis=-1)

    sums, weight = chain("sums"), add("weight")
    moments = None
    if parts[0].moments is not None:
        mean = sums.sum(axis=1) / weight
        shifts = [np.where(part.weight > 0, part.difference - mean, 0) for part in parts]
        moments = np.sum(
            [
                recentre(p.moments, s)
                for p, s in zip(parts, shifts, strict=True)
                if p.moments is not None
            ],
            axis=0,
        )
    return PairTotals(
        add("n"), weight, add("total_a"), add("total_b"), add("wins"), times[starts], sums,
        chain("weights"), add("model_n"), moments,
        tuple(map(merge_pair_totals, zip(*(part.sides for part in parts), strict=True))),
    )  # fmt: skip
