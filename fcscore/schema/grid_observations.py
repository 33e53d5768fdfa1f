"""Finding the observations of each gridded variable: in grids, in a table, or beside it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from fcscore.columns.names import OBS
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError, Diagnostic, UsageError, option, remedy
from fcscore.grids.observations import GridObservations, observation_table
from fcscore.grids.options import LAT, LEVEL, LON, STATION, GridOptions
from fcscore.grids.points import STATIONS
from fcscore.grids.series import FieldSeries
from fcscore.grids.slots import count_levels
from fcscore.grids.variables import FORECAST, ForecastVariable, VariableCatalogue, build_series
from fcscore.io.grids.opening import open_datasets
from fcscore.io.tables.base import RECORD_KEY
from fcscore.schema.input_options import InputOptions
from fcscore.schema.opened import OBSERVATION_SOURCE
from fcscore.schema.stations import StationObservations


class _ObservedSeries(NamedTuple):
    """A variable's observations, with one series for each set of points, and any doubts."""

    series: list[FieldSeries]
    doubts: Sequence[Diagnostic] = ()


class ObservationFinder:
    """Gives each gridded forecast variable its observations, and then the tables to join with.

    Args:
        parts: The paths or xarray objects of gridded observations, if there are any.
        open_tables: Opens the observations if they are no grids.
        declared: The options for reading the observations.
        options: The same options, as the reader of grids takes them.
        as_table: Whether the observations must also be a table.
        needs_interpolation: Whether some forecast is on a grid rather than at stations.
    """

    def __init__(
        self,
        parts: list[Any],
        open_tables: Callable[[], list[TableColumns]],
        declared: InputOptions,
        options: GridOptions,
        as_table: bool,
        needs_interpolation: bool,
    ) -> None:
        self._declared, self._options, self._as_table = declared, options, as_table
        # Without the options that describe only the forecasts.
        self._obs_options = replace(
            options,
            valid_time=declared.folded().obs_time,
            issue_time=(),
            member_col=(),
            forecast_patterns=(),
            **dict.fromkeys(("lead", "lead_unit", "lead_start", "level_col", "shift")),  # type: ignore[arg-type]
        )
        self._by_variable: dict[str, _ObservedSeries] = {}
        self._catalogue: VariableCatalogue | None = None
        self._stations: StationObservations | None = None
        if parts:
            self._catalogue = VariableCatalogue(open_datasets(parts, OBS), self._obs_options)
        elif tables := open_tables():
            self._stations = StationObservations(
                tables, declared, options, as_table, needs_interpolation
            )
        if declared.obs_units and len(declared.obs_units) != max(1, len(declared.var)):
            raise UsageError(
                option("obs_units") + " takes one unit for each " + option("var") + ", in order.",
                code="invalid-option",
            )

    def for_variable(
        self,
        variable: ForecastVariable,
        point_sets: list[dict[str, FieldSeries]],
        forecast_catalogue: VariableCatalogue,
    ) -> GridObservations:
        """The observations of one forecast variable, whose series are in `point_sets`."""
        units = self._declared_units(variable.name)
        if self._stations:
            column = self._stations.observation_column(variable.name, variable.obs_name)
            return self._stations.for_grid(units, column)
        if self._catalogue:
            forecast = point_sets[0].get(FORECAST)
            series, doubts = self._find_in_grids(variable.name, variable.obs_name, forecast)
        elif variable.obs:  # in the forecast's own files
            options = replace(self._options, member_col=(), by=(), id=(), over=())
            series, doubts = build_series(variable.obs, options), ()
        else:
            return GridObservations(units=units)
        first = series[0]
        units = units or first.units
        if len(series) == 1:
            return GridObservations(
                first.file,
                first,
                embedded=not (self._as_table and self._catalogue),
                units=units,
                has_level=LEVEL in first.keys,
                doubts=doubts,
                scale=self._find_scale(self._catalogue or forecast_catalogue, first),
            )
        if not self._catalogue:
            raise first.error(
                "is at different stations from file to file",
                remedy("Score the files separately"),
                code="grid-mismatch",
            )
        # Files with different stations are joined as tables are.
        on_grid = any(s.points.kind != STATIONS for fields in point_sets for s in fields.values())
        tables = self._to_tables([variable.name])
        stations = StationObservations(tables, self._declared, self._options, False, on_grid)
        return replace(stations.for_grid(units, None), doubts=doubts)

    def tables(self, all_embedded: bool) -> list[TableColumns]:
        """The tables to join forecasts with. `all_embedded`: all grids carry observations."""
        if self._stations:
            return self._stations.tables()
        if not self._catalogue or (all_embedded and not self._as_table):
            return []
        if not self._by_variable:  # no forecast is a grid
            for entry in self._declared.var or [FORECAST]:
                name, _, obs_name = map(str.strip, entry.partition("="))
                self._find_in_grids(name, obs_name or self._declared.obs_col, None)
        tables = self._to_tables(list(self._by_variable))
        for columns in tables:
            if STATION in columns and not self._as_table:
                for name in {LAT, LON} & self._options.mentioned_keys:
                    columns.drop(name)  # the forecasts bring their own
        return tables

    def _declared_units(self, variable: str) -> str:
        """The entry of `--obs-units` for a variable, or "" without that option."""
        if not self._declared.obs_units:
            return ""
        variables = [entry.partition("=")[0].strip() for entry in self._declared.var]
        return self._declared.obs_units[variables.index(variable) if variable in variables else 0]

    def _find_in_grids(
        self, name: str, obs_name: str | None, forecast: FieldSeries | None
    ) -> _ObservedSeries:
        """The gridded observations of the variable that the forecasts call `name`."""
        assert self._catalogue is not None
        if name not in self._by_variable:
            like = forecast.first.variable if forecast else None
            parts, doubts = self._catalogue.observed_variable(name, obs_name, like)
            series = build_series(parts, self._obs_options, observed=True)
            if len(series) > 1 and any(s.points.kind != STATIONS for s in series):
                raise DataError(
                    "the observations are on different grids.",
                    remedy("Put them on one grid, or score them separately"),
                    code="grid-mismatch",
                    at=[series[0].file, series[1].file],
                )
            self._by_variable[name] = _ObservedSeries(series, doubts)
        return self._by_variable[name]

    def _find_scale(self, catalogue: VariableCatalogue, obs: FieldSeries) -> FieldSeries | None:
        """The variable of `--scale`. It is beside the observations, with their points and unit."""
        name = self._options.scale
        if name is None or (not catalogue.scale and RECORD_KEY in catalogue.datasets[0].attrs):
            return None  # a per-case file's scores are scaled already
        if catalogue.scale:
            for series in build_series(catalogue.scale, self._obs_options, observed=True):
                if series.points.same_as(obs.points) and len(series.member_labels) < 2:
                    return series
        raise obs.error(
            f"has no variable {name} beside it with one value at each point, which "
            + option("scale")
            + " names",
            remedy("Add it to the observations"),
            code="missing-variable",
        )

    def _to_tables(self, variables: Sequence[str]) -> list[TableColumns]:
        """The gridded observations of some variables, with one table for each series."""
        assert self._catalogue is not None
        several, column = len(self._declared.var) > 1, self._declared.obs_col or OBS
        pairs = [(name, series) for name in variables for series in self._by_variable[name].series]
        with_level = several and any(
            count_levels(series) > 1 or series.first.on_pressure_levels for _, series in pairs
        )
        tables = []
        for name, series in pairs:
            scale = self._find_scale(self._catalogue, series)
            table = observation_table(series, name if several else None, column, scale, with_level)
            tables.append(TableColumns(table, source=OBSERVATION_SOURCE))
        return tables
