"""What every command has around it: its shared options, its messages and its exit status."""

from __future__ import annotations

import inspect
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from fcscore.cli.options import VERBOSITY, Group
from fcscore.cli.terminal import Console
from fcscore.errors import FcscoreError, FcscoreWarning

GATE_FAILED, SYSTEM_FAILED = 1, 4
INTERRUPTED, PIPE_CLOSED = 130, 141

Command = Callable[..., None]


class GateFailed(FcscoreError):
    """A gate that the user asked for did not hold. The results have been written."""

    exit_status = GATE_FAILED


class _BareFlags:
    """Shows no type beside a flag, where newer releases of Typer would write <bool>."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = " "
        return parameters


class Program(_BareFlags, TyperGroup):
    """The commands together."""


class Subcommand(_BareFlags, TyperCommand):
    """One command."""


def command(*groups: Group) -> Callable[[Command], Command]:
    """Give a function `(console, ARGUMENTS, **options)` the options of these groups.

    `options` has those that were given. -o, --format, -q and -v go to the console instead, and a
    command that takes --threads also gets `progress`.
    """
    shared = {name: option for group in (*groups, VERBOSITY) for name, option in group.items()}

    def decorate(function: Command) -> Command:
        declared = list(inspect.signature(function, eval_str=True).parameters.values())[1:]
        own = [p for p in declared if p.kind != p.VAR_KEYWORD and p.name not in shared]

        def run(**values: Any) -> None:
            console = Console(
                *(values.pop(name, None) for name in ("output", "format", "quiet", "verbose"))
            )
            given = {
                name: value
                for name, value in values.items()
                if name not in shared or not (value is None or value is False or value == [])
            }
            if "threads" in shared:
                import pyarrow

                pyarrow.enable_signal_handlers(False)  # its CSV reader would replace ours
                given["progress"] = console.progress
            with _guarded(console):
                console.check()
                function(console, **given)

        run.__name__, run.__doc__ = function.__name__, function.__doc__
        parameters = [*own, *shared.values()]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


@contextmanager
def _guarded(console: Console) -> Iterator[None]:
    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, FcscoreWarning) or console.verbose:
            console.say("warning", str(message))

    try:
        with warnings.catch_warnings(), _notes(console):
            warnings.simplefilter("always", FcscoreWarning)
            warnings.showwarning = show
            try:
                yield
            finally:
                console.end_progress()
        if sys.stdout is not None:
            sys.stdout.flush()
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        raise typer.Exit(PIPE_CLOSED) from None
    except Exception as error:
        if console.verbose:
            console.traceback()
        console.say("failed" if isinstance(error, GateFailed) else "error", _worded(error))
        raise typer.Exit(getattr(error, "exit_status", SYSTEM_FAILED)) from None


def _worded(error: Exception) -> str:
    if isinstance(error, FcscoreError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Lower --threads or --memory, or split the work with --where."
    if isinstance(error, OSError):
        return f"{error.filename or 'Input or output failed'}: {error.strerror or error}."
    return (
        f"fcscore itself failed ({type(error).__name__}: {error}). "
        "Run it again with -v for a traceback, and please report that."
    )


@contextmanager
def _notes(console: Console) -> Iterator[None]:
    """With -v, show what the library logs."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            console.say("note", record.getMessage())

    logger, handler = logging.getLogger("fcscore"), Handler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO if console.verbose else logging.WARNING)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
