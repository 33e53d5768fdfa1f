"""The content of a text file as UTF-8, whatever encoding it was written in."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from fcscore.diagnostics import NAME, DataError, Location, UsageError, option, quoted, remedy
from fcscore.io.streams import StoredFile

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
class TextFile:
    """A file of text with its encoding. None stands for UTF-8, with Windows-1252 where that fails.

    Offsets count bytes of the content: the file after decompression and any recoding to UTF-8.
    """

    stored: StoredFile
    encoding: str | None

    @property
    def is_recoded(self) -> bool:
        """Whether the whole file is converted to UTF-8 as it is read."""
        return self.encoding not in (None, "utf-8")

    @property
    def is_seekable(self) -> bool:
        """Whether a range of the content is a range of the file, on any machine."""
        return not (self.is_recoded or self.stored.compression or self.stored.temporary)

    def chunks(self, size: int) -> Iterator[tuple[bytes, int]]:
        """The content in chunks, each with the count of stored bytes read so far."""
        if not self.is_recoded:
            yield from self.stored.chunks(size)
            return
        decoder = codecs.getincrementaldecoder(str(self.encoding))()
        try:
            for chunk, bytes_read in self.stored.chunks(size):
                yield decoder.decode(chunk).encode(), bytes_read
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            reason = error.reason if isinstance(error, UnicodeDecodeError) else error
            problem = f"The file is damaged, cut off, or not in {self.encoding} ({reason})."
            raise _encoding_error(problem, self.stored.location) from error

    def read(self, start: int, stop: int) -> bytes:
        """The content between two offsets."""
        if not (self.is_recoded or self.stored.compression):
            with self.stored.open() as file:
                return file.read_at(min(stop, self.stored.size) - start, start)
        parts, position = [], 0
        for chunk, _ in self.chunks(2**20):
            parts.append(chunk[max(0, start - position) : stop - position])
            position += len(chunk)
            if position >= stop:
                break
        return b"".join(parts)

    def locate(self, offset: int, lines_below: int = 0) -> Location:
        """The line that holds an offset, or one below it. It reads the file up to the offset."""
        line, last_byte = 1 + lines_below, b""
        for chunk, _ in self.chunks(2**22):
            part = chunk[:offset]
            line += count_lines(part)
            if last_byte == b"\r" and part.startswith(b"\n"):  # one line end, split in two
                line -= 1
            last_byte = part[-1:] or last_byte
            offset -= len(part)
            if not offset:
                break
        return replace(self.stored.location, line=line)

    def as_utf8(self, data: bytes, offset: int) -> bytes:
        """Whole lines from an offset as valid UTF-8. Valid `data` is returned itself."""
        if (zero := data.find(b"\0")) >= 0:
            problem = "There is a zero byte, so the file is damaged or is not text."
            raise _encoding_error(problem, self.locate(offset + zero))
        try:
            if not data.isascii():
                data.decode()
        except UnicodeDecodeError as error:
            if self.encoding is None:
                return decode_leniently(data).encode()
            problem = "The line has bytes that are not UTF-8."
            raise _encoding_error(problem, self.locate(offset + error.start)) from error
        return data


def detect_encoding(start: bytes, requested: str | None) -> str | None:
    """The encoding of a file that starts with these bytes, as `TextFile` takes it.

    What the bytes prove overrules `requested`, since that option holds for all files of a run.
    """
    declared = _codec_name(requested) if requested else None
    for mark, name in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return name
    # In UTF-16, every other byte of Latin text is zero.
    even, odd = start[0:400:2], start[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return name
    # In these encodings even a line end has a zero byte, so this file is in another.
    if declared and declared.startswith(("utf-16", "utf-32")) and b"\0" not in start:
        return None
    # Text beyond ASCII is hardly ever valid UTF-8 by chance.
    if declared and declared != "utf-8" and not start.isascii():
        with suppress(UnicodeDecodeError):
            codecs.getincrementaldecoder("utf-8")().decode(start)
            return "utf-8"
    return declared


def decode_leniently(data: bytes) -> str:
    """The bytes as UTF-8 text, with any other byte read as Windows-1252."""
    text = data.decode("utf-8", "surrogateescape")
    if text.isascii():
        return text
    return re.sub("[\udc80-\udcff]+", lambda match: match[0].translate(_WINDOWS_1252), text)


def count_lines(data: bytes) -> int:
    """The number of line ends, each of which is LF, CR, or CR with LF."""
    count = data.count(b"\n")
    if returns := data.count(b"\r"):
        count += returns - data.count(b"\r\n")
    return count


def _encoding_error(problem: str, location: Location) -> DataError:
    advice = remedy("Write the file again, or name its encoding", encoding=NAME)
    return DataError(problem, advice, code="bad-encoding", at=location)


def _codec_name(encoding: str) -> str:
    """Python's standard name for the encoding that the user names."""
    try:
        "".encode(encoding)  # refuses codecs that are not for text, such as zlib
        return codecs.lookup(encoding).name.removesuffix("-sig")
    except (LookupError, ValueError):
        examples = "utf-8, utf-16, windows-1252, windows-1250 and shift_jis"
        problem = option("encoding") + f" {quoted(encoding)} is not known. Examples are {examples}."
        raise UsageError(problem, code="invalid-option") from None
