"""The standings of the models: relative skill and the model confidence set."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from fcscore.analyses import ranking_totals, size_limits
from fcscore.analyses.comparison import model_pairs
from fcscore.analyses.paired_scores import Group, PairedScores
from fcscore.analyses.ranking_totals import RankingTotals
from fcscore.analyses.results import result_table, summarise_row_warnings, warn_of
from fcscore.columns.keys import describe_keys
from fcscore.diagnostics import warn
from fcscore.engine.case_table import number_column
from fcscore.scores.arrays import Array
from fcscore.scores.pooling import NO_SIZE
from fcscore.stats.inference import mean_test, ranking
from fcscore.stats.inference.options import InferenceOptions

_NO_SET = "there is no confidence set, since the cases that all the models have span too few times"
_FEW_TIMES = 50
_SHORT = (
    f"the bootstrap drops good models too readily on fewer than {_FEW_TIMES} times; leave out "
    "--variance and --block-length for a confidence set that holds its level"
)
_TOO_SHORT = (
    "the series is too short for its autocorrelation, so the confidence set may drop good models"
)


def rank_models(contest: PairedScores) -> pa.Table:
    (measure,) = contest.measures
    procedure = contest.options.inference
    size_limits.check_ranking(len(contest.models), contest.count_groups(), procedure)
    if not contest.time and procedure.horizon is None:
        if procedure.variance == "bootstrap":
            procedure = replace(procedure, block_length=procedure.block_length or 1)
        procedure = replace(procedure, variance=procedure.variance or "iid")
    each_case_a_time = not contest.time or procedure.variance == "iid"

    def merged(parts: dict[str, list[RankingTotals]]) -> RankingTotals:
        return ranking_totals.merge_ranking_totals(parts[measure.name])

    paired = model_pairs(len(contest.models), None)
    apart: list[tuple[Array, dict[Group, RankingTotals]]] = []
    for circle, places in contest.store.pairs_by_join_keys(
        contest.models, contest.time, paired
    ).items():
        if circle is not None:
            a, b = np.array([paired[place] for place in places]).T
            inside = np.zeros((len(contest.models),) * 2, bool)
            inside[a, b] = inside[b, a] = True
            apart.append(
                (
                    inside,
                    dict(contest.map_groups(ranking_totals.ranking_totals, merged, circle, False)),
                )
            )

    def finish(parts: dict[str, list[RankingTotals]]) -> tuple[RankingTotals, Array, list[str]]:
        totals = merged(parts)
        sums, weights = totals.shared_sums[totals.n > 0], totals.shared_weights
        if measure.pooling.sizeless(weights.sum()):
            return totals, np.full(len(sums), np.nan), [NO_SIZE]
        p_values = ranking.confidence_set(sums, weights, procedure)
        return totals, p_values, _doubts(p_values, sums, weights, procedure)

    done, doubts = [], []
    for group, (totals, p_values, said) in contest.map_groups(
        ranking_totals.ranking_totals, finish, None, each_case_a_time
    ):
        means = measure.pooling.of_mean(totals.means, totals.weights)
        for inside, own in apart:
            if group in own:
                means[inside] = measure.pooling.of_mean(own[group].means, own[group].weights)[
                    inside
                ]
        signed = measure.score.can_be_negative
        done.append((group, _standings(totals, means, p_values, signed, contest.baseline)))
        doubts.append(said)
    groups = [group for group, own in done for _ in own["n"]]
    columns = {name: np.concatenate([own[name] for _, own in done]) for name in done[0][1]}
    p_values = columns["mcs_p_value"]
    results = {
        "rank": columns["rank"],
        "model": pa.array(contest.models, pa.string()).take(columns["model"]),
        "n": columns["n"],
        "share": columns["share"],
        measure.name: number_column(columns["mean"]),
        "relative_skill": number_column(columns["skill"]),
        **(
            {"scaled_relative_skill": number_column(columns["scaled"])}
            if "scaled" in columns
            else {}
        ),
        "mcs_n": columns["mcs_n"],
        "mcs_p_value": number_column(p_values),
        "in_mcs": pa.array(p_values > procedure.alpha, mask=np.isnan(p_values)),
    }
    keys = contest.group_keys([group for group, _ in done])
    warn_of(
        summarise_row_warnings(
            (describe_keys(keys, row) or "all cases", own) for row, own in enumerate(doubts)
        )
    )
    if (columns["share"] < 1).any():
        fewest = int(np.argmin(columns["share"]))
        warn(
            f"The models do not have the same cases ({contest.models[columns['model'][fewest]]} "
            "has "
            f"{columns['share'][fewest]:.0%} of them), so their means are not comparable. The rank "
            "goes by pairs of models on their common cases, and the confidence set by the cases "
            "that all have (mcs_n)."
        )
    return result_table(contest.group_columns(groups), results)


def _doubts(p_values: Array, sums: Array, weights: Array, procedure: InferenceOptions) -> list[str]:
    if np.isnan(p_values).any():
        return [_NO_SET]
    out = np.flatnonzero((p_values <= procedure.alpha) & np.isfinite(sums).all(axis=1))
    if not len(out) or procedure.variance == "iid":
        return []
    if procedure.variance == "bootstrap":
        return [_SHORT] if np.count_nonzero(weights) < _FEW_TIMES else []
    # As compare would warn of the dropped models against the best.
    differences = sums[out] - sums[p_values.argmax()]
    series = mean_test.SeriesTotals(differences, weights[None], np.zeros(len(out)))
    alike = replace(procedure, variance=procedure.variance or "persistent")
    warnings = mean_test.assess_mean(series, alike, has_time=True).warnings
    return [_TOO_SHORT] if any(mean_test.TOO_SHORT in said for said in warnings) else []


@np.errstate(invalid="ignore", divide="ignore")
def _standings(
    totals: RankingTotals, means: Array, p_values: Array, signed: bool, baseline: int | None
) -> dict[str, Array]:
    """One group's models, best first. `p_values` are of those that have a case."""
    own, entrants = np.diag(means), np.flatnonzero(totals.n)
    among = means[np.ix_(entrants, entrants)]
    skill = np.full(len(entrants), np.nan) if signed else ranking.relative_skill(among)
    # Where ratios say nothing, the mean of the pairwise differences does the same job.
    gaps = np.where(among == among.T, 0, among - among.T)
    gaps[np.isinf(among.T) & np.isfinite(among)] = np.nan  # would put every finite model first
    merit = (
        np.nansum(gaps, axis=1) / (~np.isnan(gaps)).sum(axis=1) if np.isnan(skill).all() else skill
    )
    order = np.lexsort((own[entrants], merit))
    columns = {
        "rank": np.searchsorted(merit[order], merit) + 1,
        "model": entrants,
        "n": totals.n[entrants],
        "share": totals.n[entrants] / totals.cases,
        "mean": own[entrants],
        "skill": skill,
        "mcs_n": np.full(len(entrants), totals.shared_n),
        "mcs_p_value": p_values,
    }
    if baseline is not None:
        columns["scaled"] = skill / (
            skill[entrants == baseline] if baseline in entrants else np.nan
        )
    return {name: column[order] for name, column in columns.items()}
