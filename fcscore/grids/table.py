"""Slots times points as a table. Its keys are small dictionaries, and its members stay arrays."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.columns.keys import as_text
from fcscore.columns.names import GRID_WEIGHT, OBS
from fcscore.grids.options import ISSUE, TIME
from fcscore.grids.points import EncodedLabels, GridPoints, encode_labels
from fcscore.grids.reading import SlotRead
from fcscore.grids.regridding import Regridder, RowWindow
from fcscore.grids.series import FieldSeries
from fcscore.grids.stacks import MAX_READ_VALUES, READ_VALUES
from fcscore.grids.units import NO_CONVERSION, UnitConversion
from fcscore.io.tables.base import Batch, ColumnType, Piece
from fcscore.scores.arrays import Array
from fcscore.times.calendars import are_model_only, format_iso

# None depends on the threads or the memory, so that no result does.
_BATCH_CASES, _BATCH_VALUES = 1 << 17, 5 << 20
_PIECE_VALUES = 5 << 20
_SAMPLED = 2000
_SMALL_DICTIONARY = 4096


@dataclass(frozen=True, eq=False)
class ColumnSource:
    """Where some columns of numbers come from: one for each label, or one list of them all."""

    columns: tuple[str, ...]
    series: FieldSeries
    slots: Array  # for each of the table's, or -1
    regridder: Regridder
    conversion: UnitConversion = NO_CONVERSION
    earlier: Array | None = None  # the slots to subtract, or -1

    @property
    def listed(self) -> bool:
        return len(self.columns) < len(self.series.member_labels)

    def mean(self, slots: Array, earlier: Array | None, points: slice) -> Array:
        """Over the members, for each of the series' slots in turn at some points."""
        series = self.series
        window = self.regridder.take(points).window(series.first.array.width)
        fetches = series.plan_read(slots), None if earlier is None else series.plan_read(earlier)
        supply = _ColumnRead(self.columns, *fetches, window, self.conversion, series.options.na)
        return np.ma.masked_invalid(supply.values([])).mean(axis=0, dtype=np.float64).filled(np.nan)


@dataclass(frozen=True, eq=False)
class _ColumnRead:
    """A feed's share of a piece."""

    columns: tuple[str, ...]
    fetch: SlotRead
    earlier: SlotRead | None
    window: RowWindow
    conversion: UnitConversion
    na: tuple[float, ...]

    def values(self, notes: list[str]) -> Array:
        """As (member, case)."""
        values = self.fetch.read(self.window, self.na, notes)
        if self.earlier is not None and self.earlier.count:
            before, known = (
                self.earlier.read(self.window, self.na, notes),
                self.earlier.slots >= 0,
            )
            values = values.astype(np.float64)
            np.subtract(values, before, out=values, where=known[:, None])
        if self.conversion != NO_CONVERSION:
            scale, shift = self.conversion
            values = np.multiply(values, scale, dtype=np.float64)
            values += shift
        return values.reshape(len(values), -1)


