"""A file's bytes, whatever it is compressed with, and text as UTF-8, whatever it was written in."""

from __future__ import annotations

import atexit
import codecs
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from fcscore.diagnostics import (
    DataError,
    FcscoreError,
    SystemFailure,
    UsageError,
    printable,
    quoted,
)

_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2",
    rb"\xfd7zXZ\x00": "xz",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",
    rb"\x04\x22\x4d\x18": "lz4",
    rb"PK\x03\x04": "zip",
}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Python keeps a byte that is not UTF-8 as a surrogate. Windows reads an unassigned one as Latin-1.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


@dataclass(frozen=True)
class StoredFile:
    """A file on disk as it was when it was first opened."""

    path: str
    name: str
    size: int
    modified: int
    temporary: bool = False  # then other machines cannot see it
    compression: str | None = None

    @classmethod
    def at(cls, path: str, name: str, temporary: bool = False) -> StoredFile:
        try:
            with open(path, "rb", buffering=0) as file:
                status, start = os.fstat(file.fileno()), file.read(16)
        except OSError as error:
            raise unreadable_error(name, error) from error
        found = (kind for magic, kind in _COMPRESSIONS.items() if re.match(magic, start))
        path = os.path.abspath(path)
        return cls(path, name, status.st_size, status.st_mtime_ns, temporary, next(found, None))

    def open(self) -> Any:
        """The stored bytes as an Arrow file, which is read without the GIL."""
        try:
            file = pa.OSFile(os.fsencode(self.path))
            status = os.stat(self.path)  # an Arrow file has no descriptor in older releases
        except OSError as error:
            raise unreadable_error(self.name, error) from error
        if (status.st_size, status.st_mtime_ns) != (self.size, self.modified):
            file.close()
            raise DataError(
                f"{self.name} changed while it was being read. Run again when it is complete."
            )
        return file

    def chunks(self, size: int) -> Iterator[tuple[bytes, int]]:
        """The decompressed content, each chunk with the count of stored bytes used so far."""
        with ExitStack() as stack:
            file = stack.enter_context(self.open())
            if self.compression is None:
                while chunk := file.read(min(size, self.size - file.tell())):
                    yield chunk, file.tell()
                return
            import lzma
            import zipfile

            try:
                stream = stack.enter_context(self._decompressed(file))
                while chunk := stream.read(size):
                    yield chunk, file.tell()
            except FcscoreError:
                raise
            except (
                *(OSError, EOFError, ValueError, RuntimeError),
                *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
            ) as error:
                raise DataError(
                    f"{self.name} is a damaged or truncated {self.compression} file "
                    f"({printable(str(error).strip().rstrip('.'))}). Write or copy it again."
                ) from error

    def start(self, size: int) -> bytes:
        """The first bytes of the decompressed content."""
        return next(self.chunks(size), (b"", 0))[0]

    def unpacked(self) -> StoredFile:
        """The same content in a file that can be read at any place."""
        if self.compression is None:
            return self
        copy = spool((chunk for chunk, _ in self.chunks(2**20)), self.name)
        return replace(copy, compression=None)

    def _decompressed(self, file: Any) -> Any:
        import lzma
        import zipfile

        if self.compression == "xz":
            return lzma.open(file)
        if self.compression != "zip":
            return pa.CompressedInputStream(file, self.compression)
        archive = zipfile.ZipFile(file)
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
        if len(names) != 1:
            raise DataError(f"{self.name} is an archive of {len(names)} files. Unpack it first.")
        return archive.open(names[0])


def unreadable_error(name: str, error: OSError) -> FcscoreError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    return DataError(f"cannot read {name}: {reason}.")


def spool(chunks: Iterable[bytes], name: str) -> StoredFile:
    """Keep a stream in a temporary file until the process ends."""
    import tempfile

    try:
        descriptor, path = tempfile.mkstemp(prefix="fcscore-")
        atexit.register(_remove, path, os.getpid())
        with open(descriptor, "wb") as file:
            file.writelines(chunks)
    except OSError as error:
        raise SystemFailure(
            f"cannot keep a temporary copy of {name}: {error.strerror}. "
            "Set TMPDIR to a folder with room."
        ) from error
    return StoredFile.at(path, name, temporary=True)


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:
        with suppress(OSError):
            os.unlink(path)


