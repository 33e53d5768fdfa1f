"""Opening files and data frames as tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from fcscore.diagnostics import WarningPolicy
from fcscore.io.sources import SourceFile, find_files, open_frame, open_table
from fcscore.io.tables.base import ReadOptions, Table
from fcscore.io.tables.bundles.grouping import open_bundled, small_file_batches
from fcscore.io.tables.bundles.table import BundledTable

__all__ = ["SourceOpener", "open_frame", "open_table"]


@dataclass(frozen=True)
class SourceOpener:
    """How one attempt at a run finds and opens its files."""

    skip_files: frozenset[str] = frozenset()
    open_cached: Callable[[SourceFile, ReadOptions], Table] | None = None
    bundle: bool = False
    bundles: list[BundledTable] = field(default_factory=list, init=False, compare=False)

    def find_files(self, spec: str) -> list[SourceFile]:
        """The files of a source, without those to skip."""
        return find_files(spec, self.skip_files)

    def open_tables(
        self,
        spec: str,
        options: ReadOptions,
        can_join: Callable[[Table], Callable[[str], bool] | None] | None = None,
        use_cache: bool = False,
        policy: WarningPolicy = WarningPolicy(),
    ) -> Iterator[Table]:
        """The tables of a source."""
        files = self.find_files(spec)
        cached = self.open_cached if use_cache else None
        bundles = self.bundles if self.bundle and can_join else None
        for batch in small_file_batches(files, self.bundle) if cached else [files]:
            if cached and len(batch) == 1:
                yield cached(batch[0], options)
            else:
                yield from open_bundled(batch, options, can_join or (lambda _: None), bundles)
