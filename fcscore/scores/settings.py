"""The settings that scores take."""

from dataclasses import dataclass

from fcscore.scores.arrays import Array


@dataclass(frozen=True)
class Settings:
    """Each score reads the fields that its registry entry names."""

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
    component_weights: tuple[float, ...] = ()  # in the sum of marginal scores
