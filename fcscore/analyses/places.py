"""Where the rows of a result lie, for a map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.cases.plan import Plan
from fcscore.description.gridded import asked_of
from fcscore.description.sites import distinct_places, place_columns
from fcscore.grids.asked import LAT, LON, STATION
from fcscore.grids.axes import role_of_name
from fcscore.grids.resampling import find
from fcscore.rows.keys import Key, concat
from fcscore.rows.tokens import KeyReader
from fcscore.scores.arrays import Array


@dataclass(frozen=True)
class Places:
    """The columns of a result that give a place: latitude and longitude, or a station."""

    titles: tuple[str, ...]
    stations: tuple[Key, Array, Array] | None = None  # with their latitudes and longitudes

    def of(self, table: pa.Table) -> tuple[Array, Array]:
        keys = [KeyReader().read(table[title].combine_chunks()) for title in self.titles]
        if self.stations is None:
            return keys[0].spread(keys[0].values), keys[1].spread(keys[1].values)
        known, lat, lon = self.stations
        at = keys[0].spread(find(known.spread(known.tokens), keys[0].tokens))
        return np.where(at < 0, np.nan, lat[at]), np.where(at < 0, np.nan, lon[at])


def places_of(plan: Plan) -> Places | None:
    """None unless --by names places that are known."""
    asked = asked_of(type(plan.inputs)())
    roles = {own[1]: name for name in plan.by if (own := role_of_name(name, asked))}
    if LAT in roles and LON in roles:
        return Places((plan.title(roles[LAT]), plan.title(roles[LON])))
    if (name := roles.get(STATION)) is None:
        return None
    known: list[tuple[Any, ...]] = []  # stations, latitudes and longitudes
    seen = set()
    for columns in [*plan.observation_tables, *(reading.columns for reading in plan.readings)]:
        if known and plan.observation_tables and columns is plan.readings[0].columns:
            break  # only a station that is observed has a result
        points, found = getattr(columns.table, "points", None), place_columns(columns, asked)
        if points is not None and points.lat is not None and STATION in points.keys:
            if id(points) not in seen:
                known.append((KeyReader().entries(*points.keys[STATION]), *points.placed))
            seen.add(id(points))
        elif points is None and name in columns and LAT in found and LON in found:
            keys = distinct_places([columns], found | {STATION: name})
            station = KeyReader().entries(keys[STATION].labels, keys[STATION].codes)
            known.append((station, *(keys[n].spread(keys[n].values) for n in (LAT, LON))))
    if not known:
        return None
    stations, lat, lon = zip(*known, strict=True)
    placed = np.flatnonzero(np.isfinite(np.concatenate(lat) + np.concatenate(lon)))
    if not len(placed):
        return None
    located = (
        concat(stations).take(placed),
        np.concatenate(lat)[placed],
        np.concatenate(lon)[placed],
    )
    return Places((plan.title(name),), located)
