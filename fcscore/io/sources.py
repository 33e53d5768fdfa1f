"""From what the user names (a file, folder, glob, pipe or data frame) to open tables."""

from __future__ import annotations

import glob
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import unquote

from fcscore.diagnostics import DataError, printable, suggestion, warn
from fcscore.io.grid_formats import GRID_FILE_NAME, is_zarr_store
from fcscore.io.streams import StoredFile, TextFile, decode_leniently, spool, unreadable_error
from fcscore.io.tables.base import ReadOptions, Table
from fcscore.io.tables.frames import FrameTable, arrow_table, read_arrow_file
from fcscore.io.tables.partitions import PartitionedTable
from fcscore.io.tables.read_options import normalize_read_options

_PACKING = r"(?:\.(?:gz|gzip|bz2|xz|zst|zstd|lz4|zip|snappy))?"
_FORMAT = r"\.(?:csv|tsv|tab|psv|txt|dat|parquet|parq|pq|arrow|feather|ipc)"
_BOOK = r"\.(?:xlsx|xlsm|xls|ods)"
_EXTENSIONS = re.compile(
    rf"{_PACKING}(?:{_FORMAT}|{_BOOK}|\.jsonl?|\.ndjson)?{_PACKING}$", re.IGNORECASE
)
_WORKBOOK = re.compile(rf".*{_BOOK}", re.IGNORECASE)
_SHEET = re.compile(rf"(.*?{_BOOK})#([^/]+)", re.IGNORECASE)
_OFFICE_PARTS = {"[Content_Types].xml", "mimetype"}
_DATA_FILE = re.compile(rf".*{_FORMAT}{_PACKING}|(?:part-[\w-]+|\d+_\d+){_PACKING}", re.IGNORECASE)
_HIDDEN = re.compile(r"\.|~\$|_(?!.*=)")
_NOTES = re.compile(
    r"(?:readme|licen[cs]e|copying|notice|changelog|citation|authors|metadata|manifest|notes"
    r"|requirements|checksums?|(?:md5|sha\d*)sums?)(?:[-_.].*)?"
    rf"(?:(?<=\.txt)|{_BOOK})",
    re.IGNORECASE,
)
_FOREIGN = {
    rb"CDF[\x01\x02\x05]|\x89HDF": "a NetCDF or HDF5 file",
    rb"GRIB...[\x01\x02]": "a GRIB file",
    rb"RD[XAB][23]\n|X\n\x00\x00\x00": "an R data file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "a document or an image",
    rb".{257}ustar": "a tar archive",
    rb"\s*<(?i:!doctype|html|\?xml)": "a web page or XML, perhaps from a failed download",
    rb"version https://git-lfs": "a Git LFS pointer, whose data has not been pulled",
}
_FOR_GRIDS = "Name it as a plain file: not packed, not piped, and not in one pattern with tables."
_FOR_OTHERS = "fcscore reads tables in CSV, Parquet or Excel, and grids in NetCDF, Zarr or GRIB."
_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*(?:\{|\]\s*$)|\{\s*")')

_spooled: dict[object, StoredFile] = {}
_passed_over: ContextVar[frozenset[str]] = ContextVar("passed_over", default=frozenset())


@dataclass(frozen=True)
class SourceFile:
    path: str
    partition: dict[str, str] = field(default_factory=dict)  # from folders named key=value
    sheet: str | None = None  # of a workbook, from book.xlsx#sheet


@contextmanager
def passing_over(paths: frozenset[str]) -> Iterator[None]:
    """Within the block, no folder or glob stands for these files, whoever asks."""
    token = _passed_over.set(frozenset(map(os.path.normpath, paths)))
    try:
        yield
    finally:
        _passed_over.reset(token)


def find_files(spec: str, skip_files: frozenset[str] = frozenset()) -> list[SourceFile]:
    """The files that a path, a folder, a glob or `-` stands for, in sorted order."""
    if spec == "-":
        return [SourceFile(spec)]
    path = spec if os.path.lexists(spec) else os.path.expanduser(spec)
    if named := _named_sheet(path):
        return [replace(file, sheet=named[2]) for file in find_files(named[1], skip_files)]
    if os.path.isdir(path) and not is_zarr_store(path):
        root, paths = path, _chosen([], list(_data_files(path)))
        paths = paths or list(_data_files(path, (), GRID_FILE_NAME))
        if not paths:
            raise DataError(
                f"the folder {printable(spec)} holds no CSV, text, Parquet or Excel file, and no "
                "grid. Name other files with a quoted glob, such as 'folder/*.out'."
            )
    elif os.path.exists(path):
        return [SourceFile(path)]
    elif wildcard := re.search(r"[*?[]", path):
        root, paths = os.path.dirname(path[: wildcard.start()]), _chosen(*_matches(path))
        if not paths:
            raise DataError(f"no file matches {printable(spec)}. Check the pattern and the folder.")
    else:
        raise DataError(not_found(path))
    paths = _distinct(paths)
    if unwanted := _passed_over.get() | set(map(os.path.normpath, skip_files)):
        paths = [path for path in paths if os.path.normpath(path) not in unwanted] or paths
    return [SourceFile(path, _partition(path, root)) for path in paths]


def open_table(source: SourceFile, options: ReadOptions) -> Table:
    """Open a file by its content, whatever its name. No file stays open."""
    options = normalize_read_options(options)
    path = None if source.path == "-" else source.path
    return with_partition_columns(
        _open(_stored(source.path), path, options, source.sheet), source, options
    )


def with_partition_columns(table: Table, source: SourceFile, options: ReadOptions) -> Table:
    """With the columns that the file's folders add."""
    if source.partition and table.types:
        return PartitionedTable(table, source.partition, options.na)
    return table


def open_frame(frame: Any, name: str, options: ReadOptions | None = None) -> Table:
    """A pandas frame with its index, an Arrow table, or anything with an Arrow stream."""
    return FrameTable(
        arrow_table(frame, name), name, normalize_read_options(options or ReadOptions())
    )


def source_stem(path: str) -> str:
    """A file's or folder's name without the extensions of its format and compression.

    A sheet that is named with its workbook goes by its own name.
    """
    if path == "-":
        return "stdin"
    if named := _named_sheet(path):
        return named[2]
    name = os.path.basename(os.path.abspath(path))
    bare = (
        name.rpartition(".")[0] if GRID_FILE_NAME.fullmatch(name) else _EXTENSIONS.sub("", name, 1)
    )
    return os.fsencode(bare or name).decode(errors="replace")


def _named_sheet(path: str) -> re.Match[str] | None:
    return None if os.path.lexists(path) else _SHEET.fullmatch(path)


def _open(file: StoredFile, path: str | None, options: ReadOptions, sheet: str | None) -> Table:
    start = b"" if (zipped := _is_zipped_workbook(file)) else file.start(4096)
    if file.compression and start.startswith(b"PK\x03\x04"):  # a workbook, packed once more
        inner = file.unpacked()
        if zipped := _is_zipped_workbook(replace(inner, compression="zip")):
            file = inner
    if zipped or start.startswith(b"\xd0\xcf\x11\xe0"):
        from fcscore.io.tables.workbooks.table import SheetTable

        return SheetTable(file if zipped else file.unpacked(), path, options, sheet)
    if sheet is not None:
        raise DataError(
            f"{file.name} is no workbook, whatever its name. Leave out the # and sheet."
        )
    if start.startswith((b"PAR1", b"PARE")) and re.search(rb"[\x00-\x08\x15]|^.{4}$", start):
        from fcscore.io.tables.parquet import ParquetTable

        return ParquetTable(file.unpacked(), path, options)
    if start.startswith((b"ARROW1\0", b"\xff\xff\xff\xff")):
        table = read_arrow_file(file.unpacked().path, file.name)
        return FrameTable(table, file.name, options, path, "Arrow")
    for magic, what in _FOREIGN.items():
        if re.match(magic, start, re.DOTALL):
            remedy = _FOR_GRIDS if what.endswith(("HDF5 file", "GRIB file")) else _FOR_OTHERS
            raise DataError(f"{file.name} is {what}. {remedy}")
    if _JSON.match(start):
        from fcscore.io.tables.json_rows import read_json

        return FrameTable(read_json(file), file.name, options, path, "JSON")
    from fcscore.io.tables.text.table import TextTable

    return TextTable(TextFile.detect(file, start, options.encoding), path, options)


def _is_zipped_workbook(file: StoredFile) -> bool:
    if file.compression != "zip":
        return False
    import zipfile

    with file.open() as source:
        try:
            return not _OFFICE_PARTS.isdisjoint(zipfile.ZipFile(source).namelist())
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
            return _WORKBOOK.fullmatch(file.path) is not None  # for the right words on the damage


def _stored(path: str) -> StoredFile:
    """The file itself, or the one copy that is made of a stream."""
    if path in ("-", "/dev/stdin"):
        if sys.stdin is None or sys.stdin.isatty():
            raise DataError("nothing is piped to standard input. Pipe a table in, or name a file.")
        if sys.stdin not in _spooled:
            _spooled[sys.stdin] = spool(_drain(sys.stdin.buffer), "standard input")
        return _spooled[sys.stdin]
    name = printable(path)
    if os.path.isfile(path):
        # A descriptor's number means nothing in another process.
        return StoredFile.at(path, name, temporary=path.startswith(("/dev/fd/", "/proc/")))
    try:
        status = os.stat(path)
        key = (status.st_dev, status.st_ino)
        # Opened without waiting, a pipe that was read before is empty unless it has a new writer.
        descriptor = os.open(path, os.O_RDONLY | (os.O_NONBLOCK if key in _spooled else 0))
        with open(descriptor, "rb") as stream:
            os.set_blocking(descriptor, True)
            if key not in _spooled or stream.peek(1):
                _spooled[key] = spool(_drain(stream), name)
    except OSError as error:
        raise unreadable_error(name, error) from error
    return _spooled[key]


def _drain(stream: Any) -> Iterator[bytes]:
    while chunk := stream.read(2**20):
        yield chunk
        if not chunk.strip(b"\0") and stream.seekable():
            return  # an endless device such as /dev/zero, which the reader goes on to refuse


def _data_files(
    folder: str, above: tuple[str, ...] = (), named: re.Pattern[str] = _DATA_FILE
) -> Iterator[str]:
    if is_zarr_store(folder):
        yield from [folder] * (named is GRID_FILE_NAME or not above)
        return
    real = os.path.realpath(folder)
    if real in above:  # a link that leads back up
        return
    try:
        entries = list(os.scandir(folder))
    except OSError as error:
        raise unreadable_error(printable(folder), error) from error
    for entry in entries:
        if _HIDDEN.match(entry.name):
            continue
        if entry.is_dir():
            yield from _data_files(entry.path, (*above, real), named)
        elif not _NOTES.fullmatch(entry.name) and (
            named.fullmatch(entry.name) or _WORKBOOK.fullmatch(entry.name)
        ):
            yield entry.path


def _matches(pattern: str) -> tuple[list[str], list[str]]:
    """The files that match, and the data files of the folders that match."""
    named: list[str] = []
    folders: list[str] = []
    for path in glob.iglob(pattern, recursive=True):
        name = os.path.basename(path)
        if os.path.isdir(path):
            folders += [path] * (not _HIDDEN.match(name))
        elif not pattern.endswith("*") or not re.match(r"(?i)_|~\$|readme|licen[cs]e", name):
            named.append(path)
    found = [path for folder in folders for path in _data_files(folder)]
    if not (named or found):
        found = [path for folder in folders for path in _data_files(folder, (), GRID_FILE_NAME)]
    return named, found


def _chosen(named: list[str], found: list[str]) -> list[str]:
    """A workbook that lies among other data files is mostly a copy of them, or a report."""
    books = {path for path in found if _WORKBOOK.fullmatch(path)} - set(named)
    others = named + [path for path in found if path not in books]
    if not books or all(map(_WORKBOOK.fullmatch, others)):
        return named + found
    stems = {_EXTENSIONS.sub("", path, count=1) for path in others}
    series = {re.sub(r"\d+", "0", path) for path in stems}
    for book in sorted(books):
        own = _EXTENSIONS.sub("", book, count=1)
        if own not in stems and re.sub(r"\d+", "0", own) in series:
            warn(
                f"{printable(book)} is named like the data files beside it, but is not read. "
                "To take in workbooks too, name the files with a quoted glob, such as 'folder/*'."
            )
            break
    return others


def _distinct(paths: list[str]) -> list[str]:
    """Sorted, and without links such as `latest.csv` to files that are there anyway."""
    paths = sorted(set(paths), key=lambda path: path.split(os.sep))
    links = {path for path in paths if os.path.islink(path)}
    if not links:
        return paths
    targets = {os.path.realpath(path) for path in paths if path not in links}
    return [path for path in paths if path not in links or os.path.realpath(path) not in targets]


def _partition(path: str, root: str) -> dict[str, str]:
    partition = {}
    for folder in os.path.dirname(path[len(root) :]).split(os.sep):
        key, equals, value = folder.partition("=")
        if key and equals:
            missing = value == "__HIVE_DEFAULT_PARTITION__"
            partition[_folder_text(key)] = "" if missing else _folder_text(value)
    return partition


def _folder_text(text: str) -> str:
    return unquote(decode_leniently(os.fsencode(text))).strip()


def not_found_error(path: str) -> DataError:
    """The error for a path at which there is nothing."""
    return DataError(not_found(path), code="file-not-found", at=path)


def not_found(path: str) -> str:
    if re.match(r"\w+://", path):
        return f"{printable(path)} is an address. Download it, or pipe it in and name it as -."
    if os.path.islink(path):
        return f"{printable(path)} is a link to {printable(os.readlink(path))}, which is missing."
    folder = os.path.dirname(path)
    try:
        near = [os.path.join(folder, name) for name in os.listdir(folder or ".")]
    except OSError:
        return f"{printable(path)} does not exist, and its folder cannot be found or read."
    names = {os.path.basename(name): name for name in near}
    return printable(f"{path} does not exist.{suggestion(os.path.basename(path), names)}")
