"""Whether a process has enough ensembles to score to repay loading the sorting network.

The network gives the same bits as NumPy, so nothing here changes a result.
"""

import logging
from collections.abc import Callable
from functools import cache

import numpy as np

from fcscore.arrays import Array

LARGE = 150_000_000  # member values, on which the network saves about as long as it takes to load
WIDEST = 1024  # bytes of one case's members; beyond, a network has too many comparisons
FEWEST = 32  # cases, since the network takes as long over a part of a block as over the whole

_LOG = logging.getLogger(__name__)
_values = 0


def expect(values: int) -> None:
    """Say that a run will score about so many member values: its cases times their members.

    A process that is not told, such as a cluster's worker, finds out by counting them.
    """
    global _values
    if values >= LARGE:
        _values = max(_values, values)


def count(members: Array) -> None:
    """Note members that NumPy had to sort. Threads may lose a count, which does no harm."""
    global _values
    _values += members.size if _suits(members) else 0


def network_for(members: Array) -> Callable[[Array, Array, bool], Array] | None:
    """The compiled CRPS, if it pays for these members (n, m)."""
    return _network(members.dtype) if _values >= LARGE and _suits(members) else None


def _suits(members: Array) -> bool:
    n, m = members.shape
    native = members.dtype in (np.float32, np.float64) and members.flags.aligned
    return native and n >= FEWEST and 0 < m * members.itemsize <= WIDEST


@cache
def _network(dtype: np.dtype) -> Callable[[Array, Array, bool], Array] | None:
    try:
        from fcscore.scores.network import crps

        crps(np.zeros((FEWEST * 2, 2), dtype, "F"), np.zeros(FEWEST * 2), False)
    except Exception as error:  # Numba does not suit this NumPy, say, or is switched off
        _LOG.info("sorting members with NumPy, as Numba failed: %s", error)
        return None
    return crps
