"""The syntax of delimited text: its records, their fields, and where a file can be cut."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

# Lines that are ruled, fenced or counted around a table that was printed or pasted.
DECORATION = re.compile(r"\s*+(?:```\w*|\(\d+ rows?\)|\x1a|(?=.*[-=]{3})[-=+|: \t]++)\s*+")

_LINE_END = re.compile(r"\r\n|\r|\n")
_LINE_END_BYTES = re.compile(rb"\r\n|\r(?=[^\n])|\n")


@dataclass(frozen=True)
class RecordSyntax:
    """The separator and the quote of a text file. A space stands for any run of spaces and tabs.

    A record is one row as it is written. It is one line, unless a quoted field holds line ends.
    """

    separator: str
    quote: str = '"'

    @cached_property
    def _patterns(self) -> tuple[re.Pattern[str], re.Pattern[str]]:
        """The patterns of one field and of a whole record.

        The groups of the first are the text in quotes, the text without, and the next separator.
        """
        quote = self.quote
        is_spaced = self.separator == " "
        separators = r" \t" if is_spaced else re.escape(self.separator)
        between = r"[ \t]++" if is_spaced else separators
        padding = "" if is_spaced else " *+"
        enclosed = rf"{padding}{quote}((?:[^{quote}]++|{quote}{quote})*+){quote}{padding}"
        # A quote in the middle of a field is a character like any other, and so are those of a
        # field such as `"Hohe" Warte`. Only a field that is enclosed whole can span lines.
        unclosed = rf"{padding}{quote}[^{quote}{separators}\r\n]*+(?!{quote})"
        bare = rf"(?!{unclosed})([^{separators}\r\n]*+)"
        field = rf"(?:{enclosed}(?=[{separators}\r\n]|\Z)|{bare})"
        margin = r"[ \t]*+" if is_spaced else ""
        record = rf"{margin}{field}(?:{between}{field})*+(?=[\r\n]|\Z)"
        record_without_groups = re.sub(r"\((?!\?)", "(?:", record)
        return re.compile(rf"{field}({between})?"), re.compile(record_without_groups)

    def records(self, text: str) -> Iterator[tuple[int, str, bool]]:
        """Each record as its line counted from 0, its text, and whether its quotes are closed."""
        if self.quote not in text:
            lines = _LINE_END.split(text) if "\r" in text else text.split("\n")
            yield from ((number, line, True) for number, line in enumerate(lines))
            return
        _, record_pattern = self._patterns
        position = line = 0
        while position < len(text):
            end = _LINE_END.search(text, position)
            record, quotes_are_closed = text[position : end.start() if end else None], True
            # A quote in a comment opens no field.
            if self.quote in record and not record.startswith("# "):
                match = record_pattern.match(text, position)
                quotes_are_closed = match is not None
                if match and match.end() > position + len(record):  # it spans lines
                    record, end = match[0], _LINE_END.match(text, match.end())
            yield line, record, quotes_are_closed
            line += 1 + len(_LINE_END.findall(record))
            position = end.end() if end else len(text)

    def fields(self, record: str) -> list[str]:
        """A record's fields, without their quotes."""
        if self.separator == " ":
            record = record.strip(" \t")
            if self.quote not in record:
                return re.split(r"[ \t]+", record)
        elif self.quote not in record:
            return record.split(self.separator)
        field_pattern, _ = self._patterns
        fields: list[str] = []
        position = 0
        while match := field_pattern.match(record, position):
            enclosed, bare, separator = match.groups()
            fields.append(
                bare if enclosed is None else enclosed.replace(self.quote * 2, self.quote)
            )
            position = match.end()
            if not separator:
                return fields
        return [*fields, record[position:]]

    def simplify(self, record: str, width: int) -> str | None:
        """The record in a form that Arrow reads, without the cost of `fields` and `join`.

        It is None unless the record has `width` fields, and each quote encloses a whole field.
        """
        separator, quote = self.separator, self.quote
        if quote not in record:
            if separator == " ":
                record = " ".join(filter(None, record.replace("\t", " ").split(" ")))
            return record if record.count(separator) == width - 1 else None
        parts = record.split(quote)  # those at odd positions are within quotes
        outline = quote.join(parts[::2])  # with one quote in place of each quoted field
        if separator != " " and " " in outline:
            parts[::2] = (part.strip(" ") for part in parts[::2])
            outline = quote.join(parts[::2])
        fields = outline.split(separator)
        quotes_enclose_fields = len(parts) % 2 == 1 and fields.count(quote) == len(parts) // 2
        has_wide_gaps = separator == " " and ("" in fields or "\t" in outline)
        if quotes_enclose_fields and len(fields) == width and not has_wide_gaps:
            return quote.join(parts)
        return None

    def join(self, fields: list[str]) -> str:
        """A record of these fields, in the strict form that Arrow reads."""
        quote = self.quote
        return self.separator.join(
            quote + field.replace(quote, quote * 2) + quote for field in fields
        )

    def find_record_start(self, window: bytes, width: int) -> int | None:
        """An offset at which a record starts, in bytes taken from anywhere in a file.

        A line end may lie within quotes. It does not if three whole records follow it. If that test
        errs, the piece before the offset ends within quotes, which is an error. `width` is the
        number of fields in a record. The result is None if the bytes hold no line end.
        """
        line_ends = _LINE_END_BYTES.finditer(window)
        if (first := next(line_ends, None)) is None:
            return None
        if self.quote.encode() not in window:
            return first.end()
        quote, separator = self.quote, re.escape(self.separator)
        between, margin = (r"[ \t]++", r"[ \t]*+") if self.separator == " " else (separator, "")
        enclosed = rf" *+{quote}(?:[^{quote}]++|{quote}{quote})*+{quote}"
        padding = "" if self.separator == " " else " *+"
        field = rf"(?:{enclosed}{padding}|[^{quote}{separator}\r\n]*+)"
        record = rf"{margin}(?:{field}{between}){{{width - 1}}}{field}{margin}[\r\n]++"
        three_records = re.compile(f"(?:{record}){{3}}".encode())
        for line_end in chain([first], islice(line_ends, 200)):
            if three_records.match(window, line_end.end()):
                return line_end.end()
        return first.end()
