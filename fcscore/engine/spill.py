"""Keeping things for later: in memory up to a budget, and past it in a temporary file."""

from __future__ import annotations

import pickle
import tempfile
import threading
from typing import IO, Any

import pyarrow as pa

from fcscore.diagnostics import SystemFailure

Blob = tuple[int, bytes]  # the size before compression, or 0 for none, and the bytes
SpillHandle = Blob | tuple[int, int, int]  # or that size, and the offset and length in the file


def pack(thing: Any, squeeze: bool = False) -> Blob:
    """Squeeze what is regular, as the codes of sorted keys are: they shrink to almost nothing."""
    raw = pickle.dumps(thing, protocol=5)
    return (len(raw), pa.compress(raw, "lz4", asbytes=True)) if squeeze else (0, raw)


def unpack(parcel: Blob) -> Any:
    size, raw = parcel
    return pickle.loads(pa.decompress(raw, size, "lz4") if size else raw)


class SpillStore:
    """The file has no name, so it goes with the process, however that ends."""

    def __init__(self, budget: int) -> None:
        self._room = budget
        self._file: IO[bytes] | None = None
        self._end = 0
        self._lock = threading.Lock()

    def put(self, parcel: Blob) -> SpillHandle:
        size, raw = parcel
        with self._lock:
            if len(raw) <= self._room:
                self._room -= len(raw)
                return parcel
            try:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                self._file.seek(self._end)
                view = memoryview(raw)
                while view:
                    view = view[self._file.write(view) :]
            except OSError as error:
                raise SystemFailure(
                    f"Cannot spill to {tempfile.gettempdir()}: {error.strerror}. Make room there, "
                    "set TMPDIR to a larger disk, or raise --memory."
                ) from None
            self._end += len(raw)
            return size, self._end - len(raw), len(raw)

    def read_blob(self, ticket: SpillHandle) -> Blob:
        if len(ticket) == 2:
            return ticket
        size, offset, length = ticket
        assert self._file is not None
        with self._lock:
            self._file.seek(offset)
            return size, self._file.read(length)

    def get(self, ticket: SpillHandle) -> Any:
        return unpack(self.read_blob(ticket))

    def release(self, ticket: SpillHandle) -> None:
        """The holder of a ticket is about to forget it."""
        if len(ticket) == 2:
            with self._lock:
                self._room += len(ticket[1])

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
