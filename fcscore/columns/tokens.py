"""Turning a label column into a key, so that equal things meet however they are written."""

from __future__ import annotations

import unicodedata
from collections import deque
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.columns.keys import NULL_TOKEN, Key, as_text, hash64
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.io.tables.values import is_missing
from fcscore.scores.arrays import Array, Mask
from fcscore.times.calendars import STANDARD, are_model_only, exist_in_calendar
from fcscore.times.dates import TimeFormat, have_zone, parse_durations
from fcscore.times.zones import from_wall_clock

# An exponent needs its sign, as R and Python write it: 1E5 is more likely a site than a number.
_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-][0-9]{1,2})?$"
_LARGEST_EXACT = 2.0**53
_RECENT: deque[tuple[KeyReader, Key]] = deque(maxlen=6)
_HOUR = np.timedelta64(1, "h")


class UnreadableTimeError(Exception):
    """A cell of a time column that is no time."""

    def __init__(self, row: int, text: str) -> None:
        super().__init__(row, text)
        self.row, self.text = row, text


@dataclass(frozen=True)
class KeyReader:
    """How one column of one source becomes a key."""

    time: bool = False
    format: TimeFormat | None = None  # of times written as text or as 20240131
    unix: bool = False  # times are seconds since 1970
    exact: bool = False  # text is never a number
    single_precision: bool = False  # numbers meet at float32 precision
    duration_hours: float | None = None  # durations become numbers of this unit
    decimal: str = "."
    zone: str | None = None  # of times that name none; UTC if unset
    na: bool = False  # NA is an empty cell
    calendar: str | None = None  # unset until it is stated, or an invented day has turned up

    def read(self, column: pa.Array) -> Key:
        return self.from_dictionary(*encode_labels(column)).merge_equal_entries()

    def from_dictionary(self, labels: pa.Array, codes: Array) -> Key:
        """The key with one entry for each label, of which several may share a token."""
        if pa.types.is_boolean(labels.type) or pa.types.is_large_string(labels.type):
            labels = labels.cast(pa.string())
        # The batches of a file mostly bring the same stations again.
        worth_keeping = not self.time and 64 <= len(labels) <= 100_000
        if worth_keeping:
            for reader, key in _RECENT.copy():
                if reader == self and key.labels.equals(labels):
                    return Key(key.tokens, key.values, labels, codes)
        empty = labels.is_null().to_numpy(zero_copy_only=False)
        if self.time:
            times = self._times(labels, codes)
            if self.zone and not self.unix:
                times = np.where(has_time_zone(labels), times, from_wall_clock(times, self.zone))
            tokens, empty = times.view(np.int64).copy(), np.isnat(times)
            values = tokens.astype(np.float64)
        else:
            values = self._numbers(labels)
            tokens = self._tokens(labels, values)
            if self.na and pa.types.is_string(labels.type):
                empty = pc.equal(labels, "NA").fill_null(True).to_numpy(zero_copy_only=False)
        tokens[empty], values[empty] = NULL_TOKEN, np.nan
        if worth_keeping:
            _RECENT.append((self, Key(tokens, values, labels, np.empty(0, np.intp))))
        return Key(tokens, values, labels, codes)

    def _times(self, labels: pa.Array, codes: Array) -> Array:
        if pa.types.is_temporal(labels.type):
            return labels.to_numpy(zero_copy_only=False).astype("datetime64[us]")
        if self.unix:
            return (self._numbers(labels) * 1e6).astype("datetime64[us]")
        texts = whole_as_text(labels)
        times = np.full(len(labels), np.datetime64("NaT", "us"))
        if self.format is not None:
            times = self.format.parse(texts.fill_null(""))
        if (invented := are_model_only(times)).any():
            if self.calendar is None and invented[codes].any():
                raise Replan(ReplanHints(nonstandard_dates=True))
            times[invented & ~exist_in_calendar(times, self.calendar or STANDARD)] = np.datetime64(
                "NaT"
            )
        unread = np.flatnonzero(np.isnat(times)).tolist()
        wrong = [i for i in unread if not is_missing(texts[i].as_py() or "")]
        if wrong and len(rows := np.flatnonzero(np.isin(codes, wrong))):
            raise UnreadableTimeError(int(rows[0]), texts[int(codes[rows[0]])].as_py())
        return times

    def _numbers(self, labels: pa.Array) -> Array:
        if pa.types.is_duration(labels.type):
            return labels.to_numpy(zero_copy_only=False) / _HOUR / (self.duration_hours or 1.0)
        if pa.types.is_float32(labels.type):
            labels = labels.cast(pa.string())  # 0.05 rather than 0.05000000074505806
        elif pa.types.is_string(labels.type):
            return self._parse(labels)
        elif pa.types.is_temporal(labels.type) or pa.types.is_binary(labels.type):
            return np.full(len(labels), np.nan)
        return np.array(labels.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))

    def _parse(self, texts: pa.Array) -> Array:
        if self.exact:
            return np.full(len(texts), np.nan)
        dotted = texts if self.decimal == "." else pc.replace_substring(texts, self.decimal, ".")
        numeric = pc.if_else(pc.match_substring_regex(dotted, _NUMBER), dotted, None)
        values = np.array(pc.utf8_ltrim(numeric, "+").cast(pa.float64()).to_numpy(False))
        if self.duration_hours is not None and np.isnan(values).any():
            hours = parse_durations(texts.fill_null(""))
            values = np.where(np.isnan(values), hours / self.duration_hours, values)
        return values

    def _tokens(self, labels: pa.Array, values: Array) -> Array:
        rounded = values + 0.0  # turns -0 into 0
        if self.single_precision:
            fractional = values != np.floor(values)
            rounded[fractional] = values[fractional].astype(np.float32)
        tokens = rounded.view(np.int64)
        words = np.flatnonzero(~(np.abs(values) < _LARGEST_EXACT))
        if len(words):
            tokens[words] = _hash(labels.take(words).cast(pa.string()).fill_null(""))
        return tokens


