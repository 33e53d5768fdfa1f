"""What the audit sees of the data: a bounded sample of the cases, and the observations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fcscore.columns.keys import Key, Keys, combine_keys, concat_key_sets, factorize, take_keys
from fcscore.columns.table import TableColumns
from fcscore.schema.schema import ForecastSchema, Schema
from fcscore.scores.arrays import Array

SAMPLE_SIZE = 4096  # cases of each source


@dataclass(frozen=True)
class CaseSample:
    """Cases from all over a source. Samples merge, by keeping the lowest ranks."""

    keys: Keys  # the model and the identity
    y: Array  # NaN where there is no observation
    centre: Array  # of the forecast, or NaN
    total: Array  # of an ensemble's members
    ranks: Array

    def __len__(self) -> int:
        return len(self.y)

    def take(self, cases: Array) -> CaseSample:
        arrays = (own[cases] for own in (self.y, self.centre, self.total, self.ranks))
        return CaseSample(
            {n: key.compact() for n, key in take_keys(self.keys, cases).items()}, *arrays
        )

    def values(self, name: str) -> Array:
        return self.keys[name].per_row(self.keys[name].values)

    def groups(self, names: Iterable[str]) -> tuple[Array, Array]:
        """Each case's number among the combinations of these keys, and the first case of each."""
        return factorize(*combine_keys((self.keys[name] for name in names), len(self)))

    def distinct(self, names: Iterable[str]) -> int:
        return len(self.groups(names)[1])

    @classmethod
    def merged(cls, parts: Sequence[CaseSample], size: int = SAMPLE_SIZE) -> CaseSample:
        fields = ("y", "centre", "total", "ranks")
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in fields)
        keys = concat_key_sets([part.keys for part in parts])
        whole = cls({name: key.merge_equal_entries() for name, key in keys.items()}, *arrays)
        return whole.take(np.sort(np.argsort(whole.ranks, kind="stable")[:size]))


class ObservationLookup(Protocol):
    """The observations."""

    @property
    def keys(self) -> Keys: ...

    def lookup(self, keys: Mapping[str, Key]) -> Array | None:
        """The observation for each row of these keys, or NaN. None if they do not identify one."""


@dataclass(frozen=True)
class Evidence:
    """About the tables that one description of forecasts is for."""

    schema: Schema
    table: ForecastSchema
    sample: CaseSample
    columns: TableColumns
    obs_columns: TableColumns | None
    lookup: ObservationLookup | None  # unless the table carries its observations


def rank_correlation(a: Array, b: Array) -> float:
    """Spearman's, and 0 if either is constant."""

    def centred_ranks(values: Array) -> Array:
        ordered = np.sort(values)
        below, through = np.searchsorted(ordered, values), np.searchsorted(ordered, values, "right")
        return below + through - float(len(values))

    x, y = centred_ranks(a), centred_ranks(b)
    return float(x @ y / np.sqrt((x @ x) * (y @ y))) if x.any() and y.any() else 0.0
