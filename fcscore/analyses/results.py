"""What the analyses share: building a result table, and warning about its rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa

from fcscore.cases.plan import RunPlan
from fcscore.columns.names import ROW
from fcscore.diagnostics import (
    COLUMN,
    Diagnostic,
    UsageError,
    doubt,
    listed,
    option,
    remedy,
)
from fcscore.schema.checks import times
from fcscore.stats.inference.options import InferenceOptions

# Takes each warning of an analysis: `WarningPolicy.emit`, or the `append` of a list.
EmitWarning = Callable[[Diagnostic], None]


def result_table(*column_sets: dict[str, Any]) -> pa.Table:
    """A table of these columns side by side. Refuses a group named like a column of results."""
    for name, count in Counter(name for columns in column_sets for name in columns).items():
        if count > 1:
            raise UsageError(
                option("by", name) + ": the result already has a column of that name.",
                remedy("Rename your column"),
                code="option-conflict",
            )
    return pa.table({name: column for columns in column_sets for name, column in columns.items()})


def time_axis_doubts(plan: RunPlan, inference: InferenceOptions) -> list[Diagnostic]:
    """The doubts about a test or an interval on cases whose time is missing or uncertain."""
    if inference.variance == "iid":
        return []
    if plan.schema.time_axes:
        return list(times.check_time_axis(plan.schema))
    if inference.method(has_time=False) == "iid":
        return list(times.check_independence(plan.schema))
    resamples_single_cases = inference.variance == "bootstrap" and inference.block_length == 1
    if plan.identity == (ROW,) or resamples_single_cases:
        return []
    return [
        doubt(
            "There is no time column, so the cases count as one series, sorted on "
            f"{listed(map(plan.title, plan.identity))}.",
            remedy("Name the time column", time=COLUMN),
            code="no-time-column",
        )
    ]


def summarise_row_warnings(rows: Iterable[tuple[str, Iterable[Diagnostic]]]) -> list[Diagnostic]:
    """Each distinct warning once, from the name and the warnings of each row of a result."""
    names_by_warning: dict[Diagnostic, list[str]] = {}
    total = 0
    for name, warnings in rows:
        total += 1
        for row_warning in warnings:
            names_by_warning.setdefault(row_warning, []).append(name)
    return [
        row_warning.concerning(
            names[0] if len(names) == 1 else f"{len(names):,} of {total:,} rows, such as {names[0]}"
        )
        for row_warning, names in names_by_warning.items()
    ]
