"""A table of observations in memory, for the formats that must rearrange theirs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoder, Rows
from fcscore.rows.keys import factorize, identify
from fcscore.rows.tokens import KeyReader
from fcscore.scores.arrays import Array
from fcscore.tables.views import View, read_whole


def load(columns: Columns, labels: Iterable[str], number: str) -> Rows:
    """All the rows, with labels as text."""
    readers = {name: (columns.actual[name], KeyReader(exact=True)) for name in labels}
    whole = read_whole(columns.table, [c for c, _ in readers.values()], [columns.actual[number]])
    return Decoder(columns.name, readers, {number: columns.actual[number]}).decode(whole, 0).rows


def texts(rows: Rows, name: str) -> Array:
    """Each row's label, or "" if there is no such column."""
    if name not in rows.keys:
        return np.full(len(rows), "", object)
    return rows.keys[name].spread(np.array(rows.keys[name].texts(), object))


def view(columns: Columns, picks: Array, added: Mapping[str, Array]) -> Columns:
    """Some rows, with columns of floats or of text put in, or in the place of others."""
    arrays = {
        columns.title(name): pa.array(own, pa.float64() if own.dtype.kind == "f" else pa.string())
        for name, own in added.items()
    }
    return Columns(View(columns.table, picks, arrays), source=columns.source)


def combinations(tables: Iterable[Columns], names: Sequence[str]) -> list[tuple[str, ...]]:
    """The distinct labels in some columns, which takes a pass over the tables."""
    found: dict[tuple[str, ...], None] = {}
    for rows in (rows for columns in tables for rows in columns.scan(columns.among(names))):
        rows = rows.take(factorize(*identify(rows.keys.values(), len(rows)))[1])
        found |= dict.fromkeys(zip(*(texts(rows, name) for name in names), strict=True))
    return list(found)
