"""An outcome as the page takes it."""

from __future__ import annotations

from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore import __version__
from fcscore.analyses.formatting import format_label
from fcscore.analyses.places import PlaceLookup
from fcscore.analyses.power import PowerAnalysis
from fcscore.analyses.scorecard.design import ScorecardDesign
from fcscore.analyses.scorecard.pipeline import Scorecard
from fcscore.analyses.scorecard.window import TimeWindow
from fcscore.columns.tokens import KeyReader
from fcscore.nightly.config import Grouping, NightlyConfig
from fcscore.reporting.page_data import PageData, ScoreMap
from fcscore.stats.calibration.histogram import diagnose

Tables = dict[Grouping, pa.Table]

_FOOTER = f"Made by fcscore {__version__}. The figures are in the CSV files beside this page."
_NOTHING = pa.table({})
_ADJUSTED = {
    "holm": ", with Holm's adjustment within each grouping",
    "maxt": ", adjusted for the largest statistic within each grouping",
    "bh": ", with Benjamini and Hochberg's adjustment within each grouping",
    "none": "",
}


def page_data(config: NightlyConfig, outcome: Scorecard) -> list[PageData]:
    """One for each part. With several, the warnings are left to the page's top."""
    design, parts, procedure = outcome.design, outcome.parts, config.procedure
    events = outcome.events
    whole = outcome.tables | {
        "arrivals": outcome.arrivals,
        "events": events.summary() if events else _NOTHING,
        "roc": events.roc() if events else _NOTHING,
        "value": events.value() if events else _NOTHING,
    }
    whole["gates"] = whole["gates"].filter(pc.field("model").is_valid() | (not parts.keys))
    sliced = {name: parts.slices(table) for name, table in whole.items()}
    summaries = {g: parts.slices(table) for g, table in outcome.summaries.items()}
    shown = dict.fromkeys([*design.groupings, *design.timed * bool(design.split)])
    comparisons = {g: parts.slices(outcome.comparisons[g]) for g in shown}
    outlook = PowerAnalysis.of(outcome.comparisons[()], procedure, config.adjust)
    side = "" if procedure.alternative == "two-sided" else "one-sided "
    method = (
        f"A mark is a {side}Diebold-Mariano test ({_methods(config, outcome)}) that "
        f"rejects at {procedure.alpha * 100:g}%{_ADJUSTED[config.adjust]}"
        + " over all the parts"
        * (len(parts) > 1 and config.adjust != "none")
    )

    def part(number: int) -> PageData:
        tables = {name: own[number] for name, own in sliced.items()}
        means = {grouping: own[number] for grouping, own in summaries.items()}
        tests = {grouping: own[number] for grouping, own in comparisons.items()}
        arrivals = tables["arrivals"].drop_null()
        return PageData(
            title=parts.names[number] or config.title,
            labels=[
                "" if own is None else format_label(own) for own in parts.values[number].values()
            ],
            period=_period(outcome.window, arrivals["time"].to_pylist()),
            method=f"{method}.",
            footer=_FOOTER,
            models=design.models,
            scores=design.scores,
            baseline=design.baseline,
            confidence=1 - procedure.alpha,
            alternative=procedure.alternative,
            lead=outcome.lead and means[outcome.lead,].column_names[1],
            means=_means(design, means),
            scorecard=_scorecard(tests, outlook),
            cumulative=tables["cumulative"].drop_null(),
            calibration=_graded(tables["calibration"], tables["histogram"], arrivals),
            histogram=tables["histogram"],
            reliability=tables["reliability"],
            events=tables["events"],
            roc=tables["roc"],
            value=tables["value"],
            maps=_maps(design, outcome.places, means, tests),
            event=config.calibration.event,
            coverage=tables["coverage"],
            completeness=tables["delivery"] if config.sources else _NOTHING,
            case_counts=arrivals,
            gates=tables["gates"],
            warnings=[] if design.split else outcome.warnings + outcome.caveats,
        )

    return [part(number) for number in range(len(parts))]


def _period(window: TimeWindow | None, times: list[Any]) -> str:
    dated = times and isinstance(times[0], date)
    span = f"cases from {format_label(min(times))} to {format_label(max(times))}" if dated else ""
    period = "; ".join(filter(None, [str(window or ""), span]))
    return period[:1].upper() + period[1:]


