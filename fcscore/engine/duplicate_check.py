"""Refusing a case that comes twice, within one block or in two."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcscore.cases.assemble import Cases, duplicate_case_error, duplicate_rows_error
from fcscore.cases.plan import CaseSpec
from fcscore.columns.decoder import locate_row
from fcscore.columns.keys import combine_keys, describe_keys, first_duplicate
from fcscore.columns.names import MODEL
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.diagnostics import Location
from fcscore.engine.block_keys import BlockKeys, find_duplicate_across_blocks
from fcscore.engine.partitioning import Locators, replan_for_unsorted_rows
from fcscore.engine.spill import SpillHandle, SpillStore, pack


@dataclass(frozen=True)
class BlockTrace:
    """What is kept of a block to find a case that comes again later, and to say where.

    Attributes:
        keys: The model and the identity of its cases.
        order_steps: The differences between the cases' order numbers, starting from 0. If all but
            the first are 1, only the first is kept.
        locators: What locates the rows of its batches.
        multi_row: Whether a case has several rows, so that some may lie in another block.
    """

    keys: BlockKeys
    order_steps: SpillHandle
    locators: Locators
    multi_row: bool

    def spilled(self, store: SpillStore) -> BlockTrace:
        """The same trace, with its per-case data moved into the spill store."""
        keys = self.keys.spilled(store)
        return replace(self, keys=keys, order_steps=store.put(store.read_blob(self.order_steps)))

    def locate(self, case: int, store: SpillStore) -> Location:
        """The place of the first row of the case at this index."""
        steps = store.get(self.order_steps)[: case + 1]
        omitted_steps = case + 1 - len(steps)
        return locate_row(self.locators, int(steps.sum()) + omitted_steps)


def check_block(cases: Cases, spec: CaseSpec) -> BlockTrace:
    """Refuse a case that a block has twice, and return the block's trace."""
    names = [MODEL, *cases.identity]
    keys = {name: cases.keys[name].compact() for name in names}
    if not spec.is_multi_row:  # otherwise, rows with equal keys have been merged into one case
        duplicate = first_duplicate(*combine_keys(keys.values(), len(cases)))
        if duplicate and spec.reshaped:  # these may be different members of one case
            raise Replan(ReplanHints(unsorted=True))
        if duplicate:
            raise duplicate_rows_error(cases.first_rows, names, *duplicate)
    order = cases.first_rows.order
    consecutive = order[-1] - order[0] == len(order) - 1 and not spec.is_multi_row
    steps = order[:1] if consecutive else np.diff(order, prepend=0)
    return BlockTrace(
        BlockKeys.of(keys, len(cases)),
        pack(steps, compress=True),
        cases.first_rows.locators,
        spec.is_multi_row or spec.reshaped,
    )


def check_across_blocks(traces: Sequence[BlockTrace], store: SpillStore, partitioned: bool) -> None:
    """Refuse a case that two blocks have.

    Unless the rows were `partitioned` by case, the blocks may each hold some rows of one case. The
    run then starts again with partitioning.
    """
    one_model_each = all(trace.keys.sample[MODEL].size == 1 for trace in traces)
    comparable = defaultdict(list)  # only blocks with the same model and keys can share a case
    for trace in traces:
        model = int(trace.keys.sample[MODEL].tokens[0]) if one_model_each else None
        comparable[model, frozenset(trace.keys.sample)].append(trace)
    for group in comparable.values():
        blocks = [trace.keys for trace in group]
        duplicate = find_duplicate_across_blocks(blocks, list(blocks[0].sample), store)
        if duplicate is None:
            continue
        (first_block, first_case), (second_block, second_case) = duplicate
        first, second = group[first_block], group[second_block]
        if not partitioned and first.multi_row and second.multi_row:
            raise replan_for_unsorted_rows(first.keys.load(store))
        raise duplicate_case_error(
            first.locate(first_case, store),
            second.locate(second_case, store),
            describe_keys(second.keys.load(store), second_case),
        )
