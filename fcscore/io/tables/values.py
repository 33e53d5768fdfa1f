"""What the text of a cell means: a missing value, a number under some decimal mark, or a label."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.diagnostics import DataError, Location, option, quoted, remedy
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
WHITESPACE = " \t\r\n\x0b\x0c\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
LABEL_TYPE = pa.dictionary(pa.int32(), pa.string())
FORMAT_EVIDENCE_TEXTS = 200  # of each column, from which its number format is judged

_BOOLEANS = {"true": 1.0, "false": 0.0}
_INFINITIES = ("inf", "infinity", "\N{INFINITY}", "1.#inf")
_VALUE_OF_WORD = {
    **dict.fromkeys(MISSING_SPELLINGS, math.nan),
    **_BOOLEANS,
    **{sign + word: float(sign + "inf") for word in _INFINITIES for sign in ("", "+", "-")},
}
_OTHER_MARK = {".": ",", ",": "."}
# Digits in groups, with # for the mark between them. The second form is that of India.
_GROUPS = r"[+-]?[1-9]\d{0,2}(?:(?:#\d{3})+|(?:#\d\d)+#\d{3})"
_GROUPED_BY_SPACES = re.compile(_GROUPS.replace("#", "[ '\u2019_]") + r"(?:[.,]\d*)?")
_GROUPED_BY = {
    ",": re.compile(_GROUPS.replace("#", ",") + r"(?:\.\d*)?"),
    ".": re.compile(_GROUPS.replace("#", r"\.") + r"(?:,\d*)?"),
}
_WITH_DECIMAL_MARK = {
    mark: re.compile(rf"[+-]?(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[ed][+-]?\d+)?", re.ASCII)
    for mark in ".,"
}
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# The numbers that Arrow can convert, by decimal mark. With that unknown, only whole numbers.
_ARROW_NUMBER = {
    ".": r"^ *[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)? *$",
    ",": r"^ *[+-]?(?:\d+,?\d*|,\d+)(?:[eE][+-]?\d+)? *$",
    None: r"^ *[+-]?\d+ *$",
}
_MAY_NEED_NORMALIZING = r"^[\s\v'=]|[\s\v]$|^$|[^\x00-\x0c\x0e-\x7f]"


def is_missing(text: str) -> bool:
    """Whether the text is one of the usual spellings of a missing value."""
    return text.strip(WHITESPACE).lower() in MISSING_SPELLINGS


@dataclass(frozen=True)
class NumberFormat:
    """What is known of how a column writes its numbers.

    Attributes:
        decimal: The decimal mark, "." or ",", if it is known.
        grouped: Whether the other of those two marks stands between thousands.
    """

    decimal: str | None = None
    grouped: bool = False

    def refined_by(self, texts: Iterable[str]) -> NumberFormat:
        """This format with what the texts prove. Of two decimal marks, the more frequent wins."""
        votes = {".": 0, ",": 0}
        marks_with_groups = set()
        for text in map(_normalize_number, texts):
            if _AMBIGUOUS_NUMBER.fullmatch(text):
                continue
            for mark, other in _OTHER_MARK.items():
                if other in text and _GROUPED_BY[other].fullmatch(text):
                    marks_with_groups.add(mark)
                    votes[mark] += 1
                elif mark in text and _WITH_DECIMAL_MARK[mark].fullmatch(text):
                    votes[mark] += 1
        if not (self.decimal or any(votes.values())):
            return self
        decimal = self.decimal or max(votes, key=votes.__getitem__)
        return NumberFormat(decimal, self.grouped or decimal in marks_with_groups)

    def parse(self, text: str) -> float | None:
        """The number in a text: NaN if it is missing, and None if it does not fit this format."""
        text = _normalize_number(text)
        if text in _VALUE_OF_WORD:
            return _VALUE_OF_WORD[text]
        mark = self.decimal or "."
        if self.grouped and _GROUPED_BY[_OTHER_MARK[mark]].fullmatch(text):
            text = text.replace(_OTHER_MARK[mark], "")
        if not _WITH_DECIMAL_MARK[mark].fullmatch(text):
            return None
        return float(text.replace(mark, ".").replace("d", "e"))


def declared_number_format(options: ReadOptions) -> NumberFormat:
    """The format that `--decimal` and `--thousands` set."""
    implied_decimal = _OTHER_MARK.get(options.thousands or "")
    return NumberFormat(options.decimal or implied_decimal, grouped=implied_decimal is not None)


def parse_lone_number(text: str) -> float | None:
    """The number in a text that has no column to go by, under the format that it proves itself."""
    return NumberFormat().refined_by([text]).parse(text)


def _normalize_number(text: str) -> str:
    """The text in lower case and ASCII digits, without quotes or spaces between thousands."""
    if not text.isascii():
        # Full-width digits and unusual spaces, but not the 2 of a square.
        text = re.sub(r"[\uff01-\uff5e\s]", lambda c: unicodedata.normalize("NFKC", c[0]), text)
        text = text.replace("\N{MINUS SIGN}", "-")
    text = text.strip(WHITESPACE).lower()
    if text.startswith(("'", '"', '="')):
        text = text.lstrip("=").strip("'\" ")
    return re.sub("[ '\u2019_]", "", text) if _GROUPED_BY_SPACES.fullmatch(text) else text


def could_be_number(text: str) -> bool:
    """Whether the text is a number under some decimal mark."""
    text = _normalize_number(text)
    if text in _VALUE_OF_WORD:
        return math.isinf(_VALUE_OF_WORD[text])
    patterns = (*_WITH_DECIMAL_MARK.values(), *_GROUPED_BY.values())
    return any(pattern.fullmatch(text) for pattern in patterns)


def is_ambiguous_number(text: str) -> bool:
    """Whether the text is like 1,234 or 1.234, whose mark may be decimal or between thousands."""
    return _AMBIGUOUS_NUMBER.fullmatch(_normalize_number(text)) is not None


def infer_column_type(texts: Sequence[str], na: Sequence[str] = ()) -> ColumnType:
    """The type of a column of these texts. Missing values, and words in `na`, are ignored."""
    present = [
        text
        for text in dict.fromkeys(texts)
        if not is_missing(text) and (text not in na or could_be_number(text))
    ]
    if not present:
        return "empty"
    if all(re.fullmatch(r"[+-]?\d+", text, re.ASCII) for text in present):
        return "integer"
    if all(text.lower() in _BOOLEANS for text in present):
        return "boolean"
    if all(map(could_be_number, present)):
        return "float"
    # Stray words must not turn measurements into labels: they are reported when they are read.
    strays = max(1, len(present) // 5) if len(present) > 2 else 0
    if _all_but(strays, _is_annotated_number, present) and any(
        could_be_number(text) and re.search("[.,]", text) for text in present
    ):
        return "float"
    sample = present[:: max(1, len(present) // 25)]
    if _all_but(1 if len(sample) > 2 else 0, is_time, sample) and not sample[0].isdigit():
        return "time"
    if all(not math.isnan(parse_hours(text)) for text in sample):
        return "duration"
    return "text"


def _is_annotated_number(text: str) -> bool:
    """Whether the text is a number, perhaps with signs around it, such as (1.5), <0.1 or 12*."""
    return could_be_number(text.strip("()<>~*%$€£ ").removesuffix("-"))


def _all_but(exceptions: int, test: Callable[[str], bool], texts: Iterable[str]) -> bool:
    """Whether all the texts pass a test, but for at most so many."""
    failures = (text for text in texts if not test(text))
    return next(islice(failures, exceptions, None), None) is None


@dataclass(frozen=True)
class NonNumericCells:
    """The cells of one number column of a batch that cannot be read as numbers.

    Attributes:
        texts: What they hold.
        rows: Their rows in the batch.
        column: The column's name.
        number_format: The format in which the column was read.
    """

    texts: pa.Array
    rows: np.ndarray
    column: str
    number_format: NumberFormat

    def error(self, cell: int, locate: Callable[[int], Location]) -> DataError:
        """The error for one of the cells. `locate` finds a row of the batch in its file."""
        text = self.texts[cell].as_py().strip(WHITESPACE)
        location = replace(locate(int(self.rows[cell])), column=self.column)
        if match := _AMBIGUOUS_NUMBER.fullmatch(_normalize_number(text)):
            number, mark = match[0], match[1]
            fraction, whole = number.replace(mark, "."), number.replace(mark, "")
            return DataError(
                f"{quoted(text)} could be {fraction} or {whole}.",
                remedy(f"If it is {fraction}", decimal=mark),
                remedy(f"If it is {whole}", thousands=mark),
                code="ambiguous-number",
                at=location,
            )
        if could_be_number(text):
            mark = self.number_format.decimal or "."
            problem = f"{quoted(text)} does not fit the column, whose decimal mark is '{mark}'."
            marks = option("decimal") + " and " + option("thousands")
            remedies = [remedy("Write all numbers in one way"), remedy("Or set " + marks)]
        else:
            problem = f"{quoted(text)} is not a number."
            remedies = [remedy("Fix the cell"), remedy("If it means a missing value", na=text)]
        return DataError(problem, *remedies, code="bad-number", at=location)


@dataclass
class NumberParser:
    """Converts the text in the number columns of one batch.

    Attributes:
        na: Further spellings of a missing number.
        allow_text_in: The column, if any, in which a word is read as NaN and is no error.
        non_numeric: The cells with such words that it has met.
    """

    na: Sequence[str]
    allow_text_in: str | None = None
    non_numeric: list[NonNumericCells] = field(default_factory=list)

    def parse(
        self,
        texts: pa.Array,
        column: str,
        number_format: NumberFormat,
        locate: Callable[[int], Location],
    ) -> pa.Array:
        """The texts of a column as float64. One that is no clear number is a DataError.

        In the column `allow_text_in`, a word becomes NaN and is added to `self.non_numeric`.
        """
        coded = texts if pa.types.is_dictionary(texts.type) else texts.dictionary_encode()
        distinct = coded.dictionary.cast(pa.string()).fill_null("")
        values, is_plain = _convert_plain_numbers(distinct, number_format.decimal)
        other_codes = np.flatnonzero(~is_plain)
        other_texts = distinct.take(other_codes).to_pylist()
        if not number_format.grouped:
            number_format = number_format.refined_by(other_texts)
        failed = {}
        for code, text in zip(other_codes, other_texts, strict=True):
            value = math.nan if text.strip(WHITESPACE) in self.na else number_format.parse(text)
            if value is None:
                failed[code] = text
            else:
                values[code] = value
        is_bad = pc.is_in(coded.indices, pa.array(list(failed), coded.indices.type))
        if is_bad.true_count:
            rows = np.flatnonzero(is_bad.to_numpy(zero_copy_only=False))
            cells = NonNumericCells(coded.take(rows), rows, column, number_format)
            # A number with other marks may mean that the whole column is misread.
            if column != self.allow_text_in or any(map(could_be_number, failed.values())):
                raise cells.error(0, locate)
            self.non_numeric.append(cells)
        return pa.array(values).take(coded.indices)


def _convert_plain_numbers(texts: pa.Array, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The texts as numbers, with NaN where Arrow cannot convert one, and a mask of where it can."""
    matches = pc.match_substring_regex(texts, _ARROW_NUMBER[decimal])
    is_plain, plain = matches.to_numpy(zero_copy_only=False), texts.filter(matches)
    if decimal == ",":
        plain = pc.replace_substring(plain, ",", ".")
    values = np.full(len(texts), np.nan)
    values[is_plain] = pc.utf8_trim(plain, " ").cast(pa.float64()).to_numpy()
    return values, is_plain


