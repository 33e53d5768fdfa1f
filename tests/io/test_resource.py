"""`Resource`, and that every input is read through it."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fcscore
from fcscore.io import resource
from fcscore.io.resource import LocalResource, Resource, glob_resources, resource_at

PACKAGE = Path(fcscore.__file__).parent
# The modules that may use the file system directly, and what for.
NOT_INPUT = {
    "io/resource.py": "the local implementation",
    "io/streams.py": "pipes, and temporary copies",
    "io/atomic.py": "outputs",
    "io/tables/netcdf_writer.py": "its temporary file",
    "stopping.py": "the temporary files of outputs",
    "engine/workers.py": "the system's limits on memory and cores",
    "reporting/fonts.py": "Matplotlib's cache",
    "nightly/cache.py": "the cache",
    **dict.fromkeys(
        ["nightly/folder.py", "nightly/history.py", "nightly/status.py", "api/run.py"],
        "the output folder",
    ),
}
FILE_SYSTEM_FUNCTIONS = {
    "open", "os.open", "os.stat", "os.lstat", "os.listdir", "os.scandir", "os.walk", "os.readlink",
    "os.path.exists", "os.path.lexists", "os.path.isfile", "os.path.isdir", "os.path.islink",
    "os.path.getsize", "os.path.getmtime", "glob.glob", "glob.iglob", "np.load", "np.loadtxt",
}  # fmt: skip
PATH_METHODS = {"is_dir", "is_symlink", "iterdir", "rglob", "stat", "lstat"}
METHODS_OF_BOTH = {"open", "read_text", "read_bytes", "exists", "is_file", "glob"}


def direct_reads(source):
    """The lines that use the file system other than through a Resource."""
    for node in ast.walk(ast.parse(source)):
        if not isinstance(node, ast.Call):
            continue
        receiver, _, method = (function := ast.unparse(node.func)).rpartition(".")
        on_a_path = receiver.startswith("Path(") or receiver == "path" or " / " in receiver
        is_direct = (
            function in FILE_SYSTEM_FUNCTIONS
            or (receiver and method in PATH_METHODS)
            or (on_a_path and method in METHODS_OF_BOTH)
        )
        if is_direct and ".local_path()" not in ast.unparse(node):
            yield node.lineno


def test_the_check_knows_a_direct_read():
    lines = ["open(p)", "Path(p).read_text()", "(a / b).is_file()", "resource_at(p).read_text()"]
    assert sorted(direct_reads("\n".join(lines))) == [1, 2, 3]


@pytest.mark.slow
def test_input_is_read_only_through_a_resource():
    modules = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    lines = {name: list(direct_reads(path.read_text("utf-8"))) for name, path in modules.items()}
    assert {name: at for name, at in lines.items() if at and name not in NOT_INPUT} == {}


@pytest.mark.slow
def test_importing_it_loads_neither_numpy_nor_arrow():
    code = "import sys, fcscore.io.resource; print({'numpy', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_local_folder_lists_walks_and_globs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.makedirs("d/b")
    Path("d/b/x.csv").write_bytes(b"\xef\xbb\xbfa\r\n")
    Path("d/a.csv").touch()
    os.symlink("..", "d/up")
    os.symlink("gone", "d/broken")
    folder = resource_at("d")
    assert [child.name for child in folder.list()] == ["a.csv", "b", "broken", "up"]
    assert [file.path for file in folder.walk()] == ["d/a.csv", "d/b/x.csv", "d/broken"]
    assert (folder.child("broken").exists(), folder.child("broken").is_present()) == (False, True)
    (file,) = glob_resources("d/b/*.csv")
    assert (file.size(), file.read_text(), file.walk()) == (6, "a\n", [])
    assert file.local_path() == str(tmp_path / "d/b/x.csv")


def test_the_version_changes_when_a_file_is_replaced_by_one_of_the_same_size_and_time(tmp_path):
    for name in ("a", "b"):
        (tmp_path / name).write_text(name)
        os.utime(tmp_path / name, (0, 0))
    before = resource_at(tmp_path / "a").version()
    os.replace(tmp_path / "b", tmp_path / "a")
    assert resource_at(tmp_path / "a").version() != before


class StoreResource(Resource):
    """Another kind of storage: `store://NAME` is kept in a local folder under another name."""

    def local_path(self):
        return os.path.abspath(self.path.replace("store://", "kept/"))

    def _local(self):
        return LocalResource(self.local_path())

    def open(self):
        return self._local().open()

    def list(self):
        return [self.child(child.name) for child in self._local().list()]

    def glob(self):
        paths = (os.path.relpath(match.path, "kept") for match in self._local().glob())
        return [StoreResource(f"store://{path}") for path in paths]

    def version(self):
        return self._local().version()

    def exists(self):
        return self._local().exists()

    def is_file(self):
        return self._local().is_file()

    def is_folder(self):
        return self._local().is_folder()


@pytest.mark.parametrize("forecasts", ["store://f", "store://f/*.csv"])
def test_one_more_implementation_is_enough_to_score_its_files(cli, write, monkeypatch, forecasts):
    def choose(path):
        return (StoreResource if path.startswith("store://") else LocalResource)(path)

    monkeypatch.setattr(resource, "LocalResource", choose)
    days = ["2024-01-01", "2024-01-02"]
    for day in days:
        write(f"kept/f/{day}.csv", f"date,forecast\n{day},2.5")
    write("kept/obs.parquet", pd.DataFrame({"date": days, "obs": [1.0, 2.0]}))
    ran = cli("crps", forecasts, "store://obs.parquet")
    assert (ran.value("n"), ran.value("crps"), ran.err) == (2, 1, "")
