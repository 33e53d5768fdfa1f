"""Warnings of an event: the two-by-two table, the ROC curve and economic value."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fcscore.arrays import Array

COUNTS = ("hits", "misses", "false_alarms", "correct_negatives")
COST_LOSS = np.arange(1, 100) / 100


@dataclass(frozen=True)
class WarningOutcomes:
    """The hits and false alarms of warning from each probability upwards, and of never warning."""

    decisions: Array  # the distinct probabilities, rising, and then infinity
    hits: Array
    false_alarms: Array

    @classmethod
    def of(cls, prob: Array, weight: Array, events: Array) -> Self:
        """The outcomes from rising probabilities, with the weight of cases and events at each."""
        hits, false_alarms = (
            np.append(np.cumsum(column[::-1])[::-1], 0.0) for column in (events, weight - events)
        )
        return cls(np.append(prob, np.inf), hits, false_alarms)

    @property
    def base_rate(self) -> float:
        """The share of the cases in which the event happened."""
        return _ratio(self.hits[0], self.hits[0] + self.false_alarms[0]).item()

    def counts(self, decision: float) -> tuple[Array, ...]:
        """The hits, misses, false alarms and correct negatives of warning from this probability."""
        at = self._entry(decision)
        hits, false_alarms = self.hits[at], self.false_alarms[at]
        return hits, self.hits[0] - hits, false_alarms, self.false_alarms[0] - false_alarms

    def roc(self) -> dict[str, Array]:
        """The ROC curve, from (0, 0) to (1, 1)."""
        return {
            "decision": self.decisions[::-1],
            "pofd": _ratio(self.false_alarms, self.false_alarms[0])[::-1],
            "pod": _ratio(self.hits, self.hits[0])[::-1],
        }

    def auc(self) -> float:
        """The chance that an event had a higher probability than a non-event; ties count half."""
        twice = (-np.diff(self.false_alarms) * (self.hits[1:] + self.hits[:-1])).sum()
        return _ratio(twice, 2 * self.hits[0] * self.false_alarms[0]).item()

    def value(self, ratios: Array, decision: float | None = None) -> dict[str, Array]:
        """The economic value at each cost-loss ratio, its potential, and the best decision.

        Value is the share of a perfect forecast's saving over the base rate (Richardson 2000).
        Acting costs the ratio, and an event that was not acted on costs 1. A user acts from the
        probability `decision`, or else from their ratio. The best decision gives the potential.
        """
        events, acted = self.hits[0], self.hits + self.false_alarms
        climate = np.minimum(ratios * acted[0], events)

        def value_at(entries: Array) -> Array:
            expense = ratios * acted[entries] + (events - self.hits[entries])
            return _ratio(climate - expense, climate - ratios * events)

        best = np.array([np.argmin(ratio * acted - self.hits) for ratio in ratios])
        potential = value_at(best)
        return {
            "cost_loss": ratios,
            "value": value_at(self._entry(ratios if decision is None else decision)),
            "potential_value": potential,
            "best_decision": np.where(np.isnan(potential), np.nan, self.decisions[best]),
        }

    def _entry(self, decision: Array | float) -> Array:
        """The index of the lowest probability that is at least `decision`."""
        # A probability of 0.7 that was stored as float32 is still at least 0.7.
        return np.searchsorted(self.decisions, decision - np.minimum(6e-8, 1e-5 * decision))


def table_scores(a: Array, c: Array, b: Array, d: Array) -> dict[str, Array]:
    """The scores of a two-by-two table, NaN where they are not defined.

    It has hits a, misses c, false alarms b and correct negatives d.
    """
    pod, pofd = _ratio(a, a + c), _ratio(b, b + d)
    by_chance = _ratio((a + b) * (a + c), a + b + c + d)
    with np.errstate(divide="ignore", invalid="ignore"):
        f, h, not_f, not_h = np.log(pofd), np.log(pod), np.log1p(-pofd), np.log1p(-pod)
        sedi = (f - h - not_f + not_h) / (f + h + not_f + not_h)  # Ferro and Stephenson (2011)
    return {
        "pod": pod,
        "far": _ratio(b, a + b),
        "pofd": pofd,
        "csi": _ratio(a, a + b + c),
        # With only hits it is 0 / 0, which rounding could hide.
        "ets": np.where(b + c + d > 0, _ratio(a - by_chance, a + b + c - by_chance), np.nan),
        "frequency_bias": _ratio(a + b, a + c),
        "sedi": sedi + 0.0,  # turns -0.0 into 0.0
    }


def _ratio(numerator: Array | float, denominator: Array | float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(denominator != 0, np.divide(numerator, denominator), np.nan)
