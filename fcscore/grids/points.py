"""The places at which a field has its values, and the area that each stands for."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from fcscore.grids.options import LAT, LON, STATION
from fcscore.scores.arrays import Array

REGULAR, IRREGULAR, STATIONS, PLANE, NOWHERE = (
    "regular",
    "irregular",
    "stations",
    "plane",
    "nowhere",
)

EncodedLabels = tuple[pa.Array, Array]  # distinct labels, and each point's position among them


@dataclass(frozen=True, eq=False)
class GridPoints:
    """In the order of the values. A `PLANE` is a grid that names no latitudes and longitudes."""

    kind: str
    shape: tuple[int, ...] = ()
    keys: dict[str, EncodedLabels] = field(default_factory=dict)  # that tell the points apart
    lat: Array | None = None
    lon: Array | None = None
    area: Array | None = None
    axes: tuple[Array, ...] = ()  # of a regular grid
    parent: GridPoints | None = None  # that these were taken from

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def lat_lon(self) -> tuple[Array, Array]:
        assert self.lat is not None and self.lon is not None
        return self.lat, self.lon

    def take(self, chosen: Array) -> GridPoints:
        lat, lon, area = (None if a is None else a[chosen] for a in (self.lat, self.lon, self.area))
        keys = {name: (labels, codes[chosen]) for name, (labels, codes) in self.keys.items()}
        return GridPoints(
            self.kind, (len(chosen),), keys, lat, lon, area, parent=self.parent or self
        )

    @cached_property
    def distinct(self) -> Array:
        """The points that have a place, without the repeats that close the seam of some grids."""
        if self.kind == REGULAR:
            lat, lon = self.axes
            rows, columns = (_firsts(own) for own in (lat, np.round(lon % 360, 6) % 360))
            return (rows[:, None] * len(lon) + columns).ravel()
        if self.kind == IRREGULAR:
            lat, lon = self.lat_lon
            return _firsts(lat + 1j * (np.round(lon % 360, 6) % 360))
        return np.arange(self.size)

    def lattice(self) -> tuple[Array, Array, bool]:
        """Each point's row and column in a grid of two axes, and whether its rows are circles."""
        rows, columns = np.divmod(np.arange(self.size), self.shape[1])
        if self.kind != REGULAR:
            return rows, columns, False
        row = np.unique(self.axes[0], return_inverse=True)[1]
        circle, column = np.unique(np.round(self.axes[1] % 360, 6) % 360, return_inverse=True)
        gaps = np.diff(circle, append=circle[0] + 360)
        column = (column - np.argmax(gaps) - 1) % len(circle)
        return row[rows], column[columns], len(gaps) > 2 and gaps.max() < 1.5 * np.median(gaps)

    def same_as(self, other: GridPoints) -> bool:
        if self is other or (self.kind, self.shape) != (other.kind, other.shape):
            return self is other
        if self.kind in (STATIONS, PLANE) and self.keys.keys() == other.keys.keys():
            return all(
                labels.take(codes).equals(other.keys[name][0].take(other.keys[name][1]))
                for name, (labels, codes) in self.keys.items()
            )
        own, theirs = (p.axes or (p.lat, p.lon) for p in (self, other))
        return self.kind == NOWHERE or all(
            a is not None and b is not None and np.allclose(a, b, 0, 1e-4, equal_nan=True)
            for a, b in zip(own, theirs, strict=True)
        )

    def __str__(self) -> str:
        size = " by ".join(f"{length:,}" for length in self.shape)
        return {
            REGULAR: f"a regular grid of {size} points",
            IRREGULAR: f"a reduced, rotated or projected grid of {size} points",
            STATIONS: f"{size} stations",
            PLANE: f"a grid of {size} points with no latitudes and longitudes",
            NOWHERE: "no grid and no stations",
        }[self.kind]


def _firsts(values: Array) -> Array:
    first = np.sort(np.unique(values, return_index=True)[1])
    return first[np.isfinite(values[first])]


def round_coordinates(values: Array) -> Array:
    """Coordinates without the noise of their storage, so that 59.386 is that in every file."""
    if values.dtype != np.float32:
        return np.round(values.astype(np.float64), 8) + 0.0
    texts = pa.array(values.ravel()).cast(pa.string())
    return np.array(texts.cast(pa.float64())).reshape(values.shape) + 0.0


