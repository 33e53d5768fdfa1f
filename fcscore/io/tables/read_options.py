"""Checking the options for reading, and bringing each to one spelling."""

from dataclasses import replace

from fcscore.diagnostics import UsageError, option, quoted
from fcscore.io.tables.base import ReadOptions

SEPARATOR_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "spaces"}

_CHARACTERS_BY_NAME = {name: character for character, name in SEPARATOR_NAMES.items()} | {
    "\\t": "\t",
    "space": " ",
    "whitespace": " ",
    "\\s+": " ",
    "point": ".",
    "dot": ".",
    "period": ".",
    "apostrophe": "'",
}


def normalize_read_options(options: ReadOptions) -> ReadOptions:
    """The options with names such as "tab" as their characters. A wrong one is a UsageError."""
    separator, decimal, thousands = (
        None if text is None else _CHARACTERS_BY_NAME.get(text.lower(), text)
        for text in (options.separator, options.decimal, options.thousands)
    )
    if separator is not None and not _can_separate(separator):
        allowed = "one punctuation character, or comma, semicolon, tab, pipe or spaces"
        raise _invalid("separator", separator, allowed)
    if decimal not in (None, ".", ","):
        raise _invalid("decimal", decimal, "'.' or ','")
    if thousands not in (None, ".", ",", " ", "'", "_"):
        raise _invalid("thousands", thousands, "',', '.', a space or \"'\"")
    if decimal is not None and decimal == thousands:
        problem = option("decimal") + " and " + option("thousands") + f" are both '{decimal}'."
        raise UsageError(problem + " They must differ.", code="option-conflict")
    if options.header_line is not None and options.header_line < 1:
        raise _invalid("header_line", str(options.header_line), "1 or more")
    na = tuple(text.strip() for text in options.na)
    return replace(options, separator=separator, decimal=decimal, thousands=thousands, na=na)


def _can_separate(text: str) -> bool:
    return len(text) == 1 and text.isascii() and not text.isalnum() and text not in '"\r\n\0'


def _invalid(name: str, value: str, allowed: str) -> UsageError:
    problem = option(name) + f" must be {allowed}, not {quoted(value)}."
    return UsageError(problem, code="invalid-option")
