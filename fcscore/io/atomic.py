"""Writing a file so that it appears whole or not at all, and never in place of an input."""

import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from fcscore import stopping
from fcscore.diagnostics import SystemFailure, UsageError, remedy

StrPath = str | os.PathLike[str]

_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/stderr": 2}


def check_output(path: StrPath, inputs: Iterable[str]) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    path = os.fspath(path)
    if is_stream(path):
        return
    if os.path.isdir(path) or path.endswith(os.sep):
        raise _output_error(path, "This output is a folder.", "Name a file in it")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise _output_error(path, f"There is no folder {folder}.", "Create it first")
    for source in inputs:
        with suppress(OSError):  # one of the two does not exist
            if os.path.samestat(os.stat(path), os.fstat(0) if source == "-" else os.stat(source)):
                name = "standard input" if source == "-" else f"the input {source}"
                raise _output_error(path, f"This would overwrite {name}.", "Choose another name")


def _output_error(path: str, problem: str, advice: str) -> UsageError:
    return UsageError(problem, remedy(advice), code="bad-output", at=path)


def is_stream(path: StrPath) -> bool:
    """Whether the path is a pipe, a device or an open descriptor, which cannot be replaced."""
    if _descriptor_number(path) is not None:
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
        writing = _write_to_stream(path) if is_stream(path) else _write_and_rename(path)
        with writing as file:
            yield file
    except BrokenPipeError:
        raise  # the pipe was closed, for which the command has its own exit status
    except OSError as error:
        problem = f"The file cannot be written: {error.strerror or error}."
        raise SystemFailure(problem, code="write-failed", at=path) from error


def _descriptor_number(path: StrPath) -> int | None:
    """The open descriptor that a path such as /dev/stdout or /dev/fd/3 stands for, if any."""
    name = os.path.abspath(path)
    match = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name)
    return int(match[1]) if match else _STANDARD_STREAMS.get(name)


@contextmanager
def _write_to_stream(path: StrPath) -> Iterator[BinaryIO]:
    """Give a temporary file, and copy it to a pipe or a device when the block ends."""
    import shutil
    import tempfile

    with tempfile.TemporaryFile() as file:
        yield file
        file.seek(0)
        # Opening /dev/stdout by name would truncate a log that the shell appends to.
        descriptor = _descriptor_number(path)
        with open(path if descriptor is None else os.dup(descriptor), "wb") as target:
            shutil.copyfileobj(file, target)


@contextmanager
def _write_and_rename(path: StrPath) -> Iterator[BinaryIO]:
    """Give a hidden file beside the target, and rename it to the target when the block ends."""
    target = os.path.realpath(path)
    folder, name = os.path.split(target)
    temporary = os.path.join(folder, f".{name[:50]}.{os.urandom(6).hex()}.tmp")
    with stopping.temporary_file(temporary) as file:
        with suppress(OSError):  # a new file, or a file system without permissions
            os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
        yield file
        file.flush()
        os.fsync(file.fileno())
        file.close()
        stopping.raise_if_abandoned()
        os.replace(temporary, target)
