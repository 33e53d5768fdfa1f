"""Arranging a `Scorecard` as the data of a page."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.analyses.formatting import format_label
from fcscore.analyses.power import PowerAnalysis
from fcscore.analyses.scorecard.design import OVERALL, Grouping, ScorecardDesign
from fcscore.analyses.scorecard.pipeline import Scorecard
from fcscore.analyses.scorecard.window import TimeWindow
from fcscore.columns.tokens import KeyReader
from fcscore.reporting.page_data import PageData, ScoreMap
from fcscore.stats.calibration.histogram import diagnose

_ByGrouping = dict[Grouping, pa.Table]

_NO_TABLE = pa.table({})
_ADJUSTMENTS = {
    "holm": ", with Holm's adjustment within each grouping",
    "maxt": ", adjusted for the largest statistic within each grouping",
    "bh": ", with Benjamini and Hochberg's adjustment within each grouping",
    "none": "",
}


def page_data(
    scorecard: Scorecard,
    title: str,
    footer: str,
    warnings: Sequence[str],
    completeness: pa.Table = _NO_TABLE,
    gates: pa.Table = _NO_TABLE,
) -> list[PageData]:
    """The data of each part of the page. Only a nightly run has `completeness` and `gates`.

    If the scorecard is split into parts, the warnings and the gates that name no model are left
    to the top of the page.
    """
    spec, design, parts = scorecard.spec, scorecard.design, scorecard.parts
    events, inference = scorecard.events, spec.comparison.inference
    if spec.split:
        gates, warnings = gates.filter(pc.field("model").is_valid()), []
    whole_tables = scorecard.calibration | {
        "cumulative": scorecard.cumulative,
        "coverage": scorecard.coverage,
        "case_counts": scorecard.cases_by_time,
        "completeness": completeness,
        "gates": gates,
        "events": events.summary() if events else _NO_TABLE,
        "roc": events.roc() if events else _NO_TABLE,
        "value": events.value() if events else _NO_TABLE,
    }

    def by_part(tables: dict[Any, pa.Table]) -> list[dict[Any, pa.Table]]:
        """For each part, its rows of every table."""
        split = {name: parts.split_table(table) for name, table in tables.items()}
        return [{name: split[name][part] for name in split} for part in range(len(parts))]

    part_tables, part_summaries = by_part(whole_tables), by_part(scorecard.summaries)
    part_comparisons = by_part({g: scorecard.comparisons[g] for g in design.shown_comparisons})
    power = PowerAnalysis.of(scorecard.comparisons[OVERALL], inference, spec.comparison.adjust)
    method = _describe_test(scorecard)

    def data_of(part: int) -> PageData:
        tables = part_tables[part]
        summaries, comparisons = part_summaries[part], part_comparisons[part]
        case_counts = tables["case_counts"].drop_null()
        tables |= {
            "case_counts": case_counts,
            "cumulative": tables["cumulative"].drop_null(),
            "means": _mean_rows(design, summaries),
            "scorecard": _comparison_rows(comparisons, power),
            "calibration": _with_grades(tables["summary"], tables["histogram"], case_counts),
        }
        return PageData(
            title=parts.names[part] or title,
            labels=["" if v is None else format_label(v) for v in parts.values[part].values()],
            period=_describe_period(spec.window, case_counts["time"].to_pylist()),
            method=method,
            footer=footer,
            models=design.models,
            scores=design.scores,
            baseline=design.baseline,
            confidence=1 - inference.alpha,
            alternative=inference.alternative,
            lead=design.axes.lead and summaries[design.by_lead].column_names[1],
            tables=tables,
            maps=_maps(scorecard, summaries, comparisons),
            event=spec.calibration.event,
            warnings=warnings,
        )

    return [data_of(part) for part in range(len(parts))]


def _describe_period(window: TimeWindow | None, times: list[Any]) -> str:
    """The window and the range of the cases' dates, such as "Up to 2024-03-31; cases from ..."."""
    clauses = [str(window)] if window else []
    if times and isinstance(times[0], date):
        clauses.append(f"cases from {format_label(min(times))} to {format_label(max(times))}")
    period = "; ".join(clauses)
    return period[:1].upper() + period[1:]


