"""A folder of results under the hash of all that they depend on. Any of it may vanish or rot.

An entry is one file: its attachments, its value, and then the value's length and checksum.
"""

import hashlib
import os
import re
import struct
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import fcscore
from fcscore.analyses.scorecard import codec

_MAGIC = b"fcscore cache 1\n"
_TRAILER = struct.Struct(f"<QI{len(_MAGIC)}s")
_OURS = re.compile(r"[0-9a-f]{64}\.(entry|draft)")


def sha256_hex(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def cache_key(*things: Any) -> str:
    """The name of a result that depends on these things and on the code."""
    return sha256_hex(codec.encode([_code_version(), *things]))


@cache
def _code_version() -> str:
    """The source itself, since two installs from git can share a version number."""
    code = hashlib.sha256()
    for path in sorted(Path(fcscore.__file__).parent.rglob("*.py")):
        code.update(path.read_bytes())
    libraries = map(metadata.version, ("numpy", "scipy", "pyarrow", "numba"))
    return " ".join([fcscore.__version__, *libraries, code.hexdigest()])


class ResultCache:
    """Safe to use from several threads, for different keys."""

    def __init__(self, folder: Path, writable: bool) -> None:
        self.folder, self._writable = folder, writable
        self._used: set[str] = set()
        self.failure: OSError | None = None  # why something could not be saved

    def load(self, key: str, *classes: type) -> Any:
        """The value, made of these dataclasses, or None if there is none that can be trusted."""
        self._used.add(key)
        try:
            with open(self._path(key), "rb") as file:
                end = file.seek(-_TRAILER.size, os.SEEK_END)
                length, checksum, magic = _TRAILER.unpack(file.read(_TRAILER.size))
                if magic != _MAGIC or length > end:
                    return None
                file.seek(end - length)
                data = file.read(length)
            if _checksum(key, data) != checksum:
                return None
            return codec.decode(data, {kind.__name__: kind for kind in classes})
        except (OSError, ValueError, LookupError, TypeError, struct.error):
            return None

    def attachment(self, key: str, offset: int, size: int, expected: str) -> bytes | None:
        """Some of an entry's attached bytes, if they still have the expected digest."""
        try:
            with open(self._path(key), "rb") as file:
                file.seek(offset)
                data = file.read(size)
        except OSError:
            return None
        return data if sha256_hex(data) == expected else None

    def save(self, key: str, value: Any, attachments: Iterable[bytes] = ()) -> None:
        self._used.add(key)
        if not self._writable:
            return
        data, path = codec.encode(value), self._path(key)
        draft = path.with_suffix(".draft")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with open(draft, "wb") as file:
                file.writelines(attachments)
                file.writelines([data, _TRAILER.pack(len(data), _checksum(key, data), _MAGIC)])
            draft.replace(path)
        except FileNotFoundError:
            pass  # someone is deleting the cache, as they may
        except OSError as error:
            self.failure = error
            with suppress(OSError):
                draft.unlink()

    def prune(self) -> None:
        """Remove the entries that this run had no use for, and nothing else."""
        with suppress(OSError):
            for name in os.listdir(self.folder) if self._writable else ():
                if _OURS.fullmatch(name) and name.removesuffix(".entry") not in self._used:
                    (self.folder / name).unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.entry"


def _checksum(key: str, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(key.encode()))
