"""Issue time, lead and valid time: settled for each table before it meets the observations."""

from __future__ import annotations

from dataclasses import replace

from fcscore.description.described import Origin, Times
from fcscore.description.guess import names
from fcscore.description.guess.draft import Draft
from fcscore.description.guess.lead_unit import landing_steps
from fcscore.description.guess.naming import ISSUE_TIME
from fcscore.description.guess.observed_times import ObservedTimes
from fcscore.description.guess.readers import Readers
from fcscore.description.guess.time_parts import (
    DATE,
    VALID_TIME,
    Parts,
    calendar_date,
    dated_among,
    time_sum,
    with_hour,
)
from fcscore.description.inputs import Inputs
from fcscore.errors import DataError
from fcscore.rows.keys import count_distinct
from fcscore.rows.names import MODEL
from fcscore.rows.times import INSTANT, Step, TimeSum


def own_times(draft: Draft, readers: Readers) -> Times:
    """What the statements and the names say, before the observations are looked at."""
    columns, said, others = draft.columns, draft.said, draft.others()
    stated = {*draft.own("issue_time"), *draft.own("valid_time"), *draft.own("lead"), *said.id}
    free = [name for name in others if name not in stated]
    dated = dated_among(columns, free, said, readers)

    def only(found: list[str]) -> Parts:
        return tuple(found) if len(found) == 1 else ()

    issue = draft.own("issue_time") or only(list(filter(names.is_issue_time, dated)))
    valid = draft.own("valid_time") or only(list(filter(names.is_valid_time, dated)))
    if said.lead_cols and not (issue or valid):
        issue = only(dated)
    leads = draft.own("lead") or only(list(filter(names.is_lead, free)))
    if not leads:
        return Times(issue, valid=valid)
    hours, named = readers.any_reader(leads[0]).duration_hours, names.lead_unit(leads[0])
    if hours is not None:
        return Times(issue, leads[0], Step.of_hours(hours), Origin.NAME, valid=valid)
    origin = Origin.NAME if named else draft.origins.get("lead_unit", Origin.GUESS)
    return Times(issue, leads[0], Step(named) if named else said.step, origin, valid=valid)


def settle_alone(draft: Draft, readers: Readers) -> None:
    """The times of a table that meets no other. Its valid time is made only if it can be."""
    times = own_times(draft, readers)
    issue, lead = with_hour(draft, times.issue, "issue_time", readers), times.lead
    others = [name for name in draft.others() if name not in issue]
    dated = dated_among(draft.columns, others, draft.said, readers)
    name = next(filter(None, (_asked_name(draft, n) for n in _asked(draft.said))), VALID_TIME)
    made = None
    if len(times.valid) > 1 or (times.valid and name != VALID_TIME):
        made = time_sum(name, draft.columns, times.valid, readers, draft.said)
    elif issue and lead and times.step and not (times.valid or dated):
        made = _with_lead(time_sum(name, draft.columns, issue, readers, draft.said), draft, times)
        made = replace(made, shift=draft.said.shift_step if made.dated else None)
    draft.times = replace(times, issue=issue, made=made)


def _asked(said: Inputs) -> list[str]:
    return [*said.by, *said.time, *said.filtered]


def _asked_name(draft: Draft, name: str) -> str | None:
    """A valid time that is no column answers to what the observations may have called it."""
    timely = name in draft.said.obs_time or (names.is_time(name) and not names.is_issue_time(name))
    return name if timely and name not in draft.columns else None


def settle_joined(draft: Draft, obs: ObservedTimes, readers: Readers) -> None:
    """The times of a table, and the keys on which it meets the observations."""
    said, first = draft.said, obs.tables[0]
    times, theirs = own_times(draft, readers), obs.parts(draft)
    parts, with_lead = _valid_parts(draft, times, theirs, obs, readers)
    made = None
    if parts and obs.hourly(theirs):
        parts = with_hour(draft, parts, "issue_time" if with_lead else "valid_time", readers)
    if len(theirs) > len(parts) == 1 and not (with_lead or said.obs_time):
        whole_days = readers.is_time(theirs[0]) and not readers.has_clock(draft.tables, parts[0])
        theirs = theirs[:1] if readers.is_time(parts[0]) and whole_days else theirs
    moved = said.shift_step or (parts and obs.said.match and readers.is_time(parts[0]))
    if parts and (with_lead or parts != theirs or moved):
        dated = readers.is_time(parts[0]) or readers.is_time(theirs[0]) or len(parts + theirs) > 2
        name = obs.as_key(theirs, dated)
        period = obs.made.period if obs.made else None
        crowded = parts == (name,) and _share_periods(draft, name, period, readers)
        if name in draft.columns and (with_lead or crowded or name not in parts):
            # The table's own column of that name is not the valid time, so it steps aside.
            taken = ISSUE_TIME in draft.columns or (crowded and not with_lead)
            aside = f"forecast_{name}" if taken else ISSUE_TIME
            draft.rename(name, aside, statements=False)
            draft.said = replace(said, issue_time=_moved(said.issue_time, name, aside))
            readers.forget(name, aside)
            readers.said = {**readers.said, draft.columns.source: draft.said}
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
                times = replace(times, step=step, rival_steps=tuple(rivals))
            made = _with_lead(made, draft, times)
    times = replace(times, issue=parts) if with_lead else replace(times, valid=parts)
    draft.times = replace(times, made=made)

    apart = {*made.reads, *times.issue, *theirs} - set(said.keys) if made else set()
    shared = [name for name in draft.others() if name in first and name not in apart]
    timely = [made.name] if made else parts
    kept = [name for name in shared if not said.only_keys or name in (*said.keys, *timely)]
    draft.join = list(dict.fromkeys([*kept, *timely]))


