"""Hash partitioning of a long table that is not sorted by case, so that each case's rows meet."""

from __future__ import annotations

import pickle
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array
from fcscore.cases.index import hash_labels
from fcscore.columns.decoder import Rows, concat_padded
from fcscore.columns.keys import Key, Keys, concat_keys, rows_by_code
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.engine.spill import Blob, pack, unpack
from fcscore.io.tables.base import RowLocator

_LONG_RUN = 256  # rows; runs of this mean length are copied as slices
_ROWS_PER_ENTRY = 8  # with fewer rows, a fragment drops the dictionary entries that it does not use

Locators = dict[int, RowLocator]  # by the serial number of their batch
_Selection = Array | list[slice]  # some rows, as indices or as runs
_PackedKey = tuple[bytes, Array | None]  # a pickled dictionary, and codes unless it has one entry
_PackedOrder = list[tuple[int, int]] | Array  # `Rows.order` as ranges, or as its differences


class _Fragment(NamedTuple):
    """The rows of one batch that belong to one partition."""

    size: int
    keys: dict[str, _PackedKey]
    numbers: dict[str, Array]
    order: _PackedOrder


class PartitionBlob(NamedTuple):
    """Some rows of one partition, serialised.

    A locator may list many files, so the locators travel beside the blob and not in it.
    """

    partition: int
    row_count: int
    blob: Blob
    locators: Locators


def replan_for_unsorted_rows(keys: Keys) -> Replan:
    """The request to start again with hash partitioning, given some rows' keys in file order.

    A table that goes member by member still has long runs of, say, one day. To partition on that
    key alone is cheaper, so the hints name the key with the longest runs. It must change at
    least 8 times, and less often than once in 8 rows.
    """
    changes = {name: np.count_nonzero(np.diff(key.codes)) for name, key in keys.items()}
    with_runs = [name for name, count in changes.items() if 8 <= count < len(keys[name]) / 8]
    partition_key = min(with_runs, key=changes.__getitem__, default="")
    return Replan(ReplanHints(unsorted=True, partition_key=partition_key))


class HashPartitioner:
    """Buffers rows by hash partition, then serialises each partition."""

    def __init__(self, partitions: int) -> None:
        self.buffered_rows = 0
        self._partitions = partitions
        self._fragments: dict[int, list[_Fragment]] = defaultdict(list)
        self._locators: dict[int, Locators] = defaultdict(dict)
        self._dictionaries: dict[bytes, bytes] = {}

    def add(self, rows: Rows, by: Sequence[str]) -> None:
        """Buffer rows in the partitions that the keys named in `by` hash to."""
        self.buffered_rows += len(rows)
        keys = {name: _normalize(key) for name, key in rows.keys.items()}

        @cache
        def whole_dictionary(name: str) -> bytes:
            # Equal dictionaries become one object, which a pickle then holds only once.
            pickled = _pickle_dictionary(keys[name])
            return self._dictionaries.setdefault(pickled, pickled)

        for partition, selection in _split([keys[name] for name in by], self._partitions):
            size, order = _pack_order(rows.order, selection)
            packed: dict[str, _PackedKey] = {}
            for name, key in keys.items():
                if key.size == 1:
                    packed[name] = whole_dictionary(name), None
                elif key.size * _ROWS_PER_ENTRY <= size:
                    packed[name] = whole_dictionary(name), _select(key.codes, selection)
                else:
                    key = replace(key, codes=_select(key.codes, selection)).compact()
                    packed[name] = _pickle_dictionary(key), key.codes
            numbers = {name: _select(column, selection) for name, column in rows.numbers.items()}
            self._fragments[partition].append(_Fragment(size, packed, numbers, order))
            self._locators[partition] |= rows.locators

    def drain(self) -> Iterator[PartitionBlob]:
        """Serialise each partition that has rows, and empty the buffers."""
        self.buffered_rows, self._dictionaries = 0, {}
        for partition in sorted(self._fragments):
            fragments = self._fragments.pop(partition)
            size = sum(fragment.size for fragment in fragments)
            blob = pack(fragments, compress=True)
            yield PartitionBlob(partition, size, blob, self._locators.pop(partition))


def unpack_partition(blobs: Sequence[Blob], locators: Locators) -> Rows:
    """The rows of one partition, from all its blobs."""
    fragments: list[_Fragment] = [fragment for blob in blobs for fragment in unpack(blob)]
    ends = np.cumsum([fragment.size for fragment in fragments]).tolist()
    spans = list(map(slice, [0, *ends], ends))
    order = np.empty(ends[-1], np.int64)
    for span, fragment in zip(spans, fragments, strict=True):
        if isinstance(fragment.order, list):
            np.concatenate([np.arange(*run) for run in fragment.order], out=order[span])
        else:
            np.cumsum(fragment.order, out=order[span])
    first = fragments[0]
    return Rows(
        {name: _unpack_key([f.keys[name] for f in fragments], spans) for name in first.keys},
        {name: concat_padded([f.numbers[name] for f in fragments]) for name in first.numbers},
        order,
        locators,
    )


