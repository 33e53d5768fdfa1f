"""Finding columns that are the bounds of central intervals, and the point forecast beside them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fcscore.schema.layout import Layout

_SEPARATORS = "_. -"
_SIDE = r"(?P<side>lo|low|lower|lwr|hi|high|upper|upr)(?:[_. -]?bound)?"
_SIZE = r"(?:(?:ci|pi)[_. -]?)?(?P<size>0?[.][0-9]+|[0-9]{1,2}(?:[._][0-9]+)?)%?"
_STEM = r"(?P<stem>(?:.*[_. -])??)"
# Such as x_lo_80, x_80_lo and x_lower.
_BOUND_PATTERNS = (
    re.compile(rf"{_STEM}{_SIDE}[_. -]?{_SIZE}(?:[_. -]?(?:ci|pi))?"),
    re.compile(rf"{_STEM}{_SIZE}[_. -]?(?:(?:ci|pi)[_. -]?)?{_SIDE}"),
    re.compile(rf"{_STEM}(?:(?:ci|pi)[_. -]?)?{_SIDE}(?:[_. -]?(?:ci|pi))?"),
)
_OTHER_RANGES = ("bin", "obs", "observed", "observation", "actual")  # stems of no forecast
_POINT_WORDS = (
    "forecast", "fcst", "predicted", "prediction", "value", "pred", "point", "yhat", "fit",
    "estimate", "point forecast", "point_forecast", "point.forecast",
)  # fmt: skip
_LEAST_COVERAGE = 0.1  # low_1 and low_2 count something else


@dataclass(frozen=True)
class IntervalColumns:
    """The columns of one model's forecast: a point, quantiles around it, or both.

    Attributes:
        point: The column of the point forecast.
        levels: The columns of quantiles, each with its level.
        bounds: The lower and the upper bound of an interval whose names give no level.
        mean: The column that is named as the mean.
        unread: Other columns of this model, which no score uses.
    """

    point: str | None = None
    levels: Mapping[str, float] = field(default_factory=dict)
    bounds: tuple[str, ...] = ()
    mean: str | None = None
    unread: tuple[str, ...] = ()

    @property
    def bound_columns(self) -> list[str]:
        """The columns that make it more than a point: all quantiles and bounds but the median."""
        return [*(name for name, level in self.levels.items() if level != 0.5), *self.bounds]

    @property
    def columns(self) -> list[str]:
        """All its columns, each once."""
        names = (self.point, self.mean, *self.levels, *self.bounds, *self.unread)
        return list(dict.fromkeys(filter(None, names)))

    def restricted_to(self, names: Collection[str]) -> IntervalColumns:
        """The same forecast with only these of its quantiles and bounds."""
        levels = {name: level for name, level in self.levels.items() if name in names}
        has_bounds = all(name in names for name in self.bounds)
        return replace(self, levels=levels, bounds=self.bounds if has_bounds else ())

    def layouts(self, coverage: float | None) -> dict[str, Layout]:
        """The layouts that it offers a score, under "mean", "point" and "quantiles".

        Bounds that name no level count only if their `coverage` is given. Without a median, the
        point stands in for it.
        """
        levels = dict(self.levels)
        if self.bounds and coverage:
            lower, upper = self.bounds
            levels |= {
                lower: bound_level(coverage, lower=True),
                upper: bound_level(coverage, lower=False),
            }
        median = next((name for name, level in levels.items() if level == 0.5), None)
        if not median and (centre := self.point or self.mean):
            levels[centre] = 0.5
        points = {"mean": self.mean, "point": self.point or median}
        layouts = {kind: Layout("point", (name,)) for kind, name in points.items() if name}
        if set(levels.values()) - {0.5}:
            rising = tuple(sorted(levels, key=levels.__getitem__))
            layouts["quantiles"] = Layout("quantiles", rising, at=tuple(sorted(levels.values())))
        return layouts


class _NamedBound(NamedTuple):
    """What a column's name says: which bound it is, and any number, such as the 80 of lo_80."""

    is_lower: bool
    number: float | None


