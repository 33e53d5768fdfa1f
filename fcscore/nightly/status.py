"""status.json and Prometheus's metrics.prom: what became of the latest run, published or not."""

from __future__ import annotations

import json
import math
import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from fcscore import __version__
from fcscore.analyses.formatting import escape_controls
from fcscore.analyses.results import EmitWarning
from fcscore.analyses.scorecard.design import OVERALL
from fcscore.columns.names import MODEL
from fcscore.diagnostics import Diagnostic, FcscoreError, SystemFailure, warning
from fcscore.diagnostics.render import PYTHON
from fcscore.io.resource import resource_at
from fcscore.nesting import load_json, load_toml
from fcscore.nightly import folder
from fcscore.nightly.config import NightlyConfig, output_folder
from fcscore.nightly.job import NightlyResult
from fcscore.nightly.screening import BadFile
from fcscore.options import PathLike
from fcscore.options.config import ConfigSection

FORMAT_VERSION = 1
STATUS, METRICS = "status.json", "metrics.prom"
_MARKERS = {STATUS: b'"fcscore_version"', METRICS: b"# HELP fcscore_"}
_INTERRUPTED = 130  # the exit status after Ctrl-C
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
    """A metric's labels as Prometheus writes them: {name="text",...}."""

    def escaped(text: str) -> str:
        return escape_controls(text).replace("\\", "\\\\").replace('"', '\\"')

    return "{" + ",".join(f'{name}="{escaped(text)}"' for name, text in labels.items()) + "}"


def _format_value(value: float) -> str:
    if math.isfinite(value):
        return repr(float(value)).removesuffix(".0")
    return {math.inf: "+Inf", -math.inf: "-Inf"}.get(value, "NaN")


class StatusWriter:
    """Keeps the status files of one run up to date. The caller holds the folder's lock.

    Making one writes the status "running", so the folder stops saying that the last run passed.
    """

    def __init__(self, output: Path, as_of: date | None) -> None:
        self._output, self._started = output, time.monotonic()
        before = _read_status(output)
        # It has no key "status", so that a search for "status": "passed" finds only this run's.
        previous = {
            "exit_status": before.get("exit_status"),
            "finished": before.get("finished"),
            "killed": before.get("status") == "running",  # and yet it has let go of the lock
        }
        self._record: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "fcscore_version": __version__,
            "status": "running",
            "passed": False,
            "exit_status": None,
            "as_of": as_of and as_of.isoformat(),
            "started": _now(),
            "finished": None,
            "seconds": None,
            "pid": os.getpid(),
            "error": None,
            "verdict": None,
            "failed_gates": [],
            "bad_files": [],
            "warnings": [],
            "diagnostics": [],
            "files": None,
            "published": before.get("published") or _publication_in_manifest(output),
            "previous": previous if before else None,
        }
        self._write()

    @property
    def _is_running(self) -> bool:
        return self._record["status"] == "running"

    def record_result(
        self,
        config: NightlyConfig,
        result: NightlyResult,
        verdict: str,
        warnings: Sequence[Diagnostic],
    ) -> None:
        """Record that the run has published its result, whether or not it passed its gates."""
        failures, scorecard = result.failures, result.scorecard
        self._finish("failed" if failures else "passed", 1 if failures else 0, result.bad_files)
        self._record |= {
            "passed": not failures,
            "verdict": verdict,
            "failed_gates": failures,
            "warnings": list(map(config.renderer.render, warnings)),
            "diagnostics": list(map(config.renderer.as_json, warnings)),
            "files": {"scored": len(scorecard.scored_files), "reused": len(scorecard.reused_files)},
            "published": {"as_of": self._record["as_of"], "at": self._record["finished"]},
        }
        self._write(list(result_samples(result)), config.emit)

    def record_error(self, error: BaseException, bad_files: Sequence[BadFile] = ()) -> None:
        """Record that an error or a signal ended the run. It raises nothing of its own."""
        if not self._is_running:  # it has published, and only its warnings were cut short
            return
        if isinstance(error, FcscoreError):
            self._finish("error", error.exit_status, bad_files)
            as_json = (error.renderer or PYTHON).as_json
            self._record["error"] = error.message()
            self._record["diagnostics"] = list(map(as_json, (error.diagnostic, *error.related)))
        elif isinstance(error, Exception):
            self._finish("error", SystemFailure.exit_status, bad_files)
            self._record["error"] = repr(error)
        else:
            self._finish("stopped", getattr(error, "exit_status", _INTERRUPTED), bad_files)
            self._record["error"] = "A signal stopped the run."
        self._write()

    def _finish(self, status: str, exit_status: int, bad_files: Sequence[BadFile]) -> None:
        """Fill in the keys that every run has once it has ended."""
        self._record |= {
            "status": status,
            "exit_status": exit_status,
            "finished": _now(),
            "seconds": round(time.monotonic() - self._started, 3),
            "bad_files": [file.record() for file in bad_files],
        }

    def _status_samples(self) -> list[MetricSample]:
        """The metrics of the status. During a run, the last run that ended is the one before."""
        record, running = self._record, self._is_running
        ended = (record["previous"] or {}) if running else record
        values = {
            "running": running,
            "success": ended["exit_status"] == 0 if ended else None,
            "exit_status": ended.get("exit_status"),
            "last_run_timestamp_seconds": _timestamp(ended.get("finished")),
            "last_published_timestamp_seconds": _timestamp((record["published"] or {}).get("at")),
            "duration_seconds": record["seconds"],
            "bad_files": None if running else len(record["bad_files"]),
            "warnings": None if running else len(record["warnings"]),
        }
        return [MetricSample(metric, value, {}) for metric, value in values.items()]

    def _write(
        self, results: Sequence[MetricSample] = (), emit: EmitWarning = lambda _: None
    ) -> None:
        """Write both files.

        One that cannot be written is removed, as it may still say "passed".
        """
        contents = {
            STATUS: json.dumps(self._record, indent=2) + "\n",
            METRICS: format_metrics([*self._status_samples(), *results], self._output),
        }
        for name, text in contents.items():
            path = self._output / name
            try:
                folder.write_side_file(path, text.encode(), _MARKERS[name], emit)
            except (OSError, SystemFailure) as error:
                with suppress(OSError):
                    if folder.may_replace(path, _MARKERS[name]):
                        path.unlink(missing_ok=True)
                emit(not_saved_warning(f"{name} is not written", error))


