"""Histograms: a row for each bin with its edges, or a column for each between stated edges."""

import re

import numpy as np

from fcscore.cases.layouts.base import ForecastPart, normalize_probabilities, stack_columns
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import RepeatedLabelError, RowGrouping, check_case_sizes
from fcscore.diagnostics import DataError
from fcscore.schema.layout import Layout
from fcscore.scores.arrays import Array, Fault
from fcscore.scores.forecasts import Histogram
from fcscore.scores.validity import first_offender

_INFINITE = re.compile(r"([+-]?)(inf|infinity|∞)", re.IGNORECASE)
_SAME_EDGE = 1e-9  # of a bin's width: 0.1 + 0.2 ends where 0.3 starts


def wide_histogram(layout: Layout, rows: Rows) -> list[ForecastPart]:
    probs = stack_columns(rows, layout.values, np.float64)
    lower, upper = (np.broadcast_to(e, probs.shape) for e in (layout.edges[:-1], layout.edges[1:]))
    return [_part(layout, lower, upper, probs)]


def long_histogram(layout: Layout, rows: Rows, grouping: RowGrouping) -> list[ForecastPart]:
    check_case_sizes(grouping.counts, grouping.first)
    lower, upper = _edge(rows, str(layout.label), -np.inf), _edge(rows, str(layout.upper), np.inf)
    order = np.lexsort((upper, lower, grouping.cases))
    cases, lower, upper = grouping.cases[order], lower[order], upper[order]
    twice = np.logical_and.reduce([own[1:] == own[:-1] for own in (cases, lower, upper)])
    if twice.any():
        at = int(np.argmax(twice))
        raise RepeatedLabelError(int(order[at]), int(order[at + 1]))
    slots = np.arange(len(rows)) - (np.cumsum(grouping.counts) - grouping.counts)[cases]
    table = np.full((3, len(grouping), int(grouping.counts.max())), np.nan)
    table[:, cases, slots] = lower, upper, rows.numbers[layout.values[0]][order]
    return [_part(layout, *table)]


def _edge(rows: Rows, name: str, endless: float) -> Array:
    """An empty edge is an open one."""
    key = rows.keys[name].compact()
    values = np.where(key.missing(), endless, key.values)
    for entry in np.flatnonzero(np.isnan(values)).tolist():
        row = int(np.argmax(key.codes == entry))
        if not (match := _INFINITE.fullmatch(key.text(row))):
            raise DataError(
                f"{rows.place(row)}: {name} is '{key.text(row)}', but a bin's edge must be a "
                "number, or else empty or inf where the bin is open. Fix the row, or leave such "
                "rows out with --where."
            )
        values[entry] = float(f"{match[1]}inf")
    return key.per_row(values)


def _part(layout: Layout, lower: Array, upper: Array, probs: Array) -> ForecastPart:
    least, most = layout.ends
    lower, upper = np.where(lower == -np.inf, least, lower), np.where(upper == np.inf, most, upper)
    with np.errstate(invalid="ignore"):
        width = np.fmin(upper - lower, np.roll(upper - lower, -1, axis=1))[:, :-1]
        meets = np.abs(upper[:, :-1] - lower[:, 1:]) < _SAME_EDGE * np.nan_to_num(width, posinf=1)
    upper[:, :-1] = np.where(meets, lower[:, 1:], upper[:, :-1])
    backwards = (upper < lower) | (lower == np.inf) | (upper == -np.inf)
    mass, absent = normalize_probabilities(np.where(np.isnan(lower), 0, probs))
    faults = [
        *first_offender(upper, backwards, "a bin's upper edge", "it must be above the lower one"),
        *first_offender(
            lower[:, 1:],
            lower[:, 1:] < upper[:, :-1],
            "a bin's lower edge",
            "the bin before it has not ended there, and bins must not overlap",
        ),
        Fault(np.isinf(lower[:, 0]) & np.isinf(upper[:, 0]), "a bin must have an edge"),
    ]
    mass = np.where(np.isnan(lower), np.nan, mass)
    return ForecastPart(Histogram.of(lower, upper, mass), absent, faults=faults)
