"""The result tables of a scorecard, from its totals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.analyses import comparison, size_limits
from fcscore.analyses.pair_totals import PairedCells
from fcscore.analyses.results import EmitWarning, key_columns, result_table, sorted_groups
from fcscore.analyses.scorecard.design import OVERALL, Grouping, ScorecardDesign, ScorecardSpec
from fcscore.analyses.scorecard.parts import ScorecardParts
from fcscore.analyses.scorecard.totals import DIFFERENCES, SCORES, SIDES, TotalsByKind
from fcscore.analyses.summary import summarise
from fcscore.arrays import Array, Mask
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import NULL_TOKEN, Key, Keys, combine_keys, concat_key_sets, factorize
from fcscore.columns.names import MODEL
from fcscore.engine.case_diagnostics import INCOMPLETE, INVALID, SCORED, UNOBSERVED, CaseDiagnostics
from fcscore.engine.result_columns import label_column, number_column
from fcscore.engine.totals import GroupTotals

# The columns of the coverage table that count cases that were left out, with their status.
LEFT_OUT = {"no_observation": UNOBSERVED, "missing_forecast": INCOMPLETE, "invalid": INVALID}


@dataclass(frozen=True)
class ScorecardTables:
    """Makes each table from the totals. Where there are no cases, it has columns and no rows."""

    spec: ScorecardSpec
    plan: RunPlan
    design: ScorecardDesign
    parts: ScorecardParts
    totals: TotalsByKind
    diagnostics: CaseDiagnostics

    def check_sizes(self) -> None:
        """Refuse a comparison that is too large, before any table is begun."""
        inference, adjust = self.spec.comparison.inference, self.spec.comparison.adjust
        pairs, scores = len(self.design.candidates), len(self.design.scores)
        for (kind, grouping), sides in self.totals.items():
            if kind == SIDES:
                keys = (sides.keys[name] for name in (*self.spec.split, *grouping))
                _, groups = factorize(*combine_keys(keys, len(sides.n)))
                size_limits.check_comparison(pairs, len(groups), scores, inference, adjust)

    def summary(self, grouping: Grouping, emit: EmitWarning) -> pa.Table:
        """Each model's mean scores in each group, as `fcscore score` has them."""
        by, measures = (*self.spec.split, *grouping), self.spec.measures
        with_intervals = grouping in self.design.with_intervals
        totals = self.totals.get((SCORES, grouping))
        if totals is None:
            columns = [MODEL, *map(self.plan.title, by), "n"]
            for measure in measures:
                ends = [f"{measure.name}_ci_low", f"{measure.name}_ci_high"]
                columns += [measure.name, *(ends if with_intervals else []), *measure.columns[1:]]
            return _empty_table(*columns)
        inference = self.spec.comparison.inference if with_intervals else None
        plan = replace(self.plan, by=by)
        return summarise(totals, plan, self.design.models, measures, inference, emit)

    def comparison(self, grouping: Grouping, emit: EmitWarning) -> pa.Table:
        """Every candidate against the baseline in each group, as `fcscore compare` has it."""
        design, options = self.design, self.spec.comparison
        names = (*self.spec.split, *grouping)
        if (SIDES, grouping) not in self.totals:
            return _empty_table(*map(self.plan.title, names), *comparison.result_columns(options))
        models = [*design.candidates, str(design.baseline)]
        pairs = comparison.model_pairs(len(models), baseline=len(models) - 1)
        cells, group_keys = self._paired_cells(grouping)
        group_count = cells.series_count // len(pairs)

        # Each score is tested in all the groups at once. The table's rows go by group, then score.
        model_n = np.array([self.diagnostics.count(SCORED, model) for model in models])
        by_score = [
            comparison.assess_pairs(
                measure,
                cells.pair_totals(measure.name, measure.pooling, model_n),
                pairs * group_count,
                options,
                has_time=bool(design.time),
            )
            for measure in self.spec.measures
        ]
        tests = [
            score_tests.take(group * len(pairs) + np.arange(len(pairs)))
            for group in range(group_count)
            for score_tests in by_score
        ]
        # `model_n` counts all of a model's cases, and serves to warn of those that are unpaired.
        # It must enter once: in the first part of the overall comparison.
        for uncounted in tests[len(by_score) :] if grouping == OVERALL else tests:
            uncounted.model_n[:] = 0

        group_of_row = np.repeat(np.arange(group_count), len(pairs) * len(by_score))
        row_keys = {name: key.take(group_of_row) for name, key in group_keys.items()}
        by = key_columns(row_keys, self.plan)
        return comparison.comparison_table(tests, by, row_keys, models, options, emit)

    def _paired_cells(self, grouping: Grouping) -> tuple[PairedCells, Keys]:
        """A grouping's paired totals as a series for each group and candidate; and the groups."""
        design, names = self.design, (*self.spec.split, *grouping)
        sides, differences = self.totals[SIDES, grouping], self.totals[DIFFERENCES, grouping]
        keys = concat_key_sets(
            [{name: cells.keys[name] for name in (MODEL, *names)} for cells in (sides, differences)]
        )
        model = keys[MODEL]
        groups, group_keys = sorted_groups({name: keys[name] for name in names}, len(model))
        candidates = model.per_row(np.array(list(map(design.candidates.index, model.texts()))))
        series = groups * len(design.candidates) + candidates
        times, _ = sorted_groups({n: differences.keys[n] for n in design.time}, len(differences.n))
        side_series, difference_series = np.split(series, [len(sides.n)])
        series_count = (int(groups.max()) + 1) * len(design.candidates)
        cells = PairedCells(sides, side_series, differences, difference_series, times, series_count)
        return cells, group_keys

    def cumulative(self) -> pa.Table:
        """The running total over time of each candidate's weighted scores less the baseline's."""
        totals = self.totals.get((DIFFERENCES, OVERALL))
        if totals is None or not self.design.time:
            return _empty_table("score", MODEL, *self.parts.titles, "time", "cumulative_diff")
        labels, parts = self._label_columns(totals), self.parts.numbers_of_keys(totals.keys)
        tables = []
        for score in self.design.scores:
            sums = totals.columns[score]
            for model in self.design.candidates:
                rows = np.flatnonzero(_has_text(totals.keys[MODEL], model) & (sums.n > 0))
                by_part = np.split(sums.total[rows], np.flatnonzero(np.diff(parts[rows])) + 1)
                with np.errstate(invalid="ignore"):
                    running = np.concatenate(list(map(np.cumsum, by_part)))
                first = {"score": pa.repeat(score, len(rows))}
                keys = {name: column.take(rows) for name, column in labels.items()}
                last = {"cumulative_diff": number_column(running)}
                tables.append(result_table(first, keys, last))
        return pa.concat_tables(tables)

    def cases_by_time(self) -> pa.Table:
        """The number of each model's scored cases at each time."""
        totals = self.totals.get((SCORES, OVERALL))
        if totals is None or not self.design.time:
            return _empty_table(MODEL, *self.parts.titles, "time", "n")
        return result_table(self._label_columns(totals), {"n": totals.n})

    def coverage(self) -> pa.Table:
        """For each model and part: the cases scored and left out, and the first and last time."""

        def count(status: str) -> list[int]:
            cells = self.diagnostics.case_counts.cell_rows([status], self.design.axes)
            return self.parts.count_cases(cells)

        left_out = {name: count(status) for name, status in LEFT_OUT.items()}
        ranges = [ends for model in self.design.models for ends in self._time_ranges(model)]
        first, last = zip(*ranges, strict=True)
        return self.parts.model_part_table(
            {"n": count(SCORED), "left_out": np.sum([*left_out.values()], axis=0)}
            | left_out
            | {"first_time": pa.array(first), "last_time": pa.array(last)}
        )

    def _time_ranges(self, model: str) -> Iterator[tuple[Any, Any]]:
        """A model's first and last scored time in each part.

        The last time is that of its shortest lead. Longer leads go on being verified after the
        model has stopped sending forecasts.
        """
        lead = self.design.axes.lead
        totals = self.totals.get((SCORES, self.design.by_lead))
        # A model may lack the lead, and then has only overall totals.
        if totals is None or model not in totals.keys[MODEL].texts():
            totals = self.totals.get((SCORES, OVERALL))
        if totals is None or len(self.design.time) != 1:
            yield from [(None, None)] * len(self.parts)
            return
        time_key, times = totals.keys[self.design.time[0]], self._time_column(totals)
        has_time = time_key.per_row(time_key.tokens != NULL_TOKEN)
        model_rows = np.flatnonzero(_has_text(totals.keys[MODEL], model) & has_time)
        parts = self.parts.numbers_of_keys(totals.keys)[model_rows]
        for part in range(len(self.parts)):
            rows = model_rows[parts == part]
            first = pc.min(times.take(rows)).as_py()
            if len(rows) and lead in totals.keys and not np.isnan(totals.keys[lead].values).all():
                lead_ranks = totals.keys[lead].codes[rows]
                rows = rows[lead_ranks == lead_ranks.min()]
            yield first, pc.max(times.take(rows)).as_py()

    def _label_columns(self, totals: GroupTotals) -> dict[str, pa.Array]:
        """The model, the part and the time of each cell of some totals."""
        table = result_table(
            {MODEL: label_column(totals.keys[MODEL], text=True)},
            self.parts.label_columns(self.parts.numbers_of_keys(totals.keys)),
            {"time": self._time_column(totals)},
        )
        return {name: table[name].combine_chunks() for name in table.column_names}

    def _time_column(self, totals: GroupTotals) -> pa.Array:
        """Each cell's time: a date, a number, or failing those its rank, from 1."""
        keys = {name: totals.keys[name] for name in self.design.time}
        name, key = next(iter(keys.items()))
        if len(keys) == 1 and name in self.plan.time_keys:
            return times_from_tokens(key.tokens).take(key.codes)
        if len(keys) == 1 and np.isfinite(key.values).all():
            return pa.array(key.per_row(key.values))
        ranks, _ = sorted_groups(keys, len(totals.n))
        return pa.array(ranks + 1)


def times_from_tokens(tokens: Array) -> pa.Array:
    """Time tokens as timestamps, or as dates if all are midnights."""
    times = pa.array(tokens, pa.timestamp("us"), mask=tokens == NULL_TOKEN)
    days = times.cast(pa.date32())
    return days if days.cast(times.type).equals(times) else times


def _empty_table(*names: str) -> pa.Table:
    return pa.table({name: pa.array([], pa.string()) for name in names})


def _has_text(key: Key, text: str) -> Mask:
    """Which rows of a key have this text."""
    return key.per_row(np.array([entry == text for entry in key.texts()]))
