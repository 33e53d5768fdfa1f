"""What compare and rank share: scoring several models, and keeping their cases to be paired."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from fcscore.analyses.paired_scores import PairedScores, Result, fairness_warnings
from fcscore.analyses.results import time_axis_doubts, warn_of
from fcscore.analyses.run_options import RunOptions
from fcscore.api.outputs import PathLike, case_file_collectors
from fcscore.baselines import builtin
from fcscore.columns.names import ROW, fold_name
from fcscore.diagnostics import DataError, UsageError, suggestion, warn
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.engine.case_store import CaseStore
from fcscore.engine.run import Run, RunRequest, execute
from fcscore.schema.case_metadata import read_case_metadata
from fcscore.schema.infer import names
from fcscore.schema.infer.splitting import SCORE_COLUMNS
from fcscore.schema.sources import Source, Sources, open_forecasts
from fcscore.scores.measures import ScoreMeasure
from fcscore.scores.registry import SCORES


def score_paired(
    forecasts: Sources,
    obs: Source | None,
    scores: str | Sequence[str] | None,
    baseline: str | None,
    options: RunOptions,
    judge: Callable[[PairedScores], Result],
    *,
    fewest: int,
    cases: PathLike | None,
    outputs: Sequence[str],
    measure: ScoreMeasure | None = None,
) -> Result:
    """Score every model, and have `judge` make the result.

    A `measure` stands in for the scores, and all its columns are kept.
    """
    if measure is None:
        measures = options.measures(scores or default_stored_scores(forecasts, options) or None)
        kept = {own.name: own.pooling for own in measures}
    else:
        measures, kept = [measure], dict.fromkeys(measure.columns, measure.pooling)

    def work(run: Run) -> Result:
        plan = run.plan
        ambiguous_but_unused = (
            options.inference.variance == "iid" and len(plan.schema.time_axes) > 1
        )
        time = () if ambiguous_but_unused else plan.time
        check_obs = any(reading.spec.obs for reading in plan.tables)
        store = CaseStore(kept, plan.by, check_obs, run.spill_store)
        built = (
            baseline
            if baseline in builtin.BASELINE_NAMES and not _names_model(run, baseline)
            else None
        )
        past = [builtin.build_baseline(built, run, measures)] if built else []
        with case_file_collectors(run, cases) as writers:
            tally = run.run_pass([store, *past, *writers])
            doubts = (
                time_axis_doubts(plan, options.inference) if past or len(tally.models) > 1 else []
            )
            unnamed = any(r.decoder.numbers_rows and r.spec.join is None for r in plan.tables)
            if (
                unnamed
                and len(tally.models) > 1
                and ROW not in plan.tables[0].schema.declared.key_pairs
            ):
                doubts.append(
                    "No column identifies the cases, so the models' rows are paired by position. "
                    "Confirm that with --key row, or name such a column with --id."
                )
            doubts += builtin.unused_window_doubts(plan, built)
            warnings, models = tally.conclude(plan, doubts), tally.models
            if past:
                store.add(store.aggregator(past[0].score(tally)))
                options.raise_doubts(past[0].doubts)
                warnings += past[0].warnings
                store.reference_models.add(past[0].name)
                models.append(past[0].name)
            _check_field(run, tally, models, baseline, fewest)
            warn_of([*warnings, *fairness_warnings(tally, measures)])
            position = None if baseline is None else models.index(baseline)
            told = bool(past and past[0].warnings)
            return judge(
                PairedScores(run, options, measures, store, tally, models, position, time, told)
            )

    request = RunRequest(
        forecasts,
        obs,
        measures,
        options.inputs,
        options.execution,
        sources_are_models=True,
        broadcast=True,
        outputs=outputs,
    )
    return execute(request, work)


def model_sources(forecasts: tuple[Any, ...]) -> Sources:
    """Models given one by one, or together in a list or a dict."""
    return forecasts[0] if len(forecasts) == 1 else list(forecasts)


def default_stored_scores(forecasts: Sources, options: RunOptions) -> list[str]:
    """By default, per-case files that lack the CRPS meet on the first score that all have."""
    if options.default_score != "crps":
        return []
    opened = open_forecasts(forecasts, options.inputs, first_only=True)
    shared = [
        name for name in opened[0] if name in SCORES and all(name in other for other in opened)
    ]
    known = {
        *SCORE_COLUMNS,
        *names.OBSERVATIONS,
        *names.COORDINATES,
        *map(fold_name, options.inputs.factor_columns),
    }
    known |= {(read_case_metadata(columns.table) or {}).get("scale", "") for columns in opened}
    if any(columns.existing(names.VALUES) for columns in opened):  # an rmse beside them is a remark
        shared = [name for name in shared if not SCORES[name].based_on]
    # Beside other numbers, `se` is more likely a standard error.
    stored = all(kind != "float" or name in known for c in opened for name, kind in c.types.items())
    return shared[:1] if stored and "crps" not in shared else []


def _names_model(run: Run, name: str) -> bool:
    tables = [reading.columns for reading in run.plan.tables]
    return any(
        name == c.model or (c.model is None and name in c.distinct_texts("model", True))
        for c in tables
    )


def _check_field(
    run: Run, tally: CaseDiagnostics, models: list[str], baseline: str | None, fewest: int
) -> None:
    unscored = [model for model in tally.all_models if model not in models]
    if baseline in unscored or (unscored and len(models) < fewest):
        raise tally.nothing_scored_error(
            run.plan, baseline if baseline in unscored else unscored[0]
        )
    for reading in run.plan.tables:
        if (columns := reading.columns).model and columns.model not in tally.sources:
            filtered = " that passes --where" if run.plan.inputs.where else ""
            problem = f"{columns.name} has no forecast{filtered}."
            if len(models) < fewest or columns.model == baseline:
                raise DataError(problem)
            warn(problem)
    if baseline is not None and baseline not in models:
        raise UsageError(
            f"--baseline {baseline} is none of the models, {', '.join(models)}."
            + suggestion(baseline, [*models, *builtin.BASELINE_NAMES])
        )
    if len(models) < fewest:
        raise UsageError(
            f"There is only one model, {models[0]}. Pass a second file, a table with a model "
            "column, or --baseline climatology, seasonal or persistence."
        )
