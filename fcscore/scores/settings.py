"""The settings that scores take."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcscore.scores.arrays import Array


@dataclass(frozen=True)
class ScoreSettings:
    """Each score reads the fields that its registry entry names.

    `above`, `below` and each of `thresholds` may be an array, with a value for each case.
    """

    estimator: str = "ecdf"
    bandwidth: float | None = None  # of a kernel density; R's bw.nrd if unset
    beta: float = 1.0  # exponent of the energy score
    p: float = 0.5  # order of the variogram score
    above: float | None = None  # the event, or the region of a weighted score
    below: float | None = None
    levels: tuple[float, ...] = ()  # quantile levels
    coverage: float | None = None  # of the central interval in the interval score
    thresholds: tuple[float, ...] = ()  # the bounds between categories in the rps
    weight_function: str | None = None  # center, tails, left or right
    weight_location: float = 0.0  # of a threshold weight function
    weight_scale: float = 1.0
    pair_weights: str | Array = "unit"  # or "inverse-distance", or a (d, d) matrix
    circular: float | None = None  # a whole turn, if the values are directions
    component_weights: tuple[float, ...] = ()  # in the sum of marginal scores

    def per_case(self) -> list[Array]:
        """The thresholds that are arrays."""
        held: list[Any] = [self.above, self.below, *self.thresholds]
        return [own for own in held if isinstance(own, np.ndarray)]

    def take(self, cases: Array | slice | int) -> ScoreSettings:
        """The settings of some cases, or of one."""

        def own(value: Any) -> Any:
            return value[cases] if isinstance(value, np.ndarray) else value

        if not self.per_case():
            return self
        thresholds = tuple(map(own, self.thresholds))
        return replace(self, above=own(self.above), below=own(self.below), thresholds=thresholds)
