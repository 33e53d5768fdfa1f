"""From a file or an object to its datasets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fcscore.errors import DataError
from fcscore.grids.dataset import Dataset
from fcscore.grids.files.grib import open_grib
from fcscore.grids.files.netcdf import open_netcdf
from fcscore.grids.files.objects import open_xarray
from fcscore.grids.files.zarr import open_zarr
from fcscore.tables.containers import container
from fcscore.tables.escaping import printable


def open_datasets(parts: Sequence[Any], name: str) -> list[Dataset]:
    """`parts` are paths of files, or xarray objects that go by `name`."""
    datasets = []
    for part in parts:
        if not isinstance(part, str):
            datasets.append(open_xarray(part, name))
        elif (kind := container(part)) == "GRIB":
            datasets += open_grib(part)
        elif kind:
            datasets.append(open_zarr(part) if kind == "Zarr" else open_netcdf(part))
        else:
            raise DataError(
                f"{printable(part)} is not NetCDF, Zarr or GRIB, as the files beside it are. If "
                "it is empty or cut short, copy it again; otherwise narrow the pattern."
            )
    return datasets