@dataclass(frozen=True)
class _GridOrigin:
    """A case of a grid has no line, and its keys say where it is."""

    name: str

    def locate(self, row: int) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class _GridPiece:
    name: str
    size: int
    shape: tuple[int, int]  # slots and points
    of_slots: dict[str, EncodedLabels]
    of_points: dict[str, EncodedLabels]
    weights: Array | None
    supplies: list[_ColumnRead]
    padded: bool

    def read(self) -> Iterator[Batch]:
        notes: list[str] = []
        values = [(supply.columns, supply.values(notes)) for supply in self.supplies]
        depth, count = sum(len(own) for _, own in values), self.shape[0] * self.shape[1]
        batches = -(-count // max(64, min(_BATCH_CASES, _BATCH_VALUES // max(depth, 1))))
        batches = min(batches, 1000)
        for start, stop in pairwise(count * number // batches for number in range(batches + 1)):
            numbers: dict[str, Array] = {}
            for columns, own in values:
                own = np.ascontiguousarray(own[:, start:stop])
                numbers |= zip(columns, own if len(own) == len(columns) else [own.T], strict=True)
            batch = self._batch(start, stop, numbers, list(dict.fromkeys(notes)))
            if self.padded and numbers:
                kept = ~np.logical_and.reduce([np.isnan(own) for own in numbers.values()])
                numbers = {name: own[kept] for name, own in batch.numbers.items()}
                batch = Batch(
                    batch.rows.filter(pa.array(kept)), _GridOrigin(self.name), notes, numbers
                )
            if len(batch.rows):
                yield batch

    def _batch(self, start: int, stop: int, numbers: dict[str, Array], notes: list[str]) -> Batch:
        first, last = start // self.shape[1], (stop - 1) // self.shape[1]
        some = slice(start - first * self.shape[1], stop - first * self.shape[1])
        counts: Array = np.diff(np.clip(np.arange(first, last + 2) * self.shape[1], start, stop))

        def tiled(own: Array) -> Array:
            return (own if first == last else np.tile(own, last + 1 - first))[some]

        keys = {
            n: (own, codes[first : last + 1].repeat(counts))
            for n, (own, codes) in self.of_slots.items()
        }
        keys |= {name: (own, tiled(codes)) for name, (own, codes) in self.of_points.items()}
        if self.weights is not None:
            numbers[GRID_WEIGHT] = tiled(self.weights)
        columns = {name: _dictionary(*own) for name, own in keys.items()}
        rows = pa.RecordBatch.from_pydict(columns or {"": pa.nulls(stop - start)})
        return Batch(rows, _GridOrigin(self.name), notes, numbers)


def _dictionary(labels: pa.Array, codes: Array) -> pa.Array:
    if len(labels) > _SMALL_DICTIONARY:
        used, codes = np.unique(codes, return_inverse=True)
        labels = labels.take(used)
    return pa.DictionaryArray.from_arrays(codes, labels, safe=False)


@dataclass(eq=False)
class GridTable:
    """The first feed is the one whose storage decides how the table is cut."""

    name: str
    keys: dict[str, EncodedLabels]  # of the slots
    point_keys: dict[str, EncodedLabels]
    points: GridPoints
    weights: Array | None
    sources: list[ColumnSource]
    description: dict[str, str]
    settled: dict[str, Any] = field(default_factory=dict)  # statements, which nothing overrules
    kinds: dict[str, tuple[str, tuple[str, ...], tuple[float, ...]]] = field(default_factory=dict)
    stated: dict[str, Any] = field(default_factory=dict)  # the user's, that the reader acted on
    distinct: bool = True  # no other table of its model has one of its cases
    overlapping: bool = False  # some point stands in two regions
    padded: bool = False  # a cell with no observation and no score is no case
    doubts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    decimal: str = "."
    typed: bool = True

    def __post_init__(self) -> None:
        self.paths = _paths(self.sources)  # all that it reads
        self.path = next(iter(_paths(self.sources[:1])), None)
        self._depth = sum(len(feed.series.member_labels) for feed in self.sources)
        self.size = 4 * self._depth * len(self.sources[0].slots) * self.points.size
        keys = self.keys | self.point_keys
        self.types: dict[str, ColumnType] = {n: _type_of(own) for n, (own, _) in keys.items()}
        if "calendar" in self.settled:
            self.types |= {name: "time" for name in (ISSUE, TIME) if self.types.get(name) == "text"}
        for feed in self.sources:
            self.types |= dict.fromkeys(feed.columns, "list" if feed.listed else "float")
        if self.weights is not None:
            self.types[GRID_WEIGHT] = "float"
        self._windows: dict[tuple[int, int, int], RowWindow] = {}
        self._samples: dict[str, pa.Array] = {}

    @property
    def sample(self) -> pa.Table:
        return pa.table({name: self.sample_column(name) for name in self.types})

    def sample_column(self, name: str) -> pa.Array:
        if name not in self._samples:
            points = min(self.points.size, _SAMPLED)
            slots = np.arange(min(len(self.sources[0].slots), _SAMPLED // points))
            parts = []
            for batch in self._piece(slots, 0, points, [name]).read():
                if (own := batch.numbers.get(name)) is None:
                    parts.append(batch.rows.column(name).dictionary_decode())
                else:
                    parts.append(pa.array(own.tolist() if own.ndim == 2 else own, from_pandas=True))
            self._samples[name] = pa.concat_arrays(parts)
        return self._samples[name]

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        # Once it has freed a block this large, glibc keeps smaller ones for the next piece. It
        # would otherwise have the system zero each anew, which takes as long as reading it.
        np.empty(31 << 20, np.uint8)
        for slots in self._runs():
            bounds = self._bands(len(slots))
            widest = max(stop - start for start, stop in pairwise(bounds))
            parts = -(-len(slots) * widest * self._depth // MAX_READ_VALUES)
            for some in np.array_split(slots, min(parts, len(slots))):
                for start, stop in pairwise(bounds):
                    yield self._piece(some, start, stop, [*labels, *numbers])

    def _runs(self) -> Iterator[Array]:
        """The slots in the order of their storage. Those in one chunk stay together."""
        feed = self.sources[0]
        chunks, records = feed.series.storage(feed.slots)
        order = np.lexsort([records, chunks])
        starts = np.flatnonzero(np.diff(chunks[order], prepend=-1))
        cases = min(_BATCH_CASES, _BATCH_VALUES // self._depth)
        # To a few stations, it is the fields that are read that make the work.
        fields = 4 * READ_VALUES // (self._depth * feed.series.points.size)
        enough = max(1, min(cases // self.points.size, fields))
        cuts = starts[np.flatnonzero(np.diff(starts // enough)) + 1]
        yield from np.split(order, cuts)

    def _bands(self, slots: int) -> list[int]:
        """Bounds among the points, which fall between the chunks of a large field."""
        feed, size = self.sources[0], self.points.size
        slab, index = feed.series.first.array, feed.regridder.index
        wanted = -(-slots * size * self._depth // _PIECE_VALUES)
        if wanted < 2 or not slab.space:
            return [0, size]
        unit = slab.variable.chunk_size(slab.space[0])
        rows = index[0] // slab.width // unit
        if not ((np.diff(rows) >= 0).all() or (np.diff(rows) <= 0).all()):
            return [0, size]
        starts = np.flatnonzero(np.diff(rows)) + 1
        cuts = starts[np.flatnonzero(np.diff(starts * wanted // size, prepend=0))]
        return [0, *cuts.tolist(), size]

    def _piece(self, slots: Array, start: int, stop: int, wanted: Sequence[str]) -> _GridPiece:
        some, supplies = slice(start, stop), []
        observed = next((own.slots[slots] for own in self.sources[1:] if OBS in own.columns), slots)
        for number, feed in enumerate(self.sources):
            if set(feed.columns).isdisjoint(wanted):
                continue
            if (key := (number, start, stop)) not in self._windows:
                width = feed.series.first.array.width
                self._windows[key] = feed.regridder.take(some).window(width)
            # A forecast that has no observation is only counted.
            own, earlier = (
                None if at is None else feed.series.plan_read(np.where(observed < 0, -1, at[slots]))
                for at in (feed.slots, feed.earlier)
            )
            assert own is not None
            na = feed.series.options.na
            supplies.append(
                _ColumnRead(feed.columns, own, earlier, self._windows[key], feed.conversion, na)
            )
        return _GridPiece(
            self.name,
            4 * self._depth * len(slots) * (stop - start),
            (len(slots), stop - start),
            {n: _used(own, codes[slots]) for n, (own, codes) in self.keys.items() if n in wanted},
            {n: (own, codes[some]) for n, (own, codes) in self.point_keys.items() if n in wanted},
            self.weights[some] if self.weights is not None and GRID_WEIGHT in wanted else None,
            supplies,
            self.padded and len(wanted) > 1,
        )

    def always_missing(self) -> str | None:
        """A point at which the forecast or the observation never has a value, if others have."""
        size = self.points.size
        for feed in self.sources:
            blank, slots = np.ones(size, bool), np.unique(feed.slots[feed.slots >= 0])
            window = feed.regridder.window(feed.series.first.array.width)
            for at in range(len(slots)):
                values = feed.series.plan_read(slots[at : at + 1]).read(
                    window, feed.series.options.na, []
                )
                if not (blank := blank & np.isnan(values).all(axis=(0, 1))).any():
                    break
            if 0 < blank.sum() < size:
                keys, first = self.points.keys.items(), int(blank.argmax())
                place = ", ".join(
                    f"{n}={as_text(own)[int(codes[first])]}" for n, (own, codes) in keys
                )
                return (
                    f"{feed.series.file}: {feed.series.name} is always missing at {blank.sum():,} "
                    f"of {size:,} points, the first at {place}, and --over needs them all. Leave "
                    "them out with --mask FILE, a field that is 0 there and 1 elsewhere."
                )
        return None

    def fingerprint(self, digests: Mapping[str, str], seen: dict[Any, bytes]) -> str:
        """Of all that its cases depend on. `seen` keeps the hashes of the observed fields.

        Observations count by their values, so that a file of them may grow.
        """
        whole = hashlib.sha256(repr(sorted(self.settled.items())).encode())
        own = {name: _used(*labels) for name, labels in self.keys.items()}
        for name, (labels, codes) in (own | self.point_keys).items():
            whole.update(repr((name, as_text(labels).to_pylist())).encode() + codes.tobytes())
        whole.update(b"" if self.weights is None else self.weights.tobytes())
        for feed in self.sources:
            resampler, series = feed.regridder, feed.series
            whole.update(repr((feed.columns, series.name, feed.conversion)).encode())
            whole.update(repr(series.member_labels.tolist()).encode() + resampler.index.tobytes())
            whole.update(b"" if resampler.weights is None else resampler.weights.tobytes())
            if not series.is_observation:
                whole.update(repr([digests[path] for path in _paths([feed])]).encode())
                continue
            width, size = series.first.array.width, series.points.size
            unseen = [slot for slot in np.unique(feed.slots).tolist() if (series, slot) not in seen]
            step = max(1, _PIECE_VALUES // size)
            for some in (unseen[at : at + step] for at in range(0, len(unseen), step)):
                fields = series.plan_read(np.array(some)).read(
                    RowWindow(slice(0, size // width), size), (), []
                )
                for slot, values in zip(some, fields[0].astype(np.float64), strict=True):
                    seen[series, slot] = hashlib.sha256(values.tobytes()).digest()
            whole.update(b"".join(seen[series, slot] for slot in feed.slots.tolist()))
        return whole.hexdigest()


def _paths(feeds: Sequence[ColumnSource]) -> list[str]:
    stacks = (
        feed.series.stacks[number]
        for feed in feeds
        for slots in (feed.slots, feed.earlier)
        if slots is not None
        for number in feed.series.stacks_holding(slots)
    )
    return list(dict.fromkeys(filter(None, (stack.dataset.path for stack in stacks))))


def _used(labels: pa.Array, codes: Array) -> EncodedLabels:
    used, codes = np.unique(codes, return_inverse=True)
    return labels.take(used), codes


def _type_of(labels: pa.Array) -> ColumnType:
    if pa.types.is_timestamp(labels.type):
        return "time"
    if pa.types.is_integer(labels.type):
        return "integer"
    return "float" if pa.types.is_floating(labels.type) else "text"


def slot_labels(values: Array, zoned: bool, as_numbers: bool) -> EncodedLabels:
    """Whole numbers as integers. Other numbers are text, unless they are known to be a key."""
    if values.dtype.kind == "f" and not np.any(values % 1):
        values = values.astype(np.int64)
    labels, codes = encode_labels(values)
    if values.dtype.kind == "M" and are_model_only(values).any():  # which no timestamp can hold
        labels = pa.array(format_iso(np.unique(values)), pa.string())
    elif zoned and values.dtype.kind == "M":
        labels = labels.cast(pa.timestamp("us", "UTC"))
    return as_text(labels) if values.dtype.kind == "f" and not as_numbers else labels, codes
