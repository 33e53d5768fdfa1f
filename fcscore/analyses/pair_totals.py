"""Totals of the score differences between pairs of models, on the cases that both have.

Every test of a pair works on `PairTotals`. `pair_totals` sums them from aligned cases. A scorecard
needs many groupings of the same cases, so it sums `paired_columns` in cells first, and
`PairedCells` then gives the same totals.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcscore.arrays import Array
from fcscore.cases.block import ratio_weight_column
from fcscore.engine.totals import GroupTotals, recentre
from fcscore.scores.pooling import Pooling
from fcscore.stats.inference import mean_test

Pair = tuple[int, int]  # the indices of two models, a and b


@dataclass(frozen=True)
class PairTotals:
    """One score in one group, for P pairs (a, b) of M models at T times.

    Below, w is a case's weight and d = a - b. Sums are over the cases that a pair has in common.

    Attributes:
        n: (P,) The number of those cases.
        weight: (P,) The sum of w.
        total_a: (P,) The sum of w * a.
        total_b: (P,) The sum of w * b.
        wins: (P,) The weight of the cases with a < b, and half that of the ties.
        times: (T,) Numbers that rise with time.
        sums: (P, T) The sum of w * d at each time.
        weights: (P, T) The sum of w at each time, or (1, T) if all pairs have the same cases.
        model_n: (M,) The number of each model's cases, paired or not.
        moments: (3, P) The sums of w^2 (d - mean d)^k for k = 0, 1, 2, if they are needed.
        sides: For a score that is a root: the totals of a against 0, and of b against 0.
    """

    n: Array
    weight: Array
    total_a: Array
    total_b: Array
    wins: Array
    times: Array
    sums: Array
    weights: Array
    model_n: Array
    moments: Array | None = None
    sides: tuple[PairTotals, ...] = ()

    @property
    def means(self) -> tuple[Array, Array]:
        """Each pair's mean of a, and of b."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.total_a / self.weight, self.total_b / self.weight

    @property
    def difference(self) -> Array:
        """Each pair's mean of d."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.sums.sum(axis=1) / self.weight

    def series(self) -> mean_test.SeriesTotals:
        """The series of differences, as the test of a mean takes them."""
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
    """The totals of some pairs, from cases in the order of time.

    `scores` is (M, n), with NaN where a model lacks a case. `moments` and `sides` ask for the
    fields of those names.
    """
    n = scores.shape[1]
    starts = time_starts(times)

    def sum_by_time(values: Array) -> Array:
        return values if len(starts) == n else np.add.reduceat(values, starts, axis=-1)

    present = ~np.isnan(scores)
    all_present, all_finite = bool(present.all()), not np.isinf(scores).any()
    filled = scores if all_present else np.where(present, scores, 0)
    case_weights = np.ones(n) if weight is None else weight
    model_totals = scores.sum(axis=1)

    common_n = np.full(len(pairs), n)
    pair_weight, total_a, total_b, net_wins = np.empty((4, len(pairs)))
    sums = np.empty((len(pairs), len(starts)))
    weights = sum_by_time(case_weights)[None] if all_present else np.empty_like(sums)
    centred = np.empty((3, len(pairs))) if moments else None
    for row, (a, b) in enumerate(pairs):
        d = filled[a] - filled[b]
        if all_present and weight is None:  # the usual case needs no products
            w, weighted_d = case_weights, d
            total_a[row], total_b[row] = model_totals[a], model_totals[b]
        else:
            in_both = present[a] & present[b]
            w, common_n[row] = case_weights * in_both, np.count_nonzero(in_both)
            weighted_d = w * d if all_finite and weight is None else np.where(w > 0, w * d, 0)
            total_a[row], total_b[row] = (_weighted_sum(w, filled[m], all_finite) for m in (a, b))
        if weight is None:
            pair_weight[row] = common_n[row]
            net_wins[row] = np.count_nonzero(weighted_d < 0) - np.count_nonzero(weighted_d > 0)
        else:
            pair_weight[row] = w.sum()
            signs = (d < 0).view(np.int8) - (d > 0).view(np.int8)
            net_wins[row] = _weighted_sum(w, signs, all_finite=True)
        sums[row] = sum_by_time(weighted_d)
        if not all_present:
            weights[row] = sum_by_time(w)
        if centred is not None:
            deviations = np.where(w > 0, d - sums[row].sum() / pair_weight[row], 0)
            centred[:, row] = [(w * w * deviations**k).sum() for k in range(3)]

    return PairTotals(
        n=common_n,
        weight=pair_weight,
        total_a=total_a,
        total_b=total_b,
        wins=(pair_weight + net_wins) / 2,
        times=times[starts],
        sums=sums,
        weights=weights,
        model_n=present.sum(axis=1),
        moments=centred,
        sides=_sides_against_zero(scores, weight, times, pairs, moments) if sides else (),
    )


def _sides_against_zero(
    scores: Array, weight: Array | None, times: Array, pairs: Sequence[Pair], moments: bool
) -> tuple[PairTotals, PairTotals]:
    """The totals of a and of b on each pair's common cases.

    Each is paired with a made-up model that scores 0 on exactly the cases of the other.
    """
    model_count = len(scores)
    with_zeros = np.concatenate([scores, np.where(np.isnan(scores), np.nan, 0.0)])
    return (
        pair_totals(with_zeros, weight, times, [(a, model_count + b) for a, b in pairs], moments),
        pair_totals(with_zeros, weight, times, [(b, model_count + a) for a, b in pairs], moments),
    )


def time_starts(times: Array) -> Array:
    """Where each time starts among cases that are in the order of time."""
    return np.flatnonzero(np.diff(times, prepend=times[0] - 1))


def _weighted_sum(w: Array, x: Array, all_finite: bool) -> Any:
    """The sum of w * x, in which a weight of 0 cancels an infinite x.

    It avoids BLAS, whose rounding depends on the number of threads.
    """
    return np.einsum("i,i", w, x if all_finite else np.where(w > 0, x, 0))


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def merge_pair_totals(chunks: Sequence[PairTotals]) -> PairTotals:
    """The totals of chunks of cases that follow one another in time, as one."""
    if len(chunks) == 1:
        return chunks[0]
    times = np.concatenate([chunk.times for chunk in chunks])
    starts = time_starts(times)

    def join_times(arrays: list[Array]) -> Array:
        """Lay series end to end, and add up a time that two chunks share."""
        rows = max(len(array) for array in arrays)
        joined = np.concatenate([np.broadcast_to(a, (rows, a.shape[1])) for a in arrays], axis=1)
        return np.add.reduceat(joined, starts, axis=1)

    sums = join_times([chunk.sums for chunk in chunks])
    weight = np.sum([chunk.weight for chunk in chunks], axis=0)
    mean = sums.sum(axis=1) / weight
    recentred = [
        recentre(chunk.moments, np.where(chunk.weight > 0, chunk.difference - mean, 0))
        for chunk in chunks
        if chunk.moments is not None
    ]
    return PairTotals(
        n=np.sum([chunk.n for chunk in chunks], axis=0),
        weight=weight,
        total_a=np.sum([chunk.total_a for chunk in chunks], axis=0),
        total_b=np.sum([chunk.total_b for chunk in chunks], axis=0),
        wins=np.sum([chunk.wins for chunk in chunks], axis=0),
        times=times[starts],
        sums=sums,
        weights=join_times([chunk.weights for chunk in chunks]),
        model_n=np.sum([chunk.model_n for chunk in chunks], axis=0),
        moments=np.sum(recentred, axis=0) if recentred else None,
        sides=tuple(map(merge_pair_totals, zip(*(chunk.sides for chunk in chunks), strict=True))),
    )


def paired_columns(
    score: str, a: Array, b: Array, pooling: Pooling, ratio_weights: Array | None
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The columns whose sums make a pair's totals. They are NaN where a or b lacks the case.

    Returns the differences, which are summed by time, and the sides (the scores of a and of b, and
    a's wins), which are summed over all times. `ratio_weights` are the cases' weights in a score
    that is a ratio.
    """
    with np.errstate(invalid="ignore"):
        # NaN would say that the case is absent, so inf - inf counts as inf here.
        differences = {score: np.where(np.isinf(a) & (a == b), np.inf, a - b)}
    unpaired = np.isnan(a) | np.isnan(b)
    values = {f"a {score}": a, f"b {score}": b, f"wins {score}": (a < b) + (a == b) / 2}
    sides = {name: np.where(unpaired, np.nan, column) for name, column in values.items()}
    if pooling.root:
        # The interval of a difference of roots needs each model's own series by time.
        differences |= {name: sides[name] for name in (f"a {score}", f"b {score}")}
    if ratio_weights is not None:
        differences[ratio_weight_column(score)] = ratio_weights
        sides |= {ratio_weight_column(name): ratio_weights for name in values}
    return differences, sides


