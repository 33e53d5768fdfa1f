"""The result tables of a run, from its totals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.analyses import comparison, size_limits
from fcscore.analyses.pair_totals import PairTotals
from fcscore.analyses.results import result_table
from fcscore.analyses.scorecard.design import ScorecardDesign
from fcscore.analyses.scorecard.parts import ScorecardParts
from fcscore.analyses.scorecard.totals import DIFFERENCES, OWN, SIDES, AllTotals
from fcscore.analyses.summary import summarise
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import NULL_TOKEN, Key, Keys, combine_keys, concat_key_sets, factorize
from fcscore.columns.names import MODEL
from fcscore.engine import case_diagnostics as counted
from fcscore.engine import result_columns
from fcscore.engine.case_counts import CountAxes
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.engine.case_table import number_column
from fcscore.engine.totals import GroupTotals
from fcscore.nightly.config import Grouping, NightlyConfig
from fcscore.scores.arrays import Array
from fcscore.scores.measures import ScoreMeasure

LEFT_OUT = {
    "no_observation": counted.UNOBSERVED,
    "missing_forecast": counted.INCOMPLETE,
    "invalid": counted.INVALID,
}
_COMPARISON = (
    "score", "model_a", "model_b", "n", "n_times", "mean_a", "mean_b", "diff", "ci_low", "ci_high",
    "skill", "win_rate", "statistic", "df", "p_value", "p_adjusted", "method", "better",
)  # fmt: skip


@dataclass(frozen=True)
class ScorecardTables:
    """Where there are no cases, a table has its columns and no rows."""

    config: NightlyConfig
    plan: RunPlan
    design: ScorecardDesign
    totals: AllTotals
    tally: CaseDiagnostics
    axes: CountAxes
    parts: ScorecardParts

    def __post_init__(self) -> None:
        """Refuse a comparison that is too large, before any table is begun."""
        config, pairs = self.config, len(self.design.candidates)
        for (kind, grouping), sides in self.totals.items():
            if kind == SIDES:
                keys = (sides.keys[name] for name in (*self.design.split, *grouping))
                groups = len(factorize(*combine_keys(keys, len(sides.n)))[1])
                size_limits.check_comparison(
                    pairs, groups, len(config.measures), config.procedure, config.adjust
                )

    def summary(self, grouping: Grouping) -> pa.Table:
        """With intervals, if the grouping's totals are by time."""
        measures, timed = self.config.measures, grouping in self.design.timed
        by = (*self.design.split, *grouping)
        if (OWN, grouping) not in self.totals:
            ends = ("ci_low", "ci_high") if timed else ()
            scores = [
                n
                for m in measures
                for n in (m.name, *(f"{m.name}_{e}" for e in ends), *m.columns[1:])
            ]
            return _empty(MODEL, *map(self.plan.title, by), "n", *scores)
        plan, procedure = replace(self.plan, by=by), self.config.procedure if timed else None
        return summarise(self.totals[OWN, grouping], plan, self.design.models, measures, procedure)

    def comparison(self, grouping: Grouping) -> pa.Table:
        """Every rival against the baseline, as `compare --baseline` has it."""
        names = (*self.design.split, *grouping)
        if (SIDES, grouping) not in self.totals:
            margins = ("margin", "p_margin") if self.config.rules.margin else ()
            return _empty(*map(self.plan.title, names), *_COMPARISON, *margins)
        design, sides, differences = (
            self.design,
            self.totals[SIDES, grouping],
            self.totals[DIFFERENCES, grouping],
        )
        models = [*design.candidates, str(design.baseline)]
        pairs = comparison.model_pairs(len(models), len(models) - 1)

        # One series for each group and rival, group by group.
        both = concat_key_sets(
            [{n: own.keys[n] for n in (MODEL, *names)} for own in (sides, differences)]
        )
        groups, keys = _numbered({name: both[name] for name in names}, len(both[MODEL]))
        series = groups * len(pairs) + both[MODEL].per_row(
            np.array(list(map(models.index, both[MODEL].texts())))
        )
        count = int(groups.max()) + 1
        times, _ = _numbered(
            {name: differences.keys[name] for name in design.time}, len(differences.n)
        )
        # Cases that were set aside are worth one warning, not one for each grouping.
        own_n = np.array([0 if grouping else self.tally.count(counted.SCORED, m) for m in models])

        assessed = []
        for measure in self.config.measures:
            paired = _pair_totals(
                measure, sides, differences, series, times, count * len(pairs), own_n
            )
            assessed.append(
                comparison.assess_pairs(
                    measure, paired, pairs * count, self.config.rules, bool(design.time)
                )
            )
        tested = [
            tests.take(g * len(pairs) + np.arange(len(pairs)))
            for g in range(count)
            for tests in assessed
        ]
        for tests in tested[len(assessed) :]:
            tests.own_n[:] = 0  # they are counted in the first part
        row_keys = {
            n: key.take(np.repeat(np.arange(count), len(pairs) * len(assessed)))
            for n, key in keys.items()
        }
        by = {
            self.plan.title(name): result_columns.label_column(key)
            for name, key in row_keys.items()
        }
        return comparison.comparison_table(tested, by, row_keys, models, self.config.rules)

    def cumulative(self) -> pa.Table:
        """The running total of each rival's weighted scores less the baseline's."""
        if (DIFFERENCES, ()) not in self.totals or not self.design.time:
            return _empty("score", MODEL, *self.parts.titles, "time", "cumulative_diff")
        totals = self.totals[DIFFERENCES, ()]
        cells, parts = self._cells(totals), self.parts.of_keys(totals.keys)
        tables = []
        for score in self.design.scores:
            for model in self.design.candidates:
                sums = totals.columns[score]
                rows = np.flatnonzero(_is(totals.keys[MODEL], model) & (sums.n > 0))
                each = np.split(sums.total[rows], np.flatnonzero(np.diff(parts[rows])) + 1)
                with np.errstate(invalid="ignore"):
                    running = number_column(np.concatenate([np.cumsum(own) for own in each]))
                columns = {name: column.take(rows) for name, column in cells.items()}
                name = {"score": pa.repeat(score, len(rows))}
                tables.append(result_table(name, columns, {"cumulative_diff": running}))
        return pa.concat_tables(tables)

    def arrivals(self) -> pa.Table:
        """The number of each model's cases at each time."""
        if (OWN, ()) not in self.totals or not self.design.time:
            return _empty(MODEL, *self.parts.titles, "time", "n")
        totals = self.totals[OWN, ()]
        return result_table(self._cells(totals), {"n": totals.n})

    def _cells(self, totals: GroupTotals) -> dict[str, pa.Array]:
        parts = self.parts.columns(self.parts.of_keys(totals.keys))
        model = {MODEL: result_columns.label_column(totals.keys[MODEL], True)}
        table = result_table(model, parts, {"time": self._times(totals)})
        return {name: table[name].combine_chunks() for name in table.column_names}

    def coverage(self) -> pa.Table:
        """Each model's cases, those left out, and its first and last time."""

        def count(what: str) -> list[int]:
            return self.parts.sums(self.tally.case_counts.cell_rows([what], self.axes))

        left_out = {name: count(what) for name, what in LEFT_OUT.items()}
        first, last = zip(*(own for m in self.design.models for own in self._spans(m)), strict=True)
        return self.parts.table(
            {"n": count(counted.SCORED), "left_out": np.sum([*left_out.values()], axis=0)}
            | left_out
            | {"first_time": pa.array(first), "last_time": pa.array(last)}
        )

    def _spans(self, model: str) -> Iterator[tuple[Any, Any]]:
        """The last time is the shortest lead's: longer leads outlive a feed that has stopped."""
        lead = self.axes.lead
        totals = self.totals.get((OWN, (lead,) if lead else ()))
        if totals is None or model not in totals.keys[MODEL].texts():
            totals = self.totals.get((OWN, ()))
        if totals is None or len(self.design.time) != 1:
            yield from [(None, None)] * len(self.parts)
            return
        time, times = totals.keys[self.design.time[0]], self._times(totals)
        rows = np.flatnonzero(
            _is(totals.keys[MODEL], model) & time.per_row(time.tokens != NULL_TOKEN)
        )
        parts = self.parts.of_keys(totals.keys)[rows]
        for own in (rows[parts == number] for number in range(len(self.parts))):
            first = pc.min(times.take(own)).as_py()
            if len(own) and lead in totals.keys and not np.isnan(totals.keys[lead].values).all():
                leads = totals.keys[lead].codes[own]
                own = own[leads == leads.min()]
            yield first, pc.max(times.take(own)).as_py()

    def _times(self, totals: GroupTotals) -> pa.Array:
        """Each cell's time: a date, a number, or failing those its place in the order."""
        keys = {name: totals.keys[name] for name in self.design.time}
        name, key = next(iter(keys.items()))
        if len(keys) == 1 and name in self.plan.dated:
            return as_times(key.tokens).take(key.codes)
        if len(keys) == 1 and np.isfinite(key.values).all():
            return pa.array(key.per_row(key.values))
        return pa.array(_numbered(keys, len(totals.n))[0] + 1)


