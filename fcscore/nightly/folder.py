"""The output folder: its lock, and the swap from one whole result to the next.

    OUTPUT/index.html -> .fcscore/current/index.html      and so on, a link for each file
    OUTPUT/.fcscore/current -> result-5f0c...

Renaming one link publishes every file at once. OUTPUT itself is never replaced, so it may be a
mount point, be served, and hold other people's files.
"""

import hashlib
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fcscore.diagnostics import SystemFailure, UsageError, warn
from fcscore.io.atomic import atomic_write
from fcscore.options.nesting import load_json

PRIVATE = ".fcscore"
MANIFEST, PAGE, HISTORY = "manifest.json", "index.html", "history.html"
# A folder may have had files of these names before fcscore wrote any. Those keep their place.
YIELDING = ("delivery.csv", "bad_files.csv")


@contextmanager
def locked(output: Path) -> Iterator[None]:
    """Keep other runs out of the folder. The kernel frees the lock when the process dies."""
    import fcntl

    (output / PRIVATE).mkdir(parents=True, exist_ok=True)
    # The file is never removed: a run that had it open would then lock a file that no one sees.
    with open(output / PRIVATE / "lock", "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SystemFailure(
                f"{output}: another fcscore run holds the lock on this folder.\n"
                "Try again when it has ended; the lock ends with its process."
            ) from None
        yield


def check_writable(output: Path, names: Collection[str]) -> None:
    """Refuse a folder that cannot take these files, or where they would replace someone's own."""
    existing = next(path for path in (output, *output.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise UsageError(f"{existing} is not a folder. Choose another `output`.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise SystemFailure(f"{existing} is not writable. Allow it, or choose another `output`.")
    copies = _copies(output)
    for name in names:
        path = output / name
        if os.path.lexists(path) and not _is_our_link(path) and name not in (*copies, *YIELDING):
            raise UsageError(
                f"{path} is not a file that fcscore wrote, and a run would replace it.\n"
                "Move it away, or choose another `output`."
            )


def publish(output: Path, files: Mapping[str, bytes]) -> None:
    """Replace the folder's result by these files, all at once. The caller holds the lock."""
    check_writable(output, files)
    private = output / PRIVATE
    current = private / "current"
    if current.is_dir() and not current.is_symlink():
        shutil.rmtree(current)
    if copies := _copies(output):
        _link(current, _store(private, _result_files(output, copies)), private)
        _link_files(output, copies)

    previous = os.readlink(current) if current.is_symlink() else None
    result = _store(private, files)
    taken = [name for name in YIELDING if os.path.lexists(output / name)]
    _link_files(output, [name for name in files if name not in taken])
    _sync(output)
    _link(current, result, private)
    _sync(private)

    for path in output.iterdir():
        if _is_our_link(path) and path.name not in files:
            path.unlink()
    # The previous result stays for one run, for readers who resolved the link before the swap.
    for path in private.glob("result-*"):
        if path.name not in (result, previous):
            shutil.rmtree(path, ignore_errors=True)


def put(output: Path, name: str, content: bytes, mark: bytes, quiet: bool = False) -> None:
    """Write a file that is no part of the result. One without the mark is someone else's."""
    if is_ours(output / name, mark):
        with atomic_write(output / name) as file:
            file.write(content)
    elif not quiet:
        warn(f"{output / name} is not a file that fcscore wrote, so it stays. Move it away.")


def is_ours(path: Path, mark: bytes) -> bool:
    return not path.exists() or (path.is_file() and mark in (path.read_bytes() or mark))


def _target(name: str) -> str:
    return f"{PRIVATE}/current/{name}"


def _is_our_link(path: Path) -> bool:
    return path.is_symlink() and os.readlink(path) == _target(path.name)


def _copies(output: Path) -> list[str]:
    """Our own files that are no longer links, as after `cp -rL`. The manifest vouches for them."""
    try:
        digests = load_json((output / MANIFEST).read_bytes())["outputs"]
        return [
            path.name
            for path in output.iterdir()
            if not path.is_symlink()
            and (
                path.name == MANIFEST
                or (
                    path.name in digests
                    and hashlib.sha256(path.read_bytes()).hexdigest()
                    == digests[path.name]["sha256"]
                )
            )
            and digests[PAGE]["sha256"]
        ]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def _result_files(output: Path, copies: Collection[str]) -> dict[str, bytes]:
    """The result that a reader of the folder sees now."""
    return {
        path.name: path.read_bytes()
        for path in output.iterdir()
        if path.name in copies or (_is_our_link(path) and path.exists())
    }


def _store(private: Path, files: Mapping[str, bytes]) -> str:
    """Put the files on disk in a folder named for their content, and return its name."""
    digest = hashlib.sha256()
    for name in sorted(files):
        digest.update(name.encode() + hashlib.sha256(files[name]).digest())
    while (folder := private / f"result-{digest.hexdigest()[:16]}").exists():
        if {path.name: path.read_bytes() for path in folder.iterdir()} == files:
            for path in folder.iterdir():
                path.touch()
            return folder.name
        digest.update(b"someone edited that one")

    staging = private / "staging"
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    try:
        for name, content in files.items():
            with open(staging / name, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        _sync(staging)
        staging.rename(folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return folder.name


def _link_files(output: Path, names: Collection[str]) -> None:
    for name in names:
        if not _is_our_link(output / name):
            _link(output / name, _target(name), output / PRIVATE)


def _link(path: Path, target: str, private: Path) -> None:
    fresh = private / "link"
    fresh.unlink(missing_ok=True)
    fresh.symlink_to(target)
    fresh.replace(path)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
