"""Tests between pairs of models, and the table of `fcscore compare`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.analyses import size_limits
from fcscore.analyses.gates import Margin
from fcscore.analyses.pair_totals import Pair, PairTotals, merge_pair_totals, pair_totals
from fcscore.analyses.paired_scores import Group, PairedScores
from fcscore.analyses.results import (
    EmitWarning,
    number_columns,
    result_table,
    summarise_row_warnings,
)
from fcscore.arrays import Array
from fcscore.columns.keys import Keys, describe_keys
from fcscore.diagnostics import NAME, Diagnostic, option, remedy, warning
from fcscore.engine.case_store import JoinKeys
from fcscore.engine.result_columns import number_column
from fcscore.limits import MAX_RESAMPLED_ROWS, MAX_RESAMPLES
from fcscore.scores.measures import ScoreMeasure
from fcscore.scores.pooling import ZERO_DIVISOR
from fcscore.stats.inference import adjust as adjustments
from fcscore.stats.inference import roots
from fcscore.stats.inference.mean_test import assess_mean
from fcscore.stats.inference.options import InferenceOptions

_COLUMNS = (
    "score", "model_a", "model_b", "n", "n_times", "mean_a", "mean_b", "diff", "ci_low", "ci_high",
    "skill", "win_rate", "statistic", "df", "p_value", "p_adjusted", "method", "better",
)  # fmt: skip
_MAX_UNPAIRED_WARNINGS = 3


@dataclass(frozen=True)
class ComparisonOptions:
    """How a table of pairs is tested.

    Attributes:
        inference: The test of each pair.
        adjust: The adjustment of the p-values for the number of tests.
        margin: How much worse than the baseline a model may be, if that is tested too.
    """

    inference: InferenceOptions
    adjust: str = "holm"
    margin: Margin | None = None


@dataclass(frozen=True)
class ComparisonResult:
    """The comparison table, and in `by` the titles of its first columns, which name the groups."""

    table: pa.Table
    by: list[str]


@dataclass(frozen=True)
class PairTests:
    """The tests of one score, with a row for each pair.

    Attributes:
        score: The score's name.
        pairs: The two models of each row.
        columns: The numeric columns of the comparison table, before the adjustment.
        method: The variance estimator that each row used.
        warnings: Each row's warnings.
        model_n: (rows, 2) The number of cases of each of the two models, paired or not.
        terms: Each row's series, from which the max-t adjustment learns how the rows correlate.
    """

    score: str
    pairs: Sequence[Pair]
    columns: dict[str, Array]
    method: list[str]
    warnings: list[list[Diagnostic]]
    model_n: Array
    terms: list[Array]

    def take(self, rows: Array) -> PairTests:
        """A copy of these rows."""
        return PairTests(
            self.score,
            [self.pairs[row] for row in rows],
            {name: column[rows] for name, column in self.columns.items()},
            [self.method[row] for row in rows],
            [self.warnings[row] for row in rows],
            self.model_n[rows],
            [self.terms[row] for row in rows],
        )

    @staticmethod
    def concat(parts: Sequence[PairTests]) -> PairTests:
        """The rows of several, one after another, under the score of the first."""
        return PairTests(
            parts[0].score,
            [pair for part in parts for pair in part.pairs],
            {n: np.concatenate([part.columns[n] for part in parts]) for n in parts[0].columns},
            [method for part in parts for method in part.method],
            [warnings for part in parts for warnings in part.warnings],
            np.concatenate([part.model_n for part in parts]),
            [terms for part in parts for terms in part.terms],
        )


def model_pairs(models: int, baseline: int | None) -> list[Pair]:
    """The pairs to test among so many models: each against the baseline, or else all pairs."""
    if baseline is None:
        return list(combinations(range(models), 2))
    return [(model, baseline) for model in range(models) if model != baseline]


def result_columns(options: ComparisonOptions) -> tuple[str, ...]:
    """The names of the comparison table's columns, after those of the groups."""
    return (*_COLUMNS, "margin", "p_margin") if options.margin else _COLUMNS


def significant_sign(row: dict[str, Any]) -> int:
    """1 if a row's first model is significantly better, -1 if it is significantly worse, else 0."""
    return (row["better"] == row["model_a"]) - (row["better"] == row["model_b"])


