"""Keys worked out from times: the valid time of a lead, and the parts of the calendar."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from fcscore.rows.keys import NULL, Key, factorize, identify
from fcscore.rows.tokens import KeyReader, words
from fcscore.scores.arrays import Array

HOURS = {"seconds": 1 / 3600, "minutes": 1 / 60, "hours": 1.0, "days": 24.0, "weeks": 168.0}
_MONTHS = {"months": 1, "quarters": 3, "years": 12}
_SEASONS = ["DJF", "MAM", "JJA", "SON"]


def instants(key: Key) -> Array:
    """The entries of a time key as datetime64, with NaT for an empty cell."""
    times = key.tokens.astype("datetime64[us]")
    times[key.tokens == NULL] = np.datetime64("NaT")
    return times


def valid_time(issue: Key, lead: Key, unit: str) -> Key:
    """The issue time plus the lead, which counts `unit`."""
    codes, first = factorize(*identify([issue, lead], len(issue)))
    start, steps = instants(issue)[issue.codes[first]], lead.values[lead.codes[first]]
    with np.errstate(invalid="ignore"):
        if unit in HOURS:
            times = start + np.round(steps * HOURS[unit] * 3600e6).astype("timedelta64[us]")
        else:
            times = _add_months(start, steps * _MONTHS[unit])
    return KeyReader(time=True).entries(pa.array(times), codes).merged()


def _add_months(start: Array, months: Array) -> Array:
    """Keeps the day of the month, except that the end of a month stays the end of a month."""
    month, day = start.astype("datetime64[M]"), start.astype("datetime64[D]")
    target = month + np.where(months == np.floor(months), months, np.nan).astype("timedelta64[M]")
    last_day = (target + 1).astype("datetime64[D]") - 1
    same_day = np.minimum(target + (day - month), last_day)
    at_end = (day + 1).astype("datetime64[M]") > month
    return np.where(at_end, last_day, same_day) + (start - day)


def calendar(time: Key, part: str) -> Key:
    """The year, month, season or hour of each time, in UTC."""
    times = instants(time)
    empty = np.isnat(times)
    months = times.astype("datetime64[M]").astype(np.int64)
    if part == "season":
        seasons = np.where(empty, 4, (months + 1) % 12 // 3)
        named = words([*_SEASONS, ""], time.spread(seasons))
        return replace(named, values=np.array([0, 1, 2, 3, np.nan]))
    numbers = {
        "year": months // 12 + 1970,
        "month": months % 12 + 1,
        "hour": times.astype("datetime64[h]").astype(np.int64) % 24,
    }[part]
    return KeyReader().entries(pa.array(numbers, mask=empty), time.codes).merged()
