"""A table of results as NetCDF: its keys are the dimensions, and each other column a variable."""

from __future__ import annotations

import json
import math
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fcscore.io.tables.base import FAMILY_KEY, RECORD_KEY

NETCDF_LOCK = threading.RLock()  # the NetCDF and HDF5 libraries take one thread at a time

_AFTER_KEYS = ("n", "obs")  # the first column of results, in a summary and in a table of cases
_FAMILY = "family"  # which follows the keys of predictions
_ROW, _POINT = "row", "point"
_FOLLOWING = {
    "time": ("issue_time", "lead"),
    "valid_time": ("issue_time", "lead"),
    "lat": ("station",),
    "lon": ("station",),
}
_MOST_CELLS_FOR_A_ROW = 50
_EPOCH = "seconds since 1970-01-01 00:00:00"
_ATTRIBUTES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "issue_time": {"standard_name": "forecast_reference_time"},
    "lead": {"standard_name": "forecast_period"},
}


class NetcdfSink:
    """The extent of each key is known only at the end, so the rows wait in a temporary file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._folder = file, tempfile.TemporaryDirectory()
        self._spool = os.path.join(self._folder.name, "rows")
        self._writer: Any = None
        self._schema, self._count = pa.schema([]), 0

    def write(self, table: pa.Table) -> None:
        if self._writer is None:
            plain = [f.with_type(getattr(f.type, "value_type", f.type)) for f in table.schema]
            self._schema = pa.schema(plain, table.schema.metadata)
            self._writer = pa.ipc.new_stream(self._spool, self._schema)
        self._writer.write_table(table.cast(self._schema))
        self._count += table.num_rows

    def release(self) -> None:
        self._folder.cleanup()

    def _batches(self) -> Iterator[pa.RecordBatch]:
        if self._writer is not None:
            with pa.OSFile(self._spool) as source:
                yield from pa.ipc.open_stream(source)

    def finish(self) -> None:
        import netCDF4

        if self._writer is not None:
            self._writer.close()
        names = self._schema.names
        metadata = {k.decode(): v.decode() for k, v in (self._schema.metadata or {}).items()}
        predicted = _FAMILY in names and "n" not in names and RECORD_KEY not in metadata
        after = (_FAMILY,) if predicted else _AFTER_KEYS
        keys = names[: next((names.index(name) for name in after if name in names), 0)]
        path = os.path.join(self._folder.name, "result.nc")
        arranged = self._arranged(keys) if self._count else None
        dims, values = arranged or self._arranged(None) or ({}, {})
        if predicted and len(families := self._distinct(_FAMILY)) == 1:
            metadata[FAMILY_KEY] = str(families[0].as_py())
            del values[_FAMILY]
        unit = json.loads(metadata.get(RECORD_KEY, "{}")).get("columns", {}).get("lead_unit", "")
        with NETCDF_LOCK, netCDF4.Dataset(path, "w") as file:
            file.setncatts({"Conventions": "CF-1.10", **metadata})
            for dim, size in dims.items():
                file.createDimension(_legal(dim), size)
            beside = " ".join(_legal(name) for name in keys if name not in dims)
            for name, (own_dims, array) in values.items():
                attributes = dict(_ATTRIBUTES.get(name, {}))
                attributes |= {"units": unit} if name == "lead" and unit.isalpha() else {}
                attributes |= {"coordinates": beside} if beside and name not in keys else {}
                _put(file, name, self._schema.field(name).type, own_dims, array, attributes)
        with open(path, "rb") as written:
            shutil.copyfileobj(written, self._file)

    def _arranged(self, keys: list[str] | None) -> tuple[dict[str, int], dict[str, Any]] | None:
        """The dimensions, and each column with its own. None if the keys do not make a box."""
        following = {
            name: own for name, own in _FOLLOWING.items() if {name, *own} <= set(keys or ())
        }
        labels = {name: self._distinct(name) for name in keys or () if name not in following}
        dims = {name: len(own) for name, own in labels.items()} if keys is not None else {}

        def codes(batch: pa.RecordBatch, name: str) -> NDArray[np.int64]:
            return pc.index_in(batch[name], labels[name]).to_numpy().astype(np.int64)

        def pairs(batch: pa.RecordBatch) -> NDArray[np.int64]:
            return codes(batch, "lat") * len(labels["lon"]) + codes(batch, "lon")

        if "lat" in dims and "lon" in dims:
            points = np.zeros(0, np.int64)
            for batch in self._batches():
                points = np.union1d(points, pairs(batch))
            if dims["lat"] * dims["lon"] > 10 * len(points):  # not a regular grid
                dims = {n: size for n, size in dims.items() if n not in ("lat", "lon")}
                dims[_POINT], following = (
                    len(points),
                    following | dict.fromkeys(("lat", "lon"), (_POINT,)),
                )
        listed = keys is None
        dims = {_ROW: self._count} if listed else dims
        if math.prod(dims.values()) > _MOST_CELLS_FOR_A_ROW * self._count + 10**6:
            return None
        spans = {name: following.get(name, tuple(dims)) for name in self._schema.names}
        spans |= {name: (name,) for name in dims if name in labels}
        arrays = {name: self._blank(name, [dims[d] for d in own]) for name, own in spans.items()}
        seen, done = self._blank(None, list(dims.values())), 0
        for batch in self._batches():
            at = {name: codes(batch, name) for name in dims if name in labels}
            if listed:
                at[_ROW] = np.arange(done, done + len(batch))
            elif len(at) < len(dims):
                at[_POINT] = np.searchsorted(points, pairs(batch))
            done += len(batch)
            seen[tuple(at[dim] for dim in dims) or ...] = 1
            for name, own in spans.items():
                index, values = tuple(at[dim] for dim in own) or ..., _stored(batch[name])
                before = np.array(arrays[name][index])
                arrays[name][index] = values if own else values[0]
                after = arrays[name][index]
                clash = (after != values) | ((before != values) & (before == before))
                if name in following and (clash & (values == values)).any():
                    return None
        if np.count_nonzero(seen) < self._count:
            return None
        return dims, {name: (spans[name], array) for name, array in arrays.items()}

    def _distinct(self, name: str) -> pa.Array:
        found = pa.array([], self._schema.field(name).type)
        for batch in self._batches():
            found = pc.unique(pa.concat_arrays([found, batch[name]]))
        return found if pa.types.is_string(found.type) else found.sort()

    def _blank(self, name: str | None, shape: list[int]) -> NDArray[Any]:
        """On disk, if it is large."""
        if name is not None and not _is_number(self._schema.field(name).type):
            return np.full(shape, "", object)
        kind, blank = (np.uint8, 0) if name is None else (np.float64, np.nan)
        if math.prod(shape) < 1 << 22:
            return np.full(shape, blank, kind)
        with tempfile.TemporaryFile(dir=self._folder.name) as file:
            array = np.memmap(file, kind, "w+", shape=tuple(shape))
        array[...] = blank
        return array


def _is_number(kind: pa.DataType) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_duration)
    return any(test(kind) for test in (*tests, pa.types.is_timestamp, pa.types.is_date))


def _stored(column: pa.Array) -> NDArray[Any]:
    """Numbers as floats, times in seconds, durations in hours, and all else as text."""
    if not _is_number(column.type):
        return column.cast(pa.string()).fill_null("").to_numpy(zero_copy_only=False)
    if not pa.types.is_temporal(column.type):
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    values = column.to_numpy(zero_copy_only=False)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "h")
    return (values - np.datetime64("1970")) / np.timedelta64(1, "s")


def _legal(name: str) -> str:
    return re.sub(r"^\W|[/\s\x00-\x1f\x7f]", "_", name) or "_"


def _put(
    file: Any, name: str, kind: pa.DataType, dims: tuple[str, ...], values: Any, attrs: dict
) -> None:
    title, dims = _legal(name), tuple(map(_legal, dims))
    whole = pa.types.is_integer(kind) or pa.types.is_boolean(kind)
    if values.dtype == object:
        variable = file.createVariable(title, str, dims)
    elif whole and not np.isnan(values).any():
        variable = file.createVariable(title, "i8", dims, fill_value=False)
    else:
        variable = file.createVariable(title, "f8", dims, fill_value=title not in dims and np.nan)
    if pa.types.is_temporal(kind):
        spans = pa.types.is_duration(kind)
        attrs |= (
            {"units": "hours"} if spans else {"units": _EPOCH, "calendar": "proleptic_gregorian"}
        )
    variable.setncatts(attrs | ({"long_name": name} if title != name else {}))
    variable.set_auto_maskandscale(False)
    for index in np.ndindex(values.shape[:-2]) if values.size > 1 << 22 else [()]:
        if values.size:
            variable[(*index, ...) if dims else ...] = np.asarray(values[index], values.dtype)
