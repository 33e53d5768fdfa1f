"""`ForecastPart`, which every layout builds, and the steps that several layouts share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.columns.decoder import Rows
from fcscore.diagnostics import DataError, Remedy, option, remedy
from fcscore.scores.faults import Fault
from fcscore.scores.forecasts import Forecast

_SUM_TOLERANCE = 0.015  # of probabilities, as in 33, 33 and 33 per cent
FIX_OR_FILTER = remedy("Fix the row, or leave such rows out with " + option("where"))


@dataclass(frozen=True)
class ForecastPart:
    """Forecasts of one kind or family, for some or all of a block's cases.

    Attributes:
        forecast: The forecasts.
        absent: Which of them are missing, or lack a parameter.
        cases: The positions of their cases in the block; None for all of it.
        measures: The scores that take this part; None for all.
        faults: The forecasts that the layout found to be invalid.
        columns: For each parameter, its column in the table.
        members: Computes a hash of each case's set of member labels, in a long ensemble.
        outcomes: For each category, the observation that stands for it.
    """

    forecast: Forecast
    absent: Mask | None = None
    cases: Array | None = None
    measures: frozenset[str] | None = None
    faults: Sequence[Fault] = ()
    columns: dict[str, str] = field(default_factory=dict)
    member_set_hashes: Callable[[], Array] | None = None
    outcomes: Array | None = None


def require_valid_labels(
    rows: Rows, name: str, is_invalid: Mask, need: str, advice: Remedy = FIX_OR_FILTER
) -> None:
    """Raise "NAME is 'LABEL', but NEED" for the first row whose label in a key is invalid."""
    if is_invalid.any():
        row = int(np.argmax(is_invalid))
        problem = f"{name} is '{rows.keys[name].text(row)}', but {need}."
        raise DataError(problem, advice, code="invalid-forecast", at=rows.locate(row))


def stack_columns(rows: Rows, columns: Sequence[str], dtype: type | None = None) -> Array:
    """Several number columns, or one column of lists, as (n, k).

    Several columns come in Fortran order, which saves a strided copy.
    """
    first = rows.numbers[columns[0]]
    if first.ndim == 2:
        return first if dtype is None else first.astype(dtype)
    return np.stack([rows.numbers[column] for column in columns], dtype=dtype).T


def normalize_probabilities(probs: Array) -> tuple[Array, Mask]:
    """Probabilities (n, k) rescaled to sum to 1, and the cases whose forecast is missing.

    Only sums near 1 or 100 are rescaled, and a blank beside such a sum is 0. Other sums are left
    as they are, to be refused later.
    """
    total = np.nansum(probs, axis=1, keepdims=True)
    is_whole = (np.abs(total - 1) <= _SUM_TOLERANCE) | (np.abs(total / 100 - 1) <= _SUM_TOLERANCE)
    absent = ~is_whole[:, 0] & np.any(np.isnan(probs), axis=1)
    return np.where(np.isnan(probs), 0, probs) / np.where(is_whole, total, 1), absent


def all_missing(values: Array) -> Mask:
    """The rows of an (n, k) array that hold only NaN."""
    missing = np.isnan(values[:, 0])
    candidates = np.flatnonzero(missing)  # few, so most of the array need not be looked at
    missing[candidates] = np.isnan(values[candidates]).all(axis=1)
    return missing
