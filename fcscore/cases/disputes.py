"""Observations that are in conflict or in doubt, which matters only once something needs them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fcscore.cases.index import Index
from fcscore.errors import DataError
from fcscore.rows.decoder import Rows
from fcscore.rows.keys import Key, Keys, describe
from fcscore.scores.arrays import Array, Mask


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


Doubted = tuple[str, Mask, Callable[[int], str]]  # the words, the cases, and a case's particulars


def raised_by(disputes: Sequence[Dispute], keys: Mapping[str, Key], n: int) -> Iterator[Doubted]:
    """The doubts about the observations with these keys. Raises Unusable for a conflict."""
    for dispute in disputes:
        found = dispute.index.find(keys, n)
        if (concerned := found >= 0).any():
            if dispute.doubt is None:
                raise Unusable(dispute.text(int(found[np.argmax(concerned)])))
            yield dispute.doubt, concerned, _particulars(dispute, found)


def _particulars(dispute: Dispute, found: Array) -> Callable[[int], str]:
    return lambda case: dispute.text(int(found[case]))
