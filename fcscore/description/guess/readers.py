"""Choosing how each label column is read, so that the same thing meets itself in every table."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from fcscore.description.guess import calendars, names
from fcscore.description.inputs import Inputs
from fcscore.errors import DataError, UsageError
from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoder
from fcscore.rows.grouping import group
from fcscore.rows.keys import Keys, concat_all
from fcscore.rows.lessons import Lessons, Replan
from fcscore.rows.times import HOURS, MONTHS, Step, off_midnight
from fcscore.rows.tokens import KeyReader, encode, spelled_twice, spellings
from fcscore.tables.bundles import Bundle
from fcscore.tables.calendars import MONTH_DAYS, calendar_named
from fcscore.tables.dates import HAS_CLOCK, AmbiguousDates, TimeFormat, is_time, time_format


def some_of(tables: Sequence[Columns]) -> Sequence[Columns]:
    """A few tables from all over a source."""
    return tables[:: max(1, len(tables) // 8)]


def _are_years(columns: Columns, name: str) -> bool:
    """Whether a column starts with bare years, or with first days of years."""
    year = re.compile(r"\d{4}(-01-01([T ]00:00(:00)?)?)?")
    return all(map(year.fullmatch, columns.present(name)))


@dataclass
class Readers:
    """Looks at a column in every table that has it, forecasts and observations alike."""

    tables: Sequence[Columns]
    said: Mapping[int, Inputs]  # by source
    lessons: Lessons
    blanks_meet: bool = field(default=False, kw_only=True)  # so NA and an empty cell are alike
    _chosen: dict[str, dict[int, KeyReader]] = field(default_factory=dict)

    def reader(self, columns: Columns, name: str) -> KeyReader:
        reader = replace(self._by_source(name)[columns.source], decimal=columns.table.decimal)
        utc = reader.zone and names.says_utc(columns.title(name).casefold())
        return replace(reader, zone=None) if utc else reader

    def any_reader(self, name: str) -> KeyReader:
        return next(iter(self._by_source(name).values()))

    def is_time(self, name: str) -> bool:
        return any(reader.time for reader in self._by_source(name).values())

    def is_numeric(self, name: str) -> bool:
        holders = [columns for columns in self.tables if name in columns]
        return all(columns.types[name] in ("integer", "float") for columns in holders)

    @cached_property
    def calendar(self) -> str | None:
        """Of all the tables. Unless it is stated, it is looked for once a date calls for one."""
        found = {calendar_named(said.calendar) for said in self.said.values() if said.calendar}
        if len(found) > 1:
            raise UsageError("The layouts name different calendars. Choose one with --calendar.")
        if not found and self.lessons.invented_days:
            times = [
                calendars.times_of(own, name, self._format(name, own))
                for name in dict.fromkeys(name for columns in self.tables for name in columns)
                for own in self._holders(name).values()
                if self._may_be_time(name, own)
            ]
            found = {calendars.shown_calendar([*times, *calendars.times_in_parts(self.tables)])}
        calendar = next(iter(found), None)
        if calendar in MONTH_DAYS and any(said.timezone for said in self.said.values()):
            raise UsageError(f"The {calendar} calendar has no time zones. Leave out --timezone.")
        return calendar

    def forget(self, *renamed: str) -> None:
        for name in renamed:
            self._chosen.pop(name, None)

    def combinations(self, tables: Sequence[Columns], wanted: Sequence[str]) -> Keys:
        """Some columns' distinct combinations in each batch, from all the rows of the tables."""
        blocks = []
        for columns in tables:
            labels = {name: (columns.actual[name], self.reader(columns, name)) for name in wanted}
            for decoded in Decoder(columns.name, labels).scan(columns.table):
                rows = decoded.rows
                blocks.append(rows.detach(group(list(rows.keys.values()), len(rows)).first).keys)
        if not blocks:
            raise DataError(f"{tables[0].name} has no rows.")
        return concat_all(blocks)

    def has_clock(self, tables: Sequence[Columns], name: str) -> bool:
        """Whether a column of times has times of day, and not just dates."""
        first = tables[0]
        texts = first.present(name)
        if pa.types.is_date(first.arrow_type(name)) or not texts:
            return False
        zone = getattr(first.arrow_type(name), "tz", None) or self.reader(first, name).zone
        labels, codes = encode(first.sampled(name))
        if off_midnight(self.reader(first, name).entries(labels, codes[:0]), zone):
            return True
        if not pa.types.is_temporal(first.arrow_type(name)) and not HAS_CLOCK.search(texts[0]):
            return False
        return off_midnight(self.combinations(some_of(tables), [name])[name], zone)

    def _stated(self, name: str, fields: Sequence[str]) -> list[Inputs]:
        """The statements that name a column as, or first in, one of these options."""
        return [
            said
            for said in self.said.values()
            if any((own := getattr(said, f)) and name in (own, own[0]) for f in fields)
        ]

    def _is_lead(self, name: str) -> bool:
        return names.is_lead(name) or bool(self._stated(name, ["lead"]))

    def _by_source(self, name: str) -> dict[int, KeyReader]:
        if name not in self._chosen:
            holders = self._holders(name)
            self._chosen[name] = self._times(name, holders) or self._labels(name, holders)
        return self._chosen[name]

    def _holders(self, name: str) -> dict[int, list[Columns]]:
        holders = defaultdict(list)
        for columns in self.tables:
            if name in columns:
                holders[columns.source].append(columns)
        return holders

    def _may_be_time(self, name: str, tables: Sequence[Columns]) -> bool:
        stated = self._stated(name, ["issue_time", "valid_time", "obs_time"]) or any(
            name in said.time for said in self.said.values()
        )
        return bool(stated) or names.is_time(name) or any(c.types[name] == "time" for c in tables)

    def _times(self, name: str, holders: dict[int, list[Columns]]) -> dict[int, KeyReader] | None:
        if name == "unixtime":
            return dict.fromkeys(holders, KeyReader(time=True, unix=True))
        declared = any(c.types[name] == "time" for own in holders.values() for c in own)
        if not any(self._may_be_time(name, own) for own in holders.values()):
            return None
        formats = {source: self._format(name, own) for source, own in holders.items()}
        if not (declared or all(formats.values())):
            return None
        if not all(formats.values()) and all(_are_years(own[0], name) for own in holders.values()):
            formats = {source: own or TimeFormat(years=True) for source, own in formats.items()}
        reader = KeyReader(time=True, calendar=self.calendar)
        return {
            source: replace(reader, format=formats[source], zone=self.said[source].timezone)
            for source in holders
        }

    def _format(self, name: str, tables: list[Columns]) -> TimeFormat | None:
        tables = list({(id(c.whole), c.actual[name]): c for c in tables}.values())
        written = [c for c in tables if not pa.types.is_temporal(c.arrow_type(name))]
        order = self.said[tables[0].source].date_order
        for everywhere in (False, True):
            texts = list(dict.fromkeys(t for c in written for t in c.present(name, everywhere)))
            try:
                if texts:
                    found = time_format(pa.array(texts), order)
                    return found or self._despite_slips(texts, order)
            except DataError as error:
                if everywhere or not isinstance(error, AmbiguousDates):
                    unsure = (c for c in written if _is_ambiguous(c.present(name, True), order))
                    at_fault = next(unsure, written[0])
                    column = at_fault.actual[name]
                    raise DataError(f"{at_fault.name}, column {column}: {error}") from None
        return None

    @staticmethod
    def _despite_slips(texts: list[str], order: str | None) -> TimeFormat | None:
        """If most texts are times, go by those, and let the reading point at the others."""
        good = [text for text in texts if is_time(text)]
        return time_format(pa.array(good), order) if 2 * len(good) >= len(texts) else None

    def _labels(self, name: str, holders: dict[int, list[Columns]]) -> dict[int, KeyReader]:
        tables = [columns for own in holders.values() for columns in own]
        spans = [columns for columns in tables if columns.types[name] == "duration"]
        reader = KeyReader(single=any(pa.types.is_float32(c.arrow_type(name)) for c in tables))
        reader = replace(reader, na=self.blanks_meet and not names.is_place(name))  # Namibia
        if spans:
            counts = [c for c in tables if c.types[name] in ("integer", "float")]
            reader = replace(reader, duration_hours=self._duration_unit(name, spans, counts))
        elif not self._is_lead(name) and (name in self.lessons.exact or self._twice(name, tables)):
            reader = replace(reader, exact=True)
            for columns in tables:
                if not pa.types.is_string(columns.arrow_type(name)):
                    raise DataError(
                        f"{columns.name} holds {columns.actual[name]} as numbers, but another file "
                        "has labels in it that differ only in their zeros, as 01 and 1 do, so it "
                        "is ambiguous which is meant. Store that column as text in every file."
                    )
        return dict.fromkeys(holders, reader)

    @staticmethod
    def _twice(name: str, tables: list[Columns]) -> bool:
        """Whether one of the first tables begins with both 01 and 1. A full pass finds the rest."""
        for columns in {columns.source: columns for columns in reversed(tables)}.values():
            reader = KeyReader(decimal=columns.table.decimal)
            spelled = spellings(reader.entries(*encode(columns.sampled(name))))
            if spelled is not None and spelled_twice(spelled):
                if isinstance(columns.whole, Bundle):
                    raise Replan(Lessons(apart=True))  # they may be in different files
                return True
        return False

    def _duration_unit(self, name: str, spans: list[Columns], counts: list[Columns]) -> float:
        """The hours in one unit of the plain numbers that stand beside durations."""
        named = names.lead_unit(name)
        step = Step(named) if named else self.said[(counts or spans)[0].source].step
        if step and step.unit not in MONTHS and (named or counts or self._is_lead(name)):
            return step.hours
        if not counts:
            return 1.0

        def values(tables: list[Columns]) -> np.ndarray:
            texts = [text for columns in tables[:8] for text in columns.present(name, True)]
            read = KeyReader(duration_hours=1.0).read(pa.array(texts, pa.string())).values
            return read[np.abs(read) > 0]

        hours, numbers = values(spans), values(counts)
        met = {
            unit: np.isclose(numbers[:, None] * size, hours).sum() for unit, size in HOURS.items()
        }
        best = [unit for unit, count in met.items() if count == max(met.values())]
        if len(best) > 1 and len(numbers):
            raise DataError(
                f"{counts[0].name} has {name} as plain numbers and {spans[0].name} as durations. "
                f"Say what the numbers count with --lead-unit, such as {best[0]} or {best[-1]}."
            )
        return HOURS[best[0]]


def _is_ambiguous(texts: list[str], order: str | None) -> bool:
    try:
        time_format(pa.array(texts, pa.string()), order)
    except DataError:
        return True
    return False
