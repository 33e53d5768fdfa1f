"""Where the rows of a result lie, for a map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import Key, concat_keys
from fcscore.columns.tokens import KeyReader
from fcscore.grids.axes import role_of_name
from fcscore.grids.keys import positions_in
from fcscore.grids.options import LAT, LON, STATION
from fcscore.schema.grid_sources import grid_options_from
from fcscore.schema.input_options import InputOptions
from fcscore.schema.stations import distinct_places, place_columns


@dataclass(frozen=True)
class PlaceLookup:
    """The columns of a result that give a place: latitude and longitude, or a station."""

    titles: tuple[str, ...]
    stations: tuple[Key, Array, Array] | None = None  # with their latitudes and longitudes

    def coordinates(self, table: pa.Table) -> tuple[Array, Array]:
        """The latitude and longitude of each row of a result; NaN for an unknown station."""
        keys = [KeyReader().read(table[title].combine_chunks()) for title in self.titles]
        if self.stations is None:
            return keys[0].per_row(keys[0].values), keys[1].per_row(keys[1].values)
        known, lat, lon = self.stations
        index = keys[0].per_row(positions_in(known.per_row(known.tokens), keys[0].tokens))
        return np.where(index < 0, np.nan, lat[index]), np.where(index < 0, np.nan, lon[index])


def find_places(plan: RunPlan) -> PlaceLookup | None:
    """How to place the rows of a result, or None unless `--by` names places that are known.

    A station's place comes from the first table that gives it, the observations first.
    """
    options = grid_options_from(InputOptions())  # names alone decide, whatever options were given
    name_by_role = {role[1]: name for name in plan.by if (role := role_of_name(name, options))}
    if LAT in name_by_role and LON in name_by_role:
        return PlaceLookup((plan.title(name_by_role[LAT]), plan.title(name_by_role[LON])))
    if (name := name_by_role.get(STATION)) is None:
        return None
    known: list[tuple[Any, ...]] = []  # stations, latitudes and longitudes
    seen = set()  # grids' points, which many tables may share
    for columns in [*plan.observation_tables, *(table_plan.columns for table_plan in plan.tables)]:
        if known and plan.observation_tables and columns is plan.tables[0].columns:
            break  # only a station that is observed has a result
        points, by_role = getattr(columns.table, "points", None), place_columns(columns, options)
        if points is not None and points.lat is not None and STATION in points.keys:
            if id(points) not in seen:
                known.append((KeyReader().from_dictionary(*points.keys[STATION]), *points.lat_lon))
            seen.add(id(points))
        elif points is None and name in columns and LAT in by_role and LON in by_role:
            keys = distinct_places([columns], by_role | {STATION: name})
            station = KeyReader().from_dictionary(keys[STATION].labels, keys[STATION].codes)
            known.append((station, *(keys[n].per_row(keys[n].values) for n in (LAT, LON))))
    if not known:
        return None
    stations, latitudes, longitudes = zip(*known, strict=True)
    lat, lon = np.concatenate(latitudes), np.concatenate(longitudes)
    rows = np.flatnonzero(np.isfinite(lat + lon))
    if not len(rows):
        return None
    located = concat_keys(stations).take(rows), lat[rows], lon[rows]
    return PlaceLookup((plan.title(name),), located)
