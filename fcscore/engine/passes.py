"""One pass over the forecasts: setting the tasks, and gathering their outcomes in order."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, groupby, islice
from typing import Any

import numpy as np

from fcscore.cases.assemble import duplicate_case_error
from fcscore.cases.block import Collector
from fcscore.cases.plan import CaseSpec, TablePlan
from fcscore.cases.shared_reads import group_shared_reads, shared_pieces
from fcscore.columns.decoder import Rows, batch_serial, concat_rows, locate_row
from fcscore.columns.keys import describe_keys
from fcscore.columns.names import MODEL
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.columns.tokens import has_two_spellings
from fcscore.engine import partitioning, tasks
from fcscore.engine.block_keys import find_duplicate_across_blocks
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.engine.spill import SpillHandle, SpillStore
from fcscore.engine.tasks import BlockTrace, PassContext, ReadTask, SharedPieceView, TaskResult
from fcscore.engine.workers import Workers
from fcscore.io.tables.bundles import BundledTable, table_paths
from fcscore.scores.arrays import Array

# In bytes of input. None depends on the threads or the memory, so that no result does.
WHOLE_TABLE_BYTES = 4 << 20  # a long table up to this size is taken in one task
PARTITION_BYTES = 8 << 20
MAX_PARTITIONS = 1 << 14
MAX_PARTITION_ROWS = 6 << 20  # rows
EDGES_AT_ONCE = 64


def _seem_by_member(readings: Sequence[TablePlan]) -> bool:
    """Whether there is work to share out, and the member seldom changes in the first rows."""
    if not readings or (len(readings) == 1 and readings[0].columns.table.size <= WHOLE_TABLE_BYTES):
        return False
    columns, label = readings[0].columns, readings[0].spec.layout.label
    if label is None or label not in columns:
        return False
    codes = columns.head_key(label).codes
    return 2 * int(np.count_nonzero(codes[1:] != codes[:-1])) < len(codes)


class ScoringPass:
    def __init__(
        self,
        job: PassContext,
        collectors: Sequence[Collector],
        workers: Workers,
        shelf: SpillStore,
        lessons: ReplanHints,
        progress: Callable[[float], None] | None,
    ) -> None:
        self._job, self._collectors, self._workers, self._shelf = job, collectors, workers, shelf
        self._scattered, self._deal_on, self._progress = (
            lessons.unsorted,
            lessons.partition_key,
            progress,
        )
        self._tally = CaseDiagnostics()
        self._traces: list[tuple[BlockTrace, SpillHandle]] = []
        self._spellings: dict[tuple[str, str], list[Array]] = defaultdict(list)
        self._edges: list[Rows] = []
        self._numbers = count()
        self._rows_numbered: dict[int, Counter[int]] = defaultdict(Counter)  # by source
        self._size = self._done = 0
        self._leading: set[int] = set()  # the first reading of each source that has several

    def run(self, readings: Sequence[TablePlan]) -> CaseDiagnostics:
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
            raise Replan(ReplanHints(components=max(sizes)))
        for collector in self._collectors:
            collector.flush()
        return self._tally

    def _tasks(self, reading: TablePlan, least: int = 0) -> Iterator[ReadTask]:
        """A table's pieces, gathered into tasks of at least that many bytes."""
        table, source = reading.columns.table, reading.columns.source
        blank = ReadTask(reading.decoder, reading.spec, source)
        if reading.decoder.numbers_rows:
            for piece in reading.decoder.pieces(table):
                for batch in piece.read():
                    serial, before = (
                        batch_serial(next(self._numbers), 0),
                        self._rows_numbered[source],
                    )
                    yield replace(blank, decoded=[reading.decoder.decode(batch, serial, before)])
                self._advance(piece.size)
            return
        pieces = ((next(self._numbers), piece) for piece in reading.decoder.pieces(table))
        if reading.spec.is_multi_row and (
            table.size <= WHOLE_TABLE_BYTES or isinstance(table, BundledTable)
        ):
            files = len(table_paths(table)) if id(reading) in self._leading else 0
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

    def _shared_tasks(self, readings: Sequence[TablePlan]) -> Iterator[ReadTask]:
        """For readings of one text table, which costs as much to parse for one as for all."""
        first, source = readings[0], readings[0].columns.source
        blank = ReadTask(first.decoder, first.spec, source)
        for piece in shared_pieces(readings):
            if first.decoder.numbers_rows:
                for batch in piece.read():
                    for own in readings:
                        serial = batch_serial(next(self._numbers), 0)
                        decoded = own.decoder.decode(batch, serial, self._rows_numbered[source])
                        yield ReadTask(own.decoder, own.spec, source, decoded=[decoded])
                self._advance(piece.size * len(readings))
                continue
            views = [
                SharedPieceView(r.decoder, r.spec, next(self._numbers), r.lead) for r in readings
            ]
            yield replace(blank, pieces=[(views[0].number, piece)], views=views)

    def _map(
        self,
        function: Callable[[Any, ReadTask], TaskResult],
        shared: Any,
        to_run: Iterable[ReadTask],
    ) -> Iterator[tuple[ReadTask, TaskResult]]:
        under_way: deque[ReadTask] = deque()

        def started() -> Iterator[ReadTask]:
            for task in to_run:
                under_way.append(task)
                yield task

        for outcome in self._workers.map(function, shared, started()):
            yield under_way.popleft(), outcome

    def _stream(self, readings: Sequence[TablePlan], settle: bool = True) -> None:
        """Score tables whose cases each stand in consecutive rows."""
        to_run = (
            task
            for own in group_shared_reads(readings)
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
                    collector.flush()
            self._advance(task.size)
        if last is not None:
            self._score_edges(last, table_ended=True)

    def _score_edges(self, task: ReadTask, table_ended: bool) -> None:
        if not self._edges:
            return
        rows, self._edges = concat_rows(self._edges), []
        if not table_ended:
            end = len(rows) - tasks.run_length(rows, task.casting, backwards=True)
            self._edges = [rows.detach(np.arange(end, len(rows)))]
            rows = rows.take(slice(end))
        if len(rows):
            outcome = TaskResult()
            tasks.score_rows(self._job, rows, task.casting, task.source, outcome)
            self._gather(outcome)

    def _run_scattered(self, readings: Sequence[TablePlan]) -> None:
        """Deal the rows of long tables into buckets by case, and then score each bucket."""
        alike: dict[tuple[str | None, CaseSpec], list[TablePlan]] = defaultdict(list)
        for reading in readings:
            alike[reading.columns.model, reading.spec].append(reading)
        for (_, casting), own in alike.items():
            if not casting.is_multi_row:
                self._stream(own, settle=False)
                continue
            size = sum(reading.columns.table.size for reading in own)
            number = min(MAX_PARTITIONS, size // PARTITION_BYTES + 1)
            buckets: dict[int, list[SpillHandle]] = defaultdict(list)
            origins: dict[int, partitioning.Origins] = defaultdict(dict)
            loads: Counter[int] = Counter()
            to_run = (task for reading in own for task in self._tasks(reading, PARTITION_BYTES))
            for task, outcome in self._map(tasks.partition_rows, (number, self._deal_on), to_run):
                self._gather(outcome)
                for bucket, rows, parcel, places in outcome.dealt:
                    origins[bucket] |= places
                    loads[bucket] += rows
                    if self._deal_on and loads[bucket] > MAX_PARTITION_ROWS:
                        raise Replan(ReplanHints(partition_key=""))
                    buckets[bucket].append(self._shelf.put(parcel))
                self._advance(task.size / 2)
            self._check_spellings()
            filled = len(buckets)
            loaded = (
                (*self._load(buckets.pop(b), casting, own[0]), origins.pop(b))
                for b in sorted(buckets)
            )
            for outcome in self._workers.map(tasks.score_partition, self._job, loaded):
                self._gather(outcome)
                self._advance(size / 2 / filled)

    def _load(
        self, tickets: list[SpillHandle], casting: CaseSpec, reading: TablePlan
    ) -> tuple[CaseSpec, int, list]:
        parcels = [self._shelf.read_blob(ticket) for ticket in tickets]
        for ticket in tickets:
            self._shelf.release(ticket)
        return casting, reading.columns.source, parcels

    def _gather(self, outcome: TaskResult) -> None:
        self._tally.merge(outcome.tally)
        for trace in outcome.traces:
            kept = replace(trace, footprint=trace.footprint.spilled(self._shelf), orders=(0, b""))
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
            name
            for (_, name), own in self._spellings.items()
            if has_two_spellings(np.concatenate(own))
        }
        if twice:
            raise Replan(ReplanHints(exact_columns=frozenset(twice)))

    def _check_repeats(self) -> None:
        one_model_each = all(t.footprint.sample[MODEL].size == 1 for t, _ in self._traces)
        alike = defaultdict(list)
        for trace, orders in self._traces:
            sample = trace.footprint.sample
            model = int(sample[MODEL].tokens[0]) if one_model_each else None
            alike[model, frozenset(sample)].append((trace, orders))
        for own in alike.values():
            prints = [trace.footprint for trace, _ in own]
            repeat = find_duplicate_across_blocks(prints, list(prints[0].sample), self._shelf)
            if repeat is None:
                continue
            if not self._scattered and all(own[number][0].grouped for number, _ in repeat):
                raise partitioning.replan_for_unsorted_rows(prints[repeat[0][0]].load(self._shelf))
            places = [
                locate_row(
                    own[number][0].origins, tasks.order_in(self._shelf.get(own[number][1]), case)
                )
                for number, case in repeat
            ]
            number, case = repeat[1]
            raise duplicate_case_error(
                places[0], places[1], describe_keys(prints[number].load(self._shelf), case)
            )
