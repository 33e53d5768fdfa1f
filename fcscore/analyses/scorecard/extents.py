"""Which cases a file reaches: enough to know when to score it again, and with which others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from fcscore.cases.assemble import forecast_rows
from fcscore.cases.plan import CaseSpec, RunPlan, TablePlan
from fcscore.columns.decoder import BatchDecoder, DecodedBatch, Rows
from fcscore.columns.keys import NULL_TOKEN, combine_keys, factorize, hash64, sorted_unique
from fcscore.columns.names import MODEL
from fcscore.engine.case_counts import CaseCounts, CountAxes
from fcscore.engine.workers import Workers
from fcscore.io.tables.base import Batch
from fcscore.scores.arrays import Array

Bounds = tuple[int, int]  # a time is in the window if start <= time < stop
SEEN = "seen"  # in a census
_WHEN = " when"  # the model, the times and the lead, together


@dataclass(frozen=True)
class FileExtent:
    """Distinct tokens, in rising order. Only `models` and `times` look beyond the window."""

    models: list[str]
    times: Array
    inside: tuple[int, int]  # the slice of `times` in the window
    identity: dict[str, Array]
    join: dict[str, Array]

    def fits(self, bounds: Bounds | None) -> bool:
        """Whether this window takes the same rows as the one that the file was scored in."""
        return _slice(self.times, bounds) == self.inside


def _slice(times: Array, bounds: Bounds | None) -> tuple[int, int]:
    start, stop = (0, len(times)) if bounds is None else np.searchsorted(times, bounds).tolist()
    return (start, stop) if start < stop else (0, 0)


@dataclass
class Sights:
    """Threads only append to these lists."""

    tokens: list[tuple[str, str, Array]] = field(default_factory=list)
    cells: list[CaseCounts] = field(default_factory=list)


class Watcher:
    """Keeps the rows in the window as they are decoded, and notes what passes."""

    def __init__(self, plan: RunPlan, axes: CountAxes, bounds: Bounds | None) -> None:
        self._axes, self._bounds = axes, bounds
        self._time = axes.time if axes.time in plan.dated else None
        self._timely = {*plan.dated, *plan.time, *plan.schema.leads}
        self.sights = Sights()

    def __getstate__(self) -> dict[str, Any]:
        """A copy on a cluster's worker starts afresh, and sends back what it has seen."""
        return self.__dict__ | {"sights": Sights()}

    def watch(self, reading: TablePlan) -> TablePlan:
        own = {f.name: getattr(reading.decoder, f.name) for f in fields(reading.decoder)}
        decoder = _WatchedDecoder(**own, watcher=self, casting=reading.spec)
        return replace(reading, decoder=decoder)

    def see(self, rows: Rows, casting: CaseSpec) -> Rows:
        if not len(rows):
            return rows
        tokens, census = self.sights.tokens, CaseCounts()
        if len(forecasts := forecast_rows(rows, casting)):
            identity = {*casting.identity} - {*casting.within}
            census.count(SEEN, self._axes, forecasts.keys, identity)
        models = rows.keys[MODEL].compact()
        names = np.array(models.texts(), object)[~models.missing()]
        tokens.append(("models", "", names))
        self.sights.cells.append(census)
        if self._time is not None:
            times = rows.keys[self._time]
            tokens.append(("times", "", times.compact().tokens))
            if self._bounds is not None:
                inside = (self._bounds[0] <= times.tokens) & (times.tokens < self._bounds[1])
                if not inside.all():
                    rows = rows.take(np.flatnonzero(times.per_row(inside)))

        when = sorted(n for n in casting.identity if n in self._timely)
        first = factorize(*combine_keys((rows.keys[n] for n in (MODEL, *when)), len(rows)))[1]
        hashes = np.zeros(len(first), np.uint64)
        for name in (MODEL, *when):
            hashes = hash64(hashes + hash64(rows.keys[name].tokens)[rows.keys[name].codes[first]])
        tokens.append(("identity", _WHEN, hashes.view(np.int64)))
        for role, keys in (
            ("identity", set(casting.identity) - set(when)),
            ("join", casting.join or ()),
        ):
            tokens.extend((role, name, rows.keys[name].compact().tokens) for name in keys)
        return rows

    def census(self) -> CaseCounts:
        """The cells that the rows are in, also outside the window."""
        whole = CaseCounts()
        for own in self.sights.cells:
            whole.merge(own)
        return whole

    def reach(self) -> FileExtent:
        parts: dict[str, dict[str, list[Array]]] = defaultdict(lambda: defaultdict(list))
        for role, name, own in self.sights.tokens:
            parts[role][name].append(own)
        models, times, identity, join = (
            {name: sorted_unique(*own) for name, own in sorted(parts[role].items())}
            for role in ("models", "times", "identity", "join")
        )
        seen = times.get("", np.array([NULL_TOKEN])[:0])
        return FileExtent(
            list(models.get("", ())), seen, _slice(seen, self._bounds), identity, join
        )


