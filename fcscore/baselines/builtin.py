"""The baselines that are made of the observations. None sees the one that it is scored on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fcscore.baselines import climatology
from fcscore.baselines.base import Baseline, BaselineMembers
from fcscore.baselines.record import valid_time_keys
from fcscore.baselines.seasonal import SeasonalWindows
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import Key, Keys
from fcscore.columns.names import fold_name
from fcscore.columns.times import key_times
from fcscore.diagnostics import DataError, UsageError
from fcscore.engine.run import Run
from fcscore.schema.schema import ForecastSchema
from fcscore.scores.arrays import Array
from fcscore.scores.measures import ScoreMeasure

PERSISTENCE, SEASONAL = "persistence", "seasonal"
BASELINE_NAMES = (climatology.CLIMATOLOGY, PERSISTENCE, SEASONAL)


def build_baseline(name: str, run: Run, measures: Sequence[ScoreMeasure]) -> Baseline:
    """The collector for one of NAMES. The run may start again, so call it before any warning."""
    if name == climatology.CLIMATOLOGY:
        if reads_only_matched_observations(run):
            run.require_record()
        return climatology.Climatology(run.plan, measures)
    return (Persistence if name == PERSISTENCE else Seasonal)(run, measures)


def reads_only_matched_observations(run: Run) -> bool:
    """Whether a grid reads only those that its forecasts meet, which are not the whole record."""
    readings = run.plan.tables
    carried = any(own.schema.grid_options is not None and own.spec.obs for own in readings)
    return carried and run.request.obs is not None and not run.plan.inputs.over


def unused_window_doubts(plan: RunPlan, built: str | None) -> list[str]:
    """A doubt, if --window-days was given in vain."""
    idle = plan.inputs.window_days is not None and built != SEASONAL
    return ["--window-days has no effect without --baseline seasonal."] * idle


def seasonal_windows(run: Run) -> SeasonalWindows:
    history = run.require_record()
    table = _timed(run.plan, valid_time_keys)
    time = history.require_times(f"--baseline {SEASONAL}")
    if table is None or table.case_times.valid is None or not table.case_times.valid.is_dated:
        raise UsageError(
            f"--baseline {SEASONAL} needs dates. Name the time that is forecast with --valid-time."
        )
    return SeasonalWindows(history, time, table.case_times.valid, run.plan.inputs.window_days)


def _timed(
    plan: RunPlan, needs: Callable[[ForecastSchema], tuple[str, ...] | None]
) -> ForecastSchema | None:
    """A table that has the keys it needs; if possible, keys that every table has."""
    tables = plan.schema.forecasts
    able = [(table, {*keys}) for table in tables if (keys := needs(table))]
    shared = (table for table, keys in able if all(keys <= {*own.identity} for own in tables))
    return next(shared, able[0][0] if able else None)


class Seasonal(Baseline):
    """The station's observations at that time of the year in other years, as an ensemble."""

    name = SEASONAL
    lacks = "no observation at that time of another year"

    def __init__(self, run: Run, measures: Sequence[ScoreMeasure]) -> None:
        self._seasons = seasons = seasonal_windows(run)
        super().__init__(run.plan, measures, (*seasons.stations.names, *seasons.valid.input_keys))
        self.doubts = seasons.doubts

    def members(self, keys: Keys, y: Array) -> BaselineMembers:
        def of(cases: Array) -> Array:
            return self._seasons.members({n: key.take(cases) for n, key in keys.items()})

        return BaselineMembers(of, self._seasons.widest)


