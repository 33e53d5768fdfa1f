"""Planning a run without opening unchanged files: their headers and first rows are cached."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa

from fcscore.analyses.scorecard import codec
from fcscore.diagnostics import Location
from fcscore.io.resource import ResourceVersion
from fcscore.io.sources import SourceFile
from fcscore.io.tables.base import Piece, ReadOptions, Table
from fcscore.io.tables.opening import open_table
from fcscore.nightly.cache import ResultCache, cache_key
from fcscore.nightly.fingerprints import FileDigests, layout_digests
from fcscore.schema.input_options import InputOptions


@dataclass(frozen=True)
class _CachedHeader:
    """What planning has asked about one file.

    Attributes:
        opened_as: The file's version, partition columns and sheet. It holds while they stay.
        location: As in `Table`.
        size: As in `Table`.
        format_digest: The digest of its `types`, `description`, `decimal` and `typed`.
        sample_digests: The digest of the first rows of each column that has been asked for.
    """

    opened_as: tuple[ResourceVersion, dict[str, str], str | None]
    location: Location
    size: int
    format_digest: str
    sample_digests: dict[str, str]


class HeaderCache:
    """Opens forecast files as tables that answer from the cache for as long as they can.

    Attributes:
        values: Formats and samples by digest. Daily files are much alike, so they share most.
    """

    def __init__(self, inputs: InputOptions, files: FileDigests, cache: ResultCache) -> None:
        self._files, self._cache = files, cache
        self._key = cache_key("tables", inputs.read, layout_digests(inputs))
        self._cached: dict[str, _CachedHeader] = {}
        self.values: dict[str, Any] = {}
        if entry := cache.load(self._key, [_CachedHeader, Location, ResourceVersion]):
            self._cached, self.values = entry
        self._opened: dict[str, _CachedHeader] = {}

    def open(self, file: SourceFile, options: ReadOptions) -> Table:
        """The file as a table, as `open_table` gives it."""
        opened_as = (self._files.version_of(file.path), file.partition, file.sheet)
        header, table = self._cached.get(file.path), None
        if header is None or header.opened_as != opened_as:
            table = open_table(file, options)
            digest = self.intern([table.types, table.description, table.decimal, table.typed])
            header = _CachedHeader(opened_as, table.location, table.size, digest, {})
        self._opened[file.path] = header
        return _LazyTable(file, options, header, self, table)

    def intern(self, value: Any) -> str:
        """Keep a value once in `values`, and return its digest."""
        digest = codec.sha256_hex(codec.encode(value))
        self.values.setdefault(digest, value)
        return digest

    def save(self) -> None:
        """Write this run's headers. Call it once the files are known not to have changed.

        A file that was written moments ago is left out: it could change and keep its version.
        """
        headers = {
            path: h for path, h in self._opened.items() if self._files.is_version_reliable(path)
        }
        used = {d for h in headers.values() for d in (h.format_digest, *h.sample_digests.values())}
        self._cache.save(self._key, (headers, {d: self.values[d] for d in sorted(used)}))


class _LazyTable(Table):
    """A `Table` that opens its file only for what its cached header cannot answer."""

    def __init__(
        self,
        file: SourceFile,
        options: ReadOptions,
        header: _CachedHeader,
        cache: HeaderCache,
        table: Table | None,
    ) -> None:
        self._file, self._options, self._header, self._cache = file, options, header, cache
        self.path, self.location, self.size = file.path, header.location, header.size
        self.types, self.description, self.decimal, self.typed = cache.values[header.format_digest]
        if table is not None:
            self._table = table

    @cached_property
    def _table(self) -> Table:
        return open_table(self._file, self._options)

    def sample_column(self, name: str) -> pa.Array:
        digests = self._header.sample_digests
        if name not in digests:
            digests[name] = self._cache.intern(self._table.sample_column(name))
        return self._cache.values[digests[name]]

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        return self._table.pieces(labels, numbers)
