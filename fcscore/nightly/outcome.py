"""One run's work, from the config to its tables. Nothing is published here."""

from __future__ import annotations

import os
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from fcscore.analyses.calibration import tabulate
from fcscore.analyses.contest import unfair
from fcscore.analyses.events import EventTables
from fcscore.analyses.places import Places, places_of
from fcscore.analyses.results import untimed
from fcscore.cases.plan import Plan
from fcscore.description.audit.rules import settle
from fcscore.engine import baselines, climatology
from fcscore.engine.run import Request, Run, execute
from fcscore.engine.tally import INVALID, SCORED, Tally
from fcscore.engine.workers import Execution
from fcscore.errors import DataError, FcscoreWarning, UsageError, suggestion
from fcscore.nightly import periods, suited
from fcscore.nightly.cache import Cache
from fcscore.nightly.config import Config, Grouping
from fcscore.nightly.fingerprints import FileDigests, InputChanged, NoDigests
from fcscore.nightly.periods import Design
from fcscore.nightly.remembered import TableMemory
from fcscore.nightly.scored import Pieces, Scorer, Unit, path_of, whole_tally
from fcscore.nightly.tables import Tabulator
from fcscore.nightly.window import Window, present
from fcscore.rows.names import fold
from fcscore.tables.bundles import paths_of
from fcscore.tables.sources import find_files

ATTEMPTS = 3


@dataclass(frozen=True)
class Outcome:
    window: Window | None
    design: Design
    lead: str | None
    summaries: dict[Grouping, pa.Table]
    comparisons: dict[Grouping, pa.Table]
    tables: dict[str, pa.Table]  # the others, by the name of their file
    arrivals: pa.Table
    events: EventTables | None
    places: Places | None
    inputs: list[dict[str, Any]]
    warnings: list[str]  # about the data
    counted: list[str]  # those of them that come of counting the cases
    caveats: list[str]  # about the statistics
    scored: list[str]  # the forecast files that the cache could not answer for
    reused: list[str]


def compute(config: Config, window: Window | None, cache: Cache, execution: Execution) -> Outcome:
    """Start again if a file changes while it is being read."""
    for _ in range(ATTEMPTS):
        try:
            return _attempt(config, window, cache, execution)
        except InputChanged as changed:
            path = changed.args[0]
    raise DataError(
        f"{path} keeps changing while it is read. "
        "Have it written under another name, and renamed when it is whole."
    )


def compute_once(config: Config, request: Request) -> Outcome:
    """Of the request's sources, which need not be files. Nothing is kept for another run."""
    cache = Cache(Path(os.devnull), writable=False)
    return execute(request, lambda run: _work(run, config, None, cache, NoDigests(cache)))


def _attempt(config: Config, window: Window | None, cache: Cache, execution: Execution) -> Outcome:
    files = FileDigests(
        (file.path for source in config.paths for file in find_files(source)), cache
    )
    memory = TableMemory(config.inputs.read, files, cache)
    request = Request(
        config.forecasts,
        config.observations or None,
        config.measures,
        config.inputs,
        execution,
        rivals=True,
        broadcast=True,
        opener=memory.open,
    )
    outcome = execute(request, lambda run: _work(run, config, window, cache, files))
    memory.save()
    return outcome


def _work(
    run: Run, config: Config, window: Window | None, cache: Cache, files: FileDigests
) -> Outcome:
    plan = run.plan
    time = _dates(plan, needed=window is not None or config.gates.max_age is not None)
    if not plan.time and config.procedure.method(has_time=False) != "iid":
        raise UsageError("The [test] needs a time column. Name it with `time` under [input].")
    if len(plan.readings[0].described.said.var) > 1:
        raise UsageError("A scorecard is of one variable. Give each `var` a config of its own.")
    if any(getattr(reading.columns.table, "overlapping", False) for reading in plan.readings):
        raise UsageError(
            "The regions overlap, so the scorecard's totals would count some points twice. Give "
            "each `region` a config of its own, or move their edges between the points."
        )
    files.add(plan.paths, run.workers)
    streamed = config.baseline == climatology.NAME and baselines.streams_observations(run)
    if (streamed or config.baseline in (baselines.PERSISTENCE, baselines.SEASONAL)) and all(
        reading.columns.model not in (None, config.baseline) for reading in plan.readings
    ):
        run.known_history()  # which may start the run again, so before any file is scored
    scorer = Scorer(run, config, cache, files, time, window.bounds if window else None)
    units = scorer.units()
    tally = whole_tally(units)

    lead = config.lead or _lead(plan)
    # Where the stations are a group, their differences can be mapped too.
    places = (config.tentative and places_of(plan)) or places_of(replace(plan, by=plan.identity))
    mapped = tuple(map(fold, places.titles)) if places else ()
    design = replace(_design(plan, config, units, lead), mapped=mapped)
    built = design.baseline if design.built else None
    past = baselines.build(built, run, config.measures) if built else None
    counted = _verdict(tally, plan, config, window, design.models)
    about_data = list(counted)
    doubts = baselines.idle_window(plan, built)
    backdrop = Pieces(plan.by, time, run.shelf)
    if past and tally.count(SCORED):
        backdrop.add(backdrop.digester(periods.baseline_block(run, past, scorer, units, tally)))
        doubts += past.doubts
        about_data += past.warnings
    about_data += settle(doubts, plan.inputs.doubts)
    totals, grouped = periods.gather(run, design, scorer, units, backdrop, cache)
    files.check(plan.paths)
    if config.tentative:
        design = replace(design, groupings=suited.telling(design, totals))

    tabulator = Tabulator(config, plan, design, totals, tally, lead)
    with _collected() as caveats:
        summaries = {
            g: tabulator.summary(g)
            for g in dict.fromkeys([*design.groupings, *design.timed, design.mapped])
        }
        comparisons = {grouping: tabulator.comparison(grouping) for grouping in design.groupings}
        calibration = tabulate(grouped, plan, design.models, config.calibration)
    about_data += _strangers(comparisons[()], tally)
    coverage = tabulator.coverage()
    now = window or Window(present(config.gates.max_age), None)
    tables = {
        "calibration": calibration.pop("summary"),
        **calibration,
        "cumulative": tabulator.cumulative(),
        "coverage": coverage,
        "gates": config.gates.judge(coverage, comparisons[()], now),
    }
    return Outcome(
        window=window,
        design=design,
        lead=lead,
        summaries=summaries,
        comparisons=comparisons,
        tables=tables,
        arrivals=tabulator.arrivals(),
        events=EventTables(grouped, plan, design.models)
        if grouped and "event" in grouped.totals
        else None,
        places=places,
        inputs=_inputs(plan, config, files),
        warnings=list(map(config.relative, about_data)),
        counted=list(map(config.relative, counted)),
        caveats=list(dict.fromkeys(unfair(tally, config.measures) + caveats)),
        scored=[path_of(r) for unit in units if unit.fresh for r in unit.readings],
        reused=[path_of(r) for unit in units if not unit.fresh for r in unit.readings],
    )


