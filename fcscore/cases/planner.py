"""Making the plan: from the description to a decoder and a casting for every table."""

from __future__ import annotations

from dataclasses import replace

from fcscore.cases.joining import read_joined_observations
from fcscore.cases.plan import CaseSpec, RunPlan, TablePlan
from fcscore.cases.selection import ResolvedSelection, resolve_selection
from fcscore.columns.decoder import BatchDecoder, spelling_sensitive_keys
from fcscore.columns.names import MODEL, ROW
from fcscore.columns.replan import ReplanHints
from fcscore.columns.table import TableColumns
from fcscore.columns.tokens import KeyReader
from fcscore.schema.input_options import InputOptions
from fcscore.schema.opened import OpenedTables
from fcscore.schema.schema import ForecastSchema, Schema


def make_plan(
    description: Schema,
    opened: OpenedTables,
    inputs: InputOptions,
    lessons: ReplanHints,
    threads: int = 1,
    broadcast: bool = False,
) -> RunPlan:
    """Also reads and indexes the observations.

    With `broadcast`, a table may lack a key of the others that --by or --where names, since its
    cases will serve for every value of that key.
    """
    selections = [
        resolve_selection(table, description, broadcast) for table in description.forecasts
    ]
    castings = [
        _casting(table, selection, description)
        for table, selection in zip(description.forecasts, selections, strict=True)
    ]
    readings = []
    for number, columns in opened.in_order():
        table, casting = description.forecasts[number], castings[number]
        if _distinct(columns, casting, description):
            casting = replace(casting, known_unique=True)
        decoder = _decoder(columns, table, selections[number], casting, description)
        readings.append(TablePlan(columns, decoder, casting, table))
    vintages = next(filter(None, (selection.vintages for selection in selections)), ())
    observations = read_joined_observations(description, opened, readings, vintages, threads)
    return RunPlan(
        description, inputs, lessons, readings, observations, opened.observations, description.by
    )


def _distinct(columns: TableColumns, casting: CaseSpec, description: Schema) -> bool:
    """Whether the reader vouches for its cases, and no other table can have the same."""
    keys = (name for name, kind in columns.types.items() if kind not in ("float", "list"))
    return (
        getattr(columns.table, "distinct", False)
        and not casting.is_multi_row
        and not any(own.declared.ignore for own in description.forecasts)
        and set(keys) <= set(casting.identity)
        and all(
            own.source == columns.source or own.model not in (None, columns.model)
            for own in description.forecasts
        )
    )


def _casting(table: ForecastSchema, selection: ResolvedSelection, description: Schema) -> CaseSpec:
    said, scale = table.declared, description.categories
    scale = scale if scale and scale.by_name else None
    numbers = [
        *table.layout.number_columns(),
        *filter(table.columns.__contains__, said.factor_columns),
    ]
    threshold_cols = () if table.holds_scores else said.threshold_cols
    numbers += filter(table.columns.__contains__, threshold_cols)
    numbers += [table.obs] if table.obs and not scale else []
    casting = CaseSpec(
        table.layout,
        table.identity,
        table.join,
        table.obs,
        scale,
        tuple(name for name in said.by if name not in selection.lacking),
        said.weight,
        threshold_cols,
        selection.late,
        said.over,
        tuple(name for name in table.within if table.has(name)),
        said.transform,
        said.crossing,
        shared_along=description.observation_keys(table)
        if description.unexplained_keys(table)
        else None,
        scale_column=said.scale,
        already_scaled=table.holds_scores and not said.loss_col,
        circular=said.circular,
        titles={str(name): table.title(str(name)) for name in numbers},
    )
    return replace(casting, over=(), within=(), transform=None) if table.holds_scores else casting


def _decoder(
    columns: TableColumns,
    table: ForecastSchema,
    selection: ResolvedSelection,
    casting: CaseSpec,
    description: Schema,
) -> BatchDecoder:
    layout, decimal = table.layout, columns.table.decimal
    filtered = [c.column for c in selection.early if c.column not in casting.titles]
    made = selection.made.input_keys if selection.made else ()
    keys = [*table.identity, *table.within, *table.declared.by, *filtered, *made]
    readers = {name: table.readers[name] for name in keys if name in table.readers}
    watched = spelling_sensitive_keys(readers, description.leads)
    for name in [
        *layout.label_columns(),
        *([table.obs] if table.obs and casting.categories else []),
    ]:
        readers[name] = KeyReader()
    if columns.model is None:
        readers[MODEL] = KeyReader(exact=True)
    return BatchDecoder(
        columns.name,
        {
            n: (columns.original_names[n], replace(reader, decimal=decimal))
            for n, reader in readers.items()
        },
        {name: columns.original_names[name] for name in casting.titles},
        columns.model,
        numbers_rows=ROW in (*table.identity, *(table.join or ())) and ROW not in columns,
        valid=selection.made,
        calendar=selection.calendar,
        conditions=selection.early,
        spelling_sensitive=watched,
        zone=table.declared.timezone,
    )
