"""The scores that a parametric family computes itself."""

from collections.abc import Callable
from typing import Any

from fcscore.arrays import Array
from fcscore.scores.faults import Fault
from fcscore.scores.forecasts import Parametric
from fcscore.scores.settings import ScoreSettings


def crps(forecast: Parametric, y: Array, settings: ScoreSettings) -> Array:
    """The family's CRPS."""
    return forecast.family.crps(y, forecast.params)


def logs(forecast: Parametric, y: Array, settings: ScoreSettings) -> Array:
    """The family's logarithmic score."""
    return forecast.family.logs(y, forecast.params)


def faults(quantity: Any) -> Callable[[Parametric, Array, ScoreSettings], list[Fault]]:
    """The faults of a score that needs the family's crps, logs, cdf, mean or variance."""
    return lambda forecast, y, settings: forecast.family.faults(forecast.params, quantity)