def compare_models(paired: PairedScores, options: ComparisonOptions) -> ComparisonResult:
    """Test each pair of models on its common cases, for each group and score."""
    if paired.baseline is None:
        advice = remedy("Compare the models with one of them", baseline=NAME)
        size_limits.check_pairs(len(paired.models), advice)
    pairs = model_pairs(len(paired.models), paired.baseline)
    size_limits.check_comparison(
        len(pairs), paired.count_groups(), len(paired.measures), options.inference, options.adjust
    )

    # Two models that both lack a key are aligned without it, so each set of keys is tested apart.
    indices_by_keys = paired.store.pairs_by_join_keys(paired.models, paired.time, pairs)
    subsets = [
        _test_groups(paired, options, join_keys, [pairs[index] for index in indices])
        for join_keys, indices in indices_by_keys.items()
        if indices
    ]
    pair_order = np.argsort([index for indices in indices_by_keys.values() for index in indices])
    row_groups, tests = [], []
    for group in sorted({group for by_group, _ in subsets for group in by_group}):
        group_tests = (by_group.get(group, no_cases) for by_group, no_cases in subsets)
        for parts in zip(*group_tests, strict=True):  # one score at a time
            tests.append(parts[0] if len(parts) == 1 else PairTests.concat(parts).take(pair_order))
            row_groups += [group] * len(pairs)
    if not any(score_tests.columns["n"].any() for score_tests in tests):
        raise paired.no_common_cases_error()

    by, keys = paired.group_columns(row_groups), paired.group_keys(row_groups)
    gaps_reported = paired.baseline if paired.baseline_gaps_reported else None
    table = comparison_table(tests, by, keys, paired.models, options, paired.emit, gaps_reported)
    return ComparisonResult(table, list(by))


def _test_groups(
    paired: PairedScores, options: ComparisonOptions, join_keys: JoinKeys, pairs: list[Pair]
) -> tuple[dict[Group, list[PairTests]], list[PairTests]]:
    """The tests of some pairs for each score: by group, and for a group where they have no case."""
    has_time = bool(paired.time)
    independent = options.inference.method(has_time) == "iid"
    has_root = any(measure.pooling.root for measure in paired.measures)
    sum_chunk = partial(pair_totals, pairs=pairs, moments=independent, sides=has_root)

    def test_group(chunks: dict[str, list[PairTotals]]) -> list[PairTests]:
        """One group's tests, from the totals of its chunks by score."""
        return [
            assess_pairs(measure, merge_pair_totals(chunks[measure.name]), pairs, options, has_time)
            for measure in paired.measures
        ]

    # A test that allows for dependence needs a series, so without times the cases form one.
    time_step_per_case = not (has_time or independent)
    by_group = dict(
        paired.map_groups(
            sum_chunk, test_group, join_keys, time_step_per_case, series_count=len(pairs)
        )
    )
    # One case that every model lacks gives totals of nothing, in the right shape.
    no_cases = sum_chunk(
        np.full((len(paired.models), 1), np.nan), weight=None, times=np.zeros(1, int)
    )
    return by_group, test_group({measure.name: [no_cases] for measure in paired.measures})


def assess_pairs(
    measure: ScoreMeasure,
    totals: PairTotals,
    pairs: Sequence[Pair],
    options: ComparisonOptions,
    has_time: bool,
) -> PairTests:
    """Test whether each pair's mean difference in one score is zero, and is within any margin."""
    series, pooling, inference = totals.series(), measure.pooling, options.inference
    undefined = pooling.divides_by_zero(totals.weight)  # a ratio to observations that are all 0
    if undefined.any():
        defined = ~undefined[:, None]
        series = replace(series, sums=series.sums * defined, weights=series.weights * defined)
    results = assess_mean(series, inference, has_time, keep_terms=options.adjust == "maxt")
    for row in np.flatnonzero(undefined):
        results.warnings[row][:], results.method[row] = (
            [ZERO_DIVISOR],
            "none: all observations are 0",
        )
    if pooling.root:  # test the means, but give the interval of the difference of their roots
        series = roots.linearised(series, *(side.series() for side in totals.sides))
        results = roots.reconciled(results, assess_mean(series, inference, has_time))
    mean_a, mean_b = (pooling.of_mean(mean, totals.weight) for mean in totals.means)
    with np.errstate(invalid="ignore", divide="ignore"):
        skill = np.where(mean_a == mean_b, 0.0, 1 - mean_a / mean_b)
        skill[measure.score.can_be_negative | ~np.isfinite(skill) | np.isinf(mean_b)] = np.nan
        columns = {
            "n": totals.n,
            "n_times": results.n_times if has_time else totals.n,
            "mean_a": mean_a,
            "mean_b": mean_b,
            "diff": results.mean,
            "ci_low": results.ci_low,
            "ci_high": results.ci_high,
            "skill": skill,
            "win_rate": totals.wins / totals.weight,
            "statistic": results.statistic,
            "df": results.df,
            "p_value": results.p_value,
        }
    if options.margin:
        margin = columns["margin"] = options.margin.amounts(mean_b)
        beyond_margin = replace(series, sums=series.sums - margin[:, None] * series.weights)
        columns["p_margin"] = assess_mean(beyond_margin, inference, has_time).p_value
    model_n = totals.model_n[np.array(pairs)]
    return PairTests(
        measure.name, pairs, columns, results.method, results.warnings, model_n, results.terms
    )


