"""The quick way through a long ensemble table, whose cases mostly list the same members in turn.

Such rows are a wide table, folded. Only each case's first row has its keys decoded.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fcscore.cases.plan import CaseSpec
from fcscore.columns.decoder import ROW_BITS, BatchDecoder, DecodedBatch, Rows
from fcscore.columns.grouping import MAX_MEMBERS
from fcscore.columns.names import MODEL
from fcscore.io.tables.base import Batch
from fcscore.scores.arrays import Array


@dataclass(frozen=True)
class ReshapedBatch:
    decoded: DecodedBatch  # a row for each whole case, with its members side by side
    spec: CaseSpec  # for those rows
    edges: Rows  # the rows of the first and the last case, which may go on in another batch


def reshape_regular_batch(
    batch: Batch, serial: int, decoder: BatchDecoder, casting: CaseSpec
) -> ReshapedBatch | None:
    """None unless the batch is regular. The general way gives the same result."""
    layout = casting.layout
    if layout.kind != "ensemble" or layout.label is None or layout.outer_labels or casting.over:
        return None
    per_member = [*layout.label_columns(), *layout.number_columns()]
    if any(condition.column in per_member for condition in decoder.conditions):
        return None
    columns = {name: column for name, (column, _) in decoder.labels.items()} | decoder.numbers
    raw = {}
    for name in columns.keys() - layout.number_columns().keys():
        if (values := _raw(batch.rows.column(columns[name]))) is None or not len(values):
            return None
        raw[name] = values
    label = raw.pop(layout.label)
    changes = np.zeros(len(label) - 1, bool)
    for values in raw.values():
        changes |= values[1:] != values[:-1]
    starts = np.flatnonzero(changes) + 1
    if len(starts) < 3:
        return None
    first, last, width = int(starts[0]), int(starts[-1]), int(starts[1] - starts[0])
    if width > MAX_MEMBERS or (np.diff(starts) != width).any():
        return None
    if not np.array_equal(label[first : last - width], label[first + width : last]):
        return None
    column, reader = decoder.labels[layout.label]
    members = reader.read(batch.rows.column(column).slice(first, width)).compact().sorted()
    if members.size < width:
        return None

    chosen = np.concatenate([np.arange(first), starts[:-1], np.arange(last, len(label))])
    decoded = decoder.decode(batch, serial, only=chosen)
    rows, at = decoded.rows, decoded.rows.order - (serial << ROW_BITS)
    if rows.keys[MODEL].missing().any():
        return None
    inside = (first <= at) & (at < last)
    heads, cases = rows.take(np.flatnonzero(inside)), (at[inside] - first) // width
    numbers = dict(heads.numbers)
    for name in layout.number_columns():
        values = batch.rows.column(decoder.numbers[name]).to_numpy(zero_copy_only=False)
        table = values[first:last].reshape(-1, width)
        table = table if len(cases) == len(table) else table[cases]
        in_order = np.argsort(members.codes)
        numbers[name] = table if (np.diff(in_order) == 1).all() else table[:, in_order]
    return ReshapedBatch(
        replace(decoded, rows=replace(heads, numbers=numbers)),
        replace(casting, layout=replace(layout, label=None), reshaped=True),
        rows.detach(np.flatnonzero(~inside)),
    )


def _raw(column: pa.Array) -> Array | None:
    """Numbers that are equal only where the column's values are."""
    if pa.types.is_dictionary(column.type):
        column = column.indices
    if column.null_count or not pa.types.is_primitive(column.type) or column.type.bit_width < 8:
        return None
    return column.view(pa.type_for_alias(f"int{column.type.bit_width}")).to_numpy()
