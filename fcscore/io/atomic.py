"""Write a file so that it appears whole or not at all, and never in place of an input."""

import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from fcscore import stopping
from fcscore.diagnostics import SystemFailure, UsageError

StrPath = str | os.PathLike[str]

_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/stderr": 2}


def check_output(path: StrPath, inputs: Iterable[str]) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    path = os.fspath(path)
    if is_stream(path):
        return
    if os.path.isdir(path) or path.endswith(os.sep):
        raise UsageError(f"the output {path} is a folder. Name a file in it.")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise UsageError(f"cannot write {path}: there is no folder {folder}. Create it first.")
    for source in inputs:
        with suppress(OSError):  # one of the two does not exist
            if os.path.samestat(os.stat(path), os.fstat(0) if source == "-" else os.stat(source)):
                name = "standard input" if source == "-" else f"the input {source}"
                raise UsageError(f"the output {path} would overwrite {name}. Choose another name.")


def is_stream(path: StrPath) -> bool:
    """Whether the path is a pipe, a device or an open descriptor, which cannot be replaced."""
    if _descriptor(path) is not None:
        return True
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Give a seekable binary file whose content reaches `path` when the block ends without error.

    A symbolic link keeps pointing at its file, and a file that is replaced keeps its permissions.
    """
    try:
        with _deliver(path) if is_stream(path) else _replace(os.path.realpath(path)) as file:
            yield file
    except BrokenPipeError:
        raise  # the reader has left, which is for the command to judge
    except OSError as error:
        reason = error.strerror or str(error)
        raise SystemFailure(f"cannot write {os.fspath(path)}: {reason}.") from error


def _descriptor(path: StrPath) -> int | None:
    name = os.path.abspath(path)
    found = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name)
    return int(found[1]) if found else _STANDARD_STREAMS.get(name)


@contextmanager
def _deliver(path: StrPath) -> Iterator[BinaryIO]:
    import shutil
    import tempfile

    with tempfile.TemporaryFile() as file:
        yield file
        file.seek(0)
        # Opening /dev/stdout by name would truncate a log that the shell appends to.
        descriptor = _descriptor(path)
        with open(path if descriptor is None else os.dup(descriptor), "wb") as target:
            shutil.copyfileobj(file, target)


@contextmanager
def _replace(target: str) -> Iterator[BinaryIO]:
    folder, name = os.path.split(target)
    draft = os.path.join(folder, f".{name[:50]}.{os.urandom(6).hex()}.tmp")
    with stopping.temporary_file(draft) as file:
        with suppress(OSError):  # a new file, or a file system without permissions
            os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
        yield file
        file.flush()
        os.fsync(file.fileno())
        file.close()
        stopping.raise_if_abandoned()
        os.replace(draft, target)
