"""The scorecard page, with no config."""

from __future__ import annotations

import os
import pathlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore import __version__
from fcscore.analyses.calibration import CalibrationCheck, calibration_options
from fcscore.analyses.results import time_axis_doubts, warn_of
from fcscore.analyses.run_options import RunOptions, split_commas
from fcscore.analyses.scorecard import defaults
from fcscore.api.outputs import PathLike, to_frame
from fcscore.api.paired_scoring import default_stored_scores, model_sources
from fcscore.cases.plan import RunPlan
from fcscore.columns.names import MODEL, fold_name
from fcscore.diagnostics import UsageError
from fcscore.engine.run import Run, RunRequest, execute
from fcscore.engine.totals import TotalsCollector
from fcscore.io.atomic import atomic_write
from fcscore.nightly.config import NightlyConfig
from fcscore.nightly.gates import NightlyGates
from fcscore.nightly.job import compute_once
from fcscore.reporting.from_scorecard import page_data
from fcscore.reporting.page import render_page, render_parts
from fcscore.reporting.page_data import PageData
from fcscore.reporting.verdict import headline
from fcscore.schema.input_options import InputOptions
from fcscore.schema.layout import LOSS
from fcscore.schema.sources import Source, Sources
from fcscore.scores.measures import Measure, ScoreMeasure
from fcscore.stats.calibration.options import CalibrationOptions
from fcscore.stats.inference.adjust import ADJUSTMENTS
from fcscore.stats.inference.options import require_choice

if TYPE_CHECKING:
    import pandas as pd

PAGE, TITLE = "report.html", "Forecast scorecard"
MOST_PARTS = 24


def report(
    *forecasts: Sources,
    obs: Source | None = None,
    output: PathLike = PAGE,
    score: str | Sequence[str] | None = None,
    baseline: str | None = None,
    adjust: str = "holm",
    title: str = TITLE,
    **options: Any,
) -> pd.DataFrame:
    """Write the scorecard page, as `fcscore report` does, and give the verdict on each part of it.

    The models are given as to `compare`. Every other option of the command is a keyword argument.

        report("new.parquet", "old.parquet", obs="obs.parquet", above=5, output="page.html")
    """
    page = Page(
        model_sources(forecasts), obs, os.fspath(output), score, baseline, adjust, title, options
    )
    return to_frame(page.write())


@dataclass(frozen=True)
class _Part:
    """Cases that may be pooled."""

    title: str
    inputs: InputOptions
    told: bool = False  # its cases have been counted and warned of, with those of the other parts


