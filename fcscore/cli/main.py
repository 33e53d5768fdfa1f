"""The process around the commands: signals, streams, and a quick start and end."""

import atexit
import gc
import io
import os
import sys
from typing import Any, NoReturn

from fcscore import stopping

_SYSTEM_FAILED, _PIPE_CLOSED = 4, 141


class _WithoutPandas:
    """An import hook that hides pandas, which no command needs.

    Arrow imports pandas wherever it finds it, and that costs 0.4 s.
    """

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> None:
        """Refuse pandas, and leave every other module to the next finder."""
        if name == "pandas":
            raise ModuleNotFoundError("the command line runs without pandas", name=name)


def main() -> NoReturn:
    """Run the command in `sys.argv`, and end the process with its exit status."""
    try:
        stopping.install_signal_handlers()
        try:
            status = _run()
        finally:
            stopping.raise_if_stopped()
        status = _flushed(status)
        stopping.finish()
    except stopping.Stopped as stopped:
        stopping.finish()
        status = stopped.exit_status
    atexit._run_exitfuncs()
    # Neither wait for threads whose results nobody wants, nor take the interpreter apart.
    os._exit(status)


def _run() -> int:
    """Set the process up for one quick command, run that, and return its exit status."""
    sys.meta_path.insert(0, _WithoutPandas)  # type: ignore[arg-type]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our threads already fill the CPUs
    # In milliseconds. Arrow would give each batch's memory back, and have it zeroed for the next.
    os.environ.setdefault("MIMALLOC_PURGE_DELAY", "10000")
    gc.set_threshold(100_000)  # importing makes many objects and no garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Under cron the locale may be ASCII, and a station's name is not.
        sys.stdout.reconfigure(
            encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
        )
    from fcscore.cli.app import build_app
    from fcscore.reporting import fonts

    fonts.claim_matplotlib()
    try:
        build_app(sys.argv[1:2])()
    except SystemExit as done:
        return done.code if isinstance(done.code, int) else 0
    return 0


def _flushed(status: int) -> int:
    """Flush the streams, and return the exit status, which a failure to do so may change."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except BrokenPipeError:
            status = status or _PIPE_CLOSED
        except OSError:
            status = status or _SYSTEM_FAILED
    return status
