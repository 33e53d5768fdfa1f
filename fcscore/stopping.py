"""Stopping the command on a signal: promptly, and by unwinding, so that no partial file stays.

Python handles a signal only in its main thread, and only between two native calls.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
T = TypeVar("T")

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
_REPEAT_SECONDS = 0.1

_main_thread: int | None = None  # the one that handles signals, once handlers are installed
_received: int | None = None  # the number of the first signal
_temporary_paths: set[str] = set()
_creating_file = threading.Lock()


class Stopped(KeyboardInterrupt):
    """A signal is ending the process.

    It is a KeyboardInterrupt, because libraries let that pass where they catch everything else.
    """

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.exit_status = 128 + number


def install_signal_handlers() -> None:
    """Make a signal raise `Stopped`. Only a process that then ends may call this."""
    global _main_thread
    _main_thread = threading.get_ident()
    sys.unraisablehook = _unraisable
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
            signal.signal(number, _stop)


def finish() -> None:
    """Ignore further signals, and remove the temporary files of abandoned calls."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    with _creating_file:
        for path in list(_temporary_paths):
            with suppress(OSError):
                os.unlink(path)


def raise_if_stopped() -> None:
    """Raise `Stopped` if a signal has come, since a library may have swallowed or replaced it."""
    if _received is not None:
        raise Stopped(_received)


def raise_if_abandoned() -> None:
    """Raise `Stopped` in a call that a signal abandoned. The main thread goes on, to clean up."""
    if threading.get_ident() != _main_thread:
        raise_if_stopped()


@contextmanager
def temporary_file(path: str) -> Iterator[BinaryIO]:
    """A new file, which is removed unless the block has moved it, even in an abandoned call."""
    try:
        with _creating_file:
            raise_if_abandoned()
            _temporary_paths.add(path)
            file = open(path, "xb")  # noqa: SIM115
        with file:
            yield file
    finally:
        with suppress(OSError):
            os.unlink(path)
        _temporary_paths.discard(path)


def run_interruptibly(
    function: Callable[Arguments, T], *arguments: Arguments.args, **keywords: Arguments.kwargs
) -> T:
    """Call a function with long native calls in another thread, and wait where signals are handled.

    A signal abandons the call, so it must hold nothing that needs cleaning up but a
    `temporary_file`.
    """
    if threading.get_ident() != _main_thread:
        return function(*arguments, **keywords)
    results: list[T] = []
    errors: list[BaseException] = []

    def call() -> None:
        try:
            results.append(function(*arguments, **keywords))
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    thread.join()
    if errors:
        raise errors.pop()
    return results.pop()


def _stop(number: int, frame: Any) -> None:
    """The signal handler. It raises `Stopped`, and at the first signal starts `_repeat_signal`.

    A later signal is ignored while an exception is being handled.
    """
    global _received
    if _received is None:
        _received = number
        if hasattr(signal, "pthread_kill"):
            # Not through `threading`, whose locks the interrupted code may hold.
            _thread.start_new_thread(_repeat_signal, (threading.get_ident(), number))
    elif sys.exception() is not None:
        return  # let the clean-up finish
    raise_if_stopped()


def _repeat_signal(thread: int, number: int) -> None:
    """Send the signal again and again, until the process ends.

    An exception is lost if it is raised in a finaliser, or in a callback from native code.
    """
    while True:
        time.sleep(_REPEAT_SECONDS)
        signal.pthread_kill(thread, number)


def _unraisable(lost: Any) -> None:
    """Report an exception that could not be raised, unless a signal is the cause."""
    if _received is None:
        sys.__unraisablehook__(lost)
