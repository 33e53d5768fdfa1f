"""Planning without opening: what the planner asked of a file last time is kept with its stamp."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa

from fcscore.analyses.scorecard import codec
from fcscore.io.sources import SourceFile, open_table
from fcscore.io.tables.base import Piece, ReadOptions, Table
from fcscore.nightly.cache import ResultCache, cache_key, sha256_hex
from fcscore.nightly.fingerprints import FileDigests, Stamp


@dataclass(frozen=True)
class _Notes:
    """Daily files are much alike, so the larger parts are shared, and known here by digest."""

    stamp: Stamp
    partition: dict[str, str]
    sheet: str | None
    name: str
    size: int
    form: str  # the types, the description, the decimal mark, and whether it is typed
    samples: dict[str, str]


class HeaderCache:
    def __init__(
        self, options: ReadOptions, layouts: list[str], files: FileDigests, cache: ResultCache
    ) -> None:
        self._files, self._cache, self._key = files, cache, cache_key("tables", options, layouts)
        self._known: dict[str, _Notes]
        self.shared: dict[str, Any]
        self._known, self.shared = cache.load(self._key, _Notes) or ({}, {})
        self._opened: dict[str, _Notes] = {}

    def open(self, file: SourceFile, options: ReadOptions) -> Table:
        """In place of `open_table`."""
        stamp, notes = self._files.stamp_of(file.path), self._known.get(file.path)
        table = None
        known_by = (stamp, file.partition, file.sheet)
        if notes is None or (notes.stamp, notes.partition, notes.sheet) != known_by:
            table = open_table(file, options)
            form = self.share([table.types, table.description, table.decimal, table.typed])
            notes = _Notes(*known_by, table.name, table.size, form, {})
        self._opened[file.path] = notes
        return _RememberedTable(file, options, notes, self, table)

    def share(self, thing: Any) -> str:
        name = sha256_hex(codec.encode(thing))
        self.shared.setdefault(name, thing)
        return name

    def save(self) -> None:
        """Call it once the files are known not to have changed since they were opened."""
        kept = {path: notes for path, notes in self._opened.items() if self._files.is_settled(path)}
        used = {name for notes in kept.values() for name in (notes.form, *notes.samples.values())}
        self._cache.save(self._key, (kept, {name: self.shared[name] for name in sorted(used)}))


class _RememberedTable:
    def __init__(
        self,
        file: SourceFile,
        options: ReadOptions,
        notes: _Notes,
        memory: HeaderCache,
        table: Table | None,
    ) -> None:
        self._file, self._options, self._notes, self._memory = file, options, notes, memory
        self.path: str | None = file.path
        self.name, self.size = notes.name, notes.size
        self.types, self.description, self.decimal, self.typed = memory.shared[notes.form]
        if table is not None:
            self._table = table

    @cached_property
    def _table(self) -> Table:
        return open_table(self._file, self._options)

    sample: pa.Table = property(lambda self: self._table.sample)

    def sample_column(self, name: str) -> pa.Array:
        if name not in self._notes.samples:
            self._notes.samples[name] = self._memory.share(self._table.sample_column(name))
        return self._memory.shared[self._notes.samples[name]]

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        return self._table.pieces(labels, numbers)
