"""Label columns as small dictionaries with a code for each row, and how they combine."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.io.tables.values import is_missing
from fcscore.scores.arrays import Array, Mask

NULL_TOKEN = np.iinfo(np.int64).min + 1  # the token of an empty cell


@dataclass(frozen=True)
class Key:
    """A label column. Entries that mean the same have the same token in every file and run.

    Since tokens need no shared state, threads, cluster workers and caches all agree on them.
    """

    tokens: Array  # int64, one for each distinct entry
    values: Array  # float64: a number, microseconds since 1970, or NaN for text
    labels: pa.Array  # the entries as the file has them
    codes: Array  # for each row, the position of its entry

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def size(self) -> int:
        return len(self.tokens)

    def take(self, rows: Array | slice) -> Key:
        quick = isinstance(rows, np.ndarray) and rows.dtype != bool
        codes = self.codes.take(rows) if quick else self.codes[rows]  # type: ignore[arg-type]
        return Key(self.tokens, self.values, self.labels, codes)

    def take_sparse(self, rows: Array) -> Key:
        """Some rows with an entry each, if that is fewer. Equal entries meet again in `merged`."""
        if len(rows) >= self.size:
            return self.take(rows)
        return self._entries(self.codes.take(rows), np.arange(len(rows)))

    def per_row(self, by_entry: Array) -> Array:
        """For each row, the element of `by_entry` that belongs to its entry."""
        return by_entry.take(self.codes)

    def text(self, row: int) -> str:
        return as_text(self.labels.slice(int(self.codes[row]), 1))[0].as_py() or ""

    def texts(self) -> list[str]:
        """Each entry as text."""
        return [text or "" for text in as_text(self.labels).to_pylist()]

    def missing(self) -> Mask:
        """The entries that are empty or spell a missing value."""
        missing = self.tokens == NULL_TOKEN
        words = np.flatnonzero(np.isnan(self.values) & ~missing)
        if len(words):
            missing[words] = [is_missing(t) for t in as_text(self.labels.take(words)).to_pylist()]
        return missing

    def compact(self) -> Key:
        """The same column without unused entries, in the narrowest codes."""
        if self.size == 1 and len(self):
            return replace(self, codes=np.zeros(len(self), np.uint8))
        used = np.flatnonzero(np.bincount(self.codes, minlength=self.size))
        narrow = np.min_scalar_type(len(used))
        if len(used) == self.size:
            return replace(self, codes=self.codes.astype(narrow, copy=False))
        recode = np.zeros(self.size, narrow)
        recode[used] = np.arange(len(used))
        return self._entries(used, self.per_row(recode))

    def merge_equal_entries(self) -> Key:
        """The same column with one entry for each token: the first that has it."""
        _, first, recode = np.unique(self.tokens, return_index=True, return_inverse=True)
        return self if len(first) == self.size else self._entries(first, self.per_row(recode))

    def sorted(self) -> Key:
        """The same column with its entries in order: numbers and times, then text."""
        order = np.argsort(self.values, kind="stable")
        words = int(np.isnan(self.values).sum())
        if words > 1:
            order[-words:] = order[-words:][_natural_order(self.labels.take(order[-words:]))]
        return self._entries(order, self.per_row(np.argsort(order)))

    def _entries(self, chosen: Array, codes: Array) -> Key:
        return Key(self.tokens[chosen], self.values[chosen], self.labels.take(chosen), codes)


Keys = dict[str, Key]


class Codebook:
    """One ordered numbering of the entries of many keys."""

    def __init__(self, keys: Iterable[Key]) -> None:
        self.entries = concat_keys([key.take(slice(0)) for key in keys]).sorted()
        self._order = np.argsort(self.entries.tokens)
        self._tokens = self.entries.tokens[self._order]
        self.size = self.entries.size

    def find(self, tokens: Array) -> Array:
        """The number of each token, or -1."""
        if not self.size:
            return np.full(len(tokens), -1)
        at = np.minimum(np.searchsorted(self._tokens, tokens), self.size - 1)
        return np.where(self._tokens[at] == tokens, self._order[at], -1)

    def codes(self, key: Key) -> Array:
        return key.per_row(self.find(key.tokens).astype(np.int32))

    def key(self, codes: Array) -> Key:
        return replace(self.entries, codes=codes)


def concat_keys(keys: Sequence[Key]) -> Key:
    """The rows of several keys, one after another."""
    if len(keys) == 1:
        return keys[0]
    labels = [key.labels for key in keys]
    if len({part.type for part in labels}) > 1:
        labels = [as_text(part) for part in labels]
    tokens, first, recode = np.unique(
        np.concatenate([key.tokens for key in keys]), return_index=True, return_inverse=True
    )
    recodes = np.split(recode.astype(np.int32), np.cumsum([key.size for key in keys[:-1]]))
    return Key(
        tokens,
        np.concatenate([key.values for key in keys])[first],
        pa.concat_arrays(labels).take(first),
        np.concatenate([key.per_row(own) for key, own in zip(keys, recodes, strict=True)]),
    )


def take_keys(keys: Mapping[str, Key], rows: Array | slice) -> Keys:
    return {name: key.take(rows) for name, key in keys.items()}


def concat_key_sets(blocks: Sequence[Mapping[str, Key]]) -> Keys:
    return {name: concat_keys([block[name] for block in blocks]) for name in blocks[0]}


def combine_codes(columns: Iterable[tuple[Array, int]], n: int) -> tuple[Array, int]:
    """One number for each row of several (codes, size) columns, in their order, and its bound."""
    ids, bound = np.zeros(n, np.int64), 1
    for codes, size in columns:
        if size <= 1:
            continue
        if bound * size >= 2**62:
            ids, first = factorize(ids, bound)
            bound = len(first)
        if bound > 1:
            ids *= size
        ids += codes
        bound *= size
    return ids, bound


def combine_keys(keys: Iterable[Key], n: int) -> tuple[Array, int]:
    return combine_codes(((key.codes, key.size) for key in keys), n)


def factorize(ids: Array, bound: int) -> tuple[Array, Array]:
    """Renumber ids from 0 in their order; also give the first row that has each."""
    n = len(ids)
    if bound > 4 * n + 1024:
        _, first, dense = np.unique(ids, return_index=True, return_inverse=True)
        return dense, first
    first = np.full(bound, n)
    np.minimum.at(first, ids, np.arange(n))
    used = first < n
    if used.all():
        return ids, first
    return (np.cumsum(used) - 1).take(ids), first[used]


def rows_by_code(codes: Array) -> list[Array]:
    """For each code from 0 to the largest, the rows that have it, in their order."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def composite_key(keys: Sequence[Key]) -> Key:
    """One key with an entry for each combination of several."""
    if len(keys) == 1:
        return keys[0]
    codes, first = factorize(*combine_keys(keys, len(keys[0])))
    tokens = np.zeros(len(first), np.uint64)
    for key in keys:
        tokens = hash64(tokens + hash64(key.tokens)[key.codes[first]])
    texts = [as_text(key.labels).fill_null("").take(key.codes[first]) for key in keys]
    labels = pc.binary_join_element_wise(*texts, "/")
    return Key(tokens.view(np.int64), np.full(len(first), np.nan), labels, codes)


