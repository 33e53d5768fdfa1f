"""Letting the functions on arrays take xarray's, which meet by dimension and coordinate."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from fcscore.diagnostics import DataError

Function = TypeVar("Function", bound=Callable[..., Any])

_DEEP = ("members", "values", "weights", "levels", "m", "s", "w")  # with an axis within a case
_WITHIN = (
    "member", "number", "realization", "realisation", "ensemble", "sample", "draw", "quantile",
    "component",
)  # fmt: skip


def accepts_xarray(function: Function) -> Function:
    """With y and some forecast as DataArrays whose dimensions have the same names, gives one."""
    signature = inspect.signature(function)

    @wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        xarray = sys.modules.get("xarray")
        if xarray is None:
            return function(*arguments, **keywords)
        given = dict(zip(signature.parameters, arguments, strict=False)) | keywords
        arrays = {name: own for name, own in given.items() if isinstance(own, xarray.DataArray)}
        first = next(iter(signature.parameters))
        widest = max(arrays.values(), key=lambda own: own.ndim, default=None)
        if widest is None or first not in arrays or len(arrays) < 2:
            return function(*arguments, **keywords)
        spare = [dim for dim in widest.dims if dim not in arrays[first].dims]
        deep = [name for name in arrays if name in _DEEP]
        # Dimensions that nobody has named, or that go by other names, meet by position.
        strangers = any(set(own.dims) - set(widest.dims) for own in arrays.values())
        if strangers or "dim_0" in widest.dims or (deep and not spare):
            return function(*arguments, **keywords)
        within = [next((dim for dim in spare if dim in _WITHIN), spare[-1])] if deep else []
        across = list(arrays[first].dims[-1:]) * function.__name__.startswith(("energy", "vario"))
        cores = [
            (within if name in deep else []) + [d for d in across if d in own.dims]
            for name, own in arrays.items()
        ]
        return xarray.apply_ufunc(
            lambda *values: function(**given | dict(zip(arrays, values, strict=True))),
            *(_in_order_of(widest, name, own).compute() for name, own in arrays.items()),
            input_core_dims=cores,
            keep_attrs=False,
        )

    return cast(Function, wrapper)


def _in_order_of(widest: Any, name: str, array: Any) -> Any:
    for dim in (dim for dim in array.dims if dim in array.indexes and dim in widest.indexes):
        own, wanted = array.indexes[dim], widest.indexes[dim]
        if own.equals(wanted):
            continue
        if not (own.is_unique and wanted.isin(own).all()):
            raise DataError(
                f"{name} does not have each {dim} of the other arrays once. Align them first, or "
                "pass them to evaluate, which interpolates and matches times."
            )
        array = array.sel({dim: wanted})
    return array
