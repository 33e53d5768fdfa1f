"""What the page is made from: plain tables, and the words around them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pyarrow as pa

from fcscore.arrays import Array, Mask
from fcscore.reporting.chart_data import Row, group_by
from fcscore.reporting.svg_charts import LineStyle, line_styles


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

    These are the `tables`. Each may have more columns than those named, or no rows.

        means         by, group, position, score, model, n, mean, ci_low, ci_high
        scorecard     by (null for all cases), group, position, power, and a comparison
        cumulative    score, model, time, cumulative_diff
        calibration   model, grade, fault, and the calibration summary's columns
        histogram     model, histogram, share
        reliability   model, prob_low, prob_high, prob_mean, observed_frequency
        events        model, and the columns of `fcscore events`
        roc           model, pofd, pod
        value         model, cost_loss, value
        coverage      model, n, first_time, last_time, left_out
        completeness  model, complete
        case_counts   model, time, n
        gates         gate, model, passed, detail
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
    tables: dict[str, pa.Table]
    maps: Sequence[ScoreMap]
    event: str | None

    warnings: Sequence[str]

    # The rows by their values in some columns, under the names of the table and those columns.
    _indexes: dict[tuple[str, ...], dict[Any, list[Row]]] = field(default_factory=dict, init=False)

    def rows(self, table: str, **where: Any) -> list[Row]:
        """The rows of a table that have these values."""
        if (table, *where) not in self._indexes:
            rows = self.tables[table].to_pylist()
            self._indexes[table, *where] = group_by(rows, lambda row: tuple(row[c] for c in where))
        return self._indexes[table, *where].get(tuple(where.values()), [])

    @cached_property
    def styles(self) -> dict[str, LineStyle]:
        """How each model is drawn."""
        return line_styles(self.models, self.baseline)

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
