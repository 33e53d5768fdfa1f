"""From a file or an object to its datasets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fcscore.diagnostics import DataError, printable
from fcscore.io.grid_formats import detect_grid_format
from fcscore.io.grids.dataset import GridDataset
from fcscore.io.grids.grib import open_grib
from fcscore.io.grids.netcdf import open_netcdf
from fcscore.io.grids.xarray import open_xarray
from fcscore.io.grids.zarr import open_zarr


def open_datasets(parts: Sequence[Any], name: str) -> list[GridDataset]:
    """`parts` are paths of files, or xarray objects that go by `name`."""
    datasets = []
    for part in parts:
        if not isinstance(part, str):
            datasets.append(open_xarray(part, name))
        elif (kind := detect_grid_format(part)) == "GRIB":
            datasets += open_grib(part)
        elif kind:
            datasets.append(open_zarr(part) if kind == "Zarr" else open_netcdf(part))
        else:
            raise DataError(
                f"{printable(part)} is not NetCDF, Zarr or GRIB, as the files beside it are. If "
                "it is empty or cut short, copy it again; otherwise narrow the pattern."
            )
    return datasets
