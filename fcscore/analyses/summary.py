"""The mean scores of each model and group, with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.analyses.results import EmitWarning, result_table, summarise_row_warnings
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import describe_keys
from fcscore.columns.names import MODEL
from fcscore.diagnostics import warn
from fcscore.engine import result_columns
from fcscore.engine.case_table import number_column
from fcscore.engine.totals import GroupTotals
from fcscore.scores.arrays import Array
from fcscore.scores.measures import Measure
from fcscore.scores.pooling import NO_SIZE
from fcscore.stats.inference import mean_test
from fcscore.stats.inference.options import InferenceOptions


def summarise(
    totals: GroupTotals,
    plan: RunPlan,
    models: Sequence[str],
    measures: Sequence[Measure],
    procedure: InferenceOptions | None,
    emit: EmitWarning = warn,  # TEMPORARY default
) -> pa.Table:
    """The summary, from totals by model, group and perhaps time. A procedure adds intervals."""
    groups, group_of_cell = totals.regroup([MODEL, *plan.by])
    keys = {
        plan.title(name): result_columns.label_column(key, name == MODEL)
        for name, key in groups.keys.items()
    }
    if procedure is not None and procedure.variance == "bootstrap":
        procedure.require_few_resamples(len(groups.n) * len(measures))
    results: dict[str, Any] = {"n": groups.n}
    wordings = []
    for measure in measures:
        whole, pooling = groups.columns[measure.name], measure.pooling
        results[measure.name] = number_column(pooling.of_mean(whole.mean, whole.weight))
        sizeless = pooling.sizeless(whole.weight)
        wordings += [
            (f"{measure.name} of {describe_keys(groups.keys, row)}", [NO_SIZE])
            for row in np.flatnonzero(sizeless).tolist()
        ]
        if procedure is not None:
            assessed = _assess(totals, groups, group_of_cell, measure.name, procedure)
            for end in ("ci_low", "ci_high"):
                ends = np.concatenate([getattr(own, end) for own in assessed])
                ends = np.maximum(ends, 0) if pooling.root else ends
                results[f"{measure.name}_{end}"] = number_column(
                    pooling.of_mean(ends, whole.weight)
                )
            own_wordings = [
                [w for w in own.warnings[0] if w != mean_test.CONSTANT] for own in assessed
            ]
            wordings += [
                (f"{measure.name} of {describe_keys(groups.keys, row)}" if own else "", own)
                for row, own in enumerate(own_wordings)
            ]
        results |= {part: number_column(groups.columns[part].mean) for part in measure.columns[1:]}
        if (
            plan.inputs.weight
            and (
                weightless := (groups.columns[measure.name].weight == 0)
                & (groups.columns[measure.name].n > 0)
            ).any()
        ):
            wordings += [
                (
                    describe_keys(groups.keys, row),
                    ["the case weights sum to 0, so there is no mean"],
                )
                for row in np.flatnonzero(weightless).tolist()
            ]
    for caveat in summarise_row_warnings(wordings):
        emit(caveat)
    model = groups.keys[MODEL]
    places = model.per_row(np.array([models.index(name) for name in model.texts()]))
    return result_table(keys, results).take(np.argsort(places, kind="stable"))


def _assess(
    totals: GroupTotals,
    groups: GroupTotals,
    group_of_cell: Array,
    name: str,
    procedure: InferenceOptions,
) -> list[mean_test.MeanTestResults]:
    """Each group's interval. The cells come group by group, and in the order of time."""
    cells, whole = totals.columns[name], groups.columns[name]
    has_time = whole.moments is None
    ends = np.cumsum(np.bincount(group_of_cell)).tolist()
    assessed = []
    for row, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
        squares = None if whole.moments is None else whole.moments[2, [row]]
        series = mean_test.SeriesTotals(
            cells.total[None, start:end], cells.weight[None, start:end], whole.n[[row]], squares
        )
        assessed.append(mean_test.assess_mean(series, procedure, has_time))
    return assessed
