"""Totals of many models at once: what a ranking needs, with no series for each pair."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fcscore.analyses.pair_totals import time_starts
from fcscore.arrays import Array
from fcscore.stats.inference.variance import inner_products


@dataclass(frozen=True)
class RankingTotals:
    """The totals of one score in one group, for M models at T times."""

    n: Array  # (M,) each model's cases
    cases: int  # that any model has
    totals: Array  # (M, M) the sum of w * a's score, on the cases that a shares with b
    weights: Array  # (M, M) the sum of w on them
    times: Array  # (T,) rising
    # On the cases that are common to all the models that have any:
    shared_n: int
    shared_sums: Array  # (M, T) the sum of w * score
    shared_weights: Array  # (T,)

    @property
    def means(self) -> Array:
        """Each model's mean score (M, M) on the cases that it shares with each other model."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.totals / self.weights


@np.errstate(invalid="ignore", over="ignore")
def ranking_totals(scores: Array, weight: Array | None, times: Array) -> RankingTotals:
    """The totals of scores (M, n), with NaN where a model lacks a case, in the order of time."""
    present = ~np.isnan(scores)
    present_models = present.any(axis=1)
    everyone = present[present_models].all(axis=0) & present_models.any()
    w = np.ones(len(times)) if weight is None else weight
    weighted = np.where(present & (w > 0), scores if weight is None else scores * w, 0)

    starts = time_starts(times)
    shared_sums = np.add.reduceat(np.where(everyone, weighted, 0), starts, axis=1)
    shared_weights = np.add.reduceat(w * everyone, starts)
    totals = np.where(present_models, shared_sums.sum(axis=1)[:, None], 0)
    weights = np.outer(present_models, present_models) * shared_weights.sum()

    # Only the cases that some models lack tell one pair from another.
    has, rest = present[:, ~everyone], weighted[:, ~everyone]
    for infinity in (np.inf, -np.inf):
        if (infinite := rest == infinity).any():
            totals += np.where(inner_products(infinite, has) > 0, infinity, 0)
            rest[infinite] = 0
    totals += inner_products(rest, has)
    weights += inner_products(has if weight is None else has * w[~everyone], has)
    n, cases = present.sum(axis=1), int(present.any(axis=0).sum())
    return RankingTotals(
        n, cases, totals, weights, times[starts], int(everyone.sum()), shared_sums, shared_weights
    )


@np.errstate(invalid="ignore", over="ignore")
def merge_ranking_totals(parts: Sequence[RankingTotals]) -> RankingTotals:
    """The totals of chunks that follow one another in time."""
    if len(parts) == 1:
        return parts[0]

    def add(name: str) -> Array:
        return np.sum([getattr(part, name) for part in parts], axis=0)

    n, times = add("n"), np.concatenate([part.times for part in parts])
    starts = time_starts(times)
    # A chunk that lacks one of the models has no case that all have.
    whole = [(part, part.n[n > 0].all()) for part in parts]

    def chain(name: str) -> Array:
        arrays = [np.where(counts, getattr(part, name), 0) for part, counts in whole]
        return np.add.reduceat(np.concatenate(arrays, axis=-1), starts, axis=-1)

    return RankingTotals(
        n=n,
        cases=int(add("cases")),
        totals=add("totals"),
        weights=add("weights"),
        times=times[starts],
        shared_n=sum(part.shared_n for part, counts in whole if counts),
        shared_sums=chain("shared_sums"),
        shared_weights=chain("shared_weights"),
    )
