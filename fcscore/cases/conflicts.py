"""Observations that are in conflict or in doubt, which matters only once something needs them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcscore.cases.deduplication import hash_rows
from fcscore.cases.index import KeyIndex
from fcscore.columns import tokens
from fcscore.columns.decoder import ROW_BITS, Rows
from fcscore.columns.keys import Key, Keys, describe_keys
from fcscore.diagnostics import DataError
from fcscore.io.tables.base import RowLocator
from fcscore.io.tables.values import NonNumericCells
from fcscore.scores.arrays import Array, Mask


class UnusableObservationError(DataError):
    """An observation that is needed cannot be used. The forecasts are not at fault."""


def file_name_advice(*places: str) -> str:
    """Advice for rows of different files that seem to be the same."""
    if len({place.rpartition(", ")[0] for place in places}) == 1:
        return ""
    return (
        " The names of files are not read: if they tell the station or the run, put each in a "
        "folder such as station=NAME or issue_time=DATE."
    )


@dataclass(frozen=True)
class ConflictingRows:
    """Pairs of rows that have the same keys and different values."""

    rows: Rows
    rivals: Rows
    join: tuple[str, ...]
    what: str
    values: Array  # (2, pairs)
    advice: str

    def __call__(self, pair: int) -> str:
        places = self.rows.place(pair), self.rivals.place(pair)
        own, theirs = self.values[:, pair]
        key = describe_keys({name: self.rows.keys[name] for name in self.join}, pair)
        return (
            f"{' and '.join(places)}: two different {self.what}, {own:.15g} and {theirs:.15g}, "
            f"for {key}.{file_name_advice(*places)} {self.advice}"
        )


@dataclass(frozen=True)
class NonNumericBatch:
    """The observations of a batch that are no numbers."""

    cells: NonNumericCells
    serial: int
    origin: RowLocator

    @property
    def orders(self) -> Array:
        return self.cells.rows + (self.serial << ROW_BITS)


@dataclass(frozen=True)
class NonNumericObservations:
    orders: Array
    words: Sequence[NonNumericBatch]

    def __call__(self, row: int) -> str:
        order = self.orders[row]
        own = next(own for own in self.words if own.serial == order >> ROW_BITS)
        return own.cells.error(int(np.searchsorted(own.orders, order)), own.origin.locate)


@dataclass(frozen=True)
class ObservationIssue:
    keys: Keys  # of the observations, as a table of forecasts joins on them
    index: KeyIndex
    doubt: str | None  # its words, or None for an error
    text: Callable[[int], str]  # the error, or the particulars of the doubt

    @classmethod
    def of(
        cls, rows: Rows, join: Sequence[str], doubt: str | None, text: Callable[[int], str]
    ) -> ObservationIssue:
        keys = {name: rows.keys[name].compact() for name in join}
        return cls(keys, KeyIndex(keys, len(rows)), doubt, text)

    def hashes(self) -> Array:
        """Of each key, with the words of a doubt, which a cached result holds."""
        count = len(self.index.representative_rows)
        texts = [self.doubt + self.text(row) if self.doubt else "error" for row in range(count)]
        return hash_rows(count, [*self.keys.values(), tokens.text_key(texts, np.arange(count))])

    def keyed_by(self, names: Iterable[str]) -> ObservationIssue:
        """For whatever shares these keys with an observation in dispute: its whole station."""
        keys = {name: self.keys[name] for name in names}
        return replace(self, keys=keys, index=KeyIndex(keys, len(self.index.representative_rows)))


CaseDoubt = tuple[str, Mask, Callable[[int], str]]  # the words, the cases, and a case's particulars


def observation_doubts(
    disputes: Sequence[ObservationIssue], keys: Mapping[str, Key], n: int
) -> Iterator[CaseDoubt]:
    """The doubts about the observations with these keys. Raises Unusable for a conflict."""
    for dispute in disputes:
        found = dispute.index.find(keys, n)
        if (concerned := found >= 0).any():
            if dispute.doubt is None:
                raise UnusableObservationError(dispute.text(int(found[np.argmax(concerned)])))
            yield dispute.doubt, concerned, _particulars(dispute, found)


def baseline_observation_doubts(
    disputes: Sequence[ObservationIssue], keys: Mapping[str, Key], n: int
) -> list[str]:
    """As `raised_by`, for the observations that a baseline is built from."""
    return [
        f"The baseline is built from observations that have {words}."
        for words, _, _ in observation_doubts(disputes, keys, n)
    ]


def _particulars(dispute: ObservationIssue, found: Array) -> Callable[[int], str]:
    return lambda case: dispute.text(int(found[case]))
