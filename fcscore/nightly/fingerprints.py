"""Telling whether a file, or the observations that it needs, have changed."""

from __future__ import annotations

import hashlib
import os
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from fcscore.cases.observations import Observations
from fcscore.columns import tokens
from fcscore.columns.keys import concat_keys, hash64
from fcscore.engine.workers import Workers
from fcscore.nightly.cache import ResultCache, cache_key
from fcscore.schema.input_options import InputOptions
from fcscore.schema.saved_layouts import split_layout_entry
from fcscore.scores.arrays import Array

# File systems keep coarse times, so a file this young could change again and keep its stamp.
SETTLING_SECONDS = 3

Stamp = tuple[int, ...]


class InputChanged(Exception):
    """A file changed while the run was reading it."""


def stamp(path: str) -> Stamp:
    """The change time is there because, unlike the other, no copy or `touch` can set it back."""
    try:
        each = [os.stat(own) for own in _files_of(path)]
    except OSError:
        raise InputChanged(path) from None
    return (
        sum(status.st_size for status in each),
        sum(status.st_ino for status in each) % 2**64,
        max(status.st_mtime_ns for status in each),
        max(status.st_ctime_ns for status in each),
    )


def _files_of(path: str) -> list[str]:
    """The file itself, or all those of a Zarr store."""
    inside = (os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names)
    return sorted(inside) or [path]


class FileDigests:
    """The SHA-256 of the input files, remembered for as long as their stamps stay the same."""

    def __init__(self, paths: Iterable[str], cache: ResultCache) -> None:
        """Make it before the files are opened."""
        self._cache, self._key = cache, cache_key("digests")
        self._settled_before = time.time_ns() - SETTLING_SECONDS * 10**9
        self.stamps = {path: stamp(path) for path in paths if os.path.exists(path)}
        self.digests: dict[str, str] = {}

    def stamp_of(self, path: str) -> Stamp:
        """The file's stamp when the run first met it."""
        if path not in self.stamps:
            self.stamps[path] = stamp(path)
        return self.stamps[path]

    def is_settled(self, path: str) -> bool:
        """Whether any later change is sure to change the stamp."""
        return max(self.stamps[path][2:]) < self._settled_before

    def add(self, paths: Iterable[str], workers: Workers) -> None:
        known = self._cache.load(self._key) or {}
        unknown = []
        for path in dict.fromkeys(paths):
            own = self.stamp_of(path)
            if path in known and known[path][0] == own:
                self.digests[path] = known[path][1]
            elif path not in self.digests:
                unknown.append(path)
        self.digests.update(zip(unknown, workers.map(_sha256, None, unknown), strict=True))
        self.check(unknown)
        settled = {
            path: (self.stamps[path], digest)
            for path, digest in self.digests.items()
            if self.is_settled(path)
        }
        if settled != known:
            self._cache.save(self._key, settled)

    def check(self, paths: Iterable[str]) -> None:
        """Make sure that what has been read of these files is what their digests stand for."""
        for path in paths:
            if stamp(path) != self.stamps[path]:
                raise InputChanged(path)


class NoDigests(FileDigests):
    """For a run that has no cache, and so need not read its files twice."""

    def __init__(self, cache: ResultCache) -> None:
        super().__init__((), cache)
        self.stamps, self.digests = defaultdict(lambda: (0,)), defaultdict(str)

    def add(self, paths: Iterable[str], workers: Workers) -> None:
        pass

    def check(self, paths: Iterable[str]) -> None:
        pass


def _sha256(_: None, path: str) -> str:
    if os.path.isdir(path):
        return cache_key(
            [(os.path.relpath(own, path), _sha256(None, own)) for own in _files_of(path)]
        )
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def layout_digests(inputs: InputOptions) -> list[str]:
    """Saved layouts change how a file is read, as options do."""
    paths = [split_layout_entry(entry)[1] for entry in inputs.layout]
    return [_sha256(None, path) for path in paths if os.path.isfile(path)]


class ObservationDigests:
    """A hash of the observations at each value of each key: of each day, and of each station.

    Every observation that a file needs is on one of its days, and also at one of its stations. So
    the file's scores stand if, for any one key, the hashes at its values are as they were.
    """

    def __init__(self, observations: Observations | None) -> None:
        self._by_key: dict[str, tuple[Array, Array]] = {}
        self._whole = 0
        if observations is None:
            return
        rows = observations.rows
        joined = {name for join in observations.indexes for name in join}
        hashes = hash64(np.ascontiguousarray(observations.y, np.float64))
        for name, key in sorted(rows.keys.items()):
            hashes = hash64(hashes + key.per_row(hash64(key.tokens)))
            if any(name not in join for join in observations.indexes):  # it may lend its labels
                hashes = hash64(
                    hashes + hash64(tokens.text_key(key.texts(), key.codes).tokens)[key.codes]
                )
        for _, column in sorted(rows.numbers.items()):
            hashes = hash64(hashes + hash64(column.astype(np.float64)))
        parts = [(rows.keys, hashes)]
        parts += [(own.keys, own.hashes()) for some in observations.issues.values() for own in some]
        self._whole = int(np.concatenate([own for _, own in parts]).sum())
        for name in joined:
            key = concat_keys([keys[name] for keys, _ in parts if name in keys])
            sums = np.zeros(key.size, np.uint64)
            np.add.at(sums, key.codes, np.concatenate([own for keys, own in parts if name in keys]))
            order = np.argsort(key.tokens)
            self._by_key[name] = key.tokens[order], sums[order]

    def of(self, needed: Mapping[str, Array]) -> dict[str, int]:
        """The hashes for a file that has these tokens in the keys that it is joined on."""
        return {"": self._whole} | {name: self._at(name, own) for name, own in needed.items()}

    def unchanged(self, needed: Mapping[str, Array], before: Mapping[str, int]) -> bool:
        return before[""] == self._whole or any(
            before[name] == self._at(name, own) for name, own in needed.items()
        )

    def _at(self, name: str, wanted: Array) -> int:
        known, sums = self._by_key[name]
        at = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return int(sums[at][known[at] == wanted].sum())
