"""Opening files and xarray objects with the reader that suits each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fcscore.diagnostics import DataError, remedy
from fcscore.io.grid_formats import detect_grid_format
from fcscore.io.grids.dataset import GridDataset
from fcscore.io.grids.grib import open_grib
from fcscore.io.grids.netcdf import open_netcdf
from fcscore.io.grids.xarray import open_xarray
from fcscore.io.grids.zarr import open_zarr
from fcscore.io.resource import resource_at


def open_datasets(parts: Sequence[Any], name: str) -> list[GridDataset]:
    """The datasets in `parts`, which are paths, or xarray objects that go by `name`."""
    datasets = []
    for part in parts:
        file_format = detect_grid_format(part) if isinstance(part, str) else "xarray"
        if file_format == "xarray":
            datasets.append(open_xarray(part, name))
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
