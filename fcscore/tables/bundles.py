"""Small text files with one header, read as one table, which spares the work of opening each."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from fcscore.errors import FcscoreError
from fcscore.tables.base import Batch, Piece, ReadOptions, Table
from fcscore.tables.blocks import Block, Span
from fcscore.tables.escaping import printable
from fcscore.tables.streams import StoredFile, TextFile
from fcscore.tables.text import TextPiece, TextTable

BUNDLE_BYTES = 12 << 20  # a bundle is read at once
_DATE = re.compile(rb"[0-9]{4}-[0-9]{2}-[0-9]{2}\b")
_END_BYTES = 1024


class Bundle:
    """The first file stands for all: it gives the name, the types and the sample."""

    typed = False

    def __init__(self, first: TextTable, span: Span, options: ReadOptions) -> None:
        self._first, self._spans, self._options = first, [span], options
        self.name, self.path, self.size = first.name, first.path, first.size
        self.types, self.description, self.decimal = first.types, first.description, first.decimal
        self.paths = [str(first.path)]
        self._header = span.file.read(0, span.start)
        self._form = self._form_of(span.file.stored.path, first.size)

    @classmethod
    def of(cls, table: Table, options: ReadOptions) -> Bundle | None:
        """None unless the table is plain text, with its dates in ISO form."""
        if not isinstance(table, TextTable) or (span := table.plain_span()) is None:
            return None
        bundle, types = cls(table, span, options), list(table.types.values())
        plain = bundle._form == types.count("time") and "empty" not in types
        return bundle if plain and 2 * table.size <= BUNDLE_BYTES else None

    def add(self, path: str) -> bool:
        """Take in a further file, if it begins and ends as the first does and there is room."""
        try:
            status = os.stat(path)
            size = status.st_size
            if self.size + size > BUNDLE_BYTES or self._form_of(path, size) != self._form:
                return False
        except OSError:
            return False  # and opening it alone says what is wrong
        stored = StoredFile(os.path.abspath(path), printable(path), size, status.st_mtime_ns)
        first = self._spans[0]
        file = TextFile(stored, first.file.encoding)
        self._spans.append(Span(file, first.dialect, first.start, size, True))
        self.paths.append(path)
        self.size += size
        return True

    def _form_of(self, path: str, size: int) -> int | None:
        """The count of dates in the first row, if the file has the header and ends in a row."""
        with open(path, "rb", buffering=0) as file:
            top = file.read(len(self._header) + _END_BYTES)
            file.seek(max(0, size - _END_BYTES))
            end = file.read(_END_BYTES)
        if not (top.startswith(self._header) and end.endswith(b"\n")):
            return None
        first, last = top[len(self._header) :].partition(b"\n")[0], end[:-1].rpartition(b"\n")[2]
        dates = len(_DATE.findall(first))
        return dates if dates and _DATE.search(last) and b"/" not in first else None

    sample: pa.Table = property(lambda self: self._first.sample)

    def sampled(self, name: str) -> pa.Array:
        return self._first.sampled(name)

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        piece = next(iter(self._first.pieces(labels, numbers)))
        assert isinstance(piece, TextPiece)
        columns = tuple(labels), tuple(numbers)
        yield _Piece(piece, tuple(self._spans), columns, self._options, self.size)


@dataclass(frozen=True)
class _Files:
    """The origin of rows from several files."""

    spans: tuple[Span, ...]

    def place(self, row: int) -> str:
        for span in self.spans[:-1]:
            try:
                count = sum(map(bool, span.file.read(span.start, span.stop).splitlines()))
            except FcscoreError:
                return span.file.stored.name
            if row < count:
                return span.place(row)
            row -= count
        return self.spans[-1].place(row)


@dataclass(frozen=True)
class _Piece:
    first: TextPiece
    spans: tuple[Span, ...]
    columns: tuple[tuple[str, ...], tuple[str, ...]]
    options: ReadOptions
    size: int

    def read(self) -> Iterator[Batch]:
        data = b"".join([span.file.read(span.start, span.stop) for span in self.spans])
        batch = None
        if data.isascii() and b"\0" not in data and not self.options.na:
            batch = self.first.read_clean(Block(self.spans[-1], data))
        del data
        if batch is not None:
            yield replace(batch, origin=_Files(self.spans))
            return
        # Something needs a closer look, which each file gets as if it stood alone.
        for stored in (span.file.stored for span in self.spans):
            file = TextFile.detect(stored, stored.start(4096), self.options.encoding)
            for piece in TextTable(file, stored.path, self.options).pieces(*self.columns):
                yield from piece.read()


def paths_of(table: Table) -> list[str]:
    """The files that a table is read from."""
    return getattr(table, "paths", [table.path] if table.path else [])
