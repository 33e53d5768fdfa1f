"""Taking a field from its own points to others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fcscore.columns.tokens import KeyReader, has_two_spellings, number_spellings
from fcscore.grids.options import STATION
from fcscore.grids.points import REGULAR, GridPoints, unit_vectors
from fcscore.scores.arrays import Array, Mask

_SAME_PLACE = 6e-4  # degrees: GRIB 1 rounds to thousandths


@dataclass(frozen=True, eq=False)
class Regridder:
    """Each new point is a weighted sum of a few of the old."""

    index: Array  # (corners, points), or -1 where a point cannot be had
    weights: Array | None = None  # None with one corner

    @classmethod
    def from_positions(cls, index: Array) -> Regridder:
        return cls(index[None])

    @property
    def covered(self) -> Mask:
        return self.index[0] >= 0

    def take(self, chosen: Array | slice) -> Regridder:
        weights = None if self.weights is None else self.weights[:, chosen]
        return Regridder(self.index[:, chosen], weights)

    def window(self, width: int) -> RowWindow:
        """For a field in rows of that many points."""
        used = self.index[:, self.covered]
        first, last = (int(used.min()) // width, int(used.max()) // width) if used.size else (0, 0)
        rows, index = slice(first, last + 1), np.maximum(self.index - first * width, 0)
        count, absent = index.shape[1], np.flatnonzero(~self.covered)
        whole = count == (last + 1 - first) * width and self.weights is None and not len(absent)
        if whole and (index[0] == np.arange(count)).all():
            return RowWindow(rows, count)
        return RowWindow(rows, count, index, self.weights, absent)


@dataclass(frozen=True, eq=False)
class RowWindow:
    """The rows of a field that some points need, and what to do with them."""

    rows: slice
    size: int
    index: Array | None = None  # None if the rows are the points
    weights: Array | None = None
    absent: Array | None = None

    def apply(self, values: Array) -> Array:
        """Along the last axis."""
        if self.index is None:
            return values
        result = values.take(self.index[0], axis=-1)
        if self.weights is not None:
            # Added to the first corner, so that a constant field stays just that.
            first, result = result, result.astype(np.float64)
            with np.errstate(invalid="ignore"):
                for corner, weight in zip(self.index[1:], self.weights[1:], strict=True):
                    gap = np.subtract(values.take(corner, axis=-1), first, dtype=np.float64)
                    result += np.multiply(gap, weight, out=gap)
        result[..., self.absent] = np.nan
        return result


def bilinear(grid: GridPoints, lat: Array, lon: Array, nearest: bool = False) -> Regridder:
    """In degrees, on a regular grid. A corner that has no weight may be missing."""
    rows, columns = grid.axes
    round_the_world, below, above, east = _between_longitudes(columns, lon, nearest)
    order = np.argsort(rows)
    if round_the_world and len(rows) > 1:
        # Such a grid covers a pole that is within a step of its last row.
        ends = rows[order[[0, 1, -2, -1]]]
        lat = np.maximum(lat, ends[0]) if 2 * ends[0] - ends[1] <= -90 else lat
        lat = np.minimum(lat, ends[3]) if 2 * ends[3] - ends[2] >= 90 else lat
    at, north = _between(rows[order], lat, nearest)
    south_row, north_row = order[at], order[at + (north > 0)]
    above = np.where(east > 0, above, below)
    inside = ~np.isnan(north + east)
    corners = [row * len(columns) + own for row in (south_row, north_row) for own in (below, above)]
    index = np.where(inside, np.stack(corners), -1)
    north, east = np.where(inside, north, 0), np.where(inside, east, 0)
    if not (north.any() or east.any()):
        return Regridder(index[:1])
    return Regridder(index, np.stack([a * b for a in (1 - north, north) for b in (1 - east, east)]))


def _between(axis: Array, values: Array, nearest: bool) -> tuple[Array, Array]:
    """For each value, the point of a rising axis at or below it, and the share of the next.

    The share is NaN beyond the ends.
    """
    gaps = np.diff(axis)
    near = min(_SAME_PLACE, 0.05 * gaps[gaps > 0].min(initial=np.inf))
    at = np.clip(np.searchsorted(axis, values + near, "right") - 1, 0, len(axis) - 1)
    beyond = values - axis[at]
    share = np.where(np.abs(beyond) <= near, 0, beyond / np.append(gaps, np.nan)[at])
    share[share < 0] = np.nan
    return (at + (share > 0.5), share * 0) if nearest else (at, share)


def _between_longitudes(axis: Array, lon: Array, nearest: bool) -> tuple[bool, Array, Array, Array]:
    """Whether the axis goes round, the columns to the west and east, and the east's share."""
    circle, order = np.unique(np.round(axis % 360, 8) % 360, return_index=True)
    gaps = np.diff(circle, append=circle[0] + 360)
    widest = int(np.argmax(gaps))
    closed = len(gaps) > 2 and gaps[widest] < 1.5 * np.delete(gaps, widest).max()
    # The axis begins after its widest gap, which is what lies outside a regional grid.
    order, circle = np.roll(order, -widest - 1), np.roll(circle, -widest - 1)
    east = (circle - circle[0]) % 360
    if closed:
        order, east = np.append(order, order[0]), np.append(east, 360)
    at, share = _between(east, (lon - circle[0] + _SAME_PLACE) % 360 - _SAME_PLACE, nearest)
    return bool(closed), order[at], order[np.minimum(at + 1, len(order) - 1)], share


def nearest(source: GridPoints, lat: Array, lon: Array, exactly: bool = False) -> Regridder:
    """The nearest point, if a place is within the grid; or only a point at that very place."""
    if source.kind == REGULAR and not exactly:
        return bilinear(source, lat, lon, nearest=True)
    from scipy.spatial import cKDTree

    known = np.flatnonzero(np.isfinite(np.add(*source.lat_lon)))
    own, wanted = unit_vectors(*source.lat_lon)[known], unit_vectors(lat, lon)
    tree, placed = cKDTree(own, balanced_tree=False), np.isfinite(lat + lon)
    distance, at = tree.query(np.nan_to_num(wanted))
    if exactly:
        reach = np.radians(2 * _SAME_PLACE)
    elif np.ptp(source.lat_lon[0][known]) > 170:
        reach = np.inf
    else:  # on a square grid, a little more than the way to a cell's corner
        reach = 0.55 * tree.query(own[at], [min(9, len(own))])[0][:, 0]
    return Regridder.from_positions(np.where(placed & (distance <= reach), known[at], -1))


def by_labels(source: GridPoints, target: GridPoints) -> Regridder:
    """The points that have the same keys, such as a station's id, however those are written."""
    ids = [np.zeros(points.size, np.int64) for points in (source, target)]
    for name in target.keys:
        both = [KeyReader().from_dictionary(*points.keys[name]) for points in (source, target)]
        spelled = [own for key in both if (own := number_spellings(key)) is not None]
        if name == STATION and any(map(has_two_spellings, spelled)):
            both = [KeyReader(exact=True).from_dictionary(*p.keys[name]) for p in (source, target)]
        known = np.unique(np.concatenate([key.tokens for key in both]))
        for own, key in zip(ids, both, strict=True):
            own[:] = own * len(known) + key.per_row(np.searchsorted(known, key.tokens))
    return Regridder.from_positions(positions_in(*ids))


def positions_in(known: Array, wanted: Array) -> Array:
    """The position of each wanted value among the known, or -1."""
    if not len(known):
        return np.full(len(wanted), -1)
    order = np.argsort(known, kind="stable")
    at = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    return np.where(known[at] == wanted, at, -1)