def comparison_table(
    tests: Sequence[PairTests],
    by: dict[str, pa.Array],
    keys: Keys,
    models: Sequence[str],
    options: ComparisonOptions,
    emit: EmitWarning,
    gaps_reported: int | None = None,
) -> pa.Table:
    """The table of all the tests, with their p-values adjusted together. It emits their warnings.

    `by` and `keys` give each row's group, as columns and as keys. `gaps_reported` is the index of
    a model whose missing cases have had a warning already.
    """
    rows = PairTests.concat(tests)
    numbers = rows.columns

    def adjusted(p_values: Array, means: Array) -> Array:
        if options.adjust == "maxt":
            return adjustments.max_t(p_values, means, rows.terms, options.inference)
        return adjustments.adjust(p_values, options.adjust)

    if options.margin:
        numbers["p_margin"] = adjusted(numbers["p_margin"], numbers["diff"] - numbers["margin"])
    numbers["p_adjusted"] = adjusted(numbers["p_value"], numbers["diff"])
    significant = (numbers["p_adjusted"] <= options.inference.alpha) & (numbers["diff"] != 0)

    a, b = np.array(rows.pairs).T
    names = pa.array(models, pa.string())
    scores = [score_tests.score for score_tests in tests for _ in score_tests.pairs]
    columns = number_columns(numbers) | {
        "score": pa.array(scores),
        "model_a": names.take(a),
        "model_b": names.take(b),
        "df": number_column(numbers["df"]).cast(pa.int64()),
        "method": pa.array(rows.method),
        "better": names.take(pa.array(np.where(numbers["diff"] < 0, a, b), mask=~significant)),
    }

    def row_name(row: int) -> str:
        group = f" at {describe_keys(keys, row)}" if keys else ""
        return f"{models[a[row]]} against {models[b[row]]} ({scores[row]}{group})"

    of_first_score = [score_tests for score_tests in tests if score_tests.score == scores[0]]
    named_rows = ((row_name(i) if notes else "", notes) for i, notes in enumerate(rows.warnings))
    for caveat in (
        *_unpaired_case_warnings(of_first_score, models, gaps_reported),
        *summarise_row_warnings(named_rows),
        *_adjustment_warnings(rows, options),
    ):
        emit(caveat)
    return result_table(by, {name: columns[name] for name in result_columns(options)})


def _unpaired_case_warnings(
    tests_by_group: Sequence[PairTests], models: Sequence[str], gaps_reported: int | None
) -> list[Diagnostic]:
    """A warning for each pair that has cases which only one model has, or one for many pairs.

    Pairs with the model `gaps_reported` are skipped: its missing cases have had a warning.
    """
    common_n = np.sum([tests.columns["n"] for tests in tests_by_group], axis=0).tolist()
    model_n = np.sum([tests.model_n for tests in tests_by_group], axis=0).tolist()
    uneven = []  # the number of unpaired cases, and the sentence about them
    for pair, common, counts in zip(tests_by_group[0].pairs, common_n, model_n, strict=True):
        unpaired = [
            f"{count - common:,} of {models[model]}"
            for model, count in zip(pair, counts, strict=True)
            if count > common
        ]
        if unpaired and gaps_reported not in pair:
            sentence = (
                f"{models[pair[0]]} and {models[pair[1]]} have {common:,} cases in common; "
                f"{' and '.join(unpaired)} are left out."
            )
            uneven.append((sum(counts) - 2 * common, sentence))
    sentences = [sentence for _, sentence in uneven]
    if len(uneven) > _MAX_UNPAIRED_WARNINGS:
        _, worst = max(uneven)
        sentences = [f"{len(uneven)} pairs of models do not have the same cases. At worst, {worst}"]
    return [warning(sentence, code="unpaired-cases") for sentence in sentences]


def _adjustment_warnings(rows: PairTests, options: ComparisonOptions) -> Iterator[Diagnostic]:
    """The warnings about an adjustment of the p-values that cannot work as asked."""
    inference = options.inference
    test_count = np.count_nonzero(~np.isnan(rows.columns["p_value"]))
    # The smallest p-value of a bootstrap is 1 / (resamples + 1).
    if (
        inference.variance == "bootstrap"
        and options.adjust in ("holm", "maxt")
        and test_count > inference.alpha * (inference.resamples + 1)
    ):
        # So many resamples make the smallest adjusted p-value about a fifth of alpha.
        enough = round(5 * test_count / inference.alpha)
        is_allowed = enough <= min(MAX_RESAMPLES, MAX_RESAMPLED_ROWS // len(rows.pairs))
        yield warning(
            f"With {inference.resamples} resamples, no p-value is small enough to stay "
            f"significant after the adjustment for {test_count} tests.",
            remedy(resamples=enough) if is_allowed else remedy(variance=None),
            code="too-few-resamples",
        )
    if options.adjust == "maxt" and "iid" in rows.method:
        yield warning(
            option("adjust", "maxt") + " needs times to learn how the tests are correlated. "
            "Independent cases have none, so Holm's adjustment is used.",
            code="maxt-without-times",
        )
