"""Reading the values of some slots from the arrays that hold them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fcscore.diagnostics import DataError
from fcscore.grids.keys import format_keys
from fcscore.grids.regridding import RowWindow
from fcscore.grids.stacks import ArrayLayout
from fcscore.scores.arrays import Array


@dataclass(frozen=True, eq=False)
class RecordRead:
    """Some records of one array, and where they belong."""

    slab: ArrayLayout
    records: Array
    slots: Array  # of each record
    members: Array  # (records, members): the place of each, or -1


@dataclass(frozen=True, eq=False)
class SlotRead:
    """All that it takes to read some slots, on any thread or worker."""

    reads: list[RecordRead]
    depth: int
    count: int  # of the distinct slots
    slots: Array  # each wanted one among those, or -1
    copies: Mapping[str, Array] | None = None  # the slots' keys, if the depth is of copies of one

    def _merged(self, values: Array, keys: Mapping[str, Array]) -> Array:
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        differs = ~np.isclose(low, high, rtol=1e-6, atol=0, equal_nan=True)
        if differs.any():
            slot, point = np.argwhere(differs)[0]
            files = " and ".join(
                list(dict.fromkeys(r.slab.variable.file for r in self.reads if slot in r.slots))[:2]
            )
            raise DataError(
                f"{files}: {self.reads[0].slab.variable.name} has two fields for "
                f"{format_keys(keys, int(slot)) or 'one case'} that differ, as {low[slot, point]:g} and "
                f"{high[slot, point]:g}. Keep one of them."
            )
        return low[None]

    def read(self, window: RowWindow, na: tuple[float, ...], notes: list[str]) -> Array:
        """As (member, slot, point)."""
        shape, result = (self.depth, self.count + bool((self.slots < 0).any()), window.size), None
        for read in self.reads:
            for own, some, values in read.slab.blocks(read.records, window.rows, na, notes):
                values, members = window.apply(values), read.members[own][:, some].T
                slots = np.broadcast_to(read.slots[own], members.shape)
                cells = (members * shape[1] + slots).ravel()
                if values.shape == shape and (cells == np.arange(len(cells))).all():
                    result = values
                    continue
                if result is None:
                    result = np.full(shape, np.nan, values.dtype)
                result = result.astype(np.result_type(result, values), copy=False)
                kept = members >= 0
                if kept.all():
                    result[members, slots] = values
                else:
                    result[members[kept], slots[kept]] = values[kept]
        if result is None:
            result = np.full(shape, np.nan, np.float32)
        if self.copies is not None:
            result = self._merged(result, self.copies)
        in_order = len(self.slots) == shape[1] and (self.slots == np.arange(shape[1])).all()
        return result if in_order else result[:, self.slots]
