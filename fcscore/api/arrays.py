"""What the functions on arrays share: checking their arguments, and using every CPU."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fcscore.arrays import Array
from fcscore.diagnostics import UsageError
from fcscore.engine.workers import usable_cpus

T = TypeVar("T")
_VALUES_PER_SLICE = 1 << 18
_MAX_SLICES_PER_THREAD = 16


def argument_error(problem: str) -> UsageError:
    """The error for an argument of the wrong type or shape."""
    return UsageError(problem, code="invalid-argument")


def as_floats(name: str, values: ArrayLike | None, keep_float32: bool = False) -> Array:
    """The argument of this name as an array of float64, with NaN where it is masked."""
    if values is None:
        raise argument_error(f"{name} must be numbers, not None.")
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        if not (keep_float32 and array.dtype == np.float32):
            array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise argument_error(f"{name} must be numbers: {error}") from None
    return np.asarray(array.filled(np.nan) if hasattr(array, "filled") else array)


def map_slices(work: Callable[[slice], T], cases: int, values: int) -> list[T]:
    """The results of `work` on consecutive slices of the cases, which hold that many values in all.

    Large inputs are worked on in threads. No result may depend on where the slices are cut.
    """
    count = min(cases, values // _VALUES_PER_SLICE)
    if count < 2:
        return [work(slice(None))]
    threads = usable_cpus()
    count = min(count, _MAX_SLICES_PER_THREAD * threads)
    slices = [slice(cases * i // count, cases * (i + 1) // count) for i in range(count)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, slices))
