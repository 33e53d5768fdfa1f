"""Each forecast file's scores: from the cache where they still stand, else from the engine."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from fcscore.analyses.calibration import Calibrator
from fcscore.cases.disputes import Unusable
from fcscore.cases.plan import Reading
from fcscore.description.audit.evidence import SAMPLE_SIZE, Sample
from fcscore.engine.census import Axes, Census
from fcscore.engine.history import Percentiles
from fcscore.engine.run import Run
from fcscore.engine.shelf import Ticket
from fcscore.engine.tally import Example, Tally
from fcscore.engine.workers import Workers
from fcscore.errors import DataError, FileFaults
from fcscore.grids.table import GridTable
from fcscore.nightly import codec
from fcscore.nightly.bad_files import places_in
from fcscore.nightly.cache import Cache, digest, key_of
from fcscore.nightly.config import Config
from fcscore.nightly.fingerprints import FileDigests, ObservationDigests, layout_digests
from fcscore.nightly.pieces import Piece, Pieces
from fcscore.nightly.reach import Bounds, Reach, Watcher, Watching, entangled
from fcscore.rows.keys import Key
from fcscore.rows.lessons import Lessons, Replan
from fcscore.tables.bundles import paths_of

_FEWEST_SAMPLED = 128  # of a file's cases stay in the cache, for the audit
LARGE_FILE = 16 << 20  # from this size a file gets all the threads; smaller ones get one each


@dataclass(frozen=True)
class _Place:
    """An origin that has been asked once, and needs its file no more."""

    text: str

    def place(self, row: int) -> str:
        return self.text


@dataclass(frozen=True)
class Entry:
    """What is kept of scoring some files."""

    reach: Reach
    observations: dict[str, int]
    tally: Tally
    pieces: list[Piece]


_CLASSES = (Entry, Reach, Tally, Example, _Place, Piece, Sample, Key, Census)


@dataclass
class Unit:
    """Files that are scored together: nearly always, just one."""

    readings: list[Reading]
    key: str
    entry: Entry
    fresh: bool = False
    tickets: dict[str, Ticket] = field(default_factory=dict)  # the pieces at hand, by digest


class _ThisThread:
    def map(
        self, function: Callable[[Any, Any], Any], shared: Any, tasks: Iterable[Any]
    ) -> Iterator[Any]:
        return (function(shared, task) for task in tasks)

    def close(self) -> None:
        pass


class Scorer:
    """`bounds` is the window. `threads` are on this machine, wherever the run's workers are."""

    def __init__(
        self,
        run: Run,
        config: Config,
        cache: Cache,
        files: FileDigests,
        axes: Axes,
        bounds: Bounds | None,
        threads: Workers,
    ) -> None:
        self._run, self._config, self._cache, self._files = run, config, cache, files
        self._axes, self._bounds, self.threads = axes, bounds, threads
        plan = run.plan
        self.time = axes.time if axes.time in plan.dated else None
        self._observations = ObservationDigests(plan.observations)
        self._observed_fields: dict[Any, bytes] = {}
        scores = [(m.name, m.score.name, m.settings, m.varying) for m in config.measures]
        self._settings = key_of(
            config.inputs,
            layout_digests(config.inputs),
            axes,
            scores,
            config.calibration,
            replace(
                plan.lessons, resent=False, apart=False
            ),  # which changes no result that stood without
            plan.time,
            plan.dated,
            plan.categories,
            _digest_of(run.percentiles),
        )

    def units(self) -> list[Unit]:
        """Every file's scores. Files that may share a case are scored again, together.

        The engine then joins the parts of the case, or reports that it came twice.
        """
        alone: dict[int, list[Reading]] = defaultdict(list)
        for reading in self._run.plan.readings:
            # Rows that pair by position are counted on from one file of a source to the next.
            place = (
                ~reading.columns.source if reading.decoder.numbered else id(reading.columns.whole)
            )
            alone[place].append(reading)
        units = self._obtain(list(alone.values()))

        knots = entangled([unit.entry.reach for unit in units])
        try:
            joined = self._obtain(
                [[r for number in knot for r in units[number].readings] for knot in knots]
            )
        except FileFaults as faults:
            raise faults.errors[0] from None  # each file could be read by itself
        replaced = {knot[0]: unit for knot, unit in zip(knots, joined, strict=True)}
        absorbed = {number for knot in knots for number in knot[1:]}
        units = [replaced.get(n, unit) for n, unit in enumerate(units) if n not in absorbed]

        sizes = {size for unit in units for size in unit.entry.tally.components}
        known = self._run.plan.lessons.components
        if sizes and max(sizes) > (known or min(sizes)):
            raise Replan(Lessons(components=max(sizes)))
        return units

    def fetch(self, units: Sequence[Unit], periods: Collection[int | None]) -> bool:
        """Bring the pieces of these periods to hand. False if some had to be scored anew."""
        damaged = [unit for unit in units if not self._fetch(unit, periods)]
        for unit, again in zip(
            damaged, self._score_all([(u.readings, u.key) for u in damaged]), strict=True
        ):
            unit.entry, unit.fresh, unit.tickets = again.entry, True, again.tickets
        return not damaged

    def _fetch(self, unit: Unit, periods: Collection[int | None]) -> bool:
        for piece in unit.entry.pieces:
            if piece.period in periods and piece.digest not in unit.tickets:
                data = self._cache.attachment(unit.key, piece.offset, piece.size, piece.digest)
                if data is None:
                    return False
                unit.tickets[piece.digest] = self._run.shelf.put((0, data))
        return True

    def _obtain(self, groups: list[list[Reading]]) -> list[Unit]:
        casting_key = cache(key_of)
        keys = [
            key_of(
                self._settings,
                [
                    (
                        repr(r.decoder),
                        casting_key(r.casting),
                        r.columns.source,
                        self._content(r),
                    )
                    for r in readings
                ],
                self._newness(readings),
            )
            for readings in groups
        ]
        tasks = list(zip(groups, keys, strict=True))
        found = [self._cached(*task) for task in tasks]
        fresh = iter(
            self._score_all([task for task, unit in zip(tasks, found, strict=True) if unit is None])
        )
        return [unit or next(fresh) for unit in found]

    def _newness(self, readings: list[Reading]) -> list[list[int]]:
        """The order in which the files came, if that can matter."""
        plan = self._run.plan
        if plan.inputs.duplicates != "newest" or len(readings) < 2:
            return []
        times = np.array([(own.burst, own.time) for own in map(plan.arrival, readings)])
        return [np.unique(own, return_inverse=True)[1].tolist() for own in times.T]

    def _content(self, reading: Reading) -> str:
        """A grid stands on several files, and carries its observations."""
        table, digests = reading.columns.table, self._files.digests
        if isinstance(table, GridTable):
            return table.fingerprint(digests, self._observed_fields)
        return repr([(path, digests[path]) for path in paths_of(table)])

    def _cached(self, readings: list[Reading], key: str) -> Unit | None:
        entry = self._cache.load(key, *_CLASSES)
        if entry is None or not entry.reach.fits(self._bounds):
            return None
        if not self._observations.unchanged(entry.reach.join, entry.observations):
            return None
        return Unit(readings, key, entry)

    def _score_all(self, tasks: list[tuple[list[Reading], str]]) -> list[Unit]:
        request = self._run.request
        quiet = replace(request, execution=replace(request.execution, progress=None))
        run, remote = replace(self._run, request=quiet), self.threads is not self._run.workers
        on_one = run if remote else replace(run, workers=_ThisThread())
        sizes = [sum(reading.columns.table.size for reading in readings) for readings, _ in tasks]
        small = [task for task, size in zip(tasks, sizes, strict=True) if size < LARGE_FILE]
        side_by_side = self.threads.map(self._try, on_one, small)
        units, faults, done, total = [], [], 0, sum(sizes) or 1
        for task, size in zip(tasks, sizes, strict=True):
            found = next(side_by_side) if size < LARGE_FILE else self._try(run, task)
            if isinstance(found, Unit):
                units.append(found)
            else:
                faults.append(found)
            done += size
            if request.execution.progress:
                request.execution.progress(done / total)
        if faults:
            raise FileFaults(faults)
        return units

    def _try(self, run: Run, task: tuple[list[Reading], str]) -> Unit | DataError:
        try:
            return self._score(run, task)
        except Unusable as error:  # an observation, and so no fault of this file's
            if len(places_in(error)) != 1:
                raise
            return error.with_traceback(None)
        except DataError as error:
            return error.with_traceback(None)

    def _score(self, run: Run, task: tuple[list[Reading], str]) -> Unit:
        readings, key = task
        config, axes = self._config, self._axes
        watcher = Watcher(run.plan, axes, self._bounds)
        if run.request.execution.scheduler:
            run = replace(run, workers=Watching(run.workers, watcher))
        pieces = Pieces(run.plan.by, self.time, run.shelf)
        calibrator = Calibrator(run.plan, axes.split, config.calibration, config.measures[0])
        try:
            # Ranks and quantiles mean nothing on a circle.
            collectors = [pieces] if run.plan.inputs.circular else [pieces, calibrator]
            tally = _detached(run.feed(collectors, list(map(watcher.watch, readings)), axes=axes))
        finally:
            self._files.check(
                path for reading in readings for path in paths_of(reading.columns.table)
            )
        reach = watcher.reach()
        tally.census.merge(watcher.census())
        tally.census = tally.census.compact(axes)
        if calibrator.parts:
            # Filed under any one period, the totals are merged with it, and then left alone.
            data = codec.encode(calibrator.result())
            pieces.add([(pieces.pieces[0].period, digest(data), data)])
        entry = Entry(reach, self._observations.of(reach.join), tally, pieces.pieces)
        attached = (run.shelf.parcel(pieces.tickets[piece.digest])[1] for piece in pieces.pieces)
        self._cache.save(key, entry, attached)
        return Unit(readings, key, entry, True, pieces.tickets)


