"""What compare and rank share: scoring several models, and keeping their cases to be paired."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from fcscore.analyses.contest import Contest, Result, unfair
from fcscore.analyses.options import Options
from fcscore.analyses.results import untimed, warn_of
from fcscore.api.results import Path, case_file
from fcscore.description.guess import names
from fcscore.description.guess.side_by_side import SCORE_COLUMNS
from fcscore.description.record import record_of
from fcscore.description.sources import Source, Sources, open_forecasts
from fcscore.engine import baselines
from fcscore.engine.alignment import CaseStore
from fcscore.engine.measures import ScoreMeasure
from fcscore.engine.run import Request, Run, execute
from fcscore.engine.tally import Tally
from fcscore.errors import DataError, UsageError, suggestion, warn
from fcscore.rows.names import ROW, fold
from fcscore.scores.registry import SCORES


def hold(
    forecasts: Sources,
    obs: Source | None,
    scores: str | Sequence[str] | None,
    baseline: str | None,
    options: Options,
    judge: Callable[[Contest], Result],
    *,
    fewest: int,
    cases: Path | None,
    outputs: Sequence[str],
    measure: ScoreMeasure | None = None,
) -> Result:
    """Score every model, and have `judge` make the result.

    A `measure` stands in for the scores, and all its columns are kept.
    """
    if measure is None:
        measures = options.measures(scores or stored_scores(forecasts, options) or None)
        kept = {own.name: own.pooling for own in measures}
    else:
        measures, kept = [measure], dict.fromkeys(measure.columns, measure.pooling)

    def work(run: Run) -> Result:
        plan = run.plan
        ambiguous_but_unused = (
            options.procedure.variance == "iid" and len(plan.description.axes) > 1
        )
        time = () if ambiguous_but_unused else plan.time
        check_obs = any(reading.casting.obs for reading in plan.readings)
        store = CaseStore(kept, plan.by, check_obs, run.shelf)
        built = (
            baseline if baseline in baselines.NAMES and not _names_model(run, baseline) else None
        )
        past = [baselines.build(built, run, measures)] if built else []
        with case_file(run, cases) as writers:
            tally = run.feed([store, *past, *writers])
            doubts = untimed(plan, options.procedure) if past or len(tally.models) > 1 else []
            unnamed = any(r.decoder.numbered and r.casting.join is None for r in plan.readings)
            if (
                unnamed
                and len(tally.models) > 1
                and ROW not in plan.readings[0].described.said.keys
            ):
                doubts.append(
                    "No column identifies the cases, so the models' rows are paired by position. "
                    "Confirm that with --key row, or name such a column with --id."
                )
            doubts += baselines.idle_window(plan, built)
            warnings, models = tally.verdict(plan, doubts), tally.models
            if past:
                store.add(store.digester(past[0].block(tally)))
                options.doubt(past[0].doubts)
                warnings += past[0].warnings
                store.backdrops.add(past[0].name)
                models.append(past[0].name)
            _check_field(run, tally, models, baseline, fewest)
            warn_of([*warnings, *unfair(tally, measures)])
            position = None if baseline is None else models.index(baseline)
            told = bool(past and past[0].warnings)
            return judge(
                Contest(run, options, measures, store, tally, models, position, time, told)
            )

    request = Request(
        forecasts,
        obs,
        measures,
        options.inputs,
        options.execution,
        rivals=True,
        broadcast=True,
        outputs=outputs,
    )
    return execute(request, work)


def rivals(forecasts: tuple[Any, ...]) -> Sources:
    """Models given one by one, or together in a list or a dict."""
    return forecasts[0] if len(forecasts) == 1 else list(forecasts)


def stored_scores(forecasts: Sources, options: Options) -> list[str]:
    """By default, per-case files that lack the CRPS meet on the first score that all have."""
    if options.usual_score != "crps":
        return []
    opened = open_forecasts(forecasts, options.inputs, first_only=True)
    shared = [
        name for name in opened[0] if name in SCORES and all(name in other for other in opened)
    ]
    known = {
        *SCORE_COLUMNS,
        *names.OBSERVATIONS,
        *names.COORDINATES,
        *map(fold, options.inputs.factors),
    }
    known |= {(record_of(columns.table) or {}).get("scale", "") for columns in opened}
    if any(columns.among(names.VALUES) for columns in opened):  # an rmse beside them is a remark
        shared = [name for name in shared if not SCORES[name].based_on]
    # Beside other numbers, `se` is more likely a standard error.
    stored = all(kind != "float" or name in known for c in opened for name, kind in c.types.items())
    return shared[:1] if stored and "crps" not in shared else []


def _names_model(run: Run, name: str) -> bool:
    tables = [reading.columns for reading in run.plan.readings]
    return any(
        name == c.model or (c.model is None and name in c.texts("model", True)) for c in tables
    )


def _check_field(
    run: Run, tally: Tally, models: list[str], baseline: str | None, fewest: int
) -> None:
    unscored = [model for model in tally.all_models if model not in models]
    if baseline in unscored or (unscored and len(models) < fewest):
        raise tally.nothing_scored(run.plan, baseline if baseline in unscored else unscored[0])
    for reading in run.plan.readings:
        if (columns := reading.columns).model and columns.model not in tally.sources:
            filtered = " that passes --where" if run.plan.inputs.where else ""
            problem = f"{columns.name} has no forecast{filtered}."
            if len(models) < fewest or columns.model == baseline:
                raise DataError(problem)
            warn(problem)
    if baseline is not None and baseline not in models:
        raise UsageError(
            f"--baseline {baseline} is none of the models, {', '.join(models)}."
            + suggestion(baseline, [*models, *baselines.NAMES])
        )
    if len(models) < fewest:
        raise UsageError(
            f"There is only one model, {models[0]}. Pass a second file, a table with a model "
            "column, or --baseline climatology, seasonal or persistence."
        )
