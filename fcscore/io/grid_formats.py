"""Recognising the formats of grids, without loading the libraries that read them."""

import re
import sys
from typing import Any

from fcscore.io.resource import resource_at

GRID_FILE_NAME = re.compile(r".*\.(?:nc4?|cdf|netcdf|gri?b[12]?|zarr)", re.IGNORECASE)
NETCDF_SIGNATURE = rb"CDF[\x01\x02\x05]|\x89HDF"
GRIB_SIGNATURE = rb"GRIB...[\x01\x02]"
_BULLETIN_HEADING = rb"[\0\x01\r\nA-Z0-9 *]{0,120}"  # which may stand before a GRIB message


def is_zarr_store(path: str) -> bool:
    """Whether the path is a folder with the metadata file of a Zarr group."""
    return any(resource_at(path).child(name).is_file() for name in (".zgroup", "zarr.json"))


def detect_grid_format(path: str) -> str | None:
    """The format of a grid by its content: "NetCDF", "Zarr" or "GRIB". None for anything else."""
    resource = resource_at(path)
    if not resource.is_file():
        return "Zarr" if is_zarr_store(path) else None
    try:
        start = resource.read_bytes(128)
    except OSError:
        return None  # for the reader of tables to explain
    if re.match(NETCDF_SIGNATURE, start):
        return "NetCDF"
    return "GRIB" if re.match(_BULLETIN_HEADING + GRIB_SIGNATURE, start, re.DOTALL) else None


def is_xarray(data: Any) -> bool:
    """Whether this is an xarray Dataset or DataArray. It does not import xarray."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.Dataset | xarray.DataArray)
