"""What every command has around it: its shared options, its messages and its exit status."""

from __future__ import annotations

import inspect
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from fcscore import stopping
from fcscore.cli.options import VERBOSITY, Group
from fcscore.cli.terminal import Console
from fcscore.diagnostics import DataError, FcscoreError, FcscoreWarning, UsageError, WarningPolicy
from fcscore.diagnostics.render import CommandRenderer, Flag
from fcscore.diagnostics.temporary import as_doubt
from fcscore.screen import fitted

GATE_FAILED, SYSTEM_FAILED = 1, 4
INTERRUPTED, PIPE_CLOSED = 130, 141

Command = Callable[..., None]

_CONTEXT = inspect.Parameter(
    "ctx", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=typer.Context
)
_ROWS_IN_A_BOX = 10
_REPEATED = "fcscore.repeated"
_SOURCES = ("forecasts", "train", "ensemble")  # the arguments that take a glob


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
    """Notes the options whose last value overrode another, which the parser does in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = list(args)  # parsing uses them up
        ctx.allow_extra_args = True
        ctx.meta["words"] = list(args)
        try:
            if rest := super().parse_args(ctx, args):
                ctx.fail(self._too_many(words, rest))
        except Exception as error:  # Typer's own refusals, whose class it does not export
            if isinstance(message := getattr(error, "message", None), str):
                error.message = fitted(message, _ROWS_IN_A_BOX)  # type: ignore[attr-defined]
            raise
        single = [
            p for p in self.params if isinstance(p, TyperOption) and not (p.multiple or p.is_flag)
        ]
        parser = self.make_parser(ctx)
        for collecting in map(copy, single):
            collecting.multiple = True
            collecting.add_to_parser(parser, ctx)
        given = parser.parse_args(words)[0]
        ctx.meta[_REPEATED] = tuple(
            next(flag for flag in option.opts if flag.startswith("--"))
            for option in single
            if any(
                _differs(text, ctx.params[option.name])
                for text in given.get(option.name or "", [])[:-1]
            )
        )
        return rest

    def _too_many(self, words: list[str], surplus: list[str]) -> str:
        from fcscore.diagnostics import printable
        from fcscore.io.shell_globs import surplus_paths_hint

        shown = " ".join(map(printable, surplus[:3])) + " ..." * (len(surplus) > 3)
        globs = any(p.name in _SOURCES for p in self.params) and os.path.exists(surplus[0])
        advice = f" {surplus_paths_hint(words)}" if globs else ""
        return f"Got unexpected extra argument{'s' * (len(surplus) > 1)} ({shown}).{advice}"


def _differs(text: str, value: Any) -> bool:
    try:
        if isinstance(value, str) and "." in text + value:  # 1 and 1.0
            return text != value and float(text) != float(value)
        return bool(type(value)(text) != value)
    except ValueError:
        return True


def command(*groups: Group, doubts: bool = True) -> Callable[[Command], Command]:
    """Give a function `(console, ARGUMENTS, **options)` the options of these groups.

    `options` has those that were given. -o, --format, -q and -v go to the console instead, and a
    command that takes --threads also gets `progress`. Options that were given with several values
    are named in `repeated`, or in a warning if the command raises no `doubts` of its own.
    """
    shared = {name: option for group in (*groups, VERBOSITY) for name, option in group.items()}

    def decorate(function: Command) -> Command:
        declared = list(inspect.signature(function, eval_str=True).parameters.values())[1:]
        own = [p for p in declared if p.kind != p.VAR_KEYWORD and p.name not in shared]

        def run(ctx: typer.Context, **values: Any) -> None:
            repeated = ctx.meta[_REPEATED]
            console = Console(
                *(values.pop(name, None) for name in ("output", "format", "quiet", "verbose"))
            )
            console.renderer = CommandRenderer(
                [ctx.info_name or "", *ctx.meta["words"]],
                {
                    p.name: Flag(p.opts, not p.is_flag, p.multiple)
                    for p in ctx.command.params
                    if isinstance(p, TyperOption) and p.name
                },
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
            with _guarded(console), _with_hint(values, console):
                console.check()
                WarningPolicy(values.get("doubts") or "warn").emit(
                    *(as_doubt(f"{flag} is given more than once.") for flag in repeated)
                )
                function(console, **given)

        run.__name__, run.__doc__ = function.__name__, function.__doc__
        parameters = [_CONTEXT, *own, *shared.values()]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


@contextmanager
def _guarded(console: Console) -> Iterator[None]:
    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, FcscoreWarning) or console.verbose:
            console.say(
                "warning",
                message.message(console.renderer)
                if isinstance(message, FcscoreWarning)
                else str(message),
            )

    try:
        with warnings.catch_warnings(), _notes(console):
            warnings.simplefilter("always", FcscoreWarning)
            warnings.showwarning = show
            try:
                yield
            finally:
                console.end_progress()
                console.end_warnings()
        if sys.stdout is not None:
            sys.stdout.flush()
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        raise typer.Exit(PIPE_CLOSED) from None
    except Exception as error:
        stopping.raise_if_stopped()
        if console.verbose:
            console.traceback()
        console.say(
            "failed" if isinstance(error, GateFailed) else "error",
            error.message(console.renderer) if isinstance(error, FcscoreError) else _worded(error),
        )
        raise typer.Exit(getattr(error, "exit_status", SYSTEM_FAILED)) from None


@contextmanager
def _with_hint(values: dict[str, Any], console: Console) -> Iterator[None]:
    """An error may come of a glob that the shell expanded into just enough arguments."""
    try:
        yield
    except (DataError, UsageError) as error:
        from fcscore.io.shell_globs import find_expanded_globs

        sources = next((values[name] for name in _SOURCES if name in values), None)
        hints = [
            own.hint
            for own in find_expanded_globs(sources, values.get("obs"))
            if own.evident_from_names
        ]
        if hints and hints[0] not in str(error) and not console.has_said(hints[0]):
            error.add_related([as_doubt(hints[0])])
        raise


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
