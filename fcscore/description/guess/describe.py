"""From opened tables and what has been said of them to the whole description."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from fcscore.description.described import Description, Origin
from fcscore.description.formats import formats
from fcscore.description.formats.base import Asked, Truth
from fcscore.description.guess import identity, joins, naming, roles, times
from fcscore.description.guess.axis import label_deciding, time_axes
from fcscore.description.guess.categories import settle_categories
from fcscore.description.guess.clock import clock_of
from fcscore.description.guess.draft import Draft, Need
from fcscore.description.guess.hints import against_names
from fcscore.description.guess.layouts import find_layouts
from fcscore.description.guess.observed import find_carried, observation_column
from fcscore.description.guess.observed_times import ObservedTimes
from fcscore.description.guess.outcomes import settle_outcomes
from fcscore.description.guess.readers import Readers
from fcscore.description.guess.statements import first_drafts
from fcscore.description.guess.surface import joined_on, with_blanks
from fcscore.description.inputs import Inputs
from fcscore.description.opened import Opened
from fcscore.description.sources import OBSERVED, Source, open_observations
from fcscore.errors import UsageError
from fcscore.rows.columns import Columns
from fcscore.rows.lessons import Lessons
from fcscore.rows.names import ROW
from fcscore.rows.scale import Scale

_OF_OBSERVATIONS = ("obs_col", "obs_time", "match", "timezone", "date_order")
_OF_VALID_TIME = ("issue_time", "valid_time", "lead", "lead_unit", "lead_start", "shift")


@dataclass(frozen=True)
class _Observations:
    times: ObservedTimes
    origin: Origin
    conditions: tuple[str, ...]


def describe(
    forecasts: Sequence[Columns],
    obs: Source | None,
    inputs: Inputs,
    needs: Sequence[Need],
    lessons: Lessons,
    observed: bool = True,
) -> tuple[Description, Opened]:
    """With `observed` off, cases need no observations."""
    doubts: list[str] = []
    warnings: list[str] = []
    for columns in forecasts:  # the reader of a grid has had its own
        doubts += getattr(columns.table, "doubts", ())
        warnings += getattr(columns.table, "warnings", ())
    if inputs.split:
        forecasts = with_blanks(forecasts, lambda lack: lack.name in (inputs.split or ()))
    drafts = first_drafts(forecasts, inputs)
    paired = naming.name_keys_alike(drafts)
    tables = _open(obs, drafts, inputs, observed, by_name=False)
    drafts = find_layouts(drafts, next(iter(tables), None), needs, doubts, warnings)
    scale = settle_categories(drafts, needs, doubts) or settle_outcomes(drafts, doubts)
    if by_name := bool(scale and scale.by_name):
        tables = _open(obs, drafts, inputs, observed, by_name=True)
    if all(draft.stored for draft in drafts):
        tables = []
    tables = _arranged(tables, drafts, needs, scale, list(paired))
    naming.name_observations_alike(tables, paired)
    truth = _truth(drafts, tables, by_name, bool(paired))
    naming.name_times_alike(drafts, next(iter(tables), None))

    said = {d.columns.source: d.said for d in reversed(drafts)} | {OBSERVED: _for_all(drafts)}
    readers = Readers([c for draft in drafts for c in draft.tables] + tables, said, lessons)
    readers.blanks_meet = truth.blanks_meet
    observations = _observations(tables, truth, drafts, readers, by_name) if tables else None
    for draft in drafts:
        _meet(draft, observations, readers, observed)
        theirs_time = observations.times.parts(draft) if observations and draft.join else ()
        doubts += against_names(draft, next(iter(tables), None), theirs_time)
    within = _identify(drafts, observations, readers, doubts, observed)

    made = {d.times.made.name: d.times.made.dated for d in drafts if d.times.made}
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
        described = [replace(own, clock=c) for own, c in zip(described, clocks, strict=True)]
    theirs = None
    if observations:
        theirs = roles.described_observations(
            observations.times, observations.origin, drafts, observations.conditions, zones
        )
        theirs = replace(theirs, blanks_meet=truth.blanks_meet)
    description = Description(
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
    return description, Opened([d.tables for d in drafts], [d.places for d in drafts], tables)


def _open(
    obs: Source | None, drafts: Sequence[Draft], inputs: Inputs, observed: bool, by_name: bool
) -> list[Columns]:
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
    tables: list[Columns],
    drafts: Sequence[Draft],
    needs: Sequence[Need],
    scale: Scale | None,
    paired: Sequence[str],
) -> list[Columns]:
    """The observations, as the format that they are in lays them out for this run."""
    joined = [draft for draft in drafts if not draft.stored]
    if not tables:
        return tables
    settings = [getattr(need, "settings", None) for need in needs]
    named = [t for own in settings if own for t in (own.above, own.below, *own.thresholds)]
    exact = not all(settings) or any(getattr(need, "varying", None) for need in needs)
    asked = Asked(
        [columns for draft in joined for columns in draft.tables],
        _for_all(drafts),
        paired,
        frozenset(draft.layout.kind_for(need.name) for draft in joined for need in needs) - {""},
        frozenset(choice.name for draft in joined for choice in draft.layout.choices),
        scale,
        None if exact else tuple(t for t in named if t is not None),
    )
    found = (format.arrange(tables, asked) for format in formats().values())
    return next(filter(None, found), tables)


def _truth(drafts: Sequence[Draft], tables: list[Columns], by_name: bool, paired: bool) -> Truth:
    """What some format knows of the observations, whose columns then take its names."""
    found = (
        format.truth(draft.columns, tables[0], by_name)
        for draft in sorted(drafts, key=lambda draft: draft.format is None)[: len(tables)]
        for format in filter(None, [draft.format, *formats().values()])
    )
    truth = next(filter(None, found), Truth())
    if not paired and not any(draft.said.obs_time for draft in drafts):
        naming.name_observations_alike(
            tables, {o: n for o, n in truth.names.items() if o in tables[0]}
        )
    return truth


def _for_all(drafts: Sequence[Draft]) -> Inputs:
    """What is said of the observations, which all the forecasts share."""
    joined = [draft for draft in drafts if not draft.stored] or drafts
    said = joined[0].said
    for option in _OF_OBSERVATIONS:
        values = list(dict.fromkeys(filter(None, (getattr(d.said, option) for d in joined))))
        said = replace(said, **{option: values[0]}) if values else said
    return said


def _observations(
    tables: list[Columns], truth: Truth, drafts: Sequence[Draft], readers: Readers, by_name: bool
) -> _Observations:
    said = readers.said[OBSERVED]
    if len(stated := {d.said.obs_col for d in drafts if not d.stored} - {None}) > 1:
        raise UsageError(
            f"The layouts name different observations, {' and '.join(sorted(map(str, stated)))}. "
            "Choose one for all models with --obs-col."
        )
    if truth.column and (by_name or not said.obs_col):
        column, origin = truth.column, Origin.FORMAT
    else:
        shared = {n for d in drafts for name in d.others() for n in (name, d.original(name))}
        column, origin = observation_column(tables[0], said, shared, by_name)
    return _Observations(ObservedTimes(tables, column, said, readers), origin, truth.conditions)


def _meet(draft: Draft, obs: _Observations | None, readers: Readers, observed: bool) -> None:
    """Settle a table's times, and how it comes by its observations."""
    if obs is None or draft.stored:
        find_carried(draft, observed)
        times.settle_alone(draft, readers)
        return
    if obs.times.column in draft.others():
        draft.copy = obs.times.column
        draft.spare.add(obs.times.column)  # a copy of the observation identifies nothing
    times.settle_joined(draft, obs.times, readers)


