"""--duplicates newest: a pass that finds the rows of resent forecasts, and tables without them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcscore.cases import newest
from fcscore.cases.assemble import forecast_rows
from fcscore.cases.newest import Marks
from fcscore.cases.plan import Casting, Plan, Reading
from fcscore.description.described import Idle
from fcscore.engine.passes import BUCKET
from fcscore.engine.shelf import Parcel, Shelf, Ticket, pack, unpack
from fcscore.engine.tally import DOUBTED, REPLACED, UNEXPLAINED, Example, Tally
from fcscore.engine.workers import Workers
from fcscore.rows.decoder import BATCH_BITS, ROW_BITS, Decoder, Rows, place, serial_of
from fcscore.rows.keys import mix, rows_by_code
from fcscore.rows.names import MODEL
from fcscore.rows.tokens import constant
from fcscore.scores.arrays import Array
from fcscore.tables.arrivals import Arrival
from fcscore.tables.base import Origin, Piece
from fcscore.tables.thinned import Cut, Thinned

_MOST_BUCKETS = 1 << 10
_PACKED = 8  # Parquet holds so many times the rows of text


def hides_repeats(reading: Reading) -> bool:
    """Whether --where could drop a newer row, and so leave the older as if it were alone."""
    return _surveyed(reading) and _decoder(reading).conditions != reading.decoder.conditions


def _surveyed(reading: Reading) -> bool:
    """A grid has refused its repeats, and numbered rows have none."""
    return reading.described.grid is None and not reading.decoder.numbered


def _decoder(reading: Reading) -> Decoder:
    """It reads the idle columns too, and does not choose rows by what they forecast."""
    decoder, casting, columns = reading.decoder, reading.casting, reading.columns
    layout = casting.layout
    own = {*layout.labels(), *layout.numbers(), casting.obs} - {layout.selector}
    idle = {n: (columns.actual[n], r) for n, r in reading.described.idle.readers.items()}
    kept = tuple(condition for condition in decoder.conditions if condition.column not in own)
    return replace(decoder, labels=idle | decoder.labels, conditions=kept)


def without_replaced(
    plan: Plan, readings: Sequence[Reading], workers: Workers, shelf: Shelf
) -> tuple[list[Reading], Tally]:
    """The readings without the rows that newer ones replace, and the count and doubts of that."""
    surveyed = [reading for reading in readings if _surveyed(reading)]
    arrivals = sorted(set(map(plan.arrival, surveyed)))
    files = {arrival: number for number, arrival in enumerate(arrivals)}
    tables = [reading.columns.table for reading in surveyed]
    size = sum(table.size * (_PACKED if table.typed else 1) for table in tables)
    count = min(_MOST_BUCKETS, size // BUCKET + 1)
    pieces: dict[int, list[tuple[int, Piece]]] = defaultdict(list)

    def surveys() -> Iterator[_Survey]:
        number = 0
        for reading in surveyed:
            decoder, file = _decoder(reading), files[plan.arrival(reading)]
            for piece in decoder.pieces(reading.columns.table):
                pieces[id(reading)].append((number, piece))
                yield _Survey(decoder, reading.casting, reading.described.idle, file, number, piece)
                number += 1

    buckets: dict[int, list[Ticket]] = defaultdict(list)
    origins: dict[int, Origin] = {}
    for dealt, seen in workers.map(_deal, count, surveys()):
        origins |= seen
        for bucket, parcel in dealt:
            buckets[bucket].append(shelf.put(parcel))

    def loaded() -> Iterator[list[Parcel]]:
        for _, tickets in sorted(buckets.items()):
            yield [shelf.parcel(ticket) for ticket in tickets]
            for ticket in tickets:
                shelf.release(ticket)

    tally = Tally()
    cuts: dict[int, dict[int, Cut]] = defaultdict(lambda: defaultdict(Cut))
    for found in workers.map(_rule, (arrivals, plan.description.titles), loaded()):
        for serial, rows in _by_batch(found.dropped):
            cuts[serial >> BATCH_BITS][serial % (1 << BATCH_BITS)].dropped.add(rows)
        for serial, rows in _by_batch(found.outdated):
            cuts[serial >> BATCH_BITS][serial % (1 << BATCH_BITS)].blanked.add(rows)
        tally.merge(found.tally(origins))

    def thinned(reading: Reading) -> Reading:
        own, columns = pieces[id(reading)], reading.columns
        if not any(number in cuts for number, _ in own):
            return reading
        carried = columns.actual.get(reading.casting.obs or "")
        table = Thinned(columns.table, [(p, dict(cuts.get(n, {}))) for n, p in own], carried)
        return replace(reading, columns=columns.viewed(table, columns.actual))

    return list(map(thinned, readings)), tally


@dataclass(frozen=True)
class _Survey:
    decoder: Decoder
    casting: Casting
    idle: Idle
    file: int
    number: int
    piece: Piece

    def marks(self, rows: Rows) -> Marks:
        casting, n = self.casting, len(rows)
        names, layout = sorted({MODEL, *casting.identity}), casting.layout
        # Tables with other keys have other cases.
        case = newest.hashed(n, [constant(",".join(names), n), *map(rows.keys.__getitem__, names)])
        labels = sorted({*casting.over, *(layout.labels() if layout.long else ())})
        label = newest.hashed(n, [rows.keys[name] for name in labels])
        worded = [rows.keys[n] for n in (*layout.labels(), casting.obs) if n and n in rows.keys]
        value = mix(label + newest.hashed(n, worded, rows.numbers.values()))
        marks = Marks.of(rows, case, label, value, np.full(n, self.file, np.int32), self.idle)
        if len(labels) == 1 or (layout.label and not casting.over):
            key = rows.keys[layout.label or labels[0]]
            marks = replace(marks, rank=key.spread(key.values.astype(np.float32)))
        if not (casting.obs and layout.long) or casting.over:
            return marks
        y = (
            casting.scale.observed(rows.keys[casting.obs])
            if casting.scale
            else rows.numbers[casting.obs]
        )
        return replace(marks, carried=newest.hashed(n, numbers=[y]) * (y == y))


def _deal(buckets: int, survey: _Survey) -> tuple[list[tuple[int, Parcel]], dict[int, Origin]]:
    parts: list[Marks] = []
    origins: dict[int, Origin] = {}
    for number, batch in enumerate(survey.piece.read()):
        rows = survey.decoder.decode(batch, serial_of(survey.number, number)).rows
        if len(rows := forecast_rows(rows, survey.casting)):
            parts.append(survey.marks(rows))
            origins |= rows.origins
    if not parts:
        return [], {}
    marks = Marks.concat(parts)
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

    def tally(self, origins: dict[int, Origin]) -> Tally:
        tally = Tally()
        tally.counts.update({("", what, ""): n for what, n in self.counts.items() if n})
        for words, (count, old, new) in self.doubts.items():
            tally.counts["", DOUBTED, words] = count
            text = f"replaced by {place(origins, new)}"
            tally.examples["", DOUBTED, words] = Example(old, origins[old >> ROW_BITS], text)
        return tally


def _rule(shared: tuple[Sequence[Arrival], Mapping[str, str]], parcels: list[Parcel]) -> _Found:
    marks = Marks.concat(list(map(unpack, parcels)))
    ruling, order = newest.rule(marks, *shared), marks.order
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
