"""The work that a thread or a cluster worker does: read, decode, join, score and digest."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, starmap
from typing import Any

import numpy as np

from fcscore.cases import multivariate, passed_over
from fcscore.cases.assemble import Cases, assemble, case_keys, forecast_rows, repeated
from fcscore.cases.disputes import raised_by
from fcscore.cases.folding import fold
from fcscore.cases.observations import Observations
from fcscore.cases.plan import Casting
from fcscore.cases.sampling import draw
from fcscore.description.audit.options import WORD
from fcscore.engine import dealing
from fcscore.engine.block import Block
from fcscore.engine.census import Axes
from fcscore.engine.footprints import Footprint
from fcscore.engine.history import Percentiles
from fcscore.engine.measures import Measure
from fcscore.engine.scoring import score
from fcscore.engine.shelf import Parcel, pack
from fcscore.engine.tally import DOUBTED, Finding, Tally
from fcscore.engine.thresholds import each_in_turn, in_turn
from fcscore.rows.decoder import Decoded, Decoder, Rows, concat_rows, serial_of
from fcscore.rows.grouping import group
from fcscore.rows.keys import first_repeat, identify
from fcscore.rows.lessons import Lessons, Replan
from fcscore.rows.names import MODEL
from fcscore.rows.tokens import spelled_twice
from fcscore.rows.where import Sighting
from fcscore.scores.arrays import Array
from fcscore.tables.base import Batch, Origin, Piece
from fcscore.tables.partitions import with_constant

_ROWS_TO_DEAL = 1 << 20
_ROWS_IN_RUNS = 1 << 17  # fewer will do where they move in runs


@dataclass(frozen=True)
class Job:
    """What every task shares."""

    observations: Observations | None
    measures: Sequence[Measure]
    digesters: Sequence[Callable[[Block], Any]]
    observed: bool
    components: int | None
    dated: frozenset[str]
    sampled: int = 0  # cases of each block, for the audit
    percentiles: Percentiles | None = None
    bare: bool = False  # blocks hold every case that has an observation, and no scores
    axes: Axes | None = None  # of a census


@dataclass(frozen=True)
class View:
    """One of the models or leads that stand side by side in a piece."""

    decoder: Decoder
    casting: Casting
    number: int  # in place of the piece's
    lead: tuple[str, str] | None  # the column that it adds, and the value


@dataclass(frozen=True)
class Task:
    decoder: Decoder
    casting: Casting
    source: int
    pieces: Sequence[tuple[int, Piece]] = ()  # each with its number
    decoded: Sequence[Decoded] = ()  # or rows that had to be decoded in sequence
    whole: bool = False  # it has every row of its table
    first: bool = False  # of its table
    files: int = 0  # of a whole table that is the first of several, which may share its cases
    views: Sequence[View] = ()  # of its one piece, which is read once for them all

    @property
    def size(self) -> int:
        return sum(piece.size for _, piece in self.pieces) * max(1, len(self.views))


@dataclass(frozen=True)
class Trace:
    """Enough of a block to find a case that came twice, and to say where."""

    footprint: Footprint
    orders: Parcel
    origins: dict[int, Origin]
    grouped: bool


@dataclass
class Outcome:
    tally: Tally = field(default_factory=Tally)
    traces: list[Trace] = field(default_factory=list)
    digests: list[list[Any]] = field(default_factory=list)  # for each block, each collector's
    spellings: dict[tuple[str, str], list[Array]] = field(default_factory=lambda: defaultdict(list))
    edges: list[Rows] = field(default_factory=list)  # rows whose cases may go on in another batch
    dealt: list[dealing.Dealt] = field(default_factory=list)


def read_and_score(job: Job, task: Task) -> Outcome:
    outcome = Outcome()
    for rows, casting in _whole_cases(task, outcome):
        if len(rows):
            score_rows(job, rows, casting, task.source, outcome)
    return outcome


def _whole_cases(task: Task, outcome: Outcome) -> Iterator[tuple[Rows, Casting]]:
    """Blocks of rows that, if the table is sorted by case, hold each of their cases whole."""
    casting = task.casting
    if task.views:
        ((_, piece),) = task.pieces
        for place, batch in enumerate(piece.read()):
            for view in task.views:
                own = with_constant(batch, *view.lead) if view.lead else batch
                decoded = view.decoder.decode(own, serial_of(view.number, place))
                _note(decoded, task, outcome)
                yield forecast_rows(decoded.rows, view.casting), view.casting
    elif not casting.grouped:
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
            if folded := fold(batch, serial, task.decoder, casting):
                _note(folded.decoded, task, outcome)
                if len(folded.edges):
                    outcome.edges.append(folded.edges)
                yield folded.decoded.rows, folded.casting
            elif len(rows := _noted(task.decoder.decode(batch, serial), task, outcome)):
                yield _cut_edges(rows, casting, outcome), casting


def score_rows(job: Job, rows: Rows, casting: Casting, source: int, outcome: Outcome) -> None:
    """Score rows that hold each of their cases whole."""
    cases: Cases | None = assemble(rows, casting, job.observations)
    if cases is not None:
        doubts = cases.doubts
        if job.percentiles and job.percentiles.disputes:
            doubts = tuple(raised_by(job.percentiles.disputes, cases.keys, len(cases)))
        for words, concerned, particulars in doubts:
            outcome.tally.note(cases, concerned, DOUBTED, words, particulars)
        sample = draw(cases, casting, job.sampled)
        outcome.tally.samples.setdefault((source, casting.identity), []).append(sample)
        outcome.tally.note_sent(passed_over.taken(cases.heads, casting))
        outcome.tally.sightings |= _words_among_members(rows, casting)
    if cases is not None and casting.over:
        cases = multivariate.stack(cases, casting, job.components, job.dated)
    if cases is None:
        return
    tally = outcome.tally
    tally.axes = job.axes
    if casting.over:
        tally.components.add(cases.components)
        tally.component_sets |= cases.component_sets
    if not casting.distinct:
        outcome.traces.append(_trace(cases, casting))
    tally.sources = dict.fromkeys(cases.keys[MODEL].compact().texts(), source) | tally.sources
    if job.percentiles:
        found = job.percentiles.of(cases.keys, len(cases))
        cases = replace(cases, thresholds={**cases.thresholds, **found})
    for block in _blocks(job, cases, casting, tally):
        if block is not None and len(block):
            outcome.digests.append([digester(block) for digester in job.digesters])


def _blocks(job: Job, cases: Cases, casting: Casting, tally: Tally) -> Iterator[Block | None]:
    """One for each threshold, if there are several. The tally counts a case once."""
    if job.bare:
        block = Block(cases.keys, cases.identity, cases.y, {}, None, cases.heads.order)
        yield block.take(np.flatnonzero(np.isfinite(cases.y)))
    elif casting.layout.kind == "scores" or not in_turn(job.measures):
        yield score(cases, casting, job.measures, job.observed, tally)
    else:
        counts = Counter(tally.counts)
        most: Counter[Finding] = Counter()
        for own in each_in_turn(cases, job.measures):
            tally.counts = Counter()
            yield score(own, casting, job.measures, job.observed, tally)
            most |= tally.counts
        tally.counts = counts + most


def _words_among_members(rows: Rows, casting: Casting) -> set[Sighting]:
    """The labels without a number, where most members have one."""
    name = casting.layout.label
    if casting.layout.kind != "ensemble" or not name or not np.isnan(rows.keys[name].values).any():
        return set()
    texts = rows.keys[name].compact().texts()
    words = [text for text in texts if not any(map(str.isdigit, text))]
    return {(WORD, name, text) for text in words} if 2 * len(words) <= len(texts) else set()


def _batches(task: Task) -> Iterator[tuple[Batch, int]]:
    for number, piece in task.pieces:
        for place, batch in enumerate(piece.read()):
            yield batch, serial_of(number, place)


def _rows(task: Task, outcome: Outcome) -> Iterator[Rows]:
    for decoded in chain(task.decoded, starmap(task.decoder.decode, _batches(task))):
        if len(rows := _noted(decoded, task, outcome)):
            yield rows


def _noted(decoded: Decoded, task: Task, outcome: Outcome) -> Rows:
    _note(decoded, task, outcome)
    outcome.tally.note_sent(passed_over.passed(decoded.rows, task.casting))
    return forecast_rows(decoded.rows, task.casting)


def _note(decoded: Decoded, task: Task, outcome: Outcome) -> None:
    outcome.tally.warnings |= dict.fromkeys(decoded.warnings)
    outcome.tally.sightings |= decoded.sightings
    for name, spelled in decoded.spellings.items():
        if spelled_twice(spelled):
            raise Replan(Lessons(exact=frozenset([name])))
        outcome.spellings[task.decoder.table, name].append(spelled)


def _trace(cases: Cases, casting: Casting) -> Trace:
    names = [MODEL, *cases.identity]
    keys = {name: cases.keys[name].compact() for name in names}
    if not casting.grouped and (repeat := first_repeat(*identify(keys.values(), len(cases)))):
        if casting.folded:
            raise Replan(Lessons(scattered=True))
        raise repeated(cases.heads, names, *repeat)
    order = cases.heads.order
    unbroken = order[-1] - order[0] == len(order) - 1 and not casting.grouped
    steps = order[:1] if unbroken else np.diff(order, prepend=0)
    return Trace(
        Footprint.of(keys, len(cases)),
        pack(steps, squeeze=True),
        cases.heads.origins,
        casting.grouped or casting.folded,
    )


def order_in(steps: Array, case: int) -> int:
    """A case's order, from a trace's unpacked `orders`."""
    return int(steps[: case + 1].sum()) + max(0, case + 1 - len(steps))


def _expect_runs(rows: Rows, casting: Casting) -> None:
    """Give up early on a table that is plainly not sorted by case. A later check is certain."""
    rows = forecast_rows(rows, casting)
    keys = case_keys(rows, casting)
    grouping = group(list(keys.values()), len(rows))
    if not grouping.in_runs or len(grouping) == len(rows) > 1:
        raise dealing.called_for(keys)


def _expect_whole_cases(rows: Rows, casting: Casting, files: int) -> None:
    """Give up early where each file seems to hold one member. Here too a later check is certain."""
    if casting.layout.label is None or casting.layout.choices:
        return
    keys = case_keys(rows, casting)
    grouping = group(list(keys.values()), len(rows))
    if len(grouping) * files >= len(rows) > 1 and (files == 1 or not grouping.in_runs):
        raise dealing.called_for(keys)


def _cut_edges(rows: Rows, casting: Casting, outcome: Outcome) -> Rows:
    """Set aside the first and the last case, which the batch may hold only in part."""
    start, end = run_length(rows, casting), len(rows) - run_length(rows, casting, backwards=True)
    outcome.edges.append(rows.detach(np.r_[:start, max(start, end) : len(rows)]))
    return rows.take(slice(start, max(start, end)))


def run_length(rows: Rows, casting: Casting, backwards: bool = False) -> int:
    """How many rows at one end belong to the same case."""
    length = len(rows)
    for key in case_keys(rows, casting).values():
        codes = (key.codes[::-1] if backwards else key.codes)[:length]
        if key.size > 1 and (differs := codes != codes[0]).any():
            length = int(np.argmax(differs))
    return length


def deal(how: tuple[int, str | None], task: Task) -> Outcome:
    """Share rows out among so many buckets, by one key or by all, so that a case's rows meet."""
    buckets, deal_on = how
    outcome = Outcome()
    dealer = dealing.Dealer(buckets)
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


def score_bucket(job: Job, bucket: tuple[Casting, int, list[Parcel], dealing.Origins]) -> Outcome:
    casting, source, parcels, origins = bucket
    outcome = Outcome()
    score_rows(job, dealing.gathered(parcels, origins), casting, source, outcome)
    return outcome
