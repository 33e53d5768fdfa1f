"""Nixtla's libraries: a column for each model, and others named after it for its quantiles."""

import re
from collections import defaultdict

from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import ForecastDeclaration, Format, ObservationDeclaration
from fcscore.schema.intervals import IntervalColumns, bound_level, find_intervals

_ID, _TIME, _CUTOFF, _OBSERVED = "unique_id", "ds", "cutoff", "y"
_APART = "[-_. ]"  # R and databases put their own mark in place of the hyphen
_NUMBER = r"(?:0|[1-9][0-9]?)(?:[._][0-9]+)?"
_QUANTILE = re.compile(rf"(.+?){_APART}(?:median|(lo|hi|q(?={_APART})|ql){_APART}?({_NUMBER}))")
# What neuralforecast adds under return_params.
_PARAMETER = re.compile(
    r"(.+)-(loc|scale|df|logits|total_count|log_mu|beta_[lr]"
    r"|(mu|std|lambda|weight|probs|total_count)-[0-9]+|(spline_(knot|height)|quantile_knot)_[0-9]+)"
)


class Nixtla(Format):
    name = "nixtla"
    title = "Nixtla"
    known_by = "ds with unique_id or cutoff, and a column for each model"
    observations_hint = "Only the table of cross_validation has them, as y."
    is_fallback = True

    def recognises(self, columns: TableColumns) -> bool:
        keyed = _TIME in columns and columns.existing([_ID, _CUTOFF])
        return bool(keyed and (_ID in columns or "yhat" not in columns) and _bands(columns))

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        said = {"valid_time": (_TIME,), "issue_time": tuple(columns.existing([_CUTOFF]))}
        return [
            ForecastDeclaration(said, model, interval=band)
            for model, band in _bands(columns).items()
        ]

    def declare_observations(
        self, forecasts: TableColumns, obs: TableColumns, by_name: bool
    ) -> ObservationDeclaration | None:
        known = self.recognises(forecasts) and _OBSERVED in obs and _TIME in obs
        return ObservationDeclaration(_OBSERVED) if known else None


def _bands(columns: TableColumns) -> dict[str, IntervalColumns]:
    keys = (_ID, _TIME, _CUTOFF, _OBSERVED)
    numbers = [n for n in columns if n not in keys and columns.types[n] != "boolean"]
    numbers = list(filter(columns.is_mostly_numeric, numbers))
    whole = [name for name in numbers if columns.types[name] == "integer"]
    known = [
        n for n in columns if n in keys[:3] or (n not in numbers and columns.types[n] == "text")
    ]
    if (
        whole
        and len(whole) < len(numbers)
        and columns.count_distinct(known) < len(columns.head_key(_TIME))
    ):
        numbers = [name for name in numbers if name not in whole]  # they tell the rows apart
    levels: dict[str, dict[str, float]] = defaultdict(dict)
    unread: dict[str, list[str]] = defaultdict(list)
    titles: dict[str, str] = {}
    for name in numbers:
        model, match = name, _QUANTILE.fullmatch(name)
        # A model may well be called rolling_median.
        if match and (match[2] or "-median" in name or _has_quantiles(match[1], numbers)):
            model, at = match[1], _level(match[2], float((match[3] or "0").replace("_", ".")))
            if at in levels[model].values():
                unread[model].append(name)
            else:
                levels[model][name] = at
        elif (match := _PARAMETER.fullmatch(name)) and f"{match[1]}-median" in columns:
            model = match[1]
            unread[model].append(name)
        title = columns.title(name)
        titles.setdefault(model, title[: len(title) - len(name) + len(model)])
    bands = {
        model: IntervalColumns(
            model if model in numbers else None, levels[model], unread=tuple(unread[model])
        )
        for model in titles
    }
    # Bounds that were added under other names, such as X_lower, are no models either.
    for model, band in find_intervals([n for n in numbers if n in bands and not levels[n]]).items():
        titles.setdefault(model, columns.title(band.bound_columns[0])[: len(model)] or "forecast")
        bands = {n: own for n, own in bands.items() if n not in band.columns} | {model: band}
    return {titles[model]: band for model, band in bands.items()}


def _has_quantiles(model: str, names: list[str]) -> bool:
    return any(m[1] == model and m[2] for m in filter(None, map(_QUANTILE.fullmatch, names)))


def _level(suffix: str | None, number: float) -> float:
    if suffix in ("lo", "hi"):
        return bound_level(number / 100, lower=suffix == "lo")
    return {None: 0.5, "q": number if number < 1 else round(number / 100, 12), "ql": number}[suffix]


FORMAT = Nixtla()
