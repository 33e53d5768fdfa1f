"""A table of observations as a grid needs it: where its stations are, and what it calls them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fcscore.columns.decoder import BatchDecoder
from fcscore.columns.keys import Keys, combine_keys, concat_key_sets, factorize, take_keys
from fcscore.columns.names import OBS, fold_name
from fcscore.columns.table import TableColumns
from fcscore.columns.tokens import KeyReader
from fcscore.diagnostics import DataError
from fcscore.grids.axes import role_of_name
from fcscore.grids.observations import GridObservations
from fcscore.grids.options import LAT, LEVEL, LON, STATION, VARIABLE, GridOptions
from fcscore.grids.points import STATIONS, GridPoints, encode_labels
from fcscore.io.tables.partitions import PartitionedTable
from fcscore.schema.infer import names
from fcscore.schema.input_options import InputOptions


def place_columns(columns: TableColumns, asked: GridOptions) -> dict[str, str]:
    """The columns that are named as the station, the latitude and the longitude."""
    found: dict[str, str] = {}
    plain = GridOptions(asked.role_of_column, asked.unit_of_lead)
    # An id says more than a name.
    for name in sorted(columns, key=lambda name: (name != STATION, "name" in name)):
        role = role_of_name(name.replace(" ", "_"), plain)
        if role and role[1] in (STATION, LAT, LON):
            found.setdefault(role[1], name)
    return found


def unify_coordinate_names(
    forecasts: Sequence[TableColumns], grids: Sequence[TableColumns], said: InputOptions
) -> None:
    """Let a table's latitude and longitude, by any of their names, meet a grid of observations."""
    said, plain = said.folded(), GridOptions(lambda _: None, lambda _: None)
    used = {*said.identity_columns, *said.key_pairs.values(), *said.by, *said.where_columns}
    found = [place_columns(columns, plain) for columns in forecasts]
    for role in (LAT, LON):
        names = {own[role] for own in found if role in own}
        name = min(names & used or (names if len(names) == 1 and role not in used else {role}))
        if role in (*said.key_pairs, *said.key_pairs.values()) or not names.isdisjoint(
            said.key_pairs
        ):
            continue
        for columns, own in zip(forecasts, found, strict=True):
            if role in own and name not in columns and own[role] not in used:
                columns.rename(own[role], name)
        for columns in grids:
            columns.rename(role, name)


def distinct_places(tables: Sequence[TableColumns], found: dict[str, str]) -> Keys:
    """Each combination of station, latitude and longitude, from all the rows."""

    def distinct(keys: Keys) -> Keys:
        first = factorize(*combine_keys(keys.values(), len(keys[LAT])))[1]
        return {name: key.compact() for name, key in take_keys(keys, first).items()}

    blocks = []
    for columns in tables:
        for name in (name for name in found.values() if name not in columns):
            raise columns.missing_column_error(name, "the first file of observations")
        reader = KeyReader(decimal=columns.table.decimal)
        labels = {
            r: (columns.original_names[n], replace(reader, exact=r == STATION))
            for r, n in found.items()
        }
        scanned = BatchDecoder(columns.name, labels).scan(columns.table)
        blocks += [distinct(decoded.rows.keys) for decoded in scanned if len(decoded.rows)]
    if not blocks:
        raise DataError(f"{tables[0].name} has no rows of observations.")
    return distinct(concat_key_sets(blocks))


class StationObservations:
    """With `mixed`, tables of forecasts meet these observations too, so their names must stay."""

    def __init__(
        self,
        tables: list[TableColumns],
        said: InputOptions,
        asked: GridOptions,
        mixed: bool,
        gridded: bool,
    ) -> None:
        self._tables, self._asked, first = tables, asked, tables[0]
        keys, self._obs_col = said.folded().key_pairs, fold_name(said.obs_col or "")
        found = place_columns(first, asked) | {n: keys[n] for n in (STATION, LAT, LON) if n in keys}
        self._has_level = LEVEL in first or LEVEL in keys
        self._columns: dict[str, str] = {}
        self._points = self._places(found) if gridded else None
        joined = self._points.keys if self._points else {STATION} if STATION in found else found
        self._names = {}
        for role, name in found.items():
            if role in keys:
                continue
            if role not in joined and role in asked.mentioned_keys and name == role:
                for columns in tables:  # the forecasts bring their own
                    columns.drop(name)
            elif role in joined and (mixed or name in asked.mentioned_keys):
                self._names[role] = name
            elif role in joined:
                for columns in tables:
                    columns.rename(name, role)

    def _places(self, found: dict[str, str]) -> GridPoints:
        first = self._tables[0]
        if LAT not in found or LON not in found:
            raise DataError(
                f"{first.name} has no columns lat and lon, which a grid needs to be brought to its "
                f"stations. Its columns are {first.format_names()}. Name them with --key lat=COL,lon=COL."
            )
        keys = distinct_places(self._tables, found)
        lat, lon = (keys[name].per_row(keys[name].values) for name in (LAT, LON))
        if (np.abs(lat) > 90).any() or (np.abs(lon) > 360).any():
            raise DataError(
                f"{first.name}: {first.format_names([found[LAT], found[LON]])} reach "
                f"{np.nanmax(np.abs(lat)):g} and {np.nanmax(np.abs(lon)):g}, so they are not "
                "latitudes and longitudes in degrees. Mend them, or leave a missing one empty."
            )
        place = {LAT: encode_labels(lat), LON: encode_labels(lon)}
        if STATION not in keys:
            return GridPoints(STATIONS, lat.shape, place, lat, lon)
        # A station may have its place in some of its rows only.
        station, placed = keys[STATION], np.isfinite(lat + lon)
        kept = placed | ~np.isin(station.codes, station.codes[placed])
        station, moves = station.take(kept), len(np.unique(station.codes[kept])) < kept.sum()
        points = GridPoints(STATIONS, lat.shape, place if moves else {}, lat, lon).take(
            np.flatnonzero(kept)
        )
        return replace(points, keys={STATION: (station.labels, station.codes)} | points.keys)

    def column(self, variable: str, stated: str | None) -> str | None:
        """The column of the observations of a variable, if a name says which."""
        first, several = self._tables[0], len(self._asked.var) > 1
        if stated and fold_name(stated) not in first:
            raise first.missing_column_error(stated, "--var")
        name = fold_name(stated or variable)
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
        named = first.existing([column or "", self._obs_col, OBS])
        rest = [n for n in first if first.unit(n) and first.is_numeric(n) and not names.is_place(n)]
        return first.unit((named or rest)[0]) if named or len(rest) == 1 else ""

    def against(self, units: str, column: str | None) -> GridObservations:
        units = units or self._unit(column)
        renamed = self._names | ({OBS: column} if column else {})
        return GridObservations(
            self._tables[0].name, None, False, self._points, renamed, units, self._has_level
        )

    def tables(self) -> list[TableColumns]:
        """A column for each variable reads as so many tables, each with one variable."""
        melted = []
        for variable, name in self._columns.items():
            for columns in self._tables:
                table = PartitionedTable(columns.table, {VARIABLE: variable}, ())
                own = TableColumns(table, source=columns.source)
                kept = {
                    n: c
                    for n, c in columns.original_names.items()
                    if n not in self._columns.values()
                }
                own.original_names = kept | {OBS: columns.original_names[name], VARIABLE: VARIABLE}
                own.types = {n: table.types[column] for n, column in own.original_names.items()}
                melted.append(own)
        return melted or self._tables
