"""Finding rows by their keys."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fcscore.columns.keys import Codebook, Key
from fcscore.scores.arrays import Array

_LARGEST = 2**56  # leaves room to add a negative mark for each key that is not found


class KeyIndex:
    """From the keys of a case to the row of its observation."""

    def __init__(self, keys: Mapping[str, Key], n: int) -> None:
        self.codebooks = {name: Codebook([key]) for name, key in keys.items()}
        self._known: dict[str, Array] = {}  # the ids so far, where they had to be renumbered
        self._bound = 1
        ids = np.zeros(n, np.int64)
        for name, book in self.codebooks.items():
            if self._bound * book.size > _LARGEST:
                self._known[name], ids = np.unique(ids, return_inverse=True)
                self._bound = len(self._known[name])
            ids += book.codes(keys[name]).astype(np.int64) * self._bound
            self._bound *= book.size
        self._sorted = None
        if self._bound > max(8 * n, 1 << 22):
            self._sorted, ids = np.unique(ids, return_inverse=True)
        # The last slot answers for whatever is not found.
        self._rows: Array = np.full(
            (self._bound if self._sorted is None else len(self._sorted)) + 1,
            -1,
            np.int32 if n < 2**31 else np.int64,
        )
        self._rows[ids] = np.arange(n)
        self.representative_rows: Array = self._rows.take(
            ids
        )  # for each row, the one that stands for its key

    def find(self, keys: Mapping[str, Key], n: int) -> Array:
        """The observation's row for each case, or -1."""
        ids, bound = np.zeros(n, np.int64), 1
        for name, book in self.codebooks.items():
            if name in self._known:
                ids = _position(self._known[name], ids, -_LARGEST)
                bound = len(self._known[name])
            found = book.find(keys[name].tokens)
            ids += keys[name].per_row(np.where(found < 0, -_LARGEST, found * bound))
            bound *= book.size
        if self._sorted is not None:
            return self._rows.take(_position(self._sorted, ids, -1))
        return self._rows.take(np.maximum(ids, -1, out=ids))


def _position(known: Array, ids: Array, otherwise: int) -> Array:
    at = np.minimum(np.searchsorted(known, ids), len(known) - 1)
    return np.where(known[at] == ids, at, otherwise)