def as_times(tokens: Array) -> pa.Array:
    """Dates, if all are midnights."""
    times = pa.array(tokens, pa.timestamp("us"), mask=tokens == NULL_TOKEN)
    days = times.cast(pa.date32())
    return days if days.cast(times.type).equals(times) else times


def _empty(*names: str) -> pa.Table:
    return pa.table({name: pa.array([], pa.string()) for name in names})


def _is(key: Key, text: str) -> Array:
    return key.per_row(np.array([own == text for own in key.texts()]))


def _numbered(keys: Keys, n: int) -> tuple[Array, Keys]:
    """Each row's number in the order of the keys, and the keys of each number."""
    keys = {name: key.compact().sorted() for name, key in keys.items()}
    numbering, first = factorize(*combine_keys(keys.values(), n))
    return numbering, {name: key.take(first) for name, key in keys.items()}


def _pair_totals(
    measure: ScoreMeasure,
    sides: GroupTotals,
    differences: GroupTotals,
    series: Array,
    times: Array,
    count: int,
    own_n: Array,
) -> PairTotals:
    """`series` numbers the cells of `sides`, and then those of `differences`."""
    of_sides, of_differences = np.split(series, [len(sides.n)])
    a, b, wins = (
        sides.columns[f"{side} {measure.name}"].regroup(of_sides, count)
        for side in ("a", "b", "wins")
    )

    def of(column: str) -> PairTotals:
        d = differences.columns[column]
        sums, weights = np.zeros((2, count, int(times.max()) + 1))
        sums[of_differences, times], weights[of_differences, times] = d.total, d.weight
        sums[np.isinf(a.total) & (a.total == b.total), 0] = np.nan
        return PairTotals(
            n=a.n,
            weight=a.weight,
            total_a=a.total,
            total_b=b.total,
            wins=wins.total,
            times=np.arange(sums.shape[1]),
            sums=sums,
            weights=weights,
            model_n=own_n,
            moments=None if d.moments is None else d.regroup(of_differences, count).moments,
        )

    alone = tuple(of(f"{side} {measure.name}") for side in "ab" if measure.pooling.root)
    return replace(of(measure.name), sides=alone)
