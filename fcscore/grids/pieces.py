"""The pieces of a grid's table: where their columns come from, and reading them as batches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array
from fcscore.columns.names import GRID_WEIGHT
from fcscore.diagnostics import Diagnostic, Location
from fcscore.grids.keys import EncodedLabels, drop_unused_labels
from fcscore.grids.reading import SlotRead
from fcscore.grids.regridding import Regridder, RowWindow
from fcscore.grids.series import FieldSeries
from fcscore.grids.units import NO_CONVERSION, UnitConversion
from fcscore.io.tables.base import Batch

# No size depends on the threads or the memory, so that no result does.
_BATCH_CASES, _BATCH_VALUES = 1 << 17, 5 << 20
_MIN_BATCH_CASES, _MAX_BATCHES = 64, 1000
_SMALL_DICTIONARY = 4096  # labels, up to which a batch may carry unused ones


def cases_per_batch(values_per_case: int) -> int:
    """The number of cases that a batch should have."""
    return min(_BATCH_CASES, _BATCH_VALUES // max(values_per_case, 1))


@dataclass(frozen=True, eq=False)
class ColumnSource:
    """Where some of a table's number columns come from.

    Attributes:
        columns: A column for each member of the series, or one column of lists for them all.
        slots: The series' slot for each slot of the table, or -1.
        regridder: Takes the series' fields to the table's points.
        conversion: Converts the values to the unit of the observations.
        earlier: For a running total, the slot to subtract from each, or -1.
    """

    columns: tuple[str, ...]
    series: FieldSeries
    slots: Array
    regridder: Regridder
    conversion: UnitConversion = NO_CONVERSION
    earlier: Array | None = None

    @property
    def is_list(self) -> bool:
        """Whether all the members go into one column of lists."""
        return len(self.columns) < len(self.series.member_labels)

    @property
    def paths(self) -> list[str]:
        """The files that it reads, each once."""
        positions = self.series.stacks_holding(self.slots)
        if self.earlier is not None:
            positions += self.series.stacks_holding(self.earlier)
        paths = (self.series.stacks[position].dataset.path for position in positions)
        return list(dict.fromkeys(filter(None, paths)))

    def take(self, chosen: Array) -> ColumnSource:
        """The source for some of the table's slots."""
        earlier = None if self.earlier is None else self.earlier[chosen]
        return replace(self, slots=self.slots[chosen], earlier=earlier)

    def plan_read(self, window: RowWindow, skip: Array | bool = False) -> ColumnRead:
        """The plan to read its columns in a window. The slots that `skip` marks stay NaN."""

        def plan(slots: Array) -> SlotRead:
            return self.series.plan_read(np.where(skip, -1, slots))

        earlier = None if self.earlier is None else plan(self.earlier)
        return ColumnRead(self.columns, plan(self.slots), earlier, window, self.conversion)

    def read_mean(self, points: slice) -> Array:
        """The mean of the members at some points, for each slot in turn."""
        values = self.plan_read(self.series.window_for(self.regridder.take(points))).read()
        return np.ma.masked_invalid(values).mean(axis=0, dtype=np.float64).filled(np.nan)


@dataclass(frozen=True, eq=False)
class ColumnRead:
    """A picklable plan to read the columns of a `ColumnSource`, less the `earlier` totals."""

    columns: tuple[str, ...]
    slots: SlotRead
    earlier: SlotRead | None
    window: RowWindow
    conversion: UnitConversion

    def read(self, doubts: list[Diagnostic] | None = None) -> Array:
        """The values as (member, case), with the points of each slot in turn as the cases."""
        values = self.slots.read(self.window, doubts)
        if self.earlier is not None and self.earlier.distinct_count:
            earlier = self.earlier.read(self.window, doubts)
            values = values.astype(np.float64)
            np.subtract(values, earlier, out=values, where=self.earlier.positions[:, None] >= 0)
        if self.conversion != NO_CONVERSION:
            values = np.multiply(values, self.conversion.scale, dtype=np.float64)
            values += self.conversion.offset
        return values.reshape(len(values), -1)


