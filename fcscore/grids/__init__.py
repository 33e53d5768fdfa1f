"""NetCDF, Zarr and GRIB as tables: arrays in, batches of keys and members out."""
