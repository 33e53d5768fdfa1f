"""Putting users' text, counts and lists into a message, safely and at a bounded length."""

import re
import unicodedata
from collections.abc import Iterable

COLUMNS = 80  # of the screen that a message must fit
_LONGEST_NAME = 200
# Controls, line separators, the marks that reorder text, and undecodable bytes of file names.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    r"""The text with control characters spelled out (`\x1b`), so that no terminal obeys them."""
    return UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def quoted(text: str, limit: int = 60) -> str:
    """A cell or a line as a message shows it: in quotes, printable and short."""
    return f"'{printable(text if len(text) <= limit else text[:limit] + '...')}'"


def listed(items: Iterable[object], conjunction: str = "and", most: int = 8) -> str:
    """The items as "a, b and c", or as "a, b and 7 more" if there are more than `most`."""
    names = list(map(str, items))
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}"


def counted(count: int, noun: str, plural: str = "") -> str:
    """A count with its noun, such as "1 case" or "1,200 cases"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to `name`, or nothing."""
    import difflib

    if len(name) > _LONGEST_NAME:  # a cell, not a mistyped name
        return ""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def display_width(text: str) -> int:
    """The columns that a text takes on a terminal, where Chinese and Japanese characters take 2."""
    spacing = (char for char in text if not unicodedata.combining(char))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in spacing)


def count_rows(text: str) -> int:
    """The rows that a text takes on the screen."""
    return sum(-(-display_width(printable(line)) // COLUMNS) or 1 for line in text.split("\n"))


def clip(text: str, rows: int) -> str:
    """The text, without its middle if it takes more than so many rows of the screen."""
    clipped, keep = text, rows * COLUMNS // 2
    while keep and (len(clipped) > rows * (COLUMNS + 1) or count_rows(clipped) > rows):
        keep = min(keep, len(text) // 2) * 9 // 10
        clipped = f"{text[:keep]} [...] {text[len(text) - keep :]}"
    return clipped
