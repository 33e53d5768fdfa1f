"""What the page is made from: plain tables, and the words around them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa

from fcscore.arrays import Array, Mask
from fcscore.reporting.chart_data import Row


@dataclass(frozen=True)
class ScoreMap:
    """A model's mean score by place or, with `significant`, its difference from the baseline."""

    model: str
    lat: Array
    lon: Array
    values: Array
    significant: Mask | None = None  # where the difference is significant

    def where(self, kept: Mask) -> "ScoreMap":
        """The map of some of the places."""
        significant = None if self.significant is None else self.significant[kept]
        return ScoreMap(self.model, self.lat[kept], self.lon[kept], self.values[kept], significant)


@dataclass(frozen=True)
class PageData:
    """The results that one page, or one part of it, shows.

    A table may have more columns than those named, or no rows.
    """

    title: str
    labels: Sequence[str]  # of a part, such as its variable and its level
    period: str
    method: str  # a sentence on the test behind the marks
    footer: str
    models: Sequence[str]
    scores: Sequence[str]  # the first gives the verdict
    baseline: str | None
    confidence: float
    alternative: str  # of the test: two-sided, less or greater
    lead: str | None  # the `by` of the means that are drawn as lines
    means: pa.Table  # by, group, position, score, model, n, mean, ci_low, ci_high
    scorecard: pa.Table  # by (null for all cases), group, position, outlook, and a comparison
    cumulative: pa.Table  # score, model, time, cumulative_diff
    calibration: pa.Table  # model, grade, fault, and the calibration summary's columns
    histogram: pa.Table  # model, histogram, share
    reliability: pa.Table  # model, prob_low, prob_high, prob_mean, observed_frequency
    events: pa.Table  # model, and the columns of `fcscore events`
    roc: pa.Table  # model, pofd, pod
    value: pa.Table  # model, cost_loss, value
    maps: Sequence[ScoreMap]
    event: str | None
    coverage: pa.Table  # model, n, first_time, last_time, left_out
    completeness: pa.Table  # model, complete
    case_counts: pa.Table  # model, time, n
    gates: pa.Table  # gate, model, passed, detail
    warnings: Sequence[str]

    @cached_property
    def _rows(self) -> dict[tuple[str, ...], dict[tuple[Any, ...], list[Row]]]:
        return {}

    def rows(self, table: str, **where: Any) -> list[Row]:
        """The rows of a table that have these values."""
        if (table, *where) not in self._rows:
            index = self._rows[table, *where] = {}
            for row in getattr(self, table).to_pylist():
                index.setdefault(tuple(row[column] for column in where), []).append(row)
        return self._rows[table, *where].get(tuple(where.values()), [])

    @property
    def candidates(self) -> list[str]:
        """The models that are set against the baseline."""
        return [] if self.baseline is None else [m for m in self.models if m != self.baseline]

    @property
    def failures(self) -> list[str]:
        """A sentence for each gate that failed."""
        return [row["detail"] for row in self.rows("gates", passed=False)]

    @cached_property
    def groupings(self) -> list[str]:
        """The columns by which the scorecard is broken down."""
        return list(dict.fromkeys(row["by"] for row in self.rows("scorecard") if row["by"]))
