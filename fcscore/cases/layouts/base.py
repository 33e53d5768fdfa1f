"""What the layouts build, and the steps that they share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fcscore.columns.decoder import Rows
from fcscore.scores.arrays import Array, Fault, Mask
from fcscore.scores.forecasts import Forecast

_ROUNDING = 0.015  # as in 33, 33 and 33 per cent


@dataclass(frozen=True)
class ForecastPart:
    """Forecasts of one kind for some of a block's cases."""

    forecast: Forecast
    absent: Mask | None = None  # cases with no forecast, or with a missing parameter
    cases: Array | None = None  # where they stand in the block; all of it if unset
    measures: frozenset[str] | None = None  # the measures it is for; all if unset
    faults: Sequence[Fault] = ()
    columns: dict[str, str] = field(default_factory=dict)  # parameter: its name in the table
    members: Callable[[], Array] | None = None  # gives each case a hash of its members' labels
    outcomes: Array | None = None  # the observation that each category stands for


def stack_columns(rows: Rows, columns: Sequence[str], dtype: type | None = None) -> Array:
    """Columns as (n, k), in Fortran order, which takes no strided copy."""
    first = rows.numbers[columns[0]]
    if first.ndim == 2:
        return first if dtype is None else first.astype(dtype)
    return np.stack([rows.numbers[column] for column in columns], dtype=dtype).T


def normalize_probabilities(probs: Array) -> tuple[Array, Mask]:
    """Probabilities (n, k) that sum to 1 or to 100 but for rounding, rescaled; and the absent.

    A blank is 0 where the others make up the whole. Other sums are left to be refused.
    """
    total = np.nansum(probs, axis=1, keepdims=True)
    whole = (np.abs(total - 1) <= _ROUNDING) | (np.abs(total / 100 - 1) <= _ROUNDING)
    absent = ~whole[:, 0] & np.any(np.isnan(probs), axis=1)
    return np.where(np.isnan(probs), 0, probs) / np.where(whole, total, 1), absent


def all_missing(table: Array) -> Mask:
    """The rows of a (n, k) array that hold nothing."""
    missing = np.isnan(table[:, 0])
    suspects = np.flatnonzero(missing)
    missing[suspects] = np.isnan(table[suspects]).all(axis=1)
    return missing
