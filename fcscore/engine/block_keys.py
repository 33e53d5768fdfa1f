"""Remembering which cases there were, in a few bytes each, to count them or find a repeat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcscore.columns.keys import Codebook, Keys, combine_codes, factorize, first_duplicate
from fcscore.engine.spill import SpillHandle, SpillStore, pack
from fcscore.scores.arrays import Array

_CASES_AT_ONCE = 1 << 23
SAMPLE_STEP = 251  # a prime, so that it does not fall in step with the leads or stations


@dataclass(frozen=True)
class BlockKeys:
    """The keys of a block's cases. Their entries are at hand, and their codes are put away."""

    sample: Keys  # every entry, with the codes of every SAMPLE_STEP-th case
    count: int
    codes: SpillHandle

    @classmethod
    def of(cls, keys: Keys, count: int) -> BlockKeys:
        """From keys that are compact."""
        codes = {name: key.codes for name, key in keys.items() if key.size > 1}
        sample = {
            name: replace(key, codes=key.codes[::SAMPLE_STEP].copy()) for name, key in keys.items()
        }
        return cls(sample, count, pack(codes, squeeze=True))

    def spilled(self, shelf: SpillStore) -> BlockKeys:
        return replace(self, codes=shelf.put(shelf.read_blob(self.codes)))

    def load(self, shelf: SpillStore) -> Keys:
        codes = shelf.get(self.codes)
        alike = np.zeros(self.count, np.uint8)
        return {
            name: replace(key, codes=codes.get(name, alike)) for name, key in self.sample.items()
        }


Spot = tuple[int, int]  # a footprint, and a case in it


def count_combinations(prints: Sequence[BlockKeys], names: Sequence[str], shelf: SpillStore) -> int:
    """How many distinct rows of these keys the blocks have between them."""
    books = {name: Codebook(own.sample[name] for own in prints) for name in names}
    if len(names) == 1:
        return books[names[0]].size

    def distinct(codes: Array) -> Array:
        sizes = (book.size for book in books.values())
        return codes[
            :, factorize(*combine_codes(zip(codes, sizes, strict=True), codes.shape[1]))[1]
        ]

    found: list[Array] = []
    for own in prints:
        keys = own.load(shelf)
        found.append(distinct(np.array([books[name].codes(keys[name]) for name in names])))
        if sum(part.shape[1] for part in found[1:]) > found[0].shape[1]:
            found = [distinct(np.hstack(found))]
    return distinct(np.hstack(found)).shape[1]


def find_duplicate_across_blocks(
    prints: Sequence[BlockKeys], names: Sequence[str], shelf: SpillStore
) -> tuple[Spot, Spot] | None:
    """A case that two blocks have, given that no block has one twice.

    Such a case's entry in every key is in both blocks. In a sorted file, few entries of the
    leading key are in more than one block, and only their cases need a look.
    """
    if len(prints) < 2:
        return None
    if not names:
        return (0, 0), (1, 0)
    best = None
    for name in names:
        tokens, counts = np.unique(
            np.concatenate([p.sample[name].tokens for p in prints]), return_counts=True
        )
        shared = [counts[np.searchsorted(tokens, p.sample[name].tokens)] > 1 for p in prints]
        cases = sum(p.count * own.mean() for p, own in zip(prints, shared, strict=True))
        if cases == 0:
            return None
        if best is None or cases < best[0]:
            best = cases, name, shared
    assert best is not None
    return _search(prints, names, shelf, best[0], (best[1], best[2]))


def find_duplicate(
    prints: Sequence[BlockKeys], names: Sequence[str], shelf: SpillStore
) -> tuple[Spot, Spot] | None:
    """Two cases that agree in these keys."""
    return _search(prints, names, shelf, sum(p.count for p in prints), None)


def _search(
    prints: Sequence[BlockKeys],
    names: Sequence[str],
    shelf: SpillStore,
    cases: float,
    suspects: tuple[str, list[Array]] | None,
) -> tuple[Spot, Spot] | None:
    books = {name: Codebook(p.sample[name] for p in prints) for name in names}
    books = {name: book for name, book in books.items() if book.size > 1}
    rounds = int(cases // _CASES_AT_ONCE) + 1 if books else 1
    widest = max(books, key=lambda name: books[name].size, default="")

    def chosen(number: int, keys: Keys, turn: int) -> Array:
        mask = np.ones(prints[number].count, bool)
        if suspects is not None:
            mask = keys[suspects[0]].per_row(suspects[1][number])
        if rounds > 1:
            mask &= keys[widest].per_row(books[widest].find(keys[widest].tokens) % rounds == turn)
        return np.flatnonzero(mask)

    for turn in range(rounds):
        numbers = [i for i in range(len(prints)) if suspects is None or suspects[1][i].any()]
        counts, codes = [], {name: [] for name in books}  # type: ignore[var-annotated]
        for number in numbers:
            keys = prints[number].load(shelf)
            rows = chosen(number, keys, turn)
            counts.append(len(rows))
            for name, book in books.items():
                codes[name].append(book.codes(keys[name].take(rows)))
        columns = ((np.concatenate(codes.pop(name)), book.size) for name, book in books.items())
        if sum(counts) and (repeat := first_duplicate(*combine_codes(columns, sum(counts)))):
            ends = np.cumsum(counts)

            def spot(
                row: int, turn: int = turn, ends: Array = ends, numbers: list[int] = numbers
            ) -> Spot:
                which = int(np.searchsorted(ends, row, side="right"))
                rows = chosen(numbers[which], prints[numbers[which]].load(shelf), turn)
                return numbers[which], int(rows[row - ends[which]])

            return spot(repeat[0]), spot(repeat[1])
    return None
