"""Every observation of every station, whether or not a forecast is scored on it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fcscore.cases.block import Block, Collector, concat_thresholds
from fcscore.cases.conflicts import ObservationIssue, baseline_observation_doubts
from fcscore.cases.index import KeyIndex
from fcscore.cases.plan import RunPlan, TablePlan
from fcscore.columns.keys import (
    NULL_TOKEN,
    Key,
    Keys,
    combine_keys,
    concat_key_sets,
    describe_keys,
    factorize,
    take_keys,
)
from fcscore.columns.names import CALENDAR_PARTS, ROW
from fcscore.diagnostics import DataError, UsageError
from fcscore.schema.schema import ForecastSchema, Role
from fcscore.scores.arrays import Array
from fcscore.scores.varying import take

Sweep = Callable[[Sequence[Collector], Sequence[TablePlan]], object]
_OF_TIME = (Role.ISSUE, Role.LEAD, Role.VALID, Role.HOUR, Role.TIME)
_FEWEST = 3  # observations at a station, for a percentile


@dataclass(frozen=True)
class StationIndex:
    index: KeyIndex

    def find(self, keys: Keys, n: int) -> Array:
        """The number of each case's station, or -1."""
        return self.index.find(keys, n)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.index.codebooks)


@dataclass(frozen=True)
class StationPercentiles:
    stations: StationIndex
    values: dict[str, Array]  # by entry: each station's, and then NaN for one that is not found
    disputes: Sequence[ObservationIssue] = ()  # by station

    def for_cases(self, keys: Keys, n: int) -> dict[str, Array]:
        found = self.stations.find(keys, n)
        return {entry: own[found] for entry, own in self.values.items()}


@dataclass(frozen=True)
class ObservationRecord:
    """A station is whatever tells observations apart, other than time."""

    stations: StationIndex
    station: Array
    y: Array
    time: Key | None  # if every observation has one of its own
    clash: str = ""  # or else, two that have the same
    disputes: Sequence[ObservationIssue] = ()
    keys: Keys = field(default_factory=dict)  # of each observation, if any is in dispute

    def doubts_about(self, rows: Array) -> list[str]:
        """The doubts about these observations. One that cannot be used raises its error."""
        return baseline_observation_doubts(self.disputes, take_keys(self.keys, rows), len(rows))

    def require_times(self, what: str) -> Key:
        """`what` needs them."""
        if self.time is None:
            raise (DataError if self.clash else UsageError)(
                f"{what} needs the time of each observation{self.clash}. Name it with "
                "--valid-time, or with --issue-time, --lead and --lead-unit."
            )
        return self.time

    def percentiles(self, percents: dict[str, float]) -> StationPercentiles:
        """As R's type 7 and NumPy's default."""
        counts = np.bincount(self.station)
        if counts.max() < _FEWEST:
            apart = ", ".join(self.stations.names)
            raise UsageError(
                f"The percentile {next(iter(percents))} needs {_FEWEST} or more observations that "
                f"differ only in time{f', and these are told apart by {apart}' * bool(apart)}. "
                "Name the time with --time, or give the threshold as a number or a column."
            )
        ordered, starts = self.y[np.lexsort([self.y, self.station])], np.cumsum(counts) - counts
        values = {}
        for entry, percent in percents.items():
            rank, share = np.divmod(np.round(percent * (counts - 1) / 100, 9), 1)
            low = starts + np.minimum(rank.astype(np.intp), counts - 1)
            own = ordered[low] + share * (ordered[low + (share > 0)] - ordered[low])
            values[entry] = np.append(np.where(counts < _FEWEST, np.nan, own), np.nan)
        disputes = [own.keyed_by(self.stations.names) for own in self.disputes]
        return StationPercentiles(self.stations, values, disputes)


