"""What the functions on arrays share: checking arguments, using every CPU, and taking xarray's."""

import inspect
import sys
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from fcscore.arrays import Array
from fcscore.diagnostics import DataError, UsageError, remedy
from fcscore.engine.workers import usable_cpus

T = TypeVar("T")
Function = TypeVar("Function", bound=Callable[..., Any])

# The arguments that have an axis of members, quantiles or components, and that axis's usual names.
_WITH_MEMBERS = ("members", "values", "weights", "levels", "m", "s", "w")
_MEMBER_DIMENSIONS = (
    "member", "number", "realization", "realisation", "ensemble", "sample", "draw", "quantile",
    "component",
)  # fmt: skip
_MULTIVARIATE = ("energy_score", "variogram_score")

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
            # From `values`, since pandas turns its NA into NaN only when it is asked for floats.
            array = np.asanyarray(values if array.dtype.kind == "O" else array, dtype=np.float64)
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


def accepts_xarray(function: Function) -> Function:
    """Make a function return a DataArray where its first argument and some other are such."""
    parameters = list(inspect.signature(function).parameters)

    @wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        xarray = sys.modules.get("xarray")  # nobody holds a DataArray without having imported it
        if xarray is None:
            return function(*arguments, **keywords)
        given = dict(zip(parameters, arguments, strict=False)) | keywords
        arrays = {name: x for name, x in given.items() if isinstance(x, xarray.DataArray)}
        if parameters[0] not in arrays or len(arrays) < 2:
            return function(*arguments, **keywords)
        widest = max(arrays.values(), key=lambda array: array.ndim)
        multivariate = function.__name__ in _MULTIVARIATE
        core_dims = _core_dimensions(arrays, arrays[parameters[0]], widest, multivariate)
        if core_dims is None:
            return function(*arguments, **keywords)
        return xarray.apply_ufunc(
            lambda *values: function(**given | dict(zip(arrays, values, strict=True))),
            *(_aligned(name, array, widest).compute() for name, array in arrays.items()),
            input_core_dims=core_dims,
            keep_attrs=False,
        )

    return cast(Function, wrapper)


def _core_dimensions(
    arrays: dict[str, Any], y: Any, widest: Any, multivariate: bool
) -> list[list[Hashable]] | None:
    """For each array, the dimensions that lie within a case: the members', then the components'.

    None means that the names do not tell, so the arrays are to be matched by position.
    """
    beyond_y = [dim for dim in widest.dims if dim not in y.dims]
    has_members = any(name in _WITH_MEMBERS for name in arrays)
    names_differ = any(set(array.dims) - set(widest.dims) for array in arrays.values())
    if names_differ or "dim_0" in widest.dims or (has_members and not beyond_y):
        return None
    members = [dim for dim in beyond_y if dim in _MEMBER_DIMENSIONS][:1] or beyond_y[-1:]
    components = y.dims[-1:] if multivariate else ()
    return [
        (members if name in _WITH_MEMBERS else []) + [d for d in components if d in array.dims]
        for name, array in arrays.items()
    ]


def _aligned(name: str, array: Any, reference: Any) -> Any:
    """The array with the coordinates of the reference, in their order."""
    for dim in [dim for dim in array.dims if dim in array.indexes and dim in reference.indexes]:
        index, wanted = array.indexes[dim], reference.indexes[dim]
        if index.equals(wanted):
            continue
        if not (index.is_unique and wanted.isin(index).all()):
            raise DataError(
                f"{name} does not have each {dim} of the other arrays once.",
                remedy("Align them first, or use evaluate, which interpolates and matches times"),
                code="invalid-argument",
            )
        array = array.sel({dim: wanted})
    return array
