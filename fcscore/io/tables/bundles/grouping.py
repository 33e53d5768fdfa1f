"""Finding the runs of files that can be read as one."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from hashlib import sha256

from fcscore.diagnostics import DataError
from fcscore.io.sources import SourceFile, open_table, with_partition_columns
from fcscore.io.tables.base import ReadOptions, Table
from fcscore.io.tables.bundles.table import BundleBuilder, BundledFile, BundledTable
from fcscore.io.tables.read_options import normalize_read_options

SMALL_BYTES = 4 << 20  # of one file
BUNDLE_BYTES = 12 << 20  # a bundle may be read at once
MANY_FILES, TINY_FILE_BYTES, _MEAN_BATCH_FILES = (
    500,
    16 << 10,
    128,
)  # the last is the mean length of a run

_made: ContextVar[list[BundledTable] | None] = ContextVar("bundles", default=None)


@contextmanager
def bundling(allowed: bool = True) -> Iterator[list[BundledTable]]:
    """Files are bundled only within this block, which gives the bundles as they are made."""
    made: list[BundledTable] = []
    token = _made.set(made if allowed else None)
    try:
        yield made
    finally:
        _made.reset(token)


def open_bundled(
    files: Sequence[SourceFile],
    options: ReadOptions,
    kin: Callable[[Table], Callable[[str], bool] | None],
    made: list[BundledTable] | None = None,
) -> Iterator[Table]:
    """The files' tables. `kin` tells the paths, if any, of files that may join a table."""
    made, options, at = _made.get() if made is None else made, normalize_read_options(options), 0
    while at < len(files):
        file = files[at]
        bare = open_table(SourceFile(file.path, sheet=file.sheet), options)
        first = with_partition_columns(bare, file, options)
        kind = _kind(bare, options) if made is not None and at + 1 < len(files) else None
        members = _members(kind, files, at, belongs) if kind and (belongs := kin(first)) else []
        if made is not None and kind and len(members) > 1 and (joined := kind.joined(members)):
            made.append(BundledTable(kind, joined, members, options.na))
            yield made[-1]
        else:
            yield first
            yield from (open_table(other, options) for other in files[at + 1 : at + len(members)])
        at += len(members) or 1


def small_file_batches(
    files: Sequence[SourceFile], bundle: bool = False
) -> Iterator[Sequence[SourceFile]]:
    """Each file alone or, of very many tiny ones, runs of them, for a reader that keeps results.

    The names say where a run ends, so a file that comes or goes changes only its own.
    """
    start, shared = 0, len(os.path.commonpath([own.path for own in files]))
    many = len(files) >= MANY_FILES and (bundle or _made.get() is not None)
    for at, file in enumerate(files):
        if not (
            many and os.path.isfile(file.path) and os.path.getsize(file.path) <= TINY_FILE_BYTES
        ):
            yield from filter(None, [files[start:at], [file]])
            start = at + 1
        elif sha256(os.fsencode(file.path[shared:])).digest()[
            0
        ] % _MEAN_BATCH_FILES == 0 or at + 1 == len(files):
            yield files[start : at + 1]
            start = at + 1


def _kind(table: Table, options: ReadOptions) -> BundleBuilder | None:
    if table.description.get("format") == "text":
        from fcscore.io.tables.bundles.text import TextBundleBuilder

        return TextBundleBuilder.of(table, options, SMALL_BYTES)
    if table.description.get("format") == "Parquet":
        from fcscore.io.tables.bundles.parquet import ParquetBundleBuilder

        return ParquetBundleBuilder.of(table, options)
    return None


def _members(
    kind: BundleBuilder, files: Sequence[SourceFile], start: int, belongs: Callable[[str], bool]
) -> list[BundledFile]:
    members: list[BundledFile] = []
    room, keys = BUNDLE_BYTES, list(files[start].partition)
    for file in map(files.__getitem__, range(start, len(files))):
        if list(file.partition) != keys or not (belongs(file.path) and os.path.isfile(file.path)):
            break
        try:
            small = os.path.getsize(file.path) <= SMALL_BYTES
            member = kind.admit(file.path, file.partition) if small else None
        except (OSError, DataError):
            break  # and opening it alone says what is wrong
        if member is None or (room := room - member.weight) < 0:
            break
        members.append(member)
    return members
