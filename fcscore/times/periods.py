"""Decoding pandas periods and SQL intervals, which files store as bare counts."""

import re
import struct

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import DataError, Location, remedy
from fcscore.nesting import load_json

INTERVAL = "interval"  # in place of a frequency

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
# NumPy's units, where pandas spells them otherwise. The capitals are those of pandas before 2.2.
_UNITS = {"H": "h", "min": "m", "T": "m", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_FREQUENCY = re.compile(
    rf"[0-9]*(?:[YAQ]-(?:{'|'.join(_MONTHS)})|W-(?:{'|'.join(_WEEKDAYS)})"
    rf"|[MDBhs]|[mun]s|{'|'.join(_UNITS)})"
)


def period_frequency(field: pa.Field) -> str | None:
    """The frequency of a column of pandas periods, INTERVAL for SQL intervals, or else None."""
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    if kind == pa.month_day_nano_interval():
        return INTERVAL
    if getattr(kind, "extension_name", None) == "pandas.period":
        return kind.freq
    # Unless pandas has registered the type, only the field's metadata names it.
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") != b"pandas.period":
        return None
    try:
        return str(load_json(metadata[b"ARROW:extension:metadata"])["freq"])
    except (ValueError, KeyError, TypeError):
        return "unknown"


def is_fiscal(frequency: str) -> bool:
    """Whether quarters or years end in another month than December, so their names mislead."""
    return re.fullmatch(r"\d*[YAQ]-(?!DEC)\w+", frequency) is not None


def decode_periods(counts: pa.Array, frequency: str, at: Location) -> pa.Array:
    """Periods as pandas prints them or as their first instant, and intervals in ISO 8601.

    `at` is the column, for an error.
    """
    if frequency == INTERVAL:
        encoded = counts.dictionary_encode()
        texts = pa.array(map(_format_interval, encoded.dictionary.to_pylist()), pa.string())
        return texts.take(encoded.indices)
    if not _FREQUENCY.fullmatch(frequency) or counts.type != pa.int64():
        problem = "The column holds periods of an unknown kind."
        raise DataError(problem, remedy("Store them as timestamps"), code="bad-time", at=at)
    encoded = counts.dictionary_encode()
    unit, _, period_end = frequency.lstrip("0123456789").partition("-")
    return _period_labels(encoded.dictionary.to_numpy(), unit, period_end).take(encoded.indices)


def _period_labels(counts: np.ndarray, unit: str, period_end: str) -> pa.Array:
    """The label of each period. `period_end` is the month or weekday that ends a year or a week.

    pandas counts from the period that holds 1970-01-01, or from the fiscal year 1970.
    """
    if unit in ("Y", "A", "Q") and period_end != "DEC":  # fiscal, so labelled by its first day
        months = counts * (3 if unit == "Q" else 12) + _MONTHS.index(period_end) - 11
        return pa.array(months.astype("datetime64[M]").astype("datetime64[D]"))
    if unit in ("Y", "A"):
        return pa.array(counts + 1970)
    if unit == "Q":
        return pa.array([f"{1970 + n // 4}Q{n % 4 + 1}" for n in counts.tolist()], pa.string())
    if unit == "M":
        return pa.array([str(month) for month in counts.astype("datetime64[M]")], pa.string())
    if unit == "W":
        ends = (7 * counts - 4 + _WEEKDAYS.index(period_end)).astype("datetime64[D]")
        return pa.array([f"{end - 6}/{end}" for end in ends], pa.string())
    if unit == "B":  # business days
        return pa.array(np.busday_offset(np.zeros(1, "datetime64[D]"), counts))
    times = counts.astype(f"datetime64[{_UNITS.get(unit, unit)}]")
    return pa.array(times if unit == "D" else times.astype("datetime64[us]"))


def _format_interval(stored: bytes | tuple[int, int, int]) -> str:
    """An interval of Parquet (bytes) or Arrow (a tuple) in ISO 8601.

    Months have no fixed length, so an interval that has some is read as a label.
    """
    if isinstance(stored, bytes):
        months, days, milliseconds = struct.unpack("<3I", stored)
        seconds = days * 86_400 + milliseconds / 1e3
    else:
        months, days, nanoseconds = stored
        seconds = days * 86_400 + nanoseconds / 1e9
    rest = f"T{seconds:.15g}S" if seconds % 3_600 else f"T{seconds / 3_600:.0f}H"
    return f"P{months}M{rest if seconds else ''}" if months else f"P{rest}"