class Persistence(Baseline):
    """The latest observation at or before the issue time, and before the valid time."""

    name = PERSISTENCE
    lacks = "no earlier observation"

    def __init__(self, run: Run, measures: Sequence[ScoreMeasure]) -> None:
        plan, self._history = run.plan, run.require_record()
        self._time = self._history.require_times(f"--baseline {PERSISTENCE}")
        issued = _timed(plan, _issue_keys)
        table = issued or _timed(plan, valid_time_keys)
        assert table is not None
        assert table.case_times.valid is not None
        leads = [name for name in plan.schema.leads if name in plan.identity]
        if issued is None and leads:
            lead, time = (
                plan.title(leads[0]),
                ",".join(map(plan.title, table.case_times.valid.input_keys)),
            )
            raise UsageError(
                f"--baseline {PERSISTENCE} needs the issue time, and {table.name} does not say how "
                f"long a step of {lead} is. Pass --lead {lead} with --lead-unit, such as hours or "
                f"days, and either --valid-time {time} or --issue-time {time}."
            )
        self._table, self._valid, self._issued = table, table.case_times.valid, issued is not None
        times = _issue_keys(table) or self._valid.input_keys
        # A deterministic forecast has no sampling error for an estimator to allow for.
        plain = [replace(m, settings=replace(m.settings, estimator="ecdf")) for m in measures]
        super().__init__(plan, plain, (*self._history.stations.names, *times))
        stated = {*map(fold_name, table.declared.valid_time)} >= {*table.times.valid} != set()
        if issued is None and not stated:
            self.doubts.append(
                f"{table.name} has no issue time, so {PERSISTENCE} is the last observation before "
                "each case. If the forecasts were made earlier, pass --issue-time, or --lead with "
                "--lead-unit; if not, confirm the time with --valid-time."
            )

    def members(self, keys: Keys, y: Array) -> BaselineMembers:
        history, valid = self._history, _ticks(self._valid.key(keys), self._valid.is_dated)
        known, at = np.unique(_ticks(self._time, self._valid.is_dated), return_inverse=True)
        passed = np.searchsorted(known, valid)
        if self._issued:
            issue = self._issue(keys)
            passed = np.minimum(passed, np.searchsorted(known, issue, side="right"))
            passed[issue != issue] = 0
        places = history.station * len(known) + at
        order = np.argsort(places)
        station = history.stations.find(keys, len(y)).astype(np.int64)
        before = np.searchsorted(places[order], station * len(known) + passed) - 1
        found = (before >= 0) & (history.station[order[before]] == station) & (valid == valid)
        latest = np.where(found, history.y[order[before]], np.nan)
        self.doubts += history.doubts_about(order[before[found]])
        if self._issued and len(known) > 1:
            # At lead 0 the observation is a step old by design.
            ages = (issue - known[at[order[before]]])[found & (issue < valid)]
            if 2 * np.count_nonzero(ages >= np.diff(known).min()) > len(ages):
                self.doubts.append(
                    f"Most issue times have no observation, so {PERSISTENCE} rests on older ones "
                    "and is easier to beat. Pass the whole record of observations with --obs."
                )
        return BaselineMembers(lambda cases: latest[cases, None], 1)

    def _issue(self, keys: Keys) -> Array:
        table, valid = self._table, self._valid
        if table.case_times.issue:
            return _ticks(table.case_times.issue.key(keys), valid.is_dated)
        lead = keys[str(table.times.lead)]
        steps = lead.per_row(lead.values) - (table.declared.lead_start or 0)
        times = _ticks(valid.key(keys), valid.is_dated)
        if not valid.is_dated:
            return times - steps
        if np.isnan(lead.values).all() or table.times.step is None:
            raise DataError(f"{table.name}: the lead is not a number. Name the --issue-time.")
        return table.times.step.add_to(times, -steps, valid.zone, valid.calendar)


def _issue_keys(table: ForecastSchema) -> tuple[str, ...] | None:
    """The keys that give a case's valid time and its issue time, if some do."""
    valid, issue, times = table.case_times.valid, table.case_times.issue, table.times
    if valid is None:
        return None
    if issue:
        return (*valid.input_keys, *issue.input_keys)
    counted = times.lead in table.identity and (times.step or not valid.is_dated)
    return (*valid.input_keys, str(times.lead)) if counted else None


def _ticks(key: Key, dated: bool) -> Array:
    """Each row's time, as datetime64 or as a count."""
    return key.per_row(key_times(key) if dated else key.values)
