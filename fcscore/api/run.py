"""The nightly job: one config in, one folder of tables and a page out."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.results import warn_of
from fcscore.analyses.run_options import RunOptions
from fcscore.analyses.scorecard.window import TimeWindow, parse_moment, present
from fcscore.api.outputs import to_frame
from fcscore.diagnostics import SystemFailure, UsageError
from fcscore.diagnostics.temporary import reworded
from fcscore.engine.workers import ExecutionOptions
from fcscore.nightly import folder, history, outputs, status
from fcscore.nightly.bad_files import set_aside
from fcscore.nightly.cache import ResultCache
from fcscore.nightly.config import NightlyConfig, load_config
from fcscore.nightly.job import compute
from fcscore.nightly.status import StatusWriter
from fcscore.nightly.terms import in_config_terms
from fcscore.reporting.from_scorecard import page_data
from fcscore.reporting.verdict import overall_verdict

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
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> RunResult:
    """Score, compare and calibrate what a config names, as `fcscore run` does.

    `as_of` ends the window. A dry run does all the work and writes nothing.

        run("configs/nightly.toml").tables["summary"]
    """
    machine = {"threads": threads, "memory": memory, "scheduler": scheduler, "progress": progress}
    try:
        execution = RunOptions.from_keywords(machine).execution
        end = None if as_of is None else parse_moment(as_of, "--as-of")
        chosen = load_config(config)
    except UsageError as error:
        if not dry_run and (output := status.output_named_by(config)):
            with suppress(OSError, SystemFailure), folder.locked(output):
                StatusWriter(output, None).broke(error)
        raise
    end = end or chosen.as_of
    window = None
    if end or chosen.last:
        window = TimeWindow(end or present(chosen.last, chosen.gates.max_age), chosen.last)
    if dry_run:
        return _run(chosen, os.fspath(config), window, execution, None)
    if not (chosen.output / folder.PRIVATE).is_dir():  # leave no trace in a folder that is refused
        _check_output(chosen, os.fspath(config))
    with folder.locked(chosen.output):
        state = StatusWriter(chosen.output, window.as_of if window else None)
        try:
            return _run(chosen, os.fspath(config), window, execution, state)
        except BaseException as error:
            state.broke(error)
            raise


def _run(
    config: NightlyConfig,
    name: str,
    window: TimeWindow | None,
    execution: ExecutionOptions,
    state: StatusWriter | None,
) -> RunResult:
    """Without a status to keep, nothing is written."""
    _check_output(config, name)
    cache = ResultCache(config.cache, writable=state is not None)
    with reworded(in_config_terms):
        outcome = compute(config, window, cache, execution)
    parts = page_data(config, outcome)
    rendered, verdict = outputs.render(config, outcome, parts), overall_verdict(parts)
    warnings = list(outcome.warnings)
    if outcome.bad_files and config.gates.max_bad_files is None:
        warnings.insert(0, set_aside(outcome.bad_files))
    if cache.failure:
        warnings.append(f"The cache in {cache.folder} cannot be written: {cache.failure.strerror}.")
    if state:
        try:
            folder.publish(config.output, rendered)
        except OSError as error:
            raise SystemFailure(f"cannot write to {config.output}: {error.strerror}.") from error
        try:
            history.record(config, outcome)
        except (OSError, SystemFailure) as error:
            warnings.append(f"The history lacks this run: {error}")
        cache.prune()
        state.published(outcome, verdict, warnings)

    _LOG.info("Scored %d forecast files, and reused %d.", len(outcome.scored), len(outcome.reused))
    for caveat in outcome.caveats:
        _LOG.info("%s", caveat)
    warn_of(warnings)
    return RunResult(
        output=config.output,
        verdict=verdict,
        failures=outcome.failures,
        scored=outcome.scored,
        reused=outcome.reused,
        manifest=json.loads(rendered[folder.MANIFEST]),
        _tables=outputs.tables_of(config, outcome),
    )


def _check_output(config: NightlyConfig, name: str) -> None:
    """Refuse one whose tables the next run would read as input, or that cannot take them."""
    tables = [config.output / file for file in outputs.file_names(config)]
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
    folder.check_writable(config.output, outputs.file_names(config))
