"""Finding the runs of files that can be read as one."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from hashlib import sha256

from fcscore.errors import DataError
from fcscore.tables.base import ReadOptions, Table
from fcscore.tables.bundles.table import Bundle, Kind, Member
from fcscore.tables.options import checked
from fcscore.tables.sources import SourceFile, in_folders, open_table

SMALL_BYTES = 4 << 20  # of one file
BUNDLE_BYTES = 12 << 20  # a bundle may be read at once
MANY_FILES, CRUMB_BYTES, _CRUMBS = 500, 16 << 10, 128  # the last is the mean length of a run

_made: ContextVar[list[Bundle] | None] = ContextVar("bundles", default=None)


@contextmanager
def bundling(allowed: bool = True) -> Iterator[list[Bundle]]:
    """Files are bundled only within this block, which gives the bundles as they are made."""
    made: list[Bundle] = []
    token = _made.set(made if allowed else None)
    try:
        yield made
    finally:
        _made.reset(token)


def bundled(
    files: Sequence[SourceFile],
    options: ReadOptions,
    kin: Callable[[Table], Callable[[str], bool] | None],
) -> Iterator[Table]:
    """The files' tables. `kin` tells the paths, if any, of files that may join a table."""
    made, options, at = _made.get(), checked(options), 0
    while at < len(files):
        file = files[at]
        bare = open_table(SourceFile(file.path, sheet=file.sheet), options)
        first = in_folders(bare, file, options)
        kind = _kind(bare, options) if made is not None and at + 1 < len(files) else None
        members = _members(kind, files, at, belongs) if kind and (belongs := kin(first)) else []
        if made is not None and kind and len(members) > 1 and (joined := kind.joined(members)):
            made.append(Bundle(kind, joined, members, options.na))
            yield made[-1]
        else:
            yield first
            yield from (open_table(other, options) for other in files[at + 1 : at + len(members)])
        at += len(members) or 1


def crumbs(files: Sequence[SourceFile]) -> Iterator[Sequence[SourceFile]]:
    """Each file alone or, of very many tiny ones, runs of them, for a reader that keeps results.

    The names say where a run ends, so a file that comes or goes changes only its own.
    """
    start, shared = 0, len(os.path.commonpath([own.path for own in files]))
    many = len(files) >= MANY_FILES and _made.get() is not None
    for at, file in enumerate(files):
        if not (many and os.path.isfile(file.path) and os.path.getsize(file.path) <= CRUMB_BYTES):
            yield from filter(None, [files[start:at], [file]])
            start = at + 1
        elif sha256(os.fsencode(file.path[shared:])).digest()[0] % _CRUMBS == 0 or at + 1 == len(
            files
        ):
            yield files[start : at + 1]
            start = at + 1


def _kind(table: Table, options: ReadOptions) -> Kind | None:
    if table.description.get("format") == "text":
        from fcscore.tables.bundles.text import TextKind

        return TextKind.of(table, options, SMALL_BYTES)
    if table.description.get("format") == "Parquet":
        from fcscore.tables.bundles.parquet import ParquetKind

        return ParquetKind.of(table, options)
    return None


def _members(
    kind: Kind, files: Sequence[SourceFile], start: int, belongs: Callable[[str], bool]
) -> list[Member]:
    members: list[Member] = []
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
