"""What became of the latest run, for people and for Prometheus, whether or not it published."""

from __future__ import annotations

import json
import math
import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from fcscore import __version__
from fcscore.analyses.formatting import escape_controls
from fcscore.analyses.scorecard.pipeline import Scorecard
from fcscore.columns.names import MODEL
from fcscore.diagnostics import FcscoreError, SystemFailure, warn
from fcscore.nightly import folder
from fcscore.nightly.bad_files import BadFile
from fcscore.nightly.config import output_of
from fcscore.options.config import ConfigSection
from fcscore.options.nesting import load_json, load_toml

FORMAT_VERSION = 1
NAMES = STATUS, METRICS = "status.json", "metrics.prom"
_MARKS = {STATUS: b'"fcscore_version"', METRICS: b"# HELP fcscore_"}

MetricSample = tuple[str, dict[str, str], float | None]  # a metric, its labels and its value
_HELP = {
    "running": "1 while a run is under way, and after one was killed outright.",
    "success": "1 if the last run that ended published a result and passed every gate.",
    "exit_status": "Of the last run that ended.",
    "last_run_timestamp_seconds": "When that run ended.",
    "last_published_timestamp_seconds": "When the result in the folder was published.",
    "duration_seconds": "Of the last run that ended.",
    "bad_files": "Inputs that it could not read.",
    "warnings": "Its warnings about the data.",
    "gate_passed": "1 if the gate held.",
    "score": "The mean over the window.",
    "cases": "Scored in the window.",
    "complete_ratio": "The share of the expected cases that was delivered.",
}


class StatusWriter:
    """From the start of a run, the folder no longer says that the one before it passed."""

    def __init__(self, output: Path, as_of: date | None) -> None:
        self._output, self._clock = output, time.monotonic()
        before = _previous(output)
        # With no word of its own, so that a search for "status": "passed" finds only this run's.
        last = {key: before.get(key) for key in ("exit_status", "finished")}
        last["killed"] = _running(before)  # since it has let go of the lock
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
            "files": None,
            "published": before.get("published") or _published_earlier(output),
            "previous": last if before else None,
        }
        self._write([], quiet=True)

    def published(self, outcome: Scorecard, verdict: str, warnings: Sequence[str]) -> None:
        failures = outcome.failures
        self._end("failed" if failures else "passed", int(bool(failures)), outcome.bad_files)
        self._record |= {
            "passed": not failures,
            "verdict": verdict,
            "failed_gates": failures,
            "warnings": list(warnings),
            "files": {"scored": len(outcome.scored), "reused": len(outcome.reused)},
            "published": {"as_of": self._record["as_of"], "at": self._record["finished"]},
        }
        self._write(list(_results(outcome)))

    def broke(self, error: BaseException) -> None:
        """It raises nothing, so as not to hide the error."""
        if not _running(self._record):  # it has published, and only its warnings were cut short
            return
        stopped = not isinstance(error, Exception)
        status = getattr(error, "exit_status", 130 if stopped else SystemFailure.exit_status)
        self._end("stopped" if stopped else "error", status, getattr(error, "bad_files", ()))
        plain = isinstance(error, FcscoreError)
        said = "A signal stopped the run." if stopped else str(error) if plain else repr(error)
        self._record["error"] = said
        self._write([], quiet=True)

    def _end(self, word: str, exit_status: int, bad_files: Sequence[BadFile]) -> None:
        self._record |= {
            "status": word,
            "exit_status": exit_status,
            "finished": _now(),
            "seconds": round(time.monotonic() - self._clock, 3),
            "bad_files": list(map(asdict, bad_files)),
        }

    def _write(self, results: list[MetricSample], quiet: bool = False) -> None:
        """On a full disk no file is better than an old one that says "passed"."""
        record, running = self._record, _running(self._record)
        ended = (record["previous"] or {}) if running else record
        samples: list[MetricSample] = [
            ("running", {}, running),
            ("success", {}, ended["exit_status"] == 0 if ended else None),
            ("exit_status", {}, ended.get("exit_status")),
            ("last_run_timestamp_seconds", {}, _timestamp(ended.get("finished"))),
            (
                "last_published_timestamp_seconds",
                {},
                _timestamp((record["published"] or {}).get("at")),
            ),
            ("duration_seconds", {}, record["seconds"]),
            ("bad_files", {}, None if running else len(record["bad_files"])),
            ("warnings", {}, None if running else len(record["warnings"])),
        ]
        contents = {
            STATUS: json.dumps(record, indent=2) + "\n",
            METRICS: _exposition(samples + results, self._output),
        }
        for name, text in contents.items():
            try:
                folder.put(self._output, name, text.encode(), _MARKS[name], quiet)
            except (OSError, SystemFailure) as error:
                with suppress(OSError):
                    if folder.is_ours(self._output / name, _MARKS[name]):
                        (self._output / name).unlink(missing_ok=True)
                if not quiet:
                    warn(f"{name} is not written: {error}")


