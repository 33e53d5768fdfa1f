"""The files of a result: its tables, its page and its manifest."""

from __future__ import annotations

import io
import json
import math
from datetime import date, time
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore import __version__
from fcscore.analyses.outlook import Outlook
from fcscore.calibration.histogram import diagnose
from fcscore.display.findings import Findings, Map
from fcscore.display.page import render_page
from fcscore.display.wording import label
from fcscore.nightly.cache import digest
from fcscore.nightly.config import CONFIG_VERSION, Config, Grouping
from fcscore.nightly.folder import MANIFEST, PAGE
from fcscore.nightly.outcome import Outcome
from fcscore.nightly.tables import LEFT_OUT
from fcscore.rows.tokens import KeyReader
from fcscore.tables.writers import write_text

FORMAT_VERSION = 1
_OTHER_TABLES = (
    "calibration",
    "histogram",
    "spread",
    "reliability",
    "cumulative",
    "coverage",
    "gates",
)
_NOTHING = pa.table({})
_ADJUSTED = {
    "holm": ", with Holm's adjustment within each grouping",
    "maxt": ", adjusted for the largest statistic within each grouping",
    "bh": ", with Benjamini and Hochberg's adjustment within each grouping",
    "none": "",
}


def file_names(config: Config) -> list[str]:
    """What a run of this config writes."""
    grouped = [kind + suffix for suffix in config.groupings for kind in ("summary", "comparison")]
    return [PAGE, MANIFEST, *(f"{name}.csv" for name in (*grouped, *_OTHER_TABLES))]


def tables_of(config: Config, outcome: Outcome) -> dict[str, pa.Table]:
    """Every table, under the stem of its file."""
    tables = {}
    for suffix, grouping in config.groupings.items():
        tables[f"summary{suffix}"] = outcome.summaries[grouping]
        tables[f"comparison{suffix}"] = outcome.comparisons[grouping]
    return tables | {name: outcome.tables[name] for name in _OTHER_TABLES}


def render(config: Config, outcome: Outcome, findings: Findings) -> dict[str, bytes]:
    """The same inputs, config and date give the same bytes, whatever was in the cache."""
    files = {PAGE: render_page(findings).encode()}
    for name, table in tables_of(config, outcome).items():
        text = io.StringIO()
        write_text(table, text, "csv")
        files[f"{name}.csv"] = text.getvalue().encode()
    manifest = _plain(_manifest(config, outcome, files))
    return files | {MANIFEST: (json.dumps(manifest, indent=2, allow_nan=False) + "\n").encode()}


def _manifest(config: Config, outcome: Outcome, files: dict[str, bytes]) -> dict[str, Any]:
    gates = outcome.tables["gates"].to_pylist()
    written = {
        key: value for key, value in config.written.items() if key not in ("output", "cache")
    }
    return {
        "format_version": FORMAT_VERSION,
        "fcscore_version": __version__,
        "as_of": outcome.window and outcome.window.as_of,
        "passed": all(gate["passed"] for gate in gates),
        "settings": {"version": CONFIG_VERSION} | written | {"baseline": outcome.design.baseline},
        "cases": {
            row["model"]: {"scored": row["n"], "left_out": {name: row[name] for name in LEFT_OUT}}
            for row in outcome.tables["coverage"].to_pylist()
        },
        "gates": gates,
        "warnings": outcome.warnings + outcome.caveats,
        "inputs": outcome.inputs,
        "outputs": {
            name: {"bytes": len(data), "sha256": digest(data)} for name, data in files.items()
        },
    }


