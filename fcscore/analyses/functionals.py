"""The one number of a forecast that a decision rests on, beside what happened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Self

import numpy as np

from fcscore.cases.plan import RunPlan
from fcscore.diagnostics import DataError, UsageError
from fcscore.scores import functionals, quantiles
from fcscore.scores.arrays import Array, Fault, Mask
from fcscore.scores.events import probability_and_outcome
from fcscore.scores.forecasts import Point
from fcscore.scores.measures import ScoreMeasure
from fcscore.scores.registry import get_score

OUTCOME = " outcome"


class FunctionalMeasure(ScoreMeasure):
    """The probability that `brier` judges, the mean of `se`, or the one quantile of `qs`.

    It takes the forecasts that its score takes, with the same faults and cautions.
    """

    @classmethod
    def of(cls, measure: ScoreMeasure) -> Self:
        return cls(**{field.name: getattr(measure, field.name) for field in fields(measure)})

    @property
    def columns(self) -> Sequence[str]:
        return (self.name, OUTCOME)

    def check(self, kind: Any) -> None:
        event = not self.given.isdisjoint({"above", "below"})
        if self.score.name == "brier" and not event and kind != "event":
            raise UsageError("These forecasts need an event: pass --above X, --below X or both.")
        super().check(kind)

    def compute(self, forecast: Any, y: Array) -> dict[str, Array]:
        with np.errstate(all="ignore"):
            if self.score.name == "brier":
                x, y = probability_and_outcome(forecast, y, self.settings)
                # Rounding must not split one probability, such as 3/11, into two.
                x = np.round(np.clip(x, 0, 1), 15)
            elif self.score.name == "qs":
                x = np.fmax.reduce(quantiles.at_levels(forecast, self.settings.levels).values, 1)
            else:
                x = forecast.values if isinstance(forecast, Point) else functionals.mean(forecast)
        return {self.name: x + np.zeros(len(y)), OUTCOME: np.asarray(y, np.float64)}


class MeanMeasure(FunctionalMeasure):
    """For `se`. It also takes the probability of an event, which is the mean of its outcome."""

    @property
    def kinds(self) -> Sequence[str]:
        return (*self.score.kinds, "event")

    def check(self, kind: Any) -> None:
        pass

    def faults(self, forecast: Any, y: Array) -> list[Fault]:
        score = get_score("brier") if forecast.kind == "event" else self.score
        return score.faults(forecast, y, self.settings)

    def cautions(self, forecast: Any, y: Array) -> dict[str, Mask]:
        return {} if forecast.kind == "event" else super().cautions(forecast, y)


def require_forecasts(plan: RunPlan) -> None:
    for reading in plan.tables:
        if reading.schema.holds_scores:
            raise DataError(
                f"{reading.columns.name} holds scores. Pass the forecasts that they came from."
            )