def _split(keys: Sequence[Key], partition_count: int) -> Iterator[tuple[int, _Selection]]:
    """Each partition that these keys hash to, with its rows. A long run is hashed only once."""
    n, runs = len(keys[0]), []
    if len(keys) == 1:
        changes = keys[0].codes[1:] != keys[0].codes[:-1]
        if np.count_nonzero(changes) * _LONG_RUN <= n:
            starts = np.concatenate([[0], np.flatnonzero(changes) + 1])
            runs = list(map(slice, starts.tolist(), [*starts[1:].tolist(), n]))
            keys = [keys[0].take(starts)]
    hashes = hash_labels(keys, len(keys[0]))
    # Scale the upper 32 bits of each hash to a number below `partition_count`.
    partition_numbers = ((hashes >> np.uint64(32)) * np.uint64(partition_count)) >> np.uint64(32)
    for partition, indices in rows_by_partition(partition_numbers.astype(np.uint16)):
        yield partition, [runs[index] for index in indices] if runs else indices


def rows_by_partition(partitions: Array) -> list[tuple[int, Array]]:
    """Each partition that has rows, with those rows, given the partition of each row."""
    return [(number, rows) for number, rows in enumerate(rows_by_code(partitions)) if len(rows)]


def _select(column: Array, selection: _Selection) -> Array:
    """The selected rows of a column. A single run is not copied."""
    if not isinstance(selection, list):
        return column.take(selection, axis=0)
    if len(selection) == 1:
        return column[selection[0]]
    return np.concatenate([column[run] for run in selection])


def _pack_order(order: Array, selection: _Selection) -> tuple[int, _PackedOrder]:
    """The number of selected rows, and their order numbers in a form that compresses well."""
    if isinstance(selection, list):
        ranges = [(int(order[run.start]), int(order[run.stop - 1]) + 1) for run in selection]
        size = sum(run.stop - run.start for run in selection)
        if size == sum(stop - start for start, stop in ranges):  # no range has a gap
            return size, ranges
    differences = np.diff(_select(order, selection), prepend=0)
    return len(differences), differences


def _normalize(key: Key) -> Key:
    """The key with narrow codes and, if it has many texts, with its dictionary in token order.

    Batches with the same labels then have equal dictionaries, wherever in a file they begin.
    """
    if key.labels.type != pa.string() or not 64 <= key.size <= len(key) // _ROWS_PER_ENTRY:
        return _with_narrow_codes(key)
    order = np.argsort(key.tokens)
    codes = key.per_row(np.argsort(order).astype(np.min_scalar_type(key.size)))
    return Key(key.tokens[order], key.values[order], key.labels.take(order), codes)


def _with_narrow_codes(key: Key) -> Key:
    """The key with its codes in the smallest integer type."""
    if key.size == 1:
        return key
    return replace(key, codes=key.codes.astype(np.min_scalar_type(key.size), copy=False))


def _pickle_dictionary(key: Key) -> bytes:
    """A key's entries without its codes, as bytes that equal dictionaries share."""
    return pickle.dumps((key.tokens, key.values, key.labels), protocol=5)


def _unpack_key(parts: Sequence[_PackedKey], spans: Sequence[slice]) -> Key:
    """One key from its parts, which fill these spans of rows. Equal dictionaries merge once."""
    dictionaries = {}
    for pickled in dict.fromkeys(pickled for pickled, _ in parts):
        tokens, values, labels = pickle.loads(pickled)
        dictionaries[pickled] = Key(tokens, values, labels, np.arange(len(tokens)))
    merged = _with_narrow_codes(concat_keys(list(dictionaries.values())))
    ends = np.cumsum([key.size for key in dictionaries.values()])
    # For each pickled dictionary, the code of each of its entries in the merged one.
    new_codes = dict(zip(dictionaries, np.split(merged.codes, ends[:-1]), strict=True))
    codes = np.zeros(spans[-1].stop, np.min_scalar_type(merged.size))
    for (pickled, old_codes), span in zip(parts, spans, strict=True):
        if old_codes is None:
            # A dictionary with one entry was packed without codes.
            codes[span] = new_codes[pickled][0]
        elif len(dictionaries) == 1:
            codes[span] = old_codes
        else:
            codes[span] = new_codes[pickled].take(old_codes)
    return replace(merged, codes=codes)
