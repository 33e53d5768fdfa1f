"""The layout that options such as `--members`, `--quantiles` and `--forecast-col` declare."""

from __future__ import annotations

from dataclasses import replace

from fcscore.columns.names import fold_name
from fcscore.diagnostics import COLUMN, DataError, UsageError, option, quoted, remedy
from fcscore.schema import quantile_levels
from fcscore.schema.infer import names, numbered
from fcscore.schema.infer.builder import column_remedies
from fcscore.schema.infer.candidates import (
    LABELLED_KINDS,
    LayoutSearch,
    long_candidates,
    long_layout,
    only_candidate,
    single_value_layout,
    wide_ensemble,
)
from fcscore.schema.intervals import find_intervals
from fcscore.schema.layout import LOSS, SCORES, Layout


def declared_layout(search: LayoutSearch, coverage: float | None) -> tuple[Layout, str] | None:
    """The declared layout and the option that declares it, if the table has those columns."""
    builder, columns, declared = search.builder, search.columns, search.builder.declared
    probabilities = columns.matching(declared.prob_col)
    named = [*columns.matching(declared.forecast_col), *probabilities]
    value = next((name for name in named if name not in declared.ignore), None)

    for kind, (label_option, wide_option, _) in LABELLED_KINDS.items():
        if labels := builder.declared_columns(label_option):
            value = value or _find_value_column(search, labels[0], kind)
            layout = long_layout(search, kind, labels[-1], value)
            return replace(layout, outer_labels=labels[:-1]), label_option
        if wide_option and (wide := _listed_columns_layout(search, kind, value, coverage)):
            return wide, wide_option
    if value is None:
        return None
    if value in probabilities:
        single, declared_by = Layout("event", (value,)), "prob_col"
    else:
        single, declared_by = single_value_layout(search, value), "forecast_col"
    return only_candidate(search, long_candidates(search, value) or [single]), declared_by


def _find_value_column(search: LayoutSearch, label: str, kind: str) -> str:
    """The column of values in a long table whose label column is declared."""
    columns = search.columns
    taken = (label, *search.declared_weights)
    free = [name for name in search.free if name not in taken and not names.is_place(name)]
    known = (*names.PROBABILITIES, *names.VALUES) if kind == "categories" else names.VALUES
    values = [name for name in known if name in free and columns.is_mostly_numeric(name)]
    values = values or [name for name in free if columns.types[name] == "float"]
    if len(values) == 1:
        return values[0]
    raise DataError(
        f"which of {columns.format_names(values or free)} holds the value for each "
        f"{columns.title(label)}?",
        *column_remedies("forecast_col", columns, values),
        code="ambiguous-forecast",
        at=columns.table.location,
    )


def _listed_columns_layout(
    search: LayoutSearch, kind: str, value: str | None, coverage: float | None
) -> Layout | None:
    """The layout of the columns that `--members` or `--quantiles` lists, if the table has any.

    One unnumbered column, beside a column of values, is the label of a long table.
    """
    level_texts = {}  # for each pattern, the LEVEL of PATTERN=LEVEL, or ""
    for entry in getattr(search.builder.declared, LABELLED_KINDS[kind].wide_option):
        pattern, _, level = entry.rpartition("=") if "=" in entry else (entry, "", "")
        level_texts[pattern] = level
    matched = _matching_columns(search, list(level_texts))
    if not matched:
        return None
    first, value = matched[0], value or next(iter(search.free_among(names.VALUES)), None)
    is_lone = (
        len(matched) == 1 and not numbered.runs_by_stem(matched) and not level_texts.get(first)
    )
    if is_lone and value and value != first and search.columns.types[first] != "list":
        return long_layout(search, kind, first, value)
    if kind == "ensemble":
        return wide_ensemble(search, numbered.sort_by_number(matched))
    levels = {n: _parse_level(text) for n, text in level_texts.items() if text and n in matched}
    return _wide_quantiles(search, matched, levels, coverage)


def _matching_columns(search: LayoutSearch, patterns: list[str]) -> list[str]:
    """The columns that the patterns stand for. m* takes neither month nor the members' mean."""
    columns, declared = search.columns, search.builder.declared
    weights, matched = search.declared_weights, []
    for name in columns.matching(patterns):
        is_named = name in patterns  # in full, and not by a glob
        is_median = declared.quantiles and quantile_levels.MEDIAN.fullmatch(name)
        is_summary = names.SUMMARY.fullmatch(name) and not is_median
        if name in weights or (not is_named and (name not in search.free or is_summary)):
            continue
        is_key = name in (*names.DATE_PARTS, *names.COORDINATES) or names.is_lead(name)
        has_numbers = columns.is_mostly_numeric(name) or columns.types[name] == "list"
        if (is_named and name not in declared.ignore) or (has_numbers and not is_key):
            matched.append(name)
    return matched


def _parse_level(text: str) -> float:
    """A quantile level from such as 0.05 or 5%."""
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise UsageError(
            option("quantiles") + f" has the level {quoted(text)}. Write it as 0.05 or 5%.",
            code="invalid-option",
        ) from None


def _wide_quantiles(
    search: LayoutSearch, quantiles: list[str], levels: dict[str, float], coverage: float | None
) -> Layout:
    """The layout of these quantile columns, of which some have declared `levels`.

    The others take their levels from their names, which may be those of bounds and their point.
    """
    intervals = list(find_intervals([name for name in quantiles if name not in levels]).values())
    if len(intervals) == 1 and (bounded := intervals[0].layouts(coverage).get("quantiles")):
        levels = dict(zip(bounded.values, bounded.at, strict=True)) | levels
        if intervals[0].bounds:
            search.builder.declared = replace(search.builder.declared, coverage=coverage)
    return quantile_levels.quantile_layout(search.columns, quantiles, levels)


def loss_layout(search: LayoutSearch) -> Layout:
    """The layout of the column that `--loss-col` names, which gives no other score."""
    for measure in search.measures:
        if measure.columns and fold_name(measure.name) != LOSS:
            raise UsageError(
                option("loss_col")
                + f" gives the score {LOSS}, and no forecast to compute {measure.name} from.",
                remedy(score=[LOSS]),
                remedy("If the columns are forecasts", loss_col=None, forecast_col=COLUMN),
                code="option-conflict",
            )
    return Layout(SCORES, (LOSS,), name="losses")
