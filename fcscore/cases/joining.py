"""Preparing the observations for the join: which columns to read, and which rows to keep."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from fcscore.cases.duplicate_observations import (
    keep_newest,
    record_conflicts,
    unrounded_time_aliases,
)
from fcscore.cases.observations import (
    Observations,
    ObservationTable,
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
from fcscore.diagnostics import DataError, FileErrors, Placeholder, Remedy, option, remedy
from fcscore.schema.join_hints import join_key_remedies
from fcscore.schema.schema import ObservationSchema, Schema


def read_joined_observations(
    schema: Schema,
    obs_tables: Sequence[TableColumns],
    table_plans: Sequence[TablePlan],
    vintage_conditions: Sequence[Condition],
    threads: int,
) -> Observations | None:
    """The observations, indexed for each table of forecasts. None if no table is joined to them."""
    obs, joined = schema.observations, [plan for plan in table_plans if plan.spec.join is not None]
    if obs is None or not joined:
        return None
    joins: dict[tuple[str, ...], TablePlan] = {}  # each with the first table that uses it
    for plan in joined:
        joins.setdefault(plan.spec.join or (), plan)
    join_keys = list(dict.fromkeys(name for join in joins for name in join))
    labels = _label_columns(obs, schema, joined, join_keys)
    tables = [
        (columns, _make_decoder(columns, obs, schema, joined[0], labels, ROW in join_keys))
        for columns in obs_tables
    ]
    try:
        observations = read_observations(tables, obs.column, joined[0].spec.categories, threads)
    except DataError as error:
        errors = _first_error_of_each(tables) if len(tables) > 1 else []
        raise (FileErrors(errors) if errors else error) from None

    if obs.vintage:
        keep_latest_vintage(observations, join_keys, obs.vintage, vintage_conditions)
    takes_newest = joined[0].schema.declared.duplicates == "newest"
    if takes_newest:
        keep_newest(observations, obs, obs_tables, list(joins), schema.time_keys)
        for name in {*obs.version_columns.readers, *unrounded_time_aliases(obs)} - {*labels}:
            observations.keys.pop(name, None)  # it was read only to judge the versions
    if obs.blanks_match:
        required_keys = []
    elif obs.vintage:
        required_keys = join_keys
    else:
        required_keys = [name for name in join_keys if all(name in join for join in joins)]
    keep_usable(observations, required_keys, schema.time_keys)

    by_period = bool(obs.times.derived and obs.times.derived.period)  # under --match
    for join, plan in reversed(joins.items()):
        observations.add_join(join)
        find_remedies = partial(_conflict_remedies, plan.columns, obs_tables[0], join, by_period)
        record_conflicts(observations, join, find_remedies, not (takes_newest or by_period))
    return observations


def _label_columns(
    obs: ObservationSchema, schema: Schema, joined: Sequence[TablePlan], join_keys: list[str]
) -> list[str]:
    """The observations' label columns that are needed: to join, group, filter or pick a vintage."""
    names = list(join_keys)
    if obs.times.derived:
        names += obs.times.derived.input_keys
    names += schema.by
    names += [condition.column for plan in joined for condition in plan.spec.conditions]
    if obs.vintage:
        names.append(obs.vintage)
    return [n for n in dict.fromkeys(names) if n in obs.readers and n not in (obs.column, OBS)]


def _make_decoder(
    columns: TableColumns,
    obs: ObservationSchema,
    schema: Schema,
    forecasts: TablePlan,
    labels: list[str],
    joins_by_row: bool,
) -> BatchDecoder:
    """The decoder of one table of observations. It also reads any weights and thresholds there."""
    conditions = tuple(map(Condition.internal, obs.conditions))
    named_numbers = [*forecasts.schema.declared.factor_columns, *forecasts.spec.threshold_cols]
    numbers = [name for name in named_numbers if name in obs.columns]
    for name in [*labels, *numbers, obs.column]:
        if name not in columns:
            raise DataError(
                f"there is no column '{name}', which {obs.name} has.",
                remedy("Give every file of observations the same columns"),
                code="missing-column",
                at=columns.table.location,
            )
    key_readers = {name: obs.readers[name] for name in labels}
    readers = {n: reader for n, reader in obs.version_columns.readers.items() if n in columns}
    readers |= {condition.column: KeyReader() for condition in conditions} | key_readers
    if forecasts.spec.categories or obs.column in schema.by:
        readers[obs.column] = KeyReader()
    if not forecasts.spec.categories:
        numbers.append(obs.column)
    label_readers = columns.bind_readers(readers)
    if schema.forecasts[0].declared.duplicates == "newest":
        for alias, name in unrounded_time_aliases(obs).items():
            if name in label_readers:
                label_readers[alias] = label_readers[name]
    return BatchDecoder(
        columns.name,
        label_readers,
        {name: columns.original_names[name] for name in numbers},
        adds_row_key=joins_by_row and ROW not in columns,
        valid_time=obs.times.derived,
        conditions=conditions,
        spelling_sensitive=spelling_sensitive_keys(key_readers, schema.leads),
    )


def _first_error_of_each(tables: Sequence[ObservationTable]) -> list[DataError]:
    """The first error in each table that has one, so that every bad file can be named at once."""
    errors = []
    for columns, decoder in tables:
        try:
            for _ in decoder.scan(columns.table):
                pass
        except DataError as error:
            errors.append(error)
    return errors


def _conflict_remedies(
    forecasts: TableColumns, obs: TableColumns, join: tuple[str, ...], by_period: bool
) -> list[Remedy]:
    """The ways to mend two different observations for the same keys."""
    remedies = []
    has_unused_columns = len(obs.original_names) > len(join) + 1
    if has_unused_columns:
        remedies += join_key_remedies(forecasts, obs, join)
    if by_period:
        remedies.append(
            remedy(option("match") + " averages nothing, so give one observation for each period")
        )
    clocks = "If they are local times where the clocks go back, add the UTC offset or name the zone"
    return [*remedies, remedy(clocks, timezone=Placeholder("ZONE"))]