def encode_labels(values: Array) -> EncodedLabels:
    distinct, codes = np.unique(values, return_inverse=True)
    if distinct.dtype.kind == "U":
        return pa.array(distinct.tolist(), pa.string()), codes.ravel()
    return pa.array(distinct, mask=distinct != distinct), codes.ravel()


def _crossed(names: tuple[str, ...], axes: tuple[Array, ...]) -> dict[str, EncodedLabels]:
    places = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1)
    return {
        name: (labels, codes[own])
        for name, (labels, codes), own in zip(names, map(encode_labels, axes), places, strict=True)
    }


def regular_grid(lat: Array, lon: Array) -> GridPoints:
    area = np.outer(_cosine(lat) * _widths(lat), _widths(np.unwrap(lon, period=360))).ravel()
    return GridPoints(
        REGULAR,
        (len(lat), len(lon)),
        _crossed((LAT, LON), (lat, lon)),
        np.repeat(lat, len(lon)),
        np.tile(lon, len(lat)),
        area,
        (lat, lon),
    )


def plane_grid(names: tuple[str, ...], axes: tuple[Array, ...], rotated: bool) -> GridPoints:
    shape = tuple(map(len, axes))
    area = np.repeat(_cosine(axes[0]), np.prod(shape[1:], dtype=int)) if rotated else None
    return GridPoints(PLANE, shape, _crossed(names, axes), area=area)


def curvilinear_grid(lat: Array, lon: Array) -> GridPoints:
    """A grid of rows and columns, rotated or projected. A cell spans to its neighbours."""
    area = np.ones(lat.size)
    if min(lat.shape) > 1:
        down, across = np.gradient(unit_vectors(lat, lon), axis=(0, 1))
        area = np.linalg.norm(np.cross(down, across), axis=-1).ravel()
        area = np.nan_to_num(area / np.nanmax(area), nan=np.nanmedian(area / np.nanmax(area)))
    keys = {LAT: encode_labels(lat), LON: encode_labels(lon)}
    return GridPoints(IRREGULAR, lat.shape, keys, lat.ravel(), lon.ravel(), area)


def scattered_points(lat: Array, lon: Array, cells: bool) -> GridPoints:
    """A list of points: a reduced grid if they stand in rows, else mesh `cells` or stations."""
    keys = {LAT: encode_labels(lat), LON: encode_labels(lon)}
    rows, row = np.unique(lat, return_inverse=True)
    order = np.lexsort([lon % 360, row])
    gaps = np.diff(lon[order] % 360)
    beside = (np.diff(row[order]) == 0) & (gaps > 1e-6)
    spacing = np.full(len(rows), np.inf)
    np.minimum.at(spacing, row[order][1:][beside], gaps[beside])
    if len(rows) < 2 or 3 * len(rows) > len(lat) or not np.isfinite(spacing).any():
        return GridPoints(IRREGULAR if cells else STATIONS, lat.shape, keys, lat, lon)
    # A row with gaps in it, as a grid of the land has, is as fine as those about it.
    known = np.isfinite(spacing)
    spacing = np.interp(rows, rows[known], spacing[known])
    even = spacing.max() < 1.01 * spacing.min()
    area = _cosine(rows) * (1 if even else spacing / spacing.min())
    return GridPoints(IRREGULAR, lat.shape, keys, lat, lon, area[row])


def station_points(ids: EncodedLabels | None, lat: Array | None, lon: Array | None) -> GridPoints:
    if ids is not None:
        return GridPoints(STATIONS, (len(ids[1]),), {STATION: ids}, lat, lon)
    assert lat is not None and lon is not None
    return GridPoints(
        STATIONS, lat.shape, {LAT: encode_labels(lat), LON: encode_labels(lon)}, lat, lon
    )


def unit_vectors(lat: Array, lon: Array) -> Array:
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _cosine(lat: Array) -> Array:
    return np.abs(np.cos(np.radians(lat)))


def _widths(axis: Array) -> Array:
    """1, unless the spacing changes smoothly, as on a grid that is finer about the equator."""
    order = np.argsort(axis)
    gaps = np.diff(axis[order])
    if len(gaps) < 2 or not 0 < 1.05 * gaps.min() < gaps.max():
        return np.ones(len(axis))
    if (np.maximum(gaps[1:] / gaps[:-1], gaps[:-1] / gaps[1:]) > 1.9).any():
        return np.ones(len(axis))  # rows picked from a grid, or parts of one
    widths = np.empty(len(axis))
    widths[order] = np.gradient(axis[order])
    return widths / widths.max()