@dataclass(frozen=True)
class _GridLocator:
    """Locates a case of a grid, which has no line. Its keys say where in the file it is."""

    location: Location

    def locate(self, row: int) -> Location:
        return self.location


@dataclass(frozen=True, eq=False)
class GridPiece:
    """Some slots times some points of a `GridTable`. Its cases run over the points of each slot.

    Attributes:
        size: Its share of the table's size.
        slot_keys: The key columns that have a value for each slot.
        point_keys: Those that have a value for each point.
        weights: The weight of each point, if that column is wanted.
        reads: The plans to read the number columns.
        drop_empty: Whether to leave out the cases in which every number is missing.
    """

    location: Location
    size: int
    slot_count: int
    point_count: int
    slot_keys: dict[str, EncodedLabels]
    point_keys: dict[str, EncodedLabels]
    weights: Array | None
    reads: list[ColumnRead]
    drop_empty: bool

    def read(self, allow_text_in: str | None = None) -> Iterator[Batch]:
        """Read all its values, and give them out in batches of equal size. A grid has no text."""
        doubts: list[Diagnostic] = []
        arrays = [(read.columns, read.read(doubts)) for read in self.reads]
        doubts = list(dict.fromkeys(doubts))
        count = self.slot_count * self.point_count
        per_batch = max(_MIN_BATCH_CASES, cases_per_batch(sum(len(values) for _, values in arrays)))
        batches = min(-(-count // per_batch), _MAX_BATCHES)
        for start, stop in pairwise(count * number // batches for number in range(batches + 1)):
            numbers: dict[str, Array] = {}
            for columns, values in arrays:
                part = np.ascontiguousarray(values[:, start:stop])
                is_list = len(columns) < len(part)
                numbers |= zip(columns, [part.T] if is_list else part, strict=True)
            if self.weights is not None:
                numbers[GRID_WEIGHT] = self._per_case(self.weights, start, stop)
            rows = self._key_columns(start, stop)
            if self.drop_empty and numbers:
                kept = ~np.logical_and.reduce([np.isnan(values) for values in numbers.values()])
                numbers = {name: values[kept] for name, values in numbers.items()}
                rows = rows.filter(pa.array(kept))
            if len(rows):
                yield Batch(rows, _GridLocator(self.location), doubts, numbers)

    def _slots_of(self, start: int, stop: int) -> range:
        """The slots that the cases from `start` to `stop` fall in."""
        return range(start // self.point_count, (stop - 1) // self.point_count + 1)

    def _per_case(self, by_point: Array, start: int, stop: int) -> Array:
        """A value for each of these cases, from one for each point."""
        slots = self._slots_of(start, stop)
        tiled = by_point if len(slots) == 1 else np.tile(by_point, len(slots))
        offset = slots.start * self.point_count
        return tiled[start - offset : stop - offset]

    def _key_columns(self, start: int, stop: int) -> pa.RecordBatch:
        """The keys of these cases as dictionary columns."""
        slots = self._slots_of(start, stop)
        edges = np.clip(np.arange(slots.start, slots.stop + 1) * self.point_count, start, stop)
        columns = {}
        for name, (labels, codes) in self.slot_keys.items():
            columns[name] = _dictionary(
                labels, codes[slots.start : slots.stop].repeat(np.diff(edges))
            )
        for name, (labels, codes) in self.point_keys.items():
            columns[name] = _dictionary(labels, self._per_case(codes, start, stop))
        # A batch needs a column in order to have a length.
        return pa.RecordBatch.from_pydict(columns or {"": pa.nulls(stop - start)})


def _dictionary(labels: pa.Array, codes: Array) -> pa.Array:
    if len(labels) > _SMALL_DICTIONARY:
        labels, codes = drop_unused_labels(labels, codes)
    return pa.DictionaryArray.from_arrays(codes, labels, safe=False)
