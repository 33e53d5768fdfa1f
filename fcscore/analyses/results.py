"""What the analyses share: building a result table, and warning about its rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa

from fcscore.arrays import Array
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import Keys, combine_keys, factorize
from fcscore.columns.names import MODEL, ROW
from fcscore.diagnostics import COLUMN, Diagnostic, UsageError, doubt, listed, option, remedy
from fcscore.engine.result_columns import label_column, number_column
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
    # Cases known only by row number keep the file's order. For single resampled cases, no order
    # matters.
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


def key_columns(keys: Keys, plan: RunPlan) -> dict[str, pa.Array]:
    """The keys as columns of a result, under their titles. A model's name stays text."""
    return {plan.title(name): label_column(key, text=name == MODEL) for name, key in keys.items()}


def number_columns(columns: dict[str, Array]) -> dict[str, Any]:
    """The arrays as columns of a result, in which NaN is an empty cell."""
    return {name: number_column(x) if x.dtype.kind == "f" else x for name, x in columns.items()}


def sorted_groups(keys: Keys, n: int) -> tuple[Array, Keys]:
    """Each of the n rows' rank among the distinct combinations of keys, and those combinations."""
    keys = {name: key.compact().sorted() for name, key in keys.items()}
    ranks, first_rows = factorize(*combine_keys(keys.values(), n))
    return ranks, {name: key.take(first_rows) for name, key in keys.items()}
