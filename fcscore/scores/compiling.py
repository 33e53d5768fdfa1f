"""Compiling a function with Numba, whether or not there is a cache on disk that works."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any

from numba import njit, types

from fcscore.arrays import Array

Kernel = Callable[..., Array]


def given(dimensions: int, dtype: Any = types.float64, layout: str = "C") -> Any:
    """The type of an array that is only read. The layout "A" takes any strides."""
    return types.Array(dtype, dimensions, layout, readonly=True)


def compiled(*arguments: Any, **options: Any) -> Callable[[Kernel], Kernel]:
    """Compile for arguments of these types, at the first call."""

    def decorate(function: Kernel) -> Kernel:
        lock = threading.Lock()
        ready: list[Kernel] = []

        @wraps(function)
        def call(*values: Any) -> Array:
            with lock:
                if not ready:
                    try:
                        ready.append(njit([arguments], cache=True, **options)(function))
                    except Exception:  # no folder to write to, a full disk, a damaged file
                        ready.append(njit([arguments], **options)(function))
            return ready[0](*values)

        return call

    return decorate
