"""A process that imports one tree's fcscore once, and forks for each command.

It takes the tree's folder as its argument and pickled scenarios on standard input. It writes the
pickled outcomes of each scenario to standard output.
"""

import gc
import os
import pickle
import pkgutil
import shlex
import shutil
import signal
import sys
import tempfile
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from tests.release.differences import Outcome

LIBRARIES = """
pyarrow.csv pyarrow.parquet pyarrow.compute pyarrow.json pyarrow.feather scipy.special scipy.stats
scipy.optimize scipy.linalg scipy.sparse scipy.spatial scipy.ndimage netCDF4 zarr eccodes xlrd
python_calamine rich.table rich.markdown typer.rich_utils matplotlib.figure matplotlib.style
matplotlib.backends.backend_svg matplotlib.backends.backend_agg pyarrow.dataset
typer._adapters pydantic.type_adapter pydantic.main pydantic.fields pydantic.plugin._loader
"""
TIME_LIMIT = 600  # seconds for one command


class WithoutPandas:
    """An import hook that hides pandas, as the command does before it imports Arrow."""

    @staticmethod
    def find_spec(name, path=None, target=None):
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


def preload(tree):
    """Import the package and its libraries, and return the command's `main`."""
    os.environ.update(OPENBLAS_NUM_THREADS="1", MPLBACKEND="agg", COLUMNS="200")
    gc.disable()
    sys.meta_path.insert(0, WithoutPandas)
    sys.path.insert(0, tree)
    package = import_module("fcscore")
    assert Path(package.__file__).is_relative_to(tree), package.__file__
    modules = pkgutil.walk_packages(package.__path__, "fcscore.", onerror=lambda name: None)
    for name in [*LIBRARIES.split(), *(module.name for module in modules)]:
        if not name.endswith("__main__"):
            with suppress(Exception):  # a command that needs the module will fail by itself
                import_module(name)
    import_module("numba").njit("int64(int64)")(lambda x: x)  # Numba starts slowly
    with suppress(ImportError):  # and so does pydantic, which Typer may use
        import_module("pydantic").TypeAdapter(int)
    gc.freeze()
    gc.enable()
    return import_module("fcscore.cli.main").main


def file_stamps(folder):
    """The inode and time of each file, apart from the caches and old results of `run`."""
    stamps = {}
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(("cache", "result-"))]
        for path in (os.path.join(parent, name) for name in names):
            with suppress(FileNotFoundError):  # a broken link
                stat = os.stat(path)
                stamps[os.path.relpath(path, folder)] = stat.st_ino, stat.st_mtime_ns
    return stamps


def run(main, command, folder):
    """The outcome of one command line, which may end in `< FILE`."""
    line, _, stdin = command.partition(" < ")
    before = file_stamps(folder)
    stdout, stderr = folder.with_name("stdout"), folder.with_name("stderr")
    if not (child := os.fork()):
        try:
            os.chdir(folder)
            os.dup2(os.open(stdin or os.devnull, os.O_RDONLY), 0)
            for number, path in ((1, stdout), (2, stderr)):
                os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), number)
            sys.stdin = open(0, closefd=False)  # noqa: SIM115
            sys.argv = ["fcscore", *shlex.split(line)]
            signal.alarm(TIME_LIMIT)
            main()
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(99)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    after = file_stamps(folder)

    def read(path):
        content = path.read_bytes()
        return content if b"\0" in content else content.replace(bytes(folder), b"FOLDER")

    files = {name: read(folder / name) for name in after if after[name] != before.get(name)}
    files |= dict.fromkeys(before.keys() - after.keys())
    return Outcome(command, status, read(stdout), read(stderr).decode(errors="replace"), files)


def play(main, scenario):
    """The outcomes of a scenario's commands, in a fresh copy of its inputs."""
    outcomes = []
    scratch = tempfile.mkdtemp()  # a child would remove a TemporaryDirectory as it exits
    try:
        folder = Path(scratch).resolve() / "work"
        scenario.copy_inputs(folder)
        for step in scenario.steps:
            if isinstance(step, str):
                outcomes.append(run(main, step, folder))
            else:
                step.apply(folder)
    finally:
        shutil.rmtree(scratch)
    return outcomes


if __name__ == "__main__":
    scenarios = pickle.load(sys.stdin.buffer)
    main = preload(sys.argv[1])
    for scenario in scenarios:
        pickle.dump(play(main, scenario), sys.stdout.buffer)
        sys.stdout.buffer.flush()