def not_saved_warning(what: str, error: OSError | SystemFailure) -> Diagnostic:
    """The warning "WHAT: REASON" for a record that could not be written, though the run stands."""
    if isinstance(error, SystemFailure):
        return replace(error.diagnostic.concerning(what), severity="warning", code="not-saved")
    return warning(f"{what}: {error.strerror or error}.", code="not-saved", at=error.filename or ())


def record_config_error(config: PathLike, error: FcscoreError) -> None:
    """Record an error in a config or an option, if the config's output folder can still be told.

    A folder that is in use for something else, or by another run, is left alone.
    """
    with suppress(OSError, ValueError, SystemFailure):
        # The file may not be valid TOML, so only the line of `output`, above any table, is parsed.
        text = resource_at(config).read_text(errors="replace")
        top_lines = re.split(r"(?m)^\s*\[[^\n,]*\]", text)[0]
        line = re.search(r"(?m)^\s*output\s*=.*$", top_lines)
        output = output_folder(ConfigSection(load_toml(line[0] if line else ""), os.fspath(config)))
        if not output.exists() or not any(output.iterdir()) or (output / folder.PRIVATE).is_dir():
            with folder.locked(output):
                StatusWriter(output, as_of=None).record_error(error)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _timestamp(text: Any) -> float | None:
    """The seconds since 1970 of a time in an earlier status, or None if it is not a time."""
    try:
        return datetime.fromisoformat(text).timestamp()
    except (TypeError, ValueError):
        return None


def _read_status(output: Path) -> dict[str, Any]:
    """The status in the folder, or nothing if it is absent or malformed."""
    try:
        record = load_json((output / STATUS).read_bytes())
        is_sound = all(isinstance(record[key] or {}, dict) for key in ("published", "previous"))
        return record if is_sound else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def _publication_in_manifest(output: Path) -> dict[str, Any] | None:
    """The status key `published`, taken from the manifest, for a folder that has no status."""
    try:
        path = output / folder.MANIFEST
        at = datetime.fromtimestamp(path.stat().st_mtime, UTC).isoformat(timespec="seconds")
        return {"as_of": load_json(path.read_bytes())["as_of"], "at": at}
    except (OSError, ValueError, LookupError, TypeError):
        return None