@dataclass
class Page:
    forecasts: Sources
    obs: Source | None
    output: str
    scores: str | Sequence[str] | None
    baseline: str | None
    adjust: str
    title: str
    keywords: dict[str, Any]

    def __post_init__(self) -> None:
        require_choice("--adjust", self.adjust, ADJUSTMENTS)
        if os.path.splitext(self.output)[1].lower() not in (".html", ".htm"):
            raise UsageError(f"{self.output}: the name of the page must end in .html.")
        self.options = RunOptions.from_keywords(self.keywords)
        if self.options.varying.in_turn:
            raise UsageError("A page is of one event. Give one threshold, or use `fcscore events`.")
        event = calibration_options(None, None, *map(self.keywords.get, ("above", "below")))
        self.calibration = replace(event, decompose=False)
        self.warnings: list[str] = []  # that concern several parts

    def write(self) -> pa.Table:
        parts = [part for own in _asked_apart(self.options.inputs) for part in self._split(own)]
        if len(parts) > MOST_PARTS:
            raise UsageError(
                f"The page would have {len(parts):,} parts, such as {parts[0].title}; the limit is "
                f"{MOST_PARTS}. Choose some with --where."
            )
        found = [self._findings(part) for part in parts]
        if len(found) == 1 and not self.warnings:
            text = render_page(replace(found[0], title=self.title))
        else:
            text = render_parts(self.title, found, self.warnings)
        with atomic_write(self.output) as file:
            file.write(text.encode())
        return pa.table({"part": [p.title for p in parts], "verdict": list(map(headline, found))})

    def _request(self, inputs: InputOptions, measures: Sequence[Measure] = ()) -> RunRequest:
        """Without measures, it takes the scores that were named, or any kind of forecast."""
        if not measures and (named := self._named_scores(inputs)):
            measures = self._measures(named)
        return RunRequest(
            self.forecasts,
            self.obs,
            measures or [CalibrationCheck(CalibrationOptions())],
            inputs,
            self.options.execution,
            sources_are_models=True,
            broadcast=True,
            outputs=[self.output],
        )

    def _measures(self, scores: str | Sequence[str]) -> list[ScoreMeasure]:
        """An event of one value brings its Brier score."""
        event = bool(self.calibration.event) and not self.options.inputs.over
        return self.options.measures([*split_commas(scores), *["brier"] * event])

    def _named_scores(self, inputs: InputOptions) -> str | Sequence[str]:
        """By the user, or by files of scores."""
        options = replace(self.options, inputs=inputs)
        losses = [LOSS] * (options.default_score == LOSS)
        return self.scores or losses or default_stored_scores(self.forecasts, options)

    def _plan(self, inputs: InputOptions) -> RunPlan:
        return execute(self._request(inputs), lambda run: run.plan)

    def _split(self, whole: _Part) -> list[_Part]:
        """A part for each target or variable that has cases."""
        names = defaults.unlike(self._plan(whole.inputs))
        if not names:
            return [whole]

        def values(run: Run) -> list[tuple[str, ...]]:
            counts = TotalsCollector(names)
            tally = run.run_pass([counts])
            tested = len(tally.models) > 1 or self.baseline
            told = tally.conclude(
                run.plan, time_axis_doubts(run.plan, self.options.inference) if tested else ()
            )
            keys = counts.result().keys
            rows = [tuple(keys[n].text(row) for n in names) for row in range(len(keys[names[0]]))]
            if len(rows) > 1:
                self.warnings += told
                warn_of(told)
            return rows

        rows = execute(self._request(replace(whole.inputs, by=tuple(names))), values)
        if len(rows) == 1:
            return [whole]
        parts = []
        for row in rows:
            chosen = [_equal(name, text) for name, text in zip(names, row, strict=True)]
            title = [whole.title, *(f"{n} {text}" for n, text in zip(names, row, strict=True))]
            inputs = replace(whole.inputs, where=(*whole.inputs.where, *chosen))
            parts.append(_Part(", ".join(filter(None, title)), inputs, told=True))
        return parts

    def _findings(self, part: _Part) -> PageData:
        plan = self._plan(part.inputs)
        scores = self._named_scores(part.inputs) or defaults.scores_for(
            plan, bool(self.calibration.event)
        )
        asked = [n for n in map(fold_name, part.inputs.by) if n != MODEL]
        groups = asked or defaults.groups_for(plan)
        inputs = replace(part.inputs, by=tuple(groups))
        baseline = self.baseline or _called_baseline(plan)
        config = NightlyConfig(
            folder=pathlib.Path.cwd(),
            written={"baseline": baseline} if baseline else {},
            title=part.title,
            output=pathlib.Path(self.output),
            cache=pathlib.Path(os.devnull),
            sources=[],
            observations=[],
            inputs=inputs,
            measures=self._measures(scores),
            groupings={"": ()} | {name: (name,) for name in groups},
            lead=None,
            baseline=baseline,
            procedure=self.options.inference,
            adjust=self.adjust,
            calibration=self.calibration,
            last=None,
            as_of=None,
            gates=NightlyGates(None, None, None),
            tentative=not asked,
        )
        outcome = compute_once(config, self._request(inputs, config.measures))
        warn_of(
            f"{part.title}: {text}" if part.title else text
            for text in outcome.warnings
            if not (part.told and text in outcome.counted)
        )
        (found,) = page_data(config, outcome)
        return replace(found, footer=f"Made by fcscore {__version__}.")


def _asked_apart(inputs: InputOptions) -> Iterator[_Part]:
    """A part for each --var and each --region."""
    variables, regions = range(len(inputs.var) or 1), range(len(inputs.region) or 1)
    for v, r in product(variables, regions):
        units = (
            inputs.obs_units[v : v + 1]
            if len(inputs.obs_units) == len(inputs.var)
            else inputs.obs_units
        )
        own = replace(
            inputs, var=inputs.var[v : v + 1], region=inputs.region[r : r + 1], obs_units=units
        )
        names = [*own.var * (len(variables) > 1), *(f"region {r}" for r in own.region)]
        yield _Part(", ".join(name.partition("=")[0] for name in names), own)


def _equal(name: str, text: str) -> str:
    quote = '"' if "'" in text else "'"
    return f"{name}={quote}{text}{quote}"


def _called_baseline(plan: RunPlan) -> str | None:
    models = dict.fromkeys(reading.columns.model or "" for reading in plan.tables)
    return next((m for m in models if "baseline" in m.casefold() and len(models) > 1), None)