def bound_level(coverage: float, lower: bool) -> float:
    """The quantile level of the lower or the upper bound of a central interval."""
    return round((1 - coverage if lower else 1 + coverage) / 2, 12)


def find_bounds(names: Iterable[str]) -> dict[str, IntervalColumns]:
    """For each stem, the names that pair up as bounds: X-lo-80, Lo.80, lower_95, yhat_lower.

    A stem is the text before the bound's words, such as yhat. It may be empty.
    """
    by_stem: dict[str, dict[str, _NamedBound]] = defaultdict(dict)
    for name in names:
        match = next(filter(None, (pattern.fullmatch(name) for pattern in _BOUND_PATTERNS)), None)
        if not match:
            continue
        size, stem = match.groupdict().get("size"), match["stem"].rstrip(_SEPARATORS)
        is_price = not size and match["side"] in ("low", "high")  # a day's low and high
        if not is_price and stem not in _OTHER_RANGES:
            number = float(size.replace("_", ".")) if size else None
            by_stem[stem][name] = _NamedBound(match["side"].startswith("l"), number)
    return {stem: paired for stem, bounds in by_stem.items() if (paired := _pair_bounds(bounds))}


def _pair_bounds(bounds: Mapping[str, _NamedBound]) -> IntervalColumns | None:
    """The intervals that the bounds of one stem make, or None if they do not pair up."""
    if len(set(bounds.values())) < len(bounds):  # two columns name the same bound
        return None
    numbers = {name: bound.number for name, bound in bounds.items() if bound.number is not None}
    if not numbers:
        lower_first = tuple(sorted(bounds, key=lambda name: not bounds[name].is_lower))
        return IntervalColumns(bounds=lower_first) if len(bounds) == 2 else None
    whole = 1 if max(numbers.values()) < 1 else 100  # fractions, or per cent
    shares = {name: round(number / whole, 12) for name, number in numbers.items()}
    lower = {share for name, share in shares.items() if bounds[name].is_lower}
    upper = {share for name, share in shares.items() if not bounds[name].is_lower}
    if lower == upper and min(lower) >= _LEAST_COVERAGE:  # in lo_80 and hi_80, they are coverages
        levels = {name: bound_level(share, bounds[name].is_lower) for name, share in shares.items()}
        return IntervalColumns(levels=levels)
    # In lower_5 and upper_95, the numbers are the levels themselves.
    mirrored = lower == {round(1 - share, 12) for share in upper}
    return IntervalColumns(levels=shares) if mirrored and max(lower) < 0.5 else None


def find_intervals(names: Sequence[str]) -> dict[str, IntervalColumns]:
    """For each stem, such as the x of x_lower, its bounds with their point, mean and median."""
    bounds, available, intervals = find_bounds(names), set(names), {}
    for stem, interval in bounds.items():
        points, means, medians = _centre_columns(stem, available)
        if stem in available and stem != "mean":  # "yhat" beside "yhat_lower"
            points = [stem]
        if not (points or means or medians) and len(bounds) == 1:  # "forecast" beside "x_lower"
            points, means, medians = _centre_columns("", available)
        intervals[stem] = replace(
            interval,
            point=points[0] if len(points) == 1 else None,
            levels={**interval.levels, **dict.fromkeys(medians[:1], 0.5)},
            mean=means[0] if means else None,
        )
    return intervals


def _centre_columns(stem: str, available: Collection[str]) -> tuple[list[str], ...]:
    """The columns that are named as the point, as the mean and as the median of a stem."""

    def named(*words: str) -> list[str]:
        spellings = [f"{stem}{separator}{word}" for separator in _SEPARATORS for word in words]
        return [name for name in (*spellings, *(() if stem else words)) if name in available]

    return named(*_POINT_WORDS), named("mean"), named("median")
