"""Stopping the command on a signal: promptly, and by unwinding, so that drafts are removed.

Python hears a signal only in its main thread, and only between two native calls.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import Any, BinaryIO, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
T = TypeVar("T")

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
_REMINDER_SECONDS = 0.1

_listener: int | None = None  # the thread
_heard: int | None = None  # the first signal
_drafts: set[str] = set()
_drafting = threading.Lock()


class Stopped(KeyboardInterrupt):
    """A signal ends the process. Libraries let a KeyboardInterrupt pass where they catch all."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.exit_status = 128 + number


def install_signal_handlers() -> None:
    """From now on a signal raises `Stopped`. Only a process that then ends may ask for this."""
    global _listener
    _listener = threading.get_ident()
    sys.unraisablehook = _unraisable
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
            signal.signal(number, _stop)


def finish() -> None:
    """Hear no more signals, and remove the drafts of abandoned calls."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    with _drafting:
        for path in list(_drafts):
            with suppress(OSError):
                os.unlink(path)


def raise_if_stopped() -> None:
    """Raise `Stopped` again, in case a library has made another error of it, or none."""
    if _heard is not None:
        raise Stopped(_heard)


def raise_if_abandoned() -> None:
    """End a call that was abandoned. The main thread may go on, to clean up."""
    if threading.get_ident() != _listener:
        raise_if_stopped()


@contextmanager
def temporary_file(path: str) -> Iterator[BinaryIO]:
    """A new file, which is removed unless the block has moved it, even in an abandoned call."""
    try:
        with _drafting:
            raise_if_abandoned()
            _drafts.add(path)
            file = open(path, "xb")  # noqa: SIM115
        with file:
            yield file
    finally:
        with suppress(OSError):
            os.unlink(path)
        _drafts.discard(path)


def run_interruptibly(
    function: Callable[Arguments, T], *arguments: Arguments.args, **keywords: Arguments.kwargs
) -> T:
    """Call a function with long native calls in another thread, and wait where signals are heard.

    A signal abandons the call, so it must hold nothing that needs cleaning up but a `draft`.
    """
    if threading.get_ident() != _listener:
        return function(*arguments, **keywords)
    results: list[T] = []
    errors: list[BaseException] = []

    def call() -> None:
        try:
            results.append(function(*arguments, **keywords))
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=copy_context().run, args=[call], daemon=True)
    thread.start()
    thread.join()
    if errors:
        raise errors.pop()
    return results.pop()


def _stop(number: int, frame: Any) -> None:
    global _heard
    if _heard is None:
        _heard = number
        if hasattr(signal, "pthread_kill"):
            # Not through `threading`, whose locks the interrupted code may hold.
            _thread.start_new_thread(_remind, (threading.get_ident(), number))
    elif sys.exception() is not None:
        return  # let the clean-up finish
    raise_if_stopped()


def _remind(thread: int, number: int) -> None:
    """An exception is lost if it is raised in a finaliser, or in a callback from native code."""
    while True:
        time.sleep(_REMINDER_SECONDS)
        signal.pthread_kill(thread, number)


def _unraisable(lost: Any) -> None:
    if _heard is None:
        sys.__unraisablehook__(lost)
