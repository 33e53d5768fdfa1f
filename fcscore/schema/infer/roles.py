"""A finished draft as plain data, with the role of every column and where that came from."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial

from fcscore.columns.names import MODEL
from fcscore.columns.table import TableColumns
from fcscore.columns.tokens import KeyReader, has_time_zone
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.idle import idle_columns
from fcscore.schema.infer.key_readers import KeyReaders
from fcscore.schema.infer.keys import written_keys
from fcscore.schema.infer.observed_times import ObservationTimes
from fcscore.schema.schema import (
    ColumnSchema,
    ForecastSchema,
    ObservationSchema,
    Provenance,
    Role,
    TimeColumns,
)

_STATED_ROLES = {
    "issue_time": Role.ISSUE,
    "valid_time": Role.VALID,
    "lead": Role.LEAD,
    "time": Role.TIME,
    "id": Role.ID,
    "ignore": Role.IGNORED,
}


def described_forecasts(
    draft: SchemaBuilder, within: Sequence[str], readers: KeyReaders, zones_matter: bool
) -> ForecastSchema:
    columns, said = draft.columns, draft.declared
    made = draft.times.derived.input_keys if draft.times.derived else ()
    keys = columns.existing([*draft.identity, *within, *made, *said.by, *said.where_columns])
    used = {*keys, *within, *draft.layout.columns(), MODEL, draft.obs, draft.obs_copy}
    role = partial(_role, draft, readers, draft.layout.columns(), set(draft.other_columns()))
    return ForecastSchema(
        columns.name,
        {n: ColumnSchema(columns.title(n), columns.types[n], *role(n)) for n in columns},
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
        draft.case_metadata,
        getattr(columns.table, "stated", None),
        version_columns=idle_columns(columns, used, said, readers),
    )


def _role(
    draft: SchemaBuilder, readers: KeyReaders, forecast: set[str], others: set[str], name: str
) -> tuple[Role, Provenance]:
    said, times = draft.declared, draft.times
    if name == MODEL or name == "model_id":
        return Role.MODEL, draft.origins.get("model_col", Provenance.NAME)
    if name in forecast:
        return Role.FORECAST, draft.layout_origin
    if name == draft.obs:
        return Role.OBSERVATION, draft.obs_origin
    for option, role in _STATED_ROLES.items():
        named = (
            getattr(said, option) if option in ("id", "ignore") else draft.declared_columns(option)
        )
        if name in named and (role is not Role.TIME or name not in (*times.issue, *times.valid)):
            return role, draft.origins.get(option, Provenance.FORMAT)
    if name in said.factor_columns and name not in draft.identity:
        return Role.WEIGHT if name == said.weight else Role.SCALE, Provenance.OPTION
    if name in said.threshold_cols and name not in draft.identity:
        return Role.THRESHOLD, Provenance.OPTION
    if name == draft.obs_copy:
        return Role.COPY, Provenance.GUESS
    if name not in others:
        return Role.SPARE, Provenance.NAME
    if name not in draft.identity and not names.is_place(name):
        summary = names.SUMMARY.fullmatch(name) and draft.layout.kind not in ("point", "event")
        return (Role.SPARE, Provenance.NAME) if summary else (Role.NONE, Provenance.GUESS)
    if name in times.issue or (names.is_issue_time(name) and readers.is_time(name)):
        return Role.ISSUE, Provenance.NAME
    if name == times.lead:
        return Role.LEAD, Provenance.NAME
    if names.is_issue_hour(name) and not (times.derived and times.derived.lead):
        return Role.ISSUE, Provenance.NAME
    if name in times.valid:
        return Role.VALID, Provenance.NAME if names.is_valid_time(
            times.valid[0]
        ) else Provenance.GUESS
    return _named_role(draft.columns, name, readers) or (
        (Role.ID, Provenance.FORMAT)
        if name in written_keys(draft)
        else (Role.LABEL, Provenance.GUESS)
    )


def _named_role(
    columns: TableColumns, name: str, readers: KeyReaders
) -> tuple[Role, Provenance] | None:
    if names.is_lead(name):
        return Role.LEAD, Provenance.NAME
    if columns.types[name] == "time" or (names.is_time(name) and readers.is_time(name)):
        return Role.TIME, Provenance.GUESS
    if names.is_issue_hour(name) or (names.is_valid_hour(name) and not names.counts_time(name)):
        return Role.HOUR, Provenance.NAME
    if names.counts_time(name) or name in names.DATE_PARTS:
        return Role.TIME, Provenance.NAME
    if names.is_place(name):
        return Role.PLACE, Provenance.NAME
    return (Role.VARIABLE, Provenance.NAME) if name in names.VARIABLES else None


def described_observations(
    obs: ObservationTimes,
    origin: Provenance,
    drafts: Sequence[SchemaBuilder],
    conditions: tuple[str, ...],
    zones_matter: bool,
) -> ObservationSchema:
    first, said, readers = obs.tables[0], obs.declared, obs.readers
    joined = {name for draft in drafts for name in draft.join or ()}
    parts = next(filter(None, (obs.parts(d) for d in drafts if d.join is not None)), ())
    vintage = (
        names.VINTAGE in first and names.VINTAGE not in joined and readers.is_time(names.VINTAGE)
    )
    keys = [*joined, *parts, *said.by, *said.where_columns, *[names.VINTAGE] * vintage]

    def role(name: str) -> tuple[Role, Provenance]:
        if name == obs.column:
            return Role.OBSERVATION, origin
        if name in parts:
            return Role.VALID, Provenance.OPTION if said.obs_time else Provenance.GUESS
        if name in said.threshold_cols and name not in joined:
            return Role.THRESHOLD, Provenance.OPTION
        if name == said.scale:
            return Role.SCALE, Provenance.OPTION
        if name in (said.weight, *said.by, *said.ignore, *said.identity_columns):
            return Role.WEIGHT if name == said.weight else Role.ID, Provenance.OPTION
        other = Role.LABEL if name in joined else Role.NONE
        return _named_role(first, name, readers) or (other, Provenance.GUESS)

    times = TimeColumns(valid=parts, derived=obs.derived)
    clocks = any(d.times.issue and d.times.lead for d in drafts) or any(
        names.is_valid_hour(n) or names.is_issue_hour(n) for d in drafts for n in d.identity
    )
    return ObservationSchema(
        first.name,
        {n: ColumnSchema(first.title(n), first.types[n], *role(n)) for n in first},
        _readers(first, first.existing(keys), readers),
        times,
        _zoned(obs.tables, times, readers) if zones_matter else None,
        obs.column,
        conditions,
        names.VINTAGE if vintage else None,
        obs.hourly(parts) if parts and clocks else None,
        gridded=hasattr(first.table, "settled"),
        version_columns=idle_columns(first, {*keys, obs.column}, said, readers),
    )


def _readers(
    columns: TableColumns, keys: Collection[str], readers: KeyReaders
) -> dict[str, KeyReader]:
    return {name: readers.reader(columns, name) for name in keys if columns.types[name] != "list"}


def names_zone(columns: TableColumns, name: str) -> bool:
    """Whether the first time in a column names its zone."""
    labels = columns.first_rows(name)
    labels = getattr(labels, "dictionary", labels).drop_null()
    return name == "unixtime" or bool(has_time_zone(labels[:1]).any())


def _zoned(tables: Sequence[TableColumns], times: TimeColumns, readers: KeyReaders) -> bool | None:
    """Dates alone have no zone to differ in, and a grid is in UTC."""
    parts = times.derived.input_keys if times.derived else times.valid
    if not parts or not readers.is_time(parts[0]) or hasattr(tables[0].table, "settled"):
        return None
    if names_zone(tables[0], parts[0]):
        return True
    return False if len(parts) > 1 or readers.has_clock(tables, parts[0]) else None
