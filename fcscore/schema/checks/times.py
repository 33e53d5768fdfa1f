"""Rule 1: times come first."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fcscore.columns.names import CALENDAR_PARTS
from fcscore.columns.times import (
    MICROSECONDS_PER_HOUR,
    STEP_UNITS,
    UNIT_MONTHS,
    TimeStep,
    has_time_of_day,
    key_times,
)
from fcscore.columns.where import Condition
from fcscore.schema.checks.alignment import fits_midnight
from fcscore.schema.checks.evidence import Evidence
from fcscore.schema.explain import explain_derived_time
from fcscore.schema.join_hints import option
from fcscore.schema.schema import ForecastSchema, Provenance, Role, Schema
from fcscore.scores.arrays import Array
from fcscore.times.calendars import calendar_explaining_gaps
from fcscore.times.dates import HAS_CLOCK, have_zone


def guessed_steps(table: ForecastSchema) -> Iterator[str]:
    times = table.times
    if times.alternative_steps:
        others = " or ".join(map(str, times.alternative_steps))
        yield (
            f"{table.title(str(times.lead))} is taken to count {times.step}, but {others} would "
            f"meet the observations too. Say which with --lead-unit {times.step} or "
            f"--lead-unit {times.alternative_steps[0]}."
        )
    calendar = set(CALENDAR_PARTS) & {*table.declared.by, *table.declared.where_columns}
    loose = [
        n for n in table.with_role(Role.LABEL) if table.columns[n].type in ("integer", "duration")
    ]
    lead = times.lead or next(iter(loose), None)
    unmade = table.join is None and times.issue and lead and not (times.derived or times.valid)
    unmade = unmade and not any(table.columns[n].type == "time" for n in table.with_role(Role.TIME))
    if unmade and calendar - set(table.columns) and not table.is_declared("time"):
        yield (
            f"the {min(calendar)} is that of {table.listed(times.issue)}, since nothing says what "
            f"{table.title(str(lead))} counts. For that of the valid time, pass --lead and "
            "--lead-unit; "
            f"to keep this, {option('--time', table.title(times.issue[0]))}."
        )


def unused_lead(table: ForecastSchema) -> Iterator[str]:
    times, join = table.times, table.join or ()
    if times.issue and times.issue[0] in join and times.lead and times.lead not in join:
        issue, lead = table.title(times.issue[0]), table.title(times.lead)
        if times.valid[:1] == times.issue[:1] and not table.is_declared("valid_time"):
            yield (
                f"{issue} itself meets the observations, and {lead} is not added to it. To add it, "
                f"leave {issue} out of --key and pass {option('--issue-time', issue)}, with "
                f"--obs-time if need be; if {issue} is the valid time, "
                f"{option('--valid-time', issue)}."
            )


def zones(description: Schema) -> Iterator[str]:
    tables = [*description.forecasts, *filter(None, [description.observations])]
    zoned, naive = (next((t for t in tables if t.has_zone is own), None) for own in (True, False))
    if zoned and naive and not any(table.declared.timezone for table in description.forecasts):
        yield (
            f"The times of {zoned.name} name their zone and those of {naive.name} do not, so these "
            "are taken as UTC. Say which they are in, as in --timezone UTC or "
            "--timezone Europe/Berlin."
        )


def no_time_doubt(description: Schema) -> Iterator[str]:
    """For a test that takes the cases as independent only because it found no time."""
    table = description.forecasts[0]
    keys = [name for name in table.identity if name in table.columns]
    among = f" among {table.listed(keys)}" if keys else ""
    yield (
        f"{table.name}: no time was found{among}, so the cases are taken as independent, which "
        "makes chance look like skill if they are not. Name what puts them in order with --time."
    )


def check_time_axis(description: Schema) -> Iterator[str]:
    """For a test whose time may be no time of the cases at all."""
    if description.time_axis_follows is not None:
        table = description.forecasts[0]
        why = f"changes only with {table.title(description.time_axis_follows)}"
        yield (
            f"{table.name}: {table.listed(description.time_axis)} is taken as the time of the cases, "
            f"but {why if description.time_axis_follows else 'is the same in its first rows'}. Name "
            "what puts them in order with --time."
        )


def _dated_parts(evidence: Evidence) -> tuple[str, ...]:
    """The columns that the valid time of a joined table starts from."""
    table = evidence.table
    parts = table.times.valid or table.times.issue * bool(table.times.derived)
    dated = parts and parts[0] in evidence.schema.time_keys and parts[0] in evidence.sample.keys
    return parts if dated and table.join is not None else ()


def unused_hours(evidence: Evidence) -> Iterator[str]:
    table, sample, obs = evidence.table, evidence.sample, evidence.schema.observations
    if not (parts := _dated_parts(evidence)) or obs is None:
        return
    made, date = table.times.derived, table.title(parts[0])
    flag = "--issue-time" if made and made.lead else "--valid-time"
    if made and len(parts) == 2 and not table.is_declared(flag[2:].replace("-", "_")):
        hours = sample.values(parts[1])
        if hours.max() == 24 and hours.min() > 0 and table.declared.shift is None:
            hour = table.title(parts[1])
            yield (
                f"{hour} runs from 1 to 24, and hour 1 is taken as 01:00. Confirm that with "
                f"{option(flag, date, hour)}. If it is 00:00, pass --shift=-1h."
            )
    by_days = made and made.step and made.step.hours >= 24 and not obs.hourly
    if len(parts) > 1 or by_days or has_time_of_day(sample.keys[parts[0]], table.declared.timezone):
        return
    for name in table.with_role(Role.HOUR):
        if name in sample.keys and name not in (table.join or ()) and sample.values(name).any():
            hour = table.title(name)
            yield (
                f"{hour} takes no part in the valid time, which is "
                f"{explain_derived_time(made, table) if made else date}. If it is the hour of {date}, pass "
                f"{option(flag, date, hour)}; if not, {option('--id', hour)}."
            )


def contradictions(evidence: Evidence) -> Iterator[str]:
    table, sample, times = evidence.table, evidence.sample, evidence.table.times
    parts, dated = _dated_parts(evidence), evidence.schema.time_keys
    names = (*times.issue, *times.valid)
    if table.format or table.is_declared("valid_time") or not (parts and times.lead):
        return
    if len(set(names)) != 2 or len(times.issue) != 1 or not dated.issuperset(names):
        return
    if not all(name in sample.keys for name in (*names, times.lead)):
        return
    issue, valid = (sample.keys[name].per_row(key_times(sample.keys[name])) for name in names)
    obs, zone = evidence.schema.observations, table.declared.timezone
    # A date stands for its whole day, unless the observations tell its hours apart.
    least = 0 if has_time_of_day(sample.keys[names[1]], zone) or (obs and obs.hourly) else 24
    leads = sample.values(times.lead) - (table.declared.lead_start or 0)

    def agrees(step: TimeStep) -> bool:
        made = step.add_to(issue, leads, zone, evidence.schema.calendar)
        off = np.abs((made - valid) / np.timedelta64(MICROSECONDS_PER_HOUR, "us"))
        return not (off >= max(step.hours, least)).any()

    with np.errstate(all="ignore"):
        own = (valid - issue) / np.timedelta64(MICROSECONDS_PER_HOUR, "us") / leads
    own = np.unique(own[np.isfinite(own)].round(9))  # one length, if it is any step at all
    own = own[: int(len(own) == 1 and own[0] > 0)]
    steps = (
        [times.step] if times.step else [*map(TimeStep, STEP_UNITS), *map(TimeStep.from_hours, own)]
    )
    if not any(map(agrees, steps)):
        issue_title, valid_title, lead = map(table.title, (*names, times.lead))
        yield (
            f"{valid_title} is taken as the valid time, but is not {issue_title} plus {lead}"
            f"{f' in {times.step}' * bool(times.step)}. Confirm it with "
            f"{option('--valid-time', valid_title)}, or add the lead instead with "
            f"{option('--issue-time', issue_title)} {option('--ignore', valid_title)}."
        )


def skipped_days(evidence: Evidence) -> Iterator[str]:
    """A calendar that only lacks days shows in no single date, but a lead across one goes wrong."""
    table, lookup, made = evidence.table, evidence.lookup, evidence.table.times.derived
    if not (made and made.lead and made.step) or made.step.unit in UNIT_MONTHS or made.calendar:
        return
    if lookup is not None and made.name in lookup.keys:
        calendar = calendar_explaining_gaps(key_times(lookup.keys[made.name]))
        if calendar is not None:
            yield (
                f"the observations have no {'leap day' if calendar == 'noleap' else '31st'}, but "
                f"{table.title(made.lead)} is added as if there were one. Say which is meant with "
                f"--calendar {calendar} or --calendar standard."
            )


def later_times(evidence: Evidence) -> Iterator[str]:
    """Another time may be the valid time, if it runs ahead of a guessed one or of the issue."""
    table, sample, made = evidence.table, evidence.sample, evidence.table.times.derived
    parts, added = _dated_parts(evidence), made is not None and made.lead is not None
    if not parts or not (added or table.columns[parts[0]].origin is Provenance.GUESS):
        return
    for name in evidence.schema.unexplained_keys(table):
        if name not in evidence.schema.time_keys or name not in sample.keys:
            continue
        ahead = sample.values(name) - sample.values(parts[0])
        moves = sample.keys[name].size >= min(2, sample.keys[parts[0]].size)
        if not moves or not ahead.any() or (ahead < 0).any():
            continue
        own, other = table.title(parts[0]), table.title(name)
        if not made or not added:
            yield (
                f"{own} is taken as the valid time, but {other} is later. If that is the time "
                f"that is forecast, pass {option('--valid-time', other)} "
                f"{option('--issue-time', own)}; if not, {option('--valid-time', own)}."
            )
        elif _steadily_off(sample.values(name) - sample.values(made.name)):
            yield (
                f"the valid time is taken as {explain_derived_time(made, table)}, but {other} says otherwise. "
                f"If that is the time that is forecast, pass {option('--valid-time', other)}; if "
                f"not, {option('--ignore', other)}."
            )


def _steadily_off(differences: Array) -> bool:
    """A time of writing is not: it stays with the run while the valid time moves with the lead."""
    distinct = np.unique(differences[np.isfinite(differences)])
    return bool(distinct.any()) and distinct[-1] - distinct[0] <= MICROSECONDS_PER_HOUR


def dates_against_hours(evidence: Evidence) -> Iterator[str]:
    """A forecast for a day, scored against the midnight of observations through the day."""
    table, lookup, made = evidence.table, evidence.lookup, evidence.table.times.derived
    parts, step = _dated_parts(evidence), made.step if made and made.lead else None
    if (
        len(parts) != 1
        or lookup is None
        or table.is_declared("valid_time")
        or table.is_declared("obs_time")
    ):
        return
    key = evidence.sample.keys[parts[0]]
    written = pa.types.is_string(key.labels.type) and not HAS_CLOCK.search(key.text(0))
    if (step and step.hours < 24) or not (written or pa.types.is_date(key.labels.type)):
        return
    name, obs = made.name if made else parts[0], evidence.schema.observations
    hourly = name in lookup.keys and has_time_of_day(lookup.keys[name], table.declared.timezone)
    if obs and hourly and not table.is_declared("issue_time") and not fits_midnight(evidence, name):
        date = table.title(parts[0])
        yield (
            f"{date} holds dates, so each forecast meets only the midnight of {obs.name}, which "
            "has other hours too. Confirm that with "
            f"{option('--obs-time', *map(obs.title, obs.times.valid))}. If a column holds the "
            f"hour, pass {option('--valid-time', date)},COL; if it holds a lead, "
            f"{option('--issue-time', date)} --lead COL."
        )


def foreign_calendar(evidence: Evidence) -> Iterator[str]:
    """Days and hours are those of UTC, though the table is written in another zone."""
    table, said = evidence.table, evidence.table.declared
    dated = [name for name in evidence.sample.keys if name in evidence.schema.time_keys]
    asked = [
        name
        for name in (*said.by, *said.where_columns)
        if name in CALENDAR_PARTS and not table.has(name)
    ]
    for condition in map(Condition.parse, said.where):
        if condition.column in dated and not have_zone(pa.array(condition.texts)).all():
            asked.append(f"date in --where '{condition.source}'")
    if said.timezone or not asked:
        return
    for name in dated:
        key = evidence.sample.keys[name]
        offset = re.search(r":\d\d(?:\.\d+)? ?([+-]\d\d:?\d\d)$", key.text(0))
        zone = getattr(key.labels.type, "tz", None) or (offset and offset[1])
        if zone and not re.search(r"UTC|GMT|^Z$|[+-]00:?00", zone):
            yield (
                f"{table.title(name)} is written in the zone {zone}, but the {asked[0]} is that of "
                f"UTC. For local time pass --timezone with the zone's name, or confirm with "
                "--timezone UTC."
            )
            return
