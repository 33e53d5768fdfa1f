"""Keys that are plain NumPy arrays, as those of slots and points are: encoding and showing them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array
from fcscore.columns.keys import Key, as_text, combine_codes, factorize
from fcscore.columns.tokens import KeyReader

EncodedLabels = tuple[pa.Array, Array]  # the distinct labels, and each row's position among them


def encode_values(values: Array) -> EncodedLabels:
    """The sorted distinct values, with null for NaN, and the code of each value."""
    distinct, codes = np.unique(values, return_inverse=True)
    if distinct.dtype.kind == "U":
        return pa.array(distinct.tolist(), pa.string()), codes.ravel()
    return pa.array(distinct, mask=distinct != distinct), codes.ravel()


def take_labels(keys: Mapping[str, EncodedLabels], rows: Array | slice) -> dict[str, EncodedLabels]:
    """The same keys for some of the rows."""
    return {name: (labels, codes[rows]) for name, (labels, codes) in keys.items()}


def drop_unused_labels(labels: pa.Array, codes: Array) -> EncodedLabels:
    """The same key without the labels that no row has."""
    used, codes = np.unique(codes, return_inverse=True)
    return labels.take(used), codes


def as_key(values: Array) -> Key:
    """The values as the `Key` of a table, which conditions can test."""
    return KeyReader(time=values.dtype.kind == "M").from_dictionary(*encode_values(values))


def number_combinations(columns: Iterable[Array], count: int) -> tuple[Array, Array]:
    """A number for each of `count` rows, shared by equal rows, and the first row of each number."""
    encoded = (np.unique(column, return_inverse=True) for column in columns)
    return factorize(*combine_codes(((codes, len(values)) for values, codes in encoded), count))


def positions_in(known: Array, wanted: Array) -> Array:
    """The position of each wanted value among the known, or -1."""
    if not len(known):
        return np.full(len(wanted), -1)
    order = np.argsort(known, kind="stable")
    positions = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    return np.where(known[positions] == wanted, positions, -1)


def format_value(values: Array, row: int) -> str | None:
    """One value as a table would show it, or None if it is missing."""
    labels, _ = encode_values(values[[row]])
    return as_text(labels)[0].as_py()


def format_keys(keys: Mapping[str, Array], row: int) -> str:
    """The keys of one row for a message, as in "lead=12, level=500"."""
    texts = {name: format_value(values, row) for name, values in keys.items()}
    return ", ".join(f"{name}={text}" for name, text in texts.items() if text is not None)
