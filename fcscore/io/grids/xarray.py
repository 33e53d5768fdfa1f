"""The reader of xarray's Dataset and DataArray, in memory, on disk or on Dask."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fcscore.io.grids.dataset import GridDataset, GridVariable, Slices
from fcscore.io.tables.netcdf_writer import NETCDF_LOCK


@dataclass(frozen=True, eq=False)
class _XarrayStore:
    """The values of an `xarray.Variable`."""

    variable: Any

    def read(self, index: Slices) -> np.ndarray:
        with NETCDF_LOCK:  # xarray may be reading a NetCDF file
            return np.asarray(self.variable[index].values)


def open_xarray(data: Any, name: str) -> GridDataset:
    """The dataset of an xarray object, which goes by `name` in messages."""
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=name if data.name in (None, *data.coords) else data.name)
    # The levels of a stacked index are coordinates too, and the index itself holds tuples.
    stacked = [dim for dim, index in data.indexes.items() if index.nlevels > 1 and dim in data.dims]
    coordinates = " ".join(map(str, data.coords))
    variables = {
        str(key): GridVariable(
            name=str(key),
            file=name,
            dims=tuple(map(str, array.dims)),
            shape=array.shape,
            dtype=array.dtype if isinstance(array.dtype, np.dtype) else array.values.dtype,
            attrs={**array.attrs, "coordinates": coordinates},
            store=_XarrayStore(array),
            chunks=tuple(sizes[0] or 1 for sizes in array.chunks) if array.chunks else None,
        )
        for key, array in data.variables.items()
        if key not in stacked
    }
    return GridDataset(name, None, "xarray", variables, data.attrs)
