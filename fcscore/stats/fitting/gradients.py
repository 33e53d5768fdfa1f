"""Analytic first and second derivatives of the CRPS in the location and the scale.

For a location-scale family, CRPS = scale * C(x), where x = (z, a, b) holds the observation and
the two bounds in standard units. So the derivatives of C in x give all the others:

    d/dlocation = -sum(C')            d/dscale = C - x . C'
    Hessian = [[1 . C'' 1, 1 . C'' x], [1 . C'' x, x . C'' x]] / scale

An observation beyond a bound adds a constant to the score, so z is clipped to [a, b].
"""

from collections.abc import Mapping

import numpy as np

from fcscore.arrays import Array
from fcscore.scores.families import Family, get_family

_BASES = ("norm", "logis", "t")
FAMILIES = {form + base: (form, base) for base in _BASES for form in ("", "c", "t")}


def crps_derivatives(family: Family, y: Array, params: Mapping[str, Array]) -> tuple[Array, Array]:
    """The gradient (n, 2) and the Hessian (n, 2, 2) of each case's CRPS, for scale > 0."""
    form, base = FAMILIES[family.name]
    lower, upper = params.get("lower", -np.inf), params.get("upper", np.inf)
    location, scale = params["location"], params["scale"]
    points = np.broadcast_arrays(np.clip(y, lower, upper), lower, upper)
    x = np.array([(point - location) / scale for point in points])

    standard = {"location": np.array(0.0), "scale": np.array(1.0)}
    if base == "t":
        standard["df"] = params["df"]
    bounded = {**standard, "lower": x[1], "upper": x[2]} if form else standard
    score = family.crps(x[0], bounded)
    # The form is "t" for truncated, "c" for censored, or empty. The base "t" is Student's.
    if form == "t":
        first, second = _truncated(family, base, x, bounded, score)
    else:
        first, second = _censored(get_family(base), x, standard)

    x = np.where(np.isfinite(x), x, 0.0)  # an infinite bound has no derivatives to multiply
    gradient = np.stack([-first.sum(axis=0), score - (x * first).sum(axis=0)], axis=-1)
    directions = np.array([np.ones_like(x), x])
    hessian = np.einsum("pin,ijn,qjn->npq", directions, second, directions)
    return gradient, hessian / np.reshape(scale, (-1, 1, 1))


def _density(family: Family, x: Array, params: Mapping[str, Array]) -> Array:
    finite = np.isfinite(x)
    if not finite.any():
        return np.zeros_like(x)
    return np.where(finite, np.exp(-family.logs(np.where(finite, x, 0.0), params)), 0.0)


def _censored(base: Family, x: Array, standard: Mapping[str, Array]) -> tuple[Array, Array]:
    """C' and C'' for C = integral of F^2 from a to z, plus that of (1 - F)^2 from z to b."""
    z, a, b = x
    below, above = base.cdf(a, standard), base.sf(b, standard)
    first = np.array([2 * base.cdf(z, standard) - 1, -(below**2), above**2])
    second = np.zeros((3, *x.shape))
    for i, factor in enumerate((2.0, -2 * below, -2 * above)):
        second[i, i] = factor * _density(base, x[i], standard)
    return first, second


def _truncated(
    family: Family, base: str, x: Array, params: Mapping[str, Array], score: Array
) -> tuple[Array, Array]:
    """C' and C'' for the truncated distribution G with density g.

    They follow from dG/da = -g(a) (1 - G) and dG/db = -g(b) G.
    """
    z, a, b = x
    cdf, sf = family.cdf(z, params), family.sf(z, params)
    g_z, g_a, g_b = (_density(family, point, params) for point in x)

    # E(z - X)+ and E(X - z)+, by the means of the pieces on either side of z
    short = cdf * (z - family.mean({**params, "upper": np.where(z > a, z, b)}))
    excess = sf * (family.mean({**params, "lower": np.where(z < b, z, a)}) - z)

    a, b = np.where(np.isfinite(a), a, 0.0), np.where(np.isfinite(b), b, 0.0)
    c_a = 2 * g_a * (score - short)
    c_b = -2 * g_b * (score - excess)
    c_za, c_zb = -2 * g_a * sf, -2 * g_b * cdf
    c_aa = (_log_slope(base, a, params) + 3 * g_a) * c_a + 2 * g_a**2 * (z - a - short)
    c_bb = (_log_slope(base, b, params) - 3 * g_b) * c_b + 2 * g_b**2 * (b - z - excess)
    c_ab = -g_b * c_a + 2 * g_a * (c_b + g_b * short)
    first = np.array([cdf - sf, c_a, c_b])
    second = np.array([[2 * g_z, c_za, c_zb], [c_za, c_aa, c_ab], [c_zb, c_ab, c_bb]])
    return first, second


def _log_slope(base: str, x: Array, params: Mapping[str, Array]) -> Array:
    """f'/f for the standard density f."""
    if base == "norm":
        return -x
    if base == "logis":
        return -np.tanh(x / 2)
    return -x * (1 + 1 / params["df"]) / (1 + x**2 / params["df"])
