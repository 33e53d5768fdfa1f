"""A run from start to end: open the sources, plan, and start again when a pass has taught more."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence, Sized
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from fcscore.baselines.record import ObservationRecord, StationPercentiles, read_observation_record
from fcscore.cases.block import Collector
from fcscore.cases.plan import RunPlan, TablePlan
from fcscore.cases.planner import make_plan
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.diagnostics import DataError, UsageError
from fcscore.diagnostics.temporary import as_doubt
from fcscore.engine import deduplication, doubts, thresholds
from fcscore.engine.case_counts import CountAxes
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.engine.passes import ScoringPass
from fcscore.engine.spill import SpillStore
from fcscore.engine.tasks import PassContext
from fcscore.engine.workers import ExecutionOptions, ThreadWorkers, Workers
from fcscore.io.atomic import check_output
from fcscore.io.grids.netcdf import keep_files_open
from fcscore.io.shell_globs import find_expanded_globs
from fcscore.io.tables.bundles import BundledTable, bundling, table_paths
from fcscore.schema.case_metadata import with_recorded_groups
from fcscore.schema.checks.evidence import SAMPLE_SIZE
from fcscore.schema.infer.pipeline import infer_schema
from fcscore.schema.input_options import InputOptions
from fcscore.schema.saved_layouts import split_layout_entry
from fcscore.schema.sources import (
    Source,
    Sources,
    TableOpener,
    find_grids,
    name_models_by_source,
    open_forecasts,
)
from fcscore.scores import workload
from fcscore.scores.measures import Measure, ScoreMeasure
from fcscore.stopping import run_interruptibly

Result = TypeVar("Result")
_BLOCK_BYTES, _FEWEST_SAMPLED = 2 << 20, 32  # to spread the audit's sample over the blocks
_BYTES_IN_A_VALUE = 10  # in text; Parquet takes fewer, and is then found large a little later
_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunRequest:
    forecasts: Sources
    obs: Source | None
    measures: Sequence[Measure]
    inputs: InputOptions = field(default_factory=InputOptions)
    execution: ExecutionOptions = field(default_factory=ExecutionOptions)
    needs_observations: bool = True  # off, a case needs no observation
    sources_are_models: bool = False  # the sources are meant as different models
    broadcast: bool = False  # a model may lack a key that the others have, such as the lead
    outputs: Sequence[str] = ()  # files that will be written, so must not be among the inputs
    opener: TableOpener | None = None  # of the forecasts' files, one by one


@dataclass(frozen=True)
class Run:
    request: RunRequest
    plan: RunPlan
    workers: Workers
    spill_store: SpillStore
    record: ObservationRecord | None = None  # if the inputs ask for it
    percentiles: StationPercentiles | None = None

    def require_record(self) -> ObservationRecord:
        """The run starts again if it was planned without."""
        if self.record is None:
            raise Replan(ReplanHints(needs_record=True))
        return self.record

    def run_pass(
        self,
        collectors: Sequence[Collector],
        readings: Sequence[TablePlan] | None = None,
        bare: bool = False,
        axes: CountAxes | None = None,
    ) -> CaseDiagnostics:
        """Hand the collectors every case of some tables, or of all. The tally gives the verdict."""
        plan, request = self.plan, self.request
        readings = plan.tables if readings is None else readings
        blocks = len(readings) + sum(r.columns.table.size for r in readings) // _BLOCK_BYTES
        sources = len({reading.columns.source for reading in readings})
        workload.expect(sum(_values_in(reading) for reading in readings))
        job = PassContext(
            plan.observations,
            request.measures,
            [collector.aggregator for collector in collectors],
            request.needs_observations,
            plan.hints.components,
            plan.dated,
            max(_FEWEST_SAMPLED, SAMPLE_SIZE * min(sources, 4) // blocks),
            self.percentiles,
            bare,
            axes,
        )
        sweep = ScoringPass(
            job,
            collectors,
            self.workers,
            self.spill_store,
            plan.hints,
            request.execution.progress,
        )
        bundles = [own for own in readings if isinstance(own.columns.base_table, BundledTable)]
        if plan.inputs.duplicates != "newest":
            with _else_apart(bundles):
                return sweep.run(readings)
        if not plan.hints.has_duplicates:
            with _else_apart(bundles), _until_repeats(readings):
                return sweep.run(readings)
        readings, replaced = deduplication.drop_replaced_rows(
            plan, readings, self.workers, self.spill_store
        )
        tally = sweep.run(readings)
        tally.merge(replaced)
        return tally


@contextmanager
def _until_repeats(readings: Sequence[TablePlan]) -> Iterator[None]:
    """Most runs have no case twice, and are spared the search. Any sign of one starts it."""
    again = Replan(ReplanHints(has_duplicates=True))
    if any(map(deduplication.filter_may_hide_duplicates, readings)):
        raise again
    try:
        yield
    except Replan as replan:
        raise (again if replan.hints.unsorted else replan) from None
    except DataError:
        raise again from None


@contextmanager
def _else_apart(bundles: Sized) -> Iterator[None]:
    """Files that fail as one may be sound one by one. Each has its own spellings, and its time."""
    apart = Replan(ReplanHints(separate_files=True))
    try:
        yield
    except Replan as replan:
        of_files = replan.hints.exact_columns or replan.hints.has_duplicates
        raise (apart if of_files and len(bundles) else replan) from None
    except (DataError, UsageError):
        if len(bundles):
            raise apart from None
        raise


def _values_in(reading: TablePlan) -> int:
    """Roughly. A grid's size counts four bytes for each."""
    gridded = reading.schema.grid_options is not None
    return reading.columns.table.size // (4 if gridded else _BYTES_IN_A_VALUE)


