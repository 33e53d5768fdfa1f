"""--duplicates newest: a pass that finds the rows of resent forecasts, and tables without them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcscore.cases import deduplication
from fcscore.cases.assemble import forecast_rows
from fcscore.cases.deduplication import RowHashes
from fcscore.cases.plan import CaseSpec, RunPlan, TablePlan
from fcscore.columns.decoder import (
    BATCH_BITS,
    ROW_BITS,
    BatchDecoder,
    Rows,
    batch_serial,
    locate_row,
)
from fcscore.columns.keys import hash64, rows_by_code
from fcscore.columns.names import MODEL
from fcscore.columns.tokens import constant_key
from fcscore.engine.case_diagnostics import (
    DOUBTED,
    REPLACED,
    UNEXPLAINED,
    CaseDiagnostics,
    CaseReference,
)
from fcscore.engine.passes import PARTITION_BYTES
from fcscore.engine.spill import Blob, SpillHandle, SpillStore, pack, unpack
from fcscore.engine.workers import Workers
from fcscore.io.file_order import FileArrival
from fcscore.io.tables.base import Piece, RowLocator
from fcscore.io.tables.filtered import BatchFilter, FilteredTable
from fcscore.schema.schema import VersionColumns
from fcscore.scores.arrays import Array

_MOST_BUCKETS = 1 << 10
_PACKED = 8  # Parquet holds so many times the rows of text


def filter_may_hide_duplicates(reading: TablePlan) -> bool:
    """Whether --where could drop a newer row, and so leave the older as if it were alone."""
    return _surveyed(reading) and _decoder(reading).conditions != reading.decoder.conditions


def _surveyed(reading: TablePlan) -> bool:
    """A grid has refused its repeats, and numbered rows have none."""
    return reading.schema.grid_options is None and not reading.decoder.numbers_rows


def _decoder(reading: TablePlan) -> BatchDecoder:
    """It reads the idle columns too, and does not choose rows by what they forecast."""
    decoder, casting, columns = reading.decoder, reading.spec, reading.columns
    layout = casting.layout
    own = {*layout.label_columns(), *layout.number_columns(), casting.obs} - {layout.selector}
    idle = {
        n: (columns.original_names[n], r) for n, r in reading.schema.version_columns.readers.items()
    }
    kept = tuple(condition for condition in decoder.conditions if condition.column not in own)
    return replace(decoder, labels=idle | decoder.labels, conditions=kept)


def drop_replaced_rows(
    plan: RunPlan, readings: Sequence[TablePlan], workers: Workers, shelf: SpillStore
) -> tuple[list[TablePlan], CaseDiagnostics]:
    """The readings without the rows that newer ones replace, and the count and doubts of that."""
    surveyed = [reading for reading in readings if _surveyed(reading)]
    arrivals = sorted(set(map(plan.arrival, surveyed)))
    files = {arrival: number for number, arrival in enumerate(arrivals)}
    tables = [reading.columns.table for reading in surveyed]
    size = sum(table.size * (_PACKED if table.typed else 1) for table in tables)
    count = min(_MOST_BUCKETS, size // PARTITION_BYTES + 1)
    pieces: dict[int, list[tuple[int, Piece]]] = defaultdict(list)

    def surveys() -> Iterator[_Survey]:
        number = 0
        for reading in surveyed:
            decoder, file = _decoder(reading), files[plan.arrival(reading)]
            for piece in decoder.pieces(reading.columns.table):
                pieces[id(reading)].append((number, piece))
                yield _Survey(
                    decoder, reading.spec, reading.schema.version_columns, file, number, piece
                )
                number += 1

    buckets: dict[int, list[SpillHandle]] = defaultdict(list)
    origins: dict[int, RowLocator] = {}
    for dealt, seen in workers.map(_deal, count, surveys()):
        origins |= seen
        for bucket, parcel in dealt:
            buckets[bucket].append(shelf.put(parcel))

    def loaded() -> Iterator[list[Blob]]:
        for _, tickets in sorted(buckets.items()):
            yield [shelf.read_blob(ticket) for ticket in tickets]
            for ticket in tickets:
                shelf.release(ticket)

    tally = CaseDiagnostics()
    cuts: dict[int, dict[int, BatchFilter]] = defaultdict(lambda: defaultdict(BatchFilter))
    for found in workers.map(_rule, (arrivals, plan.schema.titles), loaded()):
        for serial, rows in _by_batch(found.dropped):
            cuts[serial >> BATCH_BITS][serial % (1 << BATCH_BITS)].dropped.add(rows)
        for serial, rows in _by_batch(found.outdated):
            cuts[serial >> BATCH_BITS][serial % (1 << BATCH_BITS)].blanked.add(rows)
        tally.merge(found.tally(origins))

    def thinned(reading: TablePlan) -> TablePlan:
        own, columns = pieces[id(reading)], reading.columns
        if not any(number in cuts for number, _ in own):
            return reading
        carried = columns.original_names.get(reading.spec.obs or "")
        table = FilteredTable(columns.table, [(p, dict(cuts.get(n, {}))) for n, p in own], carried)
        return replace(reading, columns=columns.with_table(table, columns.original_names))

    return list(map(thinned, readings)), tally


@dataclass(frozen=True)
class _Survey:
    decoder: BatchDecoder
    casting: CaseSpec
    idle: VersionColumns
    file: int
    number: int
    piece: Piece

    def marks(self, rows: Rows) -> RowHashes:
        casting, n = self.casting, len(rows)
        names, layout = sorted({MODEL, *casting.identity}), casting.layout
        # Tables with other keys have other cases.
        case = deduplication.hash_rows(
            n, [constant_key(",".join(names), n), *map(rows.keys.__getitem__, names)]
        )
        labels = sorted({*casting.over, *(layout.label_columns() if layout.is_long else ())})
        label = deduplication.hash_rows(n, [rows.keys[name] for name in labels])
        worded = [
            rows.keys[n] for n in (*layout.label_columns(), casting.obs) if n and n in rows.keys
        ]
        value = hash64(label + deduplication.hash_rows(n, worded, rows.numbers.values()))
        marks = RowHashes.of(rows, case, label, value, np.full(n, self.file, np.int32), self.idle)
        if len(labels) == 1 or (layout.label and not casting.over):
            key = rows.keys[layout.label or labels[0]]
            marks = replace(marks, rank=key.per_row(key.values.astype(np.float32)))
        if not (casting.obs and layout.is_long) or casting.over:
            return marks
        y = (
            casting.categories.observed(rows.keys[casting.obs])
            if casting.categories
            else rows.numbers[casting.obs]
        )
        return replace(marks, carried=deduplication.hash_rows(n, numbers=[y]) * (y == y))


def _deal(buckets: int, survey: _Survey) -> tuple[list[tuple[int, Blob]], dict[int, RowLocator]]:
    parts: list[RowHashes] = []
    origins: dict[int, RowLocator] = {}
    for number, batch in enumerate(survey.piece.read()):
        rows = survey.decoder.decode(batch, batch_serial(survey.number, number)).rows
        if len(rows := forecast_rows(rows, survey.casting)):
            parts.append(survey.marks(rows))
            origins |= rows.origins
    if not parts:
        return [], {}
    marks = RowHashes.concat(parts)
    bucket = (marks.case % np.uint64(buckets)).astype(np.uint16)
    shares = rows_by_code(bucket)
    dealt = [(n, pack(marks.take(own), squeeze=True)) for n, own in enumerate(shares) if len(own)]
    return dealt, origins


@dataclass(frozen=True)
class _Found:
    """Rows go by their orders."""

    dropped: Array
    outdated: Array
    counts: dict[str, int]
    doubts: dict[str, tuple[int, int, int]]  # the count, and the first replaced row with its heir

    def tally(self, origins: dict[int, RowLocator]) -> CaseDiagnostics:
        tally = CaseDiagnostics()
        tally.counts.update({("", what, ""): n for what, n in self.counts.items() if n})
        for words, (count, old, new) in self.doubts.items():
            tally.counts["", DOUBTED, words] = count
            text = f"replaced by {locate_row(origins, new)}"
            tally.examples["", DOUBTED, words] = CaseReference(old, origins[old >> ROW_BITS], text)
        return tally


def _rule(shared: tuple[Sequence[FileArrival], Mapping[str, str]], parcels: list[Blob]) -> _Found:
    marks = RowHashes.concat(list(map(unpack, parcels)))
    ruling, order = deduplication.deduplicate(marks, *shared), marks.order
    doubts = {}
    for words, (old, new) in ruling.doubts.items():
        first = np.argmin(order[old])
        doubts[words] = len(old), int(order[old[first]]), int(order[new[first]])
    counts = {REPLACED: ruling.replaced, UNEXPLAINED: ruling.unexplained}
    return _Found(order[ruling.dropped], order[ruling.outdated], counts, doubts)


def _by_batch(orders: Array) -> Iterator[tuple[int, Array]]:
    """From rising orders."""
    for own in np.split(orders, np.flatnonzero(np.diff(orders >> ROW_BITS)) + 1):
        if len(own):
            yield int(own[0] >> ROW_BITS), own % (1 << ROW_BITS)