@dataclass(frozen=True, kw_only=True)
class _WatchedDecoder(BatchDecoder):
    watcher: Watcher = field(compare=False)
    casting: CaseSpec = field(compare=False)

    def decode(self, batch: Batch, serial: int, *more: Any, **named: Any) -> DecodedBatch:
        decoded = super().decode(batch, serial, *more, **named)
        return replace(decoded, rows=self.watcher.see(decoded.rows, self.casting))


@dataclass(frozen=True)
class Watching:
    """Workers in other processes, from which the watcher must be told what they saw."""

    workers: Workers
    watcher: Watcher

    def map(
        self, function: Callable[[Any, Any], Any], shared: Any, tasks: Iterable[Any]
    ) -> Iterator[Any]:
        watched = ((self.watcher, task) for task in tasks)
        for result, sights in self.workers.map(partial(_with_sights, function), shared, watched):
            self.watcher.sights.tokens.extend(sights.tokens)
            self.watcher.sights.cells.extend(sights.cells)
            yield result

    def close(self) -> None:
        pass


def _with_sights(
    function: Callable[[Any, Any], Any], shared: Any, watched: tuple[Watcher, Any]
) -> tuple[Any, Sights]:
    return function(shared, watched[1]), watched[0].sights


def entangled(reaches: Sequence[FileExtent]) -> list[list[int]]:
    """The sets of files that may hold the same case, or parts of it.

    Two files can do so only if they share a value in every key.
    """
    alike = defaultdict(list)
    for number, reach in enumerate(reaches):
        if reach.identity:
            alike[tuple(reach.identity)].append(number)
    found, waiting = [], list(alike.values())
    while waiting:
        files = waiting.pop()
        if len(files) < 2:
            continue
        for name in reaches[files[0]].identity:
            parts = _connected([reaches[number].identity[name] for number in files])
            if len(parts) > 1:
                waiting += [[files[place] for place in part] for part in parts]
                break
        else:
            found.append(files)
    return sorted(found)


def _connected(token_sets: Sequence[Array]) -> list[list[int]]:
    """The sets, gathered wherever a chain of shared tokens links them."""
    count = len(token_sets)
    tokens = np.concatenate(token_sets)
    order = np.argsort(tokens, kind="stable")
    owners = np.repeat(np.arange(count), [len(own) for own in token_sets])[order]
    shared = np.flatnonzero(tokens[order[1:]] == tokens[order[:-1]])
    leader = list(range(count))

    def root(number: int) -> int:
        while leader[number] != number:
            leader[number] = leader[leader[number]]
            number = leader[number]
        return number

    for link in np.unique(owners[shared] * count + owners[shared + 1]).tolist():
        leader[root(link % count)] = root(link // count)
    parts = defaultdict(list)
    for number in range(count):
        parts[root(number)].append(number)
    return list(parts.values())
