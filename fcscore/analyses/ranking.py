"""The standings of the models: relative skill and the model confidence set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fcscore.analyses.comparison import pairs_of
from fcscore.analyses.contest import Contest
from fcscore.analyses.results import count_rows, table_of, warn_of
from fcscore.engine.case_table import numbers
from fcscore.engine.pairs import Pair, PairTotals
from fcscore.errors import warn
from fcscore.inference import ranking
from fcscore.inference.procedure import Procedure
from fcscore.rows.keys import describe
from fcscore.scores.arrays import Array

_NO_SET = "there is no confidence set, since the cases that all the models have span too few times"
_FEW_TIMES = 50
_SHORT = (
    f"the confidence set rests on fewer than {_FEW_TIMES} times, so it drops good models too "
    "readily; confirm with compare"
)


def judge(contest: Contest) -> pa.Table:
    (measure,) = contest.measures
    paired = pairs_of(len(contest.models), None)
    procedure = contest.options.procedure
    if not contest.time and procedure.horizon is None:
        procedure = replace(procedure, block_length=procedure.block_length or 1)

    def finish(totals: dict[str, PairTotals]) -> dict[str, Array]:
        signed = measure.score.can_be_negative
        return _standings(totals[measure.name], paired, procedure, signed, contest.baseline)

    done = list(contest.groups(paired, finish, shared=True))
    groups = [group for group, own in done for _ in own["n"]]
    columns = {name: np.concatenate([own[name] for _, own in done]) for name in done[0][1]}
    p_values = columns["mcs_p_value"]
    results = {
        "rank": columns["rank"],
        "model": pa.array(contest.models, pa.string()).take(columns["model"]),
        "n": columns["n"],
        "share": columns["share"],
        measure.name: numbers(columns["mean"]),
        "relative_skill": numbers(columns["skill"]),
        **({"scaled_relative_skill": numbers(columns["scaled"])} if "scaled" in columns else {}),
        "mcs_n": columns["mcs_n"],
        "mcs_p_value": numbers(p_values),
        "in_mcs": pa.array(p_values > procedure.alpha, mask=np.isnan(p_values)),
    }
    keys = contest.group_keys([group for group, _ in done])
    doubts = [_doubts(own, procedure.alpha) for _, own in done]
    warn_of(count_rows((describe(keys, row) or "all cases", own) for row, own in enumerate(doubts)))
    if (columns["share"] < 1).any():
        fewest = int(np.argmin(columns["share"]))
        warn(
            f"The models do not have the same cases ({contest.models[columns['model'][fewest]]} "
            "has "
            f"{columns['share'][fewest]:.0%} of them), so their means are not comparable. The rank "
            "goes by pairs of models on their common cases, and the confidence set by the cases "
            "that all have (mcs_n)."
        )
    return table_of(contest.group_columns(groups), results)


def _doubts(standings: dict[str, Array], alpha: float) -> list[str]:
    if np.isnan(standings["mcs_p_value"]).any():
        return [_NO_SET]
    excludes = (standings["mcs_p_value"] <= alpha).any()
    return [_SHORT] if excludes and standings["mcs_times"][0] < _FEW_TIMES else []


@np.errstate(invalid="ignore", divide="ignore")
def _standings(
    totals: PairTotals,
    paired: Sequence[Pair],
    procedure: Procedure,
    signed: bool,
    baseline: int | None,
) -> dict[str, Array]:
    """One group's models, best first."""
    assert totals.shared_sums is not None and totals.shared_weights is not None
    own = totals.own_total / totals.own_weight
    means = np.diag(own)
    for (a, b), mean_a, mean_b in zip(paired, *totals.means, strict=True):
        means[a, b], means[b, a] = mean_a, mean_b
    entrants = np.flatnonzero(totals.own_n)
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
        "n": totals.own_n[entrants],
        "share": totals.own_n[entrants] / totals.cases,
        "mean": own[entrants],
        "skill": skill,
        "mcs_n": np.full(len(entrants), totals.shared_n),
        "mcs_p_value": ranking.confidence_set(
            totals.shared_sums[entrants], totals.shared_weights, procedure
        ),
    }
    columns["mcs_times"] = np.full(len(entrants), np.count_nonzero(totals.shared_weights))
    if baseline is not None:
        columns["scaled"] = skill / (
            skill[entrants == baseline] if baseline in entrants else np.nan
        )
    return {name: column[order] for name, column in columns.items()}
