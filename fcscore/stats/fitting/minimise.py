"""Minimisers for a mean score whose variables, and whose value, are all of order one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fcscore.arrays import Array

MAX_STEPS = 200
_LONGEST_STEP = 2.0
_NEGLIGIBLE_GAIN = 1e-11
_FLAT = 1e-9  # a curvature below this share of the largest is none


@dataclass(frozen=True)
class Minimum:
    """Where a search ended. `problem` says why that is no minimum, and is empty if it is one."""

    point: Array
    value: float
    problem: str = ""


def newton(
    value: Callable[[Array], float],
    derivatives: Callable[[Array], tuple[Array, Array]],
    start: Array,
) -> Minimum:
    """Newton's method with a line search. `value` is infinite where a point is impossible.

    A small gradient is not enough to stop at: it is also small on the way to infinity. The
    Hessian must be positive definite, and the next step short.
    """
    point, current = start, value(start)
    for _ in range(MAX_STEPS):
        gradient, hessian = derivatives(point)
        if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
            return Minimum(point, current, "the search ran into the edge of the possible values")
        curvatures, axes = np.linalg.eigh(hessian)
        floor = max(_FLAT * np.abs(curvatures).max(), 1e-14)
        # Absolute curvatures turn a saddle's uphill step downhill.
        step = -axes @ (axes.T @ gradient / np.maximum(np.abs(curvatures), floor))
        length = np.abs(step).max()
        if -gradient @ step < _NEGLIGIBLE_GAIN:
            if curvatures[0] <= floor or length > 0.05:
                return Minimum(point, current, "the score is flat, so the data do not settle it")
            final = value(point + step)
            return Minimum(point + step, final) if np.isfinite(final) else Minimum(point, current)

        step *= min(1.0, _LONGEST_STEP / length)
        for _ in range(40):
            trial = value(point + step)
            # Armijo's condition: the gain is a share of what the slope predicts.
            if trial < current + 1e-4 * gradient @ step:
                break
            step /= 2
        else:
            return Minimum(point, current, "no step lowers the score, though its slope is not 0")
        point, current = point + step, trial
    return Minimum(point, current, f"the score was still falling after {MAX_STEPS} steps")


def simplex(value: Callable[[Array], float], start: Array) -> Minimum:
    """Nelder and Mead's search, for a score with corners or with its minimum on an edge.

    A simplex can collapse short of the minimum, so the search starts again, turned another way,
    until it has gained nothing three times running.
    """
    from scipy.optimize import minimize

    rng = np.random.default_rng(0)
    point, current = start, value(start)
    runs_without_gain = 0
    for _ in range(40):
        rotation, _ = np.linalg.qr(rng.standard_normal((len(point), len(point))))
        corners = np.vstack([point, point + 0.1 ** (runs_without_gain + 1) * rotation])
        options = {"initial_simplex": corners, "xatol": 1e-9, "fatol": 1e-12}
        with np.errstate(invalid="ignore"):  # it subtracts infinite values
            result = minimize(value, point, method="Nelder-Mead", options=options)
        runs_without_gain = runs_without_gain + 1 if current - result.fun < 1e-9 else 0
        point, current = result.x, float(result.fun)
        if np.abs(point - start).max() > 15:
            return Minimum(point, current, "the search runs off to infinity")
        if runs_without_gain == 3:
            return Minimum(point, current)
    return Minimum(point, current, "the score was still falling when the search ended")
