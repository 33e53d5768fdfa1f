"""The reader of Zarr 2 and 3, as xarray lays them out in a folder."""

from __future__ import annotations

import base64
import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fcscore.diagnostics import DataError, Diagnostic, UsageError, doubt, printable, remedy
from fcscore.io.grids.dataset import GridDataset, GridVariable, Slices, damaged_error
from fcscore.io.resource import Resource


@dataclass(frozen=True, eq=False)
class _ZarrStore:
    """The values of a `zarr.Array` in the store at `path`."""

    path: str
    array: Any

    def read(self, index: Slices) -> np.ndarray:
        try:
            return np.asarray(self.array[index])
        except MemoryError:
            raise
        except Exception as error:  # each codec has exceptions of its own
            raise _damaged(self.path, error) from None


def open_zarr(folder: Resource) -> GridDataset:
    """The dataset of a Zarr store."""
    try:
        import zarr
    except ImportError:
        raise UsageError(
            "This is a Zarr store, and the library zarr is not installed.",
            remedy('In a clone of fcscore, run `pip install ".[zarr]"`'),
            code="missing-dependency",
            at=folder.path,
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            # Consolidated metadata may be older than the arrays.
            group = zarr.open_group(folder.local_path(), mode="r", use_consolidated=False)
            arrays = sorted(group.arrays())
    except Exception as error:
        raise _damaged(folder.path, error) from None
    variables = {name: _as_variable(folder.path, name, array) for name, array in arrays}
    return GridDataset(folder.path, folder.path, "Zarr", variables, dict(group.attrs))


def _as_variable(path: str, name: str, array: Any) -> GridVariable:
    """A `zarr.Array` as a variable, with its fill value in the attribute `_FillValue`."""
    attrs = dict(array.attrs)
    names = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(array.metadata, "dimension_names", None)
    dims = tuple(names or ())
    if len(dims) != array.ndim or None in dims:
        raise DataError(
            f"The dimensions of {name} have no names.",
            remedy("Write the store with xarray"),
            code="bad-grid",
            at=path,
        )
    # In Zarr 3, xarray writes the fill value of floats as a double in base64.
    if isinstance(fill := attrs.get("_FillValue"), str) and array.dtype.kind == "f":
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(fill))[0]
    elif array.metadata.zarr_format == 2 and array.dtype.kind in "fiu" and array.fill_value:
        attrs["_FillValue"] = array.fill_value  # but not 0, which is Zarr's default
    store = _ZarrStore(path, array)
    return GridVariable(name, path, dims, array.shape, array.dtype, attrs, store, array.chunks)


def absent_chunk_doubts(variable: GridVariable) -> Iterator[Diagnostic]:
    """A doubt if a Zarr array lacks chunks that would be read as a number, and not as missing."""
    # Zarr cannot count the absent chunks within a shard, which is a file of several chunks.
    if not isinstance(variable.store, _ZarrStore) or variable.store.array.shards:
        return
    array = variable.store.array
    fill = array.fill_value or 0
    missing_codes = (variable.attrs.get(name) for name in ("_FillValue", "missing_value"))
    # Only NaN differs from itself.
    fill_means_missing = fill != fill or any(
        np.any(np.asarray(codes) == fill) for codes in missing_codes
    )
    if not fill_means_missing and (absent := array.nchunks - array.nchunks_initialized):
        yield doubt(
            f"{absent:,} of the {array.nchunks:,} chunks of {variable.name} are not there, and are "
            f"read as {fill:g}.",
            remedy("Unless that was their value, copy the store again"),
            code="absent-chunks",
            at=variable.file,
        )


def _damaged(path: str, error: Exception) -> DataError:
    """The error for a store, with the first line of the library's complaint."""
    reason = str(error).strip().split("\n")[0][:200].rstrip(".")
    return damaged_error(path, "Zarr store", printable(reason))
