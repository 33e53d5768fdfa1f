"""The baselines that are made of the observations. None sees the one that it is scored on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fcscore.cases.plan import Plan
from fcscore.description.described import Forecasts
from fcscore.engine import climatology
from fcscore.engine.history import valid_keys
from fcscore.engine.measures import ScoreMeasure
from fcscore.engine.reference import Members, Reference
from fcscore.engine.run import Run
from fcscore.engine.seasons import Seasons
from fcscore.errors import DataError, UsageError
from fcscore.rows.keys import Key, Keys
from fcscore.rows.names import fold
from fcscore.rows.times import instants
from fcscore.scores.arrays import Array

PERSISTENCE, SEASONAL = "persistence", "seasonal"
NAMES = (climatology.NAME, PERSISTENCE, SEASONAL)


def build(name: str, run: Run, measures: Sequence[ScoreMeasure]) -> Reference:
    """The collector for one of NAMES. The run may start again, so call it before any warning."""
    if name == climatology.NAME:
        if streams_observations(run):
            run.known_history()
        return climatology.Climatology(run.plan, measures)
    return (Persistence if name == PERSISTENCE else Seasonal)(run, measures)


def streams_observations(run: Run) -> bool:
    """Whether a grid reads only those that its forecasts meet, which are not the whole record."""
    readings = run.plan.readings
    carried = any(own.described.grid is not None and own.casting.obs for own in readings)
    return carried and run.request.obs is not None and not run.plan.inputs.over


def idle_window(plan: Plan, built: str | None) -> list[str]:
    """A doubt, if --window-days was given in vain."""
    idle = plan.inputs.window_days is not None and built != SEASONAL
    return ["--window-days has no effect without --baseline seasonal."] * idle


def seasons_of(run: Run) -> Seasons:
    history = run.known_history()
    table = _timed(run.plan, valid_keys)
    time = history.times(f"--baseline {SEASONAL}")
    if table is None or table.clock.valid is None or not table.clock.valid.dated:
        raise UsageError(
            f"--baseline {SEASONAL} needs dates. Name the time that is forecast with --valid-time."
        )
    return Seasons(history, time, table.clock.valid, run.plan.inputs.window_days)


def _timed(plan: Plan, needs: Callable[[Forecasts], tuple[str, ...] | None]) -> Forecasts | None:
    """A table that has the keys it needs; if possible, keys that every table has."""
    tables = plan.description.forecasts
    able = [(table, {*keys}) for table in tables if (keys := needs(table))]
    shared = (table for table, keys in able if all(keys <= {*own.identity} for own in tables))
    return next(shared, able[0][0] if able else None)


class Seasonal(Reference):
    """The station's observations at that time of the year in other years, as an ensemble."""

    name = SEASONAL
    lacks = "no observation at that time of another year"

    def __init__(self, run: Run, measures: Sequence[ScoreMeasure]) -> None:
        self._seasons = seasons = seasons_of(run)
        super().__init__(run.plan, measures, (*seasons.stations.names, *seasons.valid.reads))
        self.doubts = seasons.doubts

    def members(self, keys: Keys, y: Array) -> Members:
        def of(cases: Array) -> Array:
            return self._seasons.members({n: key.take(cases) for n, key in keys.items()})

        return Members(of, self._seasons.widest)


class Persistence(Reference):
    """The latest observation at or before the issue time, and before the valid time."""

    name = PERSISTENCE
    lacks = "no earlier observation"

    def __init__(self, run: Run, measures: Sequence[ScoreMeasure]) -> None:
        plan, self._history = run.plan, run.known_history()
        self._time = self._history.times(f"--baseline {PERSISTENCE}")
        issued = _timed(plan, _issue_keys)
        table = issued or _timed(plan, valid_keys)
        assert table is not None
        assert table.clock.valid is not None
        leads = [name for name in plan.description.leads if name in plan.identity]
        if issued is None and leads:
            lead, time = plan.title(leads[0]), ",".join(map(plan.title, table.clock.valid.reads))
            raise UsageError(
                f"--baseline {PERSISTENCE} needs the issue time, and {table.name} does not say how "
                f"long a step of {lead} is. Pass --lead {lead} with --lead-unit, such as hours or "
                f"days, and either --valid-time {time} or --issue-time {time}."
            )
        self._table, self._valid, self._issued = table, table.clock.valid, issued is not None
        times = _issue_keys(table) or self._valid.reads
        # A deterministic forecast has no sampling error for an estimator to allow for.
        plain = [replace(m, settings=replace(m.settings, estimator="ecdf")) for m in measures]
        super().__init__(plan, plain, (*self._history.stations.names, *times))
        stated = {*map(fold, table.said.valid_time)} >= {*table.times.valid} != set()
        if issued is None and not stated:
            self.doubts.append(
                f"{table.name} has no issue time, so {PERSISTENCE} is the last observation before "
                "each case. If the forecasts were made earlier, pass --issue-time, or --lead with "
                "--lead-unit; if not, confirm the time with --valid-time."
            )

    def members(self, keys: Keys, y: Array) -> Members:
        history, valid = self._history, _ticks(self._valid.key(keys), self._valid.dated)
        known, at = np.unique(_ticks(self._time, self._valid.dated), return_inverse=True)
        passed = np.searchsorted(known, valid)
        if self._issued:
            issue = self._issue(keys)
            passed = np.minimum(passed, np.searchsorted(known, issue, side="right"))
            passed[issue != issue] = 0
        places = history.station * len(known) + at
        order = np.argsort(places)
        station = history.stations.of(keys, len(y)).astype(np.int64)
        before = np.searchsorted(places[order], station * len(known) + passed) - 1
        found = (before >= 0) & (history.station[order[before]] == station) & (valid == valid)
        latest = np.where(found, history.y[order[before]], np.nan)
        self.doubts += history.need(order[before[found]])
        if self._issued and len(known) > 1:
            # At lead 0 the observation is a step old by design.
            ages = (issue - known[at[order[before]]])[found & (issue < valid)]
            if 2 * np.count_nonzero(ages >= np.diff(known).min()) > len(ages):
                self.doubts.append(
                    f"Most issue times have no observation, so {PERSISTENCE} rests on older ones "
                    "and is easier to beat. Pass the whole record of observations with --obs."
                )
        return Members(lambda cases: latest[cases, None], 1)

    def _issue(self, keys: Keys) -> Array:
        table, valid = self._table, self._valid
        if table.clock.issue:
            return _ticks(table.clock.issue.key(keys), valid.dated)
        lead = keys[str(table.times.lead)]
        steps = lead.spread(lead.values) - (table.said.lead_start or 0)
        times = _ticks(valid.key(keys), valid.dated)
        if not valid.dated:
            return times - steps
        if np.isnan(lead.values).all() or table.times.step is None:
            raise DataError(f"{table.name}: the lead is not a number. Name the --issue-time.")
        return table.times.step.after(times, -steps, valid.zone, valid.calendar)


def _issue_keys(table: Forecasts) -> tuple[str, ...] | None:
    """The keys that give a case's valid time and its issue time, if some do."""
    valid, issue, times = table.clock.valid, table.clock.issue, table.times
    if valid is None:
        return None
    if issue:
        return (*valid.reads, *issue.reads)
    counted = times.lead in table.identity and (times.step or not valid.dated)
    return (*valid.reads, str(times.lead)) if counted else None


def _ticks(key: Key, dated: bool) -> Array:
    """Each row's time, as datetime64 or as a count."""
    return key.spread(instants(key) if dated else key.values)
