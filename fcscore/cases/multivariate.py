"""Stacking the univariate cases that differ only in the --over keys into one case each."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fcscore.cases.assemble import Cases, duplicate_rows_error
from fcscore.cases.layouts.base import ForecastPart
from fcscore.cases.plan import CaseSpec
from fcscore.columns.grouping import Pivot, RepeatedLabelError, group_rows
from fcscore.columns.keys import Key, combine_keys, factorize, hash64
from fcscore.columns.names import MODEL
from fcscore.scores.arrays import Array, Fault
from fcscore.scores.forecasts import Ensemble, MultiEnsemble, Point

_HOUR = 3600e6


def stack_components(
    cases: Cases, casting: CaseSpec, components: int | None, dated: Collection[str]
) -> Cases | None:
    """A case with fewer than `components` counts as missing; None when no case is left at all."""
    (part,) = cases.parts or (None,)
    if part is None:
        return None
    # `own` are the rows of the part, and `at` are their places among the cases.
    at = np.arange(len(cases)) if part.cases is None else part.cases
    own = np.arange(len(at)) if cases.selected is None else np.flatnonzero(cases.selected[at])
    if not len(own):
        return None
    at = at[own]
    heads = replace(cases.first_rows, numbers={}).take(at)
    shared = list(dict.fromkeys([MODEL, *casting.identity, *casting.by]))
    grouping = group_rows([heads.keys[name] for name in shared], len(heads))
    try:
        pivot = Pivot(grouping, _component([heads.keys[n] for n in casting.over]), pack=True)
    except RepeatedLabelError as repeat:
        raise duplicate_rows_error(
            heads, [*shared, *casting.over], repeat.earlier, repeat.later
        ) from None
    largest = int(grouping.counts.max())
    slots = pivot.to_wide(np.arange(len(heads)), fill=0)[:, :largest]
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
    scale = None
    if cases.scale is not None:
        faults.append(_alike(cases.scale[at], "the scale differs between the components"))
        scale = cases.scale[at[:, 0]]

    positions = pivot.label_values()[:, :largest] / (_HOUR if casting.over[0] in dated else 1)
    if np.isnan(pivot.label.values).any():
        positions = np.broadcast_to(np.arange(largest, dtype=np.float64), positions.shape)
    y = np.where((grouping.counts < largest)[:, None], 0.0, cases.y[at])
    stacked = ForecastPart(MultiEnsemble(members, positions, weights), absent, faults=faults)
    # Trajectories cover other dates from case to case; other components should be the same.
    whole = grouping.counts >= (components or largest)
    sets: frozenset[int] = frozenset()
    if undated := [heads.keys[name] for name in casting.over if name not in dated]:
        sets = frozenset(
            pivot.to_wide(hash64(_tokens(undated)), fill=0).sum(axis=1)[whole].tolist()
        )
    heads = heads.take(grouping.first)
    heads = replace(heads, keys={name: heads.keys[name] for name in shared})
    return Cases(heads, tuple(shared[1:]), y, [stacked], weight, [], None, largest, sets, scale)


def _component(keys: list[Key]) -> Key:
    """Several keys as one, in the order of the first, then of the second, and so on."""
    if len(keys) == 1:
        return keys[0]
    codes, first = factorize(*combine_keys((key.compact().sorted() for key in keys), len(keys[0])))
    places = np.arange(len(first))
    return Key(places, places.astype(np.float64), pa.array(places), codes)


def _tokens(keys: list[Key]) -> Array:
    """For each row, a hash of these keys."""
    tokens = keys[0].per_row(keys[0].tokens)
    for key in keys[1:]:
        tokens = hash64(tokens).view(np.int64) + key.per_row(key.tokens)
    return tokens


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
