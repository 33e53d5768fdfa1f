"""A folder of results, each under the hash of all that it depends on.

Any entry may be deleted or damaged at any time, and then counts as absent. An entry is one file:
its attachments, its encoded value, and a trailer with the value's length and checksum.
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
_ENTRY_NAME = re.compile(r"[0-9a-f]{64}\.(entry|draft)")


def cache_key(*inputs: Any) -> str:
    """The key of a result that depends on these inputs and on fcscore's code."""
    return codec.sha256_hex(codec.encode([_code_version(), *inputs]))


@cache
def _code_version() -> str:
    """The versions in use, and a hash of the source, as two installs can share a version number."""
    source = hashlib.sha256()
    for path in sorted(Path(fcscore.__file__).parent.rglob("*.py")):
        source.update(path.read_bytes())
    libraries = map(metadata.version, ("numpy", "scipy", "pyarrow", "numba"))
    return " ".join([fcscore.__version__, *libraries, source.hexdigest()])


class ResultCache:
    """The entries in one folder. Several threads may use it at once, for different keys.

    Attributes:
        folder: The folder, which is made when it is first needed.
        write_error: Why an entry could not be saved, if that has happened.
    """

    def __init__(self, folder: Path, writable: bool) -> None:
        self.folder, self._writable = folder, writable
        self.write_error: OSError | None = None
        self._used_keys: set[str] = set()

    def load(self, key: str, classes: Iterable[type] = ()) -> Any:
        """The value under a key, built of these classes, or None if no intact one is there."""
        self._used_keys.add(key)
        try:
            with open(self._path(key), "rb") as file:
                value_end = file.seek(-_TRAILER.size, os.SEEK_END)
                length, checksum, magic = _TRAILER.unpack(file.read(_TRAILER.size))
                if magic != _MAGIC or length > value_end:
                    return None
                file.seek(value_end - length)
                data = file.read(length)
            return codec.decode(data, classes) if _checksum(key, data) == checksum else None
        except (OSError, ValueError, LookupError, TypeError, struct.error):
            return None

    def load_attachment(self, key: str, offset: int, size: int, digest: str) -> bytes | None:
        """A range of an entry's attached bytes, or None if they do not have this SHA-256 digest."""
        try:
            with open(self._path(key), "rb") as file:
                file.seek(offset)
                data = file.read(size)
        except OSError:
            return None
        return data if codec.sha256_hex(data) == digest else None

    def save(self, key: str, value: Any, attachments: Iterable[bytes] = ()) -> None:
        """Write an entry, whole or not at all. A failure only sets `write_error`."""
        self._used_keys.add(key)
        if not self._writable:
            return
        data, path = codec.encode(value), self._path(key)
        temporary = path.with_suffix(".draft")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with open(temporary, "wb") as file:
                file.writelines(attachments)
                file.writelines([data, _TRAILER.pack(len(data), _checksum(key, data), _MAGIC)])
            temporary.replace(path)
        except FileNotFoundError:
            pass  # someone is deleting the cache, which is allowed
        except OSError as error:
            self.write_error = error
            with suppress(OSError):
                temporary.unlink()

    def prune(self) -> None:
        """Remove the entries that this run has not used. Other files in the folder stay."""
        if not self._writable:
            return
        with suppress(OSError):
            for name in filter(_ENTRY_NAME.fullmatch, os.listdir(self.folder)):
                if name.removesuffix(".entry") not in self._used_keys:
                    (self.folder / name).unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.entry"


def _checksum(key: str, data: bytes) -> int:
    """A checksum that also covers the key, so that a renamed entry is not trusted."""
    return zlib.crc32(data, zlib.crc32(key.encode()))
