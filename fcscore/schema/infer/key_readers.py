"""Choosing how each label column is read, so that the same thing meets itself in every table."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from fcscore.columns.decoder import BatchDecoder
from fcscore.columns.grouping import group_rows
from fcscore.columns.keys import Keys, concat_key_sets
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.columns.table import TableColumns
from fcscore.columns.times import UNIT_HOURS, UNIT_MONTHS, TimeStep, has_time_of_day
from fcscore.columns.tokens import KeyReader, encode_labels, has_two_spellings, number_spellings
from fcscore.diagnostics import DataError, UsageError
from fcscore.io.tables.bundles import BundledTable
from fcscore.schema.infer import calendars, names
from fcscore.schema.input_options import InputOptions
from fcscore.times.calendars import MONTH_DAYS, normalize_calendar
from fcscore.times.dates import (
    HAS_CLOCK,
    AmbiguousDatesError,
    TimeFormat,
    infer_time_format,
    is_time,
)


def some_of(tables: Sequence[TableColumns]) -> Sequence[TableColumns]:
    """A few tables from all over a source."""
    return tables[:: max(1, len(tables) // 8)]


def _are_years(columns: TableColumns, name: str) -> bool:
    """Whether a column starts with bare years, or with first days of years."""
    year = re.compile(r"\d{4}(-01-01([T ]00:00(:00)?)?)?")
    return all(map(year.fullmatch, columns.non_missing_texts(name)))


@dataclass
class KeyReaders:
    """Looks at a column in every table that has it, forecasts and observations alike."""

    tables: Sequence[TableColumns]
    declared: Mapping[int, InputOptions]  # by source
    hints: ReplanHints
    blanks_match: bool = field(default=False, kw_only=True)  # so NA and an empty cell are alike
    _chosen: dict[str, dict[int, KeyReader]] = field(default_factory=dict)

    def reader(self, columns: TableColumns, name: str) -> KeyReader:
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
        found = {
            normalize_calendar(said.calendar) for said in self.declared.values() if said.calendar
        }
        if len(found) > 1:
            raise UsageError("The layouts name different calendars. Choose one with --calendar.")
        if not found and self.hints.nonstandard_dates:
            times = [
                calendars.times_of(own, name, self._format(name, own))
                for name in dict.fromkeys(name for columns in self.tables for name in columns)
                for own in self._holders(name).values()
                if self._may_be_time(name, own)
            ]
            found = {calendars.shown_calendar([*times, *calendars.times_in_parts(self.tables)])}
        calendar = next(iter(found), None)
        if calendar in MONTH_DAYS and any(said.timezone for said in self.declared.values()):
            raise UsageError(f"The {calendar} calendar has no time zones. Leave out --timezone.")
        return calendar

    def forget(self, *renamed: str) -> None:
        for name in renamed:
            self._chosen.pop(name, None)

    def combinations(self, tables: Sequence[TableColumns], wanted: Sequence[str]) -> Keys:
        """Some columns' distinct combinations in each batch, from all the rows of the tables."""
        blocks = []
        for columns in tables:
            labels = {
                name: (columns.original_names[name], self.reader(columns, name)) for name in wanted
            }
            for decoded in BatchDecoder(columns.name, labels).scan(columns.table):
                rows = decoded.rows
                blocks.append(
                    rows.detach(group_rows(list(rows.keys.values()), len(rows)).first).keys
                )
        if not blocks:
            raise DataError(f"{tables[0].name} has no rows.")
        return concat_key_sets(blocks)

    def has_clock(self, tables: Sequence[TableColumns], name: str) -> bool:
        """Whether a column of times has times of day, and not just dates."""
        first = tables[0]
        texts = first.non_missing_texts(name)
        if pa.types.is_date(first.arrow_type(name)) or not texts:
            return False
        zone = getattr(first.arrow_type(name), "tz", None) or self.reader(first, name).zone
        labels, codes = encode_labels(first.first_rows(name))
        if has_time_of_day(self.reader(first, name).from_dictionary(labels, codes[:0]), zone):
            return True
        if not pa.types.is_temporal(first.arrow_type(name)) and not HAS_CLOCK.search(texts[0]):
            return False
        return has_time_of_day(self.combinations(some_of(tables), [name])[name], zone)

    def _stated(self, name: str, fields: Sequence[str]) -> list[InputOptions]:
        """The statements that name a column as, or first in, one of these options."""
        return [
            said
            for said in self.declared.values()
            if any((own := getattr(said, f)) and name in (own, own[0]) for f in fields)
        ]

    def _is_lead(self, name: str) -> bool:
        return names.is_lead(name) or bool(self._stated(name, ["lead"]))

    def _by_source(self, name: str) -> dict[int, KeyReader]:
        if name not in self._chosen:
            holders = self._holders(name)
            self._chosen[name] = self._times(name, holders) or self._labels(name, holders)
        return self._chosen[name]

    def _holders(self, name: str) -> dict[int, list[TableColumns]]:
        holders = defaultdict(list)
        for columns in self.tables:
            if name in columns:
                holders[columns.source].append(columns)
        return holders

    def _may_be_time(self, name: str, tables: Sequence[TableColumns]) -> bool:
        stated = self._stated(name, ["issue_time", "valid_time", "obs_time"]) or any(
            name in said.time for said in self.declared.values()
        )
        return bool(stated) or names.is_time(name) or any(c.types[name] == "time" for c in tables)

    def _times(
        self, name: str, holders: dict[int, list[TableColumns]]
    ) -> dict[int, KeyReader] | None:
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
            source: replace(reader, format=formats[source], zone=self.declared[source].timezone)
            for source in holders
        }

    def _format(self, name: str, tables: list[TableColumns]) -> TimeFormat | None:
        tables = list({(id(c.base_table), c.original_names[name]): c for c in tables}.values())
        written = [c for c in tables if not pa.types.is_temporal(c.arrow_type(name))]
        order = self.declared[tables[0].source].date_order
        for everywhere in (False, True):
            texts = list(
                dict.fromkeys(t for c in written for t in c.non_missing_texts(name, everywhere))
            )
            try:
                if texts:
                    found = infer_time_format(pa.array(texts), order)
                    return found or self._despite_slips(texts, order)
            except DataError as error:
                if everywhere or not isinstance(error, AmbiguousDatesError):
                    unsure = (
                        c for c in written if _is_ambiguous(c.non_missing_texts(name, True), order)
                    )
                    at_fault = next(unsure, written[0])
                    column = at_fault.original_names[name]
                    raise DataError(f"{at_fault.name}, column {column}: {error}") from None
        return None

    @staticmethod
    def _despite_slips(texts: list[str], order: str | None) -> TimeFormat | None:
        """If most texts are times, go by those, and let the reading point at the others."""
        good = [text for text in texts if is_time(text)]
        return infer_time_format(pa.array(good), order) if 2 * len(good) >= len(texts) else None

    def _labels(self, name: str, holders: dict[int, list[TableColumns]]) -> dict[int, KeyReader]:
        tables = [columns for own in holders.values() for columns in own]
        spans = [columns for columns in tables if columns.types[name] == "duration"]
        reader = KeyReader(
            single_precision=any(pa.types.is_float32(c.arrow_type(name)) for c in tables)
        )
        reader = replace(reader, na=self.blanks_match and not names.is_place(name))  # Namibia
        if spans:
            counts = [c for c in tables if c.types[name] in ("integer", "float")]
            reader = replace(reader, duration_hours=self._duration_unit(name, spans, counts))
        elif not self._is_lead(name) and (
            name in self.hints.exact_columns or self._twice(name, tables)
        ):
            reader = replace(reader, exact=True)
            for columns in tables:
                if not pa.types.is_string(columns.arrow_type(name)):
                    raise DataError(
                        f"{columns.name} holds {columns.original_names[name]} as numbers, but another file "
                        "has labels in it that differ only in their zeros, as 01 and 1 do, so it "
                        "is ambiguous which is meant. Store that column as text in every file."
                    )
        return dict.fromkeys(holders, reader)

    @staticmethod
    def _twice(name: str, tables: list[TableColumns]) -> bool:
        """Whether one of the first tables begins with both 01 and 1. A full pass finds the rest."""
        for columns in {columns.source: columns for columns in reversed(tables)}.values():
            reader = KeyReader(decimal=columns.table.decimal)
            spelled = number_spellings(
                reader.from_dictionary(*encode_labels(columns.first_rows(name)))
            )
            if spelled is not None and has_two_spellings(spelled):
                if isinstance(columns.base_table, BundledTable):
                    raise Replan(ReplanHints(separate_files=True))  # they may be in different files
                return True
        return False

    def _duration_unit(
        self, name: str, spans: list[TableColumns], counts: list[TableColumns]
    ) -> float:
        """The hours in one unit of the plain numbers that stand beside durations."""
        named = names.lead_unit(name)
        step = TimeStep(named) if named else self.declared[(counts or spans)[0].source].lead_step
        if step and step.unit not in UNIT_MONTHS and (named or counts or self._is_lead(name)):
            return step.hours
        if not counts:
            return 1.0

        def values(tables: list[TableColumns]) -> np.ndarray:
            texts = [
                text for columns in tables[:8] for text in columns.non_missing_texts(name, True)
            ]
            read = KeyReader(duration_hours=1.0).read(pa.array(texts, pa.string())).values
            return read[np.abs(read) > 0]

        hours, numbers = values(spans), values(counts)
        met = {
            unit: np.isclose(numbers[:, None] * size, hours).sum()
            for unit, size in UNIT_HOURS.items()
        }
        best = [unit for unit, count in met.items() if count == max(met.values())]
        if len(best) > 1 and len(numbers):
            raise DataError(
                f"{counts[0].name} has {name} as plain numbers and {spans[0].name} as durations. "
                f"Say what the numbers count with --lead-unit, such as {best[0]} or {best[-1]}."
            )
        return UNIT_HOURS[best[0]]


def _is_ambiguous(texts: list[str], order: str | None) -> bool:
    try:
        infer_time_format(pa.array(texts, pa.string()), order)
    except DataError:
        return True
    return False
