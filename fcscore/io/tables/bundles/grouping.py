"""Choosing the runs of neighbouring files that are read as one bundle."""

import os
from collections.abc import Callable, Iterator, Sequence
from hashlib import sha256
from typing import Any

from fcscore.diagnostics import DataError
from fcscore.io.resource import resource_at
from fcscore.io.sources import SourceFile
from fcscore.io.streams import StoredFile
from fcscore.io.tables.base import ReadOptions
from fcscore.io.tables.bundles.table import SMALL_FILE_BYTES, BundleBuilder, BundledFile

BUNDLE_BYTES = 12 << 20  # the most in one bundle, which may be read at once
MANY_FILES = 500
TINY_FILE_BYTES = 16 << 10
_MEAN_BATCH_FILES = 128


def bundle_builder(first: Any, options: ReadOptions) -> BundleBuilder | None:
    """The builder of a bundle that starts with this table, or None if it cannot start one."""
    if first.description.get("format") == "text":
        from fcscore.io.tables.bundles.text import TextBundleBuilder

        file = first.sample_span.file
        if not (file.is_recoded or file.stored.temporary or first.size > SMALL_FILE_BYTES):
            return TextBundleBuilder(first, options)
    elif first.description.get("format") == "Parquet":
        from fcscore.io.tables.bundles.parquet import ParquetBundleBuilder

        # Only a file's own first rows show whether a column of text is empty, and intervals are
        # known by more than their schema.
        if not ("empty" in first.types.values() or first.has_intervals):
            return ParquetBundleBuilder(first, options)
    return None


def admit_files(
    builder: BundleBuilder, files: Sequence[SourceFile], start: int, may_join: Callable[[str], bool]
) -> list[BundledFile]:
    """The files from `start` on, up to the first that cannot join or fit in the bundle."""
    admitted: list[BundledFile] = []
    bytes_left, partition_keys = BUNDLE_BYTES, list(files[start].partition)
    for index in range(start, len(files)):
        file = files[index]
        if list(file.partition) != partition_keys:
            break
        if not (may_join(file.path) and resource_at(file.path).is_file()):
            break
        try:
            stored = StoredFile.at(file.path)
            bundled = builder.admit(file, stored) if stored.size <= SMALL_FILE_BYTES else None
        except (OSError, DataError):
            break  # opening it alone will say what is wrong
        if bundled is None or bundled.memory > bytes_left:
            break
        bytes_left -= bundled.memory
        admitted.append(bundled)
    return admitted


def small_file_batches(files: Sequence[SourceFile]) -> Iterator[Sequence[SourceFile]]:
    """The files in batches whose results are cached together: mostly one file to a batch.

    Among very many files, the tiny ones come in runs. A hash of the names says where a run ends,
    so a file that comes or goes changes only its own run.
    """
    start, prefix_length = 0, len(os.path.commonpath([file.path for file in files]))
    for index, file in enumerate(files):
        if len(files) < MANY_FILES or not _is_tiny(file):
            if start < index:
                yield files[start:index]
            yield [file]
            start = index + 1
            continue
        name_hash = sha256(os.fsencode(file.path[prefix_length:])).digest()[0]
        if name_hash % _MEAN_BATCH_FILES == 0 or index + 1 == len(files):
            yield files[start : index + 1]
            start = index + 1


def _is_tiny(file: SourceFile) -> bool:
    resource = resource_at(file.path)
    return resource.is_file() and resource.size() <= TINY_FILE_BYTES
