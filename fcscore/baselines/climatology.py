"""A baseline made of the observations: at each station, all of them but the one that is scored."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from fcscore.baselines.base import VALUES_AT_ONCE, Baseline, BaselineMembers, score_members
from fcscore.baselines.record import DistinctCases
from fcscore.cases.block import Block
from fcscore.cases.conflicts import baseline_observation_doubts
from fcscore.cases.index import KeyIndex
from fcscore.cases.plan import RunPlan
from fcscore.columns import tokens
from fcscore.columns.keys import Keys, combine_keys, factorize, rows_by_code, take_keys
from fcscore.columns.names import MODEL, ROW
from fcscore.diagnostics import UsageError
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.schema.schema import Role
from fcscore.scores import leave_one_out
from fcscore.scores.arrays import Array
from fcscore.scores.measures import ScoreMeasure
from fcscore.scores.registry import canonical_estimator

CLIMATOLOGY = "climatology"
_FEWEST = 3  # observations at a station

Record = tuple[Keys, Array]  # distinct observations with their keys


class Climatology(Baseline):
    """Takes its record from the table of observations or, without one, from the forecasts.

    Unless thresholds vary, the record itself is scored, and the cases need not be collected.
    """

    name = CLIMATOLOGY
    lacks = "too short a record at the station"

    def __init__(self, plan: RunPlan, measures: Sequence[ScoreMeasure]) -> None:
        casting = plan.tables[0].spec
        if plan.inputs.over or not all(reading.spec.has_observations for reading in plan.tables):
            raise UsageError(
                "--baseline climatology needs observations of single values: it goes with neither "
                "--over nor per-case files that lack obs."
            )
        joins = {reading.spec.join for reading in plan.tables}
        self._join = min(joins, key=len) if None not in joins else None  # type: ignore[arg-type]
        shared = [n for n in casting.identity if all(n in r.spec.identity for r in plan.tables)]
        # Under a valid time an observation comes back with every lead. Under what may be an issue
        # time it comes back at other times, so there each lead keeps a record of its own.
        leads, times = plan.schema.leads, plan.schema.with_role(Role.VALID)
        valid = any(name in times for name in plan.time) or len(plan.dated) > 1
        spare = [
            n for n in shared if n not in plan.time and (n in plan.dated or (valid and n in leads))
        ]
        self._keys = tuple(
            self._join if self._join is not None else (n for n in shared if n not in spare)
        )
        self._varying = any(measure.varying for measure in measures)
        known = plan.observations.issues if plan.observations else {}
        self._disputes = [] if self._join is None else known.get(self._join, [])
        self.needs_cases = self._varying or self._join is None or bool(self._disputes)
        super().__init__(plan, measures, self._keys)

    @property
    def aggregator(self) -> Callable[[Block], Block | None]:
        if self._varying:
            return super().aggregator
        return DistinctCases(self._keys).aggregator if self.needs_cases else _nothing

    def score(self, tally: CaseDiagnostics) -> Block:
        plan = self._plan
        if self._join is not None and (observations := plan.observations):
            keys = {name: observations.rows.keys[name] for name in self._keys}
            y = observations.one_value_per_key(self._join)
            if plan.inputs.transform:
                with np.errstate(invalid="ignore", divide="ignore"):
                    y = getattr(np, plan.inputs.transform)(y)
        else:
            keys, y, _ = self.result()
            keys = {name: keys[name] for name in self._keys}
        finite = np.flatnonzero(np.isfinite(y))
        keys, y = _distinct(take_keys(keys, finite), y[finite])
        numbered = any(reading.decoder.numbers_rows for reading in plan.tables)
        of_time = {*plan.time, *plan.dated, *([ROW] if numbered else [])}
        if self._join is None:
            keys, y = _needed(keys, y, {*of_time, *plan.schema.leads})
        places = {name: key for name, key in keys.items() if name not in of_time}
        if self._disputes and self.parts:
            scored, observed, _ = self.result()
            by_station = [own.keyed_by(places) for own in self._disputes]
            self.doubts += baseline_observation_doubts(by_station, scored, len(observed))
        stations, first = factorize(*combine_keys(places.values(), len(y)))
        records = rows_by_code(stations)
        if max(map(len, records)) < _FEWEST:
            raise UsageError(
                f"--baseline climatology needs {_FEWEST} or more observations that differ only in "
                f"time, and these are told apart by {', '.join(keys)}. Name the time with --time."
            )
        if (
            self._join is None
            and not plan.tables[0].schema.is_declared("time")
            and _repeats(keys, y, stations, of_time)
        ):
            self.doubts.append(
                "--baseline climatology takes "
                f"{', '.join(map(plan.title, plan.time)) or 'the row'} as the time, but the same "
                "observation comes back from one time to the next, so the climatology holds the "
                "very value that it is scored on. Name the time that is forecast with --time."
            )
        if self._varying:
            self._record = KeyIndex(take_keys(places, first), len(first)), stations, y
            return super().score(tally)
        columns = {name: np.full(len(y), np.nan) for m in self._measures for name in m.columns}
        for measure in self._measures:
            for rows in (rows for rows in records if len(rows) >= _FEWEST):
                for name, scores in self._score(measure, y[rows], tally).items():
                    columns[name][rows] = scores
        identity = tuple(keys)
        keys[MODEL] = tokens.constant_key(CLIMATOLOGY, len(y))
        return Block(keys, identity, y, columns, None, np.arange(len(y)))

    def _score(
        self, measure: ScoreMeasure, record: Array, tally: CaseDiagnostics
    ) -> dict[str, Array]:
        estimator = canonical_estimator(measure.settings.estimator)
        on_a_line = measure.settings.circular is None
        if measure.score.name == "crps" and estimator in ("ecdf", "fair") and on_a_line:
            return {measure.name: leave_one_out.crps(record, fair=estimator == "fair")}
        # Equal observations have the same forecast, and so the same score.
        ordered = np.sort(record)
        values, left_out = np.unique(ordered, return_index=True)
        slots = np.arange(len(record) - 1)
        columns = {name: np.empty(len(values)) for name in measure.columns}
        step = max(1, VALUES_AT_ONCE // len(record))
        for start in range(0, len(values), step):
            some = np.arange(start, min(start + step, len(values)))
            others = ordered[slots + (slots >= left_out[some, None])]
            for name, scores in score_members(
                self._plan, measure, others, values[some], tally
            ).items():
                columns[name][some] = scores
        return {name: own[np.searchsorted(values, record)] for name, own in columns.items()}

    def members(self, keys: Keys, y: Array) -> BaselineMembers:
        index, stations, record = self._record
        order = np.lexsort([record, stations])
        counts, ordered = np.bincount(stations), record[order]
        starts, found = np.cumsum(counts) - counts, index.find(keys, len(y))
        slots = np.arange(counts.max())

        def others(cases: Array) -> Array:
            own = found[cases, None]
            held = (own >= 0) & (slots < counts[own]) & (counts[own] >= _FEWEST)
            values = np.where(held, ordered[np.where(held, starts[own] + slots, 0)], np.nan)
            gaps = np.where(held, np.abs(values - y[cases, None]), np.inf)
            values[np.arange(len(cases)), gaps.argmin(axis=1)] = np.nan
            return values

        return BaselineMembers(others, len(slots))


def _nothing(block: Block) -> None:
    return None


def _needed(keys: Keys, y: Array, kept: set[str]) -> Record:
    """Without the keys that describe the forecast: the observation does not depend on those."""
    for name in [n for n in reversed(keys) if n not in kept]:
        rest = {other: key for other, key in keys.items() if other != name}
        ids, first = factorize(*combine_keys(rest.values(), len(y)))
        if (y[first][ids] == y).all():
            keys, y = take_keys(rest, first), y[first]
    return keys, y


def _repeats(keys: Keys, y: Array, stations: Array, of_time: set[str]) -> bool:
    """Whether most observations equal their station's previous one, dry days and the like aside."""
    values, counts = np.unique(y, return_counts=True)
    times = [key.per_row(key.values) for name, key in keys.items() if name in of_time]
    order = np.lexsort([*reversed(times), stations])
    y, stations = y[order], stations[order]
    follows = (stations[1:] == stations[:-1]) & (y[1:] != values[counts.argmax()])
    return len(values) > 2 and 2 * np.count_nonzero(follows & (y[1:] == y[:-1])) > follows.sum()


def _distinct(keys: Keys, y: Array) -> Record:
    first = factorize(*combine_keys(keys.values(), len(y)))[1]
    return take_keys(keys, first), y[first]
