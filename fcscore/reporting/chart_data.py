"""The points and labels of charts, from result tables. The page and the plots both use them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import pyarrow as pa

from fcscore.analyses.formatting import format_label, is_finite
from fcscore.analyses.size_limits import FEWER_GROUPS
from fcscore.diagnostics import Remedy
from fcscore.limits import require_within

Item = TypeVar("Item")
Row = dict[str, Any]
SeriesKey = tuple[Any, ...]  # a model, then its value in each column of `by`

HISTOGRAM_TITLES = {"rank": "rank of the observation", "pit": "PIT of the observation"}


def require_plottable(count: int, most: int, what: str, *remedies: Remedy) -> None:
    """Refuse a plot with more than `most` of something, such as "maps"."""
    require_within(most, count, f"The number of {what} to plot is", *(remedies or [FEWER_GROUPS]))


def rows_by_series(table: pa.Table, by: Sequence[str]) -> dict[SeriesKey, list[Row]]:
    """The rows of each model and group, from a table that starts with those columns."""
    series: dict[SeriesKey, list[Row]] = {}
    keys = zip(*(table.column(index).to_pylist() for index in range(1 + len(by))), strict=True)
    for key, row in zip(keys, table.to_pylist(), strict=True):
        series.setdefault(key, []).append(row)
    return series


def group_by(items: Iterable[Item], key: Callable[[Item], Any]) -> dict[Any, list[Item]]:
    """The items of each key, in the order in which the keys first come."""
    groups: dict[Any, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def group_labels(by: Sequence[str], values: Sequence[Any]) -> list[str]:
    """Each column of a group with its value, as in "lead 24"."""
    return [f"{name} {format_label(value)}" for name, value in zip(by, values, strict=True)]


def histogram_heights(rows: Sequence[Row]) -> list[float]:
    """The density of each bin of a histogram, which is 1 throughout if it is flat."""
    return [row["share"] * len(rows) for row in rows]


def reliability_curve(rows: Sequence[Row]) -> tuple[list[float], list[float]]:
    """The corners of a reliability curve, which is level over each range of probabilities."""
    probabilities = [row[end] for row in rows for end in ("prob_low", "prob_high")]
    frequencies = [row["observed_frequency"] for row in rows for _ in range(2)]
    return probabilities, frequencies


def interval_coverages(summary: Row) -> dict[str, float]:
    """The observed coverage of each central interval, by its nominal percentage, such as "90"."""
    return {
        name.removeprefix("pit_coverage_"): value
        for name, value in summary.items()
        if name.startswith("pit_coverage_") and is_finite(value)
    }


def dodge(index: int, count: int, step: float) -> float:
    """The sideways offset of one of `count` series, so that their intervals do not overlap."""
    return (index - (count - 1) / 2) * step
