"""Totals of an event by model and group, and the tables made of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from fcscore.analyses.calibration import (
    GroupedCalibration,
    GroupedCalibrationCollector,
    group_cases,
)
from fcscore.analyses.functionals import OUTCOME
from fcscore.analyses.results import key_columns, number_columns, result_table
from fcscore.arrays import Array
from fcscore.cases.block import Block
from fcscore.cases.plan import RunPlan
from fcscore.columns.names import MODEL
from fcscore.stats.calibration.grouped_sums import GroupedSums
from fcscore.stats.decisions.contingency import COST_LOSS, COUNTS, WarningOutcomes, table_scores

DECISION = 0.5


class EventCollector(GroupedCalibrationCollector):
    """Collects the totals `cases` and `event` of a calibration, from a column of probabilities."""

    def __init__(self, by: Sequence[str], column: str) -> None:
        super().__init__(partial(_event_totals, by, column))


def _event_totals(by: Sequence[str], column: str, block: Block) -> GroupedCalibration:
    """One block's totals by model and group, from the probabilities in `column`.

    `cases` has the number and the weight of the cases. `event` has, at each probability, the weight
    of the cases and of those in which the event happened.
    """
    groups, keys = group_cases(block.keys, by)
    prob, outcome = block.columns[column], block.columns[OUTCOME]
    known = ~np.isnan(prob)
    w = np.where(known, 1.0 if block.weight is None else block.weight, 0)
    totals = {"cases": GroupedSums.of(groups, np.column_stack([known, w]))}
    if (used := w > 0).any():
        sums = np.column_stack([w, w * outcome])[used]
        totals["event"] = GroupedSums.of(groups[used], sums, prob[used])
    return GroupedCalibration(keys, totals)


class EventTables:
    """The tables of `events`, with a row or a curve for each model and group.

    `decision` is the probability from which a warning is given, or None if the user named none.
    """

    def __init__(
        self,
        grouped: GroupedCalibration,
        plan: RunPlan,
        models: Sequence[str],
        decision: float | None = None,
    ) -> None:
        self._totals, self._decision = grouped.totals, decision
        self._keys = key_columns(grouped.keys, plan)
        names = self._keys[MODEL].to_pylist()
        self._order = sorted(range(len(names)), key=lambda group: models.index(names[group]))
        events = self._totals.get("event", ())
        by_group = {group: WarningOutcomes.of(prob, *sums.T) for group, prob, sums in events}
        nothing = WarningOutcomes.of(*np.empty((3, 0)))
        self._outcomes = [by_group.get(group, nothing) for group in self._order]

    @property
    def by(self) -> list[str]:
        """The titles of the columns that group the rows, after the model."""
        return list(self._keys)[1:]

    def summary(self, sizes: Sequence[int] = ()) -> pa.Table:
        """The two-by-two table and its scores, and the fractions skill score at each size."""
        n, weight = self._sums("cases").T
        decision = DECISION if self._decision is None else self._decision
        counts = np.array([outcomes.counts(decision) for outcomes in self._outcomes]).T
        columns = {
            "n": n.astype(np.int64),
            "base_rate": np.array([outcomes.base_rate for outcomes in self._outcomes]),
            "auc": np.array([outcomes.auc() for outcomes in self._outcomes]),
        }
        counts_are_integers = (n == weight).all() and not (counts % 1).any()
        columns |= zip(
            COUNTS, counts.astype(np.int64) if counts_are_integers else counts, strict=True
        )
        columns |= table_scores(*counts)
        for size in sizes:
            error, worst_error = self._sums(f"fss/{size}").T
            with np.errstate(invalid="ignore"):
                columns["fss" if len(sizes) == 1 else f"fss_{size}"] = 1 - error / worst_error
        return self._table(np.array(self._order), columns)

    def roc(self) -> pa.Table:
        """The points of each ROC curve."""
        return self._curves([outcomes.roc() for outcomes in self._outcomes])

    def value(self, ratios: Array = COST_LOSS) -> pa.Table:
        """The economic value at each cost-loss ratio."""
        return self._curves([outcomes.value(ratios, self._decision) for outcomes in self._outcomes])

    def _sums(self, name: str) -> Array:
        """Each group's two sums of that name, in the order of the rows; 0 if it has none."""
        sums = np.zeros((len(self._order), 2))
        if grouped_sums := self._totals.get(name):
            sums[grouped_sums.groups] = grouped_sums.sums
        return sums[self._order]

    def _curves(self, curves: list[dict[str, Array]]) -> pa.Table:
        """One table of the groups' curves, one after another."""
        lengths = [len(next(iter(curve.values()))) for curve in curves]
        columns = {name: np.concatenate([curve[name] for curve in curves]) for name in curves[0]}
        return self._table(np.repeat(self._order, lengths), columns)

    def _table(self, groups: Array, columns: dict[str, Array]) -> pa.Table:
        """A table of these columns after the keys of each row's group."""
        keys = {name: key.take(groups) for name, key in self._keys.items()}
        return result_table(keys, number_columns(columns))
