"""What the analyses have in common on the way out: their table, and their warnings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from fcscore.cases.plan import RunPlan
from fcscore.columns.names import ROW
from fcscore.diagnostics import UsageError, warn
from fcscore.schema.checks import times
from fcscore.stats.inference.options import InferenceOptions


def result_table(*groups: dict[str, Any]) -> pa.Table:
    """Columns side by side. A --by column must not have the name of a column of results."""
    for name, count in Counter(name for group in groups for name in group).items():
        if count > 1:
            raise UsageError(f"--by {name}: the result has a column of that name. Rename yours.")
    return pa.table({name: column for group in groups for name, column in group.items()})


def warn_of(warnings: Iterable[str]) -> None:
    for message in warnings:
        warn(message)


def time_axis_doubts(plan: RunPlan, procedure: InferenceOptions) -> list[str]:
    """The doubt about a test or an interval on cases that have no time."""
    if procedure.variance == "iid":
        return []
    if plan.schema.time_axes:
        return list(times.check_time_axis(plan.schema))
    if procedure.method(has_time=False) == "iid":
        advice = "If they are independent, pass --variance iid."
        return [f"{doubt} {advice}" for doubt in times.no_time_doubt(plan.schema)]
    if plan.identity == (ROW,) or (procedure.variance, procedure.block_length) == ("bootstrap", 1):
        return []
    return [
        "There is no time column, so the cases count as one series, sorted on "
        f"{', '.join(map(plan.title, plan.identity))}. Name the time with --time."
    ]


def summarise_row_warnings(wordings: Iterable[tuple[str, Iterable[str]]]) -> list[str]:
    """One warning for each wording, from the name and the wordings of each row of a result."""
    rows: dict[str, list[str]] = {}
    total = 0
    for name, own in wordings:
        total += 1
        for wording in own:
            rows.setdefault(wording, []).append(name)
    return [
        f"{names[0]}: {wording}."
        if len(names) == 1
        else f"{len(names):,} of {total:,} rows, such as {names[0]}: {wording}."
        for wording, names in rows.items()
    ]
