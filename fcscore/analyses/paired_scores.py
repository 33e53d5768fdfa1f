"""What a comparison and a ranking share: the models' cases, paired group by group."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TypeVar

import numpy as np
import pyarrow as pa

from fcscore.analyses import size_limits
from fcscore.analyses.results import warn_of
from fcscore.analyses.run_options import RunOptions
from fcscore.columns.keys import Keys
from fcscore.diagnostics import DataError
from fcscore.engine import result_columns
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.engine.case_store import AlignedChunk, CaseStore, JoinKeys
from fcscore.engine.run import Run
from fcscore.engine.workers import ThreadWorkers
from fcscore.scores.arrays import Array
from fcscore.scores.measures import ScoreMeasure
from fcscore.scores.registry import canonical_estimator

Result = TypeVar("Result")
Part = TypeVar("Part")
Group = tuple[int, ...]


@dataclass
class PairedScores:
    run: Run
    options: RunOptions
    measures: Sequence[ScoreMeasure]
    store: CaseStore
    tally: CaseDiagnostics
    models: list[str]
    baseline: int | None
    time: tuple[str, ...]
    baseline_gaps_reported: bool = False  # a warning has said which cases the built baseline lacks

    def count_groups(self) -> int:
        """Their number, unless that is past its limit."""
        size_limits.check_groups(count := self.store.count_groups())
        return count

    def map_groups(
        self,
        total: Callable[[Array, Array | None, Array], Part],
        finish: Callable[[dict[str, list[Part]]], Result],
        circle: JoinKeys,
        each_case_a_time: bool,
        series: int = 0,
    ) -> Iterator[tuple[Group, Result]]:
        """What `finish` makes of each group, on any thread.

        It gets, by score, what `total` makes of the scores, weights and times of each stretch.
        `series` is the number of series in that.
        """

        def totals_of(stretch: AlignedChunk, before: int) -> dict[str, Part]:
            times = before + np.arange(len(stretch.times)) if each_case_a_time else stretch.times
            return {
                name: total(scores, stretch.weights(name), times)
                for name, scores in stretch.scores.items()
            }

        def waiting() -> Iterator[tuple[Group, list[dict[str, Part]], AlignedChunk, int]]:
            """Only a group's last stretch waits for a thread, which bounds the memory."""
            stretches = self.store.aligned_chunks(
                self.models, self.time, self.run.plan.identity, circle
            )
            for group, own in groupby(stretches, lambda stretch: stretch.group):
                last, done, before, times = None, [], 0, 0
                for stretch in own:
                    steps = np.count_nonzero(stretch.times[1:] != stretch.times[:-1])
                    times += len(stretch.times) if each_case_a_time else 1 + int(steps)
                    size_limits.check_series(series, times)
                    if last is not None:
                        done.append(totals_of(last, before))
                        before += len(last.times)
                    last = stretch
                assert last is not None
                yield group, done, last, before

        def work(
            _: None, task: tuple[Group, list[dict[str, Part]], AlignedChunk, int]
        ) -> tuple[Group, Result]:
            group, done, last, before = task
            parts = [*done, totals_of(last, before)]
            return group, finish({name: [part[name] for part in parts] for name in parts[0]})

        threads = ThreadWorkers(self.options.execution.thread_count)
        try:
            yield from threads.map(work, None, waiting())
        finally:
            threads.close()
        warn_of(self.store.warnings)
        self.store.warnings.clear()

    def group_keys(self, groups: Sequence[Group]) -> Keys:
        codes = np.array(groups, dtype=np.int64).reshape(len(groups), -1)
        return {
            name: self.store.codebooks[name].key(codes[:, i])
            for i, name in enumerate(self.run.plan.by)
        }

    def group_columns(self, groups: Sequence[Group]) -> dict[str, pa.Array]:
        return {
            self.run.plan.title(name): result_columns.label_column(key)
            for name, key in self.group_keys(groups).items()
        }

    def no_common_cases_error(self) -> DataError:
        shown = "\n".join(
            f"  {model}: {self.store.describe_first_case(model)}" for model in self.models[:2]
        )
        return DataError(
            f"The models have no case in common.\n{shown}\nCheck that they cover the same cases, "
            "and leave out a column that differs only because the models do, with --ignore."
        )


def fairness_warnings(tally: CaseDiagnostics, measures: Sequence[ScoreMeasure]) -> list[str]:
    """Warnings about differences between the models that are none of quality."""
    warnings = []
    sizes = {model: max(own) for model, own in tally.ensemble_sizes.items()}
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
    if by_level and len({frozenset(own) for own in tally.quantile_levels.values()}) > 1:
        warnings.append(
            f"The models give different quantile levels, and {by_level[0]} depends on them. "
            "Choose levels that all have with --level."
        )
    return warnings
