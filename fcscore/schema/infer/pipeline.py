"""From opened tables and what has been said of them to the whole description."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from fcscore.columns.categories import CategoryScale
from fcscore.columns.names import ROW
from fcscore.columns.replan import ReplanHints
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import UsageError
from fcscore.schema.formats import formats
from fcscore.schema.formats.base import ObservationDeclaration, ObservationRequest
from fcscore.schema.infer import joins, keys, renaming, roles, valid_time
from fcscore.schema.infer.builder import MeasureNeeds, SchemaBuilder
from fcscore.schema.infer.categories import settle_categories
from fcscore.schema.infer.clock import clock_of
from fcscore.schema.infer.declarations import start_builders
from fcscore.schema.infer.key_readers import KeyReaders
from fcscore.schema.infer.layouts import find_layouts
from fcscore.schema.infer.name_doubts import against_names
from fcscore.schema.infer.observations import find_carried, find_observation_column
from fcscore.schema.infer.observed_times import ObservationTimes
from fcscore.schema.infer.outcomes import settle_outcomes
from fcscore.schema.infer.surface import joined_on, with_blanks
from fcscore.schema.infer.time_axis import label_deciding, time_axes
from fcscore.schema.input_options import InputOptions
from fcscore.schema.opened import OpenedTables
from fcscore.schema.schema import Provenance, Schema
from fcscore.schema.sources import OBSERVATION_SOURCE, Source, open_observations

_OF_OBSERVATIONS = ("obs_col", "obs_time", "match", "timezone", "date_order")
_OF_VALID_TIME = ("issue_time", "valid_time", "lead", "lead_unit", "lead_start", "shift")


@dataclass(frozen=True)
class _Observations:
    times: ObservationTimes
    origin: Provenance
    conditions: tuple[str, ...]


def infer_schema(
    forecasts: Sequence[TableColumns],
    obs: Source | None,
    inputs: InputOptions,
    needs: Sequence[MeasureNeeds],
    lessons: ReplanHints,
    observed: bool = True,
) -> tuple[Schema, OpenedTables]:
    """With `observed` off, cases need no observations."""
    doubts: list[str] = []
    warnings: list[str] = []
    for columns in forecasts:  # the reader of a grid has had its own
        doubts += getattr(columns.table, "doubts", ())
        warnings += getattr(columns.table, "warnings", ())
    if inputs.split:
        forecasts = with_blanks(forecasts, lambda lack: lack.name in (inputs.split or ()))
    drafts = start_builders(forecasts, inputs)
    paired = renaming.name_keys_alike(drafts)
    tables = _open(obs, drafts, inputs, observed, by_name=False)
    drafts = find_layouts(drafts, next(iter(tables), None), needs, doubts, warnings)
    scale = settle_categories(drafts, needs, doubts) or settle_outcomes(drafts, doubts)
    if by_name := bool(scale and scale.by_name):
        tables = _open(obs, drafts, inputs, observed, by_name=True)
    if all(draft.holds_scores for draft in drafts):
        tables = []
    tables = _arranged(tables, drafts, needs, scale, list(paired))
    renaming.name_observations_alike(tables, paired)
    truth = _truth(drafts, tables, by_name, bool(paired))
    renaming.name_times_alike(drafts, next(iter(tables), None))

    said = {d.columns.source: d.declared for d in reversed(drafts)} | {
        OBSERVATION_SOURCE: _for_all(drafts)
    }
    readers = KeyReaders([c for draft in drafts for c in draft.tables] + tables, said, lessons)
    readers.blanks_match = truth.blanks_match
    observations = _observations(tables, truth, drafts, readers, by_name) if tables else None
    for draft in drafts:
        _meet(draft, observations, readers, observed)
        theirs_time = observations.times.parts(draft) if observations and draft.join else ()
        doubts += against_names(draft, next(iter(tables), None), theirs_time)
    within = _identify(drafts, observations, readers, doubts, observed)

    made = {d.times.derived.name: d.times.derived.is_dated for d in drafts if d.times.derived}
    keys = {name for draft in drafts for name in (*draft.identity, *within)} - {ROW}
    dated = frozenset(n for n in keys if made.get(n) or (n not in made and readers.is_time(n)))
    held = {name for columns in readers.tables for name in columns}
    numeric = frozenset(filter(readers.is_numeric, held | set(made))) - dated
    axes = time_axes(drafts, within, dated, numeric)
    zones = any(
        roles.names_zone(c, n)
        for c in [*(d.columns for d in drafts), *tables[:1]]
        for n in c
        if n in dated or c.types[n] == "time"
    )
    described = [roles.described_forecasts(draft, within, readers, zones) for draft in drafts]
    if inputs.history:
        clocks = (clock_of(draft, axes, readers) for draft in drafts)
        described = [replace(own, case_times=c) for own, c in zip(described, clocks, strict=True)]
    theirs = None
    if observations:
        theirs = roles.described_observations(
            observations.times, observations.origin, drafts, observations.conditions, zones
        )
        theirs = replace(theirs, blanks_match=truth.blanks_match)
    description = Schema(
        tuple(described),
        theirs,
        tuple(axes),
        dated,
        numeric,
        scale,
        label_deciding(drafts[0], axes, dated),
        tuple(dict.fromkeys(doubts)),
        tuple(dict.fromkeys(warnings)),
        readers.calendar,
    )
    return description, OpenedTables(
        [d.tables for d in drafts], [d.positions for d in drafts], tables
    )


def _open(
    obs: Source | None,
    drafts: Sequence[SchemaBuilder],
    inputs: InputOptions,
    observed: bool,
    by_name: bool,
) -> list[TableColumns]:
    """The user's observations, or else those that belong to the forecasts' format."""
    if obs is None and observed:
        own = next((d for d in drafts if d.format and not d.observation_names()), None)
        obs = own and own.format and own.format.observations_for(own.columns, by_name)
    tables = open_observations(obs, inputs, by_name)
    return (
        tables
        if any(draft.format for draft in drafts)
        else with_blanks(tables, partial(joined_on, [d.columns for d in drafts]))
    )


def _arranged(
    tables: list[TableColumns],
    drafts: Sequence[SchemaBuilder],
    needs: Sequence[MeasureNeeds],
    scale: CategoryScale | None,
    paired: Sequence[str],
) -> list[TableColumns]:
    """The observations, as the format that they are in lays them out for this run."""
    joined = [draft for draft in drafts if not draft.holds_scores]
    if not tables:
        return tables
    settings = [getattr(need, "settings", None) for need in needs]
    named = [t for own in settings if own for t in (own.above, own.below, *own.thresholds)]
    exact = not all(settings) or any(getattr(need, "varying", None) for need in needs)
    asked = ObservationRequest(
        [columns for draft in joined for columns in draft.tables],
        _for_all(drafts),
        paired,
        frozenset(draft.layout.kind_for(need.name) for draft in joined for need in needs) - {""},
        frozenset(choice.name for draft in joined for choice in draft.layout.choices),
        scale,
        None if exact else tuple(t for t in named if t is not None),
    )
    found = (format.reshape_observations(tables, asked) for format in formats().values())
    return next(filter(None, found), tables)


def _truth(
    drafts: Sequence[SchemaBuilder], tables: list[TableColumns], by_name: bool, paired: bool
) -> ObservationDeclaration:
    """What some format knows of the observations, whose columns then take its names."""
    found = (
        format.declare_observations(draft.columns, tables[0], by_name)
        for draft in sorted(drafts, key=lambda draft: draft.format is None)[: len(tables)]
        for format in filter(None, [draft.format, *formats().values()])
    )
    truth = next(filter(None, found), ObservationDeclaration())
    if not paired and not any(draft.declared.obs_time for draft in drafts):
        renaming.name_observations_alike(
            tables, {o: n for o, n in truth.renames.items() if o in tables[0]}
        )
    return truth


def _for_all(drafts: Sequence[SchemaBuilder]) -> InputOptions:
    """What is said of the observations, which all the forecasts share."""
    joined = [draft for draft in drafts if not draft.holds_scores] or drafts
    said = joined[0].declared
    for option in _OF_OBSERVATIONS:
        values = list(dict.fromkeys(filter(None, (getattr(d.declared, option) for d in joined))))
        said = replace(said, **{option: values[0]}) if values else said
    return said


def _observations(
    tables: list[TableColumns],
    truth: ObservationDeclaration,
    drafts: Sequence[SchemaBuilder],
    readers: KeyReaders,
    by_name: bool,
) -> _Observations:
    said = readers.declared[OBSERVATION_SOURCE]
    if len(stated := {d.declared.obs_col for d in drafts if not d.holds_scores} - {None}) > 1:
        raise UsageError(
            f"The layouts name different observations, {' and '.join(sorted(map(str, stated)))}. "
            "Choose one for all models with --obs-col."
        )
    if truth.column and (by_name or not said.obs_col):
        column, origin = truth.column, Provenance.FORMAT
    else:
        shared = {
            n for d in drafts for name in d.other_columns() for n in (name, d.original_name(name))
        }
        column, origin = find_observation_column(tables[0], said, shared, by_name)
    return _Observations(ObservationTimes(tables, column, said, readers), origin, truth.conditions)


def _meet(
    draft: SchemaBuilder, obs: _Observations | None, readers: KeyReaders, observed: bool
) -> None:
    """Settle a table's times, and how it comes by its observations."""
    if obs is None or draft.holds_scores:
        find_carried(draft, observed)
        valid_time.settle_alone(draft, readers)
        return
    if obs.times.column in draft.other_columns():
        draft.obs_copy = obs.times.column
        draft.spare.add(obs.times.column)  # a copy of the observation identifies nothing
    valid_time.settle_joined(draft, obs.times, readers)


