"""The format of Nixtla's libraries."""

import re
from collections import defaultdict

from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import ForecastDeclaration, Format
from fcscore.schema.intervals import IntervalColumns, bound_level, find_intervals

_ID, _TIME, _CUTOFF, _OBSERVED = "unique_id", "ds", "cutoff", "y"
_SEPARATOR = "[-_. ]"  # R and databases replace the hyphen
_NUMBER = r"(?:0|[1-9][0-9]?)(?:[._][0-9]+)?"
# Such as ETS-median, ETS-lo-80, ETS-q-10 and ETS_ql0.1.
_QUANTILE = re.compile(
    rf"(?P<model>.+?){_SEPARATOR}"
    rf"(?:median|(?P<suffix>lo|hi|q(?={_SEPARATOR})|ql){_SEPARATOR}?(?P<number>{_NUMBER}))"
)
# What neuralforecast adds under return_params.
_PARAMETER = re.compile(
    r"(.+)-(loc|scale|df|logits|total_count|log_mu|beta_[lr]"
    r"|(mu|std|lambda|weight|probs|total_count)-[0-9]+|(spline_(knot|height)|quantile_knot)_[0-9]+)"
)


class Nixtla(Format):
    """A column for each model, and others that are named after it for its quantiles."""

    name = "nixtla"
    title = "Nixtla"
    known_by = "ds with unique_id or cutoff, and a column for each model"
    observations_hint = "Only the table of cross_validation has them, as y."
    obs_columns = (_OBSERVED, _TIME)
    is_fallback = True

    def recognises(self, columns: TableColumns) -> bool:
        has_keys = _TIME in columns and (_ID in columns or _CUTOFF in columns)
        is_prophet = "yhat" in columns and _ID not in columns
        return has_keys and not is_prophet and bool(_columns_by_model(columns))

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        declared = {"valid_time": (_TIME,), "issue_time": tuple(columns.existing([_CUTOFF]))}
        return [
            ForecastDeclaration(declared, model, interval=interval)
            for model, interval in _columns_by_model(columns).items()
        ]


def _forecast_columns(columns: TableColumns) -> list[str]:
    """The columns of numbers, without integers that seem needed to tell the rows apart.

    Integers are dropped only beside decimal columns, since otherwise no forecast would be left.
    """
    keys = (_ID, _TIME, _CUTOFF)
    numbers = [
        name
        for name in columns
        if name not in (*keys, _OBSERVED) and columns.types[name] != "boolean"
        if columns.is_mostly_numeric(name)
    ]
    decimals = [name for name in numbers if columns.types[name] != "integer"]
    if not 0 < len(decimals) < len(numbers):
        return numbers
    labels = [n for n in columns if n in keys or (n not in numbers and columns.types[n] == "text")]
    rows_repeat = columns.count_distinct(labels) < len(columns.head_key(_TIME))
    return decimals if rows_repeat else numbers


def _columns_by_model(columns: TableColumns) -> dict[str, IntervalColumns]:
    """The columns of each model, under its name as the file spells it."""
    names = _forecast_columns(columns)
    levels: dict[str, dict[str, float]] = defaultdict(dict)
    unread: dict[str, list[str]] = defaultdict(list)
    titles: dict[str, str] = {}
    for name in names:
        model = name
        if quantile := _parse_quantile(name, names):
            model, level = quantile
            # Two columns may give one level, as X-lo-80 and X-q-10 do. The first is read.
            if level in levels[model].values():
                unread[model].append(name)
            else:
                levels[model][name] = level
        elif (match := _PARAMETER.fullmatch(name)) and f"{match[1]}-median" in columns:
            # A parameter of that model's distribution, and no model of its own.
            model = match[1]
            unread[model].append(name)
        title, suffix_length = columns.title(name), len(name) - len(model)
        titles.setdefault(model, title[: len(title) - suffix_length])
    models = {}
    for model in titles:
        point = model if model in names else None
        models[model] = IntervalColumns(point, levels[model], unread=tuple(unread[model]))
    # Bounds under other names, such as X_lower, have so far been taken for models of their own.
    plain_points = [name for name in names if name in models and not levels[name]]
    for model, interval in find_intervals(plain_points).items():
        first_bound = columns.title(interval.bound_columns[0])
        titles.setdefault(model, first_bound[: len(model)] or "forecast")
        for name in interval.columns:
            models.pop(name, None)
        models[model] = interval
    return {titles[model]: interval for model, interval in models.items()}


def _parse_quantile(name: str, all_names: list[str]) -> tuple[str, float] | None:
    """The model and the level of a column that is named as a quantile."""
    if not (match := _QUANTILE.fullmatch(name)):
        return None
    model, suffix = match["model"], match["suffix"]
    if suffix is None:  # a median, unless the model itself is called rolling_median or the like
        others = filter(None, map(_QUANTILE.fullmatch, all_names))
        is_median = "-median" in name or any(m["model"] == model and m["suffix"] for m in others)
        return (model, 0.5) if is_median else None
    number = float(match["number"].replace("_", "."))
    if suffix in ("lo", "hi"):
        return model, bound_level(number / 100, lower=suffix == "lo")
    is_percent = suffix == "q" and number >= 1
    return model, round(number / 100, 12) if is_percent else number


FORMAT = Nixtla()
