"""Recognising models that stand side by side in a table, each a point or a point with bounds."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from fcscore.columns.names import MODEL, fold_name
from fcscore.columns.table import TableColumns
from fcscore.schema import quantile_levels
from fcscore.schema.formats.base import ForecastDeclaration
from fcscore.schema.infer import names, numbered
from fcscore.schema.input_options import InputOptions
from fcscore.schema.intervals import IntervalColumns, find_intervals
from fcscore.schema.layout import FAMILY
from fcscore.scores import registry
from fcscore.scores.families import FAMILIES, get_family

SCORE_COLUMNS = {name for score in registry.SCORES.values() for name in (score.name, *score.parts)}

_LONG_TABLE_LABELS = {*names.MEMBERS, *names.LEVELS, *names.CATEGORIES, FAMILY, "component"}
_COUNTERS = ("index", "row", "level_0", "unnamed: 0", "h", "fold", "window", "x")


def unclaimed_columns(columns: TableColumns, declared: InputOptions) -> list[str]:
    """The columns that may be a model: neither an option nor their name gives them a role."""
    taken = {MODEL, declared.obs_col, *names.OBSERVATIONS, *names.DATE_PARTS, *_COUNTERS}
    taken |= {*declared.identity_columns, *declared.ignore, *declared.by}
    taken |= {*declared.factor_columns, *declared.threshold_cols}
    return [
        name
        for name in columns
        if name not in taken
        and not (names.is_lead(name) or names.is_place(name) or names.counts_time(name))
    ]


def declare_intervals(
    columns: TableColumns, free: Sequence[str], common: ForecastDeclaration
) -> list[ForecastDeclaration]:
    """A copy of `common` for each set of bounds, with the stem of their names as its model."""
    usable = [name for name in free if columns.types[name] in ("integer", "float", "text")]
    declarations = []
    for stem, interval in find_intervals(usable).items():
        if all(map(columns.is_mostly_numeric, interval.columns)):
            model = columns.title(interval.bound_columns[0])[: len(stem)]
            declarations.append(replace(common, model=model or None, interval=interval))
    return declarations


def has_other_forecast(
    columns: TableColumns,
    free: Sequence[str],
    intervals: Sequence[IntervalColumns],
    declared: InputOptions,
) -> bool:
    """Whether the table has a forecast under documented names, beside the intervals or in them."""
    bounded = {name for each in intervals if len(each.columns) > 1 for name in each.columns}
    rest = [name for name in free if name not in bounded]
    if _LONG_TABLE_LABELS.intersection(rest):
        return True
    if columns.matching(declared.forecast_col):
        return False
    numbers = list(filter(columns.is_numeric, rest))
    runs = [list(run) for run in numbered.runs_by_stem(numbers).values() if len(run) > 1]
    # A run of any stem is an ensemble if it is all there is. MLP, MLP1, MLP2 are repeated models.
    is_one_run = not bounded and any(len(run) == len(numbers) for run in runs)
    are_scores = not bounded and bool(numbers) and SCORE_COLUMNS.issuperset(numbers)
    return (
        any(name in (*names.VALUES, *names.PROBABILITIES) for name in rest)
        or any(map(numbered.named_as_members, runs))
        or is_one_run
        or bool(quantile_levels.named_as_quantiles(rest))
        or any(columns.types[name] == "list" for name in rest)
        or are_scores
        or _has_parameters(columns, free, intervals, declared)
    )


def _has_parameters(
    columns: TableColumns,
    free: Sequence[str],
    intervals: Sequence[IntervalColumns],
    declared: InputOptions,
) -> bool:
    """Whether the table holds a distribution's parameters, so that lower and upper bound that."""
    if any(fold_name(entry.partition("=")[2]) in columns for entry in declared.param):
        return True
    numbers = list(filter(columns.is_numeric, free))
    families = [get_family(entry.rpartition("=")[2]) for entry in declared.family]
    if any(family.parameter_for(name) for family in families for name in numbers):
        return True
    bounds = {name for interval in intervals for name in interval.bounds}
    others = [name for name in numbers if name not in bounds]
    return len(others) > 1 and all(
        any(family.parameter_for(name) for family in FAMILIES.values()) for name in others
    )


def expand_model_names(
    patterns: Sequence[str], models: Sequence[ForecastDeclaration]
) -> tuple[str, ...]:
    """The patterns of `--forecast-col`, with a model's columns in the place of its name.

    This is for a model that has no column of its own name, but only NAME-median and the like.
    """
    columns_of = {
        fold_name(model.model or ""): model.interval.columns
        for model in models
        if model.interval and not model.interval.point
    }
    return tuple(name for pattern in patterns for name in columns_of.get(pattern, [pattern]))


def select_models(
    columns: TableColumns, models: Sequence[ForecastDeclaration], named: Collection[str]
) -> list[ForecastDeclaration]:
    """The models that `--forecast-col` selects by naming these columns.

    A model is selected by its point or by two of its bounds. Each other named column is a point
    forecast of its own.
    """
    selected, points = [], list(named)
    for model in models:
        interval = model.interval or IntervalColumns()
        centre = interval.point or interval.mean
        outside = [name for name in named if name not in interval.columns]
        is_bare = not (model.model or centre or 0.5 in interval.levels.values())
        if is_bare and len(models) == len(outside) == 1:
            # Bounds with no stem and no point of their own belong to the one named point.
            return [replace(model, interval=replace(interval, point=outside[0]))]
        named_bounds = sum(name in named for name in interval.bound_columns)
        if centre in named or named_bounds > 1:
            selected.append(model)
            # A median that is named beside the point, with no bound, is another model.
            used = interval.columns if named_bounds else [centre]
            points = [name for name in points if name not in used]
    return selected + [
        replace(models[0], model=columns.title(name), interval=IntervalColumns(name))
        for name in points
    ]
