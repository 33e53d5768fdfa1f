"""The files of a nightly result: its tables, its page and its manifest."""

from __future__ import annotations

import io
import json
import math
from collections import Counter, defaultdict
from datetime import date, time
from typing import Any, NamedTuple

import pyarrow as pa

from fcscore import __version__
from fcscore.analyses.scorecard.codec import sha256_hex
from fcscore.analyses.scorecard.tables import LEFT_OUT
from fcscore.io.tables.writers import write_text
from fcscore.nightly.config import CONFIG_VERSION, NightlyConfig
from fcscore.nightly.folder import HISTORY, MANIFEST, PAGE
from fcscore.nightly.job import NightlyResult
from fcscore.reporting.from_scorecard import page_data
from fcscore.reporting.page import PageNotices, render_page, render_parts
from fcscore.reporting.verdict import overall_verdict

FORMAT_VERSION = 1
_FOOTER = f"Made by fcscore {__version__}. The figures are in the CSV files beside this page."
_BAD_FILES = pa.schema(dict.fromkeys(("role", "model", "path", "reason"), pa.string()))
_FIXED_TABLES = (
    "calibration", "histogram", "spread", "reliability", "cumulative", "coverage", "delivery",
    "gates",
)  # fmt: skip


class RenderedResult(NamedTuple):
    """A result that is ready to publish: its files by name, its tables by stem, and its verdict."""

    files: dict[str, bytes]
    tables: dict[str, pa.Table]
    verdict: str


def file_names(config: NightlyConfig) -> list[str]:
    """The names of the files in the result of this config."""
    return [PAGE, MANIFEST, *(f"{name}.csv" for name in _table_names(config))]


def _table_names(config: NightlyConfig) -> list[str]:
    names = [kind + suffix for suffix in config.groupings for kind in ("summary", "comparison")]
    if config.scorecard.split:
        names.append("scorecard")
    if config.skip_bad_files:
        names.append("bad_files")
    return [*names, *_FIXED_TABLES]


def render_result(config: NightlyConfig, result: NightlyResult) -> RenderedResult:
    """The files of a result. The same inputs, config and date give the same bytes."""
    scorecard = result.scorecard
    diagnostics = result.warnings + scorecard.caveats
    messages = list(map(config.renderer.render, diagnostics))
    parts = page_data(scorecard, config.title, _FOOTER, messages, result.completeness, result.gates)
    notices = PageNotices(result.failures, [file.reason for file in result.bad_files], HISTORY)
    if config.scorecard.split:
        page = render_parts(config.title, parts, messages, notices)
    else:
        page = render_page(parts[0], notices)
    tables = _tables(config, result)
    files = {PAGE: page.encode()} | {f"{name}.csv": to_csv(table) for name, table in tables.items()}

    settings = {key: value for key, value in config.toml.items() if key not in ("output", "cache")}
    manifest = {
        "format_version": FORMAT_VERSION,
        "fcscore_version": __version__,
        "as_of": scorecard.spec.window and scorecard.spec.window.as_of,
        "passed": not result.failures,
        "settings": {"version": CONFIG_VERSION, **settings, "baseline": scorecard.design.baseline},
        "cases": _cases_by_model(scorecard.coverage),
        "gates": result.gates.to_pylist(),
        "warnings": messages,
        "diagnostics": list(map(config.renderer.as_json, diagnostics)),
        "inputs": result.inputs,
        "bad_files": [file.record() for file in result.bad_files],
        "outputs": {
            name: {"bytes": len(data), "sha256": sha256_hex(data)} for name, data in files.items()
        },
    }
    files[MANIFEST] = (json.dumps(_for_json(manifest), indent=2, allow_nan=False) + "\n").encode()
    return RenderedResult(files, tables, overall_verdict(parts))


def _tables(config: NightlyConfig, result: NightlyResult) -> dict[str, pa.Table]:
    """Every table, under the stem of its file."""
    scorecard = result.scorecard
    tables = scorecard.calibration | {
        "calibration": scorecard.calibration["summary"],
        "scorecard": scorecard.comparisons.get(scorecard.design.by_lead),
        "bad_files": pa.Table.from_pylist([file.record() for file in result.bad_files], _BAD_FILES),
        "cumulative": scorecard.cumulative,
        "coverage": scorecard.coverage,
        "delivery": result.completeness,
        "gates": result.gates,
    }
    for suffix, grouping in config.groupings.items():
        tables[f"summary{suffix}"] = scorecard.summaries[grouping]
        tables[f"comparison{suffix}"] = scorecard.comparisons[grouping]
    return {name: tables[name] for name in _table_names(config)}


def to_csv(table: pa.Table) -> bytes:
    """A table as the content of a CSV file."""
    text = io.StringIO()
    write_text(table, text, "csv")
    return text.getvalue().encode()


def _cases_by_model(coverage: pa.Table) -> dict[str, Any]:
    """Each model's cases that were scored and left out, over all the parts."""
    sums: dict[str, Counter[str]] = defaultdict(Counter)
    for row in coverage.to_pylist():
        sums[row["model"]].update({name: row[name] for name in ("n", *LEFT_OUT)})
    return {
        model: {"scored": counts["n"], "left_out": {name: counts[name] for name in LEFT_OUT}}
        for model, counts in sums.items()
    }


def _for_json(value: Any) -> Any:
    """The value with its dates and infinities as text. TOML has those, and JSON has not."""
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_for_json, value))
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
