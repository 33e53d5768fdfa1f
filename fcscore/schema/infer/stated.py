"""The layout that the statements name."""

from __future__ import annotations

from dataclasses import replace

from fcscore.columns.names import fold_name
from fcscore.diagnostics import DataError, UsageError
from fcscore.schema import quantile_levels
from fcscore.schema.infer import names, numbered
from fcscore.schema.infer.candidates import (
    LABELS,
    LayoutSearch,
    long_layout,
    long_readings,
    one_number,
    only_one,
    wide_ensemble,
)
from fcscore.schema.intervals import find_intervals
from fcscore.schema.layout import LOSS, SCORES, Layout
from fcscore.schema.schema import Provenance


def stated_layout(search: LayoutSearch, coverage: float | None) -> Layout | None:
    """The layout that the statements name, in a table that has those columns."""
    draft, columns, said = search.draft, search.columns, search.draft.declared
    probs = columns.matching(said.prob_col)
    named = [*columns.matching(said.forecast_col), *probs]
    value = next((name for name in named if name not in said.ignore), None)

    def by(option: str, layout: Layout) -> Layout:
        draft.layout_origin = draft.origins.get(option, Provenance.OPTION)
        return layout

    for kind, (label_option, wide_option, _) in LABELS.items():
        if label := draft.declared_columns(label_option):
            value = value or _lone_value(search, label[0], kind)
            layout = long_layout(search, kind, label[-1], value)
            return by(label_option, replace(layout, outer_labels=label[:-1]))
        patterns = dict(
            p.rpartition("=")[::2] if "=" in p else (p, "") for p in getattr(said, wide_option, ())
        )
        if not (found := _matching(search, list(patterns))):
            continue
        other = value or next(iter(search.among(names.VALUES)), None)
        lone = len(found) == 1 and not numbered.runs_by_stem(found) and not patterns.get(found[0])
        if lone and other and other != found[0] and columns.types[found[0]] != "list":
            return by(wide_option, long_layout(search, kind, found[0], other))
        if kind == "ensemble":
            return by(wide_option, wide_ensemble(search, numbered.sort_by_number(found)))
        given = {name: _level(text) for name, text in patterns.items() if text and name in found}
        return by(wide_option, _stated_quantiles(search, found, given, coverage))
    if value is None:
        return None
    single = Layout("event", (value,)) if value in probs else one_number(search, value)
    stated = "prob_col" if value in probs else "forecast_col"
    return by(stated, only_one(search, long_readings(search, value) or [single]))


def _stated_quantiles(
    search: LayoutSearch, found: list[str], given: dict[str, float], coverage: float | None
) -> Layout:
    """Among them may be bounds, and the point between those."""
    bands = list(find_intervals([name for name in found if name not in given]).values())
    if len(bands) == 1 and (quantiles := bands[0].layouts(coverage).get("quantiles")):
        given = dict(zip(quantiles.values, quantiles.at, strict=True)) | given
        if bands[0].bounds:
            search.draft.declared = replace(search.draft.declared, coverage=coverage)
    return quantile_levels.quantile_layout(search.columns, found, given)


def losses(search: LayoutSearch) -> Layout:
    draft = search.draft
    if others := [n.name for n in search.needs if n.columns and fold_name(n.name) != LOSS]:
        raise UsageError(
            f"--loss-col gives the score {LOSS}, and no forecast to take {others[0]} of. Ask for "
            f"{LOSS}, or name forecasts with --forecast-col."
        )
    draft.layout_origin = draft.origins["loss_col"]
    return Layout(SCORES, (LOSS,), name="losses")


def _level(text: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise UsageError(f"--quantiles: the level '{text}' must be such as 0.05 or 5%.") from None


def _lone_value(search: LayoutSearch, label: str, kind: str) -> str:
    """The values of a long table whose label is stated."""
    columns = search.columns
    free = [n for n in search.free if n not in (label, *search.weights) and not names.is_place(n)]
    known = [*names.PROBABILITIES * (kind == "categories"), *names.VALUES]
    found = [n for n in known if n in free and columns.is_mostly_numeric(n)]
    found = found or [n for n in free if columns.types[n] == "float"]
    if len(found) != 1:
        raise DataError(
            f"{columns.name}: which of {columns.format_names(found or free)} holds the value for each "
            f"{columns.title(label)}? Name it with --forecast-col."
        )
    return found[0]


def _matching(search: LayoutSearch, patterns: list[str]) -> list[str]:
    """A wildcard such as m* is not meant to take in the month, or the members' mean."""
    columns, said, found = search.columns, search.draft.declared, []
    for name in columns.matching(patterns):
        if name in search.weights or (name not in search.free and name not in patterns):
            continue
        label = name in (*names.DATE_PARTS, *names.COORDINATES) or names.is_lead(name)
        numbers = columns.is_mostly_numeric(name) or columns.types[name] == "list"
        median = said.quantiles and quantile_levels.MEDIAN.fullmatch(name)
        if name not in patterns and names.SUMMARY.fullmatch(name) and not median:
            continue
        if (name in patterns and name not in said.ignore) or (numbers and not label):
            found.append(name)
    return found
