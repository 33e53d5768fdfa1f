"""Scoring one block of cases, and counting those that cannot be scored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fcscore.cases.assemble import Cases
from fcscore.cases.block import SCALE_COLUMN, Block, ratio_weight_column
from fcscore.cases.layouts.base import ForecastPart
from fcscore.cases.layouts.simple import StoredScores
from fcscore.cases.plan import CaseSpec
from fcscore.columns.keys import combine_keys, describe_keys, factorize, take_keys
from fcscore.columns.names import MODEL, fold_name
from fcscore.engine import case_diagnostics as found
from fcscore.engine.case_diagnostics import MAX_INVALID_EXAMPLES, CaseDiagnostics, case_reference
from fcscore.scores import members, pooling
from fcscore.scores.arrays import Array, Fault, Mask
from fcscore.scores.forecasts import Ensemble, Forecast, MultiEnsemble, Parametric, Quantiles
from fcscore.scores.measures import Measure
from fcscore.scores.varying import Values, take

_MISSING = {
    "parametric": "a missing parameter",
    "multivariate": "a missing component",
    "scores": "a missing score",
}


@dataclass(frozen=True)
class _Live:
    """The cases of one part that are still in the running."""

    part: ForecastPart
    at: Array | None  # their places in the block; None for the whole of it
    forecast: Forecast
    y: Array
    thresholds: Values

    def only(self, kept: Mask) -> _Live:
        """Those that a mask over the block keeps."""
        own = kept if self.at is None else kept[self.at]
        return self if own.all() else self.take(np.flatnonzero(own))

    def take(self, own: Array) -> _Live:
        at = own if self.at is None else self.at[own]
        return _Live(
            self.part, at, self.forecast.take(own), self.y[own], take(self.thresholds, own)
        )

    def widen(self, own: Mask | bool, n: int) -> Mask:
        """A mask over these cases as one over the block."""
        mask = np.zeros(n, bool)
        mask[slice(None) if self.at is None else self.at] = own
        return mask


def score_cases(
    cases: Cases,
    casting: CaseSpec,
    measures: Sequence[Measure],
    observed: bool,
    tally: CaseDiagnostics,
) -> Block | None:
    """Score what can be scored. With `observed`, a case without an observation cannot be."""
    n = len(cases)
    usable = np.ones(n, bool) if cases.selected is None else cases.selected.copy()
    if observed and casting.layout.kind != "scores":
        unobserved = np.isnan(cases.y) if cases.y.ndim == 1 else np.any(np.isnan(cases.y), axis=1)
        tally.note(cases, usable & unobserved, found.UNOBSERVED)
        usable &= ~unobserved
    live = [_live(part, cases) for part in cases.parts]
    offered = [own.widen(own.part.absent is None or ~own.part.absent, n) for own in live]
    present = np.any(offered, axis=0) if offered else np.zeros(n, bool)
    kind = "multivariate" if casting.over else casting.layout.kind
    blank = partial(_blank_columns, live, casting)
    tally.note(cases, usable & ~present, found.INCOMPLETE, _MISSING.get(kind, "no forecast"), blank)
    usable &= present
    for entry, values in cases.thresholds.items():
        if (unknown := usable & np.isnan(values)).any():
            tally.note(cases, unknown, found.INCOMPLETE, f"no threshold {entry}".strip())
            usable &= ~unknown

    invalid = _Invalid(cases, casting, usable, tally)
    invalid.note(cases.faults)
    for own in live:
        invalid.note([*own.part.faults, *_unknown_categories(own)], own)
    live = [own.only(usable & there) for own, there in zip(live, offered, strict=True)]
    for own in live:
        for measure in _measures_of(own, measures):
            if len(own.y) and not isinstance(own.forecast, StoredScores):
                invalid.note(
                    measure.with_thresholds(own.thresholds).faults(own.forecast, own.y), own
                )
    live = [kept for own in live if len((kept := own.only(usable)).y)]

    columns = _compute(cases, live, measures, usable, tally)
    columns = _pooled(columns, cases, casting, measures)
    tally.note(cases, usable, found.SCORED)
    for own in live:
        _note_sizes(cases, own, tally)
        _note_lacking_levels(cases, casting, own, _measures_of(own, measures), tally)
    return _block(cases, live, columns, usable)


def _live(part: ForecastPart, cases: Cases) -> _Live:
    at = slice(None) if part.cases is None else part.cases
    y = cases.y[at]
    if part.outcomes is not None:
        matches = y[:, None] == part.outcomes
        y = np.where(matches.any(axis=1), matches.argmax(axis=1), -1.0)
    return _Live(part, part.cases, part.forecast, y, take(cases.thresholds, at))


def _blank_columns(live: list[_Live], casting: CaseSpec, case: int) -> str:
    """Which of a case's parameters are missing."""
    for own in live:
        places = [case] if own.at is None else np.flatnonzero(own.at == case)
        if isinstance(own.forecast, Parametric) and len(places):
            params = own.forecast.take(np.array(places)).params
            blank = [own.part.columns.get(n, n) for n, v in params.items() if np.isnan(v).any()]
            return f"no {' or '.join(casting.titles.get(name, name) for name in blank)}"
    return ""


