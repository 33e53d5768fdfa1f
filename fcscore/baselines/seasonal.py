"""Finding a station's observations at the same time of the year in other years."""

from __future__ import annotations

from bisect import insort

import numpy as np

from fcscore.baselines.record import ObservationRecord
from fcscore.columns.keys import Key, Keys
from fcscore.columns.times import MICROSECONDS_PER_HOUR, DerivedTime, key_times
from fcscore.scores.arrays import Array
from fcscore.times import calendars
from fcscore.times.zones import to_wall_clock

WINDOW_DAYS = 15
_SPAN = 1 << 24  # of the days or months of one station and hour, which is more than any record has


class SeasonalWindows:
    """The windows lie around the anniversaries of a case, so they may run across New Year.

    The days around the case itself are in none of them, whichever year they belong to.
    """

    def __init__(
        self, history: ObservationRecord, time: Key, valid: DerivedTime, window: int | None
    ) -> None:
        self.stations, self.valid = history.stations, valid
        months, days, hours = map(time.per_row, self._split(time))
        numbers = self._day_number(months, days)
        order = np.lexsort([numbers, history.station])
        follows = np.diff(history.station[order]) == 0
        close = (np.diff(numbers[order]) < 28) | (np.diff(months[order]) == 0)
        self._monthly = not (follows & close).any()
        self._window = 0 if self._monthly else WINDOW_DAYS if window is None else window
        if valid.calendar == "360_day":  # windows must not overlap
            self._window = min(self._window, 179)
        self.doubts = ["--window-days has no effect on monthly observations."] * (
            self._monthly and window is not None
        )
        self._years = np.arange(months.min() // 12 - 1, months.max() // 12 + 2)
        places = self._places(history.station, months, days, hours)
        order = np.argsort(places, kind="stable")
        self._places_held, self._y = places[order], history.y[order]
        self._history, self._order = history, order if history.disputes else None
        ends = np.searchsorted(self._places_held, self._places_held + 2 * self._window, "right")
        self.widest = int((ends - np.arange(len(ends))).max()) * len(self._years)

    def members(self, keys: Keys) -> Array:
        """A row for each case, filled up with NaN."""
        starts, ends = self._ranges(keys)
        counts = ends - starts
        sizes, counts = counts.sum(axis=1), counts.ravel()
        taken = np.arange(sizes.sum()) + np.repeat(
            starts.ravel() - counts.cumsum() + counts, counts
        )
        if self._order is not None:
            for doubt in set(self._history.doubts_about(self._order[taken])) - set(self.doubts):
                insort(self.doubts, doubt, key=str)  # threads get here in any order
        members = np.full((len(sizes), sizes.max(initial=1)), np.nan)
        members[np.arange(members.shape[1]) < sizes[:, None]] = self._y[taken]
        return members

    def mean(self, keys: Keys) -> Array:
        """Of each case's members, or NaN."""
        n, step = len(keys[self.valid.input_keys[0]]), max(1, (1 << 20) // self.widest)
        names, means = {*self.stations.names, *self.valid.input_keys}, np.empty(n)
        for some in (slice(start, start + step) for start in range(0, n, step)):
            members = self.members({name: keys[name].take(some) for name in names})
            with np.errstate(invalid="ignore"):
                means[some] = np.nansum(members, axis=1) / (members == members).sum(axis=1)
        return means

    def _ranges(self, keys: Keys) -> tuple[Array, Array]:
        """For each case and year, where its window starts and ends among the observations."""
        time = self.valid.key(keys).compact()
        months, days, hours = (time.per_row(own)[:, None] for own in self._split(time))
        station = self.stations.find(keys, len(time))[:, None]
        then = self._years * 12 + months % 12
        centres = self._places(station, then, days, hours)
        starts = np.searchsorted(self._places_held, centres - self._window)
        ends = np.searchsorted(self._places_held, centres + self._window, "right")
        known = (station >= 0) & ~time.per_row(np.isnat(key_times(time)))[:, None]
        return starts, np.where(known & (then != months), ends, starts)

    def _split(self, time: Key) -> tuple[Array, Array, Array]:
        """Each entry's month since 1970, day from 0, and hour."""
        times = to_wall_clock(key_times(time), self.valid.zone)
        months, days, clock = calendars.split_times(
            np.where(np.isnat(times), np.datetime64(0, "us"), times)
        )
        return months, days, clock // MICROSECONDS_PER_HOUR

    def _places(self, station: Array, months: Array, days: Array, hours: Array) -> Array:
        if self._monthly:
            return station.astype(np.int64) * _SPAN + months
        return (station.astype(np.int64) * 24 + hours) * _SPAN + self._day_number(months, days)

    def _day_number(self, months: Array, days: Array) -> Array:
        """In a year that has no 29 February, that is the 28th."""
        if (lengths := calendars.MONTH_DAYS.get(self.valid.calendar or "")) is not None:
            before = months // 12 * lengths.sum() + (np.cumsum(lengths) - lengths)[months % 12]
            return before + np.minimum(days, lengths[months % 12] - 1)
        first = months.min()
        span = np.arange(first, months.max() + 2).astype("datetime64[M]")
        starts = span.astype("datetime64[D]").view(np.int64)
        return np.minimum(starts[months - first] + days, starts[months - first + 1] - 1)
