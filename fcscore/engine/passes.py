"""One pass over the forecasts: cutting the tables into tasks, and merging the results in order."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, groupby, islice
from typing import Any

import numpy as np

from fcscore.arrays import Array
from fcscore.cases.block import Collector
from fcscore.cases.plan import CaseSpec, TablePlan
from fcscore.columns.decoder import Rows, batch_serial, concat_rows
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.columns.tokens import has_two_spellings
from fcscore.engine import tasks
from fcscore.engine.block_keys import BlockTrace, check_across_blocks
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.engine.partitioning import Locators
from fcscore.engine.spill import SpillHandle, SpillStore
from fcscore.engine.tasks import PartitionTask, PassContext, ReadTask, SharedPieceView, TaskResult
from fcscore.engine.workers import Workers
from fcscore.io.tables.base import Piece
from fcscore.io.tables.bundles import BundledTable

# None of these depends on the threads or the memory, so that no result does.
WHOLE_TABLE_BYTES = 4 << 20  # a long table up to this size is read in one task
PARTITION_BYTES = 8 << 20  # of input, for each hash partition
MAX_PARTITIONS = 1 << 14
MAX_PARTITION_ROWS = 6 << 20
EDGES_AT_ONCE = 64


class ScoringPass:
    """Scores some tables on the workers, and adds the results to the collectors in input order.

    Tables are streamed, unless the hints say that a case's rows do not stand together. Then the
    rows are first divided among hash partitions by case. `progress` is told the fraction done.
    """

    def __init__(
        self,
        context: PassContext,
        collectors: Sequence[Collector],
        workers: Workers,
        store: SpillStore,
        hints: ReplanHints,
        progress: Callable[[float], None] | None,
    ) -> None:
        self._context, self._collectors, self._workers = context, collectors, workers
        self._store, self._hints, self._progress = store, hints, progress
        self._diagnostics = CaseDiagnostics()
        self._traces: list[BlockTrace] = []
        self._spellings: dict[tuple[str, str], list[Array]] = defaultdict(list)
        self._edges: list[Rows] = []  # rows from the ends of batches, still to be scored
        self._piece_numbers = count()
        self._row_counts: dict[int, Counter[int]] = defaultdict(Counter)  # by source and model
        self._leading_tables: set[int] = set()  # the id of the first table in a source of several
        self._total_bytes = self._bytes_done = 0

    def run(self, tables: Sequence[TablePlan]) -> CaseDiagnostics:
        """Make the pass, and return what it found out about the cases."""
        self._total_bytes = sum(table.columns.table.size for table in tables)
        sources = [list(group) for _, group in groupby(tables, lambda table: table.columns.source)]
        self._leading_tables = {id(source[0]) for source in sources if len(source) > 1}
        if self._hints.unsorted:
            self._score_unsorted(tables)
        else:
            self._stream(tables, in_input_order=True)
        self._check_spellings()
        check_across_blocks(self._traces, self._store, partitioned=self._hints.unsorted)
        # Under `--over`, a block takes its largest case as complete, unless a hint has the size.
        component_counts = self._diagnostics.components
        if len(component_counts) > 1 and self._context.components is None:
            # Some blocks had no complete case.
            raise Replan(ReplanHints(components=max(component_counts)))
        self._flush_collectors()
        return self._diagnostics

    def _stream(self, tables: Sequence[TablePlan], in_input_order: bool) -> None:
        """Score tables whose cases each stand in consecutive rows.

        If the whole pass goes `in_input_order`, the collectors are flushed along the way.
        """
        groups = [list(group) for _, group in groupby(tables, _sharing_key)]
        to_run = chain.from_iterable(
            self._shared_tasks(group) if len(group) > 1 else self._table_tasks(group[0])
            for group in groups
        )
        # If the first task is likely to raise Replan, run it alone, so that no work is wasted.
        first_task = list(islice(to_run, 1)) if _seems_sorted_by_member(tables) else []
        results = chain.from_iterable(
            self._run_tasks(tasks.read_and_score, self._context, task_group)
            for task_group in (first_task, to_run)
        )
        previous_task = None
        for task, result in results:
            if previous_task is not None and previous_task.decoder is not task.decoder:
                self._score_edges(previous_task, table_ended=True)
            previous_task = replace(task, pieces=(), decoded=())  # lets go of its data
            self._merge(result)
            self._edges += result.edges
            edges_due = len(self._edges) >= EDGES_AT_ONCE
            if edges_due:
                self._score_edges(previous_task, table_ended=False)
            # Waiting edges are earlier cases, so flush only after scoring them, or with none.
            if in_input_order and (edges_due or not self._edges):
                self._flush_collectors()
            self._advance(task.size)
        if previous_task is not None:
            self._score_edges(previous_task, table_ended=True)

    def _score_edges(self, task: ReadTask, table_ended: bool) -> None:
        """Score the waiting rows from the ends of batches, which are of this task's table.

        Unless `table_ended`, the last case keeps waiting, since the next batch may continue it.
        """
        if not self._edges:
            return
        rows, self._edges = concat_rows(self._edges), []
        if not table_ended:
            end = len(rows) - tasks.edge_case_length(rows, task.spec, at_end=True)
            self._edges = [rows.detach(np.arange(end, len(rows)))]
            rows = rows.take(slice(end))
        if len(rows):
            result = TaskResult()
            tasks.score_rows(self._context, rows, task.spec, task.source, result)
            self._merge(result)

    def _score_unsorted(self, tables: Sequence[TablePlan]) -> None:
        """Score tables in which a case's rows may lie anywhere, even in several of the tables."""
        groups: dict[tuple[str | None, CaseSpec], list[TablePlan]] = defaultdict(list)
        for table in tables:
            groups[table.columns.model, table.spec].append(table)
        for (_, spec), group in groups.items():
            if spec.is_multi_row:
                self._partition_and_score(group)
            else:
                self._stream(group, in_input_order=False)

    def _partition_and_score(self, tables: Sequence[TablePlan]) -> None:
        """Divide the rows of tables with one spec among hash partitions, then score each."""
        total_bytes = sum(table.columns.table.size for table in tables)
        partition_key = self._hints.partition_key
        partitioning = min(MAX_PARTITIONS, total_bytes // PARTITION_BYTES + 1), partition_key
        handles: dict[int, list[SpillHandle]] = defaultdict(list)
        locators: dict[int, Locators] = defaultdict(dict)
        row_counts: Counter[int] = Counter()
        to_run = (task for table in tables for task in self._table_tasks(table, PARTITION_BYTES))
        for task, result in self._run_tasks(tasks.partition_rows, partitioning, to_run):
            self._merge(result)
            for part in result.partitions:
                row_counts[part.partition] += part.row_count
                if partition_key and row_counts[part.partition] > MAX_PARTITION_ROWS:
                    raise Replan(ReplanHints(partition_key=""))  # one key divides them too unevenly
                locators[part.partition] |= part.locators
                handles[part.partition].append(self._store.put(part.blob))
            # Partitioning counts as half of the progress, and scoring as the other half.
            self._advance(task.size / 2)
        self._check_spellings()

        spec, source = tables[0].spec, tables[0].columns.source
        partitions = (
            PartitionTask(spec, source, self._store.pop_blobs(handles.pop(p)), locators.pop(p))
            for p in sorted(row_counts)
        )
        for result in self._workers.map(tasks.score_partition, self._context, partitions):
            self._merge(result)
            self._advance(total_bytes / 2 / len(row_counts))

    def _table_tasks(self, plan: TablePlan, min_bytes: int = 0) -> Iterator[ReadTask]:
        """The tasks that read one table, each with pieces of at least `min_bytes` together."""
        table, decoder = plan.columns.table, plan.decoder
        # The key `row` counts the rows, so the batches must be decoded in sequence.
        if decoder.adds_row_key:
            yield from self._decoded_tasks([plan], decoder.pieces(table))
            return
        empty_task = ReadTask(decoder, plan.spec, plan.columns.source)
        pieces = ((next(self._piece_numbers), piece) for piece in decoder.pieces(table))
        is_small = table.size <= WHOLE_TABLE_BYTES or isinstance(table, BundledTable)
        if plan.spec.is_multi_row and is_small:
            # The first table of a source is checked for having one member in each file.
            leading_files = len(table.paths) if id(plan) in self._leading_tables else 0
            yield replace(
                empty_task, pieces=list(pieces), is_whole_table=True, leading_files=leading_files
            )
            return
        task = replace(empty_task, starts_table=True)
        for piece in pieces:
            task = replace(task, pieces=[*task.pieces, piece])
            if task.size >= min_bytes:
                yield task
                task = empty_task
        if task.pieces:
            yield task

    def _shared_tasks(self, tables: Sequence[TablePlan]) -> Iterator[ReadTask]:
        """The tasks for several models or leads in one text file, which is parsed once for all."""
        first = tables[0]
        if first.decoder.adds_row_key:
            yield from self._decoded_tasks(tables, _shared_pieces(tables))
            return
        for piece in _shared_pieces(tables):
            views = [
                SharedPieceView(table.decoder, table.spec, next(self._piece_numbers), table.lead)
                for table in tables
            ]
            pieces = [(views[0].piece_number, piece)]
            yield ReadTask(first.decoder, first.spec, first.columns.source, pieces, views=views)

    def _decoded_tasks(
        self, tables: Sequence[TablePlan], pieces: Iterable[Piece]
    ) -> Iterator[ReadTask]:
        """A task for each batch and table, decoded here because row numbers need the sequence."""
        source = tables[0].columns.source
        for piece in pieces:
            for batch in piece.read():
                for table in tables:
                    serial = batch_serial(next(self._piece_numbers), 0)
                    decoded = table.decoder.decode(batch, serial, self._row_counts[source])
                    yield ReadTask(table.decoder, table.spec, source, decoded=[decoded])
            self._advance(piece.size * len(tables))

    def _run_tasks(
        self,
        function: Callable[[Any, ReadTask], TaskResult],
        shared: Any,
        to_run: Iterable[ReadTask],
    ) -> Iterator[tuple[ReadTask, TaskResult]]:
        """Run `function(shared, task)` on the workers, and give each task with its result."""
        under_way: deque[ReadTask] = deque()

        def start() -> Iterator[ReadTask]:
            for task in to_run:
                under_way.append(task)
                yield task

        for result in self._workers.map(function, shared, start()):
            yield under_way.popleft(), result

    def _merge(self, result: TaskResult) -> None:
        """Add a task's result to what the pass and the collectors hold."""
        self._diagnostics.merge(result.diagnostics)
        self._traces += [trace.spilled(self._store) for trace in result.traces]
        for column, batches in result.spellings.items():
            known = self._spellings[column]
            for spellings in batches:
                if not (known and np.array_equal(known[-1], spellings)):  # most batches are alike
                    known.append(spellings)
        for partials in result.partials:
            for collector, partial in zip(self._collectors, partials, strict=True):
                collector.add(partial)

    def _flush_collectors(self) -> None:
        for collector in self._collectors:
            collector.flush()

    def _advance(self, size: float) -> None:
        """Report that so many more bytes of input are done."""
        self._bytes_done += int(size)
        if self._progress and self._total_bytes:
            self._progress(min(1.0, self._bytes_done / self._total_bytes))

    def _check_spellings(self) -> None:
        """Start again if a column of one table writes a number in two ways, such as 01 and 1."""
        by_column = self._spellings.items()
        names = {name for (_, name), seen in by_column if has_two_spellings(np.concatenate(seen))}
        if names:
            raise Replan(ReplanHints(exact_columns=frozenset(names)))


def _seems_sorted_by_member(tables: Sequence[TablePlan]) -> bool:
    """Whether there will be several tasks, and the member seldom changes in the first rows.

    Seldom means in fewer than half of the rows. Any label of a long layout counts as the member.
    """
    if not tables or (len(tables) == 1 and tables[0].columns.table.size <= WHOLE_TABLE_BYTES):
        return False
    columns, label = tables[0].columns, tables[0].spec.layout.label
    if label is None or label not in columns:
        return False
    codes = columns.head_key(label).codes
    return 2 * int(np.count_nonzero(codes[1:] != codes[:-1])) < len(codes)


def _shared_pieces(tables: Sequence[TablePlan]) -> Iterator[Piece]:
    """The pieces of the text file that these table plans share, with the columns of them all."""
    labels = _label_columns(tables[0])
    numbers = dict.fromkeys(column for table in tables for column in table.decoder.numbers.values())
    return tables[0].columns.base_table.pieces(labels, [c for c in numbers if c not in labels])


def _sharing_key(table: TablePlan) -> Hashable:
    """A value that is equal for the models or leads of one text file, which is parsed only once."""
    file, adds_row_key = table.columns.base_table, table.decoder.adds_row_key
    # Typed files are read by column anyway. Rows are numbered through one lead after another.
    if file.typed or table.spec.is_multi_row or (adds_row_key and table.lead):
        # Equal for no other table, so this one is read alone.
        return id(table)
    return id(file), adds_row_key, frozenset(_label_columns(table))


def _label_columns(table: TablePlan) -> list[str]:
    """The label columns that a plan reads from its file, which leaves out an added lead."""
    columns = dict.fromkeys(column for column, _ in table.decoder.labels.values())
    return [column for column in columns if column in table.columns.base_table.types]
