"""A table of observations in memory, for the formats that must rearrange theirs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from fcscore.columns.decoder import BatchDecoder, Rows
from fcscore.columns.keys import combine_keys, factorize
from fcscore.columns.table import TableColumns
from fcscore.columns.tokens import KeyReader
from fcscore.io.tables.views import SelectedRowsTable, read_whole
from fcscore.scores.arrays import Array


def load(columns: TableColumns, labels: Iterable[str], number: str) -> Rows:
    """All the rows, with labels as text."""
    readers = {name: (columns.original_names[name], KeyReader(exact=True)) for name in labels}
    whole = read_whole(
        columns.table, [c for c, _ in readers.values()], [columns.original_names[number]]
    )
    return (
        BatchDecoder(columns.name, readers, {number: columns.original_names[number]})
        .decode(whole, 0)
        .rows
    )


def texts(rows: Rows, name: str) -> Array:
    """Each row's label, or "" if there is no such column."""
    if name not in rows.keys:
        return np.full(len(rows), "", object)
    return rows.keys[name].per_row(np.array(rows.keys[name].texts(), object))


def view(columns: TableColumns, picks: Array, added: Mapping[str, Array]) -> TableColumns:
    """Some rows, with columns of floats or of text put in, or in the place of others."""
    arrays = {
        columns.title(name): pa.array(own, pa.float64() if own.dtype.kind == "f" else pa.string())
        for name, own in added.items()
    }
    return TableColumns(SelectedRowsTable(columns.table, picks, arrays), source=columns.source)


def combinations(tables: Iterable[TableColumns], names: Sequence[str]) -> list[tuple[str, ...]]:
    """The distinct labels in some columns, which takes a pass over the tables."""
    found: dict[tuple[str, ...], None] = {}
    for rows in (rows for columns in tables for rows in columns.scan(columns.existing(names))):
        rows = rows.take(factorize(*combine_keys(rows.keys.values(), len(rows)))[1])
        found |= dict.fromkeys(zip(*(texts(rows, name) for name in names), strict=True))
    return list(found)
