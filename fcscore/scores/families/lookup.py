"""Smooth functions of one variable as tables of cubics, which NumPy reads as fast as an exp."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fcscore.arrays import Array

_NODES = -np.cos((np.arange(4) + 0.5) * np.pi / 4) / 2  # in cells, about a cell's centre


class InterpolationTable:
    """A function on [0, end], or several as a tuple, held constant beyond the end.

    In each cell a cubic meets the function at the four Chebyshev nodes. Its error is at most
    the fourth derivative over 3072 cells_per_unit^4, or 3e-16 times it for 1024 cells per unit.
    `cells_per_unit` is a power of 2, and there are fewer than 65,536 cells. The function must be
    smooth across 0. The table is built on first use.
    """

    def __init__(
        self, function: Callable[[Array], Array | tuple[Array, ...]], end: int, cells_per_unit: int
    ) -> None:
        self.function, self.end, self.cells_per_unit = function, end, cells_per_unit

    @cached_property
    def _cubics(self) -> Array:
        """Shape (functions, 4, cells)."""
        cells = np.arange(self.end * self.cells_per_unit + 1)
        x = (cells[:, np.newaxis] + _NODES) / self.cells_per_unit
        values = np.reshape(self.function(x.ravel()), (-1, *x.shape))
        # Fitting the differences keeps the rounding of the fit below that of the values.
        level = values[..., 1]
        fit = np.linalg.inv(np.vander(_NODES, increasing=True))
        cubics = np.einsum("ij,fcj->fic", fit, values - level[..., np.newaxis], order="C")
        cubics[:, 0] += level
        return cubics * self.cells_per_unit ** np.arange(4.0)[:, np.newaxis]

    def __call__(self, x: Array, which: int = 0) -> Array:
        """One of the functions at x >= 0."""
        return self.several(x, slice(which, which + 1))[0]

    def several(self, x: Array, which: slice) -> list[Array]:
        """Some of the functions at x >= 0."""
        if np.ndim(x) > 1:
            if np.isfortran(x):
                return [values.T for values in self.several(x.T, which)]
            return [values.reshape(x.shape) for values in self.several(x.ravel(), which)]
        if np.ndim(x) == 0:
            return [values[0] for values in self.several(np.reshape(x, 1), which)]
        # Floats near `shift` are one cell apart, so adding it rounds x to the centre of its cell
        # and leaves the cell's number in the low bits.
        shift = 2.0**52 / self.cells_per_unit
        offset = np.minimum(x, float(self.end))
        scratch = offset + shift
        cell = scratch.view(np.int64) & 0xFFFF
        scratch -= shift
        offset -= scratch
        results = []
        for cubics in self._cubics[which]:
            value = cubics[3].take(cell, mode="wrap")  # the quickest mode; only NaN wraps
            for coefficients in cubics[2::-1]:
                value *= offset
                value += coefficients.take(cell, mode="wrap", out=scratch)
            results.append(value)
        return results
