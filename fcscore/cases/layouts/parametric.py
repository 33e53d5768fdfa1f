"""Parameter tables, with one family or a family for each row, and mixtures wide and long."""

from __future__ import annotations

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.cases.layouts.base import ForecastPart, all_missing, stack_columns
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import Pivot, RowGrouping
from fcscore.schema.layout import COMPONENT_PARAMETERS, Layout, ParameterBinding
from fcscore.scores.families import get_family
from fcscore.scores.faults import Fault
from fcscore.scores.forecasts import Parametric


def parametric_forecasts(
    layout: Layout, rows: Rows, grouping: RowGrouping | None = None
) -> list[ForecastPart]:
    """A part for each family in the rows. With `grouping`, a row is one component of a mixture."""
    pivot = None
    if layout.label is not None and grouping is not None:
        pivot = Pivot(grouping, rows.keys[layout.label], pack=True)
    case_count = len(rows) if grouping is None else len(grouping)
    parts = []
    for binding, cases in _cases_by_family(layout, rows, grouping):
        family = get_family(binding.family)
        from_columns, faults = _read_parameters(binding, rows, pivot, cases)
        parameters = {name: _scalar_if_constant(values) for name, values in from_columns.items()}
        parameters |= {name: np.array(value) for name, value in binding.constants}
        part = ForecastPart(
            Parametric(family, family.complete(parameters)),
            absent=_lacks_a_parameter(from_columns, case_count if cases is None else len(cases)),
            cases=cases,
            faults=faults,
            columns={name: columns[0] for name, columns in binding.columns if len(columns) == 1},
        )
        parts.append(part)
    return parts


def _cases_by_family(
    layout: Layout, rows: Rows, grouping: RowGrouping | None
) -> list[tuple[ParameterBinding, Array | None]]:
    """The binding of each family that some case has, with those cases, or None for all."""
    if layout.selector is None:
        _, binding = layout.bindings[0]
        return [(binding, None)]
    families = rows.keys[layout.selector]
    if grouping is not None:
        families = families.take(grouping.first)
    names = np.array(families.texts())
    return [
        (binding, cases)
        for name, binding in layout.bindings
        if len(cases := np.flatnonzero(families.per_row(names == name)))
    ]


def _read_parameters(
    binding: ParameterBinding, rows: Rows, pivot: Pivot | None, cases: Array | None
) -> tuple[dict[str, Array], list[Fault]]:
    """The parameters that columns give for these cases, and the faults of a long mixture.

    Each is (cases,), or (cases, components) for a parameter of a mixture's components.
    """
    is_mixture = get_family(binding.family).mixture
    parameters, faults = {}, []
    for name, columns in binding.columns:
        if pivot is not None:
            values = pivot.to_wide(rows.numbers[columns[0]])
        elif is_mixture and name in COMPONENT_PARAMETERS:
            values = stack_columns(rows, columns)
        else:
            values = rows.numbers[columns[0]]
        if cases is not None:
            values = values[cases]
        if pivot is not None and name not in COMPONENT_PARAMETERS:
            differs = (np.abs(values - values[:, :1]) > 0).any(axis=1)
            need = f"{name} differs between the components, but must be the same"
            faults.append(Fault(differs, need))
            values = values[:, 0]
        parameters[name] = values
    return parameters, faults


def _lacks_a_parameter(parameters: dict[str, Array], n: int) -> Mask:
    """The cases with a missing parameter, no component, or a component that is only half there."""
    lacking = np.zeros(n, bool)
    means = parameters.get("m")  # a mixture's components are those that have a mean
    if means is not None and means.ndim == 2:
        lacking |= all_missing(means)
    for values in parameters.values():
        if values.ndim == 1:
            lacking |= np.isnan(values)
        elif means is not None and means.ndim == 2:
            lacking |= (np.isnan(values) != np.isnan(means)).any(axis=1)
    return lacking


def _scalar_if_constant(values: Array) -> Array:
    """The values as float64, or one scalar if all are equal, for which families are quicker."""
    if values.ndim == 1 and values[0] == values[-1] and (values == values[0]).all():
        return np.array(values[0], np.float64)
    return values.astype(np.float64, copy=False)
