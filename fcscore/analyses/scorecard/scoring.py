"""Each forecast file's scores: from the cache where they still stand, else from the engine."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from fcscore.analyses.calibration import CalibrationCollector
from fcscore.analyses.scorecard import codec
from fcscore.analyses.scorecard.extents import Bounds, FileExtent, Watcher, Watching, entangled
from fcscore.analyses.scorecard.segments import Segment, SegmentCollector
from fcscore.baselines.record import StationPercentiles
from fcscore.cases.conflicts import UnusableObservationError
from fcscore.cases.plan import TablePlan
from fcscore.columns.keys import Key
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.diagnostics import DataError
from fcscore.diagnostics.temporary import FileFaults
from fcscore.engine.case_counts import CaseCounts, CountAxes
from fcscore.engine.case_diagnostics import CaseDiagnostics, CaseReference
from fcscore.engine.run import Run
from fcscore.engine.spill import SpillHandle
from fcscore.engine.workers import Workers
from fcscore.grids.table import GridTable
from fcscore.io.tables.bundles import table_paths
from fcscore.nightly.bad_files import places_in
from fcscore.nightly.cache import ResultCache, cache_key, sha256_hex
from fcscore.nightly.config import NightlyConfig
from fcscore.nightly.fingerprints import FileDigests, ObservationDigests, layout_digests
from fcscore.schema.checks.evidence import SAMPLE_SIZE, CaseSample

_FEWEST_SAMPLED = 128  # of a file's cases stay in the cache, for the audit
LARGE_FILE = 16 << 20  # from this size a file gets all the threads; smaller ones get one each


@dataclass(frozen=True)
class _Place:
    """An origin that has been asked once, and needs its file no more."""

    text: str

    def locate(self, row: int) -> str:
        return self.text


@dataclass(frozen=True)
class FileScores:
    """What is kept of scoring some files."""

    reach: FileExtent
    observations: dict[str, int]
    tally: CaseDiagnostics
    pieces: list[Segment]


_CLASSES = (
    FileScores,
    FileExtent,
    CaseDiagnostics,
    CaseReference,
    _Place,
    Segment,
    CaseSample,
    Key,
    CaseCounts,
)


@dataclass
class ScoredFiles:
    """Files that are scored together: nearly always, just one."""

    readings: list[TablePlan]
    key: str
    entry: FileScores
    fresh: bool = False
    tickets: dict[str, SpillHandle] = field(default_factory=dict)  # the pieces at hand, by digest


class _ThisThread:
    def map(
        self, function: Callable[[Any, Any], Any], shared: Any, tasks: Iterable[Any]
    ) -> Iterator[Any]:
        return (function(shared, task) for task in tasks)

    def close(self) -> None:
        pass


class FileScorer:
    """`bounds` is the window. `threads` are on this machine, wherever the run's workers are."""

    def __init__(
        self,
        run: Run,
        config: NightlyConfig,
        cache: ResultCache,
        files: FileDigests,
        axes: CountAxes,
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
        self._settings = cache_key(
            config.inputs,
            layout_digests(config.inputs),
            axes,
            scores,
            config.calibration,
            replace(
                plan.hints, has_duplicates=False, separate_files=False
            ),  # which changes no result that stood without
            plan.time,
            plan.dated,
            plan.categories,
            _digest_of(run.percentiles),
        )

    def units(self) -> list[ScoredFiles]:
        """Every file's scores. Files that may share a case are scored again, together.

        The engine then joins the parts of the case, or reports that it came twice.
        """
        alone: dict[int, list[TablePlan]] = defaultdict(list)
        for reading in self._run.plan.tables:
            # Rows that pair by position are counted on from one file of a source to the next.
            place = (
                ~reading.columns.source
                if reading.decoder.numbers_rows
                else id(reading.columns.base_table)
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
        known = self._run.plan.hints.components
        if sizes and max(sizes) > (known or min(sizes)):
            raise Replan(ReplanHints(components=max(sizes)))
        return units

    def fetch(self, units: Sequence[ScoredFiles], periods: Collection[int | None]) -> bool:
        """Bring the pieces of these periods to hand. False if some had to be scored anew."""
        damaged = [unit for unit in units if not self._fetch(unit, periods)]
        for unit, again in zip(
            damaged, self._score_all([(u.readings, u.key) for u in damaged]), strict=True
        ):
            unit.entry, unit.fresh, unit.tickets = again.entry, True, again.tickets
        return not damaged

    def _fetch(self, unit: ScoredFiles, periods: Collection[int | None]) -> bool:
        for piece in unit.entry.pieces:
            if piece.period in periods and piece.digest not in unit.tickets:
                data = self._cache.attachment(unit.key, piece.offset, piece.size, piece.digest)
                if data is None:
                    return False
                unit.tickets[piece.digest] = self._run.spill_store.put((0, data))
        return True

    def _obtain(self, groups: list[list[TablePlan]]) -> list[ScoredFiles]:
        casting_key = cache(cache_key)
        keys = [
            cache_key(
                self._settings,
                [
                    (
                        repr(r.decoder),
                        casting_key(r.spec),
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

    def _newness(self, readings: list[TablePlan]) -> list[list[int]]:
        """The order in which the files came, if that can matter."""
        plan = self._run.plan
        if plan.inputs.duplicates != "newest" or len(readings) < 2:
            return []
        times = np.array([(own.burst, own.time) for own in map(plan.arrival, readings)])
        return [np.unique(own, return_inverse=True)[1].tolist() for own in times.T]

    def _content(self, reading: TablePlan) -> str:
        """A grid stands on several files, and carries its observations."""
        table, digests = reading.columns.table, self._files.digests
        if isinstance(table, GridTable):
            return table.fingerprint(digests, self._observed_fields)
        return repr([(path, digests[path]) for path in table_paths(table)])

    def _cached(self, readings: list[TablePlan], key: str) -> ScoredFiles | None:
        entry = self._cache.load(key, *_CLASSES)
        if entry is None or not entry.reach.fits(self._bounds):
            return None
        if not self._observations.unchanged(entry.reach.join, entry.observations):
            return None
        return ScoredFiles(readings, key, entry)

    def _score_all(self, tasks: list[tuple[list[TablePlan], str]]) -> list[ScoredFiles]:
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
            if isinstance(found, ScoredFiles):
                units.append(found)
            else:
                faults.append(found)
            done += size
            if request.execution.progress:
                request.execution.progress(done / total)
        if faults:
            raise FileFaults(faults)
        return units

    def _try(self, run: Run, task: tuple[list[TablePlan], str]) -> ScoredFiles | DataError:
        try:
            return self._score(run, task)
        except UnusableObservationError as error:  # an observation, and so no fault of this file's
            if len(places_in(error)) != 1:
                raise
            return error.with_traceback(None)
        except DataError as error:
            return error.with_traceback(None)

    def _score(self, run: Run, task: tuple[list[TablePlan], str]) -> ScoredFiles:
        readings, key = task
        config, axes = self._config, self._axes
        watcher = Watcher(run.plan, axes, self._bounds)
        if run.request.execution.scheduler:
            run = replace(run, workers=Watching(run.workers, watcher))
        pieces = SegmentCollector(run.plan.by, self.time, run.spill_store)
        calibrator = CalibrationCollector(
            run.plan, axes.split, config.calibration, config.measures[0]
        )
        try:
            # Ranks and quantiles mean nothing on a circle.
            collectors = [pieces] if run.plan.inputs.circular else [pieces, calibrator]
            tally = _detached(
                run.run_pass(collectors, list(map(watcher.watch, readings)), axes=axes)
            )
        finally:
            self._files.check(
                path for reading in readings for path in table_paths(reading.columns.table)
            )
        reach = watcher.reach()
        tally.case_counts.merge(watcher.census())
        tally.case_counts = tally.case_counts.compact(axes)
        if calibrator.parts:
            # Filed under any one period, the totals are merged with it, and then left alone.
            data = codec.encode(calibrator.result())
            pieces.add([(pieces.pieces[0].period, sha256_hex(data), data)])
        entry = FileScores(reach, self._observations.of(reach.join), tally, pieces.pieces)
        attached = (
            run.spill_store.read_blob(pieces.tickets[piece.digest])[1] for piece in pieces.pieces
        )
        self._cache.save(key, entry, attached)
        return ScoredFiles(readings, key, entry, True, pieces.tickets)


def _digest_of(percentiles: StationPercentiles | None) -> list[str]:
    """A new observation may move a station's percentile, and so every score there."""
    if percentiles is None:
        return []
    books = percentiles.stations.index.codebooks.values()
    arrays = [*percentiles.values.values(), *(book.entries.tokens for book in books)]
    arrays += [own.hashes() for own in percentiles.disputes]
    return [sha256_hex(own.tobytes()) for own in arrays]


def files_of(units: Iterable[ScoredFiles]) -> list[str]:
    """The forecast files. A grid's other paths are those of its observations."""
    tables = (reading.columns.table for unit in units for reading in unit.readings)
    return [
        path
        for own in tables
        for path in ([own.path or ""] if isinstance(own, GridTable) else table_paths(own))
    ]


def _detached(tally: CaseDiagnostics) -> CaseDiagnostics:
    def placed(example: CaseReference) -> CaseReference:
        return replace(example, origin=_Place(example.place))

    examples = {finding: placed(example) for finding, example in tally.examples.items()}
    size = min(SAMPLE_SIZE, max(_FEWEST_SAMPLED, tally.total() // 64))
    samples = {form: [CaseSample.merged(own, size)] for form, own in tally.samples.items()}
    return replace(
        tally,
        examples=examples,
        invalid_examples=list(map(placed, tally.invalid_examples)),
        samples=samples,
    )


def whole_tally(units: Sequence[ScoredFiles]) -> CaseDiagnostics:
    """The units' tallies as one, with the examples in the order of the files."""
    whole = CaseDiagnostics()
    for number, unit in enumerate(units):
        own = unit.entry.tally
        examples = {f: replace(e, order=e.order + (number << 64)) for f, e in own.examples.items()}
        faults = [replace(e, order=e.order + (number << 64)) for e in own.invalid_examples]
        whole.merge(
            replace(own, counts=Counter(own.counts), examples=examples, invalid_examples=faults)
        )
    return whole
