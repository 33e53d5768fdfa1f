import hashlib
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys

import pytest

from fcscore.diagnostics import SystemFailure, UsageError
from fcscore.nightly import folder
from tests.expect import raises


def result(text, *extra):
    files = {name: f"{name} {text}".encode() for name in ("index.html", "summary.csv", *extra)}
    outputs = {name: {"sha256": hashlib.sha256(data).hexdigest()} for name, data in files.items()}
    return files | {"manifest.json": json.dumps({"outputs": outputs}).encode()}


def seen(output):
    return {path.name: path.read_bytes() for path in output.iterdir() if path.is_file()}


def publish(output, files):
    with folder.locked(output):
        folder.publish(output, files)


def test_a_result_replaces_the_last_and_leaves_other_files_alone(tmp_path):
    (tmp_path / "notes.txt").write_bytes(b"mine")
    publish(tmp_path, result("old", "dropped.csv"))
    publish(tmp_path, result("new", "added.csv"))
    assert seen(tmp_path) == result("new", "added.csv") | {"notes.txt": b"mine"}
    assert not os.path.lexists(tmp_path / "dropped.csv")


def test_someone_elses_file_is_never_replaced(tmp_path):
    (tmp_path / "index.html").write_bytes(b"my home page")
    with raises("bad-output", UsageError, match=r"index\.html"):
        publish(tmp_path, result("new"))
    assert seen(tmp_path) == {"index.html": b"my home page"}


def test_another_programs_manifest_is_not_taken_for_ours(tmp_path):
    (tmp_path / "manifest.json").write_text('{"outputs": {}}')
    with raises("bad-output", UsageError, match=r"manifest\.json"):
        publish(tmp_path, result("new"))


def test_a_reader_who_pinned_a_result_keeps_it_for_one_more_run(tmp_path):
    publish(tmp_path, result("first"))
    pinned = (tmp_path / "index.html").resolve().parent
    publish(tmp_path, result("second"))
    assert seen(pinned) == result("first")
    publish(tmp_path, result("third"))
    assert not pinned.exists()


def test_a_result_that_was_edited_through_its_link_is_put_right(tmp_path):
    publish(tmp_path, result("same"))
    (tmp_path / "summary.csv").write_text("edited")
    publish(tmp_path, result("same"))
    assert seen(tmp_path) == result("same")


class Died(BaseException):
    pass


@pytest.mark.parametrize("start", ["empty", "published", "copied without its links"])
def test_dying_before_any_step_leaves_a_whole_result(tmp_path, monkeypatch, start):
    old, new = {} if start == "empty" else result("old", "dropped.csv"), result("new", "added.csv")
    for fatal in itertools.count():
        output = tmp_path / str(fatal)
        if start == "published":
            publish(output, old)
        elif old:
            publish(tmp_path / "original", old)
            shutil.copytree(tmp_path / "original", output)
        steps = itertools.count()

        def mortal(call, steps=steps, fatal=fatal):
            def step(*args, **kwargs):
                if next(steps) >= fatal:
                    raise Died
                return call(*args, **kwargs)

            return step

        output.mkdir(exist_ok=True)
        monkeypatch.setattr(os, "fsync", lambda _: None)
        with monkeypatch.context() as patch:
            for name in ("replace", "rename", "symlink", "unlink", "mkdir", "rmdir", "fsync"):
                patch.setattr(os, name, mortal(getattr(os, name)))
            try:
                publish(output, new)
                break
            except Died:
                pass
        assert seen(output) in (old, new)
        publish(output, new)
        assert seen(output) == new
    assert fatal > 10
    assert seen(output) == new


def test_the_lock_keeps_runs_apart_and_dies_with_its_process(tmp_path):
    hold = (
        "import pathlib, sys; from fcscore.nightly.folder import locked\n"
        "with locked(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", hold, tmp_path], stdin=pipe, stdout=pipe) as other:
        other.stdout.readline()
        with raises("folder-locked", SystemFailure):
            publish(tmp_path, result("new"))
        other.send_signal(signal.SIGKILL)
    publish(tmp_path, result("new"))
    assert seen(tmp_path) == result("new")
