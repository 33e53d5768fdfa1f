"""Opening files with the reader that suits each, and opening xarray objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fcscore.diagnostics import DataError, remedy
from fcscore.io.grid_formats import detect_grid_format
from fcscore.io.grids.dataset import GridDataset, GridVariable, Slices
from fcscore.io.grids.grib import open_grib
from fcscore.io.grids.netcdf import open_netcdf
from fcscore.io.grids.zarr import open_zarr
from fcscore.io.resource import resource_at
from fcscore.io.tables.netcdf_writer import NETCDF_LOCK


def open_datasets(parts: Sequence[Any], name: str) -> list[GridDataset]:
    """The datasets in `parts`, which are paths, or xarray objects that go by `name`."""
    datasets = []
    for part in parts:
        file_format = detect_grid_format(part) if isinstance(part, str) else "xarray"
        if file_format == "xarray":
            datasets.append(_open_xarray(part, name))
        elif file_format == "GRIB":
            datasets += open_grib(resource_at(part))
        elif file_format == "Zarr":
            datasets.append(open_zarr(resource_at(part)))
        elif file_format == "NetCDF":
            datasets.append(open_netcdf(resource_at(part)))
        else:
            raise DataError(
                "This file is not NetCDF, Zarr or GRIB, but the files beside it are.",
                remedy("If it is empty or cut short, copy it again. Otherwise narrow the pattern"),
                code="unreadable-file",
                at=part,
            )
    return datasets


@dataclass(frozen=True, eq=False)
class _XarrayStore:
    """The values of an `xarray.Variable`, which may be in memory, on disk or on Dask."""

    variable: Any

    def read(self, index: Slices) -> np.ndarray:
        with NETCDF_LOCK:  # xarray may be reading a NetCDF file
            return np.asarray(self.variable[index].values)


def _open_xarray(data: Any, name: str) -> GridDataset:
    """The dataset of an xarray object, which goes by `name` in messages."""
    # A DataArray becomes a Dataset, for which it needs a name that no coordinate has.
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
