"""Stacking the univariate cases that differ only in the --over keys into multivariate cases."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.cases.assemble import Cases, duplicate_rows_error
from fcscore.cases.deduplication import hash_rows
from fcscore.cases.index import numbered_key
from fcscore.cases.layouts import ForecastPart
from fcscore.cases.plan import CaseSpec
from fcscore.columns.grouping import Pivot, RepeatedLabelError, group_rows
from fcscore.columns.keys import Key, combine_keys, factorize
from fcscore.columns.names import MODEL
from fcscore.scores.faults import Fault
from fcscore.scores.forecasts import Ensemble, MultiEnsemble, Point
from fcscore.times.calendars import MICROSECONDS_PER_HOUR


def stack_components(
    cases: Cases, spec: CaseSpec, components: int | None, time_keys: Collection[str]
) -> Cases | None:
    """The multivariate cases that these univariate ones make, or None if none is selected.

    A case with fewer than `components` components has a missing forecast. Without that number,
    the largest case here sets it.
    """
    if not cases.parts:
        return None
    (part,) = cases.parts
    # The selected components, by their positions in the part and among the cases.
    in_cases = np.arange(len(cases)) if part.cases is None else part.cases
    in_part = np.arange(len(in_cases))
    if cases.selected is not None:
        in_part = np.flatnonzero(cases.selected[in_cases])
    if not len(in_part):
        return None
    in_cases = in_cases[in_part]
    rows = replace(cases.first_rows, numbers={}).take(in_cases)
    shared = list(dict.fromkeys([MODEL, *spec.identity, *spec.by]))
    grouping = group_rows([rows.keys[name] for name in shared], len(rows))
    try:
        pivot = Pivot(grouping, _component_key([rows.keys[name] for name in spec.over]), pack=True)
    except RepeatedLabelError as repeat:
        names = [*shared, *spec.over]
        raise duplicate_rows_error(rows, names, repeat.earlier, repeat.later) from None
    largest = int(grouping.counts.max())
    is_complete = grouping.counts >= (components or largest)
    # From here on the positions are (cases, components). Row 0 pads a case that is short.
    slots = pivot.to_wide(np.arange(len(rows)), fill=0)[:, :largest]
    in_part, in_cases = in_part[slots], in_cases[slots]

    faults = [_fault_in_any_component(fault, in_part) for fault in part.faults]
    faults += [_fault_in_any_component(fault, in_cases) for fault in cases.faults]
    positions = _component_positions(pivot, largest, is_time=spec.over[0] in time_keys)
    forecast, absent = _stack_forecast(part, in_part, positions, faults)
    weight = scale = None
    if cases.weight is not None:
        weight = _shared_value(cases.weight[in_cases], "the case weight", faults)
    if cases.scale is not None:
        scale = _shared_value(cases.scale[in_cases], "the scale", faults)
    # Trajectories cover other dates from case to case. Other components should be the same.
    fixed_keys = [rows.keys[name] for name in spec.over if name not in time_keys]
    set_hashes: frozenset[int] = frozenset()
    if fixed_keys:
        by_case = pivot.to_wide(hash_rows(len(rows), fixed_keys), fill=0).sum(axis=1)
        set_hashes = frozenset(by_case[is_complete].tolist())
    first_rows = replace(rows, keys={name: rows.keys[name] for name in shared}).take(grouping.first)
    # A short case must count as a missing forecast, and not as a missing observation.
    y = np.where((grouping.counts < largest)[:, None], 0.0, cases.y[in_cases])
    parts = [ForecastPart(forecast, absent | ~is_complete, faults=faults)]
    stacked = Cases(first_rows, tuple(shared[1:]), y, parts, weight, scale, components=largest)
    return replace(stacked, component_sets=set_hashes)


def _stack_forecast(
    part: ForecastPart, slots: Array, positions: Array, faults: list[Fault]
) -> tuple[MultiEnsemble, Mask]:
    """The multivariate ensembles, and the cases in which a component has no forecast.

    `slots` is (cases, components), and holds positions in the part. Cases whose components have
    different members or member weights are added to `faults`.
    """
    if part.member_set_hashes is not None:
        differs = _differs_between_components(part.member_set_hashes()[slots])
        faults.append(Fault(differs, "its components do not have the same members"))
    forecast = part.forecast
    assert isinstance(forecast, Ensemble | Point)
    values = forecast.members if isinstance(forecast, Ensemble) else forecast.values[:, None]
    members = np.ascontiguousarray(values[slots].transpose(0, 2, 1), dtype=np.float64)
    blank = np.isnan(members)  # (cases, members, components)
    absent = np.any(np.all(blank, axis=1), axis=1)
    if part.absent is not None:
        absent |= part.absent[slots].any(axis=1)
    weights = None
    if isinstance(forecast, Ensemble) and forecast.weights is not None:
        member_is_missing = np.all(blank, axis=2)
        by_component = np.where(member_is_missing[:, None, :], 0, forecast.weights[slots])
        weights = _shared_value(by_component, "a member's weight", faults)
    return MultiEnsemble(members, positions, weights), absent


def _component_key(keys: list[Key]) -> Key:
    """Several keys as one, which sorts by the first, then by the second, and so on."""
    if len(keys) == 1:
        return keys[0]
    codes, first = factorize(*combine_keys((key.compact().sorted() for key in keys), len(keys[0])))
    return numbered_key(codes, len(first))


def _component_positions(pivot: Pivot, count: int, is_time: bool) -> Array:
    """Where each case's components lie: at their labels' numbers or hours, or at 0, 1, 2, ..."""
    positions = pivot.label_values()[:, :count] / (MICROSECONDS_PER_HOUR if is_time else 1)
    if np.isnan(pivot.label.values).any():
        return np.broadcast_to(np.arange(count, dtype=np.float64), positions.shape)
    return positions


def _fault_in_any_component(fault: Fault, slots: Array) -> Fault:
    """A fault of univariate cases as one of the multivariate cases, with the first bad value."""
    at_fault = fault.cases[slots]
    first_at_fault = slots[np.arange(len(slots)), at_fault.argmax(axis=1)]
    values = None if fault.values is None else fault.values[first_at_fault]
    return replace(fault, cases=np.any(at_fault, axis=1), values=values)


def _shared_value(values: Array, what: str, faults: list[Fault]) -> Array:
    """The first component's value of each case. Cases whose others differ are added to `faults`."""
    faults.append(Fault(_differs_between_components(values), f"{what} differs between components"))
    return values[:, 0].copy()


def _differs_between_components(values: Array) -> Mask:
    """The cases (axis 0) in which some component (axis 1) has a value unlike the first's."""
    differs = (values != values[:, :1]) & ~np.isnan(values)
    return differs.reshape(len(values), -1).any(axis=1)
