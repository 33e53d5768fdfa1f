"""How the values of single cases make up a score.

Every score is summed as a weighted mean of some term, so that totals merge and tests see the
right variance. Most terms are the case's score itself. Under a root, the term is its square. A
ratio sum(loss) / sum(|y|) is the mean of loss / |y| with the weights |y|.
"""

from dataclasses import dataclass

import numpy as np

from fcscore.arrays import Array
from fcscore.diagnostics import warning

# Stands for |y| = 0. It cancels in weight times term, so that the case's loss counts in full.
_NEXT_TO_NOTHING = 2.0**-300
ZERO_DIVISOR = warning(
    "every observation is 0, so there is nothing to divide by.", code="undefined-score"
)


@dataclass(frozen=True)
class Pooling:
    """How a score pools its cases: as a plain mean, the `root` of one, or a `ratio` of sums."""

    root: bool = False
    ratio: bool = False
    needs_scale: bool = False

    def scaled(self, terms: Array, scale: Array) -> Array:
        """The terms when each score is divided by its scale. A ratio has that in its weights."""
        with np.errstate(over="ignore"):
            return terms if self.ratio else terms / scale / scale if self.root else terms / scale

    def per_case(self, terms: Array, sizes: Array | None) -> Array:
        """The values for a per-case file: the error's size for a root, and the loss for a ratio."""
        return np.sqrt(terms) if self.root else terms if sizes is None else terms * sizes

    def terms(self, per_case: Array, sizes: Array | None) -> Array:
        """The terms from the values of a per-case file, which undoes `per_case`."""
        return per_case**2 if self.root else per_case if sizes is None else per_case / sizes

    def of_mean(self, mean: Array, weight: Array) -> Array:
        """The score, from the mean term and the sum of the weights."""
        return np.sqrt(mean) if self.root else np.where(self.divides_by_zero(weight), np.nan, mean)

    def divides_by_zero(self, weight: Array) -> Array:
        """Where a ratio's observations are all 0, going by the sum of its weights."""
        return self.ratio & (weight > 0) & (weight < _NEXT_TO_NOTHING ** (2 / 3))


def size(y: Array) -> Array:
    """The weight of each case in a ratio."""
    return np.maximum(np.abs(y), _NEXT_TO_NOTHING)
