"""The integral of a mixture's squared survival function, in time linear in its components.

The half line is halved again and again into panels. A component that is smooth on a panel is
evaluated once, at the panel's Gauss nodes, and joins a polynomial that the two halves inherit by
interpolation. Only the components still too sharp for the panel go on to its halves, and each is
that for no more than three panels of any one size.
"""

from functools import cache

import numpy as np

from fcscore.arrays import Array
from fcscore.scores.families.special import gauss_legendre
from fcscore.scores.families.symmetric import NORMAL, StandardT

_NODES = 16
_CHUNK = 2048  # components evaluated at once
_COMPONENTS = 8192  # of all the cases that are subdivided together


def squared_tail_integral(m: Array, s: Array, w: Array, df: Array) -> Array:
    """The integral of P(X > x)^2 over x > 0, for each row's mixture."""
    df = np.broadcast_to(df, len(m))
    step = max(1, _COMPONENTS // m.shape[1])
    groups = [slice(start, start + step) for start in range(0, len(m), step)]
    return np.concatenate([_subdivide(m[rows], s[rows], w[rows], df[rows]) for rows in groups])


def _subdivide(m: Array, s: Array, w: Array, df: Array) -> Array:
    # The t's squared tail integrates to less than 1e-14 from this many scales on.
    reach = 9 + 10 * np.expm1(32 / (2 * df - 1))
    width = np.maximum((m + reach[:, np.newaxis] * s).max(axis=1), 0)
    # Blurring a point mass by this much changes no digit that counts.
    s = np.maximum(s, 1e-15 * (w * w * np.abs(m)).sum(axis=1, keepdims=True))
    case, start, smooth = np.arange(len(m)), np.zeros(len(m)), np.zeros((len(m), _NODES))
    panel, column = np.nonzero((w > 0) & (width[:, np.newaxis] > 0))
    m, s, w = m[panel, column], s[panel, column], w[panel, column]
    nodes, weights = gauss_legendre(_NODES)
    total = np.zeros(len(df))

    while len(case):
        size, centre = width[case[panel]], m - start[panel]
        gap = np.maximum(np.maximum(-centre, centre - size), 0)
        sharp = size > np.hypot(s, gap)
        ready = np.flatnonzero(~sharp)
        for first in range(0, len(ready), _CHUNK):
            i = ready[first : first + _CHUNK]
            z = (nodes[:, np.newaxis] * size[i] - centre[i]) / s[i]
            own_df = df[case[panel[i]]]
            base = NORMAL if np.all(own_df == np.inf) else StandardT.of(own_df)
            targets, starts = np.unique(panel[i], return_index=True)
            smooth[targets] += np.add.reduceat(w[i] * base.sf(z), starts, axis=1).T

        split = np.bincount(panel[sharp], minlength=len(case)) > 0
        squares = np.einsum("pi,i->p", smooth[~split] ** 2, weights)
        total += width * np.bincount(case[~split], squares, minlength=len(total))

        # The left halves come first and then the right ones, so `panel` stays sorted.
        width = width / 2
        panel = (np.cumsum(split) - 1)[panel[sharp]]
        panel = np.concatenate([panel, panel + split.sum()])
        m, s, w = (np.tile(values[sharp], 2) for values in (m, s, w))
        start = np.concatenate([start[split], start[split] + width[case[split]]])
        case = np.tile(case[split], 2)
        smooth = np.einsum("hij,pj->hpi", _halving(), smooth[split]).reshape(-1, _NODES)
    return total


@cache
def _halving() -> Array:
    """The two matrices that take values at a panel's nodes to those at each half's nodes."""
    nodes = 2 * gauss_legendre(_NODES)[0] - 1
    vander = np.polynomial.legendre.legvander
    halves = np.stack([(nodes - 1) / 2, (nodes + 1) / 2])
    return vander(halves, _NODES - 1) @ np.linalg.inv(vander(nodes, _NODES - 1))
