"""What every layout does: name its columns, and build forecasts from rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from fcscore.rows.decoder import Rows
from fcscore.rows.grouping import Grouping
from fcscore.scores.arrays import Array, Fault, Mask
from fcscore.scores.forecasts import Forecast


@dataclass(frozen=True)
class Part:
    """Forecasts of one kind for some of a block's cases."""

    forecast: Forecast
    absent: Mask | None = None  # cases with no forecast, or with a missing parameter
    cases: Array | None = None  # where they stand in the block; all of it if unset
    measures: frozenset[str] | None = None  # the measures it is for; all if unset
    faults: Sequence[Fault] = ()
    columns: dict[str, str] = field(default_factory=dict)  # parameter: its name in the table
    members: Array | None = None  # of a multivariate case's rows: a hash of their members' labels
    outcomes: Array | None = None  # the observation that each category stands for


@dataclass(frozen=True)
class Layout:
    """Layouts that compare equal read their rows alike, whichever file those came from."""

    title: ClassVar[str]
    kind: ClassVar[str]  # of the forecasts that it builds

    def numbers(self) -> dict[str, str]:
        """The number columns that it reads, each with its role."""
        raise NotImplementedError

    def labels(self) -> dict[str, str]:
        """The label columns that it reads, each with its role."""
        return {}

    def unread(self) -> tuple[str, ...]:
        """Columns that it has no use for, but that must not be taken to identify a case."""
        return ()

    def kind_for(self, measure: str) -> str:
        """The kind of forecast that it has for a measure, or "" if it has none."""
        return self.kind

    @property
    def long(self) -> bool:
        """Whether a case has several rows."""
        return False

    def build(self, rows: Rows, grouping: Grouping | None) -> list[Part]:
        raise NotImplementedError


@dataclass(frozen=True)
class LongLayout(Layout):
    """One row for each member, quantile, category or component, which `label` names."""

    role: ClassVar[str]
    label: str
    value: str

    def numbers(self) -> dict[str, str]:
        return {self.value: "forecast value"}

    def labels(self) -> dict[str, str]:
        return {self.label: self.role}

    @property
    def long(self) -> bool:
        return True

    def build(self, rows: Rows, grouping: Grouping | None) -> list[Part]:
        assert grouping is not None
        return self.gather(rows, grouping)

    def gather(self, rows: Rows, grouping: Grouping) -> list[Part]:
        raise NotImplementedError


def side_by_side(rows: Rows, columns: Sequence[str], dtype: type | None = None) -> Array:
    """Columns as (n, k), in Fortran order, which takes no strided copy."""
    first = rows.numbers[columns[0]]
    if first.ndim == 2:
        return first if dtype is None else first.astype(dtype)
    return np.stack([rows.numbers[column] for column in columns], dtype=dtype).T


def all_missing(table: Array) -> Mask:
    """The rows of a (n, k) array that hold nothing."""
    missing = np.isnan(table[:, 0])
    suspects = np.flatnonzero(missing)
    missing[suspects] = np.isnan(table[suspects]).all(axis=1)
    return missing
