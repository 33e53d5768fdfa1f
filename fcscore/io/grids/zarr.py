"""Zarr 2 and 3, as xarray lays them out in a folder."""

from __future__ import annotations

import base64
import os
import struct
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from fcscore.diagnostics import DataError, UsageError, printable
from fcscore.io.grids.dataset import GridDataset, GridVariable, Slices
from fcscore.scores.arrays import Array


@dataclass(frozen=True, eq=False)
class _ZarrStore:
    name: str
    array: Any

    def read(self, index: Slices) -> Array:
        try:
            return np.asarray(self.array[index])
        except MemoryError:
            raise
        except Exception as error:  # each codec has its own
            raise _damaged(self.name, error) from None


def open_zarr(path: str) -> GridDataset:
    name = printable(path)
    try:
        import zarr
    except ImportError:
        raise UsageError(
            f'{name} is a Zarr store. To read it, run in a clone of fcscore: pip install ".[zarr]"'
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Consolidated metadata may be older than the arrays.
            group = zarr.open_group(os.path.abspath(path), mode="r", use_consolidated=False)
            arrays = sorted(group.arrays())
    except Exception as error:
        raise _damaged(name, error) from None
    variables = {title: _variable(name, title, array) for title, array in arrays}
    return GridDataset(name, path, "Zarr", variables, dict(group.attrs))


def _variable(file: str, name: str, array: Any) -> GridVariable:
    attrs = dict(array.attrs)
    dims = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(array.metadata, "dimension_names", None)
    if len(dims or ()) != array.ndim or None in (dims or ()):
        raise DataError(
            f"{file}: the dimensions of {name} have no names. Write the store with xarray."
        )
    if isinstance(fill := attrs.get("_FillValue"), str) and array.dtype.kind == "f":
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(fill))[0]
    elif array.metadata.zarr_format == 2 and array.dtype.kind in "fiu" and array.fill_value:
        attrs["_FillValue"] = array.fill_value  # but not 0, which is Zarr's default
    store = _ZarrStore(file, array)
    return GridVariable(
        name, file, tuple(dims or ()), array.shape, array.dtype, attrs, store, array.chunks
    )


def absent_chunks(variable: GridVariable) -> list[str]:
    """The doubt about a store that was copied in part. Zarr reads zeros for what is not there."""
    array = variable.store.array if isinstance(variable.store, _ZarrStore) else None
    if array is None or array.shards:
        return []
    declared = (variable.attrs.get(name) for name in ("_FillValue", "missing_value"))
    fill = array.fill_value or 0
    if fill != fill or any(np.any(np.asarray(own) == fill) for own in declared):
        return []
    if not (absent := array.nchunks - array.nchunks_initialized):
        return []
    return [
        f"{variable.file}: {absent:,} of the {array.nchunks:,} chunks of {variable.name} are not "
        f"there, and are read as {fill:g}. Unless they were that, copy the store again."
    ]


def _damaged(name: str, error: Exception) -> DataError:
    reason = printable(str(error).strip().split("\n")[0][:200].rstrip("."))
    return DataError(
        f"{name} is a damaged or truncated Zarr store ({reason}). Write or copy it again."
    )
