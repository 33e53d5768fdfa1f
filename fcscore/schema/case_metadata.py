"""What a per-case Parquet file keeps of how it was made."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fcscore.columns.names import fold_name
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError
from fcscore.io.tables.base import RECORD_KEY, VERSION_KEY, Table
from fcscore.options.nesting import NestingTooDeep, load_json
from fcscore.schema.input_options import InputOptions, OptionValues
from fcscore.schema.schema import Schema

VERSION = 2  # files of version 1 have no record
RecordedSettings = Mapping[str, Mapping[str, Any]]  # for each score, those that had an effect

_OF_TIMES = ("issue_time", "valid_time", "lead", "lead_unit", "lead_start", "time", "timezone")


def build_case_metadata(
    description: Schema,
    settings: RecordedSettings,
    read_as: list[OptionValues],
    tables: Sequence[Table],
) -> dict[str, str]:
    """For the file's schema. `read_as` is for people: the statements about each source."""
    record: dict[str, Any] = {
        "settings": settings,
        "columns": _own_columns(description),
        "sources": read_as,
    }
    record["weight"] = description.forecasts[0].declared.weight
    record["scale"] = description.forecasts[0].declared.scale
    apart = {name for table in tables for name in _apart_in(table)}
    if len(description.forecasts[0].declared.var) > 1:
        apart.add("variable")
    if any(getattr(table, "overlapping", False) for table in tables):
        apart.add("region")
    if apart:
        record["apart"] = sorted(apart)
    return {VERSION_KEY: str(VERSION), RECORD_KEY: json.dumps(record, sort_keys=True)}


def _own_columns(description: Schema) -> OptionValues:
    """The roles of the per-case file's own columns, where all the models agree on them."""
    each = []
    for table in description.forecasts:
        times, made = table.times, table.times.derived
        valid = (made.name,) if made and made.name in table.identity else times.valid
        step = str(times.step) if times.step else None
        axis = description.time_axes[0] if len(description.time_axes) == 1 else ()
        values = (
            times.issue,
            valid,
            times.lead,
            step,
            table.declared.lead_start,
            axis,
            table.declared.timezone,
        )
        each.append(dict(zip(_OF_TIMES, values, strict=True)))
    return {
        n: value for n, value in each[0].items() if value and all(own[n] == value for own in each)
    }


def read_case_metadata(table: Table) -> dict[str, Any] | None:
    if RECORD_KEY not in table.description:
        return None
    if (version := table.description.get(VERSION_KEY, "")).isdigit() and int(version) > VERSION:
        raise DataError(
            f"{table.name} is a per-case file of version {version}, but this fcscore reads up to "
            f"{VERSION}. Upgrade fcscore."
        )
    why = ""
    try:
        record = load_json(table.description[RECORD_KEY])
        if all(isinstance(own, dict) for own in (record["columns"], *record["settings"].values())):
            return dict(record)
    except NestingTooDeep as error:
        why = f": {error}"
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise DataError(
        f"{table.name}: its record of settings is damaged{why}. Write it again (with --cases)."
    )


def _apart_in(table: Table) -> list[str]:
    return list((read_case_metadata(table) or {}).get("apart", ()))


def with_recorded_groups(tables: Sequence[TableColumns], inputs: InputOptions) -> InputOptions:
    """Grouped by what a per-case file must not pool: its variables, and regions that overlap."""
    names = dict.fromkeys(n for own in tables for n in _apart_in(own.table) if n in own)
    added = [name for name in names if name not in (*inputs.by, *inputs.over)]
    return replace(inputs, by=(*added, *inputs.by)) if added else inputs


def with_recorded_scale(
    record: Mapping[str, Any] | None, said: InputOptions, columns: TableColumns
) -> InputOptions:
    """A per-case file keeps the scale that its scores were divided by, and takes no other."""
    if record is None or not record["settings"]:
        return said
    own = record.get("scale")
    if said.scale and fold_name(said.scale) != own:
        raise DataError(
            f"{columns.name} was scored with {f'--scale {own}' if own else 'no --scale'}, but this "
            f"run has --scale {said.scale}. Pass the forecasts in place of their scores."
        )
    return replace(said, scale=own)


def recorded_time_options(record: Mapping[str, Any] | None) -> OptionValues:
    columns = record["columns"] if record else {}
    said = {name: columns[name] for name in _OF_TIMES if name in columns}
    return {name: tuple(own) if isinstance(own, list) else own for name, own in said.items()}
