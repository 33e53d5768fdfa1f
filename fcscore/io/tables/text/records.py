"""The grammar of delimited text: records, their fields, and where a file can be cut."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

# Lines that are ruled, fenced or counted around a table that was printed or pasted.
DECORATION = re.compile(r"\s*+(?:```\w*|\(\d+ rows?\)|\x1a|(?=.*[-=]{3})[-=+|: \t]++)\s*+")

_LINE_END = re.compile(r"\r\n|\r|\n")
_LINE_END_BYTES = re.compile(rb"\r\n|\r(?=[^\n])|\n")


@dataclass(frozen=True)
class RecordSyntax:
    """A separator and a quote. A space as the separator stands for any run of spaces and tabs."""

    separator: str
    quote: str = '"'

    @cached_property
    def _patterns(self) -> tuple[re.Pattern[str], re.Pattern[str]]:
        quote = self.quote
        spaced = self.separator == " "
        inside = r" \t" if spaced else re.escape(self.separator)
        between = r"[ \t]++" if spaced else inside
        padding = "" if spaced else " *+"
        enclosed = rf"{padding}{quote}((?:[^{quote}]++|{quote}{quote})*+){quote}{padding}"
        # A quote in the middle of a field is a character like any other, and so are those of a
        # field such as `"Hohe" Warte`. Only a field that is enclosed whole can span lines.
        bare = rf"(?!{padding}{quote}[^{quote}{inside}\r\n]*+(?!{quote}))([^{inside}\r\n]*+)"
        field = rf"(?:{enclosed}(?=[{inside}\r\n]|\Z)|{bare})"
        margin = r"[ \t]*+" if spaced else ""
        record = rf"{margin}{field}(?:{between}{field})*+(?=[\r\n]|\Z)"
        return re.compile(rf"{field}({between})?"), re.compile(re.sub(r"\((?!\?)", "(?:", record))

    def records(self, text: str) -> Iterator[tuple[int, str, bool]]:
        """Each record with the count of lines before it, and whether its quotes are in order."""
        if self.quote not in text:
            lines = _LINE_END.split(text) if "\r" in text else text.split("\n")
            yield from ((number, line, True) for number, line in enumerate(lines))
            return
        position = number = 0
        while position < len(text):
            end = _LINE_END.search(text, position)
            record, sound = text[position : end.start() if end else None], True
            if self.quote in record and not record.startswith("# "):
                found = self._patterns[1].match(text, position)
                sound = found is not None
                if found and found.end() > position + len(record):
                    record, end = found[0], _LINE_END.match(text, found.end())
            yield number, record, sound
            number += 1 + len(_LINE_END.findall(record))
            position = end.end() if end else len(text)

    def fields(self, record: str) -> list[str]:
        """A record's fields, without their quotes."""
        if self.separator == " ":
            record = record.strip(" \t")
            if self.quote not in record:
                return re.split(r"[ \t]+", record)
        elif self.quote not in record:
            return record.split(self.separator)
        fields: list[str] = []
        position = 0
        while found := self._patterns[0].match(record, position):
            enclosed, bare, separator = found.groups()
            fields.append(
                bare if enclosed is None else enclosed.replace(self.quote * 2, self.quote)
            )
            position = found.end()
            if not separator:
                return fields
        return [*fields, record[position:]]

    def simplified(self, record: str, width: int) -> str | None:
        """The record as Arrow reads it, if it has this width and nothing intricate in quotes."""
        separator, quote = self.separator, self.quote
        if quote not in record:
            if separator == " ":
                record = " ".join(filter(None, record.replace("\t", " ").split(" ")))
            return record if record.count(separator) == width - 1 else None
        parts = record.split(quote)
        outside = quote.join(parts[::2])  # with one quote in place of each quoted field
        if separator != " " and " " in outside:
            parts[::2] = (part.strip(" ") for part in parts[::2])
            outside = quote.join(parts[::2])
        fields = outside.split(separator)
        sound = len(parts) % 2 and fields.count(quote) == len(parts) // 2
        spaced = separator == " " and ("" in fields or "\t" in outside)
        return quote.join(parts) if sound and len(fields) == width and not spaced else None

    def join(self, fields: list[str]) -> str:
        """A record of these fields in the strict form that Arrow reads."""
        quote = self.quote
        return self.separator.join(
            quote + field.replace(quote, quote * 2) + quote for field in fields
        )

    def find_record_start(self, window: bytes, width: int) -> int | None:
        """An offset at which a record starts, in bytes taken from anywhere in a file.

        A line end may lie within quotes. It does not if whole records follow it. Should this
        ever be fooled, the piece before the cut ends within quotes, which is an error.
        """
        ends = _LINE_END_BYTES.finditer(window)
        first = next(ends, None)
        if first is None or self.quote.encode() not in window:
            return first and first.end()
        quote, separator = self.quote, re.escape(self.separator)
        between, margin = (r"[ \t]++", r"[ \t]*+") if self.separator == " " else (separator, "")
        enclosed = rf" *+{quote}(?:[^{quote}]++|{quote}{quote})*+{quote}"
        padding = "" if self.separator == " " else " *+"
        field = rf"(?:{enclosed}{padding}|[^{quote}{separator}\r\n]*+)"
        record = rf"{margin}(?:{field}{between}){{{width - 1}}}{field}{margin}[\r\n]++"
        whole = re.compile(f"(?:{record}){{3}}".encode())
        for end in (first, *(end for _, end in zip(range(200), ends, strict=False))):
            if whole.match(window, end.end()):
                return end.end()
        return first.end()
