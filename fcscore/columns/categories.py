"""Ordered categories, and their names as observations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fcscore.columns.keys import Key
from fcscore.columns.tokens import KeyReader
from fcscore.scores.arrays import Array, Mask

BEYOND_LAST = "(beyond the last)"  # the category above named thresholds
CategoryRule = tuple[
    tuple[str, tuple[str, ...]], ...
]  # columns, each with the labels that it may have


@dataclass(frozen=True)
class CategoryScale:
    """Categories in their order."""

    labels: tuple[str, ...]
    by_name: bool = False  # observations are the categories' names, and are read as positions
    # Where forecasts differ in their categories: those of the rows that first fit each rule.
    parts: tuple[tuple[CategoryRule, tuple[str, ...]], ...] = ()

    def key(self) -> Key:
        return KeyReader().from_dictionary(
            pa.array(self.labels, pa.string()), np.arange(len(self.labels))
        )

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
        return key.per_row(positions)

    def positions(self, key: Key) -> Array:
        """Each entry's position on the scale, or -1."""
        position = {token: i for i, token in enumerate(self.key().tokens.tolist())}
        return np.array([position.get(token, -1) for token in key.tokens.tolist()], np.int64)

    def split(self, keys: Mapping[str, Key], n: int) -> Iterator[tuple[Mask, "CategoryScale"]]:
        """The rows of each part, with its own scale. Any other rows have the whole."""
        waiting = np.ones(n, bool)
        for rule, labels in (*self.parts, ((), self.labels)):
            if (own := waiting & rows_matching_rule(rule, keys, n)).any():
                yield own, CategoryScale(labels, self.by_name)
                waiting &= ~own

    def ranks(self, keys: Mapping[str, Key], label: Key, cases: Array) -> Array:
        """Each row's position in the part that has the most labels of its case, or NaN."""
        label, ranks = (
            KeyReader().from_dictionary(label.labels, label.codes),
            np.full(len(label), np.nan),
        )
        most = np.zeros(len(label))
        for rule, labels in self.parts or [((), self.labels)]:
            own = label.per_row(CategoryScale(labels).positions(label))
            listed = (own >= 0) & rows_matching_rule(rule, keys, len(label))
            count = np.bincount(cases, listed)[cases]
            ranks = np.where(count > most, np.where(listed, own, np.nan), ranks)
            most = np.maximum(most, count)
        return ranks


def rows_matching_rule(rule: CategoryRule, keys: Mapping[str, Key], n: int) -> Mask:
    """A column that the rows lack rules none out."""
    fit = np.ones(n, bool)
    for name, labels in rule:
        if (key := keys.get(name)) is not None:
            listed = np.isin(key.texts(), labels) | np.isin(
                key.tokens, CategoryScale(labels).key().tokens
            )
            fit &= key.per_row(listed | (key.missing() & ("" in labels or "NA" in labels)))
    return fit