def _share_periods(draft: Draft, name: str, period: str | None, readers: Readers) -> bool:
    """Whether some forecasts differ in their time, and yet not in its period."""
    if period is None:
        return False
    places = [
        n for n in draft.others() if n != name and draft.columns.types[n] not in ("float", "list")
    ]
    places += [n for n in draft.others() if n not in (name, *places) and names.is_place(n)]
    keys = readers.combinations(draft.tables, [name, *draft.columns.among([MODEL]), *places])
    start = TimeSum(
        name, ((name, INSTANT),), zone=draft.said.timezone, period=period, calendar=readers.calendar
    ).key(keys)
    before, after = (count_distinct(k.values(), len(start)) for k in (keys, keys | {name: start}))
    return after < before


def _moved(parts: Parts, old: str, new: str) -> Parts:
    return tuple(new if name == old else name for name in parts)


def _valid_parts(
    draft: Draft, times: Times, theirs: Parts, obs: ObservedTimes, readers: Readers
) -> tuple[Parts, bool]:
    """The columns that make the valid time, if any do, and whether the lead is added to them."""
    columns, said, first = draft.columns, draft.said, obs.tables[0]
    stated_valid = draft.own("valid_time")
    if not theirs:
        if draft.origins.get("valid_time", Origin.GUESS).stated and stated_valid:
            found = (
                f"{first.listed(obs.candidates)} could each be"
                if obs.candidates
                else "no column is known to be"
            )
            raise DataError(
                f"{first.name}: {found} the time of the observations, which --valid-time is to "
                "meet. Name it with --obs-time."
            )
        return (), False
    shared = theirs[0] in draft.others()
    if stated_valid:
        return stated_valid, False
    if shared and theirs[0] in said.keys:
        return theirs[: len(theirs) if all(n in columns for n in theirs) else 1], False
    lead = times.lead if times.lead not in first else None
    adds = bool(times.issue and lead) and times.lead not in said.keys
    told = bool(draft.own("issue_time") or said.lead_cols)
    if adds and told and (not shared or theirs[0] in times.issue):
        return times.issue, True
    vague = not (names.is_valid_time(theirs[0]) or names.is_issue_time(theirs[0]))
    if times.valid and not (shared and (not vague or times.lead in first or said.only_keys)):
        return (times.valid, False) if shared or not said.only_keys or adds else ((), False)
    if shared:
        return theirs[: len(theirs) if all(n in columns for n in theirs) else 1], False
    if adds:
        return times.issue, True
    dated = dated_among(columns, draft.others(), said, readers)
    if not (dated or said.only_keys or set(DATE) <= set(first)) and readers.is_time(theirs[0]):
        return calendar_date(columns, draft.others()), False
    if len(dated) == 1 and theirs[0] == "year" and not (times.issue or said.only_keys):
        return tuple(filter(names.is_time, dated)), False
    leads = [name for name in draft.others() if names.is_lead(name) and name not in first]
    issues = list(filter(names.is_issue_time, dated)) or dated * names.is_valid_time(theirs[0])
    if issues and (lead or leads) and (len(issues) > 1 or not lead):
        raise DataError(
            f"{columns.name}: {first.title(theirs[0])} could be made of {' or '.join(issues)} plus "
            f"{' or '.join(leads or [str(lead)])}. Choose with --issue-time and --lead."
        )
    return (tuple(issues), True) if issues and lead else ((), False)


def _with_lead(made: TimeSum, draft: Draft, times: Times) -> TimeSum:
    return replace(made, lead=times.lead, step=times.step, start=draft.said.lead_start or 0)
