"""The table with a row for each case, in the order of the forecasts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fcscore.cases.block import SCALE_COLUMN, Block, Collector, ratio_weight_column
from fcscore.cases.plan import RunPlan
from fcscore.columns.decoder import BATCH_BITS, ROW_BITS
from fcscore.columns.names import MODEL, OBS
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.engine import result_columns
from fcscore.engine.spill import SpillHandle, SpillStore, pack
from fcscore.scores.arrays import Array
from fcscore.scores.measures import Measure
from fcscore.scores.pooling import Pooling

_HELD_ROWS = 1 << 21
_STRETCH_BITS = ROW_BITS + BATCH_BITS + 2  # cases are sorted four pieces of input at a time


@dataclass(frozen=True)
class _CaseRowBuilder:
    keys: dict[str, str]  # name: title
    text: frozenset[str]
    obs: bool
    categories: Sequence[str] | None
    weight: str | None
    scale: str | None
    poolings: dict[str, Pooling]

    def __call__(self, block: Block) -> tuple[Array, pa.Table]:
        n, columns = len(block), {}
        for name, title in self.keys.items():
            known = name in block.keys
            columns[title] = (
                result_columns.label_column(block.keys[name], name in self.text)
                if known
                else pa.nulls(n)
            )
        if self.obs:
            y = block.y if block.y.ndim == 1 else np.full(n, np.nan)
            columns[OBS] = number_column(y)
            if self.categories is not None:
                columns[OBS] = pa.array(self.categories).take(columns[OBS].cast(pa.int64()))
        for name, terms in block.columns.items():
            if not name.startswith(" "):
                pooling, sizes = (
                    self.poolings.get(name, Pooling()),
                    block.columns.get(ratio_weight_column(name)),
                )
                columns[name] = number_column(pooling.per_case(terms, sizes))
        if self.scale:
            columns.setdefault(self.scale, number_column(block.columns[SCALE_COLUMN]))
        if self.weight and block.weight is not None:
            columns.setdefault(self.weight, number_column(block.weight))
        return block.order, pa.table(columns)


def number_column(values: Array) -> pa.Array:
    """A column in which NaN is an empty cell."""
    blank = np.isnan(values)
    return pa.array(values, mask=blank if blank.any() else None)


class CaseTable(Collector):
    """Passes the table on in pieces, holding back only what arrives out of order."""

    def __init__(
        self,
        plan: RunPlan,
        shelf: SpillStore,
        write: Callable[[pa.Table], None],
        obs: bool = True,
        measures: Sequence[Measure] = (),
    ) -> None:
        self._names = {plan.title(name): name for name in (MODEL, *plan.identity, *plan.by)}
        scale = plan.tables[0].spec.categories
        self._tabulator = _CaseRowBuilder(
            {name: title for title, name in self._names.items()},
            plan.hints.text_columns | {MODEL} | _not_everywhere(plan),
            obs,
            scale.labels if scale else None,
            plan.title(weight) if (weight := plan.tables[0].spec.weight) else None,
            plan.title(divisor) if (divisor := plan.tables[0].spec.scale_column) else None,
            {measure.name: measure.pooling for measure in measures},
        )
        self._shelf, self._write = shelf, write
        self._schema: pa.Schema | None = None
        self._fresh: list[tuple[Array, pa.Table]] = []
        self._shelved: dict[int, list[SpillHandle]] = defaultdict(list)

    @property
    def aggregator(self) -> Callable[[Block], tuple[Array, pa.Table]]:
        return self._tabulator

    def add(self, digest: tuple[Array, pa.Table]) -> None:
        order, table = digest
        self._fresh.append((order, self._conform(table)))
        if sum(len(own) for own, _ in self._fresh) > _HELD_ROWS:
            self._put_away()

    def _conform(self, table: pa.Table) -> pa.Table:
        for position, field in enumerate(table.schema):
            if pa.types.is_null(field.type):
                table = table.set_column(position, field.name, table[position].cast(pa.string()))
        self._schema = self._schema or table.schema
        changed = [
            a.name for a, b in zip(table.schema, self._schema, strict=True) if a.type != b.type
        ]
        if changed:
            raise Replan(
                ReplanHints(text_columns=frozenset(self._names[title] for title in changed))
            )
        return table

    def _put_away(self) -> None:
        for order, table in self._fresh:
            stretches = order >> _STRETCH_BITS
            for stretch in np.unique(stretches).tolist():
                own = np.flatnonzero(stretches == stretch)
                self._shelved[stretch].append(self._shelf.put(pack((order[own], table.take(own)))))
        self._fresh = []

    def flush(self) -> None:
        if self._shelved:
            self._put_away()
        for stretch in sorted(self._shelved):
            tickets = self._shelved.pop(stretch)
            self._pass_on([self._shelf.get(ticket) for ticket in tickets])
            for ticket in tickets:
                self._shelf.release(ticket)
        if self._fresh:
            self._pass_on(self._fresh)
            self._fresh = []

    def _pass_on(self, parts: list[tuple[Array, pa.Table]]) -> None:
        order = np.concatenate([own for own, _ in parts])
        table = pa.concat_tables(table for _, table in parts)
        self._write(
            table
            if (order[1:] > order[:-1]).all()
            else table.take(np.argsort(order, kind="stable"))
        )


def _not_everywhere(plan: RunPlan) -> frozenset[str]:
    """The keys that some table lacks."""
    return frozenset(n for n in plan.identity if any(n not in r.spec.identity for r in plan.tables))
