"""Stacking the univariate cases that differ only in the --over key into one case each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fcscore.cases.assemble import Cases, repeated
from fcscore.cases.layouts.base import Part
from fcscore.cases.plan import Casting
from fcscore.rows.grouping import Pivot, RepeatedLabel, group
from fcscore.rows.names import MODEL
from fcscore.scores.arrays import Array, Fault
from fcscore.scores.forecasts import Ensemble, MultiEnsemble, Point

_HOUR = 3600e6


def stack(cases: Cases, casting: Casting, components: int | None, dated: bool) -> Cases | None:
    """A case with fewer than `components` counts as missing; None when no case is left at all."""
    assert casting.over is not None
    (part,) = cases.parts or (None,)
    if part is None:
        return None
    # `own` are the rows of the part, and `at` are their places among the cases.
    at = np.arange(len(cases)) if part.cases is None else part.cases
    own = np.arange(len(at)) if cases.wanted is None else np.flatnonzero(cases.wanted[at])
    if not len(own):
        return None
    at = at[own]
    heads = replace(cases.heads, numbers={}).take(at)
    shared = list(dict.fromkeys([MODEL, *casting.identity, *casting.by]))
    grouping = group([heads.keys[name] for name in shared], len(heads))
    try:
        pivot = Pivot(grouping, heads.keys[casting.over], pack=True)
    except RepeatedLabel as repeat:
        raise repeated(heads, [*shared, casting.over], repeat.earlier, repeat.later) from None
    largest = int(grouping.counts.max())
    slots = pivot.spread(np.arange(len(heads)), fill=0)[:, :largest]
    own, at = own[slots], at[slots]

    absent = grouping.counts < (components or largest)
    if part.absent is not None:
        absent |= part.absent[own].any(axis=1)
    faults = [_any_component(fault, own) for fault in part.faults]
    faults += [_any_component(fault, at) for fault in cases.faults]
    if part.members is not None:
        faults.append(_alike(part.members()[own], "its components do not have the same members"))

    forecast = part.forecast
    assert isinstance(forecast, Ensemble | Point)
    values = forecast.members if isinstance(forecast, Ensemble) else forecast.values[:, None]
    members = np.ascontiguousarray(values[own].transpose(0, 2, 1), dtype=np.float64)
    blank = np.isnan(members)
    lacking = np.all(blank, axis=2)
    absent |= np.any(np.all(blank, axis=1), axis=1)
    weights = None
    if isinstance(forecast, Ensemble) and forecast.weights is not None:
        by_component = np.where(lacking[:, None, :], 0, forecast.weights[own])
        faults.append(_alike(by_component, "a member's weight differs between the components"))
        weights = by_component[:, 0]
    weight = None
    if cases.weight is not None:
        faults.append(_alike(cases.weight[at], "the case weight differs between the components"))
        weight = cases.weight[at[:, 0]]

    positions = pivot.label_values()[:, :largest] / (_HOUR if dated else 1)
    if np.isnan(pivot.label.values).any():
        positions = np.broadcast_to(np.arange(largest, dtype=np.float64), positions.shape)
    y = np.where((grouping.counts < largest)[:, None], 0.0, cases.y[at])
    stacked = Part(MultiEnsemble(members, positions, weights), absent, faults=faults)
    heads = heads.take(grouping.first)
    heads = replace(heads, keys={name: heads.keys[name] for name in shared})
    # Trajectories cover other dates from case to case; other components should be the same.
    whole = grouping.counts >= (components or largest)
    sets = frozenset(() if dated else pivot.signatures()[whole].tolist())
    return Cases(heads, tuple(shared[1:]), y, [stacked], weight, [], None, largest, sets)


def _any_component(fault: Fault, slots: Array) -> Fault:
    at_fault = fault.cases[slots]
    worst = slots[np.arange(len(slots)), at_fault.argmax(axis=1)]
    return replace(
        fault,
        cases=np.any(at_fault, axis=1),
        values=None if fault.values is None else fault.values[worst],
    )


def _alike(values: Array, need: str) -> Fault:
    """A fault for the cases (axis 0) whose values differ between components (axis 1)."""
    differs = (values != values[:, :1]) & (values == values)
    return Fault(differs.reshape(len(values), -1).any(axis=1), need)
