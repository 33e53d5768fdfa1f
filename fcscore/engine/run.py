"""A run from start to end: open the sources, plan, and start again when a pass has taught more."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence, Sized
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from fcscore.cases.plan import Plan, Reading
from fcscore.cases.planner import make_plan
from fcscore.description.audit.evidence import SAMPLE_SIZE
from fcscore.description.guess.describe import describe
from fcscore.description.inputs import Inputs
from fcscore.description.record import kept_apart
from fcscore.description.saved import split_entry
from fcscore.description.sources import (
    Opener,
    Source,
    Sources,
    find_grids,
    name_sources_apart,
    open_forecasts,
)
from fcscore.engine import doubts, resent, thresholds
from fcscore.engine.block import Collector
from fcscore.engine.census import Axes
from fcscore.engine.history import History, Percentiles, read_history
from fcscore.engine.measures import Measure, ScoreMeasure
from fcscore.engine.passes import Pass
from fcscore.engine.shelf import Shelf
from fcscore.engine.tally import Tally
from fcscore.engine.tasks import Job
from fcscore.engine.workers import Execution, Threads, Workers
from fcscore.errors import DataError, UsageError
from fcscore.grids.files.netcdf import kept_open
from fcscore.rows.lessons import Lessons, Replan
from fcscore.scores import workload
from fcscore.stopping import aside
from fcscore.tables.atomic import check_output
from fcscore.tables.bundles import Bundle, bundling, paths_of
from fcscore.tables.expansions import expansions

Result = TypeVar("Result")
_BLOCK_BYTES, _FEWEST_SAMPLED = 2 << 20, 32  # to spread the audit's sample over the blocks
_BYTES_IN_A_VALUE = 10  # in text; Parquet takes fewer, and is then found large a little later
_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    forecasts: Sources
    obs: Source | None
    measures: Sequence[Measure]
    inputs: Inputs = field(default_factory=Inputs)
    execution: Execution = field(default_factory=Execution)
    observed: bool = True  # off, a case needs no observation
    rivals: bool = False  # the sources are meant as different models
    broadcast: bool = False  # a model may lack a key that the others have, such as the lead
    outputs: Sequence[str] = ()  # files that will be written, so must not be among the inputs
    opener: Opener | None = None  # of the forecasts' files, one by one


@dataclass(frozen=True)
class Run:
    request: Request
    plan: Plan
    workers: Workers
    shelf: Shelf
    history: History | None = None  # if the inputs ask for it
    percentiles: Percentiles | None = None

    def known_history(self) -> History:
        """The run starts again if it was planned without."""
        if self.history is None:
            raise Replan(Lessons(history=True))
        return self.history

    def feed(
        self,
        collectors: Sequence[Collector],
        readings: Sequence[Reading] | None = None,
        bare: bool = False,
        axes: Axes | None = None,
    ) -> Tally:
        """Hand the collectors every case of some tables, or of all. The tally gives the verdict."""
        plan, request = self.plan, self.request
        readings = plan.readings if readings is None else readings
        blocks = len(readings) + sum(r.columns.table.size for r in readings) // _BLOCK_BYTES
        sources = len({reading.columns.source for reading in readings})
        workload.expect(sum(_values_in(reading) for reading in readings))
        job = Job(
            plan.observations,
            request.measures,
            [collector.digester for collector in collectors],
            request.observed,
            plan.lessons.components,
            plan.dated,
            max(_FEWEST_SAMPLED, SAMPLE_SIZE * min(sources, 4) // blocks),
            self.percentiles,
            bare,
            axes,
        )
        sweep = Pass(
            job,
            collectors,
            self.workers,
            self.shelf,
            plan.lessons,
            request.execution.progress,
        )
        bundles = [own for own in readings if isinstance(own.columns.whole, Bundle)]
        if plan.inputs.duplicates != "newest":
            with _else_apart(bundles):
                return sweep.run(readings)
        if not plan.lessons.resent:
            with _else_apart(bundles), _until_repeats(readings):
                return sweep.run(readings)
        readings, replaced = resent.without_replaced(plan, readings, self.workers, self.shelf)
        tally = sweep.run(readings)
        tally.merge(replaced)
        return tally


@contextmanager
def _until_repeats(readings: Sequence[Reading]) -> Iterator[None]:
    """Most runs have no case twice, and are spared the search. Any sign of one starts it."""
    again = Replan(Lessons(resent=True))
    if any(map(resent.hides_repeats, readings)):
        raise again
    try:
        yield
    except Replan as replan:
        raise (again if replan.lessons.scattered else replan) from None
    except DataError:
        raise again from None


@contextmanager
def _else_apart(bundles: Sized) -> Iterator[None]:
    """Files that fail as one may be sound one by one. Each has its own spellings, and its time."""
    apart = Replan(Lessons(apart=True))
    try:
        yield
    except Replan as replan:
        of_files = replan.lessons.exact or replan.lessons.resent
        raise (apart if of_files and len(bundles) else replan) from None
    except (DataError, UsageError):
        if len(bundles):
            raise apart from None
        raise


def _values_in(reading: Reading) -> int:
    """Roughly. A grid's size counts four bytes for each."""
    gridded = reading.described.grid is not None
    return reading.columns.table.size // (4 if gridded else _BYTES_IN_A_VALUE)