def _methods(config: NightlyConfig, outcome: Scorecard) -> str:
    method = config.procedure.method(bool(outcome.design.time))
    tables = [outcome.comparisons[grouping] for grouping in outcome.design.groupings]
    used = [own for table in tables for own in table["method"].to_pylist()]
    if method == "ewc" and (count := used.count("persistent")):
        return f"ewc, or persistent in the {count} of {len(used)} rows where ewc would mislead"
    return method


def _means(design: ScorecardDesign, summaries: Tables) -> pa.Table:
    rows = []
    apart = [] if design.candidates else [own for own in design.groupings if len(own) == 1]
    for grouping in dict.fromkeys([*design.timed, *apart]):
        summary = summaries[grouping]
        by = summary.column_names[1] if grouping else None
        groups, positions = _placed(summary, by)
        for row, group, position in zip(summary.to_pylist(), groups, positions, strict=True):
            place = {
                "by": by,
                "group": group,
                "position": position,
                "model": row["model"],
                "n": row["n"],
            }
            for score in design.scores:
                ends = {end: row.get(f"{score}_{end}") for end in ("ci_low", "ci_high")}
                rows.append(place | {"score": score, "mean": row[score]} | ends)
    return pa.Table.from_pylist(rows)


def _placed(table: pa.Table, by: str | None) -> tuple[list[str | None], list[float]]:
    """Each row's group, and where that lies on an axis."""
    if not (by and table.num_rows):
        return [None] * table.num_rows, [0.0] * table.num_rows
    key = KeyReader(duration_hours=1.0).read(table[by].combine_chunks()).sorted()
    positions = key.per_row(key.values) if np.isfinite(key.values).all() else key.codes
    return key.per_row(np.array(key.texts(), object)).tolist(), positions.tolist()


def _maps(
    design: ScorecardDesign, places: PlaceLookup | None, summaries: Tables, comparisons: Tables
) -> list[ScoreMap]:
    """Of the first score: each model's means, and its differences if the places are tested."""
    maps = []
    score, tests = design.scores[0], comparisons.get(design.mapped)
    if places is None:
        return []
    for model in design.models:
        means = summaries[design.mapped].filter(pc.field("model") == model)
        if means.num_rows:
            maps.append(ScoreMap(model, *places.coordinates(means), means[score].to_numpy()))
    if tests is None:
        tests = comparisons[()].slice(0, 0)
    for model in design.candidates:
        own = tests.filter((pc.field("model_a") == model) & (pc.field("score") == score))
        if own.num_rows:
            sure = own["better"].is_valid().to_numpy()
            maps.append(ScoreMap(model, *places.coordinates(own), own["diff"].to_numpy(), sure))
    known = [own.where(np.isfinite(own.lat + own.lon + own.values)) for own in maps]
    return [own for own in known if len(own.values) > 1]


def _scorecard(comparisons: Tables, outlook: PowerAnalysis) -> pa.Table:
    rows = []
    for grouping, table in comparisons.items():
        titles = table.column_names[: len(grouping)]
        positions = _placed(table, titles[0] if titles else None)[1]
        for row, position in zip(table.to_pylist(), positions, strict=True):
            said = "" if titles else outlook.describe_row(row)
            group = ", ".join([format_label(row.pop(title)) for title in titles])
            place = {"by": " and ".join(titles) or None, "group": group if titles else None}
            rows.append(row | place | {"outlook": said, "position": position})
    return pa.Table.from_pylist(rows)


def _graded(calibration: pa.Table, histogram: pa.Table, arrivals: pa.Table) -> pa.Table:
    """The cases of one time are far from independent, so a grade counts the times."""
    rows, bins, models = (
        calibration.to_pylist(),
        histogram.to_pylist(),
        arrivals["model"].to_pylist(),
    )
    for row in rows:
        shares = np.array([own["share"] for own in bins if own["model"] == row["model"]])
        independent = models.count(row["model"]) or row["n"]
        row["grade"], row["fault"] = diagnose(shares, independent) if len(shares) else ("", "")
    return pa.Table.from_pylist(rows)
