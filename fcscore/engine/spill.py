"""The spill store, which keeps data in memory up to a budget and past it in a temporary file."""

from __future__ import annotations

import pickle
import tempfile
import threading
from typing import IO, Any

import pyarrow as pa

from fcscore.diagnostics import Placeholder, SystemFailure, remedy

# A pickled object: its size before compression (0 if it is not compressed), and its bytes.
Blob = tuple[int, bytes]
# A blob that stayed in memory; or that size, and the blob's offset and length in the file.
SpillHandle = Blob | tuple[int, int, int]


def pack(value: Any, compress: bool = False) -> Blob:
    """Pickle a value. Compression pays for regular data, such as the codes of sorted keys."""
    data = pickle.dumps(value, protocol=5)
    return (len(data), pa.compress(data, "lz4", asbytes=True)) if compress else (0, data)


def unpack(blob: Blob) -> Any:
    """The value that `pack` was given."""
    size, data = blob
    return pickle.loads(pa.decompress(data, size, "lz4") if size else data)


class SpillStore:
    """Keeps blobs in memory up to `budget` bytes, and the rest in a temporary file.

    The file has no name, so it disappears with the process, however that ends.
    """

    def __init__(self, budget: int) -> None:
        self._free_memory = budget
        self._file: IO[bytes] | None = None
        self._file_size = 0
        self._lock = threading.Lock()

    def put(self, blob: Blob) -> SpillHandle:
        """Store a blob, and return the handle to read it with."""
        size, data = blob
        with self._lock:
            if len(data) <= self._free_memory:
                self._free_memory -= len(data)
                return blob
            offset = self._file_size
            try:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                self._file.seek(offset)
                unwritten = memoryview(data)
                while unwritten:
                    unwritten = unwritten[self._file.write(unwritten) :]
            except OSError as error:
                raise SystemFailure(
                    f"Cannot spill to {tempfile.gettempdir()}: {error.strerror}.",
                    remedy("Make room there, or set TMPDIR to a larger disk"),
                    remedy("To keep more in memory", memory=Placeholder("SIZE")),
                    code="write-failed",
                ) from None
            self._file_size += len(data)
            return size, offset, len(data)

    def read_blob(self, handle: SpillHandle) -> Blob:
        """The stored blob, still packed."""
        if len(handle) == 2:  # in memory
            return handle
        size, offset, length = handle
        assert self._file is not None
        with self._lock:
            self._file.seek(offset)
            return size, self._file.read(length)

    def get(self, handle: SpillHandle) -> Any:
        """The stored value, unpacked."""
        return unpack(self.read_blob(handle))

    def pop_blobs(self, handles: list[SpillHandle]) -> list[Blob]:
        """Read blobs for the last time, and give their memory back to the budget."""
        with self._lock:
            self._free_memory += sum(len(handle[1]) for handle in handles if len(handle) == 2)
        return [self.read_blob(handle) for handle in handles]

    def close(self) -> None:
        """Remove the temporary file."""
        if self._file is not None:
            self._file.close()
