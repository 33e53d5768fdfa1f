"""Sharing the rows of a long table out among buckets, so that the rows of each case meet."""

from __future__ import annotations

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from fcscore.engine.shelf import Parcel, pack, unpack
from fcscore.rows.decoder import Rows, stack
from fcscore.rows.keys import Key, Keys, concat, mix
from fcscore.rows.lessons import Lessons, Replan
from fcscore.scores.arrays import Array

_LONG_RUN = 256  # rows, from which a run moves as a slice
_ROWS_TO_AN_ENTRY = 8  # with fewer, a parcel leaves out the entries that it does not use

Picks = Array | list[slice]


def called_for(keys: Keys) -> Replan:
    """The lesson that rows are scattered, from the keys of some in the order of their file.

    A table that goes member by member still has long runs of one day, which move cheaply.
    """
    runs = {name: np.count_nonzero(key.codes[1:] != key.codes[:-1]) for name, key in keys.items()}
    slow = [name for name, count in runs.items() if 8 <= count < len(keys[name]) / 8]
    return Replan(Lessons(scattered=True, deal_on=min(slow, key=runs.__getitem__, default="")))


def parcels(rows: Rows, keys: Keys, buckets: int) -> Iterator[tuple[int, int, Parcel]]:
    """Each bucket that these keys send rows to, with the count of those rows, and the rows."""
    narrow = {name: _narrow(key) for name, key in rows.keys.items()}
    entries = cache(lambda name: _entries(narrow[name]))
    for bucket, picks in _shares(list(keys.values()), len(rows), buckets):
        count, order = _squeezed(rows.order, picks)
        own: dict[str, tuple[bytes, Array | None]] = {}
        for name, key in narrow.items():
            if key.size == 1:
                own[name] = entries(name), None
            elif key.size * _ROWS_TO_AN_ENTRY <= count:
                own[name] = entries(name), _picked(key.codes, picks)
            else:
                key = replace(key, codes=_picked(key.codes, picks)).compact()
                own[name] = _entries(key), key.codes
        numbers = {name: _picked(column, picks) for name, column in rows.numbers.items()}
        yield bucket, count, pack((own, numbers, (count, order), rows.origins), squeeze=True)


def gathered(parcels: Sequence[Parcel]) -> Rows:
    """The rows of a bucket."""
    keys, numbers, orders, origins = zip(*map(unpack, parcels), strict=True)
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
        {name: stack([own[name] for own in numbers]) for name in numbers[0]},
        order,
        {serial: origin for own in origins for serial, origin in own.items()},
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
        hashes += key.spread(mix(mix(key.tokens) + np.uint64(position)))
    bucket = (((hashes >> np.uint64(32)) * np.uint64(buckets)) >> np.uint64(32)).astype(np.uint16)
    ends = np.cumsum(np.bincount(bucket, minlength=buckets))
    runs = [] if starts is None else list(map(slice, starts.tolist(), [*starts[1:].tolist(), n]))
    for number, own in enumerate(np.split(np.argsort(bucket, kind="stable"), ends[:-1])):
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
    merged = _narrow(concat(list(listed.values())))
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