@dataclass(frozen=True)
class TextFile:
    """A file of text. With no encoding, it is UTF-8, and Windows-1252 where it is not."""

    stored: StoredFile
    encoding: str | None

    @classmethod
    def detect(cls, stored: StoredFile, start: bytes, encoding: str | None) -> TextFile:
        """What a file says about itself counts for more than an option meant for all files."""
        declared = _codec(encoding) if encoding else None
        for mark, name in _BYTE_ORDER_MARKS:
            if start.startswith(mark):
                return cls(stored, name)
        even, odd = start[0:400:2], start[1:400:2]
        for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
            if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
                return cls(stored, name)
        if declared and declared.startswith(("utf-16", "utf-32")) and b"\0" not in start:
            return cls(stored, None)
        if declared and declared != "utf-8" and re.search(rb"[\x80-\xff]", start):
            with suppress(UnicodeDecodeError):
                codecs.getincrementaldecoder("utf-8")().decode(start)
                return cls(stored, "utf-8")
        return cls(stored, declared)

    @property
    def recoded(self) -> bool:
        return self.encoding not in (None, "utf-8")

    @property
    def seekable(self) -> bool:
        """Whether a range of the content is a range of the file, on any machine."""
        return not (self.recoded or self.stored.compression or self.stored.temporary)

    def chunks(self, size: int) -> Iterator[tuple[bytes, int]]:
        """The content in an encoding that has ASCII as it is, and the stored bytes used."""
        if not self.recoded:
            yield from self.stored.chunks(size)
            return
        decoder = codecs.getincrementaldecoder(str(self.encoding))()
        try:
            for chunk, used in self.stored.chunks(size):
                yield decoder.decode(chunk).encode(), used
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise DataError(
                f"{self.stored.name} is damaged, cut off, or not in {self.encoding} "
                f"({getattr(error, 'reason', error)}). Name its encoding with --encoding."
            ) from error

    def read(self, start: int, stop: int) -> bytes:
        """A range of the content."""
        if not (self.recoded or self.stored.compression):
            with self.stored.open() as file:
                return file.read_at(min(stop, self.stored.size) - start, start)
        parts, position = [], 0
        for chunk, _ in self.chunks(2**20):
            parts.append(chunk[max(0, start - position) : stop - position])
            position += len(chunk)
            if position >= stop:
                break
        return b"".join(parts)

    def line_at(self, offset: int) -> int:
        """The number of the line in which an offset of the content lies."""
        line, previous = 1, b""
        for chunk, _ in self.chunks(2**22):
            part = chunk[:offset]
            line += count_lines(part) - (previous == b"\r" and part.startswith(b"\n"))
            previous, offset = part[-1:] or previous, offset - len(part)
            if not offset:
                break
        return line

    def as_utf8(self, data: bytes, offset: int) -> bytes:
        """Whole lines of the content, checked. They are the same object unless recoded here."""
        if (zero := data.find(b"\0")) >= 0:
            raise DataError(
                f"{self.stored.name}, line {self.line_at(offset + zero)}: found a zero byte, so "
                "the file is damaged or is not text. Write it again, or name its --encoding."
            )
        try:
            if not data.isascii():
                data.decode()
        except UnicodeDecodeError as error:
            if self.encoding is None:
                return decode_leniently(data).encode()
            raise DataError(
                f"{self.stored.name}, line {self.line_at(offset + error.start)}: found bytes "
                "that are not UTF-8. Fix the line, or name the file's --encoding."
            ) from error
        return data


def decode_leniently(data: bytes) -> str:
    """UTF-8, with any other byte read as Windows-1252."""
    text = data.decode("utf-8", "surrogateescape")
    if text.isascii():
        return text
    return re.sub("[\udc80-\udcff]+", lambda found: found[0].translate(_WINDOWS_1252), text)


def count_lines(data: bytes) -> int:
    returns = data.count(b"\r")
    return data.count(b"\n") + (returns and returns - data.count(b"\r\n"))


def _codec(encoding: str) -> str:
    try:
        "".encode(encoding)  # refuses codecs that are not for text, such as zlib
        return codecs.lookup(encoding).name.removesuffix("-sig")
    except (LookupError, ValueError):
        raise UsageError(
            f"--encoding {quoted(encoding)} is not known. "
            "Examples are utf-8, utf-16, windows-1252, windows-1250 and shift_jis."
        ) from None
