"""The mean scores of each model and group, with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.analyses.results import EmitWarning, key_columns, result_table, summarise_row_warnings
from fcscore.arrays import Array
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import describe_keys
from fcscore.columns.names import MODEL
from fcscore.diagnostics import Diagnostic, warning
from fcscore.engine.result_columns import number_column
from fcscore.engine.totals import GroupTotals
from fcscore.scores.measures import Measure
from fcscore.scores.pooling import ZERO_DIVISOR
from fcscore.stats.inference import mean_test
from fcscore.stats.inference.options import InferenceOptions

_NO_WEIGHT = warning("the case weights sum to 0, so there is no mean.", code="undefined-score")


def summarise(
    totals: GroupTotals,
    plan: RunPlan,
    models: Sequence[str],
    measures: Sequence[Measure],
    inference: InferenceOptions | None,
    emit: EmitWarning,
) -> pa.Table:
    """The summary, from totals by model, group and perhaps time. `inference` adds intervals."""
    groups, group_of_cell = totals.regroup([MODEL, *plan.by])

    if inference is not None and inference.variance == "bootstrap":
        inference.require_few_resamples(len(groups.n) * len(measures))
    results: dict[str, Any] = {"n": groups.n}
    notes: list[tuple[str, list[Diagnostic]]] = []  # the name of a row, and its warnings
    for measure in measures:
        name, pooling = measure.name, measure.pooling
        group_sums = groups.columns[name]
        results[name] = number_column(pooling.of_mean(group_sums.mean, group_sums.weight))
        # A ratio is undefined where the observations are all 0.
        for row in np.flatnonzero(pooling.divides_by_zero(group_sums.weight)).tolist():
            notes.append((f"{name} of {describe_keys(groups.keys, row)}", [ZERO_DIVISOR]))
        if inference is not None:
            tests = _group_intervals(totals, groups, group_of_cell, name, inference)
            for end in ("ci_low", "ci_high"):
                ends = np.concatenate([getattr(test, end) for test in tests])
                # A negative end has no square root.
                ends = np.maximum(ends, 0) if pooling.root else ends
                results[f"{name}_{end}"] = number_column(pooling.of_mean(ends, group_sums.weight))
            for row, test in enumerate(tests):
                # That warning is about the test, and a summary shows only the interval.
                shown = [note for note in test.warnings[0] if note != mean_test.CONSTANT]
                label = f"{name} of {describe_keys(groups.keys, row)}" if shown else ""
                notes.append((label, shown))
        results |= {part: number_column(groups.columns[part].mean) for part in measure.columns[1:]}
        if plan.inputs.weight:
            for row in np.flatnonzero((group_sums.weight == 0) & (group_sums.n > 0)).tolist():
                notes.append((describe_keys(groups.keys, row), [_NO_WEIGHT]))
    for note in summarise_row_warnings(notes):
        emit(note)
    model = groups.keys[MODEL]
    ranks = model.per_row(np.array([models.index(name) for name in model.texts()]))
    return result_table(key_columns(groups.keys, plan), results).take(
        np.argsort(ranks, kind="stable")
    )


def _group_intervals(
    totals: GroupTotals,
    groups: GroupTotals,
    group_of_cell: Array,
    name: str,
    inference: InferenceOptions,
) -> list[mean_test.MeanTestResults]:
    """Each group's interval. The cells come group by group, and in the order of time."""
    cells, group_sums = totals.columns[name], groups.columns[name]
    has_time = group_sums.moments is None  # moments are kept only for independent cases
    ends = np.cumsum(np.bincount(group_of_cell)).tolist()
    assessed = []
    for row, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
        squares = None if group_sums.moments is None else group_sums.moments[2, [row]]
        series = mean_test.SeriesTotals(
            cells.total[None, start:end],
            cells.weight[None, start:end],
            group_sums.n[[row]],
            squares,
        )
        assessed.append(mean_test.assess_mean(series, inference, has_time))
    return assessed
