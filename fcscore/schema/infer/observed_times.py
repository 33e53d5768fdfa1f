"""Which columns make the observations' time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from fcscore.columns.keys import Key
from fcscore.columns.table import TableColumns
from fcscore.columns.times import COUNT, INSTANT, DerivedTime
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.key_readers import KeyReaders
from fcscore.schema.infer.time_parts import (
    DATE,
    VALID_TIME,
    Parts,
    calendar_date,
    dated_among,
    hours_among,
    time_sum,
)
from fcscore.schema.input_options import InputOptions


@dataclass
class ObservationTimes:
    """The time of the observations, which is what a valid time meets."""

    tables: Sequence[TableColumns]
    column: str
    declared: InputOptions
    readers: KeyReaders
    derived: DerivedTime | None = None  # once some table needs it as one key, if it comes in parts

    @cached_property
    def candidates(self) -> list[str]:
        first, taken = self.tables[0], (self.column, *self.declared.ignore)
        found = dated_among(
            first, [name for name in first if name not in taken], self.declared, self.readers
        )
        for preferred in (names.VINTAGE.__ne__, names.is_valid_time, names.is_time):
            found = list(filter(preferred, found)) or found
        return found

    def parts(self, draft: SchemaBuilder) -> Parts:
        """The columns that make it, as far as this table of forecasts helps to tell."""
        first, said = self.tables[0], draft.declared
        if said.obs_time:
            for name in said.obs_time:
                if name not in first:
                    raise first.missing_column_error(name, "--obs-time")
            return said.obs_time
        stated = draft.declared_columns("valid_time") or draft.declared_columns(
            "issue_time"
        ) * bool(draft.declared_columns("lead"))
        stated = tuple(name if name in first else draft.original_name(name) for name in stated)
        if stated and all(name in first for name in stated) and stated[0] != self.column:
            alone = not self.candidates or stated[0] in (*self.candidates, *said.key_pairs)
            if alone and (len(stated) > 1 or not self._hour(stated[0], draft)):
                return stated
        shared = [name for name in self.candidates if name in draft.columns]
        found = shared if len(self.candidates) > 1 and shared else self.candidates
        if not shared:  # beside a plain date, a snapshot_date is not the time of the observation
            found = [name for name in found if name in names.PLAIN_TIMES] or found
        if len(found) == 1:
            return (found[0], *self._hour(found[0], draft))
        if found or not stated:
            alone = not found and not set(DATE) <= set(draft.columns)
            return calendar_date(first, [n for n in first if n != self.column]) * alone
        rest = [name for name in first if name != self.column and first.is_numeric(name)]
        counting = tuple(filter(names.counts_time, rest))
        calendar = tuple(name for name in names.DATE_PARTS if name in rest)
        return calendar if "year" in calendar else counting * (len(counting) == 1)

    def _hour(self, date: str, draft: SchemaBuilder) -> Parts:
        """The hour of a date, if the forecasts have it too or it tells observations apart."""
        first = self.tables[0]
        among = [name for name in first if name not in (self.column, *self.declared.ignore)]
        hours = tuple(hours_among(first, among, names.is_valid_hour, self.readers)[:1])
        if not hours or date not in self.candidates or self.readers.has_clock(self.tables, date):
            return ()
        keys = [date, *(name for name in among if name in draft.columns)]
        return hours * (
            hours[0] in keys or first.count_distinct(keys) < first.count_distinct([*keys, *hours])
        )

    def as_key(self, parts: Parts, dated: bool) -> str:
        """The name of the key that holds it."""
        made = time_sum(VALID_TIME, self.tables[0], parts, self.readers, self.declared, dated)
        plain = len(parts) == 1 and made.parts[0][1] in (INSTANT, COUNT)
        period = self.declared.match if made.is_dated else None
        if plain and not period:
            return parts[0]
        self.derived = made = replace(made, name=parts[0] if plain else made.name, period=period)
        return made.name

    def key(self, name: str) -> Key:
        """Every time at which there is an observation."""
        if self.derived and name == self.derived.name:
            return self.derived.key(self.readers.combinations(self.tables, self.derived.input_keys))
        return self.readers.combinations(self.tables, [name])[name]

    def hourly(self, parts: Parts) -> bool:
        if len(parts) != 1:
            return self.readers.is_time(parts[0]) or len(parts) > 3
        return self.readers.is_time(parts[0]) and self.readers.has_clock(self.tables, parts[0])