def _plain(value: Any) -> Any:
    """TOML has dates and infinities, and JSON has not."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def findings_of(config: Config, outcome: Outcome) -> Findings:
    """The tables as the page takes them."""
    design, tables, procedure = outcome.design, outcome.tables, config.procedure
    arrivals = outcome.arrivals.drop_null()
    times = arrivals["time"].to_pylist()
    span = (
        f"cases from {label(min(times))} to {label(max(times))}"
        if times and isinstance(times[0], date)
        else ""
    )
    period = "; ".join(filter(None, [str(outcome.window or ""), span]))
    side = "" if procedure.alternative == "two-sided" else "one-sided "
    lead = outcome.lead and outcome.summaries[outcome.lead,].column_names[1]
    return Findings(
        title=config.title,
        period=period[:1].upper() + period[1:],
        method=(
            f"A mark is a {side}Diebold-Mariano test ({_methods(config, outcome)}) that "
            f"rejects at {procedure.alpha * 100:g}%{_ADJUSTED[config.adjust]}."
        ),
        footer=f"Made by fcscore {__version__}. The figures are in the CSV files beside this page.",
        models=design.models,
        scores=design.scores,
        baseline=design.baseline,
        confidence=1 - procedure.alpha,
        alternative=procedure.alternative,
        lead=lead,
        means=_means(outcome),
        scorecard=_scorecard(config, outcome.comparisons),
        cumulative=tables["cumulative"].drop_null(),
        calibration=_graded(tables["calibration"], tables["histogram"], arrivals),
        histogram=tables["histogram"],
        reliability=tables["reliability"],
        events=outcome.events.summary() if outcome.events else _NOTHING,
        roc=outcome.events.roc() if outcome.events else _NOTHING,
        value=outcome.events.value() if outcome.events else _NOTHING,
        maps=_maps(outcome),
        event=config.calibration.event,
        coverage=tables["coverage"],
        arrivals=arrivals,
        gates=tables["gates"],
        warnings=outcome.warnings + outcome.caveats,
    )


def _methods(config: Config, outcome: Outcome) -> str:
    method = config.procedure.method(bool(outcome.design.time))
    used = [own for table in outcome.comparisons.values() for own in table["method"].to_pylist()]
    if method == "ewc" and (count := used.count("persistent")):
        return f"ewc, or persistent in the {count} of {len(used)} rows where ewc would mislead"
    return method


def _means(outcome: Outcome) -> pa.Table:
    rows = []
    design = outcome.design
    apart = [] if design.rivals else [own for own in design.groupings if len(own) == 1]
    for grouping in dict.fromkeys([*design.timed, *apart]):
        summary = outcome.summaries[grouping]
        by = summary.column_names[1] if grouping else None
        groups, positions = [None] * summary.num_rows, np.zeros(summary.num_rows)
        if by and summary.num_rows:
            key = KeyReader(duration_hours=1.0).read(summary[by].combine_chunks()).sorted()
            groups = key.spread(np.array(key.texts(), object)).tolist()
            positions = key.spread(key.values) if np.isfinite(key.values).all() else key.codes
        for row, group, position in zip(
            summary.to_pylist(), groups, positions.tolist(), strict=True
        ):
            place = {
                "by": by,
                "group": group,
                "position": position,
                "model": row["model"],
                "n": row["n"],
            }
            for score in outcome.design.scores:
                ends = {end: row.get(f"{score}_{end}") for end in ("ci_low", "ci_high")}
                rows.append(place | {"score": score, "mean": row[score]} | ends)
    return pa.Table.from_pylist(rows)


def _maps(outcome: Outcome) -> list[Map]:
    """Of the first score: each model's means, and its differences if the places are tested."""
    design, places, maps = outcome.design, outcome.places, []
    score, tests = design.scores[0], outcome.comparisons.get(design.mapped)
    if places is None:
        return []
    for model in design.models:
        means = outcome.summaries[design.mapped].filter(pc.field("model") == model)
        if means.num_rows:
            maps.append(Map(model, *places.of(means), means[score].to_numpy()))
    if tests is None:
        tests = outcome.comparisons[()].slice(0, 0)
    for model in design.rivals:
        own = tests.filter((pc.field("model_a") == model) & (pc.field("score") == score))
        if own.num_rows:
            sure = own["better"].is_valid().to_numpy()
            maps.append(Map(model, *places.of(own), own["diff"].to_numpy(), sure))
    known = [own.where(np.isfinite(own.lat + own.lon + own.values)) for own in maps]
    return [own for own in known if len(own.values) > 1]


def _scorecard(config: Config, comparisons: dict[Grouping, pa.Table]) -> pa.Table:
    rows = []
    for grouping, table in comparisons.items():
        titles = table.column_names[: len(grouping)]
        outlook = Outlook.of(table, config.procedure, config.adjust)
        for row in table.to_pylist():
            said = "" if titles else outlook.of_row(row)
            group = ", ".join([label(row.pop(title)) for title in titles])
            place = {"by": " and ".join(titles) or None, "group": group if titles else None}
            rows.append(row | place | {"outlook": said})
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