def execute(request: RunRequest, work: Callable[[Run], Result]) -> Result:
    """Do `work`, which may be broken off and called afresh, so it warns only after feeding."""
    execution = request.execution
    request = replace(
        request, inputs=thresholds.with_threshold_inputs(request.inputs, request.measures)
    )

    def until_done(request: RunRequest, lessons: ReplanHints) -> Result:
        while True:
            try:
                with closing(SpillStore(execution.memory_bytes)) as shelf:
                    with bundling(not lessons.separate_files) as bundles, _else_apart(bundles):
                        plan = _plan(request, lessons)
                    with _with_doubts(plan):
                        return work(_with_history(Run(request, plan, workers, shelf)))
            except Replan as replan:
                if lessons | replan.hints == lessons:
                    raise RuntimeError(f"a second pass asked again for {replan.hints}") from None
                _LOG.info("starting again, knowing %s", replan.hints)
                lessons |= replan.hints

    with keep_files_open(), closing(_workers(execution)) as workers:
        return run_interruptibly(until_done, request, ReplanHints())


def _with_history(run: Run) -> Run:
    stored = all(table.holds_scores for table in run.plan.schema.forecasts)
    percents = {} if stored else thresholds.percentile_thresholds(run.request.measures)
    if not run.plan.inputs.history:
        return run
    history = read_observation_record(run.plan, partial(run.run_pass, bare=True))
    percentiles = history.percentiles(percents) if percents else None
    return replace(run, record=history, percentiles=percentiles)


@contextmanager
def _with_doubts(plan: RunPlan) -> Iterator[None]:
    """A doubtful reading is often the cause of an error, so the error tells of it."""
    try:
        yield
    except DataError as error:
        untold = plan.doubts[:3]
        if untold and plan.inputs.doubts != "ignore":
            error.add_related(map(as_doubt, untold))
        raise


def _workers(execution: ExecutionOptions) -> Workers:
    if execution.scheduler is None:
        return ThreadWorkers(execution.thread_count)
    from fcscore.engine.cluster import ClusterWorkers

    return ClusterWorkers(execution.scheduler)


def _plan(request: RunRequest, lessons: ReplanHints) -> RunPlan:
    inputs = replace(request.inputs, history=request.inputs.history or lessons.needs_record)
    grids = find_grids(request.forecasts, request.obs, inputs)
    inputs = replace(inputs, **grids.option_changes)
    obs = request.obs if grids.observations is None else grids
    forecasts = open_forecasts(request.forecasts, inputs, opener=request.opener, grids=grids)
    inputs = with_recorded_groups(forecasts, inputs)
    if grids.observations and grids.option_changes:
        from fcscore.schema.stations import unify_coordinate_names

        unify_coordinate_names(forecasts, grids.observations, inputs)
    if request.sources_are_models:
        name_models_by_source(forecasts)
    description, opened = infer_schema(
        forecasts, obs, inputs, request.measures, lessons, request.needs_observations
    )
    read = [path for c in forecasts + opened.observations for path in table_paths(c.table)]
    read += [name for _, name in map(split_layout_entry, inputs.layout)] + grids.paths
    for output in request.outputs:
        check_output(output, read)
    threads = request.execution.thread_count
    plan = make_plan(description, opened, inputs, lessons, threads, request.broadcast)
    for reading in {reading.spec: reading for reading in reversed(plan.tables)}.values():
        _check(reading, request.measures)
        casting = reading.spec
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
    plan.expansions = find_expanded_globs(request.forecasts, request.obs)
    plan.doubts = doubts.plan_doubts(plan, request.measures)
    return plan


def _check(reading: TablePlan, measures: Sequence[Measure]) -> None:
    """Refuse, before any work, a measure that cannot take a table's forecasts."""
    casting, name, said = reading.spec, reading.columns.name, reading.schema.declared
    if (said.region or said.mask) and reading.schema.grid_options is None:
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
        if measure.pooling.needs_scale and not casting.scale_column:
            raise UsageError(
                f"{measure.name} needs --scale COL: a column of the forecasts or of the "
                "observations that holds each series' scale, usually the mean absolute error of "
                "the seasonal naive forecast on its training data."
            )
        by_distance = isinstance(measure, ScoreMeasure) and measure.weights_pairs_by_distance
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
