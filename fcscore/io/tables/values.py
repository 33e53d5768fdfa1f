"""What a cell's text means: missing, a number under some decimal mark, or a label."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.diagnostics import DataError, quoted
from fcscore.io.tables.base import ColumnType, ReadOptions
from fcscore.io.tables.escaping import unescape_formula
from fcscore.times.dates import is_time
from fcscore.times.durations import parse_hours

MISSING_SPELLINGS = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "nat"}
    | {"null", "none", "nil", "missing", "<na>", "<null>", "(null)", "\\n", "na_real_"}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind"}
    | {".", "..", "...", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?"}
)
BOOLEANS = {"true": 1.0, "false": 0.0}
WHITESPACE = " \t\r\n\x0b\x0c\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"

_INFINITE = ("inf", "infinity", "\N{INFINITY}", "1.#inf")
_WORDS = {
    **dict.fromkeys(MISSING_SPELLINGS, math.nan),
    **BOOLEANS,
    **{sign + word: float(sign + "inf") for word in _INFINITE for sign in ("", "+", "-")},
}
_EXPONENT = r"(?:[ed][+-]?\d+)?"
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_GROUPS = r"[+-]?[1-9]\d{0,2}(?:(?:#\d{3})+|(?:#\d\d)+#\d{3})"  # the second as in India
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SPACED = re.compile(_GROUPS.replace("#", "[ '\u2019_]") + r"(?:[.,]\d*)?")
_GROUPED = {
    ",": re.compile(_GROUPS.replace("#", ",") + r"(?:\.\d*)?"),
    ".": re.compile(_GROUPS.replace("#", r"\.") + r"(?:,\d*)?"),
}
_DECIMAL = {
    mark: re.compile(rf"[+-]?(?:\d+[{mark}]?\d*|[{mark}]\d+){_EXPONENT}", re.ASCII) for mark in ".,"
}
_OTHER = {".": ",", ",": "."}
_MAYBE_UNTIDY = r"^[\s\v'=]|[\s\v]$|^$|[^\x00-\x0c\x0e-\x7f]"


def is_missing(text: str) -> bool:
    """Whether the text is one of the usual spellings of a missing value."""
    return text.strip(WHITESPACE).lower() in MISSING_SPELLINGS


@dataclass(frozen=True)
class NumberFormat:
    """What is known of how a column writes its numbers."""

    decimal: str | None = None
    grouped: bool = False  # whether the other of "." and "," stands between thousands

    def refined_by(self, texts: Iterable[str]) -> NumberFormat:
        """Add what these texts prove. Of two decimal marks, the more frequent one counts."""
        votes = {".": 0, ",": 0}
        grouping = set()
        for text in map(_tidy_number, texts):
            if _TWO_READINGS.fullmatch(text):
                continue
            for mark, other in _OTHER.items():
                if other in text and _GROUPED[other].fullmatch(text):
                    grouping.add(mark)
                    votes[mark] += 1
                elif mark in text and _DECIMAL[mark].fullmatch(text):
                    votes[mark] += 1
        decimal = self.decimal or max(votes, key=votes.__getitem__)
        if not (self.decimal or votes[decimal]):
            return self
        return NumberFormat(decimal, self.grouped or decimal in grouping)

    def parse(self, text: str) -> float | None:
        """The number in a text: NaN if it is missing, None if it has no certain reading."""
        text = _tidy_number(text)
        if text in _WORDS:
            return _WORDS[text]
        mark = self.decimal or "."
        if self.grouped and _GROUPED[_OTHER[mark]].fullmatch(text):
            text = text.replace(_OTHER[mark], "")
        if not _DECIMAL[mark].fullmatch(text):
            return None
        return float(text.replace(mark, ".").replace("d", "e"))


def declared_number_format(options: ReadOptions) -> NumberFormat:
    """The marks that --decimal and --thousands set."""
    implied = _OTHER.get(options.thousands or "")
    return NumberFormat(options.decimal or implied, grouped=implied is not None)


def _tidy_number(text: str) -> str:
    if not text.isascii():
        # Full-width digits and unusual spaces, but not the 2 of a square.
        text = re.sub(r"[\uff01-\uff5e\s]", lambda c: unicodedata.normalize("NFKC", c[0]), text)
        text = text.replace("\N{MINUS SIGN}", "-")
    text = text.strip(WHITESPACE).lower()
    if text.startswith(("'", '"', '="')):
        text = text.lstrip("=").strip("'\" ")
    return re.sub("[ '\u2019_]", "", text) if _SPACED.fullmatch(text) else text


def could_be_number(text: str) -> bool:
    """Whether the text is a number under some decimal mark."""
    text = _tidy_number(text)
    if text in _WORDS:
        return math.isinf(_WORDS[text])
    return any(pattern.fullmatch(text) for pattern in (*_DECIMAL.values(), *_GROUPED.values()))


def is_ambiguous_number(text: str) -> bool:
    """Whether the text is like 1,234 or 1.234."""
    return _TWO_READINGS.fullmatch(_tidy_number(text)) is not None


def infer_column_type(texts: Sequence[str], na: Sequence[str] = ()) -> ColumnType:
    """What a column's texts look like, apart from the missing ones."""
    present = [
        text
        for text in dict.fromkeys(texts)
        if not is_missing(text) and (text not in na or could_be_number(text))
    ]
    if not present:
        return "empty"
    if all(re.fullmatch(r"[+-]?\d+", text, re.ASCII) for text in present):
        return "integer"
    if all(text.lower() in BOOLEANS for text in present):
        return "boolean"
    if _nearly_all(could_be_number, present, 0):
        return "float"
    # Stray words must not turn measurements into labels: they are reported when they are read.
    strays = max(1, len(present) // 5) if len(present) > 2 else 0
    if _nearly_all(_is_marked_number, present, strays) and any(
        could_be_number(text) and re.search("[.,]", text) for text in present
    ):
        return "float"
    spread = present[:: max(1, len(present) // 25)]
    if _nearly_all(is_time, spread, 1 if len(spread) > 2 else 0) and not spread[0].isdigit():
        return "time"
    if all(not math.isnan(parse_hours(text)) for text in spread):
        return "duration"
    return "text"


def _is_marked_number(text: str) -> bool:
    """Such as (1.5), <0.1 or 12*."""
    return could_be_number(text.strip("()<>~*%$€£ ").removesuffix("-"))


def _nearly_all(test: Callable[[str], bool], texts: Iterable[str], failures: int) -> bool:
    for text in texts:
        failures -= not test(text)
        if failures < 0:
            return False
    return True


@dataclass(frozen=True)
class NonNumericCells:
    """Cells of a batch's column that are no numbers."""

    texts: pa.Array
    rows: np.ndarray
    column: str
    marks: NumberFormat

    def error(self, cell: int, place: Callable[[int], Any]) -> Any:
        text, row = self.texts[cell].as_py().strip(WHITESPACE), int(self.rows[cell])
        return f"{place(row)}: {self.column} is {quoted(text)}, {_diagnosis(text, self.marks)}"


_EXCUSED: ContextVar[tuple[str | None, list[NonNumericCells]]] = ContextVar("excused")


@contextmanager
def words_set_aside(column: str | None) -> Iterator[list[NonNumericCells]]:
    """On this thread, words in that column are read as NaN and listed, and raise no error."""
    found: list[NonNumericCells] = []
    token = _EXCUSED.set((column, found))
    try:
        yield found
    finally:
        _EXCUSED.reset(token)


def lenient(read: Any) -> Any:  # TEMPORARY
    def wrapped(self: Any, allow_text_in: str | None = None) -> Any:
        if allow_text_in is None:
            return read(self)
        batches = []
        with words_set_aside(allow_text_in) as found:
            for batch in read(self):
                batches.append(replace(batch, non_numeric=found[::-1]))
                found.clear()
        return iter(batches)

    return wrapped


def parse_numbers(
    texts: pa.Array,
    marks: NumberFormat,
    na: Sequence[str],
    place: Callable[[int], str],
    column: str,
) -> pa.Array:
    """Texts as float64. A DataError names the first text that has no certain reading."""
    coded = texts if pa.types.is_dictionary(texts.type) else texts.dictionary_encode()
    distinct = coded.dictionary.cast(pa.string()).fill_null("")
    values = np.full(len(distinct), np.nan)
    plain = _plain(distinct, marks)
    odd = np.flatnonzero(~plain)
    ordinary = distinct.filter(pa.array(plain))
    if marks.decimal == ",":
        ordinary = pc.replace_substring(ordinary, ",", ".")
    values[plain] = pc.utf8_trim(ordinary, " ").cast(pa.float64()).to_numpy()
    odd_texts = distinct.take(odd).to_pylist()
    if not marks.grouped:
        marks = marks.refined_by(odd_texts)
    unread = []
    for index, text in zip(odd, odd_texts, strict=True):
        value = math.nan if text.strip(WHITESPACE) in na else marks.parse(text)
        if value is None:
            unread.append(index)
        else:
            values[index] = value
    bad = pc.is_in(coded.indices, pa.array(unread, coded.indices.type))
    if bad.true_count:
        rows = np.flatnonzero(bad.to_numpy(zero_copy_only=False))
        excused, words = _EXCUSED.get((None, []))
        # A number with other marks may mean that the whole column is misread.
        if column != excused or any(could_be_number(distinct[i].as_py()) for i in unread):
            raise DataError(NonNumericCells(coded.take(rows), rows, column, marks).error(0, place))
        words.append(NonNumericCells(coded.take(rows), rows, column, marks))
    return pa.array(values).take(coded.indices)


def _plain(texts: pa.Array, marks: NumberFormat) -> np.ndarray:
    """Which texts Arrow can convert. With the mark unknown, that is only whole numbers."""
    pattern = {".": _PLAIN, ",": _PLAIN.replace(r"\.", ","), None: r"[+-]?\d+"}[marks.decimal]
    return pc.match_substring_regex(texts, f"^ *{pattern} *$").to_numpy(zero_copy_only=False)


def _diagnosis(text: str, marks: NumberFormat) -> str:
    if found := _TWO_READINGS.fullmatch(_tidy_number(text)):
        mark = found[1]
        return (
            f"which could be {found[0].replace(mark, '.')} or {found[0].replace(mark, '')}. "
            f"Pass --decimal '{mark}' for the first, or --thousands '{mark}' for the second."
        )
    if could_be_number(text):
        return (
            f"but the decimal mark of this column is '{marks.decimal or '.'}'. "
            "Write all numbers one way, or set the marks with --decimal and --thousands."
        )
    return f"which is not a number. Fix it, or pass --na {quoted(text)} if it means missing."


def normalize_labels(texts: pa.Array, from_text_file: bool) -> pa.Array:
    """Texts as a dictionary without repeats: trimmed, composed, and null where empty."""
    coded = texts if pa.types.is_dictionary(texts.type) else texts.dictionary_encode()
    if coded.type != (wanted := pa.dictionary(pa.int32(), pa.string())):
        coded = coded.cast(wanted)
    distinct = coded.dictionary
    suspect = pc.match_substring_regex(distinct, _MAYBE_UNTIDY)
    written = distinct.filter(suspect).to_pylist()
    tidy = normalize_cell if from_text_file else _tidy_text
    mended = [tidy(text) or None for text in written]
    if mended == written and not distinct.null_count:
        return coded
    merged = pc.replace_with_mask(distinct, suspect, pa.array(mended, pa.string()))
    return merged.dictionary_encode().take(coded.indices)


def _tidy_text(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip(WHITESPACE)).replace("\xa0", " ")


def normalize_cell(text: str) -> str:
    """A text file's cell without the spaces and the guards against spreadsheets around it."""
    text = _tidy_text(text).replace("\r\n", "\n")
    if found := re.fullmatch(r'="([^"]*)"', text):  # how exports keep the zero of 01 in Excel
        return found[1].strip(WHITESPACE)
    return unescape_formula(text)
