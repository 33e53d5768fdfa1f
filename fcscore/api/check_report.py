"""The rows of `check`'s report."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from fcscore.cases.plan import RunPlan, TablePlan
from fcscore.columns.names import MODEL, ROW
from fcscore.columns.table import TableColumns
from fcscore.engine import case_diagnostics as found
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.io.tables.base import RECORD_KEY
from fcscore.io.tables.bundles import table_paths
from fcscore.schema.explain import explain_derived_time

Row = dict[str, Any]


def fault_row(text: str) -> Row:
    place = re.match(r"(.*?), (?:line|row) ([0-9]+)", text)
    return {
        "topic": "fault",
        "value": text,
        **({"file": place[1], "line": int(place[2])} if place else {}),
    }


def _about(columns: TableColumns, topic: str, facts: dict[str, str]) -> list[Row]:
    return [
        {"file": columns.name, "topic": topic, "name": name, "value": value}
        for name, value in facts.items()
        if name != RECORD_KEY
    ]


def unplanned(opened: list[TableColumns]) -> Iterator[Row]:
    for columns in {columns.source: columns for columns in reversed(opened)}.values():
        yield from _about(columns, "format", columns.table.description)
        yield from _about(columns, "column", columns.table.types)  # type: ignore[arg-type]


def described(plan: RunPlan) -> Iterator[Row]:
    """Each distinct way of reading, shown on the first file that is read so."""
    files: dict[int, list[TablePlan]] = {}  # several, if models or leads stand side by side
    for reading in plan.tables:
        files.setdefault(id(reading.columns.base_table), []).append(reading)
    alike: dict[Any, list[list[TablePlan]]] = {}
    for own in files.values():
        alike.setdefault((own[0].columns.source, *(r.spec for r in own)), []).append(own)
    for parts, *others in alike.values():
        reading = parts[0]
        columns, casting = reading.columns, reading.spec
        facts = {"layout": casting.layout.title}
        table, axes = reading.schema, plan.schema.time_axes
        if table.format:
            facts["named format"] = table.format
        if casting.layout.bindings:
            facts["family"] = ", ".join(dict.fromkeys(b.family for _, b in casting.layout.bindings))
        facts["model"] = ", ".join(
            dict.fromkeys(
                r.columns.model or "from its column" for own in (parts, *others) for r in own
            )
        )
        count = sum(len(table_paths(own[0].columns.base_table)) or 1 for own in (parts, *others))
        if count > 1 and table.grid_options is None:
            facts["files read alike"] = str(count)
        yield from _about(columns, "format", columns.table.description)
        yield from _about(columns, "forecast", facts)
        yield from _about(columns, "column", _roles_side_by_side(parts, plan))
        keys = {
            "identity": casting.identity,
            "join": casting.join,
            "time": axes[0] if len(axes) == 1 else (),
        }
        facts = {name: ", ".join(map(plan.title, own)) for name, own in keys.items() if own}
        if made := table.times.derived:
            facts[plan.title(made.name)] = explain_derived_time(made, table)
        yield from _about(columns, "key", facts)
    if observations := plan.observations:
        columns = plan.observation_tables[0]
        joined = {name for join in observations.indexes for name in join}
        roles = dict.fromkeys(columns, "not used") | dict.fromkeys(
            observations.rows.keys, "group or filter"
        )
        roles |= dict.fromkeys(observations.rows.numbers, "case weight") | dict.fromkeys(
            joined, "key"
        )
        obs = plan.schema.observations
        roles |= dict.fromkeys(obs.times.valid if obs and obs.times.derived else (), "key")
        roles[observations.column] = "observation"
        yield from _about(columns, "format", columns.table.description)
        yield from _about(
            columns, "column", {columns.original_names[name]: roles[name] for name in columns}
        )
        yield {
            "file": columns.name,
            "topic": "cases",
            "name": "observations",
            "count": len(observations.y),
        }


def _roles_side_by_side(parts: Sequence[TablePlan], plan: RunPlan) -> dict[str, str]:
    roles = dict.fromkeys(parts[0].columns.base_table.types, "not used")
    for part in parts:
        own = _roles(part, plan)
        whose = f" of {part.columns.model}" * (len(parts) > 1 and not part.lead)
        whose += f" at lead {part.lead[1]}" if part.lead else ""
        read = {part.columns.title(name) for name in part.spec.layout.number_columns()}
        roles |= {c: role + whose * (c in read) for c, role in own.items() if c in roles}
    return roles


def _roles(reading: TablePlan, plan: RunPlan) -> dict[str, str]:
    columns, casting = reading.columns, reading.spec
    known = dict.fromkeys(reading.decoder.labels, "group or filter")
    known |= dict.fromkeys(casting.identity, "identity") | dict.fromkeys(
        casting.within, "component"
    )
    known |= (
        dict.fromkeys(casting.join or (), "key")
        | casting.layout.number_columns()
        | casting.layout.label_columns()
    )
    for name, role in (
        (MODEL if columns.model is None else None, "model"),
        (casting.obs, "observation"),
        (casting.weight, "case weight"),
        (casting.scale_column, "scale of the scores"),
    ):
        if name:
            known[name] = role
    for name in plan.time if len(plan.schema.time_axes) == 1 else ():
        known[name] = f"{known.get(name, 'key')}, time"
    return {
        columns.original_names[name]: role
        for name, role in known.items()
        if name in columns and name != ROW
    }


def counts(tally: CaseDiagnostics) -> Iterator[Row]:
    yield {"topic": "cases", "name": "forecasts", "count": tally.total()}
    yield {
        "topic": "cases",
        "name": "matched",
        "count": tally.total() - tally.count(found.UNOBSERVED),
    }
    for what in (found.UNOBSERVED, found.INCOMPLETE, found.INVALID, found.SCORED):
        yield {
            "topic": "cases",
            "name": "ready to score" if what == found.SCORED else what,
            "count": tally.count(what),
        }
