"""Adaptive integration of one function for each case, all cases at once.

The range is cut into panels, and a panel is halved until a polynomial fits it. The nodes include
a panel's ends, so a step in a monotone function cannot hide between them. A function that is
constant between integers, as the distribution function of a count is, is summed instead: term by
term in short panels, and in long ones through the same fit, in polynomials that are orthogonal
on the integers. The work then grows with the logarithm of the counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from fcscore.arrays import Array, Mask

NODES = 25
TOLERANCE = 1e-11  # of a panel's last coefficients, relative to the whole integral
MOST_PANELS = 4000  # for one case
CASES_AT_ONCE = 512
_CHEBYSHEV = np.sin(np.linspace(0, np.pi / 2, NODES)) ** 2
_TAIL_STEPS = 4.0 ** np.arange(NODES + 1) - 1


@dataclass(frozen=True)
class Integrand:
    """f(x) u(x), with f >= 0 and a weight u >= 0 that is the same for all cases.

    `f(cases, start, x)` gives the values at x (panels, nodes) in the panels that begin at
    `start`. With `lattice`, f(x) is f(floor x), and u enters through its `antiderivative`.
    """

    f: Callable[[Array, Array, Array], Array]
    weight: Callable[[Array], Array] = np.ones_like
    antiderivative: Callable[[Array], Array] = np.positive
    lattice: bool = False


def integrate(integrand: Integrand, lower: Array, upper: Array, marks: Array) -> Array:
    """The integrals from `lower` to `upper` (n,), either of which may be infinite.

    `marks` (n, k) holds the points where the integrand jumps or bends, and should span its bulk;
    beyond them it must fall. A case that does not converge is NaN.
    """
    result = np.zeros(len(marks))
    for start in range(0, len(marks), CASES_AT_ONCE):
        block = slice(start, start + CASES_AT_ONCE)
        result[block] = _refine(integrand, start, lower[block], upper[block], marks[block])
    return result


def _refine(integrand: Integrand, first: int, lower: Array, upper: Array, marks: Array) -> Array:
    n = len(marks)
    cuts = np.column_stack([lower, upper, marks])
    finite = np.where(np.isfinite(cuts), cuts, np.nan)
    least, most = np.fmin.reduce(finite, axis=1), np.fmax.reduce(finite, axis=1)
    span = np.where(most > least, most - least, 1.0)
    if integrand.lattice:
        cuts, span = np.column_stack([cuts, np.floor(cuts), np.ceil(cuts)]), np.ceil(span)
    cuts = np.sort(np.clip(cuts, lower[:, None], upper[:, None]), axis=1)
    case, column = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
    lo, hi = cuts[case, column], cuts[case, column + 1]
    reach = span[case]  # how far the next panel of an infinite tail extends, over 3

    value, error = _estimate(integrand, first + case, lo, hi, reach)
    while True:
        total = np.bincount(case, value, n)
        middle = np.where(hi == np.inf, lo + 3 * reach, lo / 2 + hi / 2)
        middle = np.where(lo == -np.inf, hi - 3 * reach, middle)
        if integrand.lattice:
            middle = np.floor(middle)
        split = (error > TOLERANCE * total[case] + 1e-300) & (lo < middle) & (middle < hi)
        split &= (np.bincount(case, minlength=n) < MOST_PANELS)[case]
        if not split.any():
            unsure = np.bincount(case, error, n) > 1e4 * TOLERANCE * total + 1e-14 * span
            return np.where(unsure, np.nan, np.maximum(total, 0))
        halves = (
            np.tile(case[split], 2),
            np.concatenate([lo[split], middle[split]]),
            np.concatenate([middle[split], hi[split]]),
            np.tile(4 * reach[split], 2),
        )
        estimates = _estimate(integrand, first + halves[0], *halves[1:])
        case, lo, hi, reach, value, error = (
            np.concatenate([old[~split], new])
            for old, new in zip(
                (case, lo, hi, reach, value, error), halves + estimates, strict=True
            )
        )


def _estimate(
    integrand: Integrand, case: Array, lo: Array, hi: Array, reach: Array
) -> tuple[Array, Array]:
    """Each panel's integral and a bound on its error."""
    value, error = np.zeros(len(case)), np.zeros(len(case))
    tail = np.isinf(lo) | np.isinf(hi)
    if tail.any():
        error[tail] = _tail_bound(integrand, case[tail], lo[tail], hi[tail], reach[tail])
    if not tail.all():
        rule = _sum if integrand.lattice else _integral
        value[~tail], error[~tail] = rule(integrand, case[~tail], lo[~tail], hi[~tail])
    return value, error