def execute(request: Request, work: Callable[[Run], Result]) -> Result:
    """Do `work`, which may be broken off and called afresh, so it warns only after feeding."""
    execution = request.execution
    request = replace(request, inputs=thresholds.asking(request.inputs, request.measures))

    def until_done(request: Request, lessons: Lessons) -> Result:
        while True:
            try:
                with closing(Shelf(execution.budget)) as shelf:
                    with bundling(not lessons.apart) as bundles, _else_apart(bundles):
                        plan = _plan(request, lessons)
                    with _with_doubts(plan):
                        return work(_with_history(Run(request, plan, workers, shelf)))
            except Replan as replan:
                if lessons | replan.lessons == lessons:
                    raise RuntimeError(f"a second pass asked again for {replan.lessons}") from None
                _LOG.info("starting again, knowing %s", replan.lessons)
                lessons |= replan.lessons

    with kept_open(), closing(_workers(execution)) as workers:
        return aside(until_done, request, Lessons())


def _with_history(run: Run) -> Run:
    stored = all(table.stored for table in run.plan.description.forecasts)
    percents = {} if stored else thresholds.percents(run.request.measures)
    if not run.plan.inputs.history:
        return run
    history = read_history(run.plan, partial(run.feed, bare=True))
    percentiles = history.percentiles(percents) if percents else None
    return replace(run, history=history, percentiles=percentiles)


@contextmanager
def _with_doubts(plan: Plan) -> Iterator[None]:
    """A doubtful reading is often the cause of an error, so the error tells of it."""
    try:
        yield
    except DataError as error:
        untold = [doubt for doubt in plan.doubts[:3] if doubt not in str(error)]
        if untold and plan.inputs.doubts != "ignore":
            error.args = ("\n".join([str(error), *untold]),)
        raise


def _workers(execution: Execution) -> Workers:
    if execution.scheduler is None:
        return Threads(execution.thread_count)
    from fcscore.engine.cluster import Cluster

    return Cluster(execution.scheduler)


