"""Issue time, lead and valid time: settled for each table before it meets the observations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fcscore.description.described import Origin, Times
from fcscore.description.guess import names
from fcscore.description.guess.draft import Draft
from fcscore.description.guess.lead_unit import landing_steps
from fcscore.description.guess.naming import ISSUE_TIME
from fcscore.description.guess.readers import Readers
from fcscore.description.inputs import Inputs
from fcscore.errors import DataError
from fcscore.rows.columns import Columns
from fcscore.rows.keys import Key, count_distinct
from fcscore.rows.names import MODEL
from fcscore.rows.times import COUNT, HHMM, INSTANT, Step, TimeSum

VALID_TIME = "valid_time"

Parts = tuple[str, ...]
_DATE = ("year", "month", "day")
_AFTER = {
    INSTANT: "hours", "years": "months", "months": "days", "weeks": "days", "days": "hours",
    "hours": "minutes", "minutes": "seconds",
}  # fmt: skip


@dataclass
class ObservedTimes:
    """The time of the observations, which is what a valid time meets."""

    tables: Sequence[Columns]
    column: str
    said: Inputs
    readers: Readers
    made: TimeSum | None = None  # once some table needs it as one key, if it comes in parts

    @cached_property
    def candidates(self) -> list[str]:
        first, taken = self.tables[0], (self.column, *self.said.ignore)
        found = _dated(
            first, [name for name in first if name not in taken], self.said, self.readers
        )
        for preferred in (names.VINTAGE.__ne__, names.is_valid_time, names.is_time):
            found = list(filter(preferred, found)) or found
        return found

    def parts(self, draft: Draft) -> Parts:
        """The columns that make it, as far as this table of forecasts helps to tell."""
        first, said = self.tables[0], draft.said
        if said.obs_time:
            for name in said.obs_time:
                if name not in first:
                    raise first.lacks(name, "--obs-time")
            return said.obs_time
        stated = draft.own("valid_time") or draft.own("issue_time") * bool(draft.own("lead"))
        stated = tuple(name if name in first else draft.original(name) for name in stated)
        if stated and all(name in first for name in stated) and stated[0] != self.column:
            alone = not self.candidates or stated[0] in (*self.candidates, *said.keys)
            if alone and (len(stated) > 1 or not self._hour(stated[0], draft)):
                return stated
        shared = [name for name in self.candidates if name in draft.columns]
        found = shared if len(self.candidates) > 1 and shared else self.candidates
        if len(found) == 1:
            return (found[0], *self._hour(found[0], draft))
        if found or not stated:
            alone = not found and not set(_DATE) <= set(draft.columns)
            return _calendar_date(first, [n for n in first if n != self.column]) * alone
        rest = [name for name in first if name != self.column and first.numeric(name)]
        counting = tuple(filter(names.counts_time, rest))
        calendar = tuple(name for name in names.DATE_PARTS if name in rest)
        return calendar if "year" in calendar else counting * (len(counting) == 1)

    def _hour(self, date: str, draft: Draft) -> Parts:
        """The hour of a date, if the forecasts have it too or it tells observations apart."""
        first = self.tables[0]
        among = [name for name in first if name not in (self.column, *self.said.ignore)]
        hours = tuple(_hours(first, among, names.is_valid_hour, self.readers)[:1])
        if not hours or date not in self.candidates or self.readers.has_clock(self.tables, date):
            return ()
        keys = [date, *(name for name in among if name in draft.columns)]
        return hours * (hours[0] in keys or first.distinct(keys) < first.distinct([*keys, *hours]))

    def as_key(self, parts: Parts, dated: bool) -> str:
        """The name of the key that holds it."""
        made = time_sum(VALID_TIME, self.tables[0], parts, self.readers, self.said, dated)
        plain = len(parts) == 1 and made.parts[0][1] in (INSTANT, COUNT)
        period = self.said.match if made.dated else None
        if plain and not period:
            return parts[0]
        self.made = made = replace(made, name=parts[0] if plain else made.name, period=period)
        return made.name

    def key(self, name: str) -> Key:
        """Every time at which there is an observation."""
        if self.made and name == self.made.name:
            return self.made.key(self.readers.combinations(self.tables, self.made.reads))
        return self.readers.combinations(self.tables, [name])[name]

    def hourly(self, parts: Parts) -> bool:
        if len(parts) != 1:
            return self.readers.is_time(parts[0]) or len(parts) > 3
        return self.readers.is_time(parts[0]) and self.readers.has_clock(self.tables, parts[0])


def own_times(draft: Draft, readers: Readers) -> Times:
    """What the statements and the names say, before the observations are looked at."""
    columns, said, others = draft.columns, draft.said, draft.others()
    stated = {*draft.own("issue_time"), *draft.own("valid_time"), *draft.own("lead"), *said.id}
    free = [name for name in others if name not in stated]
    dated = _dated(columns, free, said, readers)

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
    issue, lead = _with_hour(draft, times.issue, "issue_time", readers), times.lead
    others = [name for name in draft.others() if name not in issue]
    dated = _dated(draft.columns, others, draft.said, readers)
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
        parts = _with_hour(draft, parts, "issue_time" if with_lead else "valid_time", readers)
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
    dated = _dated(columns, draft.others(), said, readers)
    if not (dated or said.only_keys or set(_DATE) <= set(first)) and readers.is_time(theirs[0]):
        return _calendar_date(columns, draft.others()), False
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


def _calendar_date(columns: Columns, among: Sequence[str]) -> Parts:
    """The columns year, month and day, with any hour."""
    parts = tuple(n for n in (*_DATE, "hour") if n in among and columns.types[n] == "integer")
    return parts if parts[:3] == _DATE else ()


def _with_hour(draft: Draft, parts: Parts, option: str, readers: Readers) -> Parts:
    """A date together with the column that is named as its hour."""
    if len(parts) != 1 or not readers.is_time(parts[0]):
        return parts
    is_named = names.is_issue_hour if option == "issue_time" else names.is_valid_hour
    free = [name for name in draft.others() if name not in (*draft.said.id, draft.said.lead)]
    hours = _hours(draft.columns, free, is_named, readers)
    stated = draft.origins.get(option, Origin.GUESS).stated and draft.own(option)
    if len(hours) != 1 or stated or readers.has_clock(draft.tables, parts[0]):
        return parts
    return (*parts, *hours)


def _hours(
    columns: Columns, among: Sequence[str], is_named: Callable[[str], bool], readers: Readers
) -> list[str]:
    found = [n for n in among if is_named(n) and columns.types[n] in ("integer", "duration")]
    return [n for n in found if not readers.is_time(n) and _clock_unit(columns, n)]


def _clock_unit(columns: Columns, name: str) -> str | None:
    """How a column writes the time of day, if it can be one."""
    values = columns.head(name).values[~columns.head(name).missing()]
    if ((values >= 0) & (values <= 24)).all():
        return "hours"
    whole_minutes = (values <= 2400) & (values % 100 < 60) & (values % 5 == 0) & (values >= 0)
    return HHMM if whole_minutes.all() else None


def _dated(columns: Columns, among: Sequence[str], said: Inputs, readers: Readers) -> list[str]:
    stated = (*said.time, *said.issue_time, *said.valid_time, *said.obs_time)
    likely = [n for n in among if columns.types[n] == "time" or names.is_time(n) or n in stated]
    return list(filter(readers.is_time, likely))


def time_sum(
    name: str, columns: Columns, parts: Parts, readers: Readers, said: Inputs, dated: bool = False
) -> TimeSum:
    """Parts fall in size: a date or a year, and then what their names or their places say."""
    units = [INSTANT if readers.is_time(parts[0]) else "years" if dated or parts[1:] else COUNT]
    for part in parts[1:]:
        unit = names.calendar_unit(part) or _AFTER.get(units[-1])
        if unit == "hours":
            unit = _clock_unit(columns, part)
        if unit is None or readers.is_time(part) or columns.types[part] == "text":
            raise DataError(
                f"{columns.name}: {columns.title(part)} cannot be the part of a time that follows "
                f"{columns.title(parts[len(units) - 1])}. Give a date and an hour from 0 to 24, "
                "or a year, a month and a day. For a count of steps, use --issue-time with --lead."
            )
        units.append(unit)
    years = columns.head(parts[0])
    if units[0] == "years" and not np.all((np.abs(years.values - 2000) < 1000) | years.missing()):
        raise DataError(
            f"{columns.name}: {columns.title(parts[0])} is to be a time, but holds "
            f"'{years.text(0)}'. Write it as a year or as a date, such as 2024-01-31T12:00."
        )
    return TimeSum(
        name, tuple(zip(parts, units, strict=True)), zone=said.timezone, calendar=readers.calendar
    )


def _with_lead(made: TimeSum, draft: Draft, times: Times) -> TimeSum:
    return replace(made, lead=times.lead, step=times.step, start=draft.said.lead_start or 0)
