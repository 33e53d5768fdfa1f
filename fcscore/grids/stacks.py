"""One variable of one file as a stack of fields, and reading some of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fcscore.columns.names import MODEL, fold_name
from fcscore.grids.axes import VariableAxes, is_pressure, role_of_name
from fcscore.grids.options import (
    ISSUE,
    LEAD,
    LEVEL,
    MEMBER,
    QUANTILE,
    THRESHOLD,
    TIME,
    VALID,
    GridOptions,
)
from fcscore.grids.points import GridPoints, round_coordinates
from fcscore.grids.timing import read_field_times
from fcscore.grids.units import unit_conversion
from fcscore.io.grids.dataset import GridDataset, GridVariable
from fcscore.io.grids.grib import UNSUPPORTED
from fcscore.io.grids.zarr import absent_chunks
from fcscore.scores.arrays import Array

READ_VALUES = 1 << 23  # values
MAX_READ_VALUES = 1 << 26  # where a chunk would otherwise be decoded several times
_SMALL = 1 << 18
_VERIF_MISSING = -999


@dataclass(frozen=True, eq=False)
class ArrayLayout:
    """How an array is laid out. A record is a place along its `outer` dimensions."""

    variable: GridVariable
    outer: tuple[str, ...]
    inner: str | None  # of the members, quantiles or thresholds
    space: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(self.variable.size, self.outer)) or (1,)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(map(self.variable.chunk_size, self.outer)) or (1,)

    @property
    def depth(self) -> int:
        return self.variable.size(self.inner) if self.inner else 1

    @property
    def width(self) -> int:
        """The points in a row."""
        return self.variable.size(self.space[1]) if len(self.space) == 2 else 1

    def blocks(
        self, records: Array, rows: slice, na: tuple[float, ...], notes: list[str]
    ) -> Iterator[tuple[Array, slice, Array]]:
        """Some rows of some records, in parts of bounded size.

        Each has its places among the records, its members, and values as (member, record, point).
        """
        points = (rows.stop - rows.start) * self.width
        step = self.variable.chunk_size(self.inner) if self.inner else 1
        step = min(self.depth, max(step, READ_VALUES // points // step * step))
        limit = np.clip(np.prod(self.chunks) * step * points, READ_VALUES, MAX_READ_VALUES)
        wasteful = self.variable.chunks is not None and max(self.chunks) == 1
        waiting = [np.argsort(records, kind="stable")]
        while waiting:
            own = waiting.pop()
            places = np.array(np.unravel_index(records[own], self.shape))
            low, high = places.min(axis=1), places.max(axis=1) + 1
            count = int(np.prod(high - low))
            size = count * step * points
            loose = count > len(own) if wasteful else count > 4 * len(own) and size > _SMALL
            if len(own) > 1 and (loose or size > limit):
                waiting += np.array_split(own, 2)[::-1]
                continue
            within = np.ravel_multi_index(tuple(places - low[:, None]), tuple(high - low))
            for first in range(0, self.depth, step):
                members = slice(first, min(first + step, self.depth))
                values = self._read([*map(slice, low.tolist(), high.tolist())], members, rows)
                if count > len(own) or (np.diff(within) != 1).any():
                    values = values[:, within]
                yield own, members, self.variable.decode(values, na, notes)

    def _read(self, outer: list[slice], members: slice, rows: slice) -> Array:
        variable = self.variable
        index = {
            **({self.inner: members} if self.inner else {}),
            **dict(zip(self.outer, outer, strict=False)),
            **dict(zip(self.space, (rows, slice(None)), strict=False)),
        }
        raw = variable.store.read(tuple(index[dim] for dim in variable.dims))
        raw = raw.transpose([variable.dims.index(dim) for dim in index])
        points = (rows.stop - rows.start) * self.width
        return raw.reshape(members.stop - members.start, -1, points)


@dataclass(frozen=True, eq=False)
class FieldStack:
    array: ArrayLayout
    dataset: GridDataset
    points: GridPoints
    keys: dict[str, Array]  # for each record
    kind: str  # MEMBER, QUANTILE or THRESHOLD
    member_labels: Array  # of those: (records, 1) or (1, members), with NaN for one that has none
    lead_unit: str | None  # of the lead
    on_pressure_levels: bool  # whether the level is one
    doubts: list[str]
    time_name: str  # the file's name for the time

    @property
    def variable(self) -> GridVariable:
        return self.array.variable


def is_verif(dataset: GridDataset) -> bool:
    names = dataset.variables.keys()
    return {"time", "leadtime", "location", "obs"} <= names


def build_stack(
    variable: GridVariable, dataset: GridDataset, asked: GridOptions, known: list[GridPoints]
) -> FieldStack:
    """Files with one of the `known` sets of points share that object."""
    if verif := is_verif(dataset):
        codes = [*np.ravel(variable.attrs.get("missing_value", ())), _VERIF_MISSING]
        variable = replace(variable, attrs={**variable.attrs, "missing_value": codes})
    axes = VariableAxes(variable, dataset, asked)
    if UNSUPPORTED in variable.attrs:
        raise axes.refusal(
            f"{variable.attribute(UNSUPPORTED)}. That is not read; write it as NetCDF"
        )
    if len([name for name in asked.member_col if name in map(fold_name, variable.dims)]) > 1:
        raise axes.refusal("has its members along several dimensions. Stack those into one")
    if not all(variable.shape):
        raise axes.refusal("holds no values")
    points = axes.points()
    points = next(filter(points.same_as, known), points)
    known += [points] * (points not in known)
    rest = tuple(dim for dim in variable.dims if dim not in axes.space_dims)
    kinds = [role for role in (THRESHOLD, QUANTILE, MEMBER) if role in axes.roles]
    several = [role for role in kinds if np.prod(axes.roles[role].shape) > 1]
    if len(several) > 1:
        raise axes.refusal(f"has both {' and '.join(f'{own}s' for own in several)}. Keep one")
    kind = (several or [own for own in kinds if own != THRESHOLD or verif] or [MEMBER])[0]
    if kind == THRESHOLD and not verif:
        raise axes.refusal(
            "has thresholds, but nothing says on which side of them its probabilities lie. Write "
            "one of them to a file of its own, and name it with --prob-col"
        )
    label = axes.roles.get(kind)
    others = {dim for role, own in axes.roles.items() if role != kind for dim in own.value_dims}
    alone = label and len(label.value_dims) == 1 and label.value_dims[0] not in others
    inner = (
        label.value_dims[0]
        if label and alone and kind not in asked.separate_keys & {MEMBER}
        else None
    )
    outer = tuple(dim for dim in rest if dim != inner)
    slab = ArrayLayout(variable, outer, inner, axes.space_dims)

    times = read_field_times(axes, outer, verif)
    keys = times.keys | _other_keys(axes, outer, label)
    labels = _labels(label, kind) if label else np.array(np.nan)
    if label and not inner:
        labels = np.broadcast_to(axes.align(label, labels, outer), slab.shape)
    labels = labels.reshape((-1, 1) if label and not inner else (1, -1))
    return FieldStack(
        slab,
        dataset,
        points,
        {name: np.broadcast_to(own, slab.shape).ravel() for name, own in keys.items()},
        kind,
        labels,
        times.unit,
        LEVEL in axes.roles and is_pressure(axes.roles[LEVEL]),
        [f"{variable.file}: {text}" for text in times.doubts] + absent_chunks(variable),
        times.clock,
    )


def _labels(label: GridVariable, kind: str) -> Array:
    values = label.read_all()
    if values.dtype.kind not in "fi":
        return values.astype(str)
    values = round_coordinates(values)
    percent = label.attribute("units") in ("%", "percent") or "percent" in fold_name(label.name)
    return (
        np.round(values / 100, 12) if kind == QUANTILE and (percent or values.max() > 1) else values
    )


def _other_keys(
    axes: VariableAxes, outer: tuple[str, ...], label: GridVariable | None
) -> dict[str, Array]:
    """The level, and under its own name each dimension that has no role."""
    keys = {}
    if level := axes.roles.get(LEVEL):
        values = axes.align(level, level.read_all(), outer)
        if values.dtype.kind in "fi":
            factor = (
                unit_conversion(level.attribute("units"), "hPa") if is_pressure(level) else None
            )
            values = round_coordinates(round_coordinates(values) * (factor[0] if factor else 1))
        keys[LEVEL] = values
    used = [label, *map(axes.roles.get, (ISSUE, LEAD, TIME, VALID, LEVEL))]
    for dim in outer:
        own, size = axes.dataset.variables.get(dim), axes.variable.size(dim)
        if size == 1 and fold_name(dim) not in (MODEL, *axes.options.mentioned_keys):
            continue
        holders = [one for one in used if one and dim in one.value_dims]
        if (
            any(len(np.unique(one.read_all().astype(str))) > 1 for one in holders)
            or dim == "message"
        ):
            continue
        named = role_of_name(dim, axes.options)
        if named and named[1] in (ISSUE, LEAD, TIME, VALID) and size > 1:
            raise axes.refusal(
                f"has a dimension {dim}, but no coordinate that tells its {size} steps apart. If "
                f"they are the leads 0, 1, 2 and so on, pass --lead {dim} with --lead-unit"
            )
        if not holders:
            own = own or GridVariable.from_values(dim, "", (dim,), np.arange(size))
            values = axes.align(own, own.read_all(), outer)
            keys[fold_name(dim)] = (
                round_coordinates(values) if values.dtype.kind in "fi" else values.astype(str)
            )
    return keys
