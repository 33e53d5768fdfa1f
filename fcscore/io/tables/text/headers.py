"""Tell the row of column names from the titles above it, and the units and data below it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Literal

from fcscore.io.limits import MAX_LINES_ABOVE_HEADER
from fcscore.io.tables.base import ReadOptions
from fcscore.io.tables.text.records import DECORATION, RecordSyntax
from fcscore.io.tables.values import MISSING_SPELLINGS, WHITESPACE

ONE_COLUMN = "\x1f"  # a separator that no text holds

_JUDGED_COLUMNS = 16
_JUDGED_ROWS = 8
_COUNTED_ROWS = 32  # for the width of the table

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?[-/. ]*{_MONTH}[-/. ]*\d{{2,4}}"
    rf"|{_MONTH}[ .]+\d\d?,? \d{{4}})(?:(?:[t_]| \d\d?:)\d[\d:.+\-a-z]*"
    r"(?: [a-z]{1,4}| [+-]\d\d:?\d\d)?)?"
    r"|\d{4}[- ]?[qwm]\d\d?|\d{4}-\d\d|-?\d+ days?,? \+?[\d:.]+"
)
_NUMBER = re.compile(
    r"[+\-\u2212]?(?:(?:\d{1,3}(?:[,.'\s]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+|inf|infinity)"
    r"(?:[ed][+-]?\d+)?|true|false"
)
_UNIT = re.compile(
    r"[\[(].*[\])]|units?:?|[-1%\u2030]|(?:°|deg(?:rees?)?[ _]?)(?:[cfkne]|north|east|true)?|"
    r"utc|knots|psu|met(?:er|re)s?|millimet(?:er|re)s?|inches|feet|seconds?|1e-3|"
    r"[ymd]{2,4}[-/.][-/.ymdhs: t]+|hours?|days?|counts?|persons?|percent|celsius|kelvin|"
    r"(?:(?:[kcmµ]?m|[kmg]?wh?|[hk]?pa|mb(?:ar)?|[kµm]?g|kts?|[kjshlcf]|in|ft|mph|min|eur|usd|[€$£])"
    r"(?:\^|\*\*)?-?[123²³]?[/ .]?){1,4}"
)


CellKind = Literal["number", "date", "missing", "text"]


@lru_cache(maxsize=1024)
def cell_kind(cell: str, na: tuple[str, ...]) -> CellKind:
    cell = cell.strip(WHITESPACE)
    lower = cell.lower().strip("'")
    if _NUMBER.fullmatch(lower):
        return "number"
    if lower in MISSING_SPELLINGS or cell in na:
        return "missing"
    return "date" if _DATE.fullmatch(lower) else "text"


@dataclass(frozen=True)
class TextRow:
    line: int
    cells: list[str]
    raw: str


class HeaderFinder:
    """The first lines of a file as one separator divides them.

    The last of these lines are taken to be data. They show the width of the table, and which
    columns hold values (numbers and dates). The header has names in those columns.
    """

    def __init__(self, text: str, separator: str, options: ReadOptions) -> None:
        single = re.match(rf"'[^'\r\n]*'(?:{re.escape(separator)} *'[^'\r\n]*')+[\r\n]", text)
        self.syntax = RecordSyntax(separator, "'" if single else '"')
        self._options = options
        self.rows: list[TextRow] = []
        self._comments: list[TextRow] = []
        self._split(text)
        self.width = self._find_width()
        self._full = [row for row in self.rows if len(row.cells) == self.width]
        self._body = (self._full[1:] or self._full)[-_JUDGED_ROWS:]
        step = max(1, self.width // _JUDGED_COLUMNS)
        judged = sorted({*range(min(self.width, 4)), *range(self.width - 1, 0, -step)})
        self._kinds = {i: Counter(self.kind(row.cells[i]) for row in self._body) for i in judged}
        self.value_columns = self._value_columns(per_text=4) or self._value_columns(per_text=1)
        self.header = self._given_header() or self._find_header()

    def plausibility(self) -> tuple[bool, bool, float, int]:
        """Highest for the right separator: rows that fit, plain names, and clean values."""
        divided = self.width > 1 or self.syntax.separator == ONE_COLUMN
        cells = [row.cells[i] for row in (*self._body[-2:], *self._full[:1]) for i in self._kinds]
        undivided = sum(bool(re.search(r"[;\t|]|,(?!\d+$)", cell)) for cell in cells)
        filled = sum(set(kinds) != {"missing"} for kinds in self._kinds.values())
        score = len(self.value_columns) / max(1, filled) - undivided / max(1, len(cells)) / 2
        if self.header:
            below = [row for row in self.rows if row.line > self.header.line]
            misfits = sum(len(row.cells) != self.width for row in below)
            score += 2 * (1 - min(1, misfits / 4 + misfits / max(1, len(below))))
            numbers = self._numbers(self.header.cells)
            score -= bool(numbers) and not _count_up(numbers)
            score -= self.header in self._comments
            score -= self.width == 1 and bool(re.search(r"[;\t|]|,\S", self.header.raw))
        return (
            divided and bool(self.value_columns) and self.header is not None,
            divided and (bool(self.value_columns) or self.width > 1),
            score,
            -(self.header.line if self.header else 0),
        )

    def kind(self, cell: str) -> CellKind:
        return cell_kind(cell, self._options.na)

    def names(self, row: TextRow) -> list[str] | None:
        """The row's cells as one name for each field of the data, if it can be that."""
        cells = row.cells
        if len(cells) >= self.width:
            return None if "".join(cells[self.width :]).strip(WHITESPACE) else cells[: self.width]
        if not any("".join(other.cells[len(cells) :]).strip(WHITESPACE) for other in self._body):
            return cells + [""] * (self.width - len(cells))  # the rows end in a separator
        if len(cells) == self.width - 1 and self._has_row_names(row):
            return ["", *cells]
        return None

    def is_data(self, row: TextRow) -> bool:
        if len(row.cells) != self.width:
            return False
        kinds = {self.kind(row.cells[i]) for i in self.value_columns}
        return "text" not in kinds and kinds != {"missing"}

    def holds_numbers(self, position: int) -> bool:
        rows = [row for row in self._body if self.is_data(row)]
        kinds = {self.kind(row.cells[position]) for row in rows if position < self.width}
        return bool(kinds) and kinds <= {"number", "missing"}

    def units_below(self, header: TextRow) -> TextRow | None:
        below = next((row for row in self.rows if row.line > header.line), None)
        if below and self.value_columns and not self.is_data(below) and self._is_units(below):
            return below
        return None

    def _split(self, text: str) -> None:
        first = self._options.header_line or 1
        filler = self.syntax.separator + '" '
        for number, record, _ in self.syntax.records(text):
            line, stripped = number + 1, record.strip(WHITESPACE)
            if not stripped.strip(filler) or DECORATION.fullmatch(record):
                continue
            if stripped.startswith(("#", '"#')) and not stripped.upper().startswith("#N/A"):
                comment = TextRow(line, self.syntax.fields(re.sub(r"^#+ *", "", stripped)), record)
                if stripped[0] == "#" or len(comment.cells) == 1:
                    self._comments.append(comment)
                    if not re.match(r"#\w", stripped) or not self.rows:
                        continue
            self.rows.append(TextRow(line, self.syntax.fields(record), record))
            enough = len(self.rows) >= MAX_LINES_ABOVE_HEADER + _COUNTED_ROWS
            if line > first + _JUDGED_ROWS and (enough or self._is_settled()):
                return

    def _is_settled(self) -> bool:
        """Whether the file starts with a long run of filled rows of one width above two."""
        if len(self.rows) != _COUNTED_ROWS:
            return False
        widths = {len(row.cells) for row in self.rows}
        return len(widths) == 1 and widths.pop() > 2 and all(self.rows[-1].cells[1:3])

    def _find_width(self) -> int:
        """The usual width of the last rows. Prose has no say, for a title may outrun a table."""
        if len(self.rows) == 2:
            return max(len(row.cells) for row in self.rows)
        last = self.rows[-_COUNTED_ROWS:][::-1]
        if len({len(row.cells) for row in last}) > 1:
            values = {"number", "date"}
            last = [row for row in last if values & set(map(self.kind, row.cells[-8:]))] or last
        return Counter(len(row.cells) for row in last).most_common(1)[0][0] if last else 0

    def _value_columns(self, per_text: int) -> list[int]:
        return [
            position
            for position, kinds in self._kinds.items()
            if kinds["number"] + kinds["date"]
            >= max(1, per_text * (kinds["text"] - 1), kinds["text"])
        ]

    def _given_header(self) -> TextRow | None:
        line = self._options.header_line
        row = next((row for row in self._comments + self.rows if row.line == line), None)
        if row is None or not self.rows:
            return row
        # A line of data in a file that starts with its header: the option is for another file.
        first = self.rows[0]
        numbers = self._numbers(row.cells)
        if self.is_data(row) and not _count_up(numbers) and self._is_header(first):
            return None if first.line < row.line else row
        return row

    def _find_header(self) -> TextRow | None:
        found: list[TextRow] = []
        for row in self.rows:
            is_data = self.is_data(row) or not self.value_columns
            if not (is_data and found) and self._is_header(row):
                if is_data and self.value_columns and self._commented_header(row):
                    break
                found.append(row)
            elif is_data and not self._is_table_to_come(row, found[-1] if found else None):
                break
        if found:
            return self._choose(found)
        return self._commented_header(self._full[0]) if self._full else None

    def _is_table_to_come(self, row: TextRow, header: TextRow | None) -> bool:
        """Whether details such as `Station,11120` pass for data, above a gap and a header."""
        if self.width > 2 or not self.value_columns:
            return False
        rest = [other for other in self.rows if other.line >= row.line][: _JUDGED_ROWS + 1]
        return any(
            self._are_apart(upper, lower)
            and self._is_header(lower)
            and all(self.kind(cell) == "text" for cell in lower.cells)
            and (header is None or lower.cells != header.cells)
            and not any(lower.cells[0] == other.cells[0] for other in rest if other is not lower)
            for upper, lower in pairwise(rest)
        )

    def _choose(self, found: list[TextRow]) -> TextRow:
        """The header among several rows of words: titles, groups, names and units."""
        if len(found) > 1 and not self._are_apart(*found[-2:]) and self._is_units(found[-1]):
            found = found[:-1]
        if len(found) > 1 and len(self.value_columns) == 1 and found[-2].line == found[-1].line - 1:
            # One word among numbers may as well be a bad value in the first row.
            names = [name.strip(WHITESPACE) for name in found[-2].cells]
            if all(names) and len(set(names)) == self.width > 1 and not names[0].endswith(":"):
                return found[-2]
        return found[-1]

    def _commented_header(self, first: TextRow) -> TextRow | None:
        """numpy.savetxt and many models write the names as a comment."""
        above = [row for row in self._comments if row.line < first.line]
        fitting = [row for row in above[-3:] if self._is_header(row) and not self._is_units(row)]
        return next((row for row in reversed(fitting) if not row.cells[0].endswith(":")), None)

    def _is_header(self, row: TextRow) -> bool:
        """Whether there are names above the values: words, or numbers that count up."""
        names = self.names(row)
        if names is None or not self._is_filled(names):
            return False
        kinds = Counter(self.kind(names[i]) for i in self.value_columns)
        if kinds["date"]:
            return False
        if not kinds["number"] and kinds["text"] >= 2 * kinds["missing"]:
            return True
        indexed = self.value_columns == [0] and not names[0].strip(WHITESPACE)
        plausible = kinds["text"] or indexed or _count_up(self._numbers(names))
        return bool(plausible) and not self._continues_table(row)

    def _continues_table(self, row: TextRow) -> bool:
        """Whether a row as full as a header stands above, with no gap that would end a title."""
        gap_counts = not self.is_data(row)
        for above in reversed([other for other in self.rows if other.line < row.line]):
            if gap_counts and self._are_apart(above, row):
                return False
            if (names := self.names(above)) and self._is_filled(names):
                return True
            row = above
        return False

    def _are_apart(self, upper: TextRow, lower: TextRow) -> bool:
        """Whether a blank line lies between them, in a file that is not double-spaced."""
        return lower.line - upper.line > max(1, self.rows[-1].line - self.rows[-2].line)

    def _is_filled(self, names: list[str]) -> bool:
        """Whether there are too many names for a title that is padded with separators."""
        return sum(bool(name.strip(WHITESPACE)) for name in names) >= self._least_names

    @cached_property
    def _least_names(self) -> int:
        used = sum(any(row.cells[i].strip() for row in self._body) for i in range(self.width))
        may_be_index = used == 2 and not self._full[0].cells[0].strip(WHITESPACE)
        return 1 if used < 2 or may_be_index else max(2, (used + 1) // 2)

    def _numbers(self, cells: list[str]) -> list[str]:
        return [cell.strip(WHITESPACE) for cell in cells if self.kind(cell) == "number"]

    def _has_row_names(self, header: TextRow) -> bool:
        """R's write.table puts no name above its row names."""
        below = [row for row in self.rows if row.line > header.line]
        first = [row.cells[0] for row in below]
        if len(set(first)) < len(first) or not below or len(below[0].cells) != self.width:
            return False
        if all(row.raw.lstrip().startswith('"') for row in (header, *below)):
            return True
        # Unquoted decimal commas also add a field, and so does a space within a time.
        if self.syntax.separator == "," and all(row.cells[-1].isdigit() for row in below):
            return False
        return self.width > 2 and all(cell.isdigit() and len(cell) < 8 for cell in first)

    def _is_units(self, row: TextRow) -> bool:
        if len(row.cells) != self.width or self.width == 1:
            return False
        filled = {
            i: cell.strip(WHITESPACE).lower() for i, cell in enumerate(row.cells) if cell.strip()
        }
        if all(self.kind(cell) != "text" for cell in filled.values()):
            return set(filled.values()) == {"-"} and len(filled) < self.width
        if not any(self.kind(filled.get(i, "")) == "text" for i in self.value_columns):
            return False  # labels beside missing values
        # Single letters are as likely to be names: m and s of a mixture.
        likely = len(filled) < self.width or any(len(cell) > 1 for cell in filled.values())
        # No list has every unit and code, but a word that neighbours share is no name.
        return likely and all(
            (len(cell) < 30 and _UNIT.fullmatch(cell))
            or (0 not in filled and self.kind(cell) == "text" and _is_shared(filled, i))
            for i, cell in filled.items()
        )


def _is_shared(cells: dict[int, str], position: int) -> bool:
    return cells[position] in (cells.get(position - 1), cells.get(position + 1))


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