def _unknown_categories(own: _Live) -> list[Fault]:
    if own.part.outcomes is None:
        return []
    return [Fault(own.y < 0, "the observation is not one of the categories")]


def _measures_of(own: _Live, measures: Sequence[Measure]) -> list[Measure]:
    return [m for m in measures if own.part.measures is None or m.name in own.part.measures]


@dataclass
class _Invalid:
    cases: Cases
    casting: CaseSpec
    usable: Mask
    tally: CaseDiagnostics

    def note(self, faults: Sequence[Fault], own: _Live | None = None) -> None:
        """Take out the usable cases that have a fault, and word the first of them."""
        cases = self.cases
        for fault in faults:
            if not np.any(fault.cases):
                continue
            at_fault = (own.widen(fault.cases, len(cases)) if own else fault.cases) & self.usable
            for case in np.flatnonzero(at_fault)[:MAX_INVALID_EXAMPLES].tolist():
                within = case if own is None or own.at is None else int(np.argmax(own.at == case))
                name = own.part.columns.get(fault.name, fault.name) if own else fault.name
                text = fault.describe(within, self.casting.titles.get(name, name))
                if (self.casting.is_multi_row or self.casting.reshaped) and cases.identity:
                    text += (
                        f", for {describe_keys({n: cases.keys[n] for n in cases.identity}, case)}"
                    )
                self.tally.invalid_examples.append(case_reference(cases, case, text))
            self.tally.note(cases, at_fault, found.INVALID)
            self.usable &= ~at_fault


def _compute(
    cases: Cases,
    live: list[_Live],
    measures: Sequence[Measure],
    usable: Mask,
    tally: CaseDiagnostics,
) -> dict[str, Array]:
    n = len(cases)
    columns: dict[str, Array] = {}
    for measure in measures:
        covered = np.zeros(n, bool)
        for own in live:
            if measure not in _measures_of(own, [measure]):
                continue
            covered |= own.widen(True, n)
            for name, values in _measure(measure, own, cases, tally).items():
                if own.at is None:
                    columns[name] = values
                else:
                    columns.setdefault(name, np.full(n, np.nan))[own.at] = values
        for name in measure.columns:
            if name not in columns:
                columns[name] = np.full(n, np.nan)
        if not measure.columns:
            continue
        values = columns[measure.columns[0]]
        if (odd := usable & ~np.isfinite(values)).any():
            blank = odd & np.isnan(values)
            stored = any(isinstance(own.forecast, StoredScores) for own in live)
            why = "the file has none" if stored else measure.undefined_reason
            tally.note(cases, blank & covered, found.UNDEFINED, f"{measure.name}: {why}")
            tally.note(
                cases,
                blank & ~covered,
                found.UNDEFINED,
                f"{measure.name}: there is no forecast of a kind that it takes",
            )
            tally.note(cases, odd & ~blank, found.INFINITE, measure.name)
    return {name: columns[name] for measure in measures for name in measure.columns}


