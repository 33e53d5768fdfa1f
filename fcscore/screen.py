"""Fitting a message to a screen, whatever the file put into it.

Its start says where and what, and its end gives the remedy, so the middle is what goes.
"""

import re
import unicodedata

COLUMNS, ROWS = 80, 23  # and one for the prompt
_LABEL = len("warning: ")
_ITEMS_KEPT = 8
_LONG_WORD = re.compile(r"(?<!\S)(\S{120})\S{40,}(\S{80})")
_LONG_LIST = re.compile(r"(?<=, )(?:(?:(?![,.;:] |\n).){1,300}+, ){20,}")


def fitted(text: str, rows: int = ROWS) -> str:
    """The text itself if it fits. Otherwise lists, words, lines and last of all prose are cut."""
    for cut in (_lists, _words, _lines):
        if _fits(text, rows):
            return text
        text = cut(text, rows)
    keep = rows * COLUMNS // 2
    whole = text
    while keep and not _fits(text, rows):
        keep = keep * 9 // 10
        text = f"{whole[:keep]} [...] {whole[len(whole) - keep :]}"
    return text


def _fits(text: str, rows: int) -> bool:
    if len(text) > rows * (COLUMNS + 1):
        return False
    lines = (" " * _LABEL + text).split("\n")
    return sum(-(-sum(map(_width, line)) // COLUMNS) or 1 for line in lines) <= rows


def _width(character: str) -> int:
    if not character.isprintable():
        return len(ascii(character)) - 2  # it is spelled out
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def _lists(text: str, rows: int) -> str:
    def shorter(found: re.Match[str]) -> str:
        *items, _ = found[0].split(", ")
        return ", ".join([*items[:_ITEMS_KEPT], f"[{len(items) - _ITEMS_KEPT:,} more]", ""])

    return _LONG_LIST.sub(shorter, text)


def _words(text: str, rows: int) -> str:
    return _LONG_WORD.sub(r"\1[...]\2", text)


def _lines(text: str, rows: int) -> str:
    lines = text.split("\n")
    for first in range(min(rows, len(lines) - 4), 0, -1):
        left_out = f"[{len(lines) - first - 2:,} more lines]"
        if _fits(shorter := "\n".join([*lines[:first], left_out, *lines[-2:]]), rows):
            return shorter
    return text
