"""Unlike things that a verdict averages, so that a gain in one may hide a loss in another."""

from __future__ import annotations

import json
from collections.abc import Sequence

import pyarrow as pa

from fcscore.cases.plan import Plan
from fcscore.description.audit.agreement import unlike_scales
from fcscore.display.findings import outcome
from fcscore.display.wording import finite, label, percent
from fcscore.engine.doubts import evidence_of
from fcscore.engine.tally import Tally
from fcscore.nightly import suited
from fcscore.nightly.config import Grouping
from fcscore.nightly.gates import Loss
from fcscore.nightly.parts import Parts


def keys(plan: Plan, tally: Tally) -> dict[str, bool]:
    """The keys that name unlike things, each with whether their scales are far apart."""
    if plan.inputs.split is None:
        return {}
    evidence = evidence_of(plan, tally.samples)
    scaled = [name for own in evidence for name, _ in unlike_scales(own)]
    stated = {
        name for table in plan.description.forecasts for name in table.said.id if table.grid is None
    }
    named = [name for name in suited.unlike(plan) if name not in (*plan.inputs.split, *stated)]
    shared = set.intersection(*({*table.identity} for table in plan.description.forecasts))
    return {
        name: name in scaled for name in [*scaled, *named] if name in shared - {*plan.inputs.over}
    }


def losses(
    comparisons: dict[Grouping, pa.Table], name: str, title: str, parts: Parts
) -> list[Loss]:
    """Where a model is significantly worse, by more than any margin, and on the whole is not."""

    def worse(row: dict) -> bool:
        return outcome(row) < 0 and row["diff"] > (row.get("margin") or 0)

    found = []
    split = json.dumps([*parts.titles, title], ensure_ascii=False)
    tables = zip(*(parts.slices(comparisons[own]) for own in ((), (name,))), strict=True)
    for part, (whole, apart) in enumerate(tables):
        known = {(row["model_a"], row["score"]) for row in whole.to_pylist() if worse(row)}
        for row in filter(worse, apart.to_pylist()):
            if (row["model_a"], row["score"]) not in known:
                size = f"{percent(-row['skill'])} " if finite(row["skill"]) else ""
                text = (
                    f"is {size}worse than {row['model_b']} on {row['score']} for {title} "
                    f"{label(row[title])}, which the mean over every {title} hides. Keep them "
                    f"apart with split = {split}"
                )
                found.append(Loss(row["model_a"], part, text))
    return found


def doubts(found: Sequence[Loss], parts: Parts) -> list[str]:
    return [f"{parts.opening(own.part)}{own.model} {own.text}." for own in found[:1]]
