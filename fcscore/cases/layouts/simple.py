"""Points, probabilities of events and categories, and scores that were computed earlier."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fcscore.cases.layouts.base import Layout, LongLayout, Part, all_missing
from fcscore.errors import DataError
from fcscore.rows.decoder import Rows
from fcscore.rows.grouping import Grouping, Pivot
from fcscore.rows.keys import Key
from fcscore.rows.tokens import KeyReader
from fcscore.scores.arrays import Array
from fcscore.scores.forecasts import Categories, Event, Forecast, Point


@dataclass(frozen=True)
class Points(Layout):
    title = "point forecasts"
    kind = "point"
    column: str

    def numbers(self) -> dict[str, str]:
        return {self.column: "point forecast"}

    def forecast(self, values: Array) -> Forecast:
        return Point(values)

    def build(self, rows: Rows, grouping: Grouping | None) -> list[Part]:
        values = rows.numbers[self.column].astype(np.float64)
        return [Part(self.forecast(values), np.isnan(values))]


@dataclass(frozen=True)
class Events(Points):
    title = "probabilities of an event"
    kind = "event"

    def numbers(self) -> dict[str, str]:
        return {self.column: "probability of the event"}

    def forecast(self, values: Array) -> Forecast:
        return Event(values)


@dataclass(frozen=True)
class Scale:
    """Categories in their order."""

    labels: tuple[str, ...]
    by_name: bool = False  # observations are the categories' names, and are read as positions

    def key(self) -> Key:
        return KeyReader().entries(pa.array(self.labels, pa.string()), np.arange(len(self.labels)))

    @property
    def numeric(self) -> bool:
        return not np.isnan(self.key().values).any()

    def outcomes(self) -> Array:
        """The observation that stands for each category."""
        return np.arange(len(self.labels), dtype=float) if self.by_name else self.key().values

    def observed(self, key: Key) -> Array:
        """Names as observations: NaN where there is none, and -1 for an unknown one."""
        positions = self.positions(key).astype(np.float64)
        positions[(positions < 0) & key.missing()] = np.nan
        return key.spread(positions)

    def positions(self, key: Key) -> Array:
        """Each entry's position on the scale, or -1."""
        position = {token: i for i, token in enumerate(self.key().tokens.tolist())}
        return np.array([position.get(token, -1) for token in key.tokens.tolist()], np.int64)


@dataclass(frozen=True)
class LongCategories(LongLayout):
    title = "probabilities, one row for each category"
    kind = "categories"
    role = "category"
    scale: Scale = Scale(())  # filled in once every file has been seen

    def gather(self, rows: Rows, grouping: Grouping) -> list[Part]:
        label = rows.keys[self.label]
        positions = label.spread(self.scale.positions(label))
        if (positions < 0).any():
            row = int(np.argmin(positions))
            raise DataError(
                f"{rows.place(row)}: {self.label} is '{label.text(row)}', which is not one of "
                f"{', '.join(self.scale.labels)}. List every category, in order, in --categories."
            )
        Pivot(grouping, label)  # refuses a category that is given twice
        probs = np.zeros((len(grouping), len(self.scale.labels)))
        probs[grouping.cases, positions] = rows.numbers[self.value]
        missing = np.any(np.isnan(probs), axis=1)
        values = tuple(self.scale.key().values.tolist()) if self.scale.numeric else ()
        return [Part(Categories(probs, values), missing, outcomes=self.scale.outcomes())]


@dataclass(frozen=True)
class Scored(Forecast):
    """Stands in for the forecasts whose scores a per-case file holds."""

    kind = "scores"
    columns: dict[str, Array]


@dataclass(frozen=True)
class StoredScores(Layout):
    title = "per-case scores"
    kind = "scores"
    columns: tuple[str, ...]
    others: tuple[str, ...] = ()  # scores that are not asked for

    def numbers(self) -> dict[str, str]:
        return dict.fromkeys(self.columns, "score")

    def unread(self) -> tuple[str, ...]:
        return self.others

    def build(self, rows: Rows, grouping: Grouping | None) -> list[Part]:
        columns = {name: rows.numbers[name].astype(np.float64) for name in self.columns}
        return [Part(Scored(columns), all_missing(np.column_stack(list(columns.values()))))]
