"""The tail ratios of `symmetric` far out in a t distribution, where their closed forms cancel.

tau is 1 / df, so the normal distribution is tau = 0.
"""

import numpy as np

from fcscore.arrays import Array

FAR = 10.0  # from here on, 23 terms of the series give every digit

Tail = tuple[Array, Array, Array]  # mills, excess, square


def _series(x: Array, tau: Array | float, first: int = 0) -> Array:
    """r in mills = (1 + tau x^2) (1 - r) / x.

    1 - r is 2F1(1/2, 1; df/2 + 1; -df / x^2), summed from its `first` term ratio on.
    """
    inverse_square = 1 / (x * x)
    rest: Array = np.zeros(())
    for n in range(22, first - 1, -1):
        rest = (2 * n + 1) / (1 + (2 * n + 2) * tau) * inverse_square * (1 - rest)
    return rest


def far_mills(x: Array, tau: Array | float) -> Array:
    """`Symmetric.mills` far out, by a series."""
    return (1 + tau * x * x) * (1 - _series(x, tau)) / x


def far_excess(x: Array, tau: Array | float) -> Array:
    """`Symmetric.excess` far out, by a series."""
    return (1 + tau * x * x) * (tau / (1 - tau) + _series(x, tau))


def far_tail(x: Array, tau: Array | float) -> Tail:
    """`Symmetric.tail` far out, by a series."""
    r, spread = _series(x, tau), 1 + tau * x * x
    paired = _series(x * np.sqrt(2 - tau), tau / (2 - tau))
    square = tau / (2 - tau) - r * r + 2 / (1 - tau) * (paired / (2 - tau) - tau * r)
    return spread * (1 - r) / x, spread * (tau / (1 - tau) + r), spread / x * spread * square


def far_second(x: Array, tau: Array | float) -> Array:
    """`Symmetric.second` far out, by a series."""
    later = _series(x, tau, first=1)
    r = (1 - later) / ((1 + 2 * tau) * x * x)
    bracket = 2 * (tau * x) ** 2 / (1 - tau) + (4 * tau + (1 - 2 * tau) * later) / (1 + 2 * tau) - r
    return (1 + tau * x * x) / x * bracket / (1 - 2 * tau)