def has_time_zone(labels: pa.Array) -> Mask:
    """Which times name their zone."""
    if pa.types.is_string(labels.type):
        return have_zone(labels)
    return np.full(len(labels), getattr(labels.type, "tz", None) is not None)


def encode_labels(column: pa.Array) -> tuple[pa.Array, Array]:
    """A column's distinct labels, and each row's position among them."""
    if not pa.types.is_dictionary(column.type):
        if pa.types.is_null(column.type):
            column = column.cast(pa.string())
        if quick := _encode_whole_numbers(column):
            return quick
        column = pc.dictionary_encode(column)
    labels, indices = column.dictionary, column.indices
    if indices.null_count:
        indices = indices.cast(pa.int32()).fill_null(len(labels))
        labels = pa.concat_arrays([labels, pa.nulls(1, labels.type)])
    return labels, indices.to_numpy()


def _encode_whole_numbers(column: pa.Array) -> tuple[pa.Array, Array] | None:
    """Without hashing every row: a narrow range indexes itself, and a run is hashed once."""
    kind = column.type
    whole = pa.types.is_signed_integer(kind)
    if column.null_count or len(column) < 4096 or not (whole or pa.types.is_temporal(kind)):
        return None
    raw = column.view(pa.type_for_alias(f"int{kind.bit_width}")).to_numpy()
    if whole:
        low, high = int(raw.min()), int(raw.max())
        if high - low < min(1024, np.iinfo(raw.dtype).max):
            codes = raw - raw.dtype.type(low) if high > low else np.zeros(len(raw), np.uint8)
            return pa.array(np.arange(low, high + 1), kind), codes
    changes = raw[1:] != raw[:-1]
    if np.count_nonzero(changes) > len(raw) // 8:
        return None
    starts = np.concatenate([[0], np.flatnonzero(changes) + 1])
    runs = pc.dictionary_encode(column.take(starts))
    return runs.dictionary, np.repeat(runs.indices.to_numpy(), np.diff(starts, append=len(raw)))


def whole_as_text(labels: pa.Array) -> pa.Array:
    """Labels as text, with 20240131.0 as 20240131."""
    if pa.types.is_floating(labels.type):
        numbers = labels.to_pylist()
        return pa.array([None if x is None else f"{x:.15g}" for x in numbers], pa.string())
    return pc.replace_substring_regex(as_text(labels), r"^([0-9]{8,})\.0$", r"\1")


def number_spellings(key: Key) -> Array | None:
    """Rows of (token, length) for the numbers that a key holds as text: 01 is longer than 1."""
    if not pa.types.is_string(key.labels.type):
        return None
    numbers = np.flatnonzero(~np.isnan(key.values))
    if not len(numbers):
        return None
    bare = pc.replace_substring_regex(key.labels.take(numbers), r"[.,]0*$", "")
    return np.column_stack([key.tokens[numbers], pc.binary_length(bare).to_numpy()])


def has_two_spellings(spelled: Array) -> bool:
    """Whether rows from `spellings` hold one number in two spellings."""
    order = np.argsort(spelled[:, 0], kind="stable")
    step = np.diff(spelled[order], axis=0)
    return bool(((step[:, 0] == 0) & (step[:, 1] != 0)).any())


def constant_key(text: str, n: int) -> Key:
    return replace(_word(text), codes=np.zeros(n, np.uint8))


@lru_cache(maxsize=256)
def _word(text: str) -> Key:
    return text_key([text], np.zeros(0, np.uint8))


def text_key(texts: list[str], codes: Array) -> Key:
    return KeyReader(exact=True).from_dictionary(pa.array(texts, pa.string()), codes)


def number_key(values: Array) -> Key:
    return KeyReader().read(pa.array(values))


def _hash(texts: pa.Array) -> Array:
    """Tabulation hashing: two texts share a token with probability 2^-64."""
    if pc.any(truth := pc.is_in(texts, pa.array(["TRUE", "True", "FALSE", "False"]))).as_py():
        texts = pc.if_else(truth, pc.ascii_lower(texts), texts)
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        composed = [unicodedata.normalize("NFC", text) for text in texts.to_pylist()]
        texts = pa.array(composed)  # macOS writes an umlaut as two characters
    lengths = pc.binary_length(texts).to_numpy().astype(np.int64)
    ends = np.cumsum(lengths)
    joined = pc.binary_join(pa.ListArray.from_arrays([0, len(texts)], texts), "")[0]
    characters = np.frombuffer(joined.as_buffer(), np.uint8)
    places = np.arange(len(characters)) - np.repeat(ends - lengths, lengths)
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(hash64(places * 256 + characters))])
    return hash64(running[ends] - running[ends - lengths]).view(np.int64)
