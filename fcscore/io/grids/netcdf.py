"""NetCDF 3 and 4, through the netCDF4 library."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from fcscore import stopping
from fcscore.diagnostics import DataError, printable
from fcscore.io.grids.dataset import GridDataset, GridVariable, Slices
from fcscore.io.tables.netcdf_writer import NETCDF_LOCK
from fcscore.scores.arrays import Array

_MOST_OPEN = 8
_TYPE_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)  # by the classic format's number of a type

_open: dict[str, Any] = {}
_keepers: list[int] = []


@contextmanager
def keep_files_open() -> Iterator[None]:
    """Spare the reads in this block the opening of their files. Afterwards none stays open."""
    with NETCDF_LOCK:
        _keepers.append(threading.get_ident())
    try:
        yield
    finally:
        stopping.raise_if_stopped()  # a process that is ending need not wait for a read to give up the lock
        with NETCDF_LOCK:
            _keepers.remove(threading.get_ident())
            _close(leave=0)


def _close(leave: int) -> None:
    while len(_open) > leave:
        _open.pop(next(iter(_open))).close()


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    import netCDF4

    with NETCDF_LOCK:
        try:
            if (file := _open.pop(path, None)) is None:
                file = netCDF4.Dataset(path)
                file.set_auto_maskandscale(False)
                file.set_auto_chartostring(False)
            _open[path] = file
            yield file
        except (OSError, RuntimeError) as error:
            raise _damaged(path, getattr(error, "strerror", None) or str(error)) from None
        finally:
            _close(leave=_MOST_OPEN if _keepers else 0)


@dataclass(frozen=True)
class _NetcdfStore:
    path: str
    variable: str

    def read(self, index: Slices) -> Array:
        with _opened(self.path) as file:
            return np.asarray(file.variables[self.variable][index or ...])


def open_netcdf(path: str) -> GridDataset:
    name, whole = printable(path), os.path.abspath(path)
    with open(path, "rb") as stream:
        if stream.read(3) == b"CDF" and _classic_size(stream) > os.path.getsize(path):
            # The library would give zeros for what is not there.
            raise _damaged(path, "it is shorter than its header says")
    with _opened(whole) as file:
        if file.groups and not any(own.ndim for own in file.variables.values()):
            raise DataError(
                f"{name} keeps its variables in the groups {', '.join(file.groups)}, which are not "
                "read. Write one group to a file of its own."
            )
        variables = {
            title: GridVariable(
                title,
                name,
                own.dimensions,
                own.shape,
                own.dtype if isinstance(own.datatype, np.dtype) else np.dtype(object),
                own.__dict__,
                _NetcdfStore(whole, title),
                tuple(chunks) if isinstance(chunks := own.chunking(), list) else None,
            )
            for title, own in file.variables.items()
        }
        return GridDataset(name, path, "NetCDF", variables, file.__dict__)


def _classic_size(stream: BinaryIO) -> float:
    """Where the data of a file in the classic format ends, by its header."""

    def number(size: int) -> int:
        if len(data := stream.read(size)) < size:
            raise EOFError
        return int.from_bytes(data)

    def skip(item_size: int = 1) -> None:
        stream.seek(-(-number(count) * item_size // 4) * 4, os.SEEK_CUR)

    def items() -> Iterator[None]:
        number(4)
        for _ in range(number(count)):
            skip()  # the name
            yield

    try:
        version = number(1)
        count, offset = 8 if version == 5 else 4, 4 if version == 1 else 8
        records = number(count)
        lengths = [number(count) for _ in items()]
        for _ in items():
            skip(_TYPE_SIZES[number(4)])
        fixed, growing = [0], []
        for _ in items():
            shape = [lengths[number(count)] for _ in range(number(count))]
            for _ in items():
                skip(_TYPE_SIZES[number(4)])
            size = _TYPE_SIZES[number(4)] * math.prod(length or 1 for length in shape)
            number(count)
            if shape[:1] == [0]:
                growing.append((number(offset), size))
            else:
                fixed.append(number(offset) + size)
    except (EOFError, IndexError, OverflowError, OSError):
        return math.inf
    if not records or records == 256**count - 1:
        return max(fixed)
    step = sum(size if len(growing) == 1 else -(-size // 4) * 4 for _, size in growing)
    return max(fixed + [begin + (records - 1) * step + size for begin, size in growing])


def _damaged(path: str, reason: str) -> DataError:
    return DataError(
        f"{printable(path)} is a damaged or truncated NetCDF file ({reason}). Write or copy it "
        "again."
    )
