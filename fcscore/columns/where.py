"""The --where filter: COLUMN, a comparison and a value. Parsed, never evaluated as code."""

from __future__ import annotations

import operator
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fcscore.columns.keys import NULL_TOKEN, Key
from fcscore.columns.names import fold_name
from fcscore.columns.tokens import KeyReader, UnreadableTimeError
from fcscore.diagnostics import DataError, UsageError
from fcscore.scores.arrays import Array, Mask
from fcscore.times.calendars import day_length
from fcscore.times.dates import HAS_CLOCK, infer_time_format

_CONDITION = re.compile(r"([^<>=!]+)(<=|>=|==|!=|=|<|>)([^<>=].*)", re.DOTALL)
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

FOUND, PART_OF_DAY = "found", "part of a day"
SeenValue = tuple[str, str, str]  # what was seen, the condition or column, and the value


@dataclass(frozen=True)
class Condition:
    source: str  # as the user wrote it
    column: str
    comparison: str
    texts: tuple[str, ...]  # = and != take a list
    wanted: Key | None = field(default=None, compare=False, repr=False)  # as the column is read
    days: tuple[bool, ...] = ()  # which texts are dates that may be meant as whole days
    from_user: bool = True  # by the user, rather than by a format

    @classmethod
    def parse(cls, source: str) -> Condition:
        match = _CONDITION.fullmatch(source.strip())
        if match is None or re.search(r"[<>=]", re.sub(r"'[^']*'|\"[^\"]*\"", "", match[3])):
            raise UsageError(
                f"--where '{source}' is not one comparison. Write COLUMN, one of "
                "= != < <= > >=, and a value, as in 'lead<=48'; repeat --where for more."
            )
        items = re.findall(r"\s*(?:'([^']*)'|\"([^\"]*)\"|([^,]+))", match[3])
        texts = tuple("".join(item).strip() for item in items)
        if not texts or (match[2] in _ORDERINGS and len(texts) > 1):
            raise UsageError(f"--where '{source}': {match[2]} takes one value.")
        return cls(source, fold_name(match[1]), match[2], texts)

    @classmethod
    def internal(cls, source: str) -> Condition:
        """A condition of our own, ready for use."""
        return replace(cls.parse(source), from_user=False).bind(KeyReader(), False, None)

    @property
    def is_ordering(self) -> bool:
        return self.comparison in _ORDERINGS

    def bind(self, reader: KeyReader, numeric: bool, date_order: str | None) -> Condition:
        """The condition for a column that `reader` reads."""
        texts = pa.array(self.texts, pa.string())
        reader = replace(reader, decimal=".")
        if reader.time:
            try:
                written = infer_time_format(texts, date_order)
            except DataError as error:
                raise UsageError(f"--where '{self.source}': {error}") from None
            if written is None:
                raise UsageError(
                    f"--where '{self.source}': {self.column} holds times, so write a value "
                    "such as 2024-01-31 or 2024-01-31T12:00."
                )
            reader = KeyReader(
                time=True, format=written, zone=reader.zone, calendar=reader.calendar
            )
        try:
            wanted = reader.from_dictionary(texts, np.arange(len(texts)))
        except UnreadableTimeError as error:
            raise UsageError(f"--where '{self.source}': there is no {error.text}.") from None
        if numeric and np.isnan(wanted.values).any():
            raise UsageError(f"--where '{self.source}': {self.column} holds numbers.")
        # Of a date alone, < and >= do what they seem to.
        cuts = reader.time and self.comparison not in ("<", ">=")
        days = tuple(cuts and not HAS_CLOCK.search(text) for text in self.texts)
        return replace(self, wanted=wanted, days=days)

    def seen_values(self, column: Key | Array) -> Iterator[SeenValue]:
        """Which of the values the column holds, and which dates stand for more than a midnight."""
        if not (self.from_user and self.wanted and (any(self.days) or not self.is_ordering)):
            return
        if not isinstance(column, Key):
            yield from ((FOUND, self.source, text) for text in self.texts)
            return
        key = column.compact()
        for text, token, day in zip(self.texts, self.wanted.tokens, self.days, strict=True):
            if (key.tokens == token).any() or (key.size < 5 and text in key.texts()):
                yield FOUND, self.source, text
            end = token + day_length(token) * 23 // 24 if day else token
            if day and ((token < key.tokens) & (key.tokens < end)).any():
                yield PART_OF_DAY, self.source, text

    def up_to(self, key: Key) -> Mask:
        """The rows whose time is not after the latest value, of which a date means all its day."""
        assert self.wanted is not None
        ends = zip(self.wanted.tokens, self.days, strict=True)
        last = max(token + day * (day_length(token) - 1) for token, day in ends)
        return key.per_row(key.tokens <= last)

    def holds(self, column: Key | Array) -> Mask:
        assert self.wanted is not None
        if isinstance(column, Key):
            return column.per_row(self._holds_for_entries(column, self.wanted))
        wanted = self.wanted.values.astype(column.dtype)
        if self.comparison in _ORDERINGS:
            return _ORDERINGS[self.comparison](column, wanted[0])
        return np.isin(column, wanted) != (self.comparison == "!=")

    def _holds_for_entries(self, key: Key, wanted: Key) -> Mask:
        if self.comparison not in _ORDERINGS:
            equal = np.isin(key.tokens, wanted.tokens)
            if np.isnan(wanted.values).all():  # text may name an entry that has a rank: a season
                equal |= np.isin(key.texts(), self.texts)
            return equal != (self.comparison == "!=")
        compare = _ORDERINGS[self.comparison]
        if np.isnan(wanted.values[0]):
            ordered = np.array([compare(text, self.texts[0]) for text in key.texts()], bool)
            return ordered & (key.tokens != NULL_TOKEN)
        values = np.where(key.tokens == wanted.tokens[0], wanted.values[0], key.values)
        return compare(values, wanted.values[0])


def label_passes(where: Iterable[str], column: str, label: str) -> bool:
    """Whether the conditions on a column of text keep the rows that have this label."""
    reader = KeyReader()
    own = [condition for condition in map(Condition.parse, where) if condition.column == column]
    return all(c.bind(reader, False, None).holds(reader.read(pa.array([label])))[0] for c in own)
