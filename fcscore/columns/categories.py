"""Ordered categories, and observations that are the names of categories."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array, Mask
from fcscore.columns.keys import Key
from fcscore.columns.tokens import KeyReader

BEYOND_LAST = "(beyond the last)"  # the category above named thresholds
# Chooses rows. Each item is a column with the labels that the rows may have in it.
CategoryRule = tuple[tuple[str, tuple[str, ...]], ...]


@dataclass(frozen=True)
class CategoryScale:
    """Categories in their order.

    Attributes:
        labels: The names of all the categories.
        by_name: Observations are the names of categories, and are read as their positions.
        parts: Where forecasts differ in their categories, as a hub's targets do: rules, each with
            the categories of the rows that match it.
    """

    labels: tuple[str, ...]
    by_name: bool = False
    parts: tuple[tuple[CategoryRule, tuple[str, ...]], ...] = ()

    def key(self) -> Key:
        """The categories as a key, with a row and an entry for each."""
        labels = pa.array(self.labels, pa.string())
        return KeyReader().from_dictionary(labels, np.arange(len(labels)))

    @property
    def is_numeric(self) -> bool:
        """Whether every category is a number."""
        return not np.isnan(self.key().values).any()

    def outcomes(self) -> Array:
        """For each category, the observation that stands for it: its position or its number."""
        return np.arange(len(self.labels), dtype=float) if self.by_name else self.key().values

    def observed_positions(self, names: Key) -> Array:
        """Each row's observed category as its position: NaN if missing, and -1 if unknown."""
        positions = self.positions(names).astype(np.float64)
        positions[(positions < 0) & names.missing()] = np.nan
        return names.per_row(positions)

    def positions(self, key: Key) -> Array:
        """For each entry of a key, its position on the scale, or -1."""
        position = {token: i for i, token in enumerate(self.key().tokens.tolist())}
        return np.array([position.get(token, -1) for token in key.tokens.tolist()], np.int64)

    def split(self, keys: Mapping[str, Key], n: int) -> Iterator[tuple[Mask, CategoryScale]]:
        """Yield a mask of the rows that have each set of categories, with the scale of that set.

        A row belongs to the first rule in `parts` that it matches. Other rows have the whole scale.
        """
        unassigned = np.ones(n, bool)
        for rule, labels in (*self.parts, ((), self.labels)):
            matching = unassigned & _rows_matching_rule(rule, keys, n)
            if matching.any():
                yield matching, CategoryScale(labels, self.by_name)
                unassigned &= ~matching

    def ranks(self, keys: Mapping[str, Key], category: Key, cases: Array) -> Array:
        """Each row's position in the set of categories that holds most of its case's, or NaN.

        `category` has each row's category, and `cases` the number of its case.
        """
        category = KeyReader().from_dictionary(category.labels, category.codes)
        n = len(category)
        ranks, best_count = np.full(n, np.nan), np.zeros(n)
        for rule, labels in self.parts or [((), self.labels)]:
            positions = category.per_row(CategoryScale(labels).positions(category))
            in_set = (positions >= 0) & _rows_matching_rule(rule, keys, n)
            count = np.bincount(cases, in_set)[cases]
            ranks = np.where(count > best_count, np.where(in_set, positions, np.nan), ranks)
            best_count = np.maximum(best_count, count)
        return ranks


def _rows_matching_rule(rule: CategoryRule, keys: Mapping[str, Key], n: int) -> Mask:
    """The rows that have an allowed label in each of the rule's columns that `keys` has."""
    matching = np.ones(n, bool)
    for name, labels in rule:
        if name in keys:
            key = keys[name]
            allowed = np.isin(key.texts(), labels)
            allowed |= np.isin(key.tokens, CategoryScale(labels).key().tokens)
            if "" in labels or "NA" in labels:
                allowed |= key.missing()
            matching &= key.per_row(allowed)
    return matching
