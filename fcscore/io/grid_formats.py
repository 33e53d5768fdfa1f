"""Telling the containers of grids from tables, without the libraries that read them."""

from __future__ import annotations

import os
import re
import sys
from typing import Any

GRID_FILE_NAME = re.compile(r".*\.(?:nc4?|cdf|netcdf|gri?b[12]?|zarr)", re.IGNORECASE)
_GRIB = rb"(?:[\0\x01\r\nA-Z0-9 *]{0,120})GRIB...[\x01\x02]"  # perhaps as a bulletin


def is_zarr_store(path: str) -> bool:
    return any(os.path.isfile(os.path.join(path, name)) for name in (".zgroup", "zarr.json"))


def detect_grid_format(path: str) -> str | None:
    """NetCDF, Zarr or GRIB, by the content."""
    if not os.path.isfile(path):
        return "Zarr" if is_zarr_store(path) else None
    try:
        with open(path, "rb") as file:
            start = file.read(128)
    except OSError:
        return None  # for the reader of tables to explain
    if re.match(rb"CDF[\x01\x02\x05]|\x89HDF", start):
        return "NetCDF"
    return "GRIB" if re.match(_GRIB, start, re.DOTALL) else None


def is_xarray(data: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.Dataset | xarray.DataArray)
