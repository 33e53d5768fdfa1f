"""Finding where a mean over different variables hides that a model is worse on one of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from fcscore.analyses.comparison import significant_sign
from fcscore.analyses.formatting import format_label, format_percent, is_finite
from fcscore.analyses.scorecard.defaults import variable_keys
from fcscore.analyses.scorecard.parts import ScorecardParts
from fcscore.cases.plan import RunPlan
from fcscore.diagnostics import Diagnostic, doubt, remedy
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.engine.doubts import collect_evidence
from fcscore.schema.checks.values import unlike_scales


@dataclass(frozen=True)
class HiddenLoss:
    """A model is significantly worse on one variable, but not on the mean over all of them.

    Attributes:
        model: The model.
        part: The number of the part in which this is so.
        finding: The rest of a sentence about the model, such as "is 4% worse than ...".
        split: The titles of the keys to split on, so that the loss would show.
    """

    model: str
    part: int
    finding: str
    split: list[str]

    def as_doubt(self, parts: ScorecardParts) -> Diagnostic:
        """The loss as a doubt."""
        return doubt(
            f"{parts.sentence_opening(self.part)}{self.model} {self.finding}.",
            remedy("To keep them apart", split=self.split),
            code="hidden-loss",
        )


def pooled_variable_keys(plan: RunPlan, diagnostics: CaseDiagnostics) -> dict[str, bool]:
    """The keys whose values are different quantities, each with whether their scales differ widely.

    A key is found by the scales of its values, or by its name unless the user has split on it or
    listed it in `id`. The result is empty where there is no `split` to set, as outside a config.
    """
    if plan.inputs.split is None:
        return {}
    tables = plan.schema.forecasts
    evidence = collect_evidence(plan, diagnostics.samples)
    by_scale = [name for of_table in evidence for name, _ in unlike_scales(of_table)]
    declared_ids = {name for t in tables if t.grid_options is None for name in t.declared.id}
    by_name = [n for n in variable_keys(plan) if n not in (*plan.inputs.split, *declared_ids)]
    shared = set.intersection(*({*table.identity} for table in tables)) - {*plan.inputs.over}
    return {name: name in by_scale for name in [*by_scale, *by_name] if name in shared}


def find_hidden_losses(
    overall: pa.Table, by_variable: pa.Table, title: str, parts: ScorecardParts
) -> list[HiddenLoss]:
    """The losses in the comparison by the key `title` that the overall comparison does not show."""
    losses = []
    tables = zip(parts.split_table(overall), parts.split_table(by_variable), strict=True)
    for part, (overall_rows, variable_rows) in enumerate(tables):
        shown = {(row["model_a"], row["score"]) for row in overall_rows.to_pylist() if _loses(row)}
        for row in filter(_loses, variable_rows.to_pylist()):
            if (row["model_a"], row["score"]) in shown:
                continue
            amount = f"{format_percent(-row['skill'])} " if is_finite(row["skill"]) else ""
            finding = (
                f"is {amount}worse than {row['model_b']} on {row['score']} for {title} "
                f"{format_label(row[title])}, which the mean over every {title} hides"
            )
            losses.append(HiddenLoss(row["model_a"], part, finding, [*parts.titles, title]))
    return losses


def _loses(row: dict[str, Any]) -> bool:
    """Whether the first model of a comparison's row is significantly worse, beyond any margin."""
    return significant_sign(row) < 0 and row["diff"] > (row.get("margin") or 0)
