"""Issue time, lead and valid time: settled for each table before it meets the observations."""

from __future__ import annotations

from dataclasses import replace

from fcscore.columns.keys import count_distinct
from fcscore.columns.names import MODEL
from fcscore.columns.times import INSTANT, DerivedTime, TimeStep
from fcscore.diagnostics import DataError
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.key_readers import KeyReaders
from fcscore.schema.infer.lead_unit import landing_steps
from fcscore.schema.infer.observed_times import ObservationTimes
from fcscore.schema.infer.renaming import ISSUE_TIME
from fcscore.schema.infer.time_parts import (
    DATE,
    VALID_TIME,
    Parts,
    calendar_date,
    dated_among,
    time_sum,
    with_hour,
)
from fcscore.schema.input_options import InputOptions
from fcscore.schema.schema import Provenance, TimeColumns


def own_times(draft: SchemaBuilder, readers: KeyReaders) -> TimeColumns:
    """What the statements and the names say, before the observations are looked at."""
    columns, said, others = draft.columns, draft.declared, draft.other_columns()
    stated = {
        *draft.declared_columns("issue_time"),
        *draft.declared_columns("valid_time"),
        *draft.declared_columns("lead"),
        *said.id,
    }
    free = [name for name in others if name not in stated]
    dated = dated_among(columns, free, said, readers)

    def only(found: list[str]) -> Parts:
        return tuple(found) if len(found) == 1 else ()

    issue = draft.declared_columns("issue_time") or only(list(filter(names.is_issue_time, dated)))
    valid = draft.declared_columns("valid_time") or only(list(filter(names.is_valid_time, dated)))
    if said.lead_cols and not (issue or valid):
        issue = only(dated)
    leads = draft.declared_columns("lead") or only(list(filter(names.is_lead, free)))
    if not leads:
        return TimeColumns(issue, valid=valid)
    hours, named = readers.any_reader(leads[0]).duration_hours, names.lead_unit(leads[0])
    if hours is not None:
        return TimeColumns(
            issue, leads[0], TimeStep.from_hours(hours), Provenance.NAME, valid=valid
        )
    origin = Provenance.NAME if named else draft.origins.get("lead_unit", Provenance.GUESS)
    return TimeColumns(
        issue, leads[0], TimeStep(named) if named else said.lead_step, origin, valid=valid
    )


def settle_alone(draft: SchemaBuilder, readers: KeyReaders) -> None:
    """The times of a table that meets no other. Its valid time is made only if it can be."""
    times = own_times(draft, readers)
    issue, lead = with_hour(draft, times.issue, "issue_time", readers), times.lead
    others = [name for name in draft.other_columns() if name not in issue]
    dated = dated_among(draft.columns, others, draft.declared, readers)
    name = next(filter(None, (_asked_name(draft, n) for n in _asked(draft.declared))), VALID_TIME)
    made = None
    if len(times.valid) > 1 or (times.valid and name != VALID_TIME):
        made = time_sum(name, draft.columns, times.valid, readers, draft.declared)
    elif issue and lead and times.step and not (times.valid or dated):
        made = _with_lead(
            time_sum(name, draft.columns, issue, readers, draft.declared), draft, times
        )
        made = replace(made, shift=draft.declared.shift_step if made.is_dated else None)
    draft.times = replace(times, issue=issue, derived=made)


def _asked(said: InputOptions) -> list[str]:
    return [*said.by, *said.time, *said.where_columns]


def _asked_name(draft: SchemaBuilder, name: str) -> str | None:
    """A valid time that is no column answers to what the observations may have called it."""
    timely = name in draft.declared.obs_time or (
        names.is_time(name) and not names.is_issue_time(name)
    )
    return name if timely and name not in draft.columns else None


def settle_joined(draft: SchemaBuilder, obs: ObservationTimes, readers: KeyReaders) -> None:
    """The times of a table, and the keys on which it meets the observations."""
    said, first = draft.declared, obs.tables[0]
    times, theirs = own_times(draft, readers), obs.parts(draft)
    parts, with_lead = _valid_parts(draft, times, theirs, obs, readers)
    made = None
    if parts and obs.hourly(theirs):
        parts = with_hour(draft, parts, "issue_time" if with_lead else "valid_time", readers)
    if len(theirs) > len(parts) == 1 and not (with_lead or said.obs_time):
        whole_days = readers.is_time(theirs[0]) and not readers.has_clock(draft.tables, parts[0])
        theirs = theirs[:1] if readers.is_time(parts[0]) and whole_days else theirs
    moved = said.shift_step or (parts and obs.declared.match and readers.is_time(parts[0]))
    if parts and (with_lead or parts != theirs or moved):
        dated = readers.is_time(parts[0]) or readers.is_time(theirs[0]) or len(parts + theirs) > 2
        name = obs.as_key(theirs, dated)
        period = obs.derived.period if obs.derived else None
        crowded = parts == (name,) and _share_periods(draft, name, period, readers)
        if name in draft.columns and (with_lead or crowded or name not in parts):
            # The table's own column of that name is not the valid time, so it steps aside.
            taken = ISSUE_TIME in draft.columns or (crowded and not with_lead)
            aside = f"forecast_{name}" if taken else ISSUE_TIME
            draft.rename(name, aside, statements=False)
            draft.declared = replace(said, issue_time=_moved(said.issue_time, name, aside))
            readers.forget(name, aside)
            readers.declared = {**readers.declared, draft.columns.source: draft.declared}
            parts, times = (
                _moved(parts, name, aside),
                replace(times, issue=_moved(times.issue, name, aside)),
            )
        made = replace(time_sum(name, draft.columns, parts, readers, said, dated), period=period)
        made = replace(made, shift=said.shift_step if dated else None)
        if with_lead:
            if dated and times.step is None:
                trial = _with_lead(made, draft, times)
                step, *rivals = landing_steps(trial, draft.tables, obs.key(name), readers)
                times = replace(times, step=step, alternative_steps=tuple(rivals))
            made = _with_lead(made, draft, times)
    times = replace(times, issue=parts) if with_lead else replace(times, valid=parts)
    draft.times = replace(times, derived=made)

    apart = {*made.input_keys, *times.issue, *theirs} - set(said.key_pairs) if made else set()
    shared = [name for name in draft.other_columns() if name in first and name not in apart]
    timely = [made.name] if made else parts
    kept = [
        name for name in shared if not said.lists_all_keys or name in (*said.key_pairs, *timely)
    ]
    draft.join = list(dict.fromkeys([*kept, *timely]))


