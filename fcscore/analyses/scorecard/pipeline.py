"""One run's work, from the config to its tables. Nothing is published here."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.analyses.calibration import calibration_tables
from fcscore.analyses.events import EventTables
from fcscore.analyses.paired_scores import fairness_warnings
from fcscore.analyses.places import PlaceLookup, find_places
from fcscore.analyses.results import time_axis_doubts
from fcscore.analyses.scorecard import defaults, hidden_losses
from fcscore.analyses.scorecard import totals as periods
from fcscore.analyses.scorecard.design import ScorecardDesign, axes_of, design_of
from fcscore.analyses.scorecard.extents import SEEN, Bounds
from fcscore.analyses.scorecard.parts import ScorecardParts
from fcscore.analyses.scorecard.scoring import FileScorer, files_of, whole_tally
from fcscore.analyses.scorecard.segments import SegmentCollector
from fcscore.analyses.scorecard.tables import ScorecardTables
from fcscore.analyses.scorecard.window import TimeWindow, present
from fcscore.baselines import builtin, climatology
from fcscore.cases.plan import RunPlan
from fcscore.columns.names import CALENDAR_PARTS, fold_name
from fcscore.diagnostics import DataError, FcscoreWarning
from fcscore.engine.case_counts import CaseCounts, CountAxes
from fcscore.engine.case_diagnostics import CASE_STATUSES, INVALID, SCORED, CaseDiagnostics
from fcscore.engine.cluster import ClusterWorkers
from fcscore.engine.run import Run
from fcscore.engine.totals import GroupTotals
from fcscore.engine.workers import ThreadWorkers, Workers
from fcscore.io.sources import find_files
from fcscore.io.tables.bundles import table_paths
from fcscore.nightly.bad_files import BadFile
from fcscore.nightly.cache import ResultCache
from fcscore.nightly.completeness import Completeness, recent
from fcscore.nightly.config import Grouping, NightlyConfig
from fcscore.nightly.feeds import FORECASTS, OBSERVATIONS
from fcscore.nightly.fingerprints import FileDigests
from fcscore.nightly.gates import Found
from fcscore.schema.checks.rules import resolve_doubts
from fcscore.scores.arrays import Array

_MOST_THREADS = 64


@dataclass(frozen=True)
class Scorecard:
    window: TimeWindow | None
    design: ScorecardDesign
    parts: ScorecardParts
    lead: str | None
    summaries: dict[Grouping, pa.Table]
    comparisons: dict[Grouping, pa.Table]
    tables: dict[str, pa.Table]  # the others, by the name of their file
    arrivals: pa.Table
    by_time: GroupTotals | None  # each model's own, if the cases have dates
    cells: Array  # of a census of the cases, scored or not
    events: EventTables | None
    places: PlaceLookup | None
    inputs: list[dict[str, Any]]
    bad_files: Sequence[BadFile]
    warnings: list[str]  # about the data
    counted: list[str]  # those of them that come of counting the cases
    caveats: list[str]  # about the statistics
    scored: list[str]  # the forecast files that the cache could not answer for
    reused: list[str]

    @property
    def failures(self) -> list[str]:
        """A sentence for each gate that failed."""
        return [row["detail"] for row in self.tables["gates"].to_pylist() if not row["passed"]]


def work(
    run: Run,
    config: NightlyConfig,
    window: TimeWindow | None,
    cache: ResultCache,
    files: FileDigests,
    bad_files: Sequence[BadFile] = (),
) -> Scorecard:
    plan, bounds = run.plan, window.bounds if window else None
    axes = axes_of(plan, config, windowed=window is not None)
    with _threads(run) as threads:
        files.add(plan.paths, threads)
        _ask_for_history(run, config.baseline)
        scorer = FileScorer(run, config, cache, files, axes, bounds, threads)
        units = scorer.units()
        tally = whole_tally(units)

        seen = sorted({model for unit in units for model in unit.entry.reach.models})
        design = design_of(
            plan, config, seen, {own.model for own in bad_files if own.model}, axes.lead
        )
        cells = tally.case_counts.cell_rows(CASE_STATUSES, axes)
        parts = _parts(plan, axes, tally.case_counts, cells, bounds, design.models)
        # Where the stations are a group, their differences can be mapped too.
        places = config.tentative and find_places(plan)
        unsplit = tuple(name for name in plan.identity if name not in axes.split)
        places = places or find_places(replace(plan, by=unsplit))
        unlike = hidden_losses.keys(plan, tally) if design.candidates else {}
        mapped = tuple(map(fold_name, places.titles)) if places else ()
        design = replace(design, mapped=mapped, watched=tuple(unlike))
        built = design.baseline if design.built else None
        past = builtin.build_baseline(built, run, config.measures) if built else None
        counted = _verdict(tally, plan, config, window, design.models)
        about_data, doubts = list(counted), builtin.unused_window_doubts(plan, built)
        backdrop = SegmentCollector(plan.by, scorer.time, run.spill_store)
        if past and tally.count(SCORED):
            backdrop.add(
                backdrop.aggregator(periods.baseline_block(run, past, scorer, units, tally))
            )
            doubts += past.doubts
            about_data += past.warnings
        totals, grouped = periods.gather(run, design, scorer, units, backdrop, cache)
    files.check(plan.paths)
    totals = {name: replace(own, keys=parts.named(own.keys)) for name, own in totals.items()}
    grouped = grouped and replace(grouped, keys=parts.named(grouped.keys))
    if config.tentative:
        design = replace(design, groupings=defaults.telling(design, totals))

    tabulator = ScorecardTables(config, plan, design, totals, tally, axes, parts)
    with _collected():
        comparisons = {
            grouping: tabulator.comparison(grouping)
            for grouping in design.compared
            if grouping not in design.groupings
        }
    with _collected() as caveats:
        summaries = {
            g: tabulator.summary(g)
            for g in dict.fromkeys([*design.groupings, *design.timed, design.mapped])
        }
        comparisons |= {grouping: tabulator.comparison(grouping) for grouping in design.groupings}
        calibration = calibration_tables(grouped, plan, design.models, config.calibration)
    losses = {
        name: hidden_losses.losses(comparisons, name, plan.title(name), parts) for name in unlike
    }
    doubts += hidden_losses.doubts(
        [own for n in unlike if not unlike[n] for own in losses[n]], parts
    )
    about_data += resolve_doubts(doubts, plan.inputs.doubts) + _strangers(comparisons[()], tally)
    delivery = Completeness(plan, axes, parts, tally.case_counts, bounds)
    if config.sources and config.gates.min_complete is None:  # a report watches no feed
        about_data += delivery.warnings(of_lateness=config.gates.max_age is None)
    found = Found(
        design.baseline,
        design.candidates,
        design.scores,
        tabulator.coverage(),
        delivery.table(),
        comparisons[()],
        [own for name in unlike if unlike[name] for own in losses[name]],
        len(bad_files),
    )
    tables = {
        "calibration": calibration.pop("summary"),
        **calibration,
        "cumulative": tabulator.cumulative(),
        "coverage": found.coverage,
        "delivery": found.delivery,
        "gates": config.gates.judge(
            found, parts, window or TimeWindow(present(config.gates.max_age), None)
        ),
    }
    return Scorecard(
        window=window,
        design=design,
        parts=parts,
        lead=axes.lead,
        summaries=summaries,
        comparisons=comparisons,
        tables=tables,
        arrivals=tabulator.arrivals(),
        by_time=totals.get((periods.OWN, ())) if scorer.time else None,
        cells=cells,
        events=EventTables(grouped, plan, design.models)
        if grouped and "event" in grouped.totals
        else None,
        places=places,
        inputs=_inputs(plan, config, files),
        bad_files=bad_files,
        scored=files_of(unit for unit in units if unit.fresh),
        reused=files_of(unit for unit in units if not unit.fresh),
        warnings=[config.relative(_text(text)) for text in about_data],
        counted=[config.relative(_text(text)) for text in counted],
        caveats=list(
            dict.fromkeys(map(_text, fairness_warnings(tally, config.measures) + caveats))
        ),
    )


@contextmanager
def _threads(run: Run) -> Iterator[Workers]:
    """For the work that stays here. Beside a cluster, each thread also sees a file through it."""
    if isinstance(run.workers, ThreadWorkers):
        yield run.workers
        return
    assert isinstance(run.workers, ClusterWorkers)
    run.workers.broadcast(run.plan.observations)
    count = max(run.request.execution.thread_count, min(run.workers.threads(), _MOST_THREADS))
    with closing(ThreadWorkers(count)) as threads:
        yield threads


def _ask_for_history(run: Run, baseline: str | None) -> None:
    """That may start the run again, so it comes before any file is scored."""
    streamed = baseline == climatology.CLIMATOLOGY and builtin.reads_only_matched_observations(run)
    if (streamed or baseline in (builtin.PERSISTENCE, builtin.SEASONAL)) and all(
        reading.columns.model not in (None, baseline) for reading in run.plan.tables
    ):
        run.require_record()


def _parts(
    plan: RunPlan,
    axes: CountAxes,
    census: CaseCounts,
    cells: Array,
    bounds: Bounds | None,
    models: list[str],
) -> ScorecardParts:
    """A variable that has stopped coming is still a part, for the gates to see. A month is not."""
    by_observation = any(reading.spec.conditions for reading in plan.tables)
    if (
        bounds
        and axes.split
        and not by_observation
        and not {*axes.split} & {*CALENDAR_PARTS, *plan.dated}
    ):
        cells = np.concatenate([cells, recent(census.cell_rows([SEEN], axes), bounds)])
    return ScorecardParts.of({name: plan.title(name) for name in axes.split}, cells, census, models)


def _verdict(
    tally: CaseDiagnostics,
    plan: RunPlan,
    config: NightlyConfig,
    window: TimeWindow | None,
    models: list[str],
) -> list[str]:
    """The warnings of a run that stands."""
    period = f" in {window}" if window and window.last else f" {window}" if window else ""
    if not tally.count(SCORED) and not tally.count(INVALID):
        if config.gates.watch_the_feed and models:
            return (
                [" ".join(str(tally.nothing_scored_error(plan)).split())] if tally.total() else []
            )
        if window and not tally.total():
            raise DataError(f"No forecast is for a time{period}. Check the feed, or pass --as-of.")
    listed = {model for model, _ in config.sources} - {model for model, _ in config.present}
    idle = [model for model in models if not tally.total(model) and model not in listed]
    return tally.conclude(
        plan, time_axis_doubts(plan, config.procedure) if len(models) > 1 else ()
    ) + [f"{model} has no forecast{period}." for model in idle]


def _strangers(comparison: pa.Table, tally: CaseDiagnostics) -> list[str]:
    """Warnings for models that have cases, but none that the baseline has too."""
    rows = comparison.to_pylist()
    met = {row["model_a"] for row in rows if row["n"]}
    return [
        f"{model} has no case in common with the baseline {baseline}, so it is not tested."
        for model, baseline in dict.fromkeys((row["model_a"], row["model_b"]) for row in rows)
        if model not in met and tally.count(SCORED, model)
    ]


def _inputs(plan: RunPlan, config: NightlyConfig, files: FileDigests) -> list[dict[str, Any]]:
    tables = [(FORECASTS, reading.columns) for reading in plan.tables]
    tables += [(OBSERVATIONS, columns) for columns in plan.observation_tables]
    sources = [source for source in config.observations if source not in config.absent]
    observed = {file.path for source in sources for file in find_files(source)}
    read = dict.fromkeys(
        (OBSERVATIONS, None, path) if path in observed else (role, columns.model, path)
        for role, columns in tables
        for path in table_paths(columns.table)
    )
    return [
        {
            "role": role,
            "model": model,
            "path": config.relative(path),
            "bytes": files.stamps[path][0],
            "sha256": files.digests[path],
        }
        for role, model, path in read
    ]


@contextmanager
def _collected() -> Iterator[list[str]]:
    """Our warnings as a list, which is filled when the block ends."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FcscoreWarning)
        yield messages
    messages += [str(own.message) for own in caught if own.category is FcscoreWarning]


def _text(message: Any) -> str:  # TEMPORARY
    return message if isinstance(message, str) else str(FcscoreWarning(message))
