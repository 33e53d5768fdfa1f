"""Whether a comparison with a baseline passes, perhaps with a margin."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import UsageError
from fcscore.scores.arrays import Array
from fcscore.scores.score import Score
from fcscore.stats.inference.options import InferenceOptions, require_choice

GATES = ("worse", "not-better")


@dataclass(frozen=True)
class Margin:
    """How much worse than the baseline a model may be."""

    size: float
    relative: bool  # whether `size` is a percentage of the baseline's mean, or in the score's units

    @classmethod
    def of(cls, written: str | float, baseline: str | None) -> Margin:
        text = str(written).strip()
        try:
            size = float(text.removesuffix("%"))
        except ValueError:
            size = math.nan
        if not 0 <= size < math.inf:
            raise UsageError(
                f"--margin is {written!r}, but must be a percentage of the baseline's mean, such "
                "as 1%, or a number in the units of the score, and not negative."
            )
        if baseline is None:
            raise UsageError("--margin is measured from a baseline. Name it with --baseline.")
        return cls(size, text.endswith("%"))

    def check(self, scores: Iterable[Score]) -> None:
        for score in scores:
            if self.relative and score.can_be_negative:
                raise UsageError(
                    f"--margin {self}: {score.name} can be negative, so a percentage of it means "
                    "nothing. Give the margin in the units of the score, such as 0.01."
                )

    def amounts(self, baseline_means: Array) -> Array:
        if not self.relative:
            return np.full(len(baseline_means), self.size)
        return np.where(np.isfinite(baseline_means), baseline_means, np.nan) * self.size / 100

    def __str__(self) -> str:
        return f"{self.size:g}{'%' * self.relative}"


@dataclass(frozen=True)
class ComparisonGate:
    name: str
    alpha: float
    margin: Margin | None

    @classmethod
    def of(
        cls, name: str, baseline: str | None, procedure: InferenceOptions, margin: Margin | None
    ) -> ComparisonGate:
        require_choice("--fail-if", name, GATES)
        if baseline is None:
            raise UsageError("--fail-if judges against a baseline. Name it with --baseline.")
        if procedure.alternative == {"worse": "less", "not-better": "greater"}[name]:
            raise UsageError(
                f"--fail-if {name} would never change its mind under --alternative "
                f"{procedure.alternative}."
            )
        return cls(name, procedure.alpha, margin)

    @property
    def p_column(self) -> str:
        return "p_margin" if self.margin else "p_adjusted"

    def failures(self, comparison: pa.Table) -> list[dict[str, Any]]:
        """The rows that fail against model_b. A row without a test is not better."""

        def fails(row: dict[str, Any]) -> bool:
            decided = row[self.p_column] is not None and row[self.p_column] <= self.alpha
            excess = row["diff"] - (row["margin"] if self.margin else 0) if decided else 0
            if self.name == "not-better":
                return not excess < 0
            return excess > 0 or (row["mean_a"] == np.inf != row["mean_b"])

        return list(filter(fails, comparison.to_pylist()))

    def finding(self, baseline: str, passed: bool) -> str:
        """What follows "the model is"."""
        if self.name == "worse":
            amount = f" by more than {self.margin}" if self.margin else ""
            return f"{'not ' * passed}worse than {baseline}{amount}"
        claim = f"at most {self.margin} worse" if self.margin else "better"
        return f"{'' if passed else 'not shown to be '}{claim} than {baseline}"