@np.errstate(all="ignore")
def _pooled(
    columns: dict[str, Array], cases: Cases, casting: CaseSpec, measures: Sequence[Measure]
) -> dict[str, Array]:
    """The terms that are summed, with what they are weighted and have been divided by."""
    scale = cases.scale
    for measure in measures:
        sizes = None
        if measure.pooling.ratio:
            sizes = pooling.size(cases.y) / (1 if scale is None else scale)
            columns[ratio_weight_column(measure.name)] = sizes
        for name in measure.columns:
            if casting.already_scaled:
                columns[name] = measure.pooling.terms(columns[name], sizes)
            elif scale is not None:
                columns[name] = measure.pooling.scaled(columns[name], scale)
    return columns if scale is None else columns | {SCALE_COLUMN: scale}


def _measure(
    measure: Measure, own: _Live, cases: Cases, tally: CaseDiagnostics
) -> dict[str, Array]:
    if isinstance(own.forecast, StoredScores):
        stored = own.forecast.columns
        return {
            name: stored[fold_name(name)] for name in measure.columns if fold_name(name) in stored
        }
    measure = measure.with_thresholds(own.thresholds)
    for words, concerned in measure.cautions(own.forecast, own.y).items():
        tally.note(cases, own.widen(concerned, len(cases)), found.CAUTION, words)
    return measure.compute(own.forecast, own.y)


def _note_sizes(cases: Cases, own: _Live, tally: CaseDiagnostics) -> None:
    """What makes a comparison unfair: ensembles of different sizes, and different levels."""
    forecast = own.forecast
    if not isinstance(forecast, Ensemble | MultiEnsemble | Quantiles):
        return
    keys = cases.keys if own.at is None else take_keys(cases.keys, own.at)
    if tally.axes and not isinstance(forecast, Quantiles):
        for what, sizes in ((found.ENSEMBLES, None), (found.MEMBERS, members.count(forecast))):
            tally.case_counts.count(what, tally.axes, keys, cases.identity, sizes)
    key = keys[MODEL].compact()
    firsts = np.unique(key.codes, return_index=True)[1] if key.size > 1 else [0]
    for model, first in zip(key.texts(), firsts, strict=True):
        # A sample of the block is enough, and costs nothing.
        own_cases = np.flatnonzero(key.codes[first:] == key.codes[first]) + first
        some = forecast.take(own_cases[:: max(1, len(own_cases) // 16)])
        if isinstance(some, Quantiles):
            sets = {
                tuple(at[~np.isnan(v)].tolist())
                for at, v in zip(some.levels, some.values, strict=True)
            }
            tally.quantile_levels.setdefault(model, set()).update(sets)
        else:
            tally.ensemble_sizes.setdefault(model, set()).update(
                np.atleast_1d(members.count(some)).tolist()
            )


def _note_lacking_levels(
    cases: Cases, casting: CaseSpec, own: _Live, measures: Sequence[Measure], tally: CaseDiagnostics
) -> None:
    """Cases with fewer quantiles than others of their model and group, if a score takes all."""
    names = [measure.name for measure in measures if measure.takes_all_levels]
    if not (names and isinstance(own.forecast, Quantiles)):
        return
    counts = np.count_nonzero(~np.isnan(own.forecast.values), axis=1)
    if counts.min() == counts.max():
        return
    keys = [cases.keys[name] for name in (MODEL, *casting.by) if name in cases.keys]
    groups, first = factorize(*combine_keys(keys, len(cases)))
    groups, most = groups if own.at is None else groups[own.at], np.zeros(len(first), np.intp)
    np.maximum.at(most, groups, counts)
    tally.note(cases, own.widen(counts < most[groups], len(cases)), found.PARTIAL, names[0])


def _block(
    cases: Cases, live: list[_Live], columns: dict[str, Array], usable: Mask
) -> Block | None:
    forecasts = [(own.at, own.forecast) for own in live]
    block = Block(
        cases.keys,
        cases.identity,
        cases.y,
        columns,
        cases.weight,
        cases.first_rows.order,
        forecasts,
        cases.thresholds,
    )
    if usable.all():
        return block
    if not usable.any():
        return None
    places = np.cumsum(usable) - 1
    moved = [(None if at is None else places[at], forecast) for at, forecast in forecasts]
    return replace(block.take(np.flatnonzero(usable)), forecasts=moved)
