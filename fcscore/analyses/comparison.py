"""Tests between pairs of models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
import pyarrow as pa

from fcscore.analyses import pair_totals, size_limits
from fcscore.analyses.gates import Margin
from fcscore.analyses.pair_totals import Pair, PairTotals
from fcscore.analyses.paired_scores import Group, PairedScores
from fcscore.analyses.results import result_table, summarise_row_warnings, warn_of
from fcscore.columns.keys import Keys, describe_keys
from fcscore.diagnostics import warn
from fcscore.engine.case_store import JoinKeys
from fcscore.engine.case_table import number_column
from fcscore.limits import MAX_RESAMPLED_ROWS, MAX_RESAMPLES
from fcscore.scores.arrays import Array
from fcscore.scores.measures import ScoreMeasure
from fcscore.scores.pooling import NO_SIZE
from fcscore.stats.inference import adjust as adjustments
from fcscore.stats.inference import roots
from fcscore.stats.inference.mean_test import assess_mean
from fcscore.stats.inference.options import InferenceOptions


@dataclass(frozen=True)
class ComparisonOptions:
    """How a table of pairs is tested."""

    procedure: InferenceOptions
    adjust: str = "holm"
    margin: Margin | None = None


@dataclass(frozen=True)
class ComparisonResult:
    table: pa.Table
    by: list[str]  # the titles of its first columns


def compare_models(contest: PairedScores, rules: ComparisonOptions) -> ComparisonResult:
    if contest.baseline is None:
        size_limits.check_pairs(
            len(contest.models), "Name a --baseline, or choose models with --where model=A,B."
        )
    paired = model_pairs(len(contest.models), contest.baseline)
    size_limits.check_comparison(
        len(paired), contest.count_groups(), len(contest.measures), rules.procedure, rules.adjust
    )
    has_time = bool(contest.time)
    iid = rules.procedure.method(has_time) == "iid"
    rooted = any(measure.pooling.root for measure in contest.measures)

    def tests_of(own: list[Pair], parts: dict[str, list[PairTotals]]) -> list[PairTests]:
        return [
            assess_pairs(m, pair_totals.merge_pair_totals(parts[m.name]), own, rules, has_time)
            for m in contest.measures
        ]

    def meet(
        circle: JoinKeys, own: list[Pair]
    ) -> tuple[dict[Group, list[PairTests]], list[PairTests]]:
        """Each group's tests, and those of a group where these pairs have no case."""
        total = partial(pair_totals.pair_totals, pairs=own, moments=iid, sides=rooted)
        finish = partial(tests_of, own)
        found = dict(contest.map_groups(total, finish, circle, not (has_time or iid), len(own)))
        nothing = total(np.full((len(contest.models), 1), np.nan), None, np.zeros(1, int))
        return found, tests_of(own, {m.name: [nothing] for m in contest.measures})

    circles = contest.store.pairs_by_join_keys(contest.models, contest.time, paired)
    met = [
        meet(circle, [paired[i] for i in places]) for circle, places in circles.items() if places
    ]
    order = np.argsort([place for places in circles.values() for place in places])
    groups, tested = [], []
    for group in sorted({group for found, _ in met for group in found}):
        for parts in zip(*(found.get(group, empty) for found, empty in met), strict=True):
            tested.append(parts[0] if len(parts) == 1 else PairTests.joined(parts).take(order))
            groups += [group] * len(paired)
    if not any(tests.columns["n"].any() for tests in tested):
        raise contest.no_common_cases_error()
    by = contest.group_columns(groups)
    told = contest.baseline if contest.baseline_gaps_reported else None
    table = comparison_table(tested, by, contest.group_keys(groups), contest.models, rules, told)
    return ComparisonResult(table, list(by))


def model_pairs(models: int, baseline: int | None) -> list[Pair]:
    if baseline is None:
        return list(combinations(range(models), 2))
    return [(model, baseline) for model in range(models) if model != baseline]


@dataclass(frozen=True)
class PairTests:
    """The rows of one score in one group."""

    score: str
    pairs: Sequence[Pair]
    columns: dict[str, Array]
    method: list[str]
    warnings: list[list[str]]
    own_n: Array  # (rows, 2): the cases of each model of the pair
    terms: list[Array]  # for --adjust maxt

    def take(self, rows: Array) -> PairTests:
        return PairTests(
            self.score,
            [self.pairs[row] for row in rows],
            {name: column[rows] for name, column in self.columns.items()},
            [self.method[row] for row in rows],
            [self.warnings[row] for row in rows],
            self.own_n[rows],
            [self.terms[row] for row in rows],
        )

    @staticmethod
    def joined(parts: Sequence[PairTests]) -> PairTests:
        return PairTests(
            parts[0].score,
            [pair for part in parts for pair in part.pairs],
            {n: np.concatenate([part.columns[n] for part in parts]) for n in parts[0].columns},
            [method for part in parts for method in part.method],
            [said for part in parts for said in part.warnings],
            np.concatenate([part.own_n for part in parts]),
            [terms for part in parts for terms in part.terms],
        )


