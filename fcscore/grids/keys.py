"""Numbering and showing the keys of slots, which are plain arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from fcscore.columns.keys import Key, as_text, combine_codes, factorize
from fcscore.columns.tokens import KeyReader
from fcscore.grids.points import encode_labels
from fcscore.scores.arrays import Array


def number_combinations(columns: Iterable[Array], count: int) -> tuple[Array, Array]:
    """A number for each combination of some columns' values, and the first row that has each."""
    coded = (np.unique(column, return_inverse=True) for column in columns)
    return factorize(*combine_codes(((codes, len(values)) for values, codes in coded), count))


def as_key(values: Array) -> Key:
    return KeyReader(time=values.dtype.kind == "M").from_dictionary(*encode_labels(values))


def format_keys(keys: Mapping[str, Array], row: int) -> str:
    texts = ((name, as_text(encode_labels(own[[row]])[0])[0].as_py()) for name, own in keys.items())
    return ", ".join(f"{name}={text}" for name, text in texts if text is not None)
