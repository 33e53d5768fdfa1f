"""From a block of cases to totals by group, which merge with those of other blocks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fcscore.arrays import Array
from fcscore.scores import functionals, members, piecewise
from fcscore.scores.events import probability_and_outcome
from fcscore.scores.forecasts import (
    Categories,
    CdfPoints,
    Ensemble,
    Event,
    Forecast,
    MultiEnsemble,
    Parametric,
    Point,
    Quantiles,
)
from fcscore.scores.members import MemberSample, Rows
from fcscore.scores.varying import take
from fcscore.stats.calibration import hersbach, position
from fcscore.stats.calibration.grouped_sums import GroupedSums
from fcscore.stats.calibration.histogram import share_out
from fcscore.stats.calibration.options import PIT_BINS, CalibrationOptions

# Grouped sums by name. The columns of each, all but the count weighted:
#   cases         the count of cases, 1
#   mean/NAME     1, the statistic; over the cases that have it
#   pit, rank/M   the bins of the histogram, for ensembles of M members
#   hersbach/M    1, the terms of `hersbach.case_terms`
#   observed      1, by the observation
#   event         1, the outcome; by the probability
#   anomalies     1, f, o, f^2, o^2, f o: of the forecast's mean and the observation
#   spread        1, the variance, the squared error; by a class of the variance
Totals = dict[str, GroupedSums]
Entries = Iterator[tuple[str, GroupedSums]]

BLOCK_VALUES = 1 << 18  # members at a time


def tally(
    forecast: Forecast,
    y: Array,
    weights: Array | None,
    groups: Array,
    options: CalibrationOptions,
    normal: Array | None = None,
) -> Totals:
    """The totals of valid cases, each of which belongs to the group with that number.

    `normal` is each case's seasonal mean, from which anomalies are taken, or NaN.
    """
    cases = _CalibrationCases(
        np.asarray(y, np.float64), np.ones(len(y)) if weights is None else weights, groups
    )
    entries = [("cases", GroupedSums.of(groups, np.column_stack([np.ones(len(y)), cases.weights])))]
    counted = cases.weights > 0
    if not counted.all():
        forecast, cases = forecast.take(counted), cases.take(counted)
        options = options.at(take(options.thresholds, counted))
    if counted.any():
        with np.errstate(all="ignore"):
            if isinstance(forecast, Ensemble | MultiEnsemble):
                entries += _ensemble(forecast, cases, options)
            else:
                entries += _distribution(forecast, cases, options)
            entries += _event(forecast, cases, options)
            if normal is not None:
                entries += _anomalies(forecast, cases, normal[counted])
    return merge({name: sums} for name, sums in entries)


def merge(parts: Iterable[Totals]) -> Totals:
    """The sum of totals whose groups are numbered alike."""
    by_name: dict[str, list[GroupedSums]] = {}
    for part in parts:
        for name, sums in part.items():
            by_name.setdefault(name, []).append(sums)
    return {name: GroupedSums.merged(same_name) for name, same_name in by_name.items()}


def renumber(totals: Totals, numbers: Array) -> Totals:
    """The same totals with group g called `numbers[g]`. Merge the result before use."""
    return {name: sums.renumbered(numbers) for name, sums in totals.items()}


def interval_columns(coverage: float) -> list[str]:
    """The names of the statistics of one central interval."""
    return [f"{name}_{coverage * 100:.10g}" for name in ("coverage", "pit_coverage", "width")]


@dataclass(frozen=True)
class _CalibrationCases:
    """The observation, weight and group number of each case."""

    y: Array
    weights: Array
    groups: Array

    def take(self, rows: Rows) -> "_CalibrationCases":
        return _CalibrationCases(self.y[rows], self.weights[rows], self.groups[rows])

    @cached_property
    def _numbering(self) -> tuple[Array, Array]:
        """The groups that occur, and each case's place among them."""
        occurs = np.bincount(self.groups) > 0
        return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[self.groups]

    @cached_property
    def _group_weights(self) -> Array:
        return np.bincount(self._numbering[1], self.weights)

    def grouped_sums(self, *columns: Array, under: Array | None = None) -> GroupedSums:
        """The weight of the cases and the weighted sum of each column, by group and by `under`."""
        sums = np.column_stack([np.ones(len(self.y)), *columns])
        sums *= self.weights[:, None]
        return GroupedSums.of(self.groups, sums, under)

    def total(self, values: Array) -> GroupedSums:
        """The weight of the cases and the weighted sum of one column, by group, without sorting."""
        groups, rows = self._numbering
        sums = np.column_stack([self._group_weights, np.bincount(rows, self.weights * values)])
        return GroupedSums(groups, np.zeros(len(groups)), sums)

    def means(self, statistics: dict[str, Array]) -> Entries:
        """The totals of each statistic, over the cases in which it is not NaN."""
        for name, values in statistics.items():
            known = ~np.isnan(values)
            if known.all():
                yield f"mean/{name}", self.total(values)
            elif known.any():
                yield f"mean/{name}", self.take(known).total(values[known])

    def histogram(self, low: Array, high: Array, bins: int) -> GroupedSums:
        """Each group's histogram, with each case spread evenly from `low` to `high`."""
        groups, rows = self._numbering
        return GroupedSums(
            groups, np.zeros(len(groups)), share_out(low, high, self.weights, rows, bins)
        )


