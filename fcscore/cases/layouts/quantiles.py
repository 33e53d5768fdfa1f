"""Points of a distribution function: quantiles at given levels, or probabilities at thresholds."""

from dataclasses import dataclass

import numpy as np

from fcscore.cases.layouts.base import Layout, LongLayout, Part, all_missing, side_by_side
from fcscore.errors import DataError
from fcscore.rows.decoder import Rows
from fcscore.rows.grouping import Grouping, Pivot
from fcscore.scores.arrays import Array
from fcscore.scores.forecasts import CdfPoints, Forecast, Quantiles


@dataclass(frozen=True)
class WideQuantiles(Layout):
    title = "quantiles"
    kind = "quantiles"
    columns: tuple[str, ...]
    at: tuple[float, ...]  # rising

    def numbers(self) -> dict[str, str]:
        pairs = zip(self.columns, self.at, strict=True)
        return {column: f"quantile at level {level:g}" for column, level in pairs}

    def forecast(self, at: Array, values: Array) -> Forecast:
        return Quantiles(at, values)

    def build(self, rows: Rows, grouping: Grouping | None) -> list[Part]:
        values = side_by_side(rows, self.columns, np.float64)
        at = np.broadcast_to(np.array(self.at), values.shape)
        return [Part(self.forecast(at, values), all_missing(values))]


@dataclass(frozen=True)
class WideCdf(WideQuantiles):
    title = "probabilities at thresholds"
    kind = "cdf"

    def numbers(self) -> dict[str, str]:
        pairs = zip(self.columns, self.at, strict=True)
        return {column: f"probability of at most {threshold:g}" for column, threshold in pairs}

    def forecast(self, at: Array, values: Array) -> Forecast:
        return CdfPoints(at, values)


@dataclass(frozen=True)
class LongQuantiles(LongLayout):
    title = "quantiles, one row for each level"
    kind = "quantiles"
    role = "quantile level"

    def forecast(self, at: Array, values: Array) -> Forecast:
        return Quantiles(at, values)

    def gather(self, rows: Rows, grouping: Grouping) -> list[Part]:
        label = rows.keys[self.label]
        unread = label.spread(np.isnan(label.values))
        if unread.any():
            row = int(np.argmax(unread))
            raise DataError(
                f"{rows.place(row)}: {self.label} is '{label.text(row)}', but a {self.role} must "
                "be a number. Fix the row, or leave such rows out with --where."
            )
        pivot = Pivot(grouping, label)
        values = pivot.spread(rows.numbers[self.value].astype(np.float64))
        return [Part(self.forecast(pivot.label_values(), values), all_missing(values))]


@dataclass(frozen=True)
class LongCdf(LongQuantiles):
    title = "probabilities, one row for each threshold"
    kind = "cdf"
    role = "threshold"

    def forecast(self, at: Array, values: Array) -> Forecast:
        return CdfPoints(at, values)
