"""The rows of `check`'s report. docs/commands.md lists their topics and names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from fcscore.cases.plan import RunPlan, TablePlan
from fcscore.columns.names import MODEL, ROW
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import Diagnostic, Location
from fcscore.engine.case_diagnostics import (
    INCOMPLETE,
    INVALID,
    SCORED,
    UNOBSERVED,
    CaseDiagnostics,
)
from fcscore.io.tables.base import RECORD_KEY
from fcscore.schema.explain import explain_derived_time

Row = dict[str, Any]
# The plans of one file: several, if its models or leads stand side by side.
FilePlans = Sequence[TablePlan]

SCHEMA = pa.schema(
    [("file", pa.string()), ("topic", pa.string()), ("name", pa.string()), ("value", pa.string()),
     ("count", pa.int64()), ("line", pa.int64())]
)  # fmt: skip


def fault_row(fault: Diagnostic, message: str) -> Row:
    """The row of an error, with its file and line if it is about a line or a row."""
    row: Row = {"topic": "fault", "value": message}
    for place in fault.locations:
        if number := place.line or place.row:
            return row | {"file": str(Location(place.file, part=place.part)), "line": number}
    return row


def count_rows(tally: CaseDiagnostics) -> list[Row]:
    """The rows that count the cases."""
    counts = {
        "forecasts": tally.total(),
        "matched": tally.total() - tally.count(UNOBSERVED),
        "no observation": tally.count(UNOBSERVED),
        "missing forecast": tally.count(INCOMPLETE),
        "invalid": tally.count(INVALID),
        "ready to score": tally.count(SCORED),
    }
    return [{"topic": "cases", "name": name, "count": count} for name, count in counts.items()]


def unplanned_rows(tables: list[TableColumns]) -> Iterator[Row]:
    """The format and the column types of each source's first table, which was not understood."""
    for columns in {columns.source: columns for columns in reversed(tables)}.values():
        yield from _rows(columns, "format", columns.table.description)
        yield from _rows(columns, "column", columns.table.types)


def plan_rows(plan: RunPlan) -> Iterator[Row]:
    """Each distinct way of reading forecasts, shown on its first file, and the observations."""
    by_file: dict[int, list[TablePlan]] = defaultdict(list)
    for table in plan.tables:
        by_file[id(table.columns.base_table)].append(table)
    read_alike: dict[tuple[Any, ...], list[FilePlans]] = defaultdict(list)
    for file in by_file.values():
        read_alike[file[0].columns.source, *(table.spec for table in file)].append(file)

    for files in read_alike.values():
        first = files[0][0]
        yield from _rows(first.columns, "format", first.columns.table.description)
        yield from _rows(first.columns, "forecast", _forecast_facts(files))
        yield from _rows(first.columns, "column", _file_roles(files[0], plan))
        yield from _rows(first.columns, "key", _key_facts(first, plan))
    yield from _observation_rows(plan)


def _rows(columns: TableColumns, topic: str, facts: Mapping[str, str]) -> list[Row]:
    """A row for each fact about a table, but for the metadata of a per-case file."""
    return [
        {"file": columns.name, "topic": topic, "name": name, "value": value}
        for name, value in facts.items()
        if name != RECORD_KEY
    ]


def _forecast_facts(files: Sequence[FilePlans]) -> dict[str, str]:
    """What these files, which are read alike, hold."""
    first = files[0][0]
    layout = first.spec.layout
    facts = {"layout": layout.title}
    if first.schema.format:
        facts["named format"] = first.schema.format
    if layout.bindings:
        facts["family"] = ", ".join(dict.fromkeys(b.family for _, b in layout.bindings))
    models = (table.columns.model or "from its column" for file in files for table in file)
    facts["model"] = ", ".join(dict.fromkeys(models))
    count = sum(len(file[0].columns.base_table.paths) or 1 for file in files)
    if count > 1 and first.schema.grid_options is None:
        facts["files read alike"] = str(count)
    return facts


def _key_facts(table: TablePlan, plan: RunPlan) -> dict[str, str]:
    """The columns that identify a table's cases, match them and order them."""
    axes = plan.schema.time_axes
    keys = {
        "identity": table.spec.identity,
        "join": table.spec.join,
        "time": axes[0] if len(axes) == 1 else (),
    }
    facts = {what: ", ".join(map(plan.title, names)) for what, names in keys.items() if names}
    if derived := table.schema.times.derived:
        facts[plan.title(derived.name)] = explain_derived_time(derived, table.schema)
    return facts


def _file_roles(file: FilePlans, plan: RunPlan) -> dict[str, str]:
    """The role of each column of a file, with the model or the lead that its numbers are of."""
    roles = dict.fromkeys(file[0].columns.base_table.types, "not used")
    for table in file:
        if table.lead:
            _, lead = table.lead
            owner = f" at lead {lead}"
        else:
            owner = f" of {table.columns.model}" if len(file) > 1 else ""
        numbers = {table.columns.title(name) for name in table.spec.layout.number_columns()}
        for column, role in _table_roles(table, plan).items():
            if column in roles:
                roles[column] = role + owner if column in numbers else role
    return roles


def _table_roles(table: TablePlan, plan: RunPlan) -> dict[str, str]:
    """The role of each column that a table's plan uses. Of two roles, the later one here counts."""
    columns, spec = table.columns, table.spec
    roles = {
        **dict.fromkeys(table.decoder.labels, "group or filter"),
        **dict.fromkeys(spec.identity, "identity"),
        **dict.fromkeys(spec.within, "component"),
        **dict.fromkeys(spec.join or (), "key"),
        **spec.layout.number_columns(),
        **spec.layout.label_columns(),
    }
    for name, role in (
        (MODEL if columns.model is None else None, "model"),
        (spec.obs, "observation"),
        (spec.weight, "case weight"),
        (spec.scale_column, "scale of the scores"),
    ):
        if name:
            roles[name] = role
    if len(plan.schema.time_axes) == 1:
        roles |= {name: f"{roles.get(name, 'key')}, time" for name in plan.time_axis}
    return {
        columns.original_names[name]: role
        for name, role in roles.items()
        if name in columns and name != ROW
    }


def _observation_rows(plan: RunPlan) -> Iterator[Row]:
    """The format, the columns' roles and the count of the observations, if they come apart."""
    if not (observations := plan.observations):
        return
    columns, schema = plan.observation_tables[0], plan.schema.observations
    keys = [name for join in observations.indexes for name in join]
    if schema and schema.times.derived:
        keys += schema.times.valid
    roles = {
        **dict.fromkeys(observations.rows.keys, "group or filter"),
        **dict.fromkeys(observations.rows.numbers, "case weight"),
        **dict.fromkeys(keys, "key"),
        observations.column: "observation",
    }
    by_title = {columns.original_names[name]: roles.get(name, "not used") for name in columns}
    yield from _rows(columns, "format", columns.table.description)
    yield from _rows(columns, "column", by_title)
    count = len(observations.y)
    yield {"file": columns.name, "topic": "cases", "name": "observations", "count": count}