def sorted_unique(*arrays: Array) -> Array:
    """In rising order. np.unique would hash them, which is slower and deaf to signals."""
    ordered = np.sort(np.concatenate(arrays))
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]


def count_distinct(keys: Iterable[Key], n: int) -> int:
    return len(factorize(*combine_keys(keys, n))[1])


def first_duplicate(ids: Array, bound: int) -> tuple[int, int] | None:
    """The earliest row whose id came before, after the row where it did."""
    if bound <= 16 * len(ids):
        seen = np.zeros(bound, bool)
        seen[ids] = True
        if np.count_nonzero(seen) == len(ids):
            return None
    elif np.diff(np.sort(ids)).all():
        return None
    dense, first = factorize(ids, bound)
    later = int(np.argmax(first[dense] != np.arange(len(ids))))
    return int(first[dense[later]]), later


def hash64(words: Array) -> Array:
    """Scramble 64-bit words (the SplitMix64 finaliser), so that their sums make good hashes."""
    x = words.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def as_text(labels: pa.Array) -> pa.Array:
    if pa.types.is_duration(labels.type):
        spans = labels.to_pylist()
        hours = [None if span is None else f"{span.total_seconds() / 3600:.15g}h" for span in spans]
        return pa.array(hours, pa.string())
    if pa.types.is_timestamp(labels.type):
        times = labels.to_numpy(zero_copy_only=False)
        texts = np.datetime_as_string(times, unit="auto", timezone="naive")
        return pa.array(texts.tolist(), pa.string(), mask=np.isnat(times))
    return labels.cast(pa.string())


def describe_keys(keys: Mapping[str, Key], row: int) -> str:
    """A row's labels for a message: "station=01, date=2024-01-31"."""
    return ", ".join(f"{name}={key.text(row)}" for name, key in keys.items())


def _natural_order(labels: pa.Array) -> Array:
    """Sorts S2 before S10, by giving every run of digits the same length."""
    texts = as_text(labels).fill_null("")
    padded = pc.replace_substring_regex(texts, "([0-9]+)", "0" * 20 + r"\1")
    padded = pc.replace_substring_regex(padded, "0+([0-9]{20})", r"\1")
    both = pa.table({"padded": padded, "text": texts})
    return pc.sort_indices(both, [("padded", "ascending"), ("text", "ascending")]).to_numpy()
