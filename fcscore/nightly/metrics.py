"""metrics.prom: a run's status and results in Prometheus's text format."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from fcscore.analyses.formatting import escape_controls
from fcscore.analyses.scorecard.design import OVERALL
from fcscore.columns.names import MODEL
from fcscore.nightly.job import NightlyResult

_HELP = {
    "running": "1 while a run is under way, and after one was killed outright.",
    "success": "1 if the last run that ended published a result and passed every gate.",
    "exit_status": "The exit status of the last run that ended.",
    "last_run_timestamp_seconds": "When that run ended.",
    "last_published_timestamp_seconds": "When the result in the folder was published.",
    "duration_seconds": "How long the last run that ended took.",
    "bad_files": "The number of inputs that it could not read.",
    "warnings": "The number of its warnings about the data.",
    "gate_passed": "1 if the gate held.",
    "score": "The mean score over the window.",
    "cases": "The number of cases scored in the window.",
    "complete_ratio": "The share of the expected cases that was delivered.",
}


class MetricSample(NamedTuple):
    """One value of a metric. A value of None is left out of the file."""

    metric: str
    value: float | None
    labels: dict[str, str]


def result_samples(result: NightlyResult) -> Iterator[MetricSample]:
    """The metrics of a published result: its gates, scores, cases and completeness."""
    scorecard, parts = result.scorecard, result.scorecard.parts

    def labelled_rows(table: pa.Table) -> Iterator[tuple[dict[str, str], list[dict[str, Any]]]]:
        """Each part's label, if it has a name, with its rows."""
        for name, rows in zip(parts.names, parts.split_table(table), strict=True):
            yield {"part": name} if name else {}, rows.to_pylist()

    for row in result.gates.to_pylist():
        if row[MODEL] is None:
            yield MetricSample("gate_passed", row["passed"], {"gate": row["gate"]})
    for part, rows in labelled_rows(result.gates.filter(result.gates[MODEL].is_valid())):
        for row in rows:
            labels = {MODEL: row[MODEL], **part, "gate": row["gate"]}
            yield MetricSample("gate_passed", row["passed"], labels)
    for part, rows in labelled_rows(scorecard.summaries[OVERALL]):
        for score in scorecard.design.scores:
            for row in rows:
                yield MetricSample("score", row[score], {MODEL: row[MODEL], **part, "score": score})
    for metric, table, column in (
        ("cases", scorecard.coverage, "n"),
        ("complete_ratio", result.completeness, "complete"),
    ):
        for part, rows in labelled_rows(table):
            yield from (MetricSample(metric, r[column], {MODEL: r[MODEL], **part}) for r in rows)


def format_metrics(samples: Sequence[MetricSample], output: Path) -> str:
    """The text of the file. The label `output` keeps several jobs apart in one collector."""
    lines = []
    for metric, meaning in _HELP.items():
        name = f"fcscore_{metric}"
        values = [
            f"{name}{_format_labels({'output': str(output)} | labels)} {_format_value(value)}"
            for sample_metric, value, labels in samples
            if sample_metric == metric and value is not None
        ]
        if values:
            lines += [f"# HELP {name} {meaning}", f"# TYPE {name} gauge", *values]
    return "\n".join(lines) + "\n"


def _format_labels(labels: dict[str, str]) -> str:
    def escaped(text: str) -> str:
        return escape_controls(text).replace("\\", "\\\\").replace('"', '\\"')

    return "{" + ",".join(f'{name}="{escaped(text)}"' for name, text in labels.items()) + "}"


def _format_value(value: float) -> str:
    if math.isfinite(value):
        return repr(float(value)).removesuffix(".0")
    return {math.inf: "+Inf", -math.inf: "-Inf"}.get(value, "NaN")
