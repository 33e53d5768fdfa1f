"""The nightly job: one config in, one folder of tables and a page out."""

from __future__ import annotations

import json
import logging
import os
import re
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.options import Options
from fcscore.analyses.results import warn_of
from fcscore.api.results import to_frame
from fcscore.display.verdict import headline
from fcscore.errors import FcscoreError, SystemFailure, UsageError, warn
from fcscore.nightly import files, folder
from fcscore.nightly.cache import Cache
from fcscore.nightly.config import Config, load_config
from fcscore.nightly.outcome import compute
from fcscore.nightly.window import Window, parse_moment, present

if TYPE_CHECKING:
    import pandas as pd

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunResult:
    """What a run found. A failed gate is no exception: look at `passed`."""

    output: Path
    verdict: str
    failures: list[str]  # a sentence for each gate that failed
    scored: list[str]  # the forecast files that were scored
    reused: list[str]  # and those whose scores were in the cache
    manifest: dict[str, Any] = field(repr=False)
    _tables: dict[str, pa.Table] = field(repr=False)

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table under the name of its file, without the .csv."""
        return {name: to_frame(table) for name, table in self._tables.items()}


def run(
    config: str | os.PathLike[str],
    *,
    as_of: str | date | None = None,
    dry_run: bool = False,
    threads: int | None = None,
    memory: str | int | None = None,
    progress: Callable[[float], None] | None = None,
) -> RunResult:
    """Score, compare and calibrate what a config names, as `fcscore run` does.

    `as_of` ends the window. A dry run does all the work and writes nothing.

        run("configs/nightly.toml").tables["summary"]
    """
    execution = Options.of({"threads": threads, "memory": memory, "progress": progress}).execution
    end = None if as_of is None else parse_moment(as_of, "--as-of")
    chosen = load_config(config)
    end = end or chosen.as_of
    window = None
    if end or chosen.last:
        window = Window(end or present(chosen.last, chosen.gates.max_age), chosen.last)
    _check_apart(chosen, os.fspath(config))
    folder.check_writable(chosen.output, files.file_names(chosen))

    with nullcontext() if dry_run else folder.locked(chosen.output):
        cache = Cache(chosen.cache, writable=not dry_run)
        try:
            outcome = compute(chosen, window, cache, execution)
        except FcscoreError as error:
            raise _in_config_terms(error, os.fspath(config)) from None
        findings = files.findings_of(chosen, outcome)
        rendered = files.render(chosen, outcome, findings)
        if not dry_run:
            try:
                folder.publish(chosen.output, rendered)
            except OSError as error:
                raise SystemFailure(
                    f"cannot write to {chosen.output}: {error.strerror}."
                ) from error
        cache.prune()

    _LOG.info("Scored %d forecast files, and reused %d.", len(outcome.scored), len(outcome.reused))
    for caveat in outcome.caveats:
        _LOG.info("%s", caveat)
    warn_of(outcome.warnings)
    if cache.failure:
        warn(f"The cache in {cache.folder} cannot be written: {cache.failure.strerror}.")
    return RunResult(
        output=chosen.output,
        verdict=headline(findings),
        failures=[row["detail"] for row in findings.rows("gates", passed=False)],
        scored=outcome.scored,
        reused=outcome.reused,
        manifest=json.loads(rendered[folder.MANIFEST]),
        _tables=files.tables_of(chosen, outcome),
    )


def _check_apart(config: Config, name: str) -> None:
    """Refuse an output whose tables the next run would read as input."""
    tables = [config.output / file for file in files.file_names(config)]
    for source in config.paths:
        pattern = os.path.realpath(source)
        # A source takes in a table if it matches the table, or a folder above it.
        if any(
            path.match(pattern) or str(path) == pattern for t in tables for path in (t, *t.parents)
        ):
            raise UsageError(
                f"{name}: the output {config.output} lies among the inputs "
                f"{config.relative(source)}. Give it a folder of its own."
            )


def _in_config_terms(error: FcscoreError, config: str) -> FcscoreError:
    """The engine's remedies name options of the command line."""
    options = [
        name for name in re.findall(r"(?<!\S)--([a-z][a-z-]*)", str(error)) if name != "as-of"
    ]
    if not options:
        return error
    key = {"by": "groups", "obs": "observations"}.get(options[-1], options[-1].replace("-", "_"))
    error.args = (f"{error}\nIn {config}, --{options[-1]} is the key `{key}`.",)
    return error