def _share_periods(
    draft: SchemaBuilder, name: str, period: str | None, readers: KeyReaders
) -> bool:
    """Whether some forecasts differ in their time, and yet not in its period."""
    if period is None:
        return False
    places = [
        n
        for n in draft.other_columns()
        if n != name and draft.columns.types[n] not in ("float", "list")
    ]
    places += [n for n in draft.other_columns() if n not in (name, *places) and names.is_place(n)]
    keys = readers.combinations(draft.tables, [name, *draft.columns.existing([MODEL]), *places])
    start = DerivedTime(
        name,
        ((name, INSTANT),),
        zone=draft.declared.timezone,
        period=period,
        calendar=readers.calendar,
    ).key(keys)
    before, after = (count_distinct(k.values(), len(start)) for k in (keys, keys | {name: start}))
    return after < before


def _moved(parts: Parts, old: str, new: str) -> Parts:
    return tuple(new if name == old else name for name in parts)


def _valid_parts(
    draft: SchemaBuilder,
    times: TimeColumns,
    theirs: Parts,
    obs: ObservationTimes,
    readers: KeyReaders,
) -> tuple[Parts, bool]:
    """The columns that make the valid time, if any do, and whether the lead is added to them."""
    columns, said, first = draft.columns, draft.declared, obs.tables[0]
    stated_valid = draft.declared_columns("valid_time")
    if not theirs:
        if draft.origins.get("valid_time", Provenance.GUESS).is_declared and stated_valid:
            found = (
                f"{first.format_names(obs.candidates)} could each be"
                if obs.candidates
                else "no column is known to be"
            )
            raise DataError(
                f"{first.name}: {found} the time of the observations, which --valid-time is to "
                "meet. Name it with --obs-time."
            )
        return (), False
    shared = theirs[0] in draft.other_columns()
    if stated_valid:
        return stated_valid, False
    if shared and theirs[0] in said.key_pairs:
        return theirs[: len(theirs) if all(n in columns for n in theirs) else 1], False
    lead = times.lead if times.lead not in first else None
    adds = bool(times.issue and lead) and times.lead not in said.key_pairs
    told = bool(draft.declared_columns("issue_time") or said.lead_cols)
    if adds and told and (not shared or theirs[0] in times.issue):
        return times.issue, True
    vague = not (names.is_valid_time(theirs[0]) or names.is_issue_time(theirs[0]))
    if times.valid and not (shared and (not vague or times.lead in first or said.lists_all_keys)):
        return (times.valid, False) if shared or not said.lists_all_keys or adds else ((), False)
    if shared:
        return theirs[: len(theirs) if all(n in columns for n in theirs) else 1], False
    if adds:
        return times.issue, True
    dated = dated_among(columns, draft.other_columns(), said, readers)
    if not (dated or said.lists_all_keys or set(DATE) <= set(first)) and readers.is_time(theirs[0]):
        return calendar_date(columns, draft.other_columns()), False
    if len(dated) == 1 and theirs[0] == "year" and not (times.issue or said.lists_all_keys):
        return tuple(filter(names.is_time, dated)), False
    leads = [name for name in draft.other_columns() if names.is_lead(name) and name not in first]
    issues = list(filter(names.is_issue_time, dated)) or dated * names.is_valid_time(theirs[0])
    if issues and (lead or leads) and (len(issues) > 1 or not lead):
        raise DataError(
            f"{columns.name}: {first.title(theirs[0])} could be made of {' or '.join(issues)} plus "
            f"{' or '.join(leads or [str(lead)])}. Choose with --issue-time and --lead."
        )
    return (tuple(issues), True) if issues and lead else ((), False)


def _with_lead(made: DerivedTime, draft: SchemaBuilder, times: TimeColumns) -> DerivedTime:
    return replace(made, lead=times.lead, step=times.step, start=draft.declared.lead_start or 0)
