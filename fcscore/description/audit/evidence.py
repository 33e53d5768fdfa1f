"""What the audit sees of the data: a bounded sample of the cases, and the observations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fcscore.description.described import Description, Forecasts
from fcscore.rows.columns import Columns
from fcscore.rows.keys import Key, Keys, concat_all, factorize, identify, take_all
from fcscore.scores.arrays import Array

SAMPLE_SIZE = 4096  # cases of each source


@dataclass(frozen=True)
class Sample:
    """Cases from all over a source. Samples merge, by keeping the lowest ranks."""

    keys: Keys  # the model and the identity
    y: Array  # NaN where there is no observation
    centre: Array  # of the forecast, or NaN
    total: Array  # of an ensemble's members
    ranks: Array

    def __len__(self) -> int:
        return len(self.y)

    def take(self, cases: Array) -> Sample:
        arrays = (own[cases] for own in (self.y, self.centre, self.total, self.ranks))
        return Sample({n: key.compact() for n, key in take_all(self.keys, cases).items()}, *arrays)

    def values(self, name: str) -> Array:
        return self.keys[name].spread(self.keys[name].values)

    def groups(self, names: Iterable[str]) -> tuple[Array, Array]:
        """Each case's number among the combinations of these keys, and the first case of each."""
        return factorize(*identify((self.keys[name] for name in names), len(self)))

    def distinct(self, names: Iterable[str]) -> int:
        return len(self.groups(names)[1])

    @classmethod
    def merged(cls, parts: Sequence[Sample], size: int = SAMPLE_SIZE) -> Sample:
        fields = ("y", "centre", "total", "ranks")
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in fields)
        keys = concat_all([part.keys for part in parts])
        whole = cls({name: key.merged() for name, key in keys.items()}, *arrays)
        return whole.take(np.sort(np.argsort(whole.ranks, kind="stable")[:size]))


class Lookup(Protocol):
    """The observations."""

    @property
    def keys(self) -> Keys: ...

    def at(self, keys: Mapping[str, Key]) -> Array | None:
        """The observation for each row of these keys, or NaN. None if they do not identify one."""


@dataclass(frozen=True)
class Evidence:
    """About the tables that one description of forecasts is for."""

    description: Description
    table: Forecasts
    sample: Sample
    columns: Columns
    obs_columns: Columns | None
    lookup: Lookup | None  # unless the table carries its observations


def rank_correlation(a: Array, b: Array) -> float:
    """Spearman's, and 0 if either is constant."""

    def centred_ranks(values: Array) -> Array:
        ordered = np.sort(values)
        below, through = np.searchsorted(ordered, values), np.searchsorted(ordered, values, "right")
        return below + through - float(len(values))

    x, y = centred_ranks(a), centred_ranks(b)
    return float(x @ y / np.sqrt((x @ x) * (y @ y))) if x.any() and y.any() else 0.0
