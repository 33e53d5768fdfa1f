"""Bundles of text files that have the same header, and the same kinds of cells below it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fcscore.diagnostics import DataError
from fcscore.io.encoding import TextFile
from fcscore.io.sources import SourceFile
from fcscore.io.streams import StoredFile
from fcscore.io.tables.base import Batch, ReadOptions, Table
from fcscore.io.tables.bundles.table import (
    SMALL_FILE_BYTES,
    BundleBuilder,
    BundledFile,
    BundleReader,
)
from fcscore.io.tables.columns import SAMPLE_ROWS
from fcscore.io.tables.text.decoding import TextBlock, TextSpan, count_filled_lines
from fcscore.io.tables.text.headers import cell_kind
from fcscore.io.tables.text.table import TextColumns, TextPiece, TextTable
from fcscore.io.tables.values import declared_number_format

_FILLED_LINE = re.compile(rb"[^\r\n]+")
_DIGITS_TO_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_MIN_SAMPLE_BYTES = 2**16  # as much as one file's sample has, however short its rows
_MAX_SAMPLE_BYTES = 2**21


class TextBundleBuilder(BundleBuilder):
    """Collects text files with the header of the first, and a sample of their rows."""

    def __init__(self, first: TextTable, options: ReadOptions) -> None:
        self._first, self._span, self._options = first, first.sample_span, options
        self._header = self._span.file.read(0, self._span.start)
        self._cell_forms: list[str] = []  # of the first row of the first file
        self._matching_rows: set[bytes] = set()  # rows known to match those, with digits as zeros
        self._sample: list[bytes] = []  # the rows of each of the first files
        self._sample_rows = self._sample_bytes = 0

    def admit(self, source: SourceFile, stored: StoredFile) -> BundledFile | None:
        """The file as part of the bundle, or None if it differs from the first or needs a warning.

        The rows of the first files are kept as the sample.
        """
        content = stored.first_bytes(SMALL_FILE_BYTES + 1)
        if len(content) > SMALL_FILE_BYTES or not content.startswith(self._header):
            return None
        file = TextFile(stored, self._span.file.encoding)
        span = TextSpan(file, self._span.dialect, self._span.start, len(content), ends_file=True)
        block = TextBlock(span, content[span.start :])
        first_row = _FILLED_LINE.search(block.data)
        if not first_row or block.guessed_encoding or block.has_footer() or block.looks_cut_off():
            return None
        if not self._matches_first_row(first_row[0]):
            return None
        rows = count_filled_lines(block.data)
        wants_rows = self._sample_rows < SAMPLE_ROWS and self._sample_bytes < _MAX_SAMPLE_BYTES
        if wants_rows or self._sample_bytes < _MIN_SAMPLE_BYTES:
            self._sample.append(_with_line_end(block.data))
            self._sample_rows += rows
            self._sample_bytes += len(block.data)
        return BundledFile(source, span, stored.size, len(content), rows, origin=span)

    def _matches_first_row(self, row: bytes) -> bool:
        """Whether each cell of a row is missing, or has the form that it has in the first file."""
        if (zeroed := row.translate(_DIGITS_TO_ZEROS)) in self._matching_rows:
            return True
        forms = list(map(self._cell_form, self._span.dialect.syntax.fields(row.decode())))
        self._cell_forms = self._cell_forms or forms
        # A row with no value at all may be a row of units.
        if len(forms) != len(self._cell_forms) or set(forms) == {"missing"}:
            return False
        pairs = zip(forms, self._cell_forms, strict=True)
        if any(form not in (expected, "missing") for form, expected in pairs):
            return False
        self._matching_rows.add(zeroed)
        return True

    def _cell_form(self, cell: str) -> str:
        """The kind of a cell or, for a date, the way that it is written, such as "0-0-0"."""
        kind = cell_kind(cell, self._options.na)
        if kind != "date":
            return kind
        return re.sub(r"[0-9]+|[A-Za-z]{3,}", "0", cell).replace("+", "-")

    def head(self, files: Sequence[BundledFile]) -> Table | None:
        """The first file's table with the joined sample, or None if joining could misread it."""
        sample = self._sample[: len(files)]
        try:
            table = self._first.with_sample(b"".join(sample)) if len(sample) > 1 else self._first
            sample_rows = len(table.sample_column(next(iter(table.types))))
        except (DataError, StopIteration):
            return None
        # The counts differ if some lines are not rows of data, such as comments.
        if len(sample) > 1 and sample_rows != sum(file.rows for file in files[: len(sample)]):
            return None
        # Read alone, a file that proves no decimal mark takes the option's. So the two must agree.
        declared = declared_number_format(self._options).decimal
        return table if table.is_certain and declared in (None, table.decimal) else None

    def reader(
        self, head: TextTable, labels: Sequence[str], numbers: Sequence[str]
    ) -> BundleReader:
        return _TextBundleReader(head.select(labels, numbers))


@dataclass(frozen=True)
class _TextBundleReader:
    """The `BundleReader` of text files."""

    columns: TextColumns

    def read_together(self, files: Sequence[BundledFile]) -> Batch | None:
        spans: list[TextSpan] = [file.content for file in files]
        data = b"".join([_with_line_end(span.read()) for span in spans])
        block = TextBlock(spans[-1], data)
        rows = self.columns.parse_with_floats(block)
        try:
            return self.columns.convert(block, rows) if rows is not None and rows.num_rows else None
        except DataError:
            return None  # read alone, the file at fault gives the error

    def read_alone(self, file: BundledFile, allow_text_in: str | None) -> Iterator[Batch]:
        return TextPiece(file.content, self.columns, file.size).read(allow_text_in)


def _with_line_end(data: bytes) -> bytes:
    return data if data.endswith(b"\n") else data + b"\n"