@dataclass(frozen=True)
class PairedCells:
    """Sums of `paired_columns` in cells, each of which belongs to one series (a pair in a group).

    Attributes:
        sides: The sums of the sides.
        side_series: The series of each of their cells.
        differences: The sums of the differences, which are also by time.
        difference_series: The series of each of their cells.
        difference_times: The rank of each such cell's time.
        series_count: The number of series, some of which may have no cell.
    """

    sides: GroupTotals
    side_series: Array
    differences: GroupTotals
    difference_series: Array
    difference_times: Array
    series_count: int

    def pair_totals(self, score: str, pooling: Pooling, model_n: Array) -> PairTotals:
        """The totals of one score, with a row for each series."""
        count, time_count = self.series_count, int(self.difference_times.max()) + 1
        a, b, wins = (
            self.sides.columns[f"{side} {score}"].regroup(self.side_series, count)
            for side in ("a", "b", "wins")
        )

        def totals_of(column: str) -> PairTotals:
            """The totals whose series by time is this column of the differences."""
            cells = self.differences.columns[column]
            sums, weights = np.zeros((2, count, time_count))
            sums[self.difference_series, self.difference_times] = cells.total
            weights[self.difference_series, self.difference_times] = cells.weight
            sums[np.isinf(a.total) & (a.total == b.total), 0] = np.nan  # inf - inf is undefined
            moments = None
            if cells.moments is not None:
                moments = cells.regroup(self.difference_series, count).moments
            times = np.arange(time_count)
            return PairTotals(
                a.n, a.weight, a.total, b.total, wins.total, times, sums, weights, model_n, moments
            )

        sides = (totals_of(f"a {score}"), totals_of(f"b {score}")) if pooling.root else ()
        return replace(totals_of(score), sides=sides)
