"""Observations that are in conflict or in doubt, which matters only once something needs them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcscore.cases.index import Index
from fcscore.cases.newest import hashed
from fcscore.errors import DataError
from fcscore.rows import tokens
from fcscore.rows.decoder import ROW_BITS, Rows
from fcscore.rows.keys import Key, Keys, describe
from fcscore.scores.arrays import Array, Mask
from fcscore.tables.base import Origin
from fcscore.tables.values import Unread


class Unusable(DataError):
    """An observation that is needed cannot be used. The forecasts are not at fault."""


def named_by_files(*places: str) -> str:
    """Advice for rows of different files that seem to be the same."""
    if len({place.rpartition(", ")[0] for place in places}) == 1:
        return ""
    return (
        " The names of files are not read: if they tell the station or the run, put each in a "
        "folder such as station=NAME or issue_time=DATE."
    )


@dataclass(frozen=True)
class Conflicts:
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
        key = describe({name: self.rows.keys[name] for name in self.join}, pair)
        return (
            f"{' and '.join(places)}: two different {self.what}, {own:.15g} and {theirs:.15g}, "
            f"for {key}.{named_by_files(*places)} {self.advice}"
        )


@dataclass(frozen=True)
class Words:
    """The observations of a batch that are no numbers."""

    cells: Unread
    serial: int
    origin: Origin

    @property
    def orders(self) -> Array:
        return self.cells.rows + (self.serial << ROW_BITS)


@dataclass(frozen=True)
class Unreadable:
    orders: Array
    words: Sequence[Words]

    def __call__(self, row: int) -> str:
        order = self.orders[row]
        own = next(own for own in self.words if own.serial == order >> ROW_BITS)
        return own.cells.error(int(np.searchsorted(own.orders, order)), own.origin.place)


@dataclass(frozen=True)
class Dispute:
    keys: Keys  # of the observations, as a table of forecasts joins on them
    index: Index
    doubt: str | None  # its words, or None for an error
    text: Callable[[int], str]  # the error, or the particulars of the doubt

    @classmethod
    def of(
        cls, rows: Rows, join: Sequence[str], doubt: str | None, text: Callable[[int], str]
    ) -> Dispute:
        keys = {name: rows.keys[name].compact() for name in join}
        return cls(keys, Index(keys, len(rows)), doubt, text)

    def hashes(self) -> Array:
        """Of each key, with the words of a doubt, which a cached result holds."""
        count = len(self.index.chosen)
        texts = [self.doubt + self.text(row) if self.doubt else "error" for row in range(count)]
        return hashed(count, [*self.keys.values(), tokens.words(texts, np.arange(count))])

    def widened(self, names: Iterable[str]) -> Dispute:
        """For whatever shares these keys with an observation in dispute: its whole station."""
        keys = {name: self.keys[name] for name in names}
        return replace(self, keys=keys, index=Index(keys, len(self.index.chosen)))


Doubted = tuple[str, Mask, Callable[[int], str]]  # the words, the cases, and a case's particulars


def raised_by(disputes: Sequence[Dispute], keys: Mapping[str, Key], n: int) -> Iterator[Doubted]:
    """The doubts about the observations with these keys. Raises Unusable for a conflict."""
    for dispute in disputes:
        found = dispute.index.find(keys, n)
        if (concerned := found >= 0).any():
            if dispute.doubt is None:
                raise Unusable(dispute.text(int(found[np.argmax(concerned)])))
            yield dispute.doubt, concerned, _particulars(dispute, found)


def behind_baseline(disputes: Sequence[Dispute], keys: Mapping[str, Key], n: int) -> list[str]:
    """As `raised_by`, for the observations that a baseline is built from."""
    return [
        f"The baseline is built from observations that have {words}."
        for words, _, _ in raised_by(disputes, keys, n)
    ]


def _particulars(dispute: Dispute, found: Array) -> Callable[[int], str]:
    return lambda case: dispute.text(int(found[case]))
