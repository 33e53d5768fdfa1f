"""Getting to an outcome, though files change while they are read, or cannot be read at all."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from fcscore.analyses.scorecard.pipeline import Scorecard, work
from fcscore.analyses.scorecard.window import TimeWindow
from fcscore.diagnostics import DataError, FcscoreError, SystemFailure
from fcscore.diagnostics.temporary import FileFaults
from fcscore.engine.doubts import missing_columns_of
from fcscore.engine.run import Run, RunRequest, execute
from fcscore.engine.workers import ExecutionOptions
from fcscore.io.sources import passing_over
from fcscore.nightly.cache import ResultCache
from fcscore.nightly.config import NightlyConfig
from fcscore.nightly.fingerprints import FileDigests, InputChanged, NoDigests, layout_digests
from fcscore.nightly.header_cache import HeaderCache
from fcscore.nightly.screening import InputScreening
from fcscore.schema.saved_layouts import split_layout_entry

ATTEMPTS = 3


def compute(
    config: NightlyConfig,
    window: TimeWindow | None,
    cache: ResultCache,
    execution: ExecutionOptions,
) -> Scorecard:
    """Start again if a file changes while it is being read."""
    for _ in range(ATTEMPTS):
        try:
            return _screened(config, window, cache, execution)
        except InputChanged as changed:
            path = changed.args[0]
    raise DataError(
        f"{path} keeps changing while it is read. "
        "Have it written under another name, and renamed when it is whole."
    )


def compute_once(config: NightlyConfig, request: RunRequest) -> Scorecard:
    """Of the request's sources, which need not be files. Nothing is kept for another run."""
    cache = ResultCache(Path(os.devnull), writable=False)
    return execute(request, lambda run: work(run, config, None, cache, NoDigests(cache)))


def _screened(
    config: NightlyConfig,
    window: TimeWindow | None,
    cache: ResultCache,
    execution: ExecutionOptions,
) -> Scorecard:
    """Go on without each file that fails, if only to find the others."""
    screen = InputScreening(config)
    files = FileDigests(screen.paths, cache)
    memory = HeaderCache(config.inputs.read, layout_digests(config.inputs), files, cache)
    of_the_cases: list[FcscoreError] = []  # and so of no one file

    def attempt(run: Run) -> Scorecard | None:
        if config.skip_bad_files and screen.set_aside_lacking(missing_columns_of(run.plan)):
            return None
        try:
            return work(run, remaining, window, cache, files, screen.bad_files())
        except FcscoreError as error:
            if not isinstance(error, FileFaults):
                of_the_cases.append(error)
            raise

    while True:
        remaining = screen.remaining()
        request = replace(_request(remaining), execution=execution, opener=memory.open)
        try:
            with passing_over(screen.set_aside):
                if outcome := execute(request, attempt):
                    break
        except SystemFailure:
            raise
        except FcscoreError as error:
            if not of_the_cases and screen.blame(error, memory.open):
                continue
            if screen.set_aside and not config.skip_bad_files:
                raise screen.refusal() from None
            error.bad_files = screen.bad_files()  # type: ignore[attr-defined]
            raise
    memory.save()
    if screen.set_aside and not config.skip_bad_files:
        raise screen.refusal()
    return outcome


def _request(config: NightlyConfig) -> RunRequest:
    by_model: dict[str | None, list[str]] = {}
    for model, path in config.present:
        by_model.setdefault(model, []).append(path)
    gone = {model for model, _ in config.sources} - by_model.keys() - {None}
    inputs = replace(
        config.inputs,
        family=tuple(own for own in config.inputs.family if own.rpartition("=")[0] not in gone),
        layout=tuple(own for own in config.inputs.layout if split_layout_entry(own)[0] not in gone),
    )
    return RunRequest(
        by_model.get(None, by_model),
        [path for path in config.observations if path not in config.absent] or None,
        config.measures,
        inputs,
        sources_are_models=True,
        broadcast=True,
    )
