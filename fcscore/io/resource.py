"""`Resource`: a stored file or folder. All reading of users' input goes through it.

Only local files are implemented. Another kind of storage takes a subclass of `Resource`, and a
line in `resource_at` that chooses it. This module needs only the standard library.
"""

from __future__ import annotations

import glob
import io
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple


class ResourceVersion(NamedTuple):
    """The facts about a file that differ once it is rewritten or replaced.

    Attributes:
        size: Its length in bytes.
        identity: A number that differs if another file takes its name: the inode of a local file.
        modified_ns: When its content was written, in nanoseconds since 1970. A copy may keep this.
        changed_ns: When it last changed in any way. No copy or `touch` can set this back.
    """

    size: int
    identity: int
    modified_ns: int
    changed_ns: int


@dataclass(frozen=True)
class Resource(ABC):
    """A file or folder at `path`, which need not exist. It is hashable and picklable.

    Making one touches no storage. The methods that answer yes or no never raise. The others raise
    `OSError`, and the caller words the error.
    """

    path: str

    @abstractmethod
    def open(self) -> BinaryIO:
        """Open the file for reading bytes. A regular file is seekable."""

    @abstractmethod
    def list(self) -> Sequence[Resource]:
        """The files and folders in this folder, sorted by name."""

    @abstractmethod
    def glob(self) -> Sequence[Resource]:
        """The resources that `path` matches as a pattern, in which `**` spans folders."""

    @abstractmethod
    def version(self) -> ResourceVersion:
        """The file's present version."""

    @abstractmethod
    def local_path(self) -> str:
        """An absolute path on this machine that holds the content, for libraries that need one."""

    @abstractmethod
    def exists(self) -> bool:
        """Whether there is a file, a folder, a pipe or a device here."""

    @abstractmethod
    def is_file(self) -> bool:
        """Whether this is a regular file, which can be read more than once."""

    @abstractmethod
    def is_folder(self) -> bool:
        """Whether this is a folder."""

    def is_link(self) -> bool:
        """Whether this is a symbolic link. Storage without links need not override it."""
        return False

    def real_path(self) -> str:
        """The one path of this resource, with all links followed."""
        return self.path

    def absolute(self) -> Resource:
        """The same resource under a path that does not depend on the working directory."""
        return self

    @property
    def name(self) -> str:
        """The last part of the path."""
        return os.path.basename(self.path)

    def child(self, relative_path: str) -> Resource:
        """The resource at a path within this folder."""
        return type(self)(os.path.join(self.path, relative_path))

    def is_present(self) -> bool:
        """Whether anything has this name, even a link that leads nowhere."""
        return self.exists() or self.is_link()

    def size(self) -> int:
        """The file's length in bytes."""
        return self.version().size

    def read_bytes(self, limit: int = -1) -> bytes:
        """The file's whole content, or its first `limit` bytes."""
        with self.open() as file:
            return file.read(limit)

    def read_text(self, errors: str = "strict") -> str:
        r"""The file's content as UTF-8 text, with no byte-order mark and `\n` for each line end."""
        with io.TextIOWrapper(self.open(), "utf-8-sig", errors) as file:
            return file.read()

    def walk(self) -> Sequence[Resource]:
        """Every file below this folder, sorted by path. There are none below a file.

        Links to folders, and folders that cannot be listed, are passed over.
        """
        return sorted(self._files_below(), key=lambda file: file.path)

    def _files_below(self) -> Iterator[Resource]:
        try:
            children = self.list()
        except OSError:
            return
        for child in children:
            if not child.is_folder():
                yield child
            elif not child.is_link():
                yield from child._files_below()


class LocalResource(Resource):
    """A file or folder in this machine's file system."""

    def open(self) -> BinaryIO:
        return open(self.path, "rb")

    def read_bytes(self, limit: int = -1) -> bytes:
        with open(self.path, "rb", buffering=0) as file:  # a buffer costs more than a short read
            return file.read(limit)

    def list(self) -> Sequence[Resource]:
        return [self.child(name) for name in sorted(os.listdir(self.path or os.curdir))]

    def glob(self) -> Sequence[Resource]:
        return [LocalResource(path) for path in glob.iglob(self.path, recursive=True)]

    def version(self) -> ResourceVersion:
        stat = os.stat(self.path)
        return ResourceVersion(stat.st_size, stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns)

    def local_path(self) -> str:
        return self.path if os.path.isabs(self.path) else os.path.abspath(self.path)

    def exists(self) -> bool:
        return os.path.exists(self.path)

    def is_file(self) -> bool:
        return os.path.isfile(self.path)

    def is_folder(self) -> bool:
        return os.path.isdir(self.path)

    def is_link(self) -> bool:
        return os.path.islink(self.path)

    def real_path(self) -> str:
        return os.path.realpath(self.path)

    def absolute(self) -> Resource:
        return LocalResource(os.path.abspath(self.path))


def resource_at(path: str | os.PathLike[str]) -> Resource:
    """The resource that a path names."""
    return LocalResource(os.fspath(path))


def glob_resources(pattern: str) -> Sequence[Resource]:
    """The resources that match a pattern, in no particular order."""
    return resource_at(pattern).glob()
