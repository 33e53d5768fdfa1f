"""Parameter tables, with one family or one for each row, and mixtures wide and long."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fcscore.cases.layouts.base import ForecastPart, all_missing, stack_columns
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import Pivot, RowGrouping
from fcscore.schema.layout import COMPONENT_PARAMETERS, Layout, ParameterBinding
from fcscore.scores.arrays import Array, Fault
from fcscore.scores.families import get_family
from fcscore.scores.forecasts import Parametric


def parameters(
    layout: Layout, rows: Rows, grouping: RowGrouping | None = None
) -> list[ForecastPart]:
    pivot = None
    if layout.label is not None and grouping is not None:
        pivot = Pivot(grouping, rows.keys[layout.label], pack=True)
    parts = []
    for binding, cases in _by_family(layout, rows, grouping):
        given, faults = {}, []
        for name, columns in binding.columns:
            if pivot is not None:
                values = pivot.to_wide(rows.numbers[columns[0]])
                if name not in COMPONENT_PARAMETERS:
                    differs = (np.abs(values - values[:, :1]) > 0).any(axis=1)
                    need = f"{name} differs between the components, but must be the same"
                    faults.append(Fault(differs if cases is None else differs[cases], need))
                    values = values[:, 0]
            elif get_family(binding.family).mixture and name in COMPONENT_PARAMETERS:
                values = stack_columns(rows, columns)
            else:
                values = rows.numbers[columns[0]]
            given[name] = values if cases is None else values[cases]
        n = len(cases if cases is not None else rows if grouping is None else grouping)
        parts.append(replace(_part(binding, given, n), cases=cases, faults=faults))
    return parts


def _by_family(
    layout: Layout, rows: Rows, grouping: RowGrouping | None
) -> list[tuple[ParameterBinding, Array | None]]:
    if layout.selector is None:
        return [(layout.bindings[0][1], None)]
    key = rows.keys[layout.selector]
    key = key if grouping is None else key.take(grouping.first)
    labels = np.array(key.texts())
    chosen = [(b, np.flatnonzero(key.per_row(labels == label))) for label, b in layout.bindings]
    return [(binding, cases) for binding, cases in chosen if len(cases)]


def _part(binding: ParameterBinding, given: dict[str, Array], n: int) -> ForecastPart:
    family = get_family(binding.family)
    absent = np.zeros(n, bool)
    for name, values in given.items():
        if values.ndim == 1:
            absent |= np.isnan(values)
        elif name == "m":
            absent |= all_missing(values)
    if "m" in given and given["m"].ndim == 2:
        # A component with only some of its parameters is a missing parameter, not padding.
        for values in given.values():
            if values.ndim == 2:
                absent |= (np.isnan(values) != np.isnan(given["m"])).any(axis=1)
    params = {name: _constant_if_alike(values) for name, values in given.items()}
    params |= {name: np.array(value) for name, value in binding.constants}
    columns = {name: some[0] for name, some in binding.columns if len(some) == 1}
    return ForecastPart(Parametric(family, family.complete(params)), absent, columns=columns)


def _constant_if_alike(values: Array) -> Array:
    """A bound or df that is the same in every row lets the family take its quicker route."""
    if values.ndim == 1 and values[0] == values[-1] and (values == values[0]).all():
        return np.array(values[0], np.float64)
    return values.astype(np.float64, copy=False)
