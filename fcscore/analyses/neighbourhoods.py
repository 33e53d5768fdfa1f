"""Putting the cases of a grid back into whole fields, for the fractions skill score."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from fcscore.analyses.calibration import GroupedCalibration
from fcscore.analyses.functionals import OUTCOME
from fcscore.cases.block import Block, Collector
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import combine_keys, concat_key_sets, factorize, rows_by_code
from fcscore.columns.names import MODEL
from fcscore.diagnostics import UsageError
from fcscore.engine.run import Run
from fcscore.engine.spill import Blob, SpillHandle, pack
from fcscore.grids.options import LAT, LON, POINT
from fcscore.grids.points import GridPoints
from fcscore.stats.calibration.grouped_sums import GroupedSums
from fcscore.stats.decisions.fractions import fractions, terms

Field = tuple[tuple[str, int], ...]  # the keys that its cases share, each with its token


class NeighbourhoodCollector(Collector):
    """The fields wait on the shelf, since one may come in several blocks."""

    def __init__(self, run: Run, column: str, sizes: Sequence[int]) -> None:
        grid = _grid_of(run.plan)
        self._rows, self._columns, self._periodic = grid.lattice()
        self._shape = self._rows.max() + 1, self._columns.max() + 1
        if max(sizes) > min(self._shape):
            raise UsageError(f"--neighbourhood {max(sizes)} is wider than {grid}.")
        self._run, self._sizes = run, sizes
        names = tuple(dict.fromkeys([MODEL, *run.plan.by]))
        self._digester = partial(_cut, names, {POINT, LAT, LON, *grid.keys}, column)
        self._fields: dict[Field, list[SpillHandle]] = defaultdict(list)
        self.squares = dict.fromkeys(sizes, 0)  # how many were whole

    @property
    def aggregator(self) -> Callable[[Block], list[tuple[Field, Blob]]]:
        return self._digester

    def add(self, digest: list[tuple[Field, Blob]]) -> None:
        for field, parcel in digest:
            self._fields[field].append(self._run.spill_store.put(parcel))

    def totals(self) -> Iterator[GroupedCalibration]:
        """Each field's ledgers fss/SIZE. A square has the weight and the group of its centre."""
        for tickets in self._fields.values():
            parts = [self._run.spill_store.get(ticket) for ticket in tickets]
            keys = concat_key_sets([part[0] for part in parts])
            point, prob, outcome, weight = (
                np.concatenate([part[place] for part in parts]) for place in range(1, 5)
            )
            groups, first = factorize(*combine_keys(keys.values(), len(point)))
            at, fields = (
                (self._rows[point], self._columns[point]),
                np.full((2, *self._shape), np.nan),
            )
            fields[0][at], fields[1][at] = prob, outcome
            ledgers = {}
            for size in self._sizes:
                own = terms(*(fractions(field, size, self._periodic)[at] for field in fields))
                if (whole := ~np.isnan(own[:, 0])).any():
                    self.squares[size] += int(whole.sum())
                    sums = (own * weight[:, None])[whole]
                    ledgers[f"fss/{size}"] = GroupedSums.of(groups[whole], sums)
            yield GroupedCalibration(
                {name: key.take(first).compact() for name, key in keys.items()}, ledgers
            )


def _cut(
    names: Sequence[str], spatial: set[str], column: str, block: Block
) -> list[tuple[Field, Blob]]:
    shared = {n: block.keys[n] for n in (MODEL, *sorted(block.identity)) if n not in spatial}
    fields, first = factorize(*combine_keys(shared.values(), len(block)))
    point = block.keys[POINT].per_row(block.keys[POINT].values).astype(np.int32)
    weight = np.ones(len(block)) if block.weight is None else block.weight
    arrays = point, block.columns[column], block.columns[OUTCOME], weight
    each = rows_by_code(fields)
    return [
        (
            tuple((name, int(key.tokens[key.codes[head]])) for name, key in shared.items()),
            pack(({n: block.keys[n].take(at).compact() for n in names}, *(a[at] for a in arrays))),
        )
        for head, at in zip(first, each, strict=True)
    ]


def _grid_of(plan: RunPlan) -> GridPoints:
    grids = []
    for reading in plan.tables:
        points = getattr(reading.columns.table, "points", None)
        grid = points and (points.parent or points)
        if grid is None or len(grid.shape) != 2:
            raise UsageError(
                "--neighbourhood needs forecasts and observations on a grid of rows and columns, "
                f"but {reading.columns.name} {f'is scored at {grid}' if grid else 'is a table'}."
            )
        grids.append(grid)
    if not all(grid.same_as(grids[0]) for grid in grids):
        raise UsageError("--neighbourhood needs one grid. Take one --var at a time.")
    return grids[0]
