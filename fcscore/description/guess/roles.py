"""A finished draft as plain data, with the role of every column and where that came from."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial

from fcscore.description.described import Column, Forecasts, Observed, Origin, Role, Times
from fcscore.description.guess import names
from fcscore.description.guess.draft import Draft
from fcscore.description.guess.identity import written_keys
from fcscore.description.guess.idle import idle_columns
from fcscore.description.guess.observed_times import ObservedTimes
from fcscore.description.guess.readers import Readers
from fcscore.rows.columns import Columns
from fcscore.rows.names import MODEL
from fcscore.rows.tokens import KeyReader, zoned

_STATED_ROLES = {
    "issue_time": Role.ISSUE,
    "valid_time": Role.VALID,
    "lead": Role.LEAD,
    "time": Role.TIME,
    "id": Role.ID,
    "ignore": Role.IGNORED,
}


def described_forecasts(
    draft: Draft, within: Sequence[str], readers: Readers, zones_matter: bool
) -> Forecasts:
    columns, said = draft.columns, draft.said
    made = draft.times.made.reads if draft.times.made else ()
    keys = columns.among([*draft.identity, *within, *made, *said.by, *said.filtered])
    used = {*keys, *within, *draft.layout.columns(), MODEL, draft.obs, draft.copy}
    role = partial(_role, draft, readers, draft.layout.columns(), set(draft.others()))
    return Forecasts(
        columns.name,
        {n: Column(columns.title(n), columns.types[n], *role(n)) for n in columns},
        _readers(columns, [name for name in keys if name != MODEL], readers),
        draft.times,
        _zoned(draft.tables, draft.times, readers) if zones_matter else None,
        columns.source,
        columns.model,
        draft.format.name if draft.format else None,
        draft.layout,
        draft.layout_origin,
        tuple(name for name in draft.identity if name not in within),
        tuple(within),
        None if draft.join is None else tuple(sorted(draft.join)),
        draft.obs,
        said,
        draft.origins,
        draft.record,
        getattr(columns.table, "stated", None),
        idle=idle_columns(columns, used, said, readers),
    )


def _role(
    draft: Draft, readers: Readers, forecast: set[str], others: set[str], name: str
) -> tuple[Role, Origin]:
    said, times = draft.said, draft.times
    if name == MODEL or name == "model_id":
        return Role.MODEL, draft.origins.get("model_col", Origin.NAME)
    if name in forecast:
        return Role.FORECAST, draft.layout_origin
    if name == draft.obs:
        return Role.OBSERVATION, draft.obs_origin
    for option, role in _STATED_ROLES.items():
        named = getattr(said, option) if option in ("id", "ignore") else draft.own(option)
        if name in named and (role is not Role.TIME or name not in (*times.issue, *times.valid)):
            return role, draft.origins.get(option, Origin.FORMAT)
    if name in said.factors and name not in draft.identity:
        return Role.WEIGHT if name == said.weight else Role.SCALE, Origin.OPTION
    if name in said.threshold_cols and name not in draft.identity:
        return Role.THRESHOLD, Origin.OPTION
    if name == draft.copy:
        return Role.COPY, Origin.GUESS
    if name not in others:
        return Role.SPARE, Origin.NAME
    if name not in draft.identity and not names.is_place(name):
        summary = names.SUMMARY.fullmatch(name) and draft.layout.kind not in ("point", "event")
        return (Role.SPARE, Origin.NAME) if summary else (Role.NONE, Origin.GUESS)
    if name in times.issue or (names.is_issue_time(name) and readers.is_time(name)):
        return Role.ISSUE, Origin.NAME
    if name == times.lead:
        return Role.LEAD, Origin.NAME
    if names.is_issue_hour(name) and not (times.made and times.made.lead):
        return Role.ISSUE, Origin.NAME
    if name in times.valid:
        return Role.VALID, Origin.NAME if names.is_valid_time(times.valid[0]) else Origin.GUESS
    return _named_role(draft.columns, name, readers) or (
        (Role.ID, Origin.FORMAT) if name in written_keys(draft) else (Role.LABEL, Origin.GUESS)
    )


def _named_role(columns: Columns, name: str, readers: Readers) -> tuple[Role, Origin] | None:
    if names.is_lead(name):
        return Role.LEAD, Origin.NAME
    if columns.types[name] == "time" or (names.is_time(name) and readers.is_time(name)):
        return Role.TIME, Origin.GUESS
    if names.is_issue_hour(name) or (names.is_valid_hour(name) and not names.counts_time(name)):
        return Role.HOUR, Origin.NAME
    if names.counts_time(name) or name in names.DATE_PARTS:
        return Role.TIME, Origin.NAME
    if names.is_place(name):
        return Role.PLACE, Origin.NAME
    return (Role.VARIABLE, Origin.NAME) if name in names.VARIABLES else None


def described_observations(
    obs: ObservedTimes,
    origin: Origin,
    drafts: Sequence[Draft],
    conditions: tuple[str, ...],
    zones_matter: bool,
) -> Observed:
    first, said, readers = obs.tables[0], obs.said, obs.readers
    joined = {name for draft in drafts for name in draft.join or ()}
    parts = next(filter(None, (obs.parts(d) for d in drafts if d.join is not None)), ())
    vintage = (
        names.VINTAGE in first and names.VINTAGE not in joined and readers.is_time(names.VINTAGE)
    )
    keys = [*joined, *parts, *said.by, *said.filtered, *[names.VINTAGE] * vintage]

    def role(name: str) -> tuple[Role, Origin]:
        if name == obs.column:
            return Role.OBSERVATION, origin
        if name in parts:
            return Role.VALID, Origin.OPTION if said.obs_time else Origin.GUESS
        if name in said.threshold_cols and name not in joined:
            return Role.THRESHOLD, Origin.OPTION
        if name == said.scale:
            return Role.SCALE, Origin.OPTION
        if name in (said.weight, *said.by, *said.ignore, *said.identifying):
            return Role.WEIGHT if name == said.weight else Role.ID, Origin.OPTION
        other = Role.LABEL if name in joined else Role.NONE
        return _named_role(first, name, readers) or (other, Origin.GUESS)

    times = Times(valid=parts, made=obs.made)
    clocks = any(d.times.issue and d.times.lead for d in drafts) or any(
        names.is_valid_hour(n) or names.is_issue_hour(n) for d in drafts for n in d.identity
    )
    return Observed(
        first.name,
        {n: Column(first.title(n), first.types[n], *role(n)) for n in first},
        _readers(first, first.among(keys), readers),
        times,
        _zoned(obs.tables, times, readers) if zones_matter else None,
        obs.column,
        conditions,
        names.VINTAGE if vintage else None,
        obs.hourly(parts) if parts and clocks else None,
        gridded=hasattr(first.table, "settled"),
        idle=idle_columns(first, {*keys, obs.column}, said, readers),
    )


def _readers(columns: Columns, keys: Collection[str], readers: Readers) -> dict[str, KeyReader]:
    return {name: readers.reader(columns, name) for name in keys if columns.types[name] != "list"}


def names_zone(columns: Columns, name: str) -> bool:
    """Whether the first time in a column names its zone."""
    labels = columns.sampled(name)
    labels = getattr(labels, "dictionary", labels).drop_null()
    return name == "unixtime" or bool(zoned(labels[:1]).any())


def _zoned(tables: Sequence[Columns], times: Times, readers: Readers) -> bool | None:
    """Dates alone have no zone to differ in, and a grid is in UTC."""
    parts = times.made.reads if times.made else times.valid
    if not parts or not readers.is_time(parts[0]) or hasattr(tables[0].table, "settled"):
        return None
    if names_zone(tables[0], parts[0]):
        return True
    return False if len(parts) > 1 or readers.has_clock(tables, parts[0]) else None
