"""The output folder: its lock, and the swap from one whole result to the next.

    OUTPUT/index.html -> .fcscore/current/index.html      and so on, a link for each file
    OUTPUT/.fcscore/current -> result-5f0c...

Renaming one link publishes every file at once. OUTPUT itself is never replaced, so it may be a
mount point, be served, and hold other people's files. The status and the history are side files:
plain files beside the result, and no part of it.
"""

import hashlib
import os
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fcscore.diagnostics import Diagnostic, SystemFailure, UsageError, remedy, warning
from fcscore.io.atomic import atomic_write
from fcscore.nesting import load_json

PRIVATE = ".fcscore"
MANIFEST, PAGE, HISTORY = "manifest.json", "index.html", "history.html"
# Not every release writes these, so a user may have files of the same names. Those are kept.
_OPTIONAL_FILES = ("delivery.csv", "bad_files.csv")
_OTHER_OUTPUT = remedy("Or choose another `output`")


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
                "another fcscore run holds the lock on this folder.",
                remedy("Try again when it has ended; the lock ends with its process"),
                code="folder-locked",
                at=output,
            ) from None
        yield


def check_writable(output: Path, names: Collection[str]) -> None:
    """Refuse a folder that cannot take these files, or where they would replace someone's own."""
    existing = next(path for path in (output, *output.parents) if os.path.lexists(path))
    if not existing.is_dir():
        advice = remedy("Move it away"), _OTHER_OUTPUT
        raise UsageError("this is not a folder.", *advice, code="bad-output", at=existing)
    if not os.access(existing, os.W_OK | os.X_OK):
        advice = remedy("Allow writing to it"), _OTHER_OUTPUT
        raise SystemFailure("the folder is unwritable.", *advice, code="write-failed", at=existing)
    harmless = {*_copied_result_files(output), *_OPTIONAL_FILES}
    for name in names:
        path = output / name
        if os.path.lexists(path) and not _is_our_link(path) and name not in harmless:
            problem = "this is not a file that fcscore wrote, and a run would replace it."
            advice = remedy("Move it away"), _OTHER_OUTPUT
            raise UsageError(problem, *advice, code="bad-output", at=path)


def publish(output: Path, files: Mapping[str, bytes]) -> None:
    """Replace the folder's result by these files, all at once. The caller holds the lock."""
    check_writable(output, files)
    _restore_links(output)
    private = output / PRIVATE
    current = private / "current"
    previous = os.readlink(current) if current.is_symlink() else None
    result = _store_result(private, files)
    # A user's own file under one of these names is kept.
    taken = [name for name in _OPTIONAL_FILES if os.path.lexists(output / name)]
    _link_files(output, [name for name in files if name not in taken])
    _sync_folder(output)
    _replace_by_link(current, result, private)  # this is the moment of publication
    _sync_folder(private)

    for path in output.iterdir():
        if _is_our_link(path) and path.name not in files:
            path.unlink()
    # The previous result stays for one run, for readers who resolved the link before the swap.
    for path in private.glob("result-*"):
        if path.name not in (result, previous):
            shutil.rmtree(path, ignore_errors=True)


def write_side_file(
    path: Path, content: bytes, marker: bytes, emit: Callable[[Diagnostic], None]
) -> None:
    """Write a side file. If someone else's file is in its place, warn and leave that."""
    if may_replace(path, marker):
        with atomic_write(path) as file:
            file.write(content)
    else:
        problem = "this is not a file that fcscore wrote, so it is not replaced."
        emit(warning(problem, remedy("Move it away"), code="foreign-file", at=path))


def may_replace(path: Path, marker: bytes) -> bool:
    """Whether a side file is absent, is empty, or has the marker that all of ours contain."""
    if not path.exists():
        return True
    return path.is_file() and (not (content := path.read_bytes()) or marker in content)


def _link_target(name: str) -> str:
    """Where the link of this name in the output folder points: into the current result."""
    return f"{PRIVATE}/current/{name}"


def _is_our_link(path: Path) -> bool:
    return path.is_symlink() and os.readlink(path) == _link_target(path.name)


def _copied_result_files(output: Path) -> list[str]:
    """The files of our result that are copies and not links, as after `cp -rL`.

    They are the manifest, if it is ours, and the files that have the digests in it.
    """
    try:
        outputs = load_json((output / MANIFEST).read_bytes())["outputs"]
        if not outputs[PAGE]["sha256"]:
            return []

        def is_ours(path: Path) -> bool:
            if path.name not in outputs:
                return path.name == MANIFEST
            return hashlib.sha256(path.read_bytes()).hexdigest() == outputs[path.name]["sha256"]

        return [path.name for path in output.iterdir() if not path.is_symlink() and is_ours(path)]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def _restore_links(output: Path) -> None:
    """Turn a copied result back into links, such that readers see the same result throughout."""
    private = output / PRIVATE
    current = private / "current"
    if current.is_dir() and not current.is_symlink():
        shutil.rmtree(current)
    if copies := _copied_result_files(output):
        visible = {
            path.name: path.read_bytes()
            for path in output.iterdir()
            if path.name in copies or (_is_our_link(path) and path.exists())
        }
        _replace_by_link(current, _store_result(private, visible), private)
        _link_files(output, copies)


def _store_result(private: Path, files: Mapping[str, bytes]) -> str:
    """Put the files on disk in a folder that is named for their content, and return its name."""
    digest = hashlib.sha256()
    for name in sorted(files):
        digest.update(name.encode() + hashlib.sha256(files[name]).digest())
    while (folder := private / f"result-{digest.hexdigest()[:16]}").exists():
        if {path.name: path.read_bytes() for path in folder.iterdir()} == files:
            for path in folder.iterdir():
                # The same result is there already, so only renew its files' times.
                path.touch()
            return folder.name
        digest.update(b"someone edited that one")  # so take another name

    staging = private / "staging"
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    try:
        for name, content in files.items():
            with open(staging / name, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        _sync_folder(staging)
        staging.rename(folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return folder.name


def _link_files(output: Path, names: Collection[str]) -> None:
    """Make each of these names a link to the file of that name in the current result."""
    for name in names:
        if not _is_our_link(output / name):
            _replace_by_link(output / name, _link_target(name), output / PRIVATE)


def _replace_by_link(path: Path, target: str, private: Path) -> None:
    """Make `path` a link to `target` in one step, by renaming a link that is made in `private`."""
    new_link = private / "link"
    new_link.unlink(missing_ok=True)
    new_link.symlink_to(target)
    new_link.replace(path)


def _sync_folder(folder: Path) -> None:
    """Flush a folder's entries to disk, so that they survive a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
