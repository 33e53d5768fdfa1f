"""Ensembles: a column for each member, one column of lists, or a row for each member."""

from dataclasses import dataclass

import numpy as np

from fcscore.cases.layouts.base import Layout, LongLayout, Part, all_missing, side_by_side
from fcscore.errors import DataError
from fcscore.rows.decoder import Rows
from fcscore.rows.grouping import Grouping, Pivot
from fcscore.scores.forecasts import Ensemble


@dataclass(frozen=True)
class WideEnsemble(Layout):
    title = "ensemble"
    kind = "ensemble"
    members: tuple[str, ...]
    weights: tuple[str, ...] = ()

    def numbers(self) -> dict[str, str]:
        return dict.fromkeys(self.members, "member") | dict.fromkeys(self.weights, "member weight")

    def build(self, rows: Rows, grouping: Grouping | None) -> list[Part]:
        members = side_by_side(rows, self.members)
        weights = side_by_side(rows, self.weights, np.float64) if self.weights else None
        if weights is not None and weights.shape != members.shape:
            raise DataError(
                f"{rows.place(0)} or after: the lists of members and of weights differ in length. "
                "Give one weight for each member."
            )
        return [Part(Ensemble(members, weights), all_missing(members))]


@dataclass(frozen=True)
class LongEnsemble(LongLayout):
    title = "ensemble, one row for each member"
    kind = "ensemble"
    role = "member label"
    weight: str | None = None
    joint: bool = False  # members are matched up across the components of a multivariate case

    def numbers(self) -> dict[str, str]:
        return super().numbers() | ({self.weight: "member weight"} if self.weight else {})

    def gather(self, rows: Rows, grouping: Grouping) -> list[Part]:
        pivot = Pivot(grouping, rows.keys[self.label])
        members = pivot.spread(rows.numbers[self.value])
        weights = (
            pivot.spread(rows.numbers[self.weight].astype(np.float64)) if self.weight else None
        )
        signatures = pivot.signatures() if self.joint else None
        return [Part(Ensemble(members, weights), all_missing(members), members=signatures)]
