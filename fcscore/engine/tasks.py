"""The work that a thread or a cluster worker does: read, decode, join, score and digest."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, starmap
from typing import Any

import numpy as np

from fcscore.baselines.record import StationPercentiles
from fcscore.cases import multivariate, skipped_kinds
from fcscore.cases.assemble import (
    Cases,
    assemble_cases,
    case_keys,
    duplicate_rows_error,
    forecast_rows,
)
from fcscore.cases.block import Block
from fcscore.cases.conflicts import observation_doubts
from fcscore.cases.observations import Observations
from fcscore.cases.plan import CaseSpec
from fcscore.cases.regular_ensembles import reshape_regular_batch
from fcscore.cases.sampling import draw_sample
from fcscore.columns.decoder import BatchDecoder, DecodedBatch, Rows, batch_serial, concat_rows
from fcscore.columns.grouping import group_rows
from fcscore.columns.keys import combine_keys, first_duplicate
from fcscore.columns.names import MODEL
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.columns.tokens import has_two_spellings
from fcscore.columns.where import SeenValue
from fcscore.engine import partitioning
from fcscore.engine.block_keys import BlockKeys
from fcscore.engine.case_counts import CountAxes
from fcscore.engine.case_diagnostics import DOUBTED, CaseDiagnostics, Finding
from fcscore.engine.scoring import score_cases
from fcscore.engine.spill import Blob, pack
from fcscore.engine.thresholds import cases_per_threshold, swept_thresholds
from fcscore.io.tables.base import Batch, Piece, RowLocator
from fcscore.io.tables.partitions import with_constant_column
from fcscore.schema.checks.unused_options import TEXT_MEMBER
from fcscore.scores.arrays import Array
from fcscore.scores.measures import Measure

_ROWS_TO_DEAL = 1 << 20
_ROWS_IN_RUNS = 1 << 17  # fewer will do where they move in runs


@dataclass(frozen=True)
class PassContext:
    """What every task shares."""

    observations: Observations | None
    measures: Sequence[Measure]
    digesters: Sequence[Callable[[Block], Any]]
    observed: bool
    components: int | None
    dated: frozenset[str]
    sampled: int = 0  # cases of each block, for the audit
    percentiles: StationPercentiles | None = None
    bare: bool = False  # blocks hold every case that has an observation, and no scores
    axes: CountAxes | None = None  # of a census


@dataclass(frozen=True)
class SharedPieceView:
    """One of the models or leads that stand side by side in a piece."""

    decoder: BatchDecoder
    casting: CaseSpec
    number: int  # in place of the piece's
    lead: tuple[str, str] | None  # the column that it adds, and the value


@dataclass(frozen=True)
class ReadTask:
    decoder: BatchDecoder
    casting: CaseSpec
    source: int
    pieces: Sequence[tuple[int, Piece]] = ()  # each with its number
    decoded: Sequence[DecodedBatch] = ()  # or rows that had to be decoded in sequence
    whole: bool = False  # it has every row of its table
    first: bool = False  # of its table
    files: int = 0  # of a whole table that is the first of several, which may share its cases
    views: Sequence[SharedPieceView] = ()  # of its one piece, which is read once for them all

    @property
    def size(self) -> int:
        return sum(piece.size for _, piece in self.pieces) * max(1, len(self.views))


@dataclass(frozen=True)
class BlockTrace:
    """Enough of a block to find a case that came twice, and to say where."""

    footprint: BlockKeys
    orders: Blob
    origins: dict[int, RowLocator]
    grouped: bool


@dataclass
class TaskResult:
    tally: CaseDiagnostics = field(default_factory=CaseDiagnostics)
    traces: list[BlockTrace] = field(default_factory=list)
    digests: list[list[Any]] = field(default_factory=list)  # for each block, each collector's
    spellings: dict[tuple[str, str], list[Array]] = field(default_factory=lambda: defaultdict(list))
    edges: list[Rows] = field(default_factory=list)  # rows whose cases may go on in another batch
    dealt: list[partitioning.Dealt] = field(default_factory=list)


def read_and_score(job: PassContext, task: ReadTask) -> TaskResult:
    outcome = TaskResult()
    for rows, casting in _whole_cases(task, outcome):
        if len(rows):
            score_rows(job, rows, casting, task.source, outcome)
    return outcome


def _whole_cases(task: ReadTask, outcome: TaskResult) -> Iterator[tuple[Rows, CaseSpec]]:
    """Blocks of rows that, if the table is sorted by case, hold each of their cases whole."""
    casting = task.casting
    if task.views:
        ((_, piece),) = task.pieces
        for place, batch in enumerate(piece.read()):
            for view in task.views:
                own = with_constant_column(batch, *view.lead) if view.lead else batch
                decoded = view.decoder.decode(own, batch_serial(view.number, place))
                _note(decoded, task, outcome)
                yield forecast_rows(decoded.rows, view.casting), view.casting
    elif not casting.is_multi_row:
        yield from ((rows, casting) for rows in _rows(task, outcome))
    elif task.whole:
        if blocks := list(_rows(task, outcome)):
            rows = concat_rows(blocks)
            if task.files:
                _expect_whole_cases(rows, casting, task.files)
            yield rows, casting
    else:
        for number, (batch, serial) in enumerate(_batches(task)):
            if task.first and number == 0:
                _expect_runs(task.decoder.decode(batch, serial).rows, casting)
            if folded := reshape_regular_batch(batch, serial, task.decoder, casting):
                _note(folded.decoded, task, outcome)
                if len(folded.edges):
                    outcome.edges.append(folded.edges)
                yield folded.decoded.rows, folded.spec
            elif len(rows := _noted(task.decoder.decode(batch, serial), task, outcome)):
                yield _cut_edges(rows, casting, outcome), casting


def score_rows(
    job: PassContext, rows: Rows, casting: CaseSpec, source: int, outcome: TaskResult
) -> None:
    """Score rows that hold each of their cases whole."""
    cases: Cases | None = assemble_cases(rows, casting, job.observations)
    if cases is not None:
        doubts = cases.doubts
        if job.percentiles and job.percentiles.disputes:
            doubts = tuple(observation_doubts(job.percentiles.disputes, cases.keys, len(cases)))
        for words, concerned, particulars in doubts:
            outcome.tally.note(cases, concerned, DOUBTED, words, particulars)
        sample = draw_sample(cases, casting, job.sampled)
        outcome.tally.samples.setdefault((source, casting.identity), []).append(sample)
        outcome.tally.note_sent(skipped_kinds.scored_case_hashes(cases.first_rows, casting))
        outcome.tally.sightings |= _words_among_members(rows, casting)
    if cases is not None and casting.over:
        cases = multivariate.stack_components(cases, casting, job.components, job.dated)
    if cases is None:
        return
    tally = outcome.tally
    tally.axes = job.axes
    if casting.over:
        tally.components.add(cases.components)
        tally.component_sets |= cases.component_sets
    if not casting.known_unique:
        outcome.traces.append(_trace(cases, casting))
    tally.sources = dict.fromkeys(cases.keys[MODEL].compact().texts(), source) | tally.sources
    if job.percentiles:
        found = job.percentiles.for_cases(cases.keys, len(cases))
        cases = replace(cases, thresholds={**cases.thresholds, **found})
    for block in _blocks(job, cases, casting, tally):
        if block is not None and len(block):
            outcome.digests.append([digester(block) for digester in job.digesters])


def _blocks(
    job: PassContext, cases: Cases, casting: CaseSpec, tally: CaseDiagnostics
) -> Iterator[Block | None]:
    """One for each threshold, if there are several. The tally counts a case once."""
    if job.bare:
        block = Block(cases.keys, cases.identity, cases.y, {}, None, cases.first_rows.order)
        yield block.take(np.flatnonzero(np.isfinite(cases.y)))
    elif casting.layout.kind == "scores" or not swept_thresholds(job.measures):
        yield score_cases(cases, casting, job.measures, job.observed, tally)
    else:
        counts = Counter(tally.counts)
        most: Counter[Finding] = Counter()
        for own in cases_per_threshold(cases, job.measures):
            tally.counts = Counter()
            yield score_cases(own, casting, job.measures, job.observed, tally)
            most |= tally.counts
        tally.counts = counts + most


def _words_among_members(rows: Rows, casting: CaseSpec) -> set[SeenValue]:
    """The labels without a number, where most members have one."""
    name = casting.layout.label
    if casting.layout.kind != "ensemble" or not name or not np.isnan(rows.keys[name].values).any():
        return set()
    texts = rows.keys[name].compact().texts()
    words = [text for text in texts if not any(map(str.isdigit, text))]
    return {(TEXT_MEMBER, name, text) for text in words} if 2 * len(words) <= len(texts) else set()


def _batches(task: ReadTask) -> Iterator[tuple[Batch, int]]:
    for number, piece in task.pieces:
        for place, batch in enumerate(piece.read()):
            yield batch, batch_serial(number, place)


def _rows(task: ReadTask, outcome: TaskResult) -> Iterator[Rows]:
    for decoded in chain(task.decoded, starmap(task.decoder.decode, _batches(task))):
        if len(rows := _noted(decoded, task, outcome)):
            yield rows


def _noted(decoded: DecodedBatch, task: ReadTask, outcome: TaskResult) -> Rows:
    _note(decoded, task, outcome)
    outcome.tally.note_sent(skipped_kinds.skipped_case_hashes(decoded.rows, task.casting))
    return forecast_rows(decoded.rows, task.casting)


def _note(decoded: DecodedBatch, task: ReadTask, outcome: TaskResult) -> None:
    outcome.tally.warnings |= dict.fromkeys(decoded.warnings)
    outcome.tally.sightings |= decoded.seen_values
    for name, spelled in decoded.spellings.items():
        if has_two_spellings(spelled):
            raise Replan(ReplanHints(exact_columns=frozenset([name])))
        outcome.spellings[task.decoder.table, name].append(spelled)


def _trace(cases: Cases, casting: CaseSpec) -> BlockTrace:
    names = [MODEL, *cases.identity]
    keys = {name: cases.keys[name].compact() for name in names}
    if not casting.is_multi_row and (
        repeat := first_duplicate(*combine_keys(keys.values(), len(cases)))
    ):
        if casting.reshaped:
            raise Replan(ReplanHints(unsorted=True))
        raise duplicate_rows_error(cases.first_rows, names, *repeat)
    order = cases.first_rows.order
    unbroken = order[-1] - order[0] == len(order) - 1 and not casting.is_multi_row
    steps = order[:1] if unbroken else np.diff(order, prepend=0)
    return BlockTrace(
        BlockKeys.of(keys, len(cases)),
        pack(steps, squeeze=True),
        cases.first_rows.origins,
        casting.is_multi_row or casting.reshaped,
    )


def order_in(steps: Array, case: int) -> int:
    """A case's order, from a trace's unpacked `orders`."""
    return int(steps[: case + 1].sum()) + max(0, case + 1 - len(steps))


def _expect_runs(rows: Rows, casting: CaseSpec) -> None:
    """Give up early on a table that is plainly not sorted by case. A later check is certain."""
    rows = forecast_rows(rows, casting)
    keys = case_keys(rows, casting)
    grouping = group_rows(list(keys.values()), len(rows))
    if not grouping.is_contiguous or len(grouping) == len(rows) > 1:
        raise partitioning.replan_for_unsorted_rows(keys)


def _expect_whole_cases(rows: Rows, casting: CaseSpec, files: int) -> None:
    """Give up early where each file seems to hold one member. Here too a later check is certain."""
    if casting.layout.label is None or casting.layout.choices:
        return
    keys = case_keys(rows, casting)
    grouping = group_rows(list(keys.values()), len(rows))
    if len(grouping) * files >= len(rows) > 1 and (files == 1 or not grouping.is_contiguous):
        raise partitioning.replan_for_unsorted_rows(keys)


def _cut_edges(rows: Rows, casting: CaseSpec, outcome: TaskResult) -> Rows:
    """Set aside the first and the last case, which the batch may hold only in part."""
    start, end = run_length(rows, casting), len(rows) - run_length(rows, casting, backwards=True)
    outcome.edges.append(rows.detach(np.r_[:start, max(start, end) : len(rows)]))
    return rows.take(slice(start, max(start, end)))


def run_length(rows: Rows, casting: CaseSpec, backwards: bool = False) -> int:
    """How many rows at one end belong to the same case."""
    length = len(rows)
    for key in case_keys(rows, casting).values():
        codes = (key.codes[::-1] if backwards else key.codes)[:length]
        if key.size > 1 and (differs := codes != codes[0]).any():
            length = int(np.argmax(differs))
    return length


def partition_rows(how: tuple[int, str | None], task: ReadTask) -> TaskResult:
    """Share rows out among so many buckets, by one key or by all, so that a case's rows meet."""
    buckets, deal_on = how
    outcome = TaskResult()
    dealer = partitioning.HashPartitioner(buckets)
    waiting: list[Rows] = []

    def flush() -> None:
        rows = concat_rows(waiting)
        waiting.clear()
        keys = case_keys(rows, task.casting)
        dealer.add(rows, [deal_on] if deal_on in keys else sorted(keys))

    for rows in _rows(task, outcome):
        waiting.append(rows)
        if sum(map(len, waiting)) >= (_ROWS_IN_RUNS if deal_on else _ROWS_TO_DEAL):
            flush()
        if dealer.rows >= 2 * _ROWS_TO_DEAL:
            outcome.dealt += dealer.parcels()
    if waiting:
        flush()
    outcome.dealt += dealer.parcels()
    return outcome


def score_partition(
    job: PassContext, bucket: tuple[CaseSpec, int, list[Blob], partitioning.Origins]
) -> TaskResult:
    casting, source, parcels, origins = bucket
    outcome = TaskResult()
    score_rows(job, partitioning.unpack_partition(parcels, origins), casting, source, outcome)
    return outcome
