"""Boxes and masks: which points count, and in which region."""

from __future__ import annotations

import os
import re
from dataclasses import replace

import numpy as np

from fcscore.columns.tokens import KeyReader
from fcscore.diagnostics import DataError, UsageError
from fcscore.grids.collocation import Collocation
from fcscore.grids.keys import as_key
from fcscore.grids.options import REGION, GridOptions
from fcscore.grids.points import PLANE, GridPoints, encode_labels
from fcscore.grids.regridding import by_labels, nearest
from fcscore.grids.variables import VariableCatalogue, build_series
from fcscore.io.grid_formats import detect_grid_format
from fcscore.io.grids.opening import open_datasets
from fcscore.io.sources import find_files, source_stem
from fcscore.scores.arrays import Array, Mask

# As the WMO's standard verification has them.
_NAMED = {
    "nh": (20, 90, 0, 360),
    "sh": (-90, -20, 0, 360),
    "tropics": (-20, 20, 0, 360),
    "global": (-90, 90, 0, 360),
}
_EDGE = 1e-6  # degrees


def parse_regions(entries: tuple[str, ...]) -> dict[str, tuple[float, ...]]:
    """South, north, west and east, by name."""
    found: dict[str, tuple[float, ...]] = {}
    for entry in entries:
        name, _, edges = map(str.strip, entry.partition("="))
        try:
            box = tuple(map(float, edges.strip("()[]").split(","))) if edges else ()
        except ValueError:
            box = ()
        own = (
            {name: box} if edges else {n: _NAMED.get(n.lower(), ()) for n in re.split(", *", name)}
        )
        for name, box in own.items():
            sound = len(box) == 4 and -90 <= box[0] <= box[1] <= 90 and np.isfinite(box).all()
            if not (name and sound) or name in found:
                raise UsageError(
                    f"--region is '{entry}', but must be one of {', '.join(_NAMED)}, or a name of "
                    "its own with south, north, west and east, as in alps=45,48,5,16."
                )
            found[name] = box
    return found


def select_regions(meeting: Collocation, asked: GridOptions, file: str) -> Collocation:
    """Where the regions are kept apart, a point counts in each. Otherwise it counts once."""
    if not (asked.region or asked.mask):
        return meeting
    points = meeting.points
    if asked.region and points.lat is None:
        raise DataError(f"--region needs latitudes and longitudes, but {file} has {points}.")
    regions = {name: _inside(points, *box) for name, box in parse_regions(asked.region).items()}
    if asked.mask:
        masks = _masks(asked.mask, points, asked)
        if regions and len(masks) > 1:
            raise UsageError(f"{asked.mask} numbers regions of its own. Leave out --region.")
        regions = {n: own & m for n, own in regions.items() for m in masks.values()} or masks
    names = np.array(list(regions))
    for condition in (own for own in asked.conditions if own.column == REGION):
        condition = condition.bind(KeyReader(), False, None)
        passing = names[condition.holds(as_key(names))].tolist()
        regions = {name: own for name, own in regions.items() if name in passing}
        meeting.doubts.extend(
            f"--where '{condition.source}': no region is called {text}."
            for text in condition.texts
            if text not in names and not condition.is_ordering
        )
    empty = [name for name, own in regions.items() if not own.any()]
    if len(empty) == len(regions):
        raise DataError(
            f"No point of {file} is in {' or '.join(empty) or 'a region that passes --where'}. A "
            "box is south, north, west, east."
        )
    if asked.region:
        meeting.warnings.extend(f"No point of {file} is in the region {name}." for name in empty)
    inside = np.stack(list(regions.values()), axis=1)
    if REGION not in asked.separate_keys:
        return meeting.take(np.flatnonzero(inside.any(axis=1)))
    chosen, region = np.nonzero(inside)
    meeting, (labels, codes) = meeting.take(chosen), encode_labels(np.array(list(regions)))
    keys = meeting.points.keys | {REGION: (labels, codes[region])}
    return replace(meeting, points=replace(meeting.points, keys=keys))


def _inside(points: GridPoints, south: float, north: float, west: float, east: float) -> Mask:
    lat, lon = points.lat_lon
    width = 360 if east - west >= 360 else (east - west) % 360
    along = (lon - west + _EDGE) % 360 <= width + 2 * _EDGE
    return along & (south - _EDGE <= lat) & (lat <= north + _EDGE)


def split_mask_option(entry: str) -> tuple[str, str]:
    """The file and the variable of --mask FILE[:VARIABLE]."""
    path, _, variable = entry.rpartition(":")
    return (path, variable) if path and not os.path.exists(entry) else (entry, "")


def _masks(entry: str, points: GridPoints, asked: GridOptions) -> dict[str, Mask]:
    path, name = split_mask_option(entry)
    path = find_files(path)[0].path
    if not detect_grid_format(path):
        raise DataError(f"--mask {entry} must be a field in NetCDF, Zarr or GRIB.")
    plain = GridOptions(asked.role_of_column, asked.unit_of_lead, (name,) * bool(name))
    catalogue = VariableCatalogue(open_datasets([path], "mask"), plain)
    if not name and len(catalogue.variables) > 1:
        raise DataError(
            f"{path} has the variables {', '.join(catalogue.variables)}. Name one, as in "
            f"--mask {path}:{next(iter(catalogue.variables))}."
        )
    series, *more = build_series(
        catalogue.get(name or next(iter(catalogue.variables)), "--mask"), plain
    )
    if more or len(series) > 1 or len(series.member_labels) > 1:
        raise series.refusal("is several fields, but a mask must be one")
    own = series.points
    if (
        own.keys
        and own.keys.keys() == points.keys.keys()
        and (own.kind == PLANE or "station" in own.keys)
    ):
        found = by_labels(own, points)
    elif own.lat is None or points.lat is None:
        raise series.refusal(f"has {own}, which cannot mask {points}")
    else:
        found = nearest(own, *points.lat_lon)
    window = found.window(series.first.array.width)
    values = series.plan_read(np.zeros(1, int)).read(window, (), []).ravel()
    values = values / 100 if series.units in ("%", "percent") else values
    return _regions_of(values, name or source_stem(path), series.first.variable.attrs, path)


def _regions_of(values: Array, name: str, attrs: object, path: str) -> dict[str, Mask]:
    numbers = np.unique(values[~np.isnan(values)])
    if not len(numbers) or (numbers[0] > -0.01 and numbers[-1] < 1.01):
        return {name: values >= 0.5}
    if np.any(numbers % 1):
        raise DataError(
            f"{path} is no mask. It must hold shares from 0 to 1, or in the units %, or a whole "
            "number for each region."
        )
    said = dict(attrs)  # type: ignore[call-overload]
    flags, meanings = np.ravel(said.get("flag_values", [])), str(said.get("flag_meanings", ""))
    names = dict(zip(flags.tolist(), meanings.split(), strict=False))
    return {names.get(n, f"{n:.0f}"): values == n for n in numbers.tolist() if n or n in names}