def _plan(request: Request, lessons: Lessons) -> Plan:
    inputs = replace(request.inputs, history=request.inputs.history or lessons.history)
    grids = find_grids(request.forecasts, request.obs, inputs)
    inputs = replace(inputs, **grids.changes)
    obs = request.obs if grids.observations is None else grids
    forecasts = open_forecasts(request.forecasts, inputs, opener=request.opener, grids=grids)
    inputs = kept_apart(forecasts, inputs)
    if grids.observations and grids.changes:
        from fcscore.description.sites import name_places_alike

        name_places_alike(forecasts, grids.observations, inputs)
    if request.rivals:
        name_sources_apart(forecasts)
    description, opened = describe(
        forecasts, obs, inputs, request.measures, lessons, request.observed
    )
    read = [path for c in forecasts + opened.observations for path in paths_of(c.table)]
    read += [name for _, name in map(split_entry, inputs.layout)] + grids.paths
    for output in request.outputs:
        check_output(output, read)
    threads = request.execution.thread_count
    plan = make_plan(description, opened, inputs, lessons, threads, request.broadcast)
    for reading in {reading.casting: reading for reading in reversed(plan.readings)}.values():
        _check(reading, request.measures)
        casting = reading.casting
        _LOG.info(
            "%s holds %s; a case is known by %s; %s",
            reading.columns.name,
            casting.layout.title,
            ", ".join(casting.identity) or "its model",
            f"joined on {', '.join(casting.join)}"
            if casting.join
            else f"observations in {casting.obs}",
        )
    thresholds.group_by_threshold(plan, request.measures)
    plan.expansions = expansions(request.forecasts, request.obs)
    plan.doubts = doubts.of_plan(plan, request.measures)
    return plan


def _check(reading: Reading, measures: Sequence[Measure]) -> None:
    """Refuse, before any work, a measure that cannot take a table's forecasts."""
    casting, name, said = reading.casting, reading.columns.name, reading.described.said
    if (said.region or said.mask) and reading.described.grid is None:
        raise UsageError(
            f"--region and --mask apply to grids, but {name} is a table. Choose its rows with "
            "--where, as in 'lat>=45'."
        )
    for measure in measures:
        kind = casting.layout.kind_for(measure.name)
        if kind == "scores" and measure.pooling.ratio and not casting.obs:
            raise DataError(
                f"{name} has no column obs, which {measure.name} divides by. Write it again "
                "(with --cases)."
            )
        if kind in ("", "scores"):
            continue
        kinds = {c.layout.kind for c in casting.layout.choices if measure.name in c.measures}
        if casting.transform and {kind, *kinds} - {"ensemble", "quantiles", "point"}:
            raise UsageError(
                f"--transform applies to members, quantiles and points, but {name} holds "
                f"{casting.layout.title}. Transform the observations to their scale instead."
            )
        if measure.pooling.needs_scale and not casting.divisor:
            raise UsageError(
                f"{measure.name} needs --scale COL: a column of the forecasts or of the "
                "observations that holds each series' scale, usually the mean absolute error of "
                "the seasonal naive forecast on its training data."
            )
        by_distance = isinstance(measure, ScoreMeasure) and measure.by_distance
        if len(casting.over) > 1 and by_distance:
            raise UsageError(
                "--pair-weights inverse-distance needs one key in --over. For several, give a file "
                "with the matrix."
            )
        if casting.over and kind not in ("ensemble", "point"):
            raise UsageError(f"--over needs ensembles, but {name} holds {casting.layout.title}.")
        if casting.over and "multivariate" not in measure.kinds:
            raise UsageError(f"{measure.name} is not a multivariate score. Leave out --over.")
        if not casting.over and list(measure.kinds) == ["multivariate"]:
            keys = ", ".join(casting.identity) or "it has none"
            raise UsageError(
                f"{measure.name} is multivariate. Pass --over with the column of {name} whose "
                f"values make up one case ({keys})."
            )
        kind = "multivariate" if casting.over else kind
        if kind not in measure.kinds:
            raise UsageError(
                f"{name} holds {casting.layout.title}, which {measure.name} does not take. "
                "Run `fcscore scores` to see what each score takes."
                + " If each row is a bin or a category, pass --bin-cols or --category-col."
                * (kind == "event")
            )
        measure.check(kind)
