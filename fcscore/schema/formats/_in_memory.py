"""Reading a table of observations into memory, for the formats that must reshape theirs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array
from fcscore.columns.decoder import BatchDecoder, Rows
from fcscore.columns.keys import combine_keys, factorize
from fcscore.columns.table import TableColumns
from fcscore.columns.tokens import KeyReader
from fcscore.io.tables.views import SelectedRowsTable, read_whole


def load_rows(columns: TableColumns, labels: Iterable[str], number: str) -> Rows:
    """All the rows of a table, with the columns `labels` as text, and one column of numbers."""
    titles = columns.original_names
    readers = {name: (titles[name], KeyReader(exact=True)) for name in labels}
    batch = read_whole(columns.table, [titles[name] for name in readers], [titles[number]])
    return BatchDecoder(columns.name, readers, {number: titles[number]}).decode(batch, 0).rows


def row_labels(rows: Rows, name: str) -> Array:
    """Each row's label in a column, or "" throughout if there is no such column."""
    if name not in rows.keys:
        return np.full(len(rows), "", object)
    return rows.keys[name].per_row(np.array(rows.keys[name].texts(), object))


def select_rows(columns: TableColumns, rows: Array, added: Mapping[str, Array]) -> TableColumns:
    """A table of the rows with these numbers. `added` sets columns, of text or floats."""
    arrays = {
        columns.title(name): pa.array(
            values, pa.float64() if values.dtype.kind == "f" else pa.string()
        )
        for name, values in added.items()
    }
    return TableColumns(SelectedRowsTable(columns.table, rows, arrays), source=columns.source)


def distinct_labels(tables: Iterable[TableColumns], names: Sequence[str]) -> list[tuple[str, ...]]:
    """The distinct combinations of labels in some columns. This reads the whole tables."""
    combinations: dict[tuple[str, ...], None] = {}
    for columns in tables:
        for rows in columns.scan(columns.existing(names)):
            _, first = factorize(*combine_keys(rows.keys.values(), len(rows)))
            distinct = rows.take(first)
            labels = (row_labels(distinct, name) for name in names)
            combinations |= dict.fromkeys(zip(*labels, strict=True))
    return list(combinations)
