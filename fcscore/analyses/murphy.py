"""Murphy diagrams: mean elementary scores by threshold, and their differences between models."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np
import pyarrow as pa

from fcscore.analyses import size_limits
from fcscore.analyses.functionals import OUTCOME
from fcscore.analyses.pair_totals import time_starts
from fcscore.analyses.paired_scores import Group, PairedScores
from fcscore.analyses.results import result_table, summarise_row_warnings
from fcscore.arrays import Array
from fcscore.columns.keys import describe_keys
from fcscore.columns.names import MODEL
from fcscore.diagnostics import Diagnostic, warning
from fcscore.engine.alignment import AlignedChunk
from fcscore.engine.result_columns import number_column
from fcscore.stats.decisions.elementary import ElementaryScores
from fcscore.stats.inference import mean_test

THRESHOLDS = 201


def murphy_table(paired: PairedScores, thresholds: Sequence[float]) -> pa.Table:
    """Each model's mean elementary score by threshold, and its difference from the baseline's.

    Without `thresholds`, they span the forecasts and observations of each group.
    """
    models, measure = paired.models, paired.measures[0]
    steps = len(thresholds) or THRESHOLDS
    size_limits.check_curves(len(models), paired.count_groups(), steps, paired.options.inference)
    baseline = len(models) - 1 if paired.baseline is None else paired.baseline
    level = measure.settings.levels[0] if measure.score.name == "qs" else None
    ranges = {group: _counts_and_range(chunks, measure.name) for group, chunks in _groups(paired)}
    curves, notes, left_out = {}, {}, 0
    for group, chunks in _groups(paired):
        counts, low, high = ranges[group]
        ends = (0, 1) if measure.score.name == "brier" else (low, high)
        if not np.isfinite(ends).all():
            continue
        grid = np.unique(thresholds or _spaced(*ends))
        present_models = np.flatnonzero(counts).tolist()
        totals = _MurphyTotals(paired, ElementaryScores(grid, level), present_models, baseline)
        for chunk in chunks:
            totals.add(chunk)
        left_out += int(counts.sum()) - totals.n * len(present_models)
        if totals.n:
            for model in present_models:
                curves[model, group], notes[model, group] = totals.columns(model)
    if not curves:
        raise paired.no_common_cases_error()
    order = sorted(curves)
    _warn(paired, left_out, {series: notes[series] for series in order})

    rows = np.repeat(np.arange(len(order)), [len(curves[series]["n"]) for series in order])
    keys = {MODEL: pa.array([models[model] for model, _ in order])}
    keys |= paired.group_columns([group for _, group in order])
    columns = {}
    for name in curves[order[0]]:
        values = np.concatenate([curves[series][name] for series in order])
        columns[name] = values if name == "n" else number_column(values)
    if len(models) > 1:
        columns["baseline"] = pa.repeat(models[baseline], len(rows))
    return result_table({name: key.take(rows) for name, key in keys.items()}, columns)


def _warn(
    paired: PairedScores, left_out: int, notes: dict[tuple[int, Group], list[Diagnostic]]
) -> None:
    """Warn of the forecasts that were left out, and of the notes on each model's band."""
    paired.emit(*paired.store.warnings)
    if left_out:
        problem = (
            "The curves are of the cases that all the models of a group have, so "
            f"{left_out:,} forecasts are left out."
        )
        paired.emit(warning(problem, size_limits.FEWER_MODELS, code="unequal-cases"))
    keys = paired.group_keys([group for _, group in notes])
    names = [
        f"{paired.models[model]} at {describe_keys(keys, row)}" if keys else paired.models[model]
        for row, (model, _) in enumerate(notes)
    ]
    paired.emit(*summarise_row_warnings(zip(names, notes.values(), strict=True)))


def _spaced(low: float, high: float) -> Array:
    """Evenly spaced thresholds. Dividing last gives exactly 0.3, and not 0.30000000000000004."""
    return np.append(low + (high - low) * np.arange(THRESHOLDS - 1) / (THRESHOLDS - 1), high)


def _groups(paired: PairedScores) -> Iterator[tuple[Group, Iterable[AlignedChunk]]]:
    """Each group with its chunks of cases, in the order of time."""
    chunks = paired.store.aligned_chunks(paired.models, paired.time, paired.run.plan.identity)
    return groupby(chunks, lambda chunk: chunk.group)


