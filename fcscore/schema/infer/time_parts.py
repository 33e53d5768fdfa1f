"""Times that come in parts, such as a date and an hour."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from fcscore.columns.table import TableColumns
from fcscore.columns.times import COUNT, HHMM, INSTANT, DerivedTime
from fcscore.diagnostics import DataError
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.key_readers import KeyReaders
from fcscore.schema.input_options import InputOptions
from fcscore.schema.schema import Provenance

VALID_TIME = "valid_time"
Parts = tuple[str, ...]
DATE = ("year", "month", "day")
_AFTER = {
    INSTANT: "hours", "years": "months", "months": "days", "weeks": "days", "days": "hours",
    "hours": "minutes", "minutes": "seconds",
}  # fmt: skip


def calendar_date(columns: TableColumns, among: Sequence[str]) -> Parts:
    """The columns year, month and day, with any hour."""
    parts = tuple(n for n in (*DATE, "hour") if n in among and columns.types[n] == "integer")
    return parts if parts[:3] == DATE else ()


def with_hour(draft: SchemaBuilder, parts: Parts, option: str, readers: KeyReaders) -> Parts:
    """A date together with the column that is named as its hour."""
    if len(parts) != 1 or not readers.is_time(parts[0]):
        return parts
    is_named = names.is_issue_hour if option == "issue_time" else names.is_valid_hour
    free = [
        name
        for name in draft.other_columns()
        if name not in (*draft.declared.id, draft.declared.lead)
    ]
    hours = hours_among(draft.columns, free, is_named, readers)
    stated = draft.origins.get(option, Provenance.GUESS).is_declared and draft.declared_columns(
        option
    )
    if len(hours) != 1 or stated or readers.has_clock(draft.tables, parts[0]):
        return parts
    return (*parts, *hours)


def hours_among(
    columns: TableColumns,
    among: Sequence[str],
    is_named: Callable[[str], bool],
    readers: KeyReaders,
) -> list[str]:
    found = [n for n in among if is_named(n) and columns.types[n] in ("integer", "duration")]
    return [n for n in found if not readers.is_time(n) and _clock_unit(columns, n)]


def _clock_unit(columns: TableColumns, name: str) -> str | None:
    """How a column writes the time of day, if it can be one."""
    values = columns.head_key(name).values[~columns.head_key(name).missing()]
    if ((values >= 0) & (values <= 24)).all():
        return "hours"
    whole_minutes = (values <= 2400) & (values % 100 < 60) & (values % 5 == 0) & (values >= 0)
    return HHMM if whole_minutes.all() else None


def dated_among(
    columns: TableColumns, among: Sequence[str], said: InputOptions, readers: KeyReaders
) -> list[str]:
    stated = (*said.time, *said.issue_time, *said.valid_time, *said.obs_time)
    likely = [n for n in among if columns.types[n] == "time" or names.is_time(n) or n in stated]
    return list(filter(readers.is_time, likely))


def time_sum(
    name: str,
    columns: TableColumns,
    parts: Parts,
    readers: KeyReaders,
    said: InputOptions,
    dated: bool = False,
) -> DerivedTime:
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
    years = columns.head_key(parts[0])
    if units[0] == "years" and not np.all((np.abs(years.values - 2000) < 1000) | years.missing()):
        raise DataError(
            f"{columns.name}: {columns.title(parts[0])} is to be a time, but holds "
            f"'{years.text(0)}'. Write it as a year or as a date, such as 2024-01-31T12:00."
        )
    return DerivedTime(
        name, tuple(zip(parts, units, strict=True)), zone=said.timezone, calendar=readers.calendar
    )
