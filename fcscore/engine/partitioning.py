"""Sharing the rows of a long table out among buckets, so that the rows of each case meet."""

from __future__ import annotations

import pickle
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.columns.decoder import Rows, concat_padded
from fcscore.columns.keys import Key, Keys, concat_keys, hash64, rows_by_code
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.engine.spill import Blob, pack, unpack
from fcscore.io.tables.base import RowLocator
from fcscore.scores.arrays import Array

_LONG_RUN = 256  # rows, from which a run moves as a slice
_ROWS_TO_AN_ENTRY = 8  # with fewer, a parcel leaves out the entries that it does not use

Picks = Array | list[slice]
Share = tuple[Any, Any, Any]  # keys, numbers, and the count with the orders
Origins = dict[int, RowLocator]
# A bucket, and its count of rows. An origin may list many files, so no parcel has a copy of it.
Dealt = tuple[int, int, Blob, Origins]


def replan_for_unsorted_rows(keys: Keys) -> Replan:
    """The lesson that rows are scattered, from the keys of some in the order of their file.

    A table that goes member by member still has long runs of one day, which move cheaply.
    """
    runs = {name: np.count_nonzero(key.codes[1:] != key.codes[:-1]) for name, key in keys.items()}
    slow = [name for name, count in runs.items() if 8 <= count < len(keys[name]) / 8]
    return Replan(
        ReplanHints(unsorted=True, partition_key=min(slow, key=runs.__getitem__, default=""))
    )


class HashPartitioner:
    """Holds the shares of some blocks of rows, until they are packed in a parcel to a bucket."""

    def __init__(self, buckets: int) -> None:
        self.rows = 0
        self._buckets = buckets
        self._shares: dict[int, list[Share]] = defaultdict(list)
        self._origins: dict[int, Origins] = defaultdict(dict)
        self._entries: dict[bytes, bytes] = {}  # a pickle holds one object only once

    def add(self, rows: Rows, by: Sequence[str]) -> None:
        self.rows += len(rows)
        keys = {name: _in_order(key) for name, key in rows.keys.items()}
        entries = cache(lambda name: self._shared(_entries(keys[name])))
        for bucket, picks in _shares([keys[name] for name in by], len(rows), self._buckets):
            count, order = _squeezed(rows.order, picks)
            own: dict[str, tuple[bytes, Array | None]] = {}
            for name, key in keys.items():
                if key.size == 1:
                    own[name] = entries(name), None
                elif key.size * _ROWS_TO_AN_ENTRY <= count:
                    own[name] = entries(name), _picked(key.codes, picks)
                else:
                    key = replace(key, codes=_picked(key.codes, picks)).compact()
                    own[name] = _entries(key), key.codes
            numbers = {name: _picked(column, picks) for name, column in rows.numbers.items()}
            self._shares[bucket].append((own, numbers, (count, order)))
            self._origins[bucket] |= rows.origins

    def _shared(self, entries: bytes) -> bytes:
        return self._entries.setdefault(entries, entries)

    def parcels(self) -> Iterator[Dealt]:
        """For each bucket that has rows. None are held afterwards."""
        self.rows, self._entries = 0, {}
        for bucket in sorted(self._shares):
            own = self._shares.pop(bucket)
            rows = sum(count for _, _, (count, _) in own)
            yield bucket, rows, pack(own, squeeze=True), self._origins.pop(bucket)


def unpack_partition(parcels: Sequence[Blob], origins: Origins) -> Rows:
    """The rows of a bucket."""
    shares = (share for parcel in parcels for share in unpack(parcel))
    keys, numbers, orders = zip(*shares, strict=True)
    ends = np.cumsum([count for count, _ in orders]).tolist()
    spans = list(map(slice, [0, *ends], ends))
    order = np.empty(ends[-1], np.int64)
    for span, (_, own) in zip(spans, orders, strict=True):
        if isinstance(own, list):
            np.concatenate([np.arange(*run) for run in own], out=order[span])
        else:
            np.cumsum(own, out=order[span])
    return Rows(
        {name: _joined([own[name] for own in keys], spans) for name in keys[0]},
        {name: concat_padded([own[name] for own in numbers]) for name in numbers[0]},
        order,
        origins,
    )


def _shares(keys: Sequence[Key], n: int, buckets: int) -> Iterator[tuple[int, Picks]]:
    starts = None
    if len(keys) == 1:
        changes = keys[0].codes[1:] != keys[0].codes[:-1]
        if np.count_nonzero(changes) * _LONG_RUN <= n:
            starts = np.concatenate([[0], np.flatnonzero(changes) + 1])
            keys = [keys[0].take(starts)]
    hashes = np.zeros(len(keys[0]), np.uint64)
    for position, key in enumerate(keys):
        hashes += key.per_row(hash64(hash64(key.tokens) + np.uint64(position)))
    bucket = (((hashes >> np.uint64(32)) * np.uint64(buckets)) >> np.uint64(32)).astype(np.uint16)
    runs = [] if starts is None else list(map(slice, starts.tolist(), [*starts[1:].tolist(), n]))
    for number, own in enumerate(rows_by_code(bucket)):
        if len(own):
            yield number, [runs[at] for at in own] if runs else own


def _picked(column: Array, picks: Picks) -> Array:
    if isinstance(picks, list):
        return np.concatenate([column[run] for run in picks]) if picks[1:] else column[picks[0]]
    return column.take(picks, axis=0)


def _squeezed(order: Array, picks: Picks) -> tuple[int, list[tuple[int, int]] | Array]:
    """The count of some rows, and their orders: as ranges, or else as the steps between them."""
    if isinstance(picks, list):
        ranges = [(int(order[run.start]), int(order[run.stop - 1]) + 1) for run in picks]
        count = sum(run.stop - run.start for run in picks)
        if count == sum(stop - start for start, stop in ranges):
            return count, ranges
    steps = np.diff(_picked(order, picks), prepend=0)
    return len(steps), steps


def _in_order(key: Key) -> Key:
    """With narrow codes, and entries that do not depend on where in a file the rows began."""
    if key.labels.type != pa.string() or not 64 <= key.size <= len(key) // _ROWS_TO_AN_ENTRY:
        return _narrow(key)
    order = np.argsort(key.tokens)
    codes = key.per_row(np.argsort(order).astype(np.min_scalar_type(key.size)))
    return Key(key.tokens[order], key.values[order], key.labels.take(order), codes)


def _narrow(key: Key) -> Key:
    if key.size == 1:
        return key
    return replace(key, codes=key.codes.astype(np.min_scalar_type(key.size), copy=False))


def _entries(key: Key) -> bytes:
    return pickle.dumps((key.tokens, key.values, key.labels), protocol=5)


def _joined(parts: Sequence[tuple[bytes, Array | None]], spans: Sequence[slice]) -> Key:
    """As `concat` would give it. Most parcels bring the same entries, which are merged once."""
    listed = {}
    for entries in dict.fromkeys(entries for entries, _ in parts):
        tokens, values, labels = pickle.loads(entries)
        listed[entries] = Key(tokens, values, labels, np.arange(len(tokens)))
    merged = _narrow(concat_keys(list(listed.values())))
    ends = np.cumsum([key.size for key in listed.values()])
    recodes = dict(zip(listed, np.split(merged.codes, ends[:-1]), strict=True))
    codes = np.zeros(spans[-1].stop, np.min_scalar_type(merged.size))
    for (entries, own), span in zip(parts, spans, strict=True):
        recode = recodes[entries]
        if own is None:
            codes[span] = recode[0]
        else:
            codes[span] = own if len(listed) == 1 else recode.take(own)
    return replace(merged, codes=codes)
