"""Ordered categories, and their names as observations."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fcscore.rows.keys import Key
from fcscore.rows.tokens import KeyReader
from fcscore.scores.arrays import Array


@dataclass(frozen=True)
class Scale:
    """Categories in their order."""

    labels: tuple[str, ...]
    by_name: bool = False  # observations are the categories' names, and are read as positions

    def key(self) -> Key:
        return KeyReader().entries(pa.array(self.labels, pa.string()), np.arange(len(self.labels)))

    @property
    def numeric(self) -> bool:
        return not np.isnan(self.key().values).any()

    def outcomes(self) -> Array:
        """The observation that stands for each category."""
        return np.arange(len(self.labels), dtype=float) if self.by_name else self.key().values

    def observed(self, key: Key) -> Array:
        """Names as observations: NaN where there is none, and -1 for an unknown one."""
        positions = self.positions(key).astype(np.float64)
        positions[(positions < 0) & key.missing()] = np.nan
        return key.spread(positions)

    def positions(self, key: Key) -> Array:
        """Each entry's position on the scale, or -1."""
        position = {token: i for i, token in enumerate(self.key().tokens.tolist())}
        return np.array([position.get(token, -1) for token in key.tokens.tolist()], np.int64)
