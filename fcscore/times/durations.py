"""Durations from text, as people, pandas, NumPy and ISO 8601 write them."""

import math
import re

import numpy as np
import pyarrow as pa

# Months and years have no fixed length, and a bare "m" could be either months or minutes.
_SECONDS = {
    name: seconds
    for seconds, names in (
        (604_800, "w wk wks week weeks"),
        (86_400, "d day days"),
        (3_600, "h hr hrs hour hours"),
        (60, "min mins minute minutes"),
        (1, "s sec secs second seconds"),
        (1e-3, "ms milliseconds"),
        (1e-6, "us microseconds"),
        (1e-9, "ns nanoseconds"),
    )
    for name in names.split()
}
_AMOUNT = r"\d+(?:[.,]\d+)?"
_TERM = rf"({_AMOUNT}) ?([a-z]+)"
_WORDS = rf"([+-]?)((?:{_TERM},? ?)*)(?P<clock>\+?\d+:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?)?"
_ISO = r"([+-]?)p(?:(#)w)?(?:(#)d)?(?:t(?:(#)h)?(?:(#)m)?(?:(#)s)?)?".replace("#", f"-?{_AMOUNT}")


def parse_durations(texts: pa.Array) -> np.ndarray:
    """Hours, with NaN for a text that is no duration. A bare number is none."""
    return np.array([parse_hours(text or "") for text in texts.to_pylist()], np.float64)


def parse_hours(text: str) -> float:
    """The hours in one text, or NaN."""
    text = " ".join(text.lower().split())
    if len(text) > 80 or not re.search(r"\d", text):
        return math.nan
    if found := re.fullmatch(_ISO, text):
        sign, *amounts = found.groups("0")
        sizes = (604_800, 86_400, 3_600, 60, 1)
        seconds = sum(_number(amount) * size for amount, size in zip(amounts, sizes, strict=True))
        return (-seconds if sign == "-" else seconds) / 3_600
    found = re.fullmatch(_WORDS, text)
    if not found:
        return math.nan
    terms = re.findall(_TERM, found[2])
    units = _SECONDS | {"m": 60} if len(terms) > 1 and terms[0][1] in _SECONDS else _SECONDS
    seconds = sum(_number(amount) * units.get(unit, math.nan) for amount, unit in terms)
    parts = found["clock"].split(":") if found["clock"] else []
    clock = sum(float(part) * size for part, size in zip(parts, (3_600, 60, 1), strict=False))
    if found[1] == "-":  # in "-1 days +18:00:00", the sign belongs to the days alone
        return (clock - seconds if terms else -clock) / 3_600
    return (seconds + clock) / 3_600


def _number(amount: str) -> float:
    return float(amount.replace(",", "."))
