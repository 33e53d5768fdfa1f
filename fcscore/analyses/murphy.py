"""Murphy diagrams: mean elementary scores by threshold, and their differences between models."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pyarrow as pa

from fcscore.analyses import size_limits
from fcscore.analyses.functionals import OUTCOME
from fcscore.analyses.pair_totals import time_starts
from fcscore.analyses.paired_scores import Group, PairedScores
from fcscore.analyses.results import result_table, summarise_row_warnings, warn_of
from fcscore.columns.keys import describe_keys
from fcscore.columns.names import MODEL
from fcscore.diagnostics import warn
from fcscore.engine.case_store import AlignedChunk
from fcscore.engine.case_table import number_column
from fcscore.scores.arrays import Array
from fcscore.stats.decisions.elementary import ElementaryScores
from fcscore.stats.inference import mean_test

THRESHOLDS = 201


@dataclass(frozen=True)
class _CommonCases:
    """Some of a group, in the order of time, that all its models have."""

    x: Array  # (models, cases)
    y: Array
    w: Array
    times: Array


@dataclass(frozen=True)
class _GroupRange:
    """Of one group."""

    counts: Array  # of each model's cases
    low: float
    high: float


def murphy_table(contest: PairedScores, thresholds: Sequence[float]) -> pa.Table:
    """Without thresholds, they span the forecasts and observations of each group."""
    models, measure = contest.models, contest.measures[0]
    steps = len(thresholds) or THRESHOLDS
    size_limits.check_curves(len(models), contest.count_groups(), steps, contest.options.inference)
    against = len(models) - 1 if contest.baseline is None else contest.baseline
    level = measure.settings.levels[0] if measure.score.name == "qs" else None
    extents = {group: _extent(own, measure.name) for group, own in _groups(contest)}
    found, said, aside = {}, {}, 0
    for group, stretches in _groups(contest):
        extent = extents[group]
        ends = (0, 1) if measure.score.name == "brier" else (extent.low, extent.high)
        if not np.isfinite(ends).all():
            continue
        grid = np.unique(thresholds or _spaced(*ends))
        entrants = np.flatnonzero(extent.counts).tolist()
        curves = _MurphyCurves(contest, ElementaryScores(grid, level), entrants, against)
        for stretch in stretches:
            curves.add(_common(stretch, measure.name, entrants))
        aside += int(extent.counts.sum()) - curves.n * len(entrants)
        for model in entrants if curves.n else ():
            found[model, group], said[model, group] = curves.columns(model)
    if not found:
        raise contest.no_common_cases_error()
    warn_of(dict.fromkeys(contest.store.warnings))
    if aside:
        warn(
            f"The curves are of the cases that all the models of a group have; {aside:,} forecasts "
            "are set aside. Choose models with --where model=A,B."
        )
    order = sorted(found)
    keys = contest.group_keys([group for _, group in order])
    warn_of(
        summarise_row_warnings(
            (
                models[model] + (f" at {describe_keys(keys, row)}" if keys else ""),
                said[model, group],
            )
            for row, (model, group) in enumerate(order)
        )
    )
    rows = np.repeat(np.arange(len(order)), [len(found[own]["n"]) for own in order])
    named = {MODEL: pa.array([models[model] for model, _ in order])}
    named |= contest.group_columns([group for _, group in order])
    joined = {n: np.concatenate([found[own][n] for own in order]) for n in found[order[0]]}
    columns = {n: own if n == "n" else number_column(own) for n, own in joined.items()}
    if len(models) > 1:
        columns["baseline"] = pa.repeat(models[against], len(rows))
    return result_table({name: own.take(rows) for name, own in named.items()}, columns)


def _spaced(low: float, high: float) -> Array:
    """Divided last, so that the 0.3 among them is the one that users write."""
    return np.append(low + (high - low) * np.arange(THRESHOLDS - 1) / (THRESHOLDS - 1), high)


def _groups(contest: PairedScores) -> Iterator[tuple[Group, Iterable[AlignedChunk]]]:
    stretches = contest.store.aligned_chunks(
        contest.models, contest.time, contest.run.plan.identity
    )
    return groupby(stretches, lambda stretch: stretch.group)


def _extent(stretches: Iterable[AlignedChunk], column: str) -> _GroupRange:
    counts, low, high = np.zeros(1, np.int64), np.inf, -np.inf
    for stretch in stretches:
        counts = counts + np.count_nonzero(~np.isnan(stretch.scores[column]), axis=1)
        for values in stretch.scores.values():
            finite = np.isfinite(values)
            low, high = (
                values.min(initial=low, where=finite),
                values.max(initial=high, where=finite),
            )
    return _GroupRange(counts, low, high)


def _common(stretch: AlignedChunk, column: str, entrants: list[int]) -> _CommonCases:
    x = stretch.scores[column]
    kept = ~np.isnan(x[entrants]).any(axis=0)
    w = np.ones(kept.sum()) if stretch.weight is None else stretch.weight[kept]
    return _CommonCases(
        x[:, kept], stretch.scores[OUTCOME][entrants[0], kept], w, stretch.times[kept]
    )


class _MurphyCurves:
    """The totals of one group, added up stretch by stretch."""

    def __init__(
        self, contest: PairedScores, scores: ElementaryScores, entrants: list[int], against: int
    ) -> None:
        self._contest, self._scores, self._against = contest, scores, against
        self._iid = contest.options.inference.method(bool(contest.time)) == "iid"
        rivals = [model for model in entrants if model != against and against in entrants]
        size = len(scores.thresholds)
        self.n, self._squared_weight = 0, 0.0
        self._own = {model: np.zeros(size) for model in entrants}
        self._times: list[Array] = []
        self._weights: list[Array] = []
        self._differences: dict[int, list[Array]] = {model: [] for model in rivals}
        self._moments = {model: np.zeros((2, size)) for model in rivals}  # of w^2 d and w^2 d^2

    def add(self, cases: _CommonCases) -> None:
        x, y, w, scores = cases.x, cases.y, cases.w, self._scores
        if not len(y):
            return
        times = together = np.zeros(len(y), np.intp)
        if self._differences and not self._iid:
            times = cases.times if self._contest.time else self.n + np.arange(len(y))
        distinct, rows = np.unique(times, return_inverse=True)
        self._times.append(distinct)
        self._weights.append(np.bincount(rows, w))
        self.n, self._squared_weight = self.n + len(y), self._squared_weight + (w * w).sum()
        for model, total in self._own.items():
            total += scores.sums(x[model], y, y, w, together)[0]
        for model, parts in self._differences.items():
            pair = x[model], x[self._against], y
            parts.append(scores.sums(*pair, w, rows))
            if self._iid:
                self._moments[model] += (
                    scores.sums(*pair, w * w, rows)[0],
                    scores.squares(*pair, w * w),
                )

    @np.errstate(invalid="ignore", divide="ignore")
    def columns(self, model: int) -> tuple[dict[str, Array], list[str]]:
        """One model's rows, and what to say of its band."""
        starts = time_starts(np.concatenate(self._times))
        weights = np.add.reduceat(np.concatenate(self._weights), starts)
        thresholds = self._scores.thresholds
        n, score = np.full(len(thresholds), self.n), np.maximum(self._own[model], 0) / weights.sum()
        columns = {"threshold": thresholds, "n": n, "score": score}
        if len(self._contest.models) > 1:
            columns |= dict.fromkeys(("diff", "ci_low", "ci_high"), np.full(len(n), np.nan))
        if model not in self._differences:
            return columns, []
        sums = np.add.reduceat(np.concatenate(self._differences[model]), starts).T
        mean, (first, second) = sums.sum(axis=1) / weights.sum(), self._moments[model]
        squares = second - mean * (2 * first - mean * self._squared_weight)
        squares[squares < 1e-12 * second] = 0
        results = mean_test.assess_mean(
            mean_test.SeriesTotals(np.ascontiguousarray(sums), weights[None], n, squares, score),
            self._contest.options.inference,
            bool(self._contest.time),
        )
        columns |= {"diff": results.mean, "ci_low": results.ci_low, "ci_high": results.ci_high}
        # Far out, the models differ at a time or two, and some caveat always holds.
        live = [own for own, row in zip(results.warnings, sums, strict=True) if row.any()]
        said = [text for own in live for text in own]
        return columns, [text for text in dict.fromkeys(said) if 2 * said.count(text) > len(live)]