def normalize_labels(texts: pa.Array, from_text_file: bool) -> pa.Array:
    """The texts as a dictionary without repeats: trimmed, in Unicode NFC, and null where empty.

    With `from_text_file`, the escapes for spreadsheets are removed too.
    """
    coded = texts if pa.types.is_dictionary(texts.type) else texts.dictionary_encode()
    if coded.type != LABEL_TYPE:
        coded = coded.cast(LABEL_TYPE)
    distinct = coded.dictionary
    is_suspect = pc.match_substring_regex(distinct, _MAY_NEED_NORMALIZING)
    written = distinct.filter(is_suspect).to_pylist()
    normalize = normalize_cell if from_text_file else _normalize_text
    normalized = [normalize(text) or None for text in written]
    if normalized == written and not distinct.null_count:
        return coded
    merged = pc.replace_with_mask(distinct, is_suspect, pa.array(normalized, pa.string()))
    return merged.dictionary_encode().take(coded.indices)


def _normalize_text(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip(WHITESPACE)).replace("\xa0", " ")


def normalize_cell(text: str) -> str:
    """A text file's cell without the spaces, or the escapes for spreadsheets, around it."""
    text = _normalize_text(text).replace("\r\n", "\n")
    if match := re.fullmatch(r'="([^"]*)"', text):  # how exports keep the zero of 01 in Excel
        return match[1].strip(WHITESPACE)
    return unescape_formula(text)
