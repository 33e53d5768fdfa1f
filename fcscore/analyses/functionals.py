"""The one number of a forecast that a decision rests on, beside what happened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Self

import numpy as np

from fcscore.arrays import Array
from fcscore.cases.plan import RunPlan
from fcscore.diagnostics import DataError, UsageError, remedy
from fcscore.scores import functionals, quantiles
from fcscore.scores.events import probability_and_outcome
from fcscore.scores.faults import Cautions, Fault
from fcscore.scores.forecasts import Point
from fcscore.scores.measures import ScoreMeasure
from fcscore.scores.options import EVENT_REMEDIES
from fcscore.scores.registry import get_score

OUTCOME = " outcome"  # the space keeps it apart from the name of any score


class FunctionalMeasure(ScoreMeasure):
    """Gives one number of each forecast, and the outcome, in place of a score.

    The number is the probability that `brier` judges, the mean of `se`, or the one quantile of
    `qs`. It takes the forecasts that its score takes, with the same faults and cautions.
    """

    @classmethod
    def of(cls, measure: ScoreMeasure) -> Self:
        """The functional that this measure's score judges."""
        return cls(**{field.name: getattr(measure, field.name) for field in fields(measure)})

    @property
    def columns(self) -> Sequence[str]:
        return (self.name, OUTCOME)

    def check(self, kind: Any) -> None:
        """Refuse what the score refuses, and a probability without an event."""
        event = not self.given.isdisjoint({"above", "below"})
        if self.score.name == "brier" and not event and kind != "event":
            raise UsageError("The forecasts need an event.", *EVENT_REMEDIES, code="missing-option")
        super().check(kind)

    def compute(self, forecast: Any, y: Array) -> dict[str, Array]:
        """Each case's probability, quantile or mean, and its outcome."""
        with np.errstate(all="ignore"):
            if self.score.name == "brier":
                x, y = probability_and_outcome(forecast, y, self.settings)
                # Rounding must not split one probability, such as 3/11, into two.
                x = np.round(np.clip(x, 0, 1), 15)
            elif self.score.name == "qs":
                at_level = quantiles.at_levels(forecast, self.settings.levels).values
                x = np.fmax.reduce(at_level, 1)  # a table's other levels are NaN
            else:
                x = forecast.values if isinstance(forecast, Point) else functionals.mean(forecast)
        # Adding zeros gives one float for each case, even where x is a single number.
        return {self.name: x + np.zeros(len(y)), OUTCOME: np.asarray(y, np.float64)}


class MeanMeasure(FunctionalMeasure):
    """Gives each forecast's mean. It also takes an event's probability, the mean of its outcome."""

    @property
    def kinds(self) -> Sequence[str]:
        return (*self.score.kinds, "event")

    def check(self, kind: Any) -> None:
        """Refuse nothing, since every kind in `kinds` has a mean."""

    def faults(self, forecast: Any, y: Array) -> list[Fault]:
        score = get_score("brier") if forecast.kind == "event" else self.score
        return score.faults(forecast, y, self.settings)

    def cautions(self, forecast: Any, y: Array) -> Cautions:
        return {} if forecast.kind == "event" else super().cautions(forecast, y)


def require_forecasts(plan: RunPlan) -> None:
    """Refuse a run whose files hold stored scores."""
    for table_plan in plan.tables:
        if table_plan.schema.holds_scores:
            raise DataError(
                "it holds scores, not forecasts.",
                remedy("Name the forecasts that they came from"),
                code="no-forecast",
                at=table_plan.columns.table.location,
            )
