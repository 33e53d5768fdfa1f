"""Readers of NetCDF, Zarr, GRIB and xarray. Each gives a `GridDataset`, and knows no forecasts."""