def _distribution(
    forecast: Forecast, cases: _CalibrationCases, options: CalibrationOptions
) -> Entries:
    """The totals of any forecast but an ensemble."""
    y = cases.y
    if isinstance(forecast, Event):  # it forecasts the outcome, 0 or 1, and not the value
        y = probability_and_outcome(forecast, y, options.settings)[1]
    if isinstance(forecast, Point):
        yield from _errors(cases, forecast.values - y)
        return
    low, high = position.pit_interval(forecast, y)
    bins = options.bins or PIT_BINS
    yield "pit", cases.histogram(low * bins, high * bins, bins)

    if isinstance(forecast, Quantiles):
        # Quantiles leave the tails open, and so have a median but no mean or variance.
        yield from _errors(cases, _quantile(forecast, 0.5, len(y)) - y)
        y = position.as_precise_as(y, forecast.values)
    elif not isinstance(forecast, Categories):
        mean, variance = (_moment(forecast, name, len(y)) for name in ("mean", "variance"))
        yield from _errors(cases, mean - y, variance)
    if isinstance(forecast, Event):  # a probability has no central intervals
        return
    for coverage in options.coverages:
        ends = [_quantile(forecast, level, len(y)) for level in _levels(coverage)]
        yield from cases.means(_interval(coverage, y, ends, low, high))


