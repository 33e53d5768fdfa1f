"""Scoring a baseline, whose forecast for each case is some of the observations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcscore.baselines.record import DistinctCases
from fcscore.cases.block import Block
from fcscore.cases.plan import RunPlan
from fcscore.columns import tokens
from fcscore.columns.keys import Keys, describe_keys
from fcscore.columns.names import MODEL, THRESHOLD
from fcscore.diagnostics import DataError, UsageError
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.engine.thresholds import swept_thresholds
from fcscore.scores.arrays import Array
from fcscore.scores.forecasts import Categories, Ensemble, Event, Forecast, Quantiles
from fcscore.scores.measures import ScoreMeasure
from fcscore.scores.varying import take

VALUES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class BaselineMembers:
    of: Callable[[Array], Array]  # some cases' members, a row each, filled up with NaN
    widest: int


class Baseline(DistinctCases):
    """Collects the cases that the models are scored on, and then scores the baseline on them."""

    name: str
    lacks: str  # what a case has if there is no forecast for it
    needs_cases = True

    def __init__(
        self, plan: RunPlan, measures: Sequence[ScoreMeasure], needs: Sequence[str]
    ) -> None:
        """`needs` are the keys on which the forecast and the observation depend."""
        tables = plan.schema.forecasts
        if any(m.varying for m in measures) and any(table.holds_scores for table in tables):
            raise UsageError(
                f"Per-case files do not keep the thresholds that --baseline {self.name} needs. "
                "Pass the forecasts in place of their scores."
            )
        shared = [n for n in plan.identity if all(n in table.identity for table in tables)]
        axis = [n for own in plan.schema.time_axes for n in own if n in shared]
        # A threshold from a column may differ along any key.
        apart = shared if plan.tables[0].spec.threshold_cols else axis
        super().__init__(
            [*dict.fromkeys([*needs, *apart, *[THRESHOLD] * bool(swept_thresholds(measures))])]
        )
        self._plan, self._measures = plan, measures
        self.doubts: list[str] = []  # these two are whole once the block is made
        self.warnings: list[str] = []

    def members(self, keys: Keys, y: Array) -> BaselineMembers:
        raise NotImplementedError

    def score(self, tally: CaseDiagnostics) -> Block:
        if not self.parts:
            raise DataError(f"No case that is scored has the times that {self.name} needs.")
        keys, y, thresholds = self.result()
        members, n = self.members(keys, y), len(y)
        columns = {name: np.full(n, np.nan) for m in self._measures for name in m.columns}
        offered = np.zeros(n, bool)
        step = max(1, VALUES_AT_ONCE // max(members.widest, 8))
        for start in range(0, n, step):
            cases = np.arange(start, min(start + step, n))
            values = members.of(cases)
            offered[cases] = some = ~np.isnan(values).all(axis=1)
            cases, values = cases[some], values[some]
            for measure in self._measures if len(cases) else ():
                own = measure.with_thresholds(take(thresholds, cases))
                for name, scores in score_members(self._plan, own, values, y[cases], tally).items():
                    columns[name][cases] = scores
        self._tell(keys, ~offered, f"there is {self.lacks}")
        for measure in self._measures:
            why = f"it has too few distinct observations for {measure.name}"
            self._tell(keys, offered & np.isnan(columns[measure.name]), why)
        block = Block(
            keys | {MODEL: tokens.constant_key(self.name, n)},
            tuple(keys),
            y,
            columns,
            None,
            np.arange(n),
        )
        return block.take(np.flatnonzero(offered))

    def _tell(self, keys: Keys, lacking: Array, why: str) -> None:
        if not (count := np.count_nonzero(lacking)):
            return
        first = describe_keys(keys, int(np.argmax(lacking)))
        if count == len(lacking):
            raise DataError(
                f"--baseline {self.name} can score no case: {why}. The first is {first}. Pass a "
                "longer record of observations, or choose another baseline or score."
            )
        message = (
            f"{self.name} has no score for {count:,} of its {len(lacking):,} cases: {why}. The "
            f"first is {first}."
        )
        if self._plan.inputs.strict:
            raise DataError(f"{message} Mend that, or drop --strict to leave them out.")
        self.warnings.append(f"{message} Such cases are left out against it.")


def score_members(
    plan: RunPlan, measure: ScoreMeasure, members: Array, y: Array, tally: CaseDiagnostics
) -> dict[str, Array]:
    """NaN where the members are no valid forecast."""
    forecast, y = _forecast(plan, measure, members, y, tally)
    valid = np.ones(len(y), bool)
    for fault in measure.faults(forecast, y):
        valid &= ~fault.cases
    columns = {name: np.full(len(y), np.nan) for name in measure.columns}
    if valid.any():
        own = replace(measure, settings=measure.settings.take(valid))
        for name, values in own.compute(forecast.take(valid), y[valid]).items():
            columns[name][valid] = values
    return columns


def _forecast(
    plan: RunPlan, measure: ScoreMeasure, members: Array, y: Array, tally: CaseDiagnostics
) -> tuple[Forecast, Array]:
    """The members as the kind of forecast that the models give for this score."""
    kinds = {reading.spec.layout.kind_for(measure.name) for reading in plan.tables}
    settings = measure.settings
    if tally.quantile_levels and measure.kinds[0] == "quantiles":
        levels = max(
            sorted(own for sets in tally.quantile_levels.values() for own in sets), key=len
        )
        values = _quantiles(members, np.array(levels))
        return Quantiles(np.broadcast_to(np.array(levels), values.shape), values), y
    if "event" in kinds and settings.above is None and settings.below is None:
        return Event(np.nanmean(members, axis=1)), y
    if "categories" in kinds and plan.categories is not None:
        if plan.categories.parts:
            raise UsageError(
                "A baseline that is made of the observations needs one set of categories, and the "
                "forecasts have several. Choose one target with --where."
            )
        outcomes = plan.categories.outcomes()
        counts = np.stack([(members == outcome).sum(axis=1) for outcome in outcomes], axis=1)
        numbers = () if plan.categories.by_name else tuple(outcomes.tolist())
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        position = (y[:, None] == outcomes).argmax(axis=1).astype(np.float64)
        return Categories(shares, numbers), position
    if not settings.per_case():
        measure.check("ensemble")
    return Ensemble(members), y


def _quantiles(members: Array, levels: Array) -> Array:
    """Of the members that are present. NumPy's nanquantile would go row by row."""
    ordered, counts = np.sort(members, axis=1), np.count_nonzero(members == members, axis=1)
    values = np.empty((len(members), len(levels)))
    for count in np.unique(counts):
        values[counts == count] = np.quantile(ordered[counts == count, :count], levels, axis=1).T
    return values
