"""Bundles of text files that have the same header, and the same sorts of cells below it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from fcscore.diagnostics import DataError, printable
from fcscore.io.streams import StoredFile, TextFile
from fcscore.io.tables.base import Batch, ReadOptions, Table
from fcscore.io.tables.bundles.table import BundledFile
from fcscore.io.tables.columns import SAMPLE_ROWS
from fcscore.io.tables.text.decoding import TextBlock, TextSpan, count_filled_lines
from fcscore.io.tables.text.headers import cell_kind
from fcscore.io.tables.text.table import TextColumns, TextPiece, TextTable
from fcscore.io.tables.values import declared_number_format

_ROW = re.compile(rb"[^\r\n]+")
_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_SAMPLE_BYTES = 2**16  # as much as one file's sample has, however short its rows
_MOST_SAMPLE_BYTES = 2**21


class TextBundleBuilder:
    def __init__(self, first: TextTable, options: ReadOptions, largest: int) -> None:
        self._first, self._span, self._options = first, first.first_rows, options
        self._largest = largest
        self._header = self._span.file.read(0, self._span.start)
        self._sorts: list[str] = []  # of the cells in the first row of all
        self._fitting: set[bytes] = set()  # first rows that go with those, their digits made zeros
        self._sample: list[bytes] = []
        self._rows = self._bytes = 0  # of the sample

    @classmethod
    def of(cls, first: Table, options: ReadOptions, largest: int) -> TextBundleBuilder | None:
        assert isinstance(first, TextTable)
        file = first.first_rows.file
        plain = not (file.recoded or file.stored.temporary) and first.size <= largest
        return cls(first, options, largest) if plain else None

    def admit(self, path: str, partition: dict[str, str]) -> BundledFile | None:
        stored = StoredFile.at(path, printable(path))
        content = stored.start(self._largest + 1)
        if len(content) > self._largest or not content.startswith(self._header):
            return None
        file = TextFile(stored, self._span.file.encoding)
        span = replace(self._span, file=file, stop=len(content), last=True)
        block = TextBlock(span, content[span.start :])
        row = _ROW.search(block.data)
        if not row or block.guessed_encoding or block.ends_oddly() or block.looks_cut_off():
            return None
        if not self._fits(row[0]):
            return None
        rows = _count_rows(block.data)
        short = self._rows < SAMPLE_ROWS and self._bytes < _MOST_SAMPLE_BYTES
        if short or self._bytes < _SAMPLE_BYTES:
            self._sample.append(_ended(block.data))
            self._rows, self._bytes = self._rows + rows, self._bytes + len(block.data)
        return BundledFile(path, partition, span, stored.size, len(content), rows)

    def _fits(self, row: bytes) -> bool:
        """A file may leave blank what the first has filled in, but not the other way round."""
        if (shape := row.translate(_ZEROS)) in self._fitting:
            return True
        sorts = list(map(self._sort, self._span.dialect.syntax.fields(row.decode())))
        self._sorts = self._sorts or sorts
        if len(sorts) != len(self._sorts) or set(sorts) == {"missing"}:  # as units may be
            return False
        if any(
            own not in (first, "missing") for own, first in zip(sorts, self._sorts, strict=True)
        ):
            return False
        self._fitting.add(shape)
        return True

    def _sort(self, cell: str) -> str:
        kind = cell_kind(cell, self._options.na)
        return (
            re.sub(r"[0-9]+|[A-Za-z]{3,}", "0", cell).replace("+", "-") if kind == "date" else kind
        )

    def joined(self, members: Sequence[BundledFile]) -> Table | None:
        sample = self._sample[: len(members)]
        try:
            table = self._first.sampled_from(b"".join(sample) if len(sample) > 1 else None)
            sampled = len(table.sample_column(next(iter(table.types))))
        except (DataError, StopIteration):
            return None
        if len(sample) > 1 and sampled != sum(member.rows for member in members[: len(sample)]):
            return None
        # An option settles only the marks that a file leaves open, which another may not.
        declared = declared_number_format(self._options).decimal
        return table if table.is_certain and declared in (None, table.decimal) else None

    def reader(
        self, joined: TextTable, labels: Sequence[str], numbers: Sequence[str]
    ) -> _TextBundleReader:
        return _TextBundleReader(joined.plan(labels, numbers))


@dataclass(frozen=True)
class _TextBundleReader:
    plan: TextColumns

    def together(self, members: Sequence[BundledFile]) -> Batch | None:
        spans: list[TextSpan] = [member.content for member in members]
        data = b"".join([_ended(span.file.read(span.start, span.stop)) for span in spans])
        return TextPiece(spans[0], self.plan, 0).read_clean(TextBlock(spans[-1], data))

    def alone(self, member: BundledFile) -> Iterator[Batch]:
        return TextPiece(member.content, self.plan, member.size).read()

    def locate(self, member: BundledFile, row: int) -> str:
        return str(member.content.locate(row))


def _ended(data: bytes) -> bytes:
    return data if data.endswith(b"\n") else data + b"\n"


def _count_rows(data: bytes) -> int:
    """The lines that are not empty."""
    if len(data) < 2**13:
        return sum(map(bool, data.splitlines()))
    return count_filled_lines(data)
