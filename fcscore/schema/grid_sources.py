"""Opening the sources that are grids, each with what it must know of the observations.

Against a grid or a file of stations, a grid's tables carry their observations, which are so never
all in memory. Against a table, they are brought to its stations, and then joined as any table is.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from fcscore.columns.names import GRID_WEIGHT, OBS, fold_name
from fcscore.columns.table import TableColumns
from fcscore.columns.where import Condition
from fcscore.diagnostics import DataError, UsageError
from fcscore.grids.forecasts import GridForecast
from fcscore.grids.keys import number_combinations
from fcscore.grids.observations import GridObservations, observation_table
from fcscore.grids.options import (
    ISSUE,
    LAT,
    LEAD,
    LEVEL,
    LON,
    MEMBER,
    TIME,
    VALID,
    GridOptions,
    lat_lon_as_point,
)
from fcscore.grids.points import NOWHERE, STATIONS
from fcscore.grids.regions import split_mask_option
from fcscore.grids.series import BY_FILE, FieldSeries
from fcscore.grids.slots import count_levels, lead_step
from fcscore.grids.variables import FORECAST, ForecastVariable, VariableCatalogue, build_series
from fcscore.io.grids.opening import open_datasets
from fcscore.io.tables.base import FAMILY_KEY, RECORD_KEY
from fcscore.schema.infer import names
from fcscore.schema.input_options import GRID_OPTIONS, InputOptions, flag
from fcscore.schema.opened import OpenedGrids
from fcscore.schema.stations import StationObservations

_NAMING_AXES = ("member_col", "level_col", "issue_time", "valid_time", "lead")
_ACTED_ON = (*_NAMING_AXES, "lead_unit", "lead_start", "obs_col", "obs_time", "match", "shift")
_PLACING = ("members", "quantiles", "forecast_col", "prob_col", "loss_col")


@dataclass(frozen=True)
class GridSources:
    """The sources of one model that are grids."""

    name: str
    parts: list[Any]  # paths, or xarray objects
    declared: InputOptions  # the options over any saved layout


def open_grids(
    models: Mapping[int, GridSources],
    obs_parts: list[Any],
    obs_tables: Callable[[], list[TableColumns]],
    said: InputOptions,
    mixed: bool,
) -> OpenedGrids:
    """`said` is for the observations. With `mixed`, those are needed as a table."""
    catalogues = {number: _catalogue(model) for number, model in models.items()}
    subjects = {number: catalogue.forecast_variables() for number, catalogue in catalogues.items()}
    if not mixed:
        _check_axes_named(list(catalogues.values()))
    fields = {
        (number, at): _fields(subject, catalogues[number].options)
        for number, own in subjects.items()
        for at, subject in enumerate(own)
    }
    firsts = [next(iter(own.values())) for groups in fields.values() for own in groups]
    _check_leads_alike(firsts)
    observed = _GridObservations(obs_parts, obs_tables, said, mixed, firsts)
    againsts = {
        key: observed.against(subjects[key[0]][key[1]], own, catalogues[key[0]])
        for key, own in fields.items()
    }
    levels = {own for series in firsts for own in series.keys.get(LEVEL, np.zeros(0)).tolist()}
    with_level = (
        (len(levels) > 1 and (len(said.var) < 2 and firsts[0].first.on_pressure_levels))
        or any(
            count_levels(series) > 1 or LEVEL in series.options.mentioned_keys for series in firsts
        )
        or any(own.has_level and not own.embedded for own in againsts.values())
    )
    result = OpenedGrids({number: [] for number in models})
    for (number, at), groups in fields.items():
        for own in groups:
            forecast = GridForecast(subjects[number][at], own, againsts[number, at], with_level)
            for table in forecast.tables():
                table.distinct = len(groups) == 1
                table.stated |= _acted_on(models[number].declared)
                result.tables[number].append(table)
    result.observations = observed.tables(carried=all(a.embedded for a in againsts.values()))
    if mixed and obs_parts:
        lent = all(GRID_WEIGHT in own for own in result.observations)
        result.option_changes = {"obs_time": (), "weight": GRID_WEIGHT if lent else said.weight}
    parts = [*obs_parts, *(part for model in models.values() for part in model.parts)]
    parts += [split_mask_option(said.mask)[0]] if said.mask else []
    result.paths = [part for part in parts if isinstance(part, str)]
    return result


def _catalogue(model: GridSources) -> VariableCatalogue:
    """The files that `predict` writes name their family."""
    datasets, asked = open_datasets(model.parts, model.name), grid_options_from(model.declared)
    families = {str(own.attrs[FAMILY_KEY]) for own in datasets if FAMILY_KEY in own.attrs}
    if len(families) > 1:
        raise DataError(
            f"The files of {model.name} hold the families {' and '.join(sorted(families))}. Score "
            "them apart."
        )
    return VariableCatalogue(datasets, replace(asked, family=asked.family or tuple(families)))


def _acted_on(said: InputOptions) -> dict[str, Any]:
    return {
        name: own for name, own in said.declared().items() if name in (*_ACTED_ON, *GRID_OPTIONS)
    }


def _role_of(name: str) -> str | None:
    tests = {
        ISSUE: names.is_issue_time,
        VALID: names.is_valid_time,
        LEAD: names.is_lead,
        TIME: names.is_time,
        MEMBER: names.MEMBERS.__contains__,
        OBS: names.OBSERVATIONS.__contains__,
    }
    return next((role for role, test in tests.items() if test(name)), None)


def grid_options_from(inputs: InputOptions) -> GridOptions:
    said = inputs.folded()
    placed = [p.partition("=")[0] for n in _PLACING for p in np.ravel(getattr(said, n) or ())]
    placed += [fold_name(name) for own in said.param for name in own.partition("=")[2].split("+")]
    na = []
    for text in said.read.na:
        try:
            na.append(float(text))
        except ValueError:
            continue
    shared = {f.name: getattr(said, f.name) for f in fields(GridOptions) if hasattr(said, f.name)}
    shared["over"] = lat_lon_as_point(said.over)
    return GridOptions(
        _role_of,
        names.lead_unit,
        forecast_patterns=tuple(map(str, placed)),
        conditions=tuple(map(Condition.parse, said.where)),
        na=tuple(na),
        **shared,
    )


def _check_axes_named(catalogues: Sequence[VariableCatalogue]) -> None:
    known = {
        fold_name(name): name
        for catalogue in catalogues
        for dataset in catalogue.datasets
        for variable in dataset.variables.values()
        for name in (*variable.dims, variable.name)
    }
    for catalogue in catalogues:
        for option in _NAMING_AXES:
            for name in np.ravel(getattr(catalogue.options, option) or ()).tolist():
                if name not in known and (option, name) != ("member_col", BY_FILE):
                    raise DataError(
                        f"{catalogue.name} has no dimension or coordinate '{name}', which "
                        f"{flag(option)} names. It has {', '.join(list(known.values())[:20])}."
                    )


def _fields(subject: ForecastVariable, asked: GridOptions) -> list[dict[str, FieldSeries]]:
    """For each set of points, the series of each field."""
    found = {name: build_series(parts, asked) for name, parts in subject.fields.items()}
    first = next(iter(found.values()))
    if any(len(own) != len(first) for own in found.values()):
        raise first[0].refusal(f"is not at the same points as {', '.join(list(found)[1:])}")
    if len(first) > 1 and any(series.points.kind != STATIONS for series in first):
        _check_times_apart(first)
    return [dict(zip(found, own, strict=True)) for own in zip(*found.values(), strict=True)]


def _check_times_apart(groups: Sequence[FieldSeries]) -> None:
    """A model may change its grid from one run to the next, but not between members."""
    shared = [name for name in groups[0].keys if all(name in own.keys for own in groups)]
    count = sum(map(len, groups))
    keys = (np.concatenate([own.keys[name] for own in groups]) for name in shared)
    if len(number_combinations(keys, count)[1]) < count:
        raise DataError(
            f"{groups[0].file} has {groups[0].name} on {groups[0].points}, and {groups[1].file} "
            f"for the same time on {groups[1].points} that is not the same. Put them on one grid."
        )


def _check_leads_alike(firsts: Sequence[FieldSeries]) -> None:
    steps = {step: own.file for own in firsts if LEAD in own.keys and (step := lead_step(own))}
    if len(steps) > 1:
        said = " and ".join(f"{file} in {step}" for step, file in steps.items())
        raise DataError(f"The leads count different things: {said}. Pass --lead-unit.")


class _GridObservations:
    """The observations: a grid, a table, or what the forecasts' own files hold."""

    def __init__(
        self,
        parts: list[Any],
        tables: Callable[[], list[TableColumns]],
        said: InputOptions,
        mixed: bool,
        firsts: Sequence[FieldSeries],
    ) -> None:
        self._said, self._mixed, self._asked = said, mixed, grid_options_from(said)
        self._own = replace(
            self._asked,
            valid_time=said.folded().obs_time,
            issue_time=(),
            member_col=(),
            forecast_patterns=(),
            **dict.fromkeys(("lead", "lead_unit", "lead_start", "level_col", "shift")),  # type: ignore[arg-type]
        )
        self._catalogue = VariableCatalogue(open_datasets(parts, OBS), self._own) if parts else None
        self._series: dict[str, tuple[list[FieldSeries], str]] = {}
        self._sites = None
        if not parts and (opened := tables()):
            gridded = any(own.points.kind not in (STATIONS, NOWHERE) for own in firsts)
            self._sites = StationObservations(opened, said, self._asked, mixed, gridded)
        if said.obs_units and len(said.obs_units) != max(1, len(said.var)):
            raise UsageError("--obs-units takes one unit for each --var, in their order.")

    def _found(
        self, name: str, stated: str | None, like: FieldSeries | None
    ) -> tuple[list[FieldSeries], str]:
        assert self._catalogue is not None
        if name not in self._series:
            parts, doubt = self._catalogue.observed_variable(
                name, stated, like.first.variable if like else None
            )
            self._series[name] = groups, _ = build_series(parts, self._own, observed=True), doubt
            if len(groups) > 1 and any(own.points.kind != STATIONS for own in groups):
                raise DataError(
                    f"{groups[0].file} and {groups[1].file} are observations on different grids. "
                    "Put them on one, or score them apart."
                )
        return self._series[name]

    def against(
        self,
        subject: ForecastVariable,
        fields: list[dict[str, FieldSeries]],
        own: VariableCatalogue,
    ) -> GridObservations:
        variables = [entry.partition("=")[0].strip() for entry in self._said.var]
        place = variables.index(subject.name) if subject.name in variables else 0
        units = self._said.obs_units[place] if self._said.obs_units else ""
        like = fields[0].get(FORECAST)
        if self._sites:
            column = self._sites.column(subject.name, subject.obs_name)
            return self._sites.against(units, column)
        if self._catalogue:
            groups, doubt = self._found(subject.name, subject.obs_name, like)
        elif subject.obs:
            groups, doubt = (
                build_series(
                    subject.obs, replace(self._asked, member_col=(), by=(), id=(), over=())
                ),
                "",
            )
        else:
            return GridObservations(units=units)
        first = groups[0]
        units, doubts = units or first.units, [doubt] * bool(doubt)
        if len(groups) == 1:
            carried = not (self._mixed and self._catalogue)
            return GridObservations(
                first.file,
                first,
                carried,
                units=units,
                has_level=LEVEL in first.keys,
                doubts=doubts,
                scale=self._scale(self._catalogue or own, first),
            )
        if not self._catalogue:
            raise first.refusal("is at other stations from file to file. Score the files apart")
        # Files with different stations are joined as tables are.
        gridded = any(s.points.kind != STATIONS for own in fields for s in own.values())
        sites = StationObservations(
            self._as_tables([subject.name]), self._said, self._asked, False, gridded
        )
        return replace(sites.against(units, None), doubts=doubts)

    def _scale(self, holder: VariableCatalogue, obs: FieldSeries) -> FieldSeries | None:
        """It comes from the observations' files, so that it has their points and their unit."""
        name = self._asked.scale
        if name is None or (not holder.scale and RECORD_KEY in holder.datasets[0].attrs):
            return None
        found = build_series(holder.scale, self._own, observed=True) if holder.scale else []
        for series in found:
            if series.points.same_as(obs.points) and len(series.member_labels) < 2:
                return series
        raise obs.refusal(
            f"has no variable {name} beside it with one value at each point, which --scale names. "
            "Add it to the observations"
        )

    def _as_tables(self, subjects: Sequence[str]) -> list[TableColumns]:
        assert self._catalogue is not None
        several, column = len(self._said.var) > 1, self._said.obs_col or OBS
        every = [series for name in subjects for series in self._series[name][0]]
        levelled = several and any(
            count_levels(own) > 1 or own.first.on_pressure_levels for own in every
        )
        return [
            TableColumns(
                observation_table(
                    series,
                    name if several else None,
                    column,
                    self._scale(self._catalogue, series),
                    levelled,
                ),
                source=-1,
            )
            for name in subjects
            for series in self._series[name][0]
        ]

    def tables(self, carried: bool) -> list[TableColumns]:
        """Those that some forecasts are joined to."""
        if self._sites:
            return self._sites.tables()
        if not self._catalogue or (carried and not self._mixed):
            return []
        if not self._series:
            for entry in self._said.var or [FORECAST]:
                name, _, theirs = map(str.strip, entry.partition("="))
                self._found(name, theirs or self._said.obs_col, None)
        tables = self._as_tables(list(self._series))
        for columns in tables:
            for name in {LAT, LON} & self._asked.mentioned_keys if "station" in columns else ():
                if not self._mixed:
                    columns.drop(name)
        return tables