def _ensemble(
    forecast: Ensemble | MultiEnsemble, cases: _CalibrationCases, options: CalibrationOptions
) -> Entries:
    """The totals of ensembles, a block and an ensemble size at a time."""
    step = max(1, BLOCK_VALUES // max(forecast.members[0].size, 1))
    for start in range(0, len(cases.y), step):
        block = slice(start, start + step)
        univariate = isinstance(forecast, Ensemble)
        for sample, rows in members.samples(forecast.take(block), sort=univariate):
            sample_cases = cases.take(block).take(rows)
            rounded_y = position.as_precise_as(sample_cases.y, forecast.members)
            if univariate:
                yield from _sample(sample, sample_cases, rounded_y, options)
            else:
                yield from _vectors(sample, sample_cases, rounded_y)


def _sample(
    sample: MemberSample, cases: _CalibrationCases, rounded_y: Array, options: CalibrationOptions
) -> Entries:
    """The totals of sorted ensembles of one size. `rounded_y` has the members' precision."""
    m = sample.size
    low, high = position.rank_interval(sample, rounded_y)
    yield f"rank/{m}", cases.histogram(low, high, m + 1)
    variance = sample.variance() / sample.distinct_pairs()
    yield from _errors(cases, sample.mean() - cases.y, variance, sample.effective_size())
    for coverage in options.coverages:
        ends = [sample.quantile(level) for level in _levels(coverage)]
        yield from cases.means(_interval(coverage, rounded_y, ends, low / (m + 1), high / (m + 1)))
    if sample.w is None and options.decompose:
        yield f"hersbach/{m}", cases.grouped_sums(hersbach.case_terms(sample.x, cases.y))
        yield "observed", cases.grouped_sums(under=cases.y)


def _vectors(sample: MemberSample, cases: _CalibrationCases, rounded_y: Array) -> Entries:
    """The totals of multivariate ensembles of one size. `rounded_y` has the members' precision."""
    m = sample.size
    yield f"rank/{m}", cases.histogram(*position.average_rank_interval(sample, rounded_y), m + 1)
    weights = sample.weights()[:, :, None]
    mean = (weights * sample.x).sum(axis=1)
    scatter = (weights * (sample.x - mean[:, None]) ** 2).sum(axis=1).mean(axis=1)
    variance = scatter / sample.distinct_pairs()
    yield from _errors(cases, mean - cases.y, variance, sample.effective_size())


def _errors(
    cases: _CalibrationCases,
    error: Array,
    variance: Array | None = None,
    size: Array | float = np.inf,
) -> Entries:
    """The totals of bias, error and spread. `error` is (n,), or (n, d) for d components.

    `size` is an ensemble's effective number of members, and infinite for a distribution.
    """
    error = error.reshape(len(error), -1)
    squared = (error**2).mean(axis=1)
    yield from cases.means({"bias": error.mean(axis=1), "squared_error": squared})
    if variance is None:
        return
    # The mean of m members has an error of its own, of variance / m (Fortin et al. 2014).
    expected = variance * (1 + 1 / size)
    yield from cases.means({"variance": variance, "expected_squared_error": expected})
    known = np.isfinite(expected) & np.isfinite(squared)
    # Rounding down to four binary digits leaves few classes, whatever the unit.
    mantissa, exponent = np.frexp(expected[known])
    spread_class = np.ldexp(np.floor(mantissa * 16), exponent - 4)
    yield (
        "spread",
        cases.take(known).grouped_sums(expected[known], squared[known], under=spread_class),
    )


def _moment(forecast: Forecast, name: str, n: int) -> Array:
    """The forecasts' mean or variance; NaN where there is none, as for a t with low df."""
    exists = np.ones(n, bool)
    if isinstance(forecast, Parametric):
        for fault in forecast.family.faults(forecast.params, name):
            exists &= ~fault.cases
    values = np.full(n, np.nan)
    if exists.any():
        values[exists] = getattr(functionals, name)(
            forecast if exists.all() else forecast.take(exists)
        )
    return values


def _levels(coverage: float) -> list[float]:
    """The levels of a central interval, rounded so that a 90% one starts at exactly 0.05."""
    return [round((1 - coverage) / 2, 15), round((1 + coverage) / 2, 15)]


def _quantile(forecast: Forecast, level: float, n: int) -> Array:
    """The forecasts' quantile at a level; NaN beyond the outermost quantiles that they give."""
    if isinstance(forecast, Quantiles | CdfPoints):
        _, p = piecewise.knots(forecast)
        nearest = p[np.arange(n), np.abs(p - level).argmin(axis=1)]
        # A level that differs from a given one only by rounding is that one.
        levels = np.where(np.abs(nearest - level) < 1e-7, nearest, level)
        reached = (p[:, 0] <= levels) & (levels <= p[:, -1])
        return np.where(reached, functionals.quantile(forecast, levels), np.nan)
    return np.broadcast_to(functionals.quantile(forecast, level), n)


def _interval(
    coverage: float, y: Array, ends: list[Array], low: Array, high: Array
) -> dict[str, Array]:
    """Each case's statistics of the central interval between the quantiles `ends`, by name.

    They say whether y is in it, what share of y's PIT [low, high] is, and how wide it is.
    """
    width = ends[1] - ends[0]
    inside = np.where(np.isnan(width), np.nan, (ends[0] <= y) & (y <= ends[1]))
    start, stop = _levels(coverage)
    overlap = np.maximum(np.minimum(high, stop) - np.maximum(low, start), 0)
    shared = np.where(high > low, overlap / (high - low), (start <= low) & (low <= stop))
    shared[np.isnan(width)] = np.nan
    return dict(zip(interval_columns(coverage), (inside, shared, width), strict=True))


def _anomalies(forecast: Forecast, cases: _CalibrationCases, normal: Array) -> Entries:
    """The totals for the correlation of forecast and observed departures from `normal`."""
    if isinstance(forecast, Event | Categories | MultiEnsemble):
        return
    n = len(normal)
    centre = (
        _quantile(forecast, 0.5, n)
        if isinstance(forecast, Quantiles)
        else _moment(forecast, "mean", n)
    )
    if (known := np.isfinite(centre - normal)).any():
        f, o = (centre - normal)[known], (cases.y - normal)[known]
        yield "anomalies", cases.take(known).grouped_sums(f, o, f * f, o * o, f * o)


def _event(forecast: Forecast, cases: _CalibrationCases, options: CalibrationOptions) -> Entries:
    """The totals of the event's outcomes by forecast probability, if there is an event."""
    if isinstance(forecast, MultiEnsemble) or not (options.event or isinstance(forecast, Event)):
        return
    prob, outcome = probability_and_outcome(forecast, cases.y, options.settings)
    # Rounding must not split one probability, such as 3/11, into two for the isotonic fit.
    yield "event", cases.grouped_sums(outcome, under=np.round(np.clip(prob, 0, 1), 15))
