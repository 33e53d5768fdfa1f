"""Whether a comparison with a baseline passes, perhaps with a margin."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array
from fcscore.diagnostics import NAME, NUMBER, UsageError, option, remedy
from fcscore.scores.score import Score
from fcscore.stats.inference.options import InferenceOptions


@dataclass(frozen=True)
class Margin:
    """How much worse than the baseline a model may be."""

    size: float
    relative: bool  # whether `size` is a percentage of the baseline's mean, or in the score's units

    @classmethod
    def of(cls, written: str | float, baseline: str | None) -> Margin:
        """The margin that the user wrote, such as "1%" or 0.01."""
        text = str(written).strip()
        try:
            size = float(text.removesuffix("%"))
        except ValueError:
            size = math.nan
        if not 0 <= size < math.inf:
            raise UsageError(
                option("margin")
                + f" is {written!r}, but must be a percentage of the baseline's mean, such as 1%, "
                "or a number in the units of the score, and not negative.",
                code="invalid-option",
            )
        if baseline is None:
            raise _no_baseline_error("margin")
        return cls(size, text.endswith("%"))

    def check(self, scores: Iterable[Score]) -> None:
        """Refuse a percentage of a score that can be negative."""
        for score in scores:
            if self.relative and score.can_be_negative:
                raise UsageError(
                    f"{score.name} can be negative, so a margin of {self} means nothing.",
                    remedy("Give the margin in the units of the score", margin=NUMBER),
                    code="option-conflict",
                )

    def amounts(self, baseline_means: Array) -> Array:
        """The margin in the score's units, for each mean of the baseline."""
        if not self.relative:
            return np.full(len(baseline_means), self.size)
        return np.where(np.isfinite(baseline_means), baseline_means, np.nan) * self.size / 100

    def __str__(self) -> str:
        return f"{self.size:g}%" if self.relative else f"{self.size:g}"


@dataclass(frozen=True)
class ComparisonGate:
    """The condition of `--fail-if`. `name` is "worse" or "not-better"."""

    name: str
    alpha: float
    margin: Margin | None

    @classmethod
    def of(
        cls, name: str, baseline: str | None, inference: InferenceOptions, margin: Margin | None
    ) -> ComparisonGate:
        """The gate, unless it has no baseline or the test could never change its answer."""
        if baseline is None:
            raise _no_baseline_error("fail_if")
        if inference.alternative == {"worse": "less", "not-better": "greater"}[name]:
            raise UsageError(
                option("fail_if", name)
                + " would always give the same answer under "
                + option("alternative", inference.alternative)
                + ".",
                remedy(alternative=None),
                code="option-conflict",
            )
        return cls(name, inference.alpha, margin)

    @property
    def p_column(self) -> str:
        """The column of a comparison whose p-values decide."""
        return "p_margin" if self.margin else "p_adjusted"

    def failures(self, comparison: pa.Table) -> list[dict[str, Any]]:
        """The rows of a comparison in which model_a fails the gate against model_b.

        Under "not-better", a row without a test fails.
        """

        def fails(row: dict[str, Any]) -> bool:
            significant = row[self.p_column] is not None and row[self.p_column] <= self.alpha
            excess = row["diff"] - (row["margin"] if self.margin else 0) if significant else 0
            if self.name == "not-better":
                return not excess < 0
            # An infinite mean has no test, but is worse than a finite one.
            return excess > 0 or (row["mean_a"] == np.inf and row["mean_b"] != np.inf)

        return list(filter(fails, comparison.to_pylist()))

    def finding(self, baseline: str, passed: bool) -> str:
        """The words that follow "the model is", for a model that passed or failed."""
        if self.name == "worse":
            amount = f" by more than {self.margin}" if self.margin else ""
            return f"{'not ' if passed else ''}worse than {baseline}{amount}"
        claim = f"at most {self.margin} worse" if self.margin else "better"
        return f"{'' if passed else 'not shown to be '}{claim} than {baseline}"


def _no_baseline_error(name: str) -> UsageError:
    advice = remedy("Name the model to judge against", baseline=NAME)
    return UsageError(option(name) + " needs a baseline.", advice, code="missing-option")
