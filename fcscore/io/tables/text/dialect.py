"""Find the separator and the header of a text file from its first lines."""

from __future__ import annotations

import re
from dataclasses import dataclass

from fcscore.diagnostics import DataError, quoted
from fcscore.io.tables.base import ReadOptions
from fcscore.io.tables.text.headers import ONE_COLUMN, HeaderFinder, TextRow
from fcscore.io.tables.text.members import number_members
from fcscore.io.tables.text.records import RecordSyntax
from fcscore.io.tables.values import WHITESPACE, normalize_cell

PLAIN_LINES = 10

_SEPARATORS = ("\t", ";", "|", ",", " ")  # of two that fit equally well, the first wins
_PLAIN_HEADER = re.compile(r'"?[^\W\d][\w.-]*"?([,;\t])(?:"?[\w.-]+"?\1)*"?[\w.-]+"?\r?\n')


@dataclass(frozen=True)
class TextDialect:
    syntax: RecordSyntax
    header: tuple[str, ...]  # as written
    names: tuple[str, ...]  # one for each field of a row, with "" where the header has none
    header_line: int
    body_line: int  # the first line that may hold data
    starts_with_value: bool  # if so, a row that starts with # can only be a comment
    doubt: str | None = None  # about the names, worded to follow the name of the file
    units: tuple[str, ...] = ()  # the cells of a row of units, if there is one


def plain_dialect(text: str, options: ReadOptions) -> TextDialect | None:
    """The quick answer for a file whose first lines are simple names above rows of data."""
    found = _PLAIN_HEADER.match(text)
    if not found or options.header_line or options.separator not in (None, found[1]):
        return None
    reading = HeaderFinder(text, found[1], options)
    header, *rows = reading.rows
    # A few rows will do where no other separator could divide them.
    enough = len(rows) == PLAIN_LINES - 1 or (
        len(text.splitlines()) == len(rows) + 1 > 1
        and reading.width > 2
        and not any(other in text for other in _SEPARATORS if other != found[1])
    )
    plain = reading.header is header and reading.value_columns and enough
    return (
        dialect_from_header(reading, header) if plain and all(map(reading.is_data, rows)) else None
    )


def detect_dialect(text: str, options: ReadOptions, source: str) -> TextDialect:
    """Try each separator, and keep the one that gives a header above the cleanest values."""
    text = text.removeprefix("\ufeff")
    given = options.separator
    if told := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):  # for Excel
        given, text = given or told[1], text[told.end() :]
    if not text.strip(WHITESPACE):
        raise DataError(f"{source} is empty. Check the step that writes it.")
    # An option holds for all files of a run, so it cannot bind one whose rows lack the separator.
    best = HeaderFinder(text, given, options) if given else None
    if best is None or best.width < 2:
        candidates = [*filter(text.__contains__, _SEPARATORS), ONE_COLUMN]
        best = max(
            (HeaderFinder(text, each, options) for each in candidates),
            key=HeaderFinder.plausibility,
        )
    return dialect_from_header(best, best.header or _fallback_header(best, options, source))


def dialect_from_header(reading: HeaderFinder, header: TextRow) -> TextDialect:
    units = reading.units_below(header)
    last = units or header
    names, doubt = number_members(
        [
            " ".join(normalize_cell(name).splitlines())
            for name in reading.names(header) or header.cells
        ],
        units.cells if units else None,
        reading.holds_numbers,
    )
    return TextDialect(
        reading.syntax,
        tuple(header.cells),
        names,
        header.line,
        last.line + 1 + len(re.findall(r"\r\n|\r|\n", last.raw)),
        0 in reading.value_columns,
        doubt,
        tuple(units.cells) if units else (),
    )


def _fallback_header(reading: HeaderFinder, options: ReadOptions, source: str) -> TextRow:
    """The first row, so that the rows which do not fit it are reported with their lines."""
    if not reading.rows:
        raise DataError(f"{source} holds only comments. Check the step that writes it.")
    if options.header_line:
        raise DataError(
            f"{source} has no names on line {options.header_line}. Check --header-line."
        )
    first = reading.rows[0]
    dated = len(first.cells) == reading.width and "date" in map(reading.kind, first.cells[:20])
    if len(reading.rows) > 1 and reading.value_columns and (dated or reading.is_data(first)):
        raise DataError(
            f"{source}, line {first.line}: {quoted(first.raw)} looks like data, not like "
            f"column names. Add a header, or pass --header-line {first.line} if it is one."
        )
    return first
