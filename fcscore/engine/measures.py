"""What the engine works out for each case: a score, or any other function of a forecast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fcscore.scores.arrays import Array, Fault, Mask
from fcscore.scores.registry import Score
from fcscore.scores.settings import Settings


class Measure:
    """Must be picklable and safe to call from several threads."""

    name: str
    undefined = "it is not defined for them"  # why a case may have no value

    @property
    def kinds(self) -> Sequence[str]:
        """The kinds of forecast that it takes, the most suitable first."""
        raise NotImplementedError

    @property
    def columns(self) -> Sequence[str]:
        """The names of its per-case columns. NaN in the first means that a case has no value."""
        return (self.name,)

    def check(self, kind: Any) -> None:
        """Raise a UsageError if it cannot take this kind of forecast."""

    def faults(self, forecast: Any, y: Array) -> list[Fault]:
        return []

    def cautions(self, forecast: Any, y: Array) -> dict[str, Mask]:
        return {}

    def compute(self, forecast: Any, y: Array) -> dict[str, Array]:
        """An array of shape (n,) for each column, from cases without faults."""
        raise NotImplementedError


@dataclass
class ScoreMeasure(Measure):
    """A score with its settings, under its own name or another."""

    score: Score
    settings: Settings
    name: str = ""

    def __post_init__(self) -> None:
        self.name = self.name or self.score.name
        self.score_name = self.score.name
        self.undefined = self.score.undefined

    @property
    def kinds(self) -> Sequence[str]:
        return self.score.kinds

    @property
    def columns(self) -> Sequence[str]:
        prefix = "" if self.name == self.score.name else f"{self.name}_"
        return (self.name, *(prefix + part for part in self.score.parts))

    def check(self, kind: Any) -> None:
        self.score.check(kind, self.settings)

    def faults(self, forecast: Any, y: Array) -> list[Fault]:
        return self.score.faults(forecast, y, self.settings)

    def cautions(self, forecast: Any, y: Array) -> dict[str, Mask]:
        return self.score.cautions(forecast, y, self.settings)

    def compute(self, forecast: Any, y: Array) -> dict[str, Array]:
        computed = self.score.compute(forecast, y, self.settings)
        return dict(zip(self.columns, computed.values(), strict=True))
