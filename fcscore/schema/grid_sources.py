"""Opening the sources that are grids as tables, each set up for its observations.

If the observations are gridded too, a grid's tables carry them, so they are never all in memory.
If they are a table, the grid is interpolated to its stations, and then joined as any table is.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from fcscore.columns.names import GRID_WEIGHT, OBS, fold_name
from fcscore.columns.table import TableColumns
from fcscore.columns.where import Condition
from fcscore.diagnostics import DataError, listed, option, quoted, remedy
from fcscore.grids.forecasts import GridForecast
from fcscore.grids.keys import number_combinations
from fcscore.grids.members import BY_FILE
from fcscore.grids.observations import GridObservations
from fcscore.grids.options import (
    ISSUE,
    LEAD,
    LEVEL,
    MEMBER,
    TIME,
    VALID,
    GridOptions,
    lat_lon_as_point,
)
from fcscore.grids.points import NOWHERE, STATIONS
from fcscore.grids.regions import split_mask_option
from fcscore.grids.series import FieldSeries
from fcscore.grids.slots import count_levels, lead_step
from fcscore.grids.variables import ForecastVariable, VariableCatalogue, build_series
from fcscore.io.grids.opening import open_datasets
from fcscore.io.tables.base import FAMILY_KEY
from fcscore.schema.grid_observations import ObservationFinder
from fcscore.schema.infer import names
from fcscore.schema.input_options import GRID_OPTIONS, InputOptions
from fcscore.schema.join_hints import UNIT
from fcscore.schema.opened import OpenedGrids

# The options that name a dimension or a coordinate.
_AXIS_OPTIONS = ("member_col", "level_col", "issue_time", "valid_time", "lead")
# The options that the reader of grids applies, so that its tables need them no more.
_APPLIED_OPTIONS = (
    *_AXIS_OPTIONS, *GRID_OPTIONS, "lead_unit", "lead_start", "obs_col", "obs_time", "match",
    "shift",
)  # fmt: skip


@dataclass(frozen=True)
class GridSources:
    """The gridded sources of one model.

    Attributes:
        name: The model's name.
        source: The number of its first source.
        parts: Its paths or xarray objects.
        declared: The user's options, filled in from the model's saved layout.
    """

    name: str
    source: int
    parts: list[Any]
    declared: InputOptions


class _ModelVariable(NamedTuple):
    """One variable of one model. For each set of points, `point_sets` has each field's series."""

    model: GridSources
    catalogue: VariableCatalogue
    variable: ForecastVariable
    point_sets: list[dict[str, FieldSeries]]


def open_grids(
    models: Sequence[GridSources],
    obs_parts: list[Any],
    open_obs_tables: Callable[[], list[TableColumns]],
    obs_options: InputOptions,
    obs_as_table: bool,
) -> OpenedGrids:
    """Open the gridded forecasts and their observations.

    Args:
        models: The models that have gridded sources.
        obs_parts: The paths or xarray objects of gridded observations, if there are any.
        open_obs_tables: Opens the observations if they are no grids.
        obs_options: The options for reading the observations.
        obs_as_table: Whether the observations must also be a table, because a baseline needs them
            or some forecasts are no grids.
    """
    catalogues = [_open_catalogue(model) for model in models]
    variables_by_model = [catalogue.forecast_variables() for catalogue in catalogues]
    if not obs_as_table:  # otherwise an option may name a column of a table
        _require_named_axes(catalogues)
    forecasts = [
        _ModelVariable(model, catalogue, variable, _point_sets(variable, catalogue.options))
        for model, catalogue, variables in zip(models, catalogues, variables_by_model, strict=True)
        for variable in variables
    ]
    # The fields of one point set share their axes, so the first stands for all.
    first_series = [next(iter(series.values())) for f in forecasts for series in f.point_sets]
    _require_one_lead_unit(first_series)
    finder = ObservationFinder(
        obs_parts,
        open_obs_tables,
        obs_options,
        grid_options_from(obs_options),
        obs_as_table,
        needs_interpolation=any(s.points.kind not in (STATIONS, NOWHERE) for s in first_series),
    )
    observed = [finder.for_variable(f.variable, f.point_sets, f.catalogue) for f in forecasts]
    with_level = _needs_level_key(first_series, observed, obs_options)

    grids = OpenedGrids({model.source: [] for model in models})
    for forecast, obs in zip(forecasts, observed, strict=True):
        declared = forecast.model.declared.declared()
        applied = {name: value for name, value in declared.items() if name in _APPLIED_OPTIONS}
        for series in forecast.point_sets:
            for table in GridForecast(forecast.variable, series, obs, with_level).tables():
                table.distinct = len(forecast.point_sets) == 1
                table.stated |= applied
                grids.tables[forecast.model.source].append(table)
    grids.observations = finder.tables(all_embedded=all(obs.embedded for obs in observed))
    if obs_as_table and obs_parts:
        has_weights = all(GRID_WEIGHT in columns for columns in grids.observations)
        weight = GRID_WEIGHT if has_weights else obs_options.weight
        grids.option_changes = {"obs_time": (), "weight": weight}
    parts = [*obs_parts, *(part for model in models for part in model.parts)]
    grids.paths = [part for part in parts if isinstance(part, str)]
    if obs_options.mask:
        grids.paths.append(split_mask_option(obs_options.mask)[0])
    return grids


