"""Which of two files is the newer, and whether that is sure.

The time of modification decides. But a copy or a checkout writes its files in one burst and in any
order, so within a burst the names decide where they can.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from fcscore.io.sources import source_stem
from fcscore.io.tables.base import Table

_PAUSE = 10**9  # nanoseconds. An archive keeps whole seconds.
_PER_BYTE = 20  # nanoseconds, on a slow disk
_LATER = re.compile(
    r"corr|correct(ed|ions?)|resen[dt]s?|resubmi\w+|revis(ed|ions?)|fix(e[ds])?|update[ds]?"
    r"|amend(ed|ments?)|reruns?|redo|reissued?|new|final"
)
_EARLIER = re.compile(r"old|orig(inal)?|bak|backup|prelim(inary)?|provisional|draft|previous")
_VERSION = re.compile(r"(?<![a-z])(?:v|ver|version|rev)[-_.]?([0-9]{1,9})|\(([0-9]{1,9})\)")
_YEAR = re.compile(r"(19|20)[0-9]{2}")


@dataclass(frozen=True, order=True)
class FileArrival:
    """They sort by time, and then by name. Only the order of the numbers means anything."""

    burst: int
    time: int
    sort_name: str  # the path, in a form that sorts 2 before 10
    path: str | None  # a data frame or standard input has none, and is newer than any file
    name: str


def table_arrivals(tables: Iterable[Table]) -> list[FileArrival]:
    """One for each table. Those of one file are equal."""
    return file_arrivals([(table.path, table.name) for table in tables])


def file_arrivals(files: Sequence[tuple[str | None, str]]) -> list[FileArrival]:
    """One for each path, which comes with its name."""
    stats = {path: _stat(path) for path in {path for path, _ in files} if path}
    bursts: dict[int, int] = {}
    burst = last = 0
    for time, size in sorted(stats.values()):
        burst += time - last > _PAUSE + _PER_BYTE * size
        bursts.setdefault(time, burst)
        last = time
    found = []
    for path, name in files:
        if path:
            time = stats[path][0]
            natural = re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), _bare(path))
            found.append(FileArrival(bursts[time], time, natural, path, name))
        else:
            found.append(FileArrival(burst + 1 + len(found), 0, "", None, name))
    return found


def _stat(path: str) -> tuple[int, int]:
    try:
        status = os.stat(path)
    except OSError:
        return 0, 0  # and reading it says what is wrong
    return status.st_mtime_ns, status.st_size


def _bare(path: str) -> str:
    return os.path.join(os.path.dirname(os.path.abspath(path)), source_stem(path))


@dataclass(frozen=True)
class VersionOrder:
    first_is_newer: bool  # whether the first file is
    certain: bool
    named_as_versions: bool = False  # they are named as two versions of one file
    named_by_date: bool = False  # or as those of two days


def version_order(a: FileArrival, b: FileArrival) -> VersionOrder:
    if a.path is None or b.path is None:
        return VersionOrder(a.burst > b.burst, True)
    paths = [_bare(a.path), _bare(b.path)]
    folder = os.path.commonpath(list(map(os.path.dirname, paths)))
    own, theirs = (_ParsedName.of(path[len(folder) :]) for path in paths)
    votes = {_sign(own.mark, theirs.mark), _sign(own.version, theirs.version)} - {0}
    alike = own.words == theirs.words
    versions = alike and bool(votes) and own.numbers == theirs.numbers
    dated = alike and own.dated and theirs.dated
    # 31-01-2025 is before 01-02-2025, so only one number may differ unless the year leads.
    differing = sum(x != y for x, y in zip(own.numbers, theirs.numbers, strict=False))
    if dated or (alike and differing <= 1):
        votes.add(_sign(own.numbers, theirs.numbers))
    told = sum(votes)
    if a.burst == b.burst:
        return VersionOrder(told > 0 if told else a > b, bool(told), versions, dated)
    return VersionOrder(a > b, not told or (told > 0) == (a > b), versions, dated)


def _sign(a: int | tuple[int, ...], b: int | tuple[int, ...]) -> int:
    return (a > b) - (a < b)  # type: ignore[operator]


@dataclass(frozen=True)
class _ParsedName:
    mark: int  # above 0 for words such as "corrected", and below for such as "old"
    version: int
    words: tuple[str, ...]  # the others
    numbers: tuple[int, ...]
    dated: bool

    @classmethod
    def of(cls, path: str) -> _ParsedName:
        # A browser calls its second download "name (1)".
        found = _VERSION.findall(path := path.casefold())
        version = max((int(v) if v else int(copy) + 1 for v, copy in found), default=1)
        path = _VERSION.sub(" ", path)
        words, numbers = re.findall(r"[^\W\d_]+", path), re.findall(r"[0-9]+", path)
        marks = [bool(_LATER.fullmatch(word)) - bool(_EARLIER.fullmatch(word)) for word in words]
        return cls(
            sum(marks),
            version,
            tuple(word for word, mark in zip(words, marks, strict=True) if not mark),
            tuple(map(int, numbers)),
            bool(numbers and _YEAR.match(numbers[0])),
        )
