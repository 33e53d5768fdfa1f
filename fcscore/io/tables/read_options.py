"""Check the options for reading, and bring them to one spelling."""

from dataclasses import replace

from fcscore.diagnostics import UsageError, quoted
from fcscore.io.tables.base import ReadOptions

SEPARATOR_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "spaces"}

_CHARACTERS = {name: character for character, name in SEPARATOR_NAMES.items()} | {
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
    """The options with names such as "tab" as their characters; a UsageError if one is wrong."""
    separator, decimal, thousands = (
        None if text is None else _CHARACTERS.get(text.lower(), text)
        for text in (options.separator, options.decimal, options.thousands)
    )
    if separator is not None and not (
        len(separator) == 1
        and separator.isascii()
        and not separator.isalnum()
        and separator not in '"\r\n\0'
    ):
        raise UsageError(
            f"--separator {quoted(separator)} will not do. Give one punctuation character, "
            "or comma, semicolon, tab, pipe or spaces."
        )
    if decimal not in (None, ".", ","):
        raise UsageError(f"--decimal is '.' or ',', not {quoted(decimal)}.")
    if thousands not in (None, ".", ",", " ", "'", "_"):
        raise UsageError(f"--thousands is ',', '.', a space or \"'\", not {quoted(thousands)}.")
    if decimal is not None and decimal == thousands:
        raise UsageError(f"--decimal and --thousands cannot both be '{decimal}'.")
    if options.header_line is not None and options.header_line < 1:
        raise UsageError("--header-line counts from 1.")
    na = tuple(text.strip() for text in options.na)
    return replace(options, separator=separator, decimal=decimal, thousands=thousands, na=na)