def _needs_level_key(
    forecasts: Sequence[FieldSeries], observed: Sequence[GridObservations], options: InputOptions
) -> bool:
    """Whether the tables need a key for the vertical level, to tell cases apart or to join."""
    levels = {level for s in forecasts for level in s.keys.get(LEVEL, np.zeros(0)).tolist()}
    return (
        (len(levels) > 1 and len(options.var) < 2 and forecasts[0].first.on_pressure_levels)
        or any(count_levels(s) > 1 or LEVEL in s.options.mentioned_keys for s in forecasts)
        or any(obs.has_level and not obs.embedded for obs in observed)
    )


def _open_catalogue(model: GridSources) -> VariableCatalogue:
    """The variables of a model's files. Files that `predict` wrote give the family themselves."""
    datasets, options = open_datasets(model.parts, model.name), grid_options_from(model.declared)
    families = {str(data.attrs[FAMILY_KEY]) for data in datasets if FAMILY_KEY in data.attrs}
    if len(families) > 1:
        raise DataError(
            f"The files of {model.name} hold the families {listed(sorted(families))}.",
            remedy("Score them separately"),
            code="grid-mismatch",
        )
    return VariableCatalogue(datasets, replace(options, family=options.family or tuple(families)))


def grid_options_from(inputs: InputOptions) -> GridOptions:
    """The options in the form that the reader of grids takes."""
    folded = inputs.folded()
    entries = (*folded.members, *folded.quantiles, *folded.forecast_col, *folded.prob_col)
    patterns = [entry.partition("=")[0] for entry in (*entries, *folded.loss_col)]
    for entry in folded.param:  # NAME=COLUMN, or NAME=COLUMN+COLUMN for a mixture
        patterns += map(fold_name, entry.partition("=")[2].split("+"))
    numeric_na = []
    for text in folded.read.na:
        with suppress(ValueError):
            numeric_na.append(float(text))
    shared = {f.name for f in fields(GridOptions)} & {f.name for f in fields(InputOptions)}
    return GridOptions(
        _role_of_name,
        names.lead_unit,
        over=lat_lon_as_point(folded.over),
        forecast_patterns=tuple(patterns),
        conditions=tuple(map(Condition.parse, folded.where)),
        na=tuple(numeric_na),
        **{name: getattr(folded, name) for name in shared - {"over"}},
    )


def _role_of_name(name: str) -> str | None:
    """The role that a documented column name gives to a grid's axis or variable."""
    tests = {
        ISSUE: names.is_issue_time,
        VALID: names.is_valid_time,
        LEAD: names.is_lead,
        TIME: names.is_time,
        MEMBER: names.MEMBERS.__contains__,
        OBS: names.OBSERVATIONS.__contains__,
    }
    return next((role for role, test in tests.items() if test(name)), None)


def _require_named_axes(catalogues: Sequence[VariableCatalogue]) -> None:
    """Raise `DataError` if an option names an axis that no model's files have."""
    known = {
        fold_name(name): name
        for catalogue in catalogues
        for dataset in catalogue.datasets
        for variable in dataset.variables.values()
        for name in (*variable.dims, variable.name)
    }
    for catalogue in catalogues:
        for option_name in _AXIS_OPTIONS:
            value = getattr(catalogue.options, option_name) or ()
            for name in [value] if isinstance(value, str) else value:
                if name not in known and (option_name, name) != ("member_col", BY_FILE):
                    raise DataError(
                        f"there is no dimension or coordinate {quoted(name)}, which "
                        + option(option_name)
                        + f" names. It has {listed(known.values(), most=20)}.",
                        code="missing-variable",
                        at=catalogue.name,
                    )


def _point_sets(variable: ForecastVariable, options: GridOptions) -> list[dict[str, FieldSeries]]:
    """For each set of points that a variable is on, the series of each of its fields."""
    by_field = {name: build_series(parts, options) for name, parts in variable.fields.items()}
    first, *others = by_field.values()
    if any(len(other) != len(first) for other in others):
        predicate = f"is not at the same points as {listed(list(by_field)[1:])}"
        raise first[0].error(predicate, code="grid-mismatch")
    if len(first) > 1 and any(series.points.kind != STATIONS for series in first):
        _require_one_grid_per_time(first)
    by_point_set = zip(*by_field.values(), strict=True)
    return [dict(zip(by_field, series, strict=True)) for series in by_point_set]


def _require_one_grid_per_time(by_grid: Sequence[FieldSeries]) -> None:
    """Raise `DataError` if one time is on two grids. A model may change its grid between runs."""
    first, second = by_grid[:2]
    shared = [name for name in first.keys if all(name in series.keys for series in by_grid)]
    count = sum(map(len, by_grid))
    keys = (np.concatenate([series.keys[name] for series in by_grid]) for name in shared)
    if len(number_combinations(keys, count)[1]) < count:
        raise DataError(
            f"{first.name} is on two different grids for the same time: {first.points} in the "
            f"first file, and {second.points} in the second.",
            remedy("Put them on one grid"),
            code="grid-mismatch",
            at=[first.file, second.file],
        )


def _require_one_lead_unit(forecasts: Sequence[FieldSeries]) -> None:
    files = {step: s.file for s in forecasts if LEAD in s.keys and (step := lead_step(s))}
    if len(files) > 1:
        raise DataError(
            f"the leads are in different units: {listed(files)}.",
            remedy("Give one unit for all", lead_unit=UNIT),
            code="grid-mismatch",
            at=files.values(),
        )
