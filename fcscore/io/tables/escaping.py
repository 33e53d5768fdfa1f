"""Escaping users' text, so that it stays text in spreadsheets, Markdown, JSON and terminals."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from fcscore.diagnostics.wording import UNPRINTABLE, printable

# Apostrophes count as part of the start, so that escaping can be undone exactly.
_FORMULA_START = r"(?:[\s']*[=+\-@]|'*[\t\r])"
_SIGNED_NUMBER = r"^[+-](?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$"
_ESCAPED = re.compile(f"'{_FORMULA_START}", re.ASCII)
# An underscore inside a word is no emphasis, so `mean_a` stays readable.
_MARKUP = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|(?<=www)\.|:(?=//)")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def escape_formulas(texts: pa.Array) -> pa.Array:
    """The texts, with an apostrophe before each that a spreadsheet would run as a formula."""
    is_formula = pc.and_not(
        pc.match_substring_regex(texts, f"^{_FORMULA_START}"),
        pc.match_substring_regex(texts, _SIGNED_NUMBER),
    )
    if not is_formula.true_count:
        return texts
    return pc.if_else(is_formula, pc.binary_join_element_wise("'", texts, ""), texts)


def unescape_formula(text: str) -> str:
    """Undo `escape_formulas` for one text."""
    return text[1:] if _ESCAPED.match(text) else text


def markdown_text(text: str) -> str:
    """Escape text for a cell of a Markdown table."""
    return _MARKUP.sub(r"\\\g<0>", printable(text)).translate(_ENTITIES)


def json_text(text: str) -> str:
    """A JSON string that is also safe to print on a terminal."""
    text = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", text) + '"'
