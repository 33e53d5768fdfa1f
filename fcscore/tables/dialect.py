"""Find the separator and the header of a text file from its first lines."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from fcscore.errors import DataError
from fcscore.tables.base import ReadOptions
from fcscore.tables.escaping import quoted
from fcscore.tables.limits import MAX_LINES_ABOVE_HEADER
from fcscore.tables.records import Grammar
from fcscore.tables.values import MISSING, SPACE, tidy_cell

PLAIN_LINES = 10

_ONE_COLUMN = "\x1f"  # a separator that no text holds
_SEPARATORS = ("\t", ";", "|", ",", " ", _ONE_COLUMN)
_JUDGED_COLUMNS = 16
_JUDGED_ROWS = 8

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?[-/. ]*{_MONTH}[-/. ]*\d{{2,4}}"
    rf"|{_MONTH}[ .]+\d\d?,? \d{{4}})(?:[t_ ]\d[\d:.+\-a-z ]*)?|\d{{4}}[- ]?[qwm]\d\d?|\d{{4}}-\d\d"
)
_NUMBER = re.compile(
    r"[+\-\u2212]?(?:(?:\d{1,3}(?:[,.'\s]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+|inf|infinity)"
    r"(?:[ed][+-]?\d+)?|true|false"
)
_UNIT = re.compile(
    r"[\[(].*[\])]|units?:?|[-1%\u2030]|(?:°|deg(?:rees?)?[ _]?)(?:[cfkne]|north|east)?|utc|"
    r"[ymd]{2,4}[-/.][-/.ymdhs: t]+|hours?|days?|counts?|persons?|percent|celsius|kelvin|"
    r"(?:(?:[kcmµ]?m|[kmg]?wh?|[hk]?pa|mb(?:ar)?|[kµm]?g|kts?|[kjshlcf]|in|ft|mph|min|eur|usd|[€$£])"
    r"(?:\^|\*\*)?-?[123²³]?[/ .]?)+"
)
# Lines that are ruled, fenced or counted around a table that was printed or pasted.
DECORATION = re.compile(r"\s*(?:```\w*|\(\d+ rows?\)|\x1a|[-=+|: \t]*[-=]{3}[-=+|: \t]*)\s*")


@dataclass(frozen=True)
class Dialect:
    grammar: Grammar
    header: tuple[str, ...]  # as written
    names: tuple[str, ...]  # one for each field of a row, with "" where the header has none
    header_line: int
    body_line: int  # the first line that may hold data
    starts_with_value: bool  # if so, a row that starts with # can only be a comment


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    raw: str


def plain_dialect(text: str, options: ReadOptions) -> Dialect | None:
    """The quick answer for a file whose first lines are simple names above rows of data."""
    found = re.match(r'("?[^\W\d][\w.-]*"?)([,;\t])(?:"?[\w.-]+"?\2)*"?[\w.-]+"?\r?\n', text)
    if not found or options.header_line or options.separator not in (None, found[2]):
        return None
    reading = _Reading(text, found[2], options)
    return reading.dialect("") if reading.is_plain() else None


def detect_dialect(text: str, options: ReadOptions, source: str) -> Dialect:
    """Try each separator, and keep the one that gives a header above the cleanest values."""
    text = text.removeprefix("\ufeff")
    given = options.separator
    if told := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):  # for Excel
        given, text = given or told[1], text[told.end() :]
    if not text.strip(SPACE):
        raise DataError(f"{source} is empty. Check the step that writes it.")
    # An option holds for all files of a run, so it cannot bind one that lacks the separator.
    candidates = [given] if given and given in text else [*filter(text.__contains__, _SEPARATORS)]
    readings = [
        _Reading(text, separator, options) for separator in candidates if separator != _ONE_COLUMN
    ]
    if candidates != [given] or not given:
        readings.append(_Reading(text, _ONE_COLUMN, options))
    best = max(readings, key=lambda reading: reading.merit)
    return best.dialect(source)


class _Reading:
    """The first lines of a file as one separator divides them."""

    def __init__(self, text: str, separator: str, options: ReadOptions) -> None:
        single = re.match(rf"'[^'\r\n]*'(?:{re.escape(separator)} *'[^'\r\n]*')+[\r\n]", text)
        self.grammar = Grammar(separator, "'" if single else '"')
        self.options = options
        self.rows: list[_Row] = []
        self.comments: list[_Row] = []
        self._split(text)
        widths = Counter(len(row.cells) for row in self.rows[-4 * _JUDGED_ROWS :][::-1])
        if len(self.rows) == 2 and len(self.rows[0].cells) > len(self.rows[1].cells):
            widths[len(self.rows[0].cells)] += 1
        self.width = widths.most_common(1)[0][0] if widths else 0
        full = [row for row in self.rows if len(row.cells) == self.width]
        self.body = (full[1:] or full)[-_JUDGED_ROWS:]
        step = max(1, self.width // _JUDGED_COLUMNS)
        judged = sorted({*range(min(self.width, 4)), *range(self.width - 1, 0, -step)})
        kinds = {i: [self._kind(row.cells[i]) for row in self.body] for i in judged}
        # The columns of numbers and dates, by which a row of names can be told from data.
        self.values = [
            i
            for i, column in kinds.items()
            if column.count("number") + column.count("date") >= max(1, column.count("text"))
        ]
        self.units: _Row | None = None
        self.header = self._given_header() or self._find_header()
        filled = sum(set(column) != {"missing"} for column in kinds.values())
        divided = self.width > 1 or separator == _ONE_COLUMN
        cells = [row.cells[i] for row in (*self.body[-2:], *full[:1]) for i in judged]
        undivided = sum(bool(re.search(r"[;\t|]|,(?!\d+$)", cell)) for cell in cells)
        self.merit = (
            divided and bool(self.values) and self.header is not None,
            divided and (bool(self.values) or self.width > 1),
            len(self.values) / max(1, filled) - undivided / max(1, len(cells)) / 2,
            -(self.header.line if self.header else 0),
        )

    def is_plain(self) -> bool:
        return (
            len(self.rows) == PLAIN_LINES
            and self.header is self.rows[0]
            and bool(self.values)
            and all(self._is_data(row) for row in self.rows[1:])
        )

    def _split(self, text: str) -> None:
        first = self.options.header_line or 1
        separator = self.grammar.separator
        for number, record, _ in self.grammar.records(text):
            line, stripped = number + 1, record.strip(SPACE)
            if not stripped.strip(separator + '" ') or DECORATION.fullmatch(record):
                continue
            if stripped.startswith(("#", '"#')) and not stripped.upper().startswith("#N/A"):
                bare = re.sub(r"^#+ *", "", stripped)
                comment = _Row(line, self.grammar.fields(bare), record)
                if stripped[0] == "#" or len(comment.cells) == 1:
                    self.comments.append(comment)
                    if not re.match(r"#\w", stripped) or not self.rows:
                        continue
            self.rows.append(_Row(line, self.grammar.fields(record), record))
            beyond = len(self.rows) - MAX_LINES_ABOVE_HEADER - 4 * _JUDGED_ROWS
            if line > first + _JUDGED_ROWS and (beyond >= 0 or self._is_settled()):
                return

    def _is_settled(self) -> bool:
        """Whether the file starts with a long run of rows of one width above two."""
        if len(self.rows) != 4 * _JUDGED_ROWS:
            return False
        widths = {len(row.cells) for row in self.rows}
        return len(widths) == 1 and widths.pop() > 2 and all(self.rows[-1].cells[1:3])

    def _kind(self, cell: str) -> str:
        cell = cell.strip(SPACE)
        lower = cell.lower().strip("'")
        if _NUMBER.fullmatch(lower):
            return "number"
        if lower in MISSING or cell in self.options.na:
            return "missing"
        return "date" if _DATE.fullmatch(lower) else "text"

    def _names(self, row: _Row) -> list[str] | None:
        """The row's cells as one name for each field of the data, if it can be that."""
        cells = row.cells
        if len(cells) >= self.width:
            return None if "".join(cells[self.width :]).strip(SPACE) else cells[: self.width]
        if not any("".join(other.cells[len(cells) :]).strip(SPACE) for other in self.body):
            return cells + [""] * (self.width - len(cells))  # the rows end in a separator
        if len(cells) == self.width - 1 and self._has_row_names(row):
            return ["", *cells]
        return None

    def _has_row_names(self, header: _Row) -> bool:
        """R's write.table puts no name above its row names."""
        below = [row for row in self.rows if row.line > header.line]
        first = [row.cells[0] for row in below]
        if len(set(first)) < len(first) or not below or len(below[0].cells) != self.width:
            return False
        if all(row.raw.lstrip().startswith('"') for row in (header, *below)):
            return True
        # Unquoted decimal commas also add a field, and so does a space within a time.
        if self.grammar.separator == "," and all(row.cells[-1].isdigit() for row in below):
            return False
        return self.width > 2 and all(cell.isdigit() and len(cell) < 8 for cell in first)

    def _is_data(self, row: _Row) -> bool:
        if len(row.cells) != self.width:
            return False
        kinds = {self._kind(row.cells[i]) for i in self.values}
        return "text" not in kinds and kinds != {"missing"}

    def _is_header(self, row: _Row) -> bool:
        """Whether there are names above the values: words, or numbers that count up."""
        names = self._names(row)
        if names is None or not self._is_filled(names):
            return False
        kinds = [self._kind(names[i]) for i in self.values]
        if "date" in kinds:
            return False
        if "number" not in kinds:
            return "text" in kinds or not self.values or not names[self.values[0]].strip()
        numbers = [name.strip(SPACE) for name in names if self._kind(name) == "number"]
        return not self._has_filled_row_above(row) and ("text" in kinds or _count_up(numbers))

    def _has_filled_row_above(self, row: _Row) -> bool:
        above = (self._names(other) for other in self.rows if other.line < row.line)
        return any(names and self._is_filled(names) for names in above)

    def _is_filled(self, names: list[str]) -> bool:
        """Whether there are too many names for a title that is padded with separators."""
        return sum(bool(name.strip(SPACE)) for name in names) >= self._least_names

    @cached_property
    def _least_names(self) -> int:
        used = sum(any(row.cells[i].strip() for row in self.body) for i in range(self.width))
        unnamed_index = used == 2 and 0 in self.values
        return 1 if used < 2 or unnamed_index else max(2, (used + 1) // 2)

    def _given_header(self) -> _Row | None:
        line = self.options.header_line
        row = next((row for row in self.comments + self.rows if row.line == line), None)
        if row is None:
            return None
        # A line of data in a file that has its header above: the option is for another file.
        if self._is_data(row) and not self._is_header(row) and self._is_header(self.rows[0]):
            return None
        return row

    def _find_header(self) -> _Row | None:
        found: list[_Row] = []
        for row, following in zip(self.rows, [*self.rows[1:], None], strict=False):
            is_data = self._is_data(row) or not self.values
            if is_data and found:
                if not (following and self._starts_table(following, row, found)):
                    break
            elif self._is_header(row):
                if is_data and self.values and self._commented_header(row):
                    break
                found.append(row)
            elif is_data and self.width > 2:
                break
        if not found:
            first = next((row for row in self.rows if len(row.cells) == self.width), None)
            return self._commented_header(first) if first else None
        return self._choose(found)

    def _starts_table(self, row: _Row, previous: _Row, found: list[_Row]) -> bool:
        """Whether details such as `Station,11120` were taken for data, and the table is to come."""
        if self.width > 2 or not self.values:
            return False
        rest = [other for other in self.rows if other.line >= row.line][:_JUDGED_ROWS]
        return any(
            b.line > a.line + 1 and self._is_header(b) and b.cells != found[-1].cells
            for a, b in pairwise([previous, *rest])
        )

    def _commented_header(self, first: _Row) -> _Row | None:
        """numpy.savetxt and many models write the names as a comment."""
        above = [row for row in self.comments if row.line < first.line]
        fitting = [row for row in above[-3:] if self._is_header(row) and not self._is_units(row)]
        return next((row for row in reversed(fitting) if not row.cells[0].endswith(":")), None)

    def _choose(self, found: list[_Row]) -> _Row:
        """The header among several rows of words: titles, groups, names and units."""
        if len(found) > 1 and self._is_units(found[-1]):
            self.units = found.pop()
        header = found[-1]
        if len(found) > 1 and len(self.values) == 1 and found[-2].line == header.line - 1:
            # One word among numbers may as well be a bad value in the first row.
            names = [name.strip(SPACE) for name in found[-2].cells]
            if all(names) and len(set(names)) == self.width > 1 and not names[0].endswith(":"):
                return found[-2]
        following = next((row for row in self.rows if row.line > header.line), None)
        if following and self.values and not self._is_data(following) and self._is_units(following):
            self.units = following
        return header

    def _is_units(self, row: _Row) -> bool:
        cells = [cell.strip(SPACE).lower() for cell in row.cells]
        filled = [cell for cell in cells if cell]
        if len(cells) != self.width or all(self._kind(cell) != "text" for cell in filled):
            return False
        # Single letters are as likely to be names: m and s of a mixture.
        likely = len(filled) < len(cells) or any(len(cell) > 1 for cell in filled)
        return likely and all(len(cell) < 30 and _UNIT.fullmatch(cell) for cell in filled)

    def dialect(self, source: str) -> Dialect:
        header = self.header or self._fallback_header(source)
        names = self._names(header) or header.cells
        if self.options.header_line == header.line:
            below = next((row for row in self.rows if row.line > header.line), None)
            self.units = below if below and self._is_units(below) else None
        last = self.units or header
        return Dialect(
            self.grammar,
            tuple(header.cells),
            tuple(" ".join(tidy_cell(name).splitlines()) for name in names),
            header.line,
            last.line + 1 + len(re.findall(r"\r\n|\r|\n", last.raw)),
            0 in self.values,
        )

    def _fallback_header(self, source: str) -> _Row:
        """The first row, so that the rows which do not fit it are reported with their lines."""
        if not self.rows:
            raise DataError(f"{source} holds only comments. Check the step that writes it.")
        first = self.rows[0]
        dated = any(self._kind(cell) == "date" for cell in first.cells[:_JUDGED_COLUMNS])
        is_data = self._is_data(first) or (dated and len(first.cells) == self.width)
        if len(self.rows) > 1 and self.values and is_data:
            raise DataError(
                f"{source}, line {first.line}: {quoted(first.raw)} looks like data, not like "
                f"column names. Add a header, or pass --header-line {first.line} if it is one."
            )
        return first


def _count_up(texts: Sequence[str]) -> bool:
    """Whether numbers could name members (1, 2, 3) or quantiles (0.1, 0.5), up or down."""
    try:
        numbers = [float(text.replace(",", ".")) for text in texts]
    except ValueError:
        return False
    ordered = sorted(set(numbers))
    if len(ordered) < max(2, len(numbers)):
        return False
    monotone = numbers in (ordered, ordered[::-1])
    if all(text.isdigit() for text in texts):  # sorted as text, they run 1, 10, 11, 2
        return monotone or (ordered[0] <= 1 and ordered[-1] - ordered[0] == len(ordered) - 1)
    return monotone and ordered[0] >= 0 and ordered[-1] <= 1
