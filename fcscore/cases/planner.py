"""Making the plan: from the description to a decoder and a casting for every table."""

from __future__ import annotations

from dataclasses import replace

from fcscore.cases.joining import read_joined
from fcscore.cases.plan import Casting, Plan, Reading
from fcscore.cases.selection import Selection, select
from fcscore.description.described import Description, Forecasts
from fcscore.description.inputs import Inputs
from fcscore.description.opened import Opened
from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoder, watched_keys
from fcscore.rows.lessons import Lessons
from fcscore.rows.names import MODEL, ROW
from fcscore.rows.tokens import KeyReader


def make_plan(
    description: Description,
    opened: Opened,
    inputs: Inputs,
    lessons: Lessons,
    threads: int = 1,
    broadcast: bool = False,
) -> Plan:
    """Also reads and indexes the observations.

    With `broadcast`, a table may lack a key of the others that --by or --where names, since its
    cases will serve for every value of that key.
    """
    selections = [select(table, description, broadcast) for table in description.forecasts]
    castings = [
        _casting(table, selection, description)
        for table, selection in zip(description.forecasts, selections, strict=True)
    ]
    readings = []
    for number, columns in opened.in_order():
        table, casting = description.forecasts[number], castings[number]
        if _distinct(columns, casting, description):
            casting = replace(casting, distinct=True)
        decoder = _decoder(columns, table, selections[number], casting, description)
        readings.append(Reading(columns, decoder, casting, table))
    vintages = next(filter(None, (selection.vintages for selection in selections)), ())
    observations = read_joined(description, opened, readings, vintages, threads)
    return Plan(
        description, inputs, lessons, readings, observations, opened.observations, description.by
    )


def _distinct(columns: Columns, casting: Casting, description: Description) -> bool:
    """Whether the reader vouches for its cases, and no other table can have the same."""
    keys = (name for name, kind in columns.types.items() if kind not in ("float", "list"))
    return (
        getattr(columns.table, "distinct", False)
        and not casting.grouped
        and not any(own.said.ignore for own in description.forecasts)
        and set(keys) <= set(casting.identity)
        and all(
            own.source == columns.source or own.model not in (None, columns.model)
            for own in description.forecasts
        )
    )


def _casting(table: Forecasts, selection: Selection, description: Description) -> Casting:
    said, scale = table.said, description.categories
    scale = scale if scale and scale.by_name else None
    numbers = [*table.layout.numbers(), *filter(table.columns.__contains__, said.factors)]
    threshold_cols = () if table.stored else said.threshold_cols
    numbers += filter(table.columns.__contains__, threshold_cols)
    numbers += [table.obs] if table.obs and not scale else []
    casting = Casting(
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
        shared_along=description.explained(table) if description.unexplained(table) else None,
        divisor=said.scale,
        divided=table.stored and not said.loss_col,
        circular=said.circular,
        titles={str(name): table.title(str(name)) for name in numbers},
    )
    return replace(casting, over=(), within=(), transform=None) if table.stored else casting


def _decoder(
    columns: Columns,
    table: Forecasts,
    selection: Selection,
    casting: Casting,
    description: Description,
) -> Decoder:
    layout, decimal = table.layout, columns.table.decimal
    filtered = [c.column for c in selection.early if c.column not in casting.titles]
    made = selection.made.reads if selection.made else ()
    keys = [*table.identity, *table.within, *table.said.by, *filtered, *made]
    readers = {name: table.readers[name] for name in keys if name in table.readers}
    watched = watched_keys(readers, description.leads)
    for name in [*layout.labels(), *([table.obs] if table.obs and casting.scale else [])]:
        readers[name] = KeyReader()
    if columns.model is None:
        readers[MODEL] = KeyReader(exact=True)
    return Decoder(
        columns.name,
        {n: (columns.actual[n], replace(reader, decimal=decimal)) for n, reader in readers.items()},
        {name: columns.actual[name] for name in casting.titles},
        columns.model,
        numbered=ROW in (*table.identity, *(table.join or ())) and ROW not in columns,
        valid=selection.made,
        calendar=selection.calendar,
        conditions=selection.early,
        watched=watched,
        zone=table.said.timezone,
    )
