"""Smooth functions of one variable as tables of cubics, which NumPy reads faster than it runs exp."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fcscore.scores.arrays import Array

_NODES = (1 - np.cos((np.arange(4) + 0.5) * np.pi / 4)) / 2


class Lookup:
    """A function on [0, end], or several as a tuple, held constant beyond the end.

    In each cell a cubic meets the function at the four Chebyshev nodes. Its error is at most
    the fourth derivative over 3072 cells_per_unit^4, or 3e-16 times it for 1024 cells per unit.
    The table is built on first use.
    """

    def __init__(
        self, function: Callable[[Array], Array | tuple[Array, ...]], end: int, cells_per_unit: int
    ) -> None:
        self.function, self.end, self.cells_per_unit = function, end, cells_per_unit

    @cached_property
    def _cubics(self) -> Array:
        """Shape (functions, cells, 4)."""
        cells = np.arange(self.end * self.cells_per_unit + 1)
        x = (cells[:, np.newaxis] + _NODES) / self.cells_per_unit
        values = np.reshape(self.function(x.ravel()), (-1, *x.shape))
        # Fitting the differences keeps the rounding of the fit below that of the values.
        level = values[..., 1]
        fit = np.linalg.inv(np.vander(_NODES, increasing=True))
        cubics = np.einsum("ij,fcj->fci", fit, values - level[..., np.newaxis], order="C")
        cubics[..., 0] += level
        return cubics

    def __call__(self, x: Array) -> Array:
        """The first function at x >= 0."""
        return self.several(x, slice(1))[0]

    def several(self, x: Array, which: slice) -> list[Array]:
        """Some of the functions at x >= 0."""
        if np.ndim(x) > 1:
            if np.isfortran(x):
                return [values.T for values in self.several(x.T, which)]
            return [values.reshape(x.shape) for values in self.several(x.ravel(), which)]
        offset = np.minimum(x, self.end)
        offset *= self.cells_per_unit
        whole = np.floor(offset)
        offset -= whole
        cell = whole.astype(np.intp)
        results = []
        for cubics in self._cubics[which]:
            c0, c1, c2, c3 = cubics.take(cell, axis=0, mode="clip").T
            value = c3 * offset
            value += c2
            value *= offset
            value += c1
            value *= offset
            value += c0
            results.append(value)
        return results