def _identify(
    drafts: Sequence[SchemaBuilder],
    obs: _Observations | None,
    readers: KeyReaders,
    doubts: list[str],
    observed: bool,
) -> tuple[str, ...]:
    """Settle every identity. Gives the keys that vary inside a multivariate case."""
    in_all: dict[str | int, set[str]] = {}
    for draft in drafts:
        in_all.setdefault(keys.model_of(draft), {*draft.columns}).intersection_update(draft.columns)
    for draft in drafts:
        made = draft.times.derived
        for name in draft.declared.id * draft.is_set_by_option("id"):
            if not (made and name == made.name) and not any(name in c for c in readers.tables):
                raise draft.columns.missing_column_error(name, "--id")
        keys.find_identity(draft)
        keys.drop_row_counters(draft, readers, in_all[keys.model_of(draft)])
    keys.agree_on_identity(drafts)
    for draft in drafts:
        if obs and draft.join is not None:
            joins.check_join(draft, obs.times, readers)
    by_position = obs is not None and joins.pair_by_position(drafts, obs.times, doubts)
    for draft in drafts:
        made, over = draft.times.derived, draft.declared.over
        # Forecasts that are written out again keep a valid time which their names would not give.
        told = any(draft.origins.get(name, Provenance.GUESS).is_declared for name in _OF_VALID_TIME)
        if made and (
            made.name in (*(draft.join or ()), *draft.declared.time, *over)
            or (told and not observed)
        ):
            draft.identity = list(dict.fromkeys([*draft.identity, made.name]))
        for name in (
            name for name in over if not draft.holds_scores and name not in draft.identity
        ):
            raise draft.columns.missing_column_error(name, "--over")
        if not (draft.layout.is_long or over) and (
            not draft.identity or (by_position and draft.join)
        ):
            draft.identity = list(dict.fromkeys([*draft.identity, ROW]))
    return keys.varying_with(drafts[0].declared.over, drafts, readers)
