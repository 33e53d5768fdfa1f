"""The result tables of a run, from its totals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.analyses import comparison
from fcscore.analyses.summary import summarise
from fcscore.cases.plan import Plan
from fcscore.engine import labels
from fcscore.engine import tally as counted
from fcscore.engine.case_table import numbers
from fcscore.engine.measures import ScoreMeasure
from fcscore.engine.pairs import PairTotals
from fcscore.engine.tally import Tally
from fcscore.engine.totals import Totals
from fcscore.nightly.config import Config, Grouping
from fcscore.nightly.periods import DIFFERENCES, OWN, SIDES, AllTotals, Design
from fcscore.rows.keys import NULL, Key, Keys, concat_all, factorize, identify
from fcscore.rows.names import MODEL
from fcscore.scores.arrays import Array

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
class Tabulator:
    """Where there are no cases, a table has its columns and no rows."""

    config: Config
    plan: Plan
    design: Design
    totals: AllTotals
    tally: Tally
    lead: str | None

    def summary(self, grouping: Grouping) -> pa.Table:
        """With intervals, if the grouping's totals are by time."""
        measures, timed = self.config.measures, grouping in self.design.timed
        if (OWN, grouping) not in self.totals:
            ends = ("ci_low", "ci_high") if timed else ()
            scores = [
                n
                for m in measures
                for n in (m.name, *(f"{m.name}_{e}" for e in ends), *m.columns[1:])
            ]
            return _empty(MODEL, *map(self.plan.title, grouping), "n", *scores)
        plan, procedure = replace(self.plan, by=grouping), self.config.procedure if timed else None
        return summarise(self.totals[OWN, grouping], plan, self.design.models, measures, procedure)

    def comparison(self, grouping: Grouping) -> pa.Table:
        """Every rival against the baseline, as `compare --baseline` has it."""
        if (SIDES, grouping) not in self.totals:
            margins = ("margin", "p_margin") if self.config.rules.margin else ()
            return _empty(*map(self.plan.title, grouping), *_COMPARISON, *margins)
        design, sides, differences = (
            self.design,
            self.totals[SIDES, grouping],
            self.totals[DIFFERENCES, grouping],
        )
        models = [*design.rivals, str(design.baseline)]
        pairs = comparison.pairs_of(len(models), len(models) - 1)

        # One series for each group and rival, group by group.
        both = concat_all(
            [{n: own.keys[n] for n in (MODEL, *grouping)} for own in (sides, differences)]
        )
        groups, keys = _numbered({name: both[name] for name in grouping}, len(both[MODEL]))
        series = groups * len(pairs) + both[MODEL].spread(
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
                comparison.assess(
                    measure, paired, pairs * count, self.config.rules, bool(design.time)
                )
            )
        tested = [
            tests.take(g * len(pairs) + np.arange(len(pairs)))
            for g in range(count)
            for tests in assessed
        ]
        row_keys = {
            n: key.take(np.repeat(np.arange(count), len(pairs) * len(assessed)))
            for n, key in keys.items()
        }
        by = {self.plan.title(name): labels.column(key) for name, key in row_keys.items()}
        return comparison.tabulate(tested, by, row_keys, models, self.config.rules)

    def cumulative(self) -> pa.Table:
        """The running total of each rival's weighted scores less the baseline's."""
        if (DIFFERENCES, ()) not in self.totals or not self.design.time:
            return _empty("score", MODEL, "time", "cumulative_diff")
        totals = self.totals[DIFFERENCES, ()]
        times, models = self._times(totals), labels.column(totals.keys[MODEL], True)
        parts = []
        for score in self.design.scores:
            for model in self.design.rivals:
                sums = totals.columns[score]
                rows = np.flatnonzero(_is(totals.keys[MODEL], model) & (sums.n > 0))
                with np.errstate(invalid="ignore"):
                    running = numbers(np.cumsum(sums.total[rows]))
                columns = {
                    "score": pa.repeat(score, len(rows)),
                    MODEL: models.take(rows),
                    "time": times.take(rows),
                }
                parts.append(pa.table(columns | {"cumulative_diff": running}))
        return pa.concat_tables(parts)

    def arrivals(self) -> pa.Table:
        """The number of each model's cases at each time."""
        if (OWN, ()) not in self.totals or not self.design.time:
            return _empty(MODEL, "time", "n")
        totals = self.totals[OWN, ()]
        return pa.table(
            {
                MODEL: labels.column(totals.keys[MODEL], True),
                "time": self._times(totals),
                "n": totals.n,
            }
        )

    def coverage(self) -> pa.Table:
        """Each model's cases, those left out, and its first and last time."""
        rows = []
        for model in self.design.models:
            left_out = {name: self.tally.count(what, model) for name, what in LEFT_OUT.items()}
            n = self.tally.count(counted.SCORED, model)
            first, last = self._span(model)
            rows.append(
                {
                    MODEL: model,
                    "n": n,
                    "left_out": sum(left_out.values()),
                    **left_out,
                    "first_time": first,
                    "last_time": last,
                }
            )
        return pa.Table.from_pylist(rows)

    def _span(self, model: str) -> tuple[Any, Any]:
        """The last time is the shortest lead's: longer leads outlive a feed that has stopped."""
        totals = self.totals.get((OWN, (self.lead,) if self.lead else ()))
        if totals is None or model not in totals.keys[MODEL].texts():
            totals = self.totals.get((OWN, ()))
        if totals is None or len(self.design.time) != 1:
            return None, None
        time = totals.keys[self.design.time[0]]
        own = _is(totals.keys[MODEL], model) & time.spread(time.tokens != NULL)
        if not own.any():
            return None, None
        times = self._times(totals)
        first = min(times.filter(own).to_pylist())
        if self.lead in totals.keys and not np.isnan(totals.keys[self.lead].values).all():
            leads = totals.keys[self.lead].codes
            own &= leads == leads[own].min()
        return first, max(times.filter(own).to_pylist())

    def _times(self, totals: Totals) -> pa.Array:
        """Each cell's time: a date, a number, or failing those its place in the order."""
        keys = {name: totals.keys[name] for name in self.design.time}
        name, key = next(iter(keys.items()))
        if len(keys) == 1 and name in self.plan.dated:
            times = pa.array(key.tokens, pa.timestamp("us"), mask=key.tokens == NULL)
            days = times.cast(pa.date32())
            return (days if days.cast(times.type).equals(times) else times).take(key.codes)
        if len(keys) == 1 and np.isfinite(key.values).all():
            return pa.array(key.spread(key.values))
        return pa.array(_numbered(keys, len(totals.n))[0] + 1)


def _empty(*names: str) -> pa.Table:
    return pa.table({name: pa.array([], pa.string()) for name in names})


def _is(key: Key, text: str) -> Array:
    return key.spread(np.array([own == text for own in key.texts()]))


def _numbered(keys: Keys, n: int) -> tuple[Array, Keys]:
    """Each row's number in the order of the keys, and the keys of each number."""
    keys = {name: key.compact().sorted() for name, key in keys.items()}
    numbering, first = factorize(*identify(keys.values(), n))
    return numbering, {name: key.take(first) for name, key in keys.items()}


def _pair_totals(
    measure: ScoreMeasure,
    sides: Totals,
    differences: Totals,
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
            own_n=own_n,
            moments=None if d.moments is None else d.regroup(of_differences, count).moments,
        )

    alone = tuple(of(f"{side} {measure.name}") for side in "ab" if measure.pooling.root)
    return replace(of(measure.name), sides=alone)
