"""Histograms: a row for each bin with its edges, or a column for each between declared edges."""

import re

import numpy as np

from fcscore.arrays import Array
from fcscore.cases.layouts.base import (
    ForecastPart,
    normalize_probabilities,
    require_valid_labels,
    stack_columns,
)
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import RepeatedLabelError, RowGrouping, check_case_sizes
from fcscore.schema.layout import Layout
from fcscore.scores.faults import Fault
from fcscore.scores.forecasts import Histogram
from fcscore.scores.validity import first_offender

_INFINITE = re.compile(r"([+-]?)(inf|infinity|∞)", re.IGNORECASE)
_EDGE_TOLERANCE = 1e-9  # of a bin's width: 0.1 + 0.2 ends where 0.3 starts


def wide_histogram(layout: Layout, rows: Rows) -> list[ForecastPart]:
    """Histograms from a column of probabilities for each bin, between the layout's edges."""
    probs = stack_columns(rows, layout.values, np.float64)
    lower = np.broadcast_to(layout.edges[:-1], probs.shape)
    upper = np.broadcast_to(layout.edges[1:], probs.shape)
    return [_histogram_part(layout, lower, upper, probs)]


def long_histogram(layout: Layout, rows: Rows, grouping: RowGrouping) -> list[ForecastPart]:
    """Histograms from a row for each bin, with its two edges and its probability."""
    check_case_sizes(grouping.counts, grouping.first)
    lower = _read_edges(rows, str(layout.label), open_end=-np.inf)
    upper = _read_edges(rows, str(layout.upper), open_end=np.inf)
    order = np.lexsort((upper, lower, grouping.cases))
    cases, lower, upper = grouping.cases[order], lower[order], upper[order]
    same_as_next = (cases[1:] == cases[:-1]) & (lower[1:] == lower[:-1]) & (upper[1:] == upper[:-1])
    if same_as_next.any():
        position = int(np.argmax(same_as_next))
        raise RepeatedLabelError(int(order[position]), int(order[position + 1]))
    probs = rows.numbers[layout.values[0]][order]
    wide = np.full((3, len(grouping), int(grouping.counts.max())), np.nan)
    wide[:, cases, grouping.positions_in_case()] = lower, upper, probs
    return [_histogram_part(layout, *wide)]


def _read_edges(rows: Rows, name: str, open_end: float) -> Array:
    """Each row's edge in a key: a number, a spelling of infinity, or `open_end` if it is empty."""
    key = rows.keys[name].compact()
    edges = np.where(key.missing(), open_end, key.values)
    if np.isnan(edges).any():
        for entry, text in enumerate(key.texts()):
            if np.isnan(edges[entry]) and (match := _INFINITE.fullmatch(text)):
                edges[entry] = float(f"{match[1]}inf")
        need = "a bin's edge must be a number, or else empty or inf where the bin is open"
        require_valid_labels(rows, name, key.per_row(np.isnan(edges)), need)
    return key.per_row(edges)


def _histogram_part(layout: Layout, lower: Array, upper: Array, probs: Array) -> ForecastPart:
    """Histograms from arrays of (cases, bins), in rising order and padded with NaN."""
    lowest, highest = layout.ends  # they close the open bins
    lower = np.where(lower == -np.inf, lowest, lower)
    upper = np.where(upper == np.inf, highest, upper)
    # A bin that ends where the next starts, but for rounding, gets exactly that edge.
    with np.errstate(invalid="ignore"):
        widths = upper - lower
        narrower = np.nan_to_num(np.fmin(widths[:, :-1], widths[:, 1:]), posinf=1)
        touches_next = np.abs(upper[:, :-1] - lower[:, 1:]) < _EDGE_TOLERANCE * narrower
    upper[:, :-1] = np.where(touches_next, lower[:, 1:], upper[:, :-1])
    is_backwards = (upper < lower) | (lower == np.inf) | (upper == -np.inf)
    overlaps_previous = lower[:, 1:] < upper[:, :-1]
    is_padding = np.isnan(lower)
    mass, absent = normalize_probabilities(np.where(is_padding, 0, probs))
    faults = [
        *first_offender(
            upper, is_backwards, "a bin's upper edge", "it must be above the lower one"
        ),
        *first_offender(
            lower[:, 1:],
            overlaps_previous,
            "a bin's lower edge",
            "the bin before it has not ended there, and bins must not overlap",
        ),
        Fault(np.isinf(lower[:, 0]) & np.isinf(upper[:, 0]), "a bin must have an edge"),
    ]
    forecast = Histogram.of(lower, upper, np.where(is_padding, np.nan, mass))
    return ForecastPart(forecast, absent, faults=faults)
