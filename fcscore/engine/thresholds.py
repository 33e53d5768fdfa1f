"""What the measures' thresholds ask of a run: columns, percentiles, and a row for each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fcscore.cases.assemble import Cases
from fcscore.cases.plan import RunPlan
from fcscore.columns.names import THRESHOLD, fold_name
from fcscore.columns.tokens import KeyReader
from fcscore.diagnostics import UsageError
from fcscore.schema.input_options import InputOptions
from fcscore.scores.measures import Measure
from fcscore.scores.varying import IN_TURN, Entry, percent_of, spelled


def swept_thresholds(measures: Sequence[Measure]) -> tuple[Entry, ...]:
    return next((own for measure in measures if (own := measure.varying.in_turn)), ())


def percentile_thresholds(measures: Sequence[Measure]) -> dict[str, float]:
    entries = (entry for measure in measures for entry in measure.varying.per_case)
    return {entry: own for entry in entries if (own := percent_of(entry)) is not None}


def with_threshold_inputs(inputs: InputOptions, measures: Sequence[Measure]) -> InputOptions:
    """The inputs, with what the measures need of the tables."""
    entries = dict.fromkeys(entry for measure in measures for entry in measure.varying.per_case)
    if entries and inputs.over:
        raise UsageError(f"With --over, a threshold must be a number, not {next(iter(entries))}.")
    by = tuple(n for n in inputs.by if fold_name(n) != THRESHOLD or not swept_thresholds(measures))
    return replace(
        inputs,
        by=by,
        threshold_cols=tuple(entry for entry in entries if percent_of(entry) is None),
        history=inputs.history or bool(percentile_thresholds(measures)),
    )


def group_by_threshold(plan: RunPlan, measures: Sequence[Measure]) -> None:
    """Several thresholds are never pooled, not even those that a per-case file has kept."""
    tables = plan.schema.forecasts
    recorded = (
        own for t in tables if t.case_metadata for own in t.case_metadata["settings"].values()
    )
    kept = any(
        isinstance(value := own.get(flag), list) and len(value) > 1
        for own in recorded
        for flag in ("--above", "--below")
    )
    if not (swept_thresholds(measures) or kept) or THRESHOLD in plan.by:
        return
    for table in tables:
        if table.holds_scores and THRESHOLD not in table.identity:
            raise UsageError(
                f"{table.name} holds scores with no column {THRESHOLD}, so they cannot meet "
                "several thresholds. Pass the forecasts in place of their scores."
            )
        if not table.holds_scores and THRESHOLD in table.identity:
            raise UsageError(
                f"{table.name} has a column {THRESHOLD} of its own. To take each case's threshold "
                f"from it, pass --above {THRESHOLD} --by {THRESHOLD}; otherwise rename it."
            )
        if not table.holds_scores and not swept_thresholds(measures):
            raise UsageError(
                f"The per-case files have several thresholds. Pass the same for {table.name}."
            )
    plan.by = (*plan.by, THRESHOLD)


def cases_per_threshold(cases: Cases, measures: Sequence[Measure]) -> Iterator[Cases]:
    """The cases once for each entry, which is their key `threshold`."""
    entries = swept_thresholds(measures)
    named = [own for measure in measures for own in measure.varying.entries.items()]
    always = {e for name, own in named if name == "thresholds" or not own[1:] for e in own}
    if any(isinstance(entry, str) for entry in entries):
        labels = pa.array(list(map(spelled, entries)))
    else:
        labels = pa.array(entries, pa.float64())
        whole = all(float(entry).is_integer() and abs(float(entry)) < 2**53 for entry in entries)
        labels = labels.cast(pa.int64()) if whole else labels
    for place, entry in enumerate(entries):
        key = KeyReader().from_dictionary(labels, np.full(len(cases), place))
        values = {n: own for n, own in cases.thresholds.items() if n in always}
        values[IN_TURN] = cases.thresholds[entry] if isinstance(entry, str) else entry
        yield replace(
            cases,
            first_rows=replace(cases.first_rows, keys=cases.keys | {THRESHOLD: key}),
            identity=(*cases.identity, THRESHOLD),
            thresholds=values,
        )
