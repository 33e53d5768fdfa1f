"""Analytic derivatives of the CRPS in the location and the scale, for fitting one's own models."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fcscore.api.arrays import argument_error
from fcscore.api.distributions import CheckedCases
from fcscore.arrays import Array
from fcscore.scores.families import get_family
from fcscore.scores.faults import Fault
from fcscore.stats.fitting.gradients import FAMILIES, crps_derivatives


def crps_gradient(y: ArrayLike, family: str, **parameters: ArrayLike) -> Array:
    """The derivatives of the CRPS in (location, scale), on a new last axis.

    Args:
        y: The observations.
        family: norm, logis or t, censored (cnorm, clogis, ct) or truncated (tnorm, tlogis, tt).
        **parameters: The family's parameters, as for `crps`.

    Returns:
        An array in the shape of the cases, with a further axis of length 2.

    Example:
        >>> crps_gradient(1.0, "norm", location=0, scale=1).round(4)
        array([-0.6827, -0.0802])
    """
    return _derivatives(y, family, parameters)[0]


def crps_hessian(y: ArrayLike, family: str, **parameters: ArrayLike) -> Array:
    """The second derivatives of the CRPS in (location, scale), on two new last axes.

    Args:
        y: The observations.
        family: As for `crps_gradient`.
        **parameters: The family's parameters, as for `crps`.

    Returns:
        An array in the shape of the cases, with two further axes of length 2.

    Example:
        >>> crps_hessian(2.0, "norm", location=0, scale=1).round(3)
        array([[0.108, 0.216],
               [0.216, 0.432]])
    """
    return _derivatives(y, family, parameters)[1]


def _derivatives(
    y: ArrayLike, family: str, parameters: Mapping[str, ArrayLike]
) -> tuple[Array, Array]:
    """The gradient and the Hessian of each case, with NaN for the missing ones."""
    if isinstance(family, str) and get_family(family).name not in FAMILIES:
        raise argument_error(
            f"{family} has no analytic derivatives of the CRPS. These do: {', '.join(FAMILIES)}."
        )
    cases = CheckedCases(family, parameters, y=y)
    params = cases.params
    scale, lower = params["scale"], params.get("lower", np.array(-np.inf))
    cases.refuse(cases.family.faults(params, "crps"))
    cases.refuse([Fault(np.asarray(scale == 0), "a derivative needs scale > 0", "scale", scale)])
    cases.refuse([Fault(np.isinf(cases.at), "a derivative needs a finite y", "y", cases.at)])
    gradient = np.full((math.prod(cases.shape), 2), np.nan)
    hessian = np.full((*gradient.shape, 2), np.nan)
    kept = np.arange(cases.count) if cases.kept is None else cases.kept
    # Between equal bounds there is one possible value, whatever the location and the scale.
    free = np.broadcast_to(lower < params.get("upper", np.inf), cases.count)
    gradient[kept[~free]] = hessian[kept[~free]] = 0.0
    if free.any():
        params = {name: values[free] if values.ndim else values for name, values in params.items()}
        gradient[kept[free]], hessian[kept[free]] = crps_derivatives(
            cases.family, cases.at[free], params
        )
    return gradient.reshape(*cases.shape, 2), hessian.reshape(*cases.shape, 2, 2)
