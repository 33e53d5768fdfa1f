"""Tests between pairs of models, and the gates that rest on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.analyses.contest import Contest
from fcscore.analyses.results import count_rows, table_of, warn_of
from fcscore.engine.case_table import numbers
from fcscore.engine.measures import ScoreMeasure
from fcscore.engine.pairs import Pair, PairTotals
from fcscore.errors import UsageError, warn
from fcscore.inference import adjust as adjustments
from fcscore.inference.mean_test import assess_mean
from fcscore.inference.procedure import Procedure, require_choice
from fcscore.rows.keys import Keys, describe
from fcscore.scores.arrays import Array

GATES = ("worse", "not-better")


@dataclass(frozen=True)
class Comparison:
    table: pa.Table
    by: list[str]  # the titles of its first columns

    def failures(self, gate: str) -> list[dict[str, Any]]:
        """The rows that fail a gate against model_b. A row without a test is not better."""

        def fails(row: dict[str, Any]) -> bool:
            if gate == "not-better":
                return row["better"] != row["model_a"]
            return row["better"] == row["model_b"] or (row["mean_a"] == np.inf != row["mean_b"])

        return list(filter(fails, self.table.to_pylist()))


def check_gate(gate: str, baseline: str | None, alternative: str) -> None:
    require_choice("--fail-if", gate, GATES)
    if baseline is None:
        raise UsageError("--fail-if judges against a baseline. Name it with --baseline.")
    if alternative == {"worse": "less", "not-better": "greater"}[gate]:
        raise UsageError(
            f"--fail-if {gate} would never change its mind under --alternative {alternative}."
        )


def judge(contest: Contest, adjust: str) -> Comparison:
    procedure = contest.options.procedure
    paired = pairs_of(len(contest.models), contest.baseline)

    def finish(totals: dict[str, PairTotals]) -> list[Tests]:
        own = [(measure, totals[measure.name]) for measure in contest.measures]
        return [assess(*each, paired, procedure, bool(contest.time)) for each in own]

    done = [(group, tests) for group, own in contest.groups(paired, finish) for tests in own]
    if not any(tests.columns["n"].any() for _, tests in done):
        raise contest.nothing_in_common()
    groups = [group for group, tests in done for _ in tests.pairs]
    by = contest.group_columns(groups)
    tested = [tests for _, tests in done]
    table = tabulate(tested, by, contest.group_keys(groups), contest.models, adjust, procedure)
    return Comparison(table, list(by))


def pairs_of(models: int, baseline: int | None) -> list[Pair]:
    if baseline is None:
        return list(combinations(range(models), 2))
    return [(model, baseline) for model in range(models) if model != baseline]


@dataclass(frozen=True)
class Tests:
    """The rows of one score in one group."""

    score: str
    pairs: Sequence[Pair]
    columns: dict[str, Array]
    method: list[str]
    warnings: list[list[str]]
    own_n: Array  # each model's cases


def assess(
    measure: ScoreMeasure,
    totals: PairTotals,
    paired: Sequence[Pair],
    procedure: Procedure,
    has_time: bool,
) -> Tests:
    results = assess_mean(totals.series(), procedure, has_time)
    mean_a, mean_b = totals.means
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
    return Tests(measure.name, paired, columns, results.method, results.warnings, totals.own_n)


def tabulate(
    tested: Sequence[Tests],
    by: dict[str, pa.Array],
    keys: Keys,
    models: Sequence[str],
    adjust: str,
    procedure: Procedure,
) -> pa.Table:
    """The comparison table, with its warnings. `by` and `keys` give each row's group."""
    columns = {
        name: np.concatenate([tests.columns[name] for tests in tested])
        for name in tested[0].columns
    }
    columns["p_adjusted"] = adjustments.adjust(columns["p_value"], adjust)
    a, b = np.array([pair for tests in tested for pair in tests.pairs]).T
    scores = [tests.score for tests in tested for _ in tests.pairs]
    names = pa.array(models, pa.string())
    decided = (columns["p_adjusted"] <= procedure.alpha) & (columns["diff"] != 0)
    results = {"score": pa.array(scores), "model_a": names.take(a), "model_b": names.take(b)}
    results |= {
        name: numbers(own) if own.dtype.kind == "f" else own for name, own in columns.items()
    }
    results["df"] = results["df"].cast(pa.int64())
    results["method"] = pa.array([method for tests in tested for method in tests.method])
    results["better"] = names.take(pa.array(np.where(columns["diff"] < 0, a, b), mask=~decided))

    def title(row: int) -> str:
        group = f" at {describe(keys, row)}" if keys else ""
        return f"{models[a[row]]} against {models[b[row]]} ({scores[row]}{group})"

    wordings = [own for tests in tested for own in tests.warnings]
    warn_of(_set_aside([tests for tests in tested if tests.score == scores[0]], models))
    warn_of(count_rows((title(row) if own else "", own) for row, own in enumerate(wordings)))
    tests_made = np.count_nonzero(~np.isnan(columns["p_value"]))
    if (
        procedure.variance == "bootstrap"
        and adjust == "holm"
        and tests_made > procedure.alpha * (procedure.resamples + 1)
    ):
        warn(
            f"With {procedure.resamples} resamples no p-value is small enough to survive Holm's "
            f"adjustment over {tests_made} rows. Pass --resamples "
            f"{round(5 * tests_made / procedure.alpha)}."
        )
    return table_of(by, results)


def _set_aside(tested: Sequence[Tests], models: Sequence[str]) -> list[str]:
    common = np.sum([tests.columns["n"] for tests in tested], axis=0)
    own = np.sum([tests.own_n for tests in tested], axis=0)
    uneven = []
    for (a, b), n in zip(tested[0].pairs, common.tolist(), strict=True):
        if aside := [f"{own[m] - n:,} of {models[m]}" for m in (a, b) if own[m] > n]:
            text = f"{models[a]} and {models[b]} have {n:,} cases in common; "
            text += f"{' and '.join(aside)} are set aside."
            uneven.append((own[a] + own[b] - 2 * n, text))
    if len(uneven) <= 3:
        return [text for _, text in uneven]
    return [f"{len(uneven)} pairs of models do not have the same cases. At worst, {max(uneven)[1]}"]