def assess_pairs(
    measure: ScoreMeasure,
    totals: PairTotals,
    paired: Sequence[Pair],
    rules: ComparisonOptions,
    has_time: bool,
) -> PairTests:
    series, pooling = totals.series(), measure.pooling
    if (sizeless := pooling.sizeless(totals.weight)).any():
        counted = ~sizeless[:, None]
        series = replace(series, sums=series.sums * counted, weights=series.weights * counted)
    results = assess_mean(series, rules.procedure, has_time, keep_terms=rules.adjust == "maxt")
    for row in np.flatnonzero(sizeless):
        results.warnings[row][:], results.method[row] = [NO_SIZE], "none: all observations are 0"
    if pooling.root:
        series = roots.linearised(series, *(side.series() for side in totals.sides))
        results = roots.reconciled(results, assess_mean(series, rules.procedure, has_time))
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
    if rules.margin:
        margin = columns["margin"] = rules.margin.amounts(mean_b)
        beyond = replace(series, sums=series.sums - margin[:, None] * series.weights)
        columns["p_margin"] = assess_mean(beyond, rules.procedure, has_time).p_value
    own_n = totals.model_n[np.array(paired)]
    return PairTests(
        measure.name, paired, columns, results.method, results.warnings, own_n, results.terms
    )


def comparison_table(
    tested: Sequence[PairTests],
    by: dict[str, pa.Array],
    keys: Keys,
    models: Sequence[str],
    rules: ComparisonOptions,
    told: int | None = None,
) -> pa.Table:
    """The comparison table, with its warnings. `by` and `keys` give each row's group."""
    whole, procedure = PairTests.joined(tested), rules.procedure
    columns = whole.columns

    def adjusted(p_values: Array, means: Array) -> Array:
        if rules.adjust == "maxt":
            return adjustments.max_t(p_values, means, whole.terms, procedure)
        return adjustments.adjust(p_values, rules.adjust)

    margins = {}
    if rules.margin:
        margin = columns.pop("margin")
        p_margin = adjusted(columns.pop("p_margin"), columns["diff"] - margin)
        margins = {"margin": number_column(margin), "p_margin": number_column(p_margin)}
    columns["p_adjusted"] = adjusted(columns["p_value"], columns["diff"])
    a, b = np.array(whole.pairs).T
    scores = [tests.score for tests in tested for _ in tests.pairs]
    names = pa.array(models, pa.string())
    decided = (columns["p_adjusted"] <= procedure.alpha) & (columns["diff"] != 0)
    results = {"score": pa.array(scores), "model_a": names.take(a), "model_b": names.take(b)}
    results |= {
        name: number_column(own) if own.dtype.kind == "f" else own for name, own in columns.items()
    }
    results["df"] = results["df"].cast(pa.int64())
    results["method"] = pa.array(whole.method)
    results["better"] = names.take(pa.array(np.where(columns["diff"] < 0, a, b), mask=~decided))

    def title(row: int) -> str:
        group = f" at {describe_keys(keys, row)}" if keys else ""
        return f"{models[a[row]]} against {models[b[row]]} ({scores[row]}{group})"

    warn_of(_set_aside([tests for tests in tested if tests.score == scores[0]], models, told))
    warn_of(
        summarise_row_warnings(
            (title(row) if own else "", own) for row, own in enumerate(whole.warnings)
        )
    )
    tests_made = np.count_nonzero(~np.isnan(columns["p_value"]))
    if (
        procedure.variance == "bootstrap"
        and rules.adjust in ("holm", "maxt")
        and tests_made > procedure.alpha * (procedure.resamples + 1)
    ):
        enough = round(5 * tests_made / procedure.alpha)
        within = enough <= min(MAX_RESAMPLES, MAX_RESAMPLED_ROWS // len(whole.pairs))
        warn(
            f"With {procedure.resamples} resamples no p-value is small enough to survive the "
            f"adjustment over {tests_made} rows. "
            + (f"Pass --resamples {enough}." if within else "Leave out --variance bootstrap.")
        )
    if rules.adjust == "maxt" and "iid" in whole.method:
        warn(
            "--adjust maxt learns from the times how the tests move together. Independent cases "
            "have none, so Holm's adjustment is used."
        )
    return result_table(by, results | margins)


def _set_aside(tested: Sequence[PairTests], models: Sequence[str], told: int | None) -> list[str]:
    """`told` is a model whose gaps have had a warning of their own."""
    common = np.sum([tests.columns["n"] for tests in tested], axis=0)
    own = np.sum([tests.own_n for tests in tested], axis=0)
    uneven = []
    for (a, b), n, counts in zip(tested[0].pairs, common.tolist(), own.tolist(), strict=True):
        sides = zip((a, b), counts, strict=True)
        aside = [f"{count - n:,} of {models[m]}" for m, count in sides if count > n]
        if aside and told not in (a, b):
            text = f"{models[a]} and {models[b]} have {n:,} cases in common; "
            text += f"{' and '.join(aside)} are set aside."
            uneven.append((sum(counts) - 2 * n, text))
    if len(uneven) <= 3:
        return [text for _, text in uneven]
    return [f"{len(uneven)} pairs of models do not have the same cases. At worst, {max(uneven)[1]}"]
