"""The valid time and the issue time of a table's cases, each as one key."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from fcscore.columns.times import COUNT, INSTANT, DerivedTime
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.key_readers import KeyReaders
from fcscore.schema.infer.time_parts import VALID_TIME, Parts, hours_among, time_sum
from fcscore.schema.schema import CaseTimes


def clock_of(draft: SchemaBuilder, axes: Sequence[Parts], readers: KeyReaders) -> CaseTimes:
    """A time that the table does not settle is left unset."""
    times, made, said = draft.times, draft.times.derived, draft.declared

    if draft.format and draft.join is None and not (times.issue or times.valid):
        defined = draft.format.time_columns(draft.columns)
        times = replace(defined, step=said.lead_step or defined.step) if defined else times

    def summed(parts: Parts, dated: bool = False) -> DerivedTime | None:
        if not parts or not all(name in draft.identity and name in draft.columns for name in parts):
            return None
        if not (readers.is_time(parts[0]) or draft.columns.is_numeric(parts[0])):
            return None
        return time_sum(VALID_TIME, draft.columns, parts, readers, said, dated)

    valid: DerivedTime | None
    if made and made.name in draft.identity:
        part = (made.name, INSTANT if made.is_dated else COUNT)
        valid = DerivedTime(VALID_TIME, (part,), zone=made.zone, calendar=made.calendar)
    elif made:
        valid = made
    else:
        own = [n for n in draft.join or draft.identity if n not in times.issue]
        dated = tuple(n for n in own if n in draft.columns and readers.is_time(n))
        axis = axes[0] if len(axes) == 1 and set(axes[0]) <= set(own) else ()
        parts = () if set(times.valid) & set(times.issue) else times.valid
        parts = parts or (dated if len(dated) == 1 else axis)
        if len(parts) == 1 and parts == dated and not readers.has_clock(draft.tables, parts[0]):
            held = [name for name in own if name in draft.columns]
            parts += tuple(hours_among(draft.columns, held, names.is_valid_hour, readers)[:1])
        valid = summed(parts)
    issue = summed(times.issue, bool(valid and valid.is_dated))
    start = said.lead_start or 0
    if valid is None and issue and times.lead and (times.step or not issue.is_dated):
        valid = replace(issue, lead=times.lead, step=times.step, start=start)
    if issue and valid and issue.is_dated != valid.is_dated:
        issue = None
    return CaseTimes(valid, issue)
