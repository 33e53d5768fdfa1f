"""Numbering and showing the keys of slots, which are plain arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from fcscore.grids.points import labelled
from fcscore.rows.keys import Key, as_text, combine, factorize
from fcscore.rows.tokens import KeyReader
from fcscore.scores.arrays import Array


def numbered(columns: Iterable[Array], count: int) -> tuple[Array, Array]:
    """A number for each combination of some columns' values, and the first row that has each."""
    coded = (np.unique(column, return_inverse=True) for column in columns)
    return factorize(*combine(((codes, len(values)) for values, codes in coded), count))


def key_of(values: Array) -> Key:
    return KeyReader(time=values.dtype.kind == "M").entries(*labelled(values))


def shown(keys: Mapping[str, Array], row: int) -> str:
    texts = ((name, as_text(labelled(own[[row]])[0])[0].as_py()) for name, own in keys.items())
    return ", ".join(f"{name}={text}" for name, text in texts if text is not None)