def _tail_bound(integrand: Integrand, case: Array, lo: Array, hi: Array, reach: Array) -> Array:
    """An upper sum over an infinite panel, which counts as 0 once this is small enough."""
    steps = reach[:, None] * _TAIL_STEPS
    x = np.where(np.isinf(hi)[:, None], lo[:, None] + steps, hi[:, None] - steps)[:, :-1]
    x = np.minimum(x, np.nextafter(hi, -np.inf)[:, None])
    heights = integrand.f(case, lo, np.floor(x) if integrand.lattice else x) * integrand.weight(x)
    return np.nansum(heights * np.diff(steps, axis=1), axis=1)


def _integral(integrand: Integrand, case: Array, lo: Array, hi: Array) -> tuple[Array, Array]:
    width = hi - lo
    # Each node is measured from its nearer end, since the other may be far larger.
    from_lo, from_hi = width[:, None] * _CHEBYSHEV, width[:, None] * _CHEBYSHEV[::-1]
    x = np.where(_CHEBYSHEV < 0.5, lo[:, None] + from_lo, hi[:, None] - from_hi)
    # A point mass at the panel's upper end belongs to the next panel.
    x = np.minimum(x, np.nextafter(hi, lo)[:, None])
    heights = integrand.f(case, lo, x) * integrand.weight(x)
    coefficients = np.einsum("ij,pj->pi", _continuous_rule(), heights)
    error = width * np.abs(coefficients[:, 1:]).sum(axis=1)
    # No halving can beat the rounding of x itself.
    rounding = 4 * np.spacing(np.maximum(np.abs(lo), np.abs(hi))) * np.ptp(heights, axis=1)
    return width * coefficients[:, 0], np.where(error > rounding, error, 0)


def _sum(integrand: Integrand, case: Array, lo: Array, hi: Array) -> tuple[Array, Array]:
    cells = np.ceil(hi) - np.floor(lo)
    k = np.floor(lo)[:, None] + _lattice_nodes(cells)
    start, end = (np.clip(edge, lo[:, None], hi[:, None]) for edge in (k, k + 1))
    mass = np.abs(integrand.antiderivative(end) - integrand.antiderivative(start))
    terms = integrand.f(case, lo, k) * mass
    value, error = terms.sum(axis=1), np.zeros(len(case))
    long: Mask = cells > NODES
    if long.any():
        sizes, which = np.unique(cells[long], return_inverse=True)
        rules = _rules((_lattice_nodes(sizes) + 0.5) / sizes[:, None], sizes)
        coefficients = np.einsum("pij,pj->pi", rules[which], terms[long]) * cells[long, None]
        value[long], error[long] = coefficients[:, 0], np.abs(coefficients[:, 1:]).sum(axis=1)
    return value, error


def _lattice_nodes(cells: Array) -> Array:
    """Distinct integers from 0 to cells - 1 that crowd to the ends; 0, 1, ... if cells are few."""
    return np.arange(NODES) + np.rint(np.maximum(cells - NODES, 0)[:, None] * _CHEBYSHEV)


@cache
def _continuous_rule() -> Array:
    return _rules(_CHEBYSHEV[None], np.array([np.inf]))[0]


def _rules(nodes: Array, cells: Array) -> Array:
    """Matrices from the values at `nodes` in [0, 1] to the mean and the last four coefficients.

    The basis is Gram's polynomials on so many cells, which for infinitely many are Legendre's.
    """
    t = 2 * nodes - 1
    basis, previous, b_previous = [np.ones_like(t)], np.zeros_like(t), np.zeros((len(t), 1))
    for degree in range(1, NODES):
        b = degree * np.sqrt((1 - (degree / cells[:, None]) ** 2) / (4 * degree**2 - 1))
        basis.append((t * basis[-1] - b_previous * previous) / b)
        previous, b_previous = basis[-2], b
    return np.linalg.inv(np.stack(basis, axis=2))[:, [0, -4, -3, -2, -1]]
