"""xarray's Dataset and DataArray, in memory, on disk or on Dask."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fcscore.io.grids.dataset import GridDataset, GridVariable, Slices
from fcscore.io.tables.netcdf_writer import NETCDF_LOCK
from fcscore.scores.arrays import Array


@dataclass(frozen=True, eq=False)
class _XarrayStore:
    variable: Any

    def read(self, index: Slices) -> Array:
        with NETCDF_LOCK:  # it may stand on a NetCDF file
            return np.asarray(self.variable[index].values)


def open_xarray(data: Any, name: str) -> GridDataset:
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=name if data.name in (None, *data.coords) else data.name)
    # The levels of a stacked index are coordinates too, and the index itself holds tuples.
    stacked = [dim for dim, index in data.indexes.items() if index.nlevels > 1 and dim in data.dims]
    listed = {"coordinates": " ".join(map(str, data.coords))}
    variables = {
        str(title): GridVariable(
            str(title),
            name,
            tuple(map(str, own.dims)),
            own.shape,
            own.dtype if isinstance(own.dtype, np.dtype) else own.values.dtype,
            dict(own.attrs) | listed,
            _XarrayStore(own),
            tuple(sizes[0] or 1 for sizes in own.chunks) if own.chunks else None,
        )
        for title, own in data.variables.items()
        if title not in stacked
    }
    return GridDataset(name, None, "xarray", variables, data.attrs)
