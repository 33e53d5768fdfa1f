"""What compare and rank share: scoring several models and pairing their cases, group by group."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from fcscore.api.options import Options
from fcscore.api.results import Path, case_file, one_series, warn_of
from fcscore.cases.detect import SCORE_COLUMNS
from fcscore.description.guess import names
from fcscore.description.sources import Source, Sources, open_forecasts
from fcscore.engine import climatology, labels, pairs
from fcscore.engine.alignment import CaseStore, Stretch
from fcscore.engine.measures import ScoreMeasure
from fcscore.engine.pairs import Pair, PairTotals
from fcscore.engine.run import Request, Run, execute
from fcscore.engine.tally import Tally
from fcscore.engine.workers import Threads
from fcscore.errors import DataError, UsageError, suggestion, warn
from fcscore.rows.keys import Keys
from fcscore.rows.names import fold
from fcscore.scores.registry import SCORES, canonical_estimator

Result = TypeVar("Result")
Group = tuple[int, ...]


@dataclass
class Contest:
    run: Run
    options: Options
    measures: Sequence[ScoreMeasure]
    store: CaseStore
    tally: Tally
    models: list[str]
    baseline: int | None
    time: tuple[str, ...]

    def groups(
        self,
        paired: Sequence[Pair],
        finish: Callable[[dict[str, PairTotals]], Result],
        shared: bool = False,
    ) -> Iterator[tuple[Group, Result]]:
        """What `finish` makes of each group's totals, which it gets by score and on any thread."""
        iid = self.options.procedure.method(bool(self.time)) == "iid"
        each_case_a_time = not self.time and (shared or not iid)
        if not self.time and not iid:
            warn_of(one_series(self.run.plan))

        def totals_of(stretch: Stretch, before: int) -> dict[str, PairTotals]:
            times = before + np.arange(len(stretch.times)) if each_case_a_time else stretch.times
            return {
                name: pairs.pair_totals(scores, stretch.weight, times, paired, iid, shared)
                for name, scores in stretch.scores.items()
            }

        def waiting() -> Iterator[tuple[Group, list[dict[str, PairTotals]], Stretch, int]]:
            """Only a group's last stretch waits for a thread, which bounds the memory."""
            stretches = self.store.stretches(self.models, self.time, self.run.plan.identity)
            for group, own in groupby(stretches, lambda stretch: stretch.group):
                last, done, before = None, [], 0
                for stretch in own:
                    if last is not None:
                        done.append(totals_of(last, before))
                        before += len(last.times)
                    last = stretch
                assert last is not None
                yield group, done, last, before

        def work(
            _: None, task: tuple[Group, list[dict[str, PairTotals]], Stretch, int]
        ) -> tuple[Group, Result]:
            group, done, last, before = task
            parts = [*done, totals_of(last, before)]
            return group, finish(
                {name: pairs.merge([part[name] for part in parts]) for name in parts[0]}
            )

        threads = Threads(self.options.execution.thread_count)
        try:
            yield from threads.map(work, None, waiting())
        finally:
            threads.close()
        warn_of(self.store.warnings)

    def group_keys(self, groups: Sequence[Group]) -> Keys:
        codes = np.array(groups, dtype=np.int64).reshape(len(groups), -1)
        return {
            name: self.store.books[name].key(codes[:, i]) for i, name in enumerate(self.run.plan.by)
        }

    def group_columns(self, groups: Sequence[Group]) -> dict[str, pa.Array]:
        return {
            self.run.plan.title(name): labels.column(key)
            for name, key in self.group_keys(groups).items()
        }

    def nothing_in_common(self) -> DataError:
        shown = "\n".join(f"  {model}: {self.store.example(model)}" for model in self.models[:2])
        return DataError(
            f"The models have no case in common.\n{shown}\nCheck that they cover the same cases, "
            "and leave out with --ignore a column that differs only because the models do."
        )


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
) -> Result:
    """Score every model, and have `judge` make the result."""
    measures = options.measures(scores or _stored_scores(forecasts, options) or "crps")

    def work(run: Run) -> Result:
        plan = run.plan
        ambiguous_but_unused = options.procedure.variance == "iid" and len(plan.times) > 1
        time = () if ambiguous_but_unused else plan.time
        check_obs = any(reading.casting.obs for reading in plan.readings)
        store = CaseStore([measure.name for measure in measures], plan.by, check_obs, run.shelf)
        built = baseline == climatology.NAME and not _names_model(run, climatology.NAME)
        past = [climatology.Climatology(plan, measures)] if built else []
        with case_file(run, cases) as writers:
            tally = run.feed([store, *past, *writers])
            warnings, models = tally.verdict(plan), tally.models
            if past:
                store.add(store.digester(past[0].block(tally)))
                store.backdrops.add(climatology.NAME)
                models.append(climatology.NAME)
            _check_field(run, tally, models, baseline, fewest)
            unnamed = any(r.decoder.numbered and r.casting.join is None for r in plan.readings)
            if unnamed and len(tally.models) > 1:
                warnings.append(
                    "No column identifies the cases, so the models' rows are paired by position."
                )
            warn_of([*warnings, *unfair(tally, measures)])
            position = None if baseline is None else models.index(baseline)
            return judge(Contest(run, options, measures, store, tally, models, position, time))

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


def _stored_scores(forecasts: Sources, options: Options) -> list[str]:
    """By default, per-case files that lack the CRPS meet on the first score that all have."""
    opened = open_forecasts(forecasts, options.inputs.read, first_only=True)
    shared = [
        name for name in opened[0] if name in SCORES and all(name in other for other in opened)
    ]
    known = {
        *SCORE_COLUMNS,
        *names.OBSERVATIONS,
        *names.COORDINATES,
        fold(options.inputs.weight or ""),
    }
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
            + suggestion(baseline, [*models, climatology.NAME])
        )
    if len(models) < fewest:
        raise UsageError(
            f"There is only one model, {models[0]}. Pass a second file, a table with a model "
            "column, or --baseline climatology."
        )


def unfair(tally: Tally, measures: Sequence[ScoreMeasure]) -> list[str]:
    """Warnings about differences between the models that are none of quality."""
    warnings = []
    sizes = {model: max(own) for model, own in tally.members.items()}
    by_size = [
        m.name
        for m in measures
        if "estimator" in m.score.settings and canonical_estimator(m.settings.estimator) == "ecdf"
    ]
    if by_size and len(set(sizes.values())) > 1:
        small, large = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
        warnings.append(
            f"{large} has {sizes[large]} members and {small} has {sizes[small]}, and the ecdf "
            f"estimator of {by_size[0]} favours the larger ensemble. To compare the systems "
            "rather than these samples of them, pass --estimator fair."
        )
    by_level = [m.name for m in measures if "levels" in m.score.settings and not m.settings.levels]
    if by_level and len({frozenset(own) for own in tally.levels.values()}) > 1:
        warnings.append(
            f"The models give different quantile levels, and {by_level[0]} depends on them. "
            "Choose levels that all have with --level."
        )
    return warnings
