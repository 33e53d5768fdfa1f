"""Scoring forecasts: the summary table and the per-case table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fcscore.api.options import Options
from fcscore.api.results import (
    Path,
    case_file,
    count_rows,
    one_series,
    output_paths,
    table_of,
    to_frame,
    warn_of,
)
from fcscore.cases.plan import Plan
from fcscore.description.sources import Source, Sources
from fcscore.engine import labels
from fcscore.engine.case_table import CaseTable, numbers
from fcscore.engine.measures import Measure
from fcscore.engine.run import Request, Run, execute
from fcscore.engine.totals import Totals, TotalsCollector
from fcscore.inference import mean_test
from fcscore.inference.procedure import Procedure
from fcscore.rows.keys import describe
from fcscore.rows.names import MODEL
from fcscore.scores.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


def evaluate(
    forecasts: Sources,
    obs: Source | None = None,
    *,
    score: str | Sequence[str] = "crps",
    cases: bool | Path | None = None,
    ci: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """The mean scores of forecasts, as `fcscore score` gives them.

    `forecasts` and `obs` are paths, globs or data frames; several forecasts go in a list, or in a
    dict by model. `cases=True` returns a row for each case instead of the summary, and a path
    writes those rows there. Every other option of the command is a keyword argument.

        evaluate("forecasts.parquet", "obs.parquet", family="cnorm", by="lead")
    """
    chosen = Options.of(options)
    if cases is True:
        request = Request(forecasts, obs, chosen.measures(score), chosen.inputs, chosen.execution)
        return to_frame(execute(request, case_table))
    return to_frame(summary_table(forecasts, obs, score, chosen, cases=cases or None, ci=ci))


def case_table(run: Run) -> pa.Table:
    """The per-case table, in memory."""
    parts: list[pa.Table] = []
    tally = run.feed([CaseTable(run.plan, run.shelf, parts.append, run.request.observed)])
    warn_of(tally.verdict(run.plan))
    return pa.concat_tables(parts)


def summary_table(
    forecasts: Sources,
    obs: Source | None,
    scores: str | Sequence[str],
    options: Options,
    *,
    cases: Path | None = None,
    output: Path | None = None,
    ci: bool = False,
) -> pa.Table:
    """`output` is only checked: the caller writes it."""
    measures = options.measures(scores)

    def work(run: Run) -> pa.Table:
        plan, procedure = run.plan, options.procedure
        time = plan.time if ci and procedure.variance != "iid" else ()
        method = procedure.method(bool(time))
        untimed = ci and not time and method != "iid"
        time = plan.identity if untimed else time
        collector = TotalsCollector([MODEL, *plan.by, *time], moments=ci and method == "iid")
        with case_file(run, cases) as writers:
            tally = run.feed([collector, *writers])
            warn_of(tally.verdict(plan) + (one_series(plan) if untimed else []))
            return summarise(
                collector.result(), plan, tally.models, measures, procedure if ci else None
            )

    outputs = output_paths(cases, output)
    return execute(
        Request(forecasts, obs, measures, options.inputs, options.execution, outputs=outputs), work
    )


def summarise(
    totals: Totals,
    plan: Plan,
    models: Sequence[str],
    measures: Sequence[Measure],
    procedure: Procedure | None,
) -> pa.Table:
    """The summary, from totals by model, group and perhaps time. A procedure adds intervals."""
    groups, group_of_cell = totals.regroup([MODEL, *plan.by])
    keys = {
        plan.title(name): labels.column(key, name == MODEL) for name, key in groups.keys.items()
    }
    results: dict[str, Any] = {"n": groups.n}
    wordings = []
    for measure in measures:
        results[measure.name] = numbers(groups.columns[measure.name].mean)
        if procedure is not None:
            assessed = _assess(totals, groups, group_of_cell, measure.name, procedure)
            for end in ("ci_low", "ci_high"):
                results[f"{measure.name}_{end}"] = numbers(
                    np.concatenate([getattr(own, end) for own in assessed])
                )
            own_wordings = [
                [w for w in own.warnings[0] if w != mean_test.CONSTANT] for own in assessed
            ]
            wordings += [
                (f"{measure.name} of {describe(groups.keys, row)}" if own else "", own)
                for row, own in enumerate(own_wordings)
            ]
        results |= {part: numbers(groups.columns[part].mean) for part in measure.columns[1:]}
        if (
            plan.inputs.weight
            and (
                weightless := (groups.columns[measure.name].weight == 0)
                & (groups.columns[measure.name].n > 0)
            ).any()
        ):
            wordings += [
                (describe(groups.keys, row), ["the case weights sum to 0, so there is no mean"])
                for row in np.flatnonzero(weightless).tolist()
            ]
    warn_of(count_rows(wordings))
    model = groups.keys[MODEL]
    places = model.spread(np.array([models.index(name) for name in model.texts()]))
    return table_of(keys, results).take(np.argsort(places, kind="stable"))


def _assess(
    totals: Totals, groups: Totals, group_of_cell: Array, name: str, procedure: Procedure
) -> list[mean_test.Results]:
    """Each group's interval. The cells come group by group, and in the order of time."""
    cells, whole = totals.columns[name], groups.columns[name]
    has_time = whole.moments is None
    ends = np.cumsum(np.bincount(group_of_cell)).tolist()
    assessed = []
    for row, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
        squares = None if whole.moments is None else whole.moments[2, [row]]
        series = mean_test.Totals(
            cells.total[None, start:end], cells.weight[None, start:end], whole.n[[row]], squares
        )
        assessed.append(mean_test.assess_mean(series, procedure, has_time))
    return assessed
