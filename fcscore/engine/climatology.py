"""A baseline made of the observations: at each station, all of them but the one that is scored."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fcscore.cases.plan import Plan
from fcscore.description.described import Role
from fcscore.engine.block import Block, Collector
from fcscore.engine.measures import ScoreMeasure
from fcscore.engine.tally import Tally
from fcscore.errors import UsageError
from fcscore.rows import tokens
from fcscore.rows.keys import Keys, concat_all, factorize, identify, take_all
from fcscore.rows.names import MODEL, ROW
from fcscore.scores import leave_one_out
from fcscore.scores.arrays import Array
from fcscore.scores.forecasts import Categories, Ensemble, Event, Forecast, Quantiles
from fcscore.scores.registry import canonical_estimator

NAME = "climatology"
_VALUES_AT_ONCE = 1 << 20
_FEWEST = 3  # observations at a station

Record = tuple[Keys, Array]  # distinct observations with their keys


class Climatology(Collector):
    """Takes its record from the table of observations or, without one, from the forecasts."""

    def __init__(self, plan: Plan, measures: Sequence[ScoreMeasure]) -> None:
        casting = plan.readings[0].casting
        if plan.inputs.over or not all(reading.casting.observed for reading in plan.readings):
            raise UsageError(
                "--baseline climatology needs observations of single values: it goes with neither "
                "--over nor per-case files that lack obs."
            )
        self._plan, self._measures = plan, measures
        self._parts: list[Record] = []
        self.doubts: list[str] = []  # once the block is made
        joins = {reading.casting.join for reading in plan.readings}
        self._join = min(joins, key=len) if None not in joins else None  # type: ignore[arg-type]
        shared = [
            n for n in casting.identity if all(n in r.casting.identity for r in plan.readings)
        ]
        # Under a valid time an observation comes back with every lead. Under what may be an issue
        # time it comes back at other times, so there each lead keeps a record of its own.
        leads, times = plan.description.leads, plan.description.having(Role.VALID)
        valid = any(name in times for name in plan.time) or len(plan.dated) > 1
        spare = [
            n for n in shared if n not in plan.time and (n in plan.dated or (valid and n in leads))
        ]
        self._keys = tuple(
            self._join if self._join is not None else (n for n in shared if n not in spare)
        )

    @property
    def digester(self) -> Callable[[Block], Record | None]:
        return partial(_record_of, None if self._join is not None else self._keys)

    def add(self, digest: Record | None) -> None:
        if digest is not None:
            self._parts.append(digest)

    def block(self, tally: Tally) -> Block:
        plan = self._plan
        if self._join is not None and (observations := plan.observations):
            keys, y = {name: observations.rows.keys[name] for name in self._keys}, observations.y
            if plan.inputs.transform:
                with np.errstate(invalid="ignore", divide="ignore"):
                    y = getattr(np, plan.inputs.transform)(y)
        else:
            keys = concat_all([own for own, _ in self._parts])
            y = np.concatenate([own for _, own in self._parts])
        finite = np.flatnonzero(np.isfinite(y))
        keys, y = _distinct(take_all(keys, finite), y[finite])
        numbered = any(reading.decoder.numbered for reading in plan.readings)
        of_time = {*plan.time, *plan.dated, *([ROW] if numbered else [])}
        if self._join is None:
            keys, y = _needed(keys, y, {*of_time, *plan.description.leads})
        stations, _ = factorize(
            *identify((key for name, key in keys.items() if name not in of_time), len(y))
        )
        records = np.split(
            np.argsort(stations, kind="stable"), np.cumsum(np.bincount(stations))[:-1]
        )
        if max(map(len, records)) < _FEWEST:
            raise UsageError(
                f"--baseline climatology needs {_FEWEST} or more observations that differ only in "
                f"time, and these are told apart by {', '.join(keys)}. Name the time with --time."
            )
        if (
            self._join is None
            and not plan.readings[0].described.stated("time")
            and _repeats(keys, y, stations, of_time)
        ):
            self.doubts.append(
                "--baseline climatology takes "
                f"{', '.join(map(plan.title, plan.time)) or 'the row'} as the time, but the same "
                "observation comes back from one time to the next, so the climatology holds the "
                "very value that it is scored on. Name the time that is forecast with --time."
            )
        columns = {}
        for measure in self._measures:
            columns[measure.name] = scores = np.full(len(y), np.nan)
            for rows in records:
                if len(rows) >= _FEWEST:
                    scores[rows] = self._score(measure, y[rows], tally)
        identity = tuple(keys)
        keys[MODEL] = tokens.constant(NAME, len(y))
        return Block(keys, identity, y, columns, None, np.arange(len(y)))

    def _score(self, measure: ScoreMeasure, record: Array, tally: Tally) -> Array:
        estimator = canonical_estimator(measure.settings.estimator)
        if measure.score.name == "crps" and estimator in ("ecdf", "fair"):
            return leave_one_out.crps(record, fair=estimator == "fair")
        # Equal observations have the same forecast, and so the same score.
        ordered = np.sort(record)
        values, left_out = np.unique(ordered, return_index=True)
        slots = np.arange(len(record) - 1)
        scores = np.full(len(values), np.nan)
        step = max(1, _VALUES_AT_ONCE // len(record))
        for start in range(0, len(values), step):
            some = np.arange(start, min(start + step, len(values)))
            forecast, y = self._forecast(
                measure, ordered[slots + (slots >= left_out[some, None])], values[some], tally
            )
            valid = np.ones(len(some), bool)
            for fault in measure.faults(forecast, y):
                valid &= ~fault.cases
            if valid.any():
                scores[some[valid]] = measure.compute(forecast.take(valid), y[valid])[measure.name]
        return scores[np.searchsorted(values, record)]

    def _forecast(
        self, measure: ScoreMeasure, others: Array, y: Array, tally: Tally
    ) -> tuple[Forecast, Array]:
        """The other observations as the kind of forecast that the models give for this score."""
        kinds = {reading.casting.layout.kind_for(measure.name) for reading in self._plan.readings}
        settings = measure.settings
        if tally.levels and measure.kinds[0] == "quantiles":
            levels = max(sorted(own for sets in tally.levels.values() for own in sets), key=len)
            values = np.quantile(others, levels, axis=1).T
            return Quantiles(np.broadcast_to(np.array(levels), values.shape), values), y
        if "event" in kinds and settings.above is None and settings.below is None:
            return Event(others.mean(axis=1)), y
        if "categories" in kinds and self._plan.categories is not None:
            if self._plan.categories.parts:
                raise UsageError(
                    "Climatology needs one set of categories, and the forecasts have several. "
                    "Choose one target with --where."
                )
            outcomes = self._plan.categories.outcomes()
            shares = np.stack([(others == outcome).mean(axis=1) for outcome in outcomes], axis=1)
            numbers = () if self._plan.categories.by_name else tuple(outcomes.tolist())
            known = np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
            return Categories(shares / known, numbers), (y[:, None] == outcomes).argmax(
                axis=1
            ).astype(np.float64)
        measure.check("ensemble")
        return Ensemble(others), y


def _record_of(keys: tuple[str, ...] | None, block: Block) -> Record | None:
    if keys is None:
        return None
    own, y = _distinct({name: block.keys[name] for name in keys}, block.y)
    return {name: key.compact() for name, key in own.items()}, y


def _needed(keys: Keys, y: Array, kept: set[str]) -> Record:
    """Without the keys that describe the forecast: the observation does not depend on those."""
    for name in [n for n in reversed(keys) if n not in kept]:
        rest = {other: key for other, key in keys.items() if other != name}
        ids, first = factorize(*identify(rest.values(), len(y)))
        if (y[first][ids] == y).all():
            keys, y = take_all(rest, first), y[first]
    return keys, y


def _repeats(keys: Keys, y: Array, stations: Array, of_time: set[str]) -> bool:
    """Whether most observations equal their station's previous one, dry days and the like aside."""
    values, counts = np.unique(y, return_counts=True)
    times = [key.spread(key.values) for name, key in keys.items() if name in of_time]
    order = np.lexsort([*reversed(times), stations])
    y, stations = y[order], stations[order]
    follows = (stations[1:] == stations[:-1]) & (y[1:] != values[counts.argmax()])
    return len(values) > 2 and 2 * np.count_nonzero(follows & (y[1:] == y[:-1])) > follows.sum()


def _distinct(keys: Keys, y: Array) -> Record:
    first = factorize(*identify(keys.values(), len(y)))[1]
    return take_all(keys, first), y[first]
