"""The observations' side of the plan: the keys to join on, and what else they lend."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from fcscore.cases.duplicate_observations import (
    find_conflicts,
    find_non_numeric,
    keep_newest,
    unrounded_time_aliases,
)
from fcscore.cases.observations import (
    Observations,
    keep_latest_vintage,
    keep_usable,
    read_observations,
)
from fcscore.cases.plan import TablePlan
from fcscore.columns.decoder import BatchDecoder, spelling_sensitive_keys
from fcscore.columns.names import OBS, ROW
from fcscore.columns.table import TableColumns
from fcscore.columns.tokens import KeyReader
from fcscore.columns.where import Condition
from fcscore.diagnostics import DataError
from fcscore.diagnostics.temporary import FileFaults
from fcscore.schema.join_hints import join_remedies
from fcscore.schema.opened import OpenedTables
from fcscore.schema.schema import ObservationSchema, Schema


def read_joined_observations(
    description: Schema,
    opened: OpenedTables,
    readings: Sequence[TablePlan],
    vintages: Sequence[Condition],
    threads: int,
) -> Observations | None:
    """Read the observations with every column that a table of forecasts joins on or borrows."""
    obs, joined = description.observations, [r for r in readings if r.spec.join is not None]
    if obs is None or not joined:
        return None
    joins = {reading.spec.join or (): reading for reading in reversed(joined)}
    keys = list(dict.fromkeys(name for join in reversed(joins) for name in join))
    lent = [*description.by, *(c.column for r in joined for c in r.spec.conditions)]
    made = obs.times.derived.input_keys if obs.times.derived else ()
    wanted = dict.fromkeys([*keys, *made, *lent, obs.vintage or ""])
    labels = [name for name in wanted if name in obs.readers and name not in (obs.column, OBS)]
    asked = [*joined[0].schema.declared.factor_columns, *joined[0].spec.threshold_cols]
    lent_numbers = [name for name in asked if name and name in obs.columns]
    scale = joined[0].spec.categories
    decoders = [
        (
            columns,
            _decoder(columns, obs, description, labels, lent_numbers, bool(scale), ROW in keys),
        )
        for columns in opened.observations
    ]
    try:
        observations = read_observations(decoders, obs.column, scale, threads)
    except DataError as error:
        faults = list(_faults(decoders)) if len(decoders) > 1 else []
        raise (FileFaults(faults) if faults else error) from None
    always = [name for name in keys if all(name in join for join in joins)]
    if obs.vintage:
        keep_latest_vintage(observations, keys, obs.vintage, vintages)
    if newest := joined[0].schema.declared.duplicates == "newest":
        keep_newest(observations, obs, opened.observations, list(joins), description.time_keys)
        for name in {*obs.version_columns.readers, *unrounded_time_aliases(obs)} - {*labels}:
            observations.keys.pop(name, None)
    keep_usable(
        observations,
        () if obs.blanks_match else keys if obs.vintage else always,
        description.time_keys,
    )
    for join, reading in joins.items():
        first, by_period = (
            opened.observations[0],
            bool(obs.times.derived and obs.times.derived.period),
        )
        advice = partial(_advice, reading.columns, first, join, by_period)
        find_non_numeric(observations, join)
        find_conflicts(observations, join, advice, correctable=not (newest or by_period))
    return observations


def _advice(
    columns: TableColumns, obs: TableColumns, join: tuple[str, ...], by_period: bool
) -> str:
    return (
        f"{join_remedies(columns, obs, join)} " * (len(obs.original_names) > len(join) + 1)
        + "--match averages nothing, so give one observation for each period. " * by_period
        + "Where clocks go back, local times need their UTC offset or --timezone. "
        "Otherwise remove one."
    )


def _faults(tables: Sequence[tuple[TableColumns, BatchDecoder]]) -> Iterator[DataError]:
    """The first of each table."""
    for columns, decoder in tables:
        try:
            deque(decoder.scan(columns.table), 0)
        except DataError as error:
            yield error


def _decoder(
    columns: TableColumns,
    obs: ObservationSchema,
    description: Schema,
    keys: list[str],
    lent: list[str],
    by_name: bool,
    numbered: bool,
) -> BatchDecoder:
    conditions = tuple(map(Condition.internal, obs.conditions))
    for name in [*keys, *lent, obs.column]:
        if name not in columns:
            raise DataError(
                f"{columns.name} has no column '{name}', as {obs.name} has. "
                "Give every file of observations the same columns."
            )
    readers = {name: obs.readers[name] for name in keys}
    watched = spelling_sensitive_keys(readers, description.leads)
    numbers = lent + ([] if by_name else [obs.column])
    if by_name or obs.column in description.by:
        readers[obs.column] = KeyReader()
    readers = {condition.column: KeyReader() for condition in conditions} | readers
    readers = {
        name: own for name, own in obs.version_columns.readers.items() if name in columns
    } | readers
    decimal = columns.table.decimal
    labels = {
        n: (columns.original_names[n], replace(own, decimal=decimal)) for n, own in readers.items()
    }
    if description.forecasts[0].declared.duplicates == "newest":
        labels |= {
            alias: labels[name]
            for alias, name in unrounded_time_aliases(obs).items()
            if name in labels
        }
    return BatchDecoder(
        columns.name,
        labels,
        {name: columns.original_names[name] for name in numbers},
        numbers_rows=numbered and ROW not in columns,
        valid=obs.times.derived,
        conditions=conditions,
        spelling_sensitive=watched,
    )