def read_observation_record(plan: RunPlan, sweep: Sweep) -> ObservationRecord:
    """From the table of observations or, without one, in a pass of its own over the forecasts."""
    description = plan.schema
    if plan.inputs.over or not all(reading.spec.has_observations for reading in plan.tables):
        raise UsageError(
            "Percentiles and the baselines persistence and seasonal need observations of single "
            "values: they go with neither --over nor per-case files that lack obs."
        )
    tables = description.forecasts
    of_time = {*plan.dated, *description.with_role(*_OF_TIME)}
    of_time |= {name for axis in description.time_axes for name in axis}
    of_time |= {name for table in tables for name in valid_time_keys(table)}
    of_time |= {table.times.derived.name for table in tables if table.times.derived}
    of_time |= {ROW} if any(reading.decoder.numbers_rows for reading in plan.tables) else set()
    disputes: list[ObservationIssue] = []
    joined = [table for table in tables if table.join is not None]
    if joined and (observations := plan.observations):
        table = min(joined, key=lambda own: len(own.join or ()))
        join = table.join or ()
        keys, y = (
            {name: observations.keys[name] for name in join},
            observations.one_value_per_key(join),
        )
        disputes = observations.issues.get(join, [])
        if plan.inputs.transform:
            with np.errstate(invalid="ignore", divide="ignore"):
                y = getattr(np, plan.inputs.transform)(y)
    else:
        shared = [n for n in tables[0].identity if all(n in own.identity for own in tables)]
        table = next((own for own in tables if {*valid_time_keys(own)} <= {*shared}), tables[0])
        # Leads are kept until it is clear that they bring the same observation.
        leads = [name for name in description.leads if name in table.identity]
        names = tuple(dict.fromkeys([*shared, *valid_time_keys(table), *leads]))
        carried = DistinctCases(names)
        sweep([carried], [_at_all_times(reading, of_time) for reading in plan.tables])
        if not carried.parts:
            raise DataError(f"{table.name} has no observation that can be used.")
        keys, y, _ = carried.result()
    usable = np.isfinite(y)
    valid, time = table.case_times.valid, None
    if valid and set(valid.input_keys) <= keys.keys():
        time = valid.key(keys)
        usable &= time.per_row(time.tokens != NULL_TOKEN)
        time = time.take(usable).compact().sorted()
    if not usable.any():
        raise DataError(f"{table.name} has no finite observation with a time.")
    keys, y = take_keys(keys, usable), y[usable]
    places = {name: key for name, key in keys.items() if name not in of_time}
    if not joined:
        times = [time] if time else [key for name, key in keys.items() if name in of_time]
        for name in reversed(
            [n for n in places if n in description.with_role(Role.LABEL, Role.ID)]
        ):
            # A key that the observation does not depend on describes the forecast.
            rest = {other: key for other, key in places.items() if other != name}
            ids, first = factorize(*combine_keys([*rest.values(), *times], len(y)))
            places = rest if (y[first][ids] == y).all() else places
    station, first = factorize(*combine_keys(places.values(), len(y)))
    stations = StationIndex(KeyIndex(take_keys(places, first), len(first)))

    def history(rows: Array, time: Key | None, clash: str = "") -> ObservationRecord:
        own = take_keys(keys, rows) if disputes else {}
        return ObservationRecord(stations, station[rows], y[rows], time, clash, disputes, own)

    clash = ""
    if time:
        ids, first = factorize(*combine_keys([*places.values(), time], len(y)))
        differs = ~np.isclose(y[first][ids], y, rtol=1e-6, atol=0)
        if not differs.any():
            return history(first, time.take(first))
        row = int(np.argmax(differs))
        where = describe_keys(places | {",".join(valid_time_keys(table)): time}, row)
        clash = f", but {where} has both {y[first][ids][row]:.7g} and {y[row]:.7g}"
    first = factorize(*combine_keys(keys.values(), len(y)))[1]
    return history(first, None, clash)


def valid_time_keys(table: ForecastSchema) -> tuple[str, ...]:
    return table.case_times.valid.input_keys if table.case_times.valid else ()


def _at_all_times(reading: TablePlan, of_time: set[str]) -> TablePlan:
    """Without the filters on times, leads and observed values: they choose what is scored."""
    lifted = {*of_time, *CALENDAR_PARTS, reading.spec.obs}
    kept = tuple(own for own in reading.decoder.conditions if own.column not in lifted)
    return replace(reading, decoder=replace(reading.decoder, conditions=kept))


class DistinctCases(Collector):
    """Keeps one case for each combination of some keys, of the blocks that have them all."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = tuple(names)
        self.parts: list[Block] = []

    @property
    def aggregator(self) -> Callable[[Block], Block | None]:
        return partial(_distinct, self._names)

    def add(self, digest: Block | None) -> None:
        if digest is not None:
            self.parts.append(digest)

    def result(self) -> tuple[Keys, Array, dict[str, Array]]:
        """Their keys, observations and thresholds."""
        parts = self.parts
        keys, y = (
            concat_key_sets([own.keys for own in parts]),
            np.concatenate([own.y for own in parts]),
        )
        first = factorize(*combine_keys(keys.values(), len(y)))[1]
        return take_keys(keys, first), y[first], take(concat_thresholds(parts), first)


def _distinct(names: tuple[str, ...], block: Block) -> Block | None:
    if not all(name in block.keys for name in names):
        return None
    keys = {name: block.keys[name] for name in names}
    own = replace(block, keys=keys, columns={}, weight=None)
    own = own.take(factorize(*combine_keys(keys.values(), len(block)))[1])
    return replace(own, keys={name: key.compact() for name, key in own.keys.items()})