def _digest_of(percentiles: Percentiles | None) -> list[str]:
    """A new observation may move a station's percentile, and so every score there."""
    if percentiles is None:
        return []
    books = percentiles.stations.index.books.values()
    arrays = [*percentiles.values.values(), *(book.entries.tokens for book in books)]
    arrays += [own.hashes() for own in percentiles.disputes]
    return [digest(own.tobytes()) for own in arrays]


def files_of(units: Iterable[Unit]) -> list[str]:
    """The forecast files. A grid's other paths are those of its observations."""
    tables = (reading.columns.table for unit in units for reading in unit.readings)
    return [
        path
        for own in tables
        for path in ([own.path or ""] if isinstance(own, GridTable) else paths_of(own))
    ]


def _detached(tally: Tally) -> Tally:
    def placed(example: Example) -> Example:
        return replace(example, origin=_Place(example.place))

    examples = {finding: placed(example) for finding, example in tally.examples.items()}
    size = min(SAMPLE_SIZE, max(_FEWEST_SAMPLED, tally.total() // 64))
    samples = {form: [Sample.merged(own, size)] for form, own in tally.samples.items()}
    return replace(
        tally, examples=examples, faults=list(map(placed, tally.faults)), samples=samples
    )


def whole_tally(units: Sequence[Unit]) -> Tally:
    """The units' tallies as one, with the examples in the order of the files."""
    whole = Tally()
    for number, unit in enumerate(units):
        own = unit.entry.tally
        examples = {f: replace(e, order=e.order + (number << 64)) for f, e in own.examples.items()}
        faults = [replace(e, order=e.order + (number << 64)) for e in own.faults]
        whole.merge(replace(own, counts=Counter(own.counts), examples=examples, faults=faults))
    return whole