def _describe_test(scorecard: Scorecard) -> str:
    """A sentence on the test behind the marks of the scorecard."""
    options, design = scorecard.spec.comparison, scorecard.design
    method = options.inference.method(bool(design.time))
    used = [m for g in design.groupings for m in scorecard.comparisons[g]["method"].to_pylist()]
    if method == "ewc" and (count := used.count("persistent")):
        method = f"ewc, or persistent in the {count} of {len(used)} rows where ewc would mislead"
    sides = "" if options.inference.alternative == "two-sided" else "one-sided "
    adjustment = _ADJUSTMENTS[options.adjust]
    if adjustment and len(scorecard.parts) > 1:
        adjustment += " over all the parts"
    return (
        f"A mark is a {sides}Diebold-Mariano test ({method}) that rejects at "
        f"{options.inference.alpha * 100:g}%{adjustment}."
    )


def _mean_rows(design: ScorecardDesign, summaries: _ByGrouping) -> pa.Table:
    """The table "means": overall, by lead, and for a lone model by each single key."""
    by_one_key = [] if design.candidates else [g for g in design.groupings if len(g) == 1]
    rows = []
    for grouping in dict.fromkeys([*design.with_intervals, *by_one_key]):
        summary = summaries[grouping]
        by = summary.column_names[1] if grouping else None  # the first column is the model
        groups, positions = _groups_on_axis(summary, by)
        for row, group, position in zip(summary.to_pylist(), groups, positions, strict=True):
            labels = {"by": by, "group": group, "position": position, "model": row["model"]}
            for score in design.scores:
                interval = {end: row.get(f"{score}_{end}") for end in ("ci_low", "ci_high")}
                rows.append(labels | {"score": score, "n": row["n"], "mean": row[score]} | interval)
    return pa.Table.from_pylist(rows)


def _groups_on_axis(table: pa.Table, by: str | None) -> tuple[list[str | None], list[float]]:
    """Each row's text in the column `by`, and its position on an axis: its value, or its rank."""
    if not (by and table.num_rows):
        return [None] * table.num_rows, [0.0] * table.num_rows
    key = KeyReader(duration_hours=1.0).read(table[by].combine_chunks()).sorted()
    positions = key.per_row(key.values) if np.isfinite(key.values).all() else key.codes
    return key.per_row(np.array(key.texts(), object)).tolist(), positions.tolist()


def _comparison_rows(comparisons: _ByGrouping, power: PowerAnalysis) -> pa.Table:
    """The table "scorecard": all the comparisons, each row with its group in words."""
    rows = []
    for grouping, table in comparisons.items():
        titles = table.column_names[: len(grouping)]
        _, positions = _groups_on_axis(table, titles[0] if titles else None)
        for row, position in zip(table.to_pylist(), positions, strict=True):
            if titles:
                group = ", ".join([format_label(row.pop(title)) for title in titles])
                row |= {"by": " and ".join(titles), "group": group, "power": ""}
            else:
                row |= {"by": None, "group": None, "power": power.describe_row(row)}
            rows.append(row | {"position": position})
    return pa.Table.from_pylist(rows)


def _maps(scorecard: Scorecard, summaries: _ByGrouping, comparisons: _ByGrouping) -> list[ScoreMap]:
    """The maps of the first score: each model's means, and its differences if places are tested."""
    design, places = scorecard.design, scorecard.places
    if places is None:
        return []
    score, maps = design.scores[0], []
    for model in design.models:
        means = summaries[design.place_keys].filter(pc.field("model") == model)
        if means.num_rows:
            maps.append(ScoreMap(model, *places.coordinates(means), means[score].to_numpy()))
    if (by_place := comparisons.get(design.place_keys)) is not None:
        for model in design.candidates:
            tests = by_place.filter((pc.field("model_a") == model) & (pc.field("score") == score))
            if tests.num_rows:
                diffs, significant = tests["diff"].to_numpy(), tests["better"].is_valid().to_numpy()
                maps.append(ScoreMap(model, *places.coordinates(tests), diffs, significant))
    finite = [each.where(np.isfinite(each.lat + each.lon + each.values)) for each in maps]
    return [each for each in finite if len(each.values) > 1]


def _with_grades(calibration: pa.Table, histogram: pa.Table, case_counts: pa.Table) -> pa.Table:
    """The calibration summary with each histogram's `grade` and `fault`, such as "too narrow".

    The cases of one time are far from independent, so the sample size is the number of times, or
    of cases if they have no time.
    """
    rows, bins = calibration.to_pylist(), histogram.to_pylist()
    model_of_each_time = case_counts["model"].to_pylist()
    for row in rows:
        shares = np.array([each["share"] for each in bins if each["model"] == row["model"]])
        sample_size = model_of_each_time.count(row["model"]) or row["n"]
        row["grade"], row["fault"] = diagnose(shares, sample_size) if len(shares) else ("", "")
    return pa.Table.from_pylist(rows)
