"""A table of observations as a grid needs it: where its stations are, and what it calls them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fcscore.description.guess import names
from fcscore.description.inputs import Inputs
from fcscore.errors import DataError
from fcscore.grids.asked import LAT, LEVEL, LON, STATION, VARIABLE, Asked
from fcscore.grids.axes import role_of_name
from fcscore.grids.observations import Against
from fcscore.grids.points import STATIONS, Points, labelled
from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoder
from fcscore.rows.keys import Keys, concat_all, factorize, identify, take_all
from fcscore.rows.names import OBS, fold
from fcscore.rows.tokens import KeyReader
from fcscore.tables.partitions import PartitionedTable


def place_columns(columns: Columns, asked: Asked) -> dict[str, str]:
    """The columns that are named as the station, the latitude and the longitude."""
    found: dict[str, str] = {}
    plain = Asked(asked.role_of, asked.unit_of)
    # An id says more than a name.
    for name in sorted(columns, key=lambda name: (name != STATION, "name" in name)):
        role = role_of_name(name.replace(" ", "_"), plain)
        if role and role[1] in (STATION, LAT, LON):
            found.setdefault(role[1], name)
    return found


def name_places_alike(forecasts: Sequence[Columns], grids: Sequence[Columns], said: Inputs) -> None:
    """Let a table's latitude and longitude, by any of their names, meet a grid of observations."""
    said, plain = said.folded(), Asked(lambda _: None, lambda _: None)
    used = {*said.identifying, *said.keys.values(), *said.by, *said.filtered}
    found = [place_columns(columns, plain) for columns in forecasts]
    for role in (LAT, LON):
        names = {own[role] for own in found if role in own}
        name = min(names & used or (names if len(names) == 1 and role not in used else {role}))
        if role in (*said.keys, *said.keys.values()) or not names.isdisjoint(said.keys):
            continue
        for columns, own in zip(forecasts, found, strict=True):
            if role in own and name not in columns and own[role] not in used:
                columns.rename(own[role], name)
        for columns in grids:
            columns.rename(role, name)


def distinct_places(tables: Sequence[Columns], found: dict[str, str]) -> Keys:
    """Each combination of station, latitude and longitude, from all the rows."""

    def distinct(keys: Keys) -> Keys:
        first = factorize(*identify(keys.values(), len(keys[LAT])))[1]
        return {name: key.compact() for name, key in take_all(keys, first).items()}

    blocks = []
    for columns in tables:
        for name in (name for name in found.values() if name not in columns):
            raise columns.lacks(name, "the first file of observations")
        reader = KeyReader(decimal=columns.table.decimal)
        labels = {
            r: (columns.actual[n], replace(reader, exact=r == STATION)) for r, n in found.items()
        }
        scanned = Decoder(columns.name, labels).scan(columns.table)
        blocks += [distinct(decoded.rows.keys) for decoded in scanned if len(decoded.rows)]
    if not blocks:
        raise DataError(f"{tables[0].name} has no rows of observations.")
    return distinct(concat_all(blocks))


class Sites:
    """With `mixed`, tables of forecasts meet these observations too, so their names must stay."""

    def __init__(
        self, tables: list[Columns], said: Inputs, asked: Asked, mixed: bool, gridded: bool
    ) -> None:
        self._tables, self._asked, first = tables, asked, tables[0]
        keys, self._obs_col = said.folded().keys, fold(said.obs_col or "")
        found = place_columns(first, asked) | {n: keys[n] for n in (STATION, LAT, LON) if n in keys}
        self._has_level = LEVEL in first or LEVEL in keys
        self._columns: dict[str, str] = {}
        self._points = self._places(found) if gridded else None
        joined = self._points.keys if self._points else {STATION} if STATION in found else found
        self._names = {}
        for role, name in found.items():
            if role in keys:
                continue
            if role not in joined and role in asked.mentioned and name == role:
                for columns in tables:  # the forecasts bring their own
                    columns.forget(name)
            elif role in joined and (mixed or name in asked.mentioned):
                self._names[role] = name
            elif role in joined:
                for columns in tables:
                    columns.rename(name, role)

    def _places(self, found: dict[str, str]) -> Points:
        first = self._tables[0]
        if LAT not in found or LON not in found:
            raise DataError(
                f"{first.name} has no columns lat and lon, which a grid needs to be brought to its "
                f"stations. Its columns are {first.listed()}. Name them with --key lat=COL,lon=COL."
            )
        keys = distinct_places(self._tables, found)
        lat, lon = (keys[name].spread(keys[name].values) for name in (LAT, LON))
        if (np.abs(lat) > 90).any() or (np.abs(lon) > 360).any():
            raise DataError(
                f"{first.name}: {first.listed([found[LAT], found[LON]])} reach "
                f"{np.nanmax(np.abs(lat)):g} and {np.nanmax(np.abs(lon)):g}, so they are not "
                "latitudes and longitudes in degrees. Mend them, or leave a missing one empty."
            )
        place = {LAT: labelled(lat), LON: labelled(lon)}
        if STATION not in keys:
            return Points(STATIONS, lat.shape, place, lat, lon)
        # A station may have its place in some of its rows only.
        station, placed = keys[STATION], np.isfinite(lat + lon)
        kept = placed | ~np.isin(station.codes, station.codes[placed])
        station, moves = station.take(kept), len(np.unique(station.codes[kept])) < kept.sum()
        points = Points(STATIONS, lat.shape, place if moves else {}, lat, lon).take(
            np.flatnonzero(kept)
        )
        return replace(points, keys={STATION: (station.labels, station.codes)} | points.keys)

    def column(self, variable: str, stated: str | None) -> str | None:
        """The column of the observations of a variable, if a name says which."""
        first, several = self._tables[0], len(self._asked.var) > 1
        if stated and fold(stated) not in first:
            raise first.lacks(stated, "--var")
        name = fold(stated or variable)
        if several and VARIABLE not in first:
            if name not in first:
                raise DataError(
                    f"{first.name} has neither a column {variable} nor one that names the "
                    f"variable. Say which is its observation with --var {variable}=COL."
                )
            self._columns[variable] = name
        return name if name in first and (stated or OBS not in first) else None

    def _unit(self, column: str | None) -> str:
        """Of the observations, if a row of units gives it and it is plain which column they are."""
        first = self._tables[0]
        named = first.among([column or "", self._obs_col, OBS])
        rest = [n for n in first if first.unit(n) and first.numeric(n) and not names.is_place(n)]
        return first.unit((named or rest)[0]) if named or len(rest) == 1 else ""

    def against(self, units: str, column: str | None) -> Against:
        units = units or self._unit(column)
        renamed = self._names | ({OBS: column} if column else {})
        return Against(
            self._tables[0].name, None, False, self._points, renamed, units, self._has_level
        )

    def tables(self) -> list[Columns]:
        """A column for each variable reads as so many tables, each with one variable."""
        melted = []
        for variable, name in self._columns.items():
            for columns in self._tables:
                table = PartitionedTable(columns.table, {VARIABLE: variable}, ())
                own = Columns(table, source=columns.source)
                kept = {n: c for n, c in columns.actual.items() if n not in self._columns.values()}
                own.actual = kept | {OBS: columns.actual[name], VARIABLE: VARIABLE}
                own.types = {n: table.types[column] for n, column in own.actual.items()}
                melted.append(own)
        return melted or self._tables