def _dates(plan: Plan, needed: bool) -> str | None:
    """The key that dates the cases."""
    if len(plan.time) == 1 and plan.time[0] in plan.dated:
        return plan.time[0]
    if needed:
        raise UsageError(
            f"A window, an as-of date and max_age need a column of dates, and "
            f"{plan.readings[0].columns.name} shares none with the other forecasts. "
            "Name it with `time` under [input], or leave those out."
        )
    return None


def _lead(plan: Plan) -> str | None:
    """The column of leads, if there is just one."""
    leads = [name for name in plan.description.leads if name in plan.identity]
    return leads[0] if len(leads) == 1 else None


def _design(plan: Plan, config: Config, units: list[Unit], lead: str | None) -> Design:
    """A model whose cases all lie outside the window still counts, so that the gates see it."""
    held = defaultdict(list)  # a source may have a column for each of several models
    for reading in plan.readings:
        held[reading.columns.source].append(reading.columns.model or "")
    named = [
        own
        for source, (model, _) in enumerate(config.sources)
        if model is not None
        for own in held[source] or [model]
    ]
    found = [r.columns.model for r in plan.readings if r.columns.model]
    found += sorted({model for unit in units for model in unit.entry.reach.models})
    models = list(dict.fromkeys(named or found))
    baseline = config.baseline if "baseline" in config.written else None
    if baseline not in (None, *baselines.NAMES, *models):
        raise UsageError(
            f"The baseline {config.baseline} is none of the models, {', '.join(models)}."
            + suggestion(str(config.baseline), [*models, *baselines.NAMES])
        )
    if config.gates.fail_if and models == [config.baseline]:
        raise DataError(f"There is no model but the baseline {models[0]} for fail_if to judge.")
    return Design(
        scores=[measure.name for measure in config.measures],
        models=models,
        baseline=baseline or (models[0] if len(models) > 1 else None),
        groupings=list(config.groupings.values()),
        timed=[(), (lead,)] if lead else [()],
        time=plan.time,
        identity=plan.identity,
        moments=config.procedure.method(bool(plan.time)) == "iid",
        check_obs=any(reading.casting.obs for reading in plan.readings),
        poolings=[measure.pooling for measure in config.measures],
    )


def _verdict(
    tally: Tally, plan: Plan, config: Config, window: Window | None, models: list[str]
) -> list[str]:
    """The warnings of a run that stands."""
    period = f" in {window}" if window and window.last else f" {window}" if window else ""
    if not tally.count(SCORED) and not tally.count(INVALID):
        if config.gates.watch_the_feed and models:
            return [" ".join(str(tally.nothing_scored(plan)).split())] if tally.total() else []
        if window and not tally.total():
            raise DataError(f"No forecast is for a time{period}. Check the feed, or pass --as-of.")
    idle = [model for model in models if not tally.total(model)]
    return tally.verdict(plan, untimed(plan, config.procedure) if len(models) > 1 else ()) + [
        f"{model} has no forecast{period}." for model in idle
    ]


def _strangers(comparison: pa.Table, tally: Tally) -> list[str]:
    """Warnings for models that have cases, but none that the baseline has too."""
    rows = comparison.to_pylist()
    met = {row["model_a"] for row in rows if row["n"]}
    return [
        f"{model} has no case in common with the baseline {baseline}, so it is not tested."
        for model, baseline in dict.fromkeys((row["model_a"], row["model_b"]) for row in rows)
        if model not in met and tally.count(SCORED, model)
    ]


def _inputs(plan: Plan, config: Config, files: FileDigests) -> list[dict[str, Any]]:
    tables = [("forecasts", reading.columns) for reading in plan.readings]
    tables += [("observations", columns) for columns in plan.observation_tables]
    observed = {file.path for source in config.observations for file in find_files(source)}
    read = dict.fromkeys(
        ("observations", None, path) if path in observed else (role, columns.model, path)
        for role, columns in tables
        for path in paths_of(columns.table)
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
