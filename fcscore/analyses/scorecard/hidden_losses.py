"""Unlike things that a verdict averages, so that a gain in one may hide a loss in another."""

from __future__ import annotations

import json
from collections.abc import Sequence

import pyarrow as pa

from fcscore.analyses.formatting import format_label, format_percent, is_finite
from fcscore.analyses.scorecard import defaults
from fcscore.analyses.scorecard.parts import ScorecardParts
from fcscore.cases.plan import RunPlan
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.engine.doubts import collect_evidence
from fcscore.nightly.config import Grouping
from fcscore.nightly.gates import HiddenLoss
from fcscore.reporting.page_data import significant_sign
from fcscore.schema.checks.values import unlike_scales


def keys(plan: RunPlan, tally: CaseDiagnostics) -> dict[str, bool]:
    """The keys that name unlike things, each with whether their scales are far apart."""
    if plan.inputs.split is None:
        return {}
    evidence = collect_evidence(plan, tally.samples)
    scaled = [name for own in evidence for name, _ in unlike_scales(own)]
    stated = {
        name
        for table in plan.schema.forecasts
        for name in table.declared.id
        if table.grid_options is None
    }
    named = [name for name in defaults.unlike(plan) if name not in (*plan.inputs.split, *stated)]
    shared = set.intersection(*({*table.identity} for table in plan.schema.forecasts))
    return {
        name: name in scaled for name in [*scaled, *named] if name in shared - {*plan.inputs.over}
    }


def losses(
    comparisons: dict[Grouping, pa.Table], name: str, title: str, parts: ScorecardParts
) -> list[HiddenLoss]:
    """Where a model is significantly worse, by more than any margin, and on the whole is not."""

    def worse(row: dict) -> bool:
        return significant_sign(row) < 0 and row["diff"] > (row.get("margin") or 0)

    found = []
    split = json.dumps([*parts.titles, title], ensure_ascii=False)
    tables = zip(*(parts.slices(comparisons[own]) for own in ((), (name,))), strict=True)
    for part, (whole, apart) in enumerate(tables):
        known = {(row["model_a"], row["score"]) for row in whole.to_pylist() if worse(row)}
        for row in filter(worse, apart.to_pylist()):
            if (row["model_a"], row["score"]) not in known:
                size = f"{format_percent(-row['skill'])} " if is_finite(row["skill"]) else ""
                text = (
                    f"is {size}worse than {row['model_b']} on {row['score']} for {title} "
                    f"{format_label(row[title])}, which the mean over every {title} hides. Keep them "
                    f"apart with split = {split}"
                )
                found.append(HiddenLoss(row["model_a"], part, text))
    return found


def doubts(found: Sequence[HiddenLoss], parts: ScorecardParts) -> list[str]:
    return [f"{parts.opening(own.part)}{own.model} {own.text}." for own in found[:1]]
