"""Totals of an event by model and group, and the tables made of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from fcscore.analyses.calibration import GroupedCalibration, GroupedCalibrationCollector
from fcscore.analyses.functionals import OUTCOME
from fcscore.analyses.results import result_table
from fcscore.cases.block import Block
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import combine_keys, factorize
from fcscore.columns.names import MODEL
from fcscore.engine import result_columns
from fcscore.engine.case_table import number_column
from fcscore.scores.arrays import Array
from fcscore.stats.calibration.grouped_sums import GroupedSums
from fcscore.stats.decisions.contingency import COST_LOSS, COUNTS, WarningOutcomes, table_scores

DECISION = 0.5


class EventCollector(GroupedCalibrationCollector):
    """The ledgers `cases` and `event`, as a calibration has them."""

    def __init__(self, by: Sequence[str], column: str) -> None:
        super().__init__()
        self._digester = partial(_digest, tuple(dict.fromkeys([MODEL, *by])), column)

    @property
    def aggregator(self) -> Callable[[Block], GroupedCalibration]:
        return self._digester


def _digest(names: Sequence[str], column: str, block: Block) -> GroupedCalibration:
    groups, first = factorize(*combine_keys((block.keys[name] for name in names), len(block)))
    prob, outcome = block.columns[column], block.columns[OUTCOME]
    known = ~np.isnan(prob)
    w = np.where(known, 1.0 if block.weight is None else block.weight, 0)
    totals = {"cases": GroupedSums.of(groups, np.column_stack([known, w]))}
    if (used := w > 0).any():
        sums = np.column_stack([w, w * outcome])[used]
        totals["event"] = GroupedSums.of(groups[used], sums, prob[used])
    return GroupedCalibration(
        {name: block.keys[name].take(first).compact() for name in names}, totals
    )


class EventTables:
    """A row, or a curve, for each model and group. A `decision` of None was not given."""

    def __init__(
        self,
        grouped: GroupedCalibration,
        plan: RunPlan,
        models: Sequence[str],
        decision: float | None = None,
    ) -> None:
        self._totals, self._decision = grouped.totals, decision
        self._keys = {
            plan.title(n): result_columns.label_column(k, n == MODEL)
            for n, k in grouped.keys.items()
        }
        names = self._keys[MODEL].to_pylist()
        self._order = sorted(range(len(names)), key=lambda group: models.index(names[group]))
        found = {
            g: WarningOutcomes.of(prob, *sums.T) for g, prob, sums in self._totals.get("event", ())
        }
        nothing = WarningOutcomes.of(*np.empty((3, 0)))
        self._warnings = [found.get(group, nothing) for group in self._order]

    @property
    def by(self) -> list[str]:
        return list(self._keys)[1:]

    def summary(self, sizes: Sequence[int] = ()) -> pa.Table:
        n, weight = self._sums("cases").T
        decision = DECISION if self._decision is None else self._decision
        counts = np.array([own.counts(decision) for own in self._warnings]).T
        columns = {
            "n": n.astype(np.int64),
            "base_rate": np.array([own.base_rate for own in self._warnings]),
            "auc": np.array([own.auc() for own in self._warnings]),
        }
        whole = (n == weight).all() and not (counts % 1).any()
        columns |= zip(COUNTS, counts.astype(np.int64) if whole else counts, strict=True)
        columns |= table_scores(*counts)
        for size in sizes:
            error, most = self._sums(f"fss/{size}").T
            with np.errstate(invalid="ignore"):
                columns["fss" if len(sizes) == 1 else f"fss_{size}"] = 1 - error / most
        return self._table(np.array(self._order), columns)

    def roc(self) -> pa.Table:
        return self._curves([own.roc() for own in self._warnings])

    def value(self, ratios: Array = COST_LOSS) -> pa.Table:
        return self._curves([own.value(ratios, self._decision) for own in self._warnings])

    def _sums(self, name: str) -> Array:
        sums = np.zeros((len(self._order), 2))
        if ledger := self._totals.get(name):
            sums[ledger.groups] = ledger.sums
        return sums[self._order]

    def _curves(self, curves: list[dict[str, Array]]) -> pa.Table:
        lengths = [len(next(iter(curve.values()))) for curve in curves]
        columns = {name: np.concatenate([curve[name] for curve in curves]) for name in curves[0]}
        return self._table(np.repeat(self._order, lengths), columns)

    def _table(self, groups: Array, columns: dict[str, Array]) -> pa.Table:
        return result_table(
            {name: key.take(groups) for name, key in self._keys.items()},
            {
                name: number_column(own) if own.dtype.kind == "f" else own
                for name, own in columns.items()
            },
        )
