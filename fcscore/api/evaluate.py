"""Scoring forecasts: the summary table and the per-case table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.results import time_axis_doubts, warn_of
from fcscore.analyses.run_options import RunOptions
from fcscore.analyses.summary import summarise
from fcscore.api.maps import score_map
from fcscore.api.outputs import PathLike, case_file_collectors, output_paths, to_frame
from fcscore.columns.names import MODEL
from fcscore.engine.case_table import CaseTable
from fcscore.engine.run import Run, RunRequest, execute
from fcscore.engine.totals import TotalsCollector
from fcscore.schema.sources import Source, Sources
from fcscore.stats.inference.options import InferenceOptions

if TYPE_CHECKING:
    import pandas as pd


def evaluate(
    forecasts: Sources,
    obs: Source | None = None,
    *,
    score: str | Sequence[str] | None = None,
    cases: bool | PathLike | None = None,
    ci: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """The mean scores of forecasts, as `fcscore score` gives them.

    `forecasts` and `obs` are paths, globs or data frames; several forecasts go in a list, or in a
    dict by model. `cases=True` returns a row for each case instead of the summary, and a path
    writes those rows there. The score is the CRPS unless it is named. Every other option of the
    command is a keyword argument.

        evaluate("forecasts.parquet", "obs.parquet", family="cnorm", by="lead")
    """
    chosen = RunOptions.from_keywords(options)
    if cases is True:
        request = RunRequest(
            forecasts, obs, chosen.measures(score), chosen.inputs, chosen.execution
        )
        return to_frame(execute(request, case_table))
    return to_frame(summary_table(forecasts, obs, score, chosen, cases=cases or None, ci=ci))


def case_table(run: Run) -> pa.Table:
    """The per-case table, in memory."""
    parts: list[pa.Table] = []
    request = run.request
    table = CaseTable(
        run.plan, run.spill_store, parts.append, request.needs_observations, request.measures
    )
    tally = run.run_pass([table])
    warn_of(tally.conclude(run.plan))
    return pa.concat_tables(parts)


def summary_table(
    forecasts: Sources,
    obs: Source | None,
    scores: str | Sequence[str] | None,
    options: RunOptions,
    *,
    cases: PathLike | None = None,
    output: PathLike | None = None,
    ci: bool = False,
    plot: str | None = None,
) -> pa.Table:
    """`output` is only checked: the caller writes it."""
    measures = options.measures(scores)
    options.doubt_unused(["window_days"], "without --baseline seasonal")
    options.doubt_unused([] if ci else [f.name for f in fields(InferenceOptions)], "without --ci")

    def work(run: Run) -> pa.Table:
        plan, procedure = run.plan, options.inference
        draw = score_map(plan, measures, plot) if plot else None
        time = plan.time if ci and procedure.variance != "iid" else ()
        method = procedure.method(bool(time))
        time = plan.identity if ci and not time and method != "iid" else time
        collector = TotalsCollector([MODEL, *plan.by, *time], moments=ci and method == "iid")
        with case_file_collectors(run, cases) as writers:
            tally = run.run_pass([collector, *writers])
            warn_of(tally.conclude(plan, time_axis_doubts(plan, procedure) if ci else ()))
            table = summarise(
                collector.result(), plan, tally.models, measures, procedure if ci else None
            )
            if draw:
                draw(table)
            return table

    outputs = output_paths(cases, output) + ([plot] if plot else [])
    return execute(
        RunRequest(forecasts, obs, measures, options.inputs, options.execution, outputs=outputs),
        work,
    )