def _counts_and_range(chunks: Iterable[AlignedChunk], column: str) -> tuple[Array, float, float]:
    """Each model's number of cases in a group, and the least and greatest forecast or observation.

    `column` holds the forecasts.
    """
    counts, low, high = np.zeros(1, np.int64), np.inf, -np.inf
    for chunk in chunks:
        counts = counts + np.count_nonzero(~np.isnan(chunk.scores[column]), axis=1)
        for values in chunk.scores.values():
            finite = np.isfinite(values)
            low = values.min(initial=low, where=finite)
            high = values.max(initial=high, where=finite)
    return counts, low, high


class _MurphyTotals:
    """The sums of the elementary scores of one group, added up chunk by chunk."""

    def __init__(
        self,
        paired: PairedScores,
        scores: ElementaryScores,
        present_models: list[int],
        baseline: int,
    ) -> None:
        self._paired, self._scores, self._baseline = paired, scores, baseline
        self._iid = paired.options.inference.method(bool(paired.time)) == "iid"
        self._models = present_models
        candidates = [m for m in present_models if m != baseline and baseline in present_models]
        size = len(scores.thresholds)
        self.n, self._squared_weight = 0, 0.0
        self._score_sums = {model: np.zeros(size) for model in present_models}
        self._times: list[Array] = []
        self._weights: list[Array] = []
        self._differences: dict[int, list[Array]] = {model: [] for model in candidates}
        self._moments = {model: np.zeros((2, size)) for model in candidates}  # of w^2 d and w^2 d^2

    def add(self, chunk: AlignedChunk) -> None:
        """Add the next cases that all models have: to each score, and by time to its difference."""
        forecasts, scores = chunk.scores[self._paired.measures[0].name], self._scores
        common = ~np.isnan(forecasts[self._models]).any(axis=0)
        if not common.any():
            return
        x, y = forecasts[:, common], chunk.scores[OUTCOME][self._models[0], common]
        w = np.ones(len(y)) if chunk.weight is None else chunk.weight[common]
        # Only a difference whose test allows for dependence needs sums by time. Without times, each
        # case is one step.
        times = one_row = np.zeros(len(y), np.intp)
        if self._differences and not self._iid:
            times = chunk.times[common] if self._paired.time else self.n + np.arange(len(y))
        distinct, rows = np.unique(times, return_inverse=True)
        self._times.append(distinct)
        self._weights.append(np.bincount(rows, w))
        self.n, self._squared_weight = self.n + len(y), self._squared_weight + (w * w).sum()
        for model, total in self._score_sums.items():
            # A score is its difference from a perfect forecast, summed over all times.
            total += scores.sums(x[model], y, y, w, one_row)[0]
        for model, parts in self._differences.items():
            pair = x[model], x[self._baseline], y
            parts.append(scores.sums(*pair, w, rows))
            if self._iid:
                self._moments[model][0] += scores.sums(*pair, w * w, rows)[0]
                self._moments[model][1] += scores.squares(*pair, w * w)

    @np.errstate(invalid="ignore", divide="ignore")
    def columns(self, model: int) -> tuple[dict[str, Array], list[Diagnostic]]:
        """One model's columns, with a row for each threshold, and the warnings about its band."""
        starts = time_starts(np.concatenate(self._times))
        weights = np.add.reduceat(np.concatenate(self._weights), starts)
        thresholds = self._scores.thresholds
        n = np.full(len(thresholds), self.n)
        score = np.maximum(self._score_sums[model], 0) / weights.sum()
        columns = {"threshold": thresholds, "n": n, "score": score}
        if len(self._paired.models) > 1:
            columns |= dict.fromkeys(("diff", "ci_low", "ci_high"), np.full(len(n), np.nan))
        if model not in self._differences:
            return columns, []
        sums = np.add.reduceat(np.concatenate(self._differences[model]), starts).T
        mean, (sum_w2_d, sum_w2_d2) = sums.sum(axis=1) / weights.sum(), self._moments[model]
        # For independent cases: the sum of w^2 (d - mean)^2, or 0 where only rounding is left.
        squares = sum_w2_d2 - mean * (2 * sum_w2_d - mean * self._squared_weight)
        squares[squares < 1e-12 * sum_w2_d2] = 0
        results = mean_test.assess_mean(
            mean_test.SeriesTotals(np.ascontiguousarray(sums), weights[None], n, squares, score),
            self._paired.options.inference,
            bool(self._paired.time),
        )
        columns |= {"diff": results.mean, "ci_low": results.ci_low, "ci_high": results.ci_high}
        # At extreme thresholds the models differ at only a time or two, which always draws a
        # warning. So keep those that hold at over half of the thresholds where the models differ.
        differing = [notes for notes, row in zip(results.warnings, sums, strict=True) if row.any()]
        counts = Counter(note for notes in differing for note in notes)
        return columns, [note for note, count in counts.items() if 2 * count > len(differing)]
