"""The points at which forecasts and observations meet, and how each gets there."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from fcscore.columns.keys import as_text
from fcscore.diagnostics import DataError
from fcscore.grids.options import STATION
from fcscore.grids.points import (
    IRREGULAR,
    NOWHERE,
    PLANE,
    REGULAR,
    STATIONS,
    GridPoints,
    unit_vectors,
)
from fcscore.grids.regridding import Regridder, bilinear, by_labels, nearest
from fcscore.grids.series import FieldSeries
from fcscore.grids.units import is_angle
from fcscore.scores.arrays import Array

_FAR = 0.01  # of the earth's radius: 64 km


@dataclass(frozen=True, eq=False)
class Collocation:
    points: GridPoints
    point_ids: Array  # of the points, alike for all forecasts that meet these observations
    forecast: Regridder
    obs: Regridder
    method: str = ""
    doubts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def take(self, chosen: Array) -> Collocation:
        return replace(
            self,
            points=self.points.take(chosen),
            point_ids=self.point_ids[chosen],
            forecast=self.forecast.take(chosen),
            obs=self.obs.take(chosen),
        )


def identity_collocation(points: GridPoints) -> Collocation:
    every = Regridder.from_positions(np.arange(points.size))
    meeting = Collocation(points, every.index[0], every, every)
    return meeting if len(points.distinct) == points.size else meeting.take(points.distinct)


def collocate(
    forecast: FieldSeries, theirs: GridPoints, name: str, obs: FieldSeries | None = None
) -> Collocation:
    """At the observations' points, unless the forecast is at stations. `name` is of their file."""
    own = forecast.points
    if own.same_as(theirs):
        return identity_collocation(theirs)
    if NOWHERE in (own.kind, theirs.kind) and own.size == theirs.size == 1:
        return identity_collocation(own)
    alike = own.kind == theirs.kind and own.keys.keys() == theirs.keys.keys()
    if alike and STATION in own.keys:
        return _by_id(forecast, theirs, name)
    if alike and own.kind == PLANE:
        if own.shape != theirs.shape and any(map(_numbered, (own, theirs))):
            raise _strangers(forecast, theirs, name, "Give both coordinates")
        meeting = replace(identity_collocation(theirs), forecast=by_labels(own, theirs))
    elif own.lat is None or theirs.lat is None:
        raise _strangers(forecast, theirs, name, "Give both latitudes and longitudes")
    elif own.kind == STATIONS:
        if theirs.kind == STATIONS or obs is None:
            found, how = nearest(theirs, *own.lat_lon, exactly=True), ""
        else:
            found, how = _interpolation(obs, own)
        return replace(identity_collocation(own), obs=found, method=how)
    else:
        meeting = identity_collocation(theirs)
        found, how = _interpolation(forecast, meeting.points)
        meeting = replace(meeting, forecast=found, method=how)
    return _within(meeting, forecast, theirs, name)


def _numbered(points: GridPoints) -> bool:
    """Whether its rows and columns are only counted."""
    axes = (labels.to_numpy(zero_copy_only=False) for labels, _ in points.keys.values())
    return all((axis == np.arange(len(axis))).all() for axis in axes)


def _within(
    meeting: Collocation, forecast: FieldSeries, theirs: GridPoints, name: str
) -> Collocation:
    """The points that the forecast reaches, in the order in which it is stored."""
    reached, index = meeting.forecast.covered, meeting.forecast.index
    if not reached.any():
        raise _strangers(forecast, theirs, name, "They have no place in common")
    if theirs.kind == STATIONS and not reached.all():
        first = int(np.argmin(reached))
        keys = meeting.points.keys.items()
        label = ", ".join(f"{n}={as_text(own)[int(codes[first])]}" for n, (own, codes) in keys)
        meeting.warnings.append(
            f"{name}: {np.count_nonzero(~reached):,} of {len(reached):,} stations lie outside the "
            f"grid of {forecast.file} or have no place, and are left out. The first is {label}."
        )
    chosen = np.flatnonzero(reached)
    if theirs.kind != STATIONS and len(index) == 1:
        chosen = chosen[np.argsort(index[0, chosen], kind="stable")]
    return meeting.take(chosen)


def _strangers(forecast: FieldSeries, theirs: GridPoints, name: str, remedy: str) -> DataError:
    return DataError(f"{forecast.file} has {forecast.points}, and {name} has {theirs}. {remedy}.")


def _interpolation(series: FieldSeries, target: GridPoints) -> tuple[Regridder, str]:
    source, method = series.points, series.options.interpolate
    if method is None and series.options.circular:
        method = "nearest" if source.kind == REGULAR else None
    if source.kind == REGULAR and method != "nearest":
        found = bilinear(source, *target.lat_lon)
        if found.weights is not None and (series.options.circular or is_angle(series.units)):
            raise series.refusal(
                "is an angle, and the mean of 350 and 10 degrees is not 180. Pass --interpolate "
                "nearest"
            )
        return found, "bilinear" * (found.weights is not None)
    if source.kind == IRREGULAR and target.kind != STATIONS:
        found = nearest(source, *target.lat_lon, exactly=True)
        if found.covered.sum() >= min(target.size, len(source.distinct)):
            return found, ""
    if method == "nearest" or (target.kind == STATIONS and method is None):
        return nearest(source, *target.lat_lon), "nearest"
    raise series.refusal(
        f"is on {source}, which is not interpolated bilinearly. Score it against the same grid, "
        "or pass --interpolate nearest"
    )


def _by_id(forecast: FieldSeries, theirs: GridPoints, name: str) -> Collocation:
    """A station is where the observations have it. A model may give its grid point's place."""
    own = forecast.points
    meeting = replace(identity_collocation(own), obs=by_labels(theirs, own))
    met, index = meeting.obs.covered, meeting.obs.index[0]
    if not met.any():
        raise _strangers(forecast, theirs, name, "No id is in both")
    if theirs.lat is None:
        return meeting
    lat, lon = (np.where(met, along[index], np.nan) for along in theirs.lat_lon)
    if own.lat is not None:
        apart = np.linalg.norm(unit_vectors(lat, lon) - unit_vectors(*own.lat_lon), axis=1) > _FAR
        if 2 * apart.sum() >= met.sum():
            meeting.doubts.append(
                f"{forecast.file} and {name} meet on the stations' ids, but {apart.sum():,} of "
                f"{met.sum():,} lie far apart in the two. Give each station one id in both files."
            )
        lat, lon = np.where(met, lat, own.lat_lon[0]), np.where(met, lon, own.lat_lon[1])
    return replace(meeting, points=replace(own, lat=lat, lon=lon))