def output_named_by(config: str | os.PathLike[str]) -> Path | None:
    """The folder of a config that is wrong elsewhere, unless it is in use for something else."""
    try:
        text = Path(config).read_text(encoding="utf-8-sig", errors="replace")
        line = re.search(r"(?m)^\s*output\s*=.*$", re.split(r"(?m)^\s*\[[^\n,]*\]", text)[0])
        output = output_of(ConfigSection(load_toml(line[0] if line else ""), os.fspath(config)))
        free = not output.exists() or not any(output.iterdir())
    except (OSError, ValueError):
        return None
    return output if free or (output / folder.PRIVATE).is_dir() else None


def _running(record: dict[str, Any]) -> bool:
    return record.get("status") == "running"


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _timestamp(text: Any) -> float | None:
    try:
        return datetime.fromisoformat(text).timestamp()
    except (TypeError, ValueError):
        return None


def _previous(output: Path) -> dict[str, Any]:
    try:
        record = load_json((output / STATUS).read_bytes())
        parts = [record["published"] or {}, record["previous"] or {}]
        return record if all(isinstance(own, dict) for own in parts) else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def _published_earlier(output: Path) -> dict[str, Any] | None:
    """By a run whose status is gone, or by a release that wrote none."""
    try:
        path = output / folder.MANIFEST
        at = datetime.fromtimestamp(path.stat().st_mtime, UTC).isoformat(timespec="seconds")
        return {"as_of": load_json(path.read_bytes())["as_of"], "at": at}
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _results(outcome: Scorecard) -> Iterator[MetricSample]:
    parts, tables = outcome.parts, outcome.tables
    gates = tables["gates"].filter(tables["gates"][MODEL].is_valid())
    for row in tables["gates"].to_pylist():
        if row[MODEL] is None:
            yield "gate_passed", {"gate": row["gate"]}, row["passed"]
    whole = (gates, outcome.summaries[()], tables["coverage"], tables["delivery"])
    for name, *own in zip(parts.names, *map(parts.slices, whole), strict=True):
        judged, means, coverage, delivery = (
            [
                ({MODEL: row[MODEL]} | ({"part": name} if name else {}), row)
                for row in table.to_pylist()
            ]
            for table in own
        )
        yield from (
            ("gate_passed", at | {"gate": row["gate"]}, row["passed"]) for at, row in judged
        )
        for score in outcome.design.scores:
            yield from (("score", at | {"score": score}, row[score]) for at, row in means)
        yield from (("cases", at, row["n"]) for at, row in coverage)
        yield from (("complete_ratio", at, row["complete"]) for at, row in delivery)


def _exposition(samples: list[MetricSample], output: Path) -> str:
    """The label `output` keeps several jobs apart in one collector."""

    def quoted(text: str) -> str:
        return escape_controls(text).replace("\\", "\\\\").replace('"', '\\"')

    lines = []
    for metric, meaning in _HELP.items():
        own = [
            (labels, value)
            for name, labels, value in samples
            if name == metric and value is not None
        ]
        if own:
            lines += [f"# HELP fcscore_{metric} {meaning}", f"# TYPE fcscore_{metric} gauge"]
        for labels, value in own:
            pairs = ",".join(
                f'{n}="{quoted(t)}"' for n, t in ({"output": str(output)} | labels).items()
            )
            figure = repr(float(value)).removesuffix(".0")
            figure = (
                figure
                if math.isfinite(value)
                else {"inf": "+Inf", "-inf": "-Inf"}.get(figure, "NaN")
            )
            lines.append(f"fcscore_{metric}{{{pairs}}} {figure}")
    return "\n".join(lines) + "\n"
