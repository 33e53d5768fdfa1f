"""When a feed is due, going by when it has come. Times are sorted microseconds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fcscore.columns.keys import sorted_unique
from fcscore.scores.arrays import Array, Mask

DAY = 86_400_000_000
_HOUR = DAY // 24
_MOST_BEATS = 1 << 18


@dataclass(frozen=True)
class Schedule:
    """Of the times for which one model has forecasts at one lead."""

    times: Array

    @cached_property
    def _hours(self) -> Array | None:
        """The times of day, if it keeps to some."""
        slots = sorted_unique(self.times % DAY)
        return slots if len(slots) == 1 or len(self.times) >= 2 * len(slots) else None

    @cached_property
    def _weekdays(self) -> Array | None:
        """The days of the week, if it keeps to some, and not by the chance of its gaps."""
        days = sorted_unique(self.times // DAY)
        slots = np.unique(days % 7)
        if len(slots) == 7 or len(days) < max(3, 2 * len(slots)):
            return None
        filled = len(days) / np.isin(np.arange(days[0], days[-1] + 1) % 7, slots).sum()
        by_luck = 7 * (len(slots) / 7) ** len(days)
        return slots if filled >= (1 / 3 if by_luck < 0.01 else 0.9) else None

    def keeps(self, times: Array) -> Mask:
        """Which of some other times fall on its times of day and its days of the week."""
        if self._hours is None:
            return np.isin(times // DAY % 7, range(7) if self._weekdays is None else self._weekdays)
        cycle = DAY if self._weekdays is None else 7 * DAY
        return nearest(sorted_unique(self.times % cycle), times % cycle) == times % cycle

    @cached_property
    def step(self) -> float | None:
        """The distance of which nearly all its gaps are multiples. Months make it a fraction."""
        gaps = np.sort(np.diff(self.times))
        if len(gaps) < 2:
            return None
        if self._weekdays is not None and len(self._weekdays) > 1:
            return float(min(gaps[len(gaps) // 4], DAY))
        for short in (gaps[len(gaps) // 4], gaps[0]):
            slack = 3 * DAY if short >= 28 * DAY else _HOUR if short >= 5 * _HOUR else 0
            near = gaps[np.abs(gaps - short) <= slack]
            step = float(near.mean() if short >= 28 * DAY else near[len(near) // 2])
            if (
                len(near) > 1
                and np.mean(np.abs(gaps - np.round(gaps / step) * step) <= slack) >= 0.8
            ):
                return step
        return None

    def skipped(self, step: float, stop: int, observed: Array | None) -> Array:
        """The times before `stop` that it left out, of those that have an observation."""
        stop -= 2 * DAY * (step >= 28 * DAY)  # the next month may be longer than the mean
        ends = np.r_[self.times[1:] - step / 2, stop + step / 2]
        counts = np.maximum((ends - self.times) // step, 0).astype(np.int64)
        if not 0 < counts.sum() <= _MOST_BEATS:
            return self.times[:0]
        ahead = (np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts) + 1) * step
        if step >= 28 * DAY:
            ahead = np.round(ahead / DAY) * DAY
        due = np.repeat(self.times, counts) + ahead.astype(np.int64)
        if observed is not None:
            found = nearest(observed, due)
            due = (found if step >= 28 * DAY else due)[np.abs(found - due) <= step / 8]
        kept = self.keeps(due) & (due < stop)
        if self._hours is not None:  # a time of day is not due before it has first come
            slots, first = np.unique(self.times % DAY, return_index=True)
            kept &= due > self.times[first[np.searchsorted(slots, nearest(slots, due % DAY))]]
        if step <= _HOUR:  # its working day moves by an hour with the clocks
            kept &= self.keeps(due - _HOUR) & self.keeps(due + _HOUR)
        if step <= DAY and len(self.times) > 2 and not _on_weekend(self.times).any():
            kept &= ~_on_weekend(due)  # it is too young to have shown that habit
        return due[kept]


def _on_weekend(times: Array) -> Mask:
    """From Saturday to Sunday noon, since in the east Monday begins on UTC's Sunday."""
    return (times - 2 * DAY) % (7 * DAY) <= 1.5 * DAY


def nearest(known: Array, times: Array) -> Array:
    """For each time, the closest of some that are sorted."""
    after = np.minimum(np.searchsorted(known, times), len(known) - 1)
    before = np.maximum(after - 1, 0)
    return known[np.where(times - known[before] <= known[after] - times, before, after)]
