"""The files of a result: its tables, its page and its manifest."""

from __future__ import annotations

import io
import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, fields
from datetime import date, time
from typing import Any

import pyarrow as pa

from fcscore import __version__
from fcscore.analyses.scorecard.pipeline import Scorecard
from fcscore.analyses.scorecard.tables import LEFT_OUT
from fcscore.io.tables.writers import write_text
from fcscore.nightly.bad_files import BadFile
from fcscore.nightly.cache import sha256_hex
from fcscore.nightly.config import CONFIG_VERSION, NightlyConfig
from fcscore.nightly.folder import HISTORY, MANIFEST, PAGE
from fcscore.reporting.page import PageNotices, render_page, render_parts
from fcscore.reporting.page_data import PageData

FORMAT_VERSION = 1
_OTHER_TABLES = (
    "calibration",
    "histogram",
    "spread",
    "reliability",
    "cumulative",
    "coverage",
    "delivery",
    "gates",
)


def file_names(config: NightlyConfig) -> list[str]:
    """What a run of this config writes."""
    grouped = [kind + suffix for suffix in config.groupings for kind in ("summary", "comparison")]
    further = ["scorecard"] * bool(config.split) + ["bad_files"] * config.skip_bad_files
    return [PAGE, MANIFEST, *(f"{name}.csv" for name in (*grouped, *_OTHER_TABLES, *further))]


def tables_of(config: NightlyConfig, outcome: Scorecard) -> dict[str, pa.Table]:
    """Every table, under the stem of its file."""
    tables = {}
    for suffix, grouping in config.groupings.items():
        tables[f"summary{suffix}"] = outcome.summaries[grouping]
        tables[f"comparison{suffix}"] = outcome.comparisons[grouping]
    if config.split:
        tables["scorecard"] = outcome.comparisons[outcome.design.timed[-1]]
    if config.skip_bad_files:
        schema = pa.schema({field.name: pa.string() for field in fields(BadFile)})
        tables["bad_files"] = pa.Table.from_pylist(list(map(asdict, outcome.bad_files)), schema)
    return tables | {name: outcome.tables[name] for name in _OTHER_TABLES}


def csv_of(table: pa.Table) -> bytes:
    text = io.StringIO()
    write_text(table, text, "csv")
    return text.getvalue().encode()


def render(
    config: NightlyConfig, outcome: Scorecard, parts: Sequence[PageData]
) -> dict[str, bytes]:
    """The same inputs, config and date give the same bytes, whatever was in the cache."""
    notices = PageNotices(
        outcome.failures,
        [(own.path, own.reason) for own in outcome.bad_files],
        HISTORY,
    )
    if config.split:
        page = render_parts(config.title, parts, outcome.warnings + outcome.caveats, notices)
    else:
        page = render_page(parts[0], notices)
    files = {PAGE: page.encode()}
    files |= {f"{name}.csv": csv_of(table) for name, table in tables_of(config, outcome).items()}
    manifest = _plain(_manifest(config, outcome, files))
    return files | {MANIFEST: (json.dumps(manifest, indent=2, allow_nan=False) + "\n").encode()}


def _manifest(config: NightlyConfig, outcome: Scorecard, files: dict[str, bytes]) -> dict[str, Any]:
    written = {
        key: value for key, value in config.written.items() if key not in ("output", "cache")
    }
    return {
        "format_version": FORMAT_VERSION,
        "fcscore_version": __version__,
        "as_of": outcome.window and outcome.window.as_of,
        "passed": not outcome.failures,
        "settings": {"version": CONFIG_VERSION} | written | {"baseline": outcome.design.baseline},
        "cases": _cases(outcome.tables["coverage"]),
        "gates": outcome.tables["gates"].to_pylist(),
        "warnings": outcome.warnings + outcome.caveats,
        "inputs": outcome.inputs,
        "bad_files": list(map(asdict, outcome.bad_files)),
        "outputs": {
            name: {"bytes": len(data), "sha256": sha256_hex(data)} for name, data in files.items()
        },
    }


def _cases(coverage: pa.Table) -> dict[str, Any]:
    """Each model's, over all the parts."""
    sums: dict[str, Counter[str]] = defaultdict(Counter)
    for row in coverage.to_pylist():
        sums[row["model"]].update({name: row[name] for name in ("n", *LEFT_OUT)})
    return {
        model: {"scored": own["n"], "left_out": {name: own[name] for name in LEFT_OUT}}
        for model, own in sums.items()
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
