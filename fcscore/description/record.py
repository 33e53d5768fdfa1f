"""What a per-case Parquet file keeps of how it was made."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fcscore.description.described import Description
from fcscore.description.inputs import Inputs, Said
from fcscore.errors import DataError
from fcscore.nesting import TooDeep, load_json
from fcscore.rows.columns import Columns
from fcscore.rows.names import fold
from fcscore.tables.base import RECORD, VERSION_KEY, Table

VERSION = 2  # files of version 1 have no record
Settings = Mapping[str, Mapping[str, Any]]  # for each score, those that had an effect

_OF_TIMES = ("issue_time", "valid_time", "lead", "lead_unit", "lead_start", "time", "timezone")


def metadata(
    description: Description, settings: Settings, read_as: list[Said], tables: Sequence[Table]
) -> dict[str, str]:
    """For the file's schema. `read_as` is for people: the statements about each source."""
    record: dict[str, Any] = {
        "settings": settings,
        "columns": _own_columns(description),
        "sources": read_as,
    }
    record["weight"] = description.forecasts[0].said.weight
    record["scale"] = description.forecasts[0].said.scale
    apart = {name for table in tables for name in _apart_in(table)}
    if len(description.forecasts[0].said.var) > 1:
        apart.add("variable")
    if any(getattr(table, "overlapping", False) for table in tables):
        apart.add("region")
    if apart:
        record["apart"] = sorted(apart)
    return {VERSION_KEY: str(VERSION), RECORD: json.dumps(record, sort_keys=True)}


def _own_columns(description: Description) -> Said:
    """The roles of the per-case file's own columns, where all the models agree on them."""
    each = []
    for table in description.forecasts:
        times, made = table.times, table.times.made
        valid = (made.name,) if made and made.name in table.identity else times.valid
        step = str(times.step) if times.step else None
        axis = description.axes[0] if len(description.axes) == 1 else ()
        values = (
            times.issue,
            valid,
            times.lead,
            step,
            table.said.lead_start,
            axis,
            table.said.timezone,
        )
        each.append(dict(zip(_OF_TIMES, values, strict=True)))
    return {
        n: value for n, value in each[0].items() if value and all(own[n] == value for own in each)
    }


def record_of(table: Table) -> dict[str, Any] | None:
    if RECORD not in table.description:
        return None
    if (version := table.description.get(VERSION_KEY, "")).isdigit() and int(version) > VERSION:
        raise DataError(
            f"{table.name} is a per-case file of version {version}, but this fcscore reads up to "
            f"{VERSION}. Upgrade fcscore."
        )
    why = ""
    try:
        record = load_json(table.description[RECORD])
        if all(isinstance(own, dict) for own in (record["columns"], *record["settings"].values())):
            return dict(record)
    except TooDeep as error:
        why = f": {error}"
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise DataError(
        f"{table.name}: its record of settings is damaged{why}. Write it again (with --cases)."
    )


def _apart_in(table: Table) -> list[str]:
    return list((record_of(table) or {}).get("apart", ()))


def kept_apart(tables: Sequence[Columns], inputs: Inputs) -> Inputs:
    """Grouped by what a per-case file must not pool: its variables, and regions that overlap."""
    names = dict.fromkeys(n for own in tables for n in _apart_in(own.table) if n in own)
    added = [name for name in names if name not in (*inputs.by, *inputs.over)]
    return replace(inputs, by=(*added, *inputs.by)) if added else inputs


def with_scale_of(record: Mapping[str, Any] | None, said: Inputs, columns: Columns) -> Inputs:
    """A per-case file keeps the scale that its scores were divided by, and takes no other."""
    if record is None or not record["settings"]:
        return said
    own = record.get("scale")
    if said.scale and fold(said.scale) != own:
        raise DataError(
            f"{columns.name} was scored with {f'--scale {own}' if own else 'no --scale'}, but this "
            f"run has --scale {said.scale}. Pass the forecasts in place of their scores."
        )
    return replace(said, scale=own)


def statements_in(record: Mapping[str, Any] | None) -> Said:
    columns = record["columns"] if record else {}
    said = {name: columns[name] for name in _OF_TIMES if name in columns}
    return {name: tuple(own) if isinstance(own, list) else own for name, own in said.items()}
