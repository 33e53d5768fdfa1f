"""status.json and metrics.prom: what became of the latest run, whether or not it published."""

from __future__ import annotations

import json
import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from fcscore import __version__
from fcscore.analyses.results import EmitWarning
from fcscore.diagnostics import Diagnostic, FcscoreError, SystemFailure, warning
from fcscore.diagnostics.render import PYTHON
from fcscore.io.resource import resource_at
from fcscore.nesting import load_json, load_toml
from fcscore.nightly import folder
from fcscore.nightly.bad_files import BadFile
from fcscore.nightly.config import NightlyConfig, output_folder
from fcscore.nightly.job import NightlyResult
from fcscore.nightly.metrics import MetricSample, format_metrics, result_samples
from fcscore.options import PathLike
from fcscore.options.config import ConfigSection

FORMAT_VERSION = 1
STATUS, METRICS = "status.json", "metrics.prom"
_MARKERS = {STATUS: b'"fcscore_version"', METRICS: b"# HELP fcscore_"}
_INTERRUPTED = 130  # the exit status after Ctrl-C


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
            diagnostics = map(
                (error.renderer or PYTHON).as_json, (error.diagnostic, *error.related)
            )
            self._record |= {"error": error.message(), "diagnostics": list(diagnostics)}
        elif isinstance(error, Exception):
            self._finish("error", SystemFailure.exit_status, bad_files)
            self._record["error"] = repr(error)
        else:
            self._finish("stopped", getattr(error, "exit_status", _INTERRUPTED), bad_files)
            self._record["error"] = "A signal stopped the run."
        self._write()

    def _finish(self, status: str, exit_status: int, bad_files: Sequence[BadFile]) -> None:
        self._record |= {
            "status": status,
            "exit_status": exit_status,
            "finished": _now(),
            "seconds": round(time.monotonic() - self._started, 3),
            "bad_files": list(map(asdict, bad_files)),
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
                StatusWriter(output, None).record_error(error)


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
