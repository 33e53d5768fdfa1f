"""Putting the cases of a grid back into whole fields, for the fractions skill score."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from fcscore.analyses.calibration import GroupedCalibration, group_cases
from fcscore.analyses.functionals import OUTCOME
from fcscore.cases.block import Block, Collector
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import combine_keys, concat_key_sets, factorize, rows_by_code
from fcscore.columns.names import MODEL
from fcscore.diagnostics import NAME, UsageError, option, remedy
from fcscore.engine.run import Run
from fcscore.engine.spill import Blob, SpillHandle, pack
from fcscore.grids.options import LAT, LON, POINT
from fcscore.grids.points import GridPoints
from fcscore.stats.calibration.grouped_sums import GroupedSums
from fcscore.stats.decisions.fractions import fractions, terms

Field = tuple[tuple[str, int], ...]  # the keys that its cases share, each with its token


class NeighbourhoodCollector(Collector):
    """Collects each field's probabilities and outcomes, and sums the terms of its fss.

    The fields wait in the spill store, since one may come in several blocks.
    """

    def __init__(self, run: Run, column: str, sizes: Sequence[int]) -> None:
        grid = _grid_of(run.plan)
        self._rows, self._columns, self._periodic = grid.lattice()
        self._shape = self._rows.max() + 1, self._columns.max() + 1
        if max(sizes) > min(self._shape):
            raise UsageError(
                option("neighbourhood", max(sizes)) + f" is wider than {grid}.",
                code="invalid-option",
            )
        self._run, self._sizes = run, sizes
        names = tuple(dict.fromkeys([MODEL, *run.plan.by]))
        self._aggregator = partial(_split_into_fields, names, {POINT, LAT, LON, *grid.keys}, column)
        self._fields: dict[Field, list[SpillHandle]] = defaultdict(list)
        self.squares = dict.fromkeys(sizes, 0)  # by size, how many had no missing point

    @property
    def aggregator(self) -> Callable[[Block], list[tuple[Field, Blob]]]:
        return self._aggregator

    def add(self, pieces: list[tuple[Field, Blob]]) -> None:
        for field, blob in pieces:
            self._fields[field].append(self._run.spill_store.put(blob))

    def totals(self) -> Iterator[GroupedCalibration]:
        """Each field's sums for the fractions skill score, under the names `fss/SIZE`.

        A square of points has the weight and the group of its centre. Only squares with no missing
        point are summed, and `squares` counts those.
        """
        for handles in self._fields.values():
            key_sets, *arrays = zip(*map(self._run.spill_store.get, handles), strict=True)
            keys = concat_key_sets(key_sets)
            point, prob, outcome, weight = map(np.concatenate, arrays)
            groups, group_keys = group_cases(keys, keys)
            cells = self._rows[point], self._columns[point]
            fields = np.full((2, *self._shape), np.nan)
            fields[0][cells], fields[1][cells] = prob, outcome
            sums_by_name = {}
            for size in self._sizes:
                shares = (fractions(field, size, self._periodic)[cells] for field in fields)
                point_terms = terms(*shares)
                if (complete := ~np.isnan(point_terms[:, 0])).any():
                    self.squares[size] += int(complete.sum())
                    sums = (point_terms * weight[:, None])[complete]
                    sums_by_name[f"fss/{size}"] = GroupedSums.of(groups[complete], sums)
            yield GroupedCalibration(group_keys, sums_by_name)


def _split_into_fields(
    names: Sequence[str], spatial: set[str], column: str, block: Block
) -> list[tuple[Field, Blob]]:
    """A block's cases by field, packed as keys, points, forecasts, outcomes and weights.

    A field is the cases that differ only in the `spatial` keys. `names` are the keys of the
    result's groups, and `column` holds the forecast probabilities.
    """
    shared = {n: block.keys[n] for n in (MODEL, *sorted(block.identity)) if n not in spatial}
    fields, first = factorize(*combine_keys(shared.values(), len(block)))
    point = block.keys[POINT].per_row(block.keys[POINT].values).astype(np.int32)
    weight = np.ones(len(block)) if block.weight is None else block.weight
    arrays = point, block.columns[column], block.columns[OUTCOME], weight
    pieces = []
    for row, rows in zip(first, rows_by_code(fields), strict=True):
        field = tuple((name, int(key.tokens[key.codes[row]])) for name, key in shared.items())
        keys = {name: block.keys[name].take(rows).compact() for name in names}
        pieces.append((field, pack((keys, *(array[rows] for array in arrays)))))
    return pieces


def _grid_of(plan: RunPlan) -> GridPoints:
    """The one grid of rows and columns on which all the forecasts are scored."""
    grids = []
    for table_plan in plan.tables:
        points = getattr(table_plan.columns.table, "points", None)
        grid = points and (points.parent or points)  # the whole grid, if only some points are used
        if grid is None or len(grid.shape) != 2:
            reason = f"it is scored at {grid}" if grid else "it is a table"
            raise UsageError(
                option("neighbourhood") + f" needs a grid of rows and columns, but {reason}.",
                code="option-conflict",
                at=table_plan.columns.table.location,
            )
        grids.append(grid)
    if not all(grid.same_as(grids[0]) for grid in grids):
        raise UsageError(
            option("neighbourhood") + " needs one grid.",
            remedy("Take one variable at a time", var=NAME),
            code="option-conflict",
        )
    return grids[0]
