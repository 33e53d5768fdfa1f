"""The observations' side of the plan: the keys to join on, and what else they lend."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from fcscore.cases.corrections import find_conflicts, find_words, keep_newest, unrounded
from fcscore.cases.observations import (
    Observations,
    keep_latest,
    keep_usable,
    read_observations,
)
from fcscore.cases.plan import Reading
from fcscore.description.described import Description, Observed
from fcscore.description.meeting import ways_to_meet
from fcscore.description.opened import Opened
from fcscore.errors import DataError, FileFaults
from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoder, watched_keys
from fcscore.rows.names import OBS, ROW
from fcscore.rows.tokens import KeyReader
from fcscore.rows.where import Condition


def read_joined(
    description: Description,
    opened: Opened,
    readings: Sequence[Reading],
    vintages: Sequence[Condition],
    threads: int,
) -> Observations | None:
    """Read the observations with every column that a table of forecasts joins on or borrows."""
    obs, joined = description.observations, [r for r in readings if r.casting.join is not None]
    if obs is None or not joined:
        return None
    joins = {reading.casting.join or (): reading for reading in reversed(joined)}
    keys = list(dict.fromkeys(name for join in reversed(joins) for name in join))
    lent = [*description.by, *(c.column for r in joined for c in r.casting.conditions)]
    made = obs.times.made.reads if obs.times.made else ()
    wanted = dict.fromkeys([*keys, *made, *lent, obs.vintage or ""])
    labels = [name for name in wanted if name in obs.readers and name not in (obs.column, OBS)]
    asked = [*joined[0].described.said.factors, *joined[0].casting.threshold_cols]
    lent_numbers = [name for name in asked if name and name in obs.columns]
    scale = joined[0].casting.scale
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
        keep_latest(observations, keys, obs.vintage, vintages)
    if newest := joined[0].described.said.duplicates == "newest":
        keep_newest(observations, obs, opened.observations, list(joins), description.dated)
        for name in {*obs.idle.readers, *unrounded(obs)} - {*labels}:
            observations.keys.pop(name, None)
    keep_usable(
        observations, () if obs.blanks_meet else keys if obs.vintage else always, description.dated
    )
    for join, reading in joins.items():
        first, by_period = opened.observations[0], bool(obs.times.made and obs.times.made.period)
        advice = partial(_advice, reading.columns, first, join, by_period)
        find_words(observations, join)
        find_conflicts(observations, join, advice, correctable=not (newest or by_period))
    return observations


def _advice(columns: Columns, obs: Columns, join: tuple[str, ...], by_period: bool) -> str:
    return (
        f"{ways_to_meet(columns, obs, join)} " * (len(obs.actual) > len(join) + 1)
        + "--match averages nothing, so give one observation for each period. " * by_period
        + "Where clocks go back, local times need their UTC offset or --timezone. "
        "Otherwise remove one."
    )


def _faults(tables: Sequence[tuple[Columns, Decoder]]) -> Iterator[DataError]:
    """The first of each table."""
    for columns, decoder in tables:
        try:
            deque(decoder.scan(columns.table), 0)
        except DataError as error:
            yield error


def _decoder(
    columns: Columns,
    obs: Observed,
    description: Description,
    keys: list[str],
    lent: list[str],
    by_name: bool,
    numbered: bool,
) -> Decoder:
    conditions = tuple(map(Condition.on_text, obs.conditions))
    for name in [*keys, *lent, obs.column]:
        if name not in columns:
            raise DataError(
                f"{columns.name} has no column '{name}', as {obs.name} has. "
                "Give every file of observations the same columns."
            )
    readers = {name: obs.readers[name] for name in keys}
    watched = watched_keys(readers, description.leads)
    numbers = lent + ([] if by_name else [obs.column])
    if by_name or obs.column in description.by:
        readers[obs.column] = KeyReader()
    readers = {condition.column: KeyReader() for condition in conditions} | readers
    readers = {name: own for name, own in obs.idle.readers.items() if name in columns} | readers
    decimal = columns.table.decimal
    labels = {n: (columns.actual[n], replace(own, decimal=decimal)) for n, own in readers.items()}
    if description.forecasts[0].said.duplicates == "newest":
        labels |= {alias: labels[name] for alias, name in unrounded(obs).items() if name in labels}
    return Decoder(
        columns.name,
        labels,
        {name: columns.actual[name] for name in numbers},
        numbered=numbered and ROW not in columns,
        valid=obs.times.made,
        conditions=conditions,
        watched=watched,
    )