def _identify(
    drafts: Sequence[Draft],
    obs: _Observations | None,
    readers: Readers,
    doubts: list[str],
    observed: bool,
) -> tuple[str, ...]:
    """Settle every identity. Gives the keys that vary inside a multivariate case."""
    in_all: dict[str | int, set[str]] = {}
    for draft in drafts:
        in_all.setdefault(identity.model_of(draft), {*draft.columns}).intersection_update(
            draft.columns
        )
    for draft in drafts:
        made = draft.times.made
        for name in draft.said.id * draft.stated_by_option("id"):
            if not (made and name == made.name) and not any(name in c for c in readers.tables):
                raise draft.columns.lacks(name, "--id")
        identity.find_identity(draft)
        identity.drop_row_counters(draft, readers, in_all[identity.model_of(draft)])
    identity.agree_on_identity(drafts)
    for draft in drafts:
        if obs and draft.join is not None:
            joins.check_join(draft, obs.times, readers)
    by_position = obs is not None and joins.pair_by_position(drafts, obs.times, doubts)
    for draft in drafts:
        made, over = draft.times.made, draft.said.over
        # Forecasts that are written out again keep a valid time which their names would not give.
        told = any(draft.origins.get(name, Origin.GUESS).stated for name in _OF_VALID_TIME)
        if made and (
            made.name in (*(draft.join or ()), *draft.said.time, *over) or (told and not observed)
        ):
            draft.identity = list(dict.fromkeys([*draft.identity, made.name]))
        for name in (name for name in over if not draft.stored and name not in draft.identity):
            raise draft.columns.lacks(name, "--over")
        if not (draft.layout.long or over) and (not draft.identity or (by_position and draft.join)):
            draft.identity = list(dict.fromkeys([*draft.identity, ROW]))
    return identity.varying_with(drafts[0].said.over, drafts, readers)
