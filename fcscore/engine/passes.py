"""One pass over the forecasts: setting the tasks, and gathering their outcomes in order."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, groupby, islice
from typing import Any

import numpy as np

from fcscore.cases.assemble import same_case_twice
from fcscore.cases.plan import Casting, Reading
from fcscore.cases.shared import shared_pieces, side_by_side
from fcscore.engine import dealing, tasks
from fcscore.engine.block import Collector
from fcscore.engine.footprints import repeat_across
from fcscore.engine.shelf import Shelf, Ticket
from fcscore.engine.tally import Tally
from fcscore.engine.tasks import Job, Outcome, Task, Trace, View
from fcscore.engine.workers import Workers
from fcscore.rows.decoder import Rows, concat_rows, place, serial_of
from fcscore.rows.keys import describe
from fcscore.rows.lessons import Lessons, Replan
from fcscore.rows.names import MODEL
from fcscore.rows.tokens import spelled_twice
from fcscore.scores.arrays import Array
from fcscore.tables.bundles import Bundle, paths_of

# In bytes of input. None depends on the threads or the memory, so that no result does.
WHOLE_TABLE = 4 << 20  # a long table up to this size is taken in one task
BUCKET = 8 << 20
MOST_BUCKETS = 1 << 14
FULLEST_BUCKET = 6 << 20  # rows
EDGES_AT_ONCE = 64


def _seem_by_member(readings: Sequence[Reading]) -> bool:
    """Whether there is work to share out, and the member seldom changes in the first rows."""
    if not readings or (len(readings) == 1 and readings[0].columns.table.size <= WHOLE_TABLE):
        return False
    columns, label = readings[0].columns, readings[0].casting.layout.label
    if label is None or label not in columns:
        return False
    codes = columns.head(label).codes
    return 2 * int(np.count_nonzero(codes[1:] != codes[:-1])) < len(codes)


class Pass:
    def __init__(
        self,
        job: Job,
        collectors: Sequence[Collector],
        workers: Workers,
        shelf: Shelf,
        lessons: Lessons,
        progress: Callable[[float], None] | None,
    ) -> None:
        self._job, self._collectors, self._workers, self._shelf = job, collectors, workers, shelf
        self._scattered, self._deal_on, self._progress = (
            lessons.scattered,
            lessons.deal_on,
            progress,
        )
        self._tally = Tally()
        self._traces: list[tuple[Trace, Ticket]] = []
        self._spellings: dict[tuple[str, str], list[Array]] = defaultdict(list)
        self._edges: list[Rows] = []
        self._numbers = count()
        self._rows_numbered: dict[int, Counter[int]] = defaultdict(Counter)  # by source
        self._size = self._done = 0
        self._leading: set[int] = set()  # the first reading of each source that has several

    def run(self, readings: Sequence[Reading]) -> Tally:
        self._size = sum(reading.columns.table.size for reading in readings)
        sources = [list(own) for _, own in groupby(readings, lambda own: own.columns.source)]
        self._leading = {id(own[0]) for own in sources if len(own) > 1}
        if self._scattered:
            self._run_scattered(readings)
        else:
            self._stream(readings)
        self._check_spellings()
        self._check_repeats()
        sizes = self._tally.components
        if len(sizes) > 1 and self._job.components is None:
            raise Replan(Lessons(components=max(sizes)))
        for collector in self._collectors:
            collector.settle()
        return self._tally

    def _tasks(self, reading: Reading, least: int = 0) -> Iterator[Task]:
        """A table's pieces, gathered into tasks of at least that many bytes."""
        table, source = reading.columns.table, reading.columns.source
        blank = Task(reading.decoder, reading.casting, source)
        if reading.decoder.numbered:
            for piece in reading.decoder.pieces(table):
                for batch in piece.read():
                    serial, before = serial_of(next(self._numbers), 0), self._rows_numbered[source]
                    yield replace(blank, decoded=[reading.decoder.decode(batch, serial, before)])
                self._advance(piece.size)
            return
        pieces = ((next(self._numbers), piece) for piece in reading.decoder.pieces(table))
        if reading.casting.grouped and (table.size <= WHOLE_TABLE or isinstance(table, Bundle)):
            files = len(paths_of(table)) if id(reading) in self._leading else 0
            yield replace(blank, pieces=list(pieces), whole=True, files=files)
            return
        task = replace(blank, first=True)
        for numbered in pieces:
            task = replace(task, pieces=[*task.pieces, numbered])
            if task.size >= least:
                yield task
                task = blank
        if task.pieces:
            yield task

    def _shared_tasks(self, readings: Sequence[Reading]) -> Iterator[Task]:
        """For readings of one text table, which costs as much to parse for one as for all."""
        first, source = readings[0], readings[0].columns.source
        blank = Task(first.decoder, first.casting, source)
        for piece in shared_pieces(readings):
            if first.decoder.numbered:
                for batch in piece.read():
                    for own in readings:
                        serial = serial_of(next(self._numbers), 0)
                        decoded = own.decoder.decode(batch, serial, self._rows_numbered[source])
                        yield Task(own.decoder, own.casting, source, decoded=[decoded])
                self._advance(piece.size * len(readings))
                continue
            views = [View(r.decoder, r.casting, next(self._numbers), r.lead) for r in readings]
            yield replace(blank, pieces=[(views[0].number, piece)], views=views)

    def _map(
        self, function: Callable[[Any, Task], Outcome], shared: Any, to_run: Iterable[Task]
    ) -> Iterator[tuple[Task, Outcome]]:
        under_way: deque[Task] = deque()

        def started() -> Iterator[Task]:
            for task in to_run:
                under_way.append(task)
                yield task

        for outcome in self._workers.map(function, shared, started()):
            yield under_way.popleft(), outcome

    def _stream(self, readings: Sequence[Reading], settle: bool = True) -> None:
        """Score tables whose cases each stand in consecutive rows."""
        to_run = (
            task
            for own in side_by_side(readings)
            for task in (self._shared_tasks(own) if len(own) > 1 else self._tasks(own[0]))
        )
        last = None
        # What is started beside a task that calls the pass off is work in vain.
        ahead = list(islice(to_run, 1)) if _seem_by_member(readings) else []
        done = (self._map(tasks.read_and_score, self._job, own) for own in (ahead, to_run))
        for task, outcome in chain.from_iterable(done):
            if last is not None and last.decoder is not task.decoder:
                self._score_edges(last, table_ended=True)
            last = replace(task, pieces=(), decoded=())
            self._gather(outcome)
            self._edges += outcome.edges
            enough = len(self._edges) >= EDGES_AT_ONCE
            if enough:
                self._score_edges(last, table_ended=False)
            if settle and (enough or not self._edges):
                for collector in self._collectors:
                    collector.settle()
            self._advance(task.size)
        if last is not None:
            self._score_edges(last, table_ended=True)

    def _score_edges(self, task: Task, table_ended: bool) -> None:
        if not self._edges:
            return
        rows, self._edges = concat_rows(self._edges), []
        if not table_ended:
            end = len(rows) - tasks.run_length(rows, task.casting, backwards=True)
            self._edges = [rows.detach(np.arange(end, len(rows)))]
            rows = rows.take(slice(end))
        if len(rows):
            outcome = Outcome()
            tasks.score_rows(self._job, rows, task.casting, task.source, outcome)
            self._gather(outcome)

    def _run_scattered(self, readings: Sequence[Reading]) -> None:
        """Deal the rows of long tables into buckets by case, and then score each bucket."""
        alike: dict[tuple[str | None, Casting], list[Reading]] = defaultdict(list)
        for reading in readings:
            alike[reading.columns.model, reading.casting].append(reading)
        for (_, casting), own in alike.items():
            if not casting.grouped:
                self._stream(own, settle=False)
                continue
            size = sum(reading.columns.table.size for reading in own)
            number = min(MOST_BUCKETS, size // BUCKET + 1)
            buckets: dict[int, list[Ticket]] = defaultdict(list)
            origins: dict[int, dealing.Origins] = defaultdict(dict)
            loads: Counter[int] = Counter()
            to_run = (task for reading in own for task in self._tasks(reading, BUCKET))
            for task, outcome in self._map(tasks.deal, (number, self._deal_on), to_run):
                self._gather(outcome)
                for bucket, rows, parcel, places in outcome.dealt:
                    origins[bucket] |= places
                    loads[bucket] += rows
                    if self._deal_on and loads[bucket] > FULLEST_BUCKET:
                        raise Replan(Lessons(deal_on=""))
                    buckets[bucket].append(self._shelf.put(parcel))
                self._advance(task.size / 2)
            self._check_spellings()
            filled = len(buckets)
            loaded = (
                (*self._load(buckets.pop(b), casting, own[0]), origins.pop(b))
                for b in sorted(buckets)
            )
            for outcome in self._workers.map(tasks.score_bucket, self._job, loaded):
                self._gather(outcome)
                self._advance(size / 2 / filled)

    def _load(
        self, tickets: list[Ticket], casting: Casting, reading: Reading
    ) -> tuple[Casting, int, list]:
        parcels = [self._shelf.parcel(ticket) for ticket in tickets]
        for ticket in tickets:
            self._shelf.release(ticket)
        return casting, reading.columns.source, parcels

    def _gather(self, outcome: Outcome) -> None:
        self._tally.merge(outcome.tally)
        for trace in outcome.traces:
            kept = replace(trace, footprint=trace.footprint.shelve(self._shelf), orders=(0, b""))
            self._traces.append((kept, self._shelf.put(trace.orders)))
        for column, spelled in outcome.spellings.items():
            known = self._spellings[column]
            for own in spelled:
                if not (known and np.array_equal(known[-1], own)):
                    known.append(own)
        for digests in outcome.digests:
            for collector, digest in zip(self._collectors, digests, strict=True):
                collector.add(digest)

    def _advance(self, size: float) -> None:
        self._done += int(size)
        if self._progress and self._size:
            self._progress(min(1.0, self._done / self._size))

    def _check_spellings(self) -> None:
        twice = {
            name for (_, name), own in self._spellings.items() if spelled_twice(np.concatenate(own))
        }
        if twice:
            raise Replan(Lessons(exact=frozenset(twice)))

    def _check_repeats(self) -> None:
        one_model_each = all(t.footprint.sample[MODEL].size == 1 for t, _ in self._traces)
        alike = defaultdict(list)
        for trace, orders in self._traces:
            sample = trace.footprint.sample
            model = int(sample[MODEL].tokens[0]) if one_model_each else None
            alike[model, frozenset(sample)].append((trace, orders))
        for own in alike.values():
            prints = [trace.footprint for trace, _ in own]
            repeat = repeat_across(prints, list(prints[0].sample), self._shelf)
            if repeat is None:
                continue
            if not self._scattered and all(own[number][0].grouped for number, _ in repeat):
                raise dealing.called_for(prints[repeat[0][0]].keys(self._shelf))
            places = [
                place(own[number][0].origins, tasks.order_in(self._shelf.get(own[number][1]), case))
                for number, case in repeat
            ]
            number, case = repeat[1]
            raise same_case_twice(
                places[0], places[1], describe(prints[number].keys(self._shelf), case)
            )
