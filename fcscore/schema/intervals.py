"""Bounds of central intervals, which are quantiles, and the point that stands beside them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from fcscore.schema.layout import Layout

_APART = "_. -"
_SIDE = r"(?P<side>lo|low|lower|lwr|hi|high|upper|upr)(?:[_. -]?bound)?"
_SIZE = r"(?:(?:ci|pi)[_. -]?)?(?P<size>0?[.][0-9]+|[0-9]{1,2}(?:[._][0-9]+)?)%?"
_STEM = r"(?P<stem>(?:.*[_. -])??)"
_BOUNDS = (
    re.compile(rf"{_STEM}{_SIDE}[_. -]?{_SIZE}(?:[_. -]?(?:ci|pi))?"),
    re.compile(rf"{_STEM}{_SIZE}[_. -]?(?:(?:ci|pi)[_. -]?)?{_SIDE}"),
    re.compile(rf"{_STEM}(?:(?:ci|pi)[_. -]?)?{_SIDE}(?:[_. -]?(?:ci|pi))?"),
)
_NO_BOUNDS = ("bin", "obs", "observed", "observation", "actual")  # stems of other ranges
_POINTS = (
    "forecast", "fcst", "predicted", "prediction", "value", "pred", "point", "yhat", "fit",
    "estimate", "point forecast", "point_forecast", "point.forecast",
)  # fmt: skip
_NARROWEST = 10  # per cent; low_1 and low_2 count something else


@dataclass(frozen=True)
class IntervalColumns:
    """The columns of one model's forecast: a point, quantiles around it, or both."""

    point: str | None = None
    levels: Mapping[str, float] = field(default_factory=dict)  # of the quantiles
    bounds: tuple[str, ...] = ()  # the lower and the upper of an interval that names no level
    mean: str | None = None  # if it is named so
    unread: tuple[str, ...] = ()

    @property
    def bound_columns(self) -> list[str]:
        """The columns that make it more than a point."""
        return [*(name for name, level in self.levels.items() if level != 0.5), *self.bounds]

    @property
    def columns(self) -> list[str]:
        own = (self.point, self.mean, *self.levels, *self.bounds, *self.unread)
        return list(dict.fromkeys(filter(None, own)))

    def restricted_to(self, names: Collection[str]) -> IntervalColumns:
        """Without the quantiles that are not among these."""
        levels = {name: at for name, at in self.levels.items() if name in names}
        return replace(
            self, levels=levels, bounds=self.bounds * all(n in names for n in self.bounds)
        )

    def layouts(self, coverage: float | None) -> dict[str, Layout]:
        """What it offers a score. Bounds without a level need the `coverage`."""
        levels = dict(self.levels)
        if self.bounds and coverage:
            levels |= zip(
                self.bounds,
                (bound_level(coverage, True), bound_level(coverage, False)),
                strict=True,
            )
        median = next((name for name, at in levels.items() if at == 0.5), None)
        if not median and (centre := self.point or self.mean):
            levels[centre] = 0.5
        points = {"mean": self.mean, "point": self.point or median}
        kinds = {kind: Layout("point", (name,)) for kind, name in points.items() if name}
        if set(levels.values()) - {0.5}:
            rising = tuple(sorted(levels, key=levels.__getitem__))
            kinds["quantiles"] = Layout("quantiles", rising, at=tuple(sorted(levels.values())))
        return kinds


def bound_level(coverage: float, lower: bool) -> float:
    """Of one end of a central interval."""
    return round((1 - coverage if lower else 1 + coverage) / 2, 12)


def find_bounds(names: Iterable[str]) -> dict[str, IntervalColumns]:
    """For each stem, the names that pair up as bounds: X-lo-80, Lo.80, lower_95, yhat_lower."""
    found: dict[str, dict[str, tuple[bool, float | None]]] = defaultdict(dict)
    for name in names:
        if match := next(filter(None, (pattern.fullmatch(name) for pattern in _BOUNDS)), None):
            size = match.groupdict().get("size")
            if size or match["side"] not in ("low", "high"):  # as a day's prices are
                number = float(size.replace("_", ".")) if size else None
                found[match["stem"].rstrip(_APART)][name] = (match["side"][0] == "l", number)
    paired = {stem: _paired(own) for stem, own in found.items() if stem not in _NO_BOUNDS}
    return {stem: band for stem, band in paired.items() if band}


def _paired(ends: Mapping[str, tuple[bool, float | None]]) -> IntervalColumns | None:
    if len(set(ends.values())) < len(ends):
        return None
    sizes = {name: size for name, (_, size) in ends.items() if size is not None}
    if not sizes:
        rising = tuple(sorted(ends, key=lambda name: not ends[name][0]))
        return IntervalColumns(bounds=rising) if len(ends) == 2 else None
    whole = 1 if max(sizes.values()) < 1 else 100
    shares = {name: round(size / whole, 12) for name, size in sizes.items()}
    lower, upper = ({shares[n] for n in shares if ends[n][0] is side} for side in (True, False))
    if lower == upper and min(lower) >= _NARROWEST / 100:
        return IntervalColumns(
            levels={name: bound_level(share, ends[name][0]) for name, share in shares.items()}
        )
    # In lower_5 and upper_95, the numbers are the levels themselves.
    mirrored = lower == {round(1 - share, 12) for share in upper}
    return IntervalColumns(levels=shares) if mirrored and max(lower) < 0.5 else None


def find_intervals(names: Sequence[str]) -> dict[str, IntervalColumns]:
    """For each stem, its bounds with the point that belongs to them."""
    found, points = find_bounds(names), set(names)

    def completed(stem: str, band: IntervalColumns) -> IntervalColumns:
        def named(words: Sequence[str], stems: Sequence[str]) -> list[str]:
            spelled = [
                f"{own}{mark}{word}" for own in stems for mark in _APART for word in words
            ] + [word for word in words if "" in stems]
            return [name for name in dict.fromkeys(spelled) if name in points]

        for stems in ([stem], [""])[: 1 + (len(found) == 1)]:
            point = [stem] if stem in points and stem != "mean" else named(_POINTS, stems)
            mean, median = named(["mean"], stems)[:1], named(["median"], stems)[:1]
            if point or mean or median:
                break
        return IntervalColumns(
            point[0] if len(point) == 1 else None,
            {**band.levels, **dict.fromkeys(median, 0.5)},
            band.bounds,
            next(iter(mean), None),
        )

    return {stem: completed(stem, band) for stem, band in found.items()}
