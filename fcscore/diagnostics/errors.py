"""Raising diagnostics: the exceptions with their exit statuses, and warnings."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple, Self

from fcscore.diagnostics.diagnostic import Diagnostic, Location, Places, Remedy, Text, option
from fcscore.diagnostics.render import PYTHON, Renderer

_MOST_RELATED = 6


class _CarriesDiagnostic(Exception):
    """What errors and warnings share.

    Attributes:
        diagnostic: The problem, as data.
        related: Further diagnostics to show with it, such as the doubts that may explain an error.
        renderer: The terms to show it in, if those of the caller's interface would be wrong, as
            they are for the options of a config file.
    """

    diagnostic: Diagnostic
    related: tuple[Diagnostic, ...] = ()
    renderer: Renderer | None = None
    _plain_args: tuple[object, ...] | None = None  # set by a caller, as on any other exception

    @property
    def code(self) -> str:
        """The stable name of this kind of problem."""
        return self.diagnostic.code

    @property
    def locations(self) -> tuple[Location, ...]:
        """The places at fault."""
        return self.diagnostic.locations

    @property
    def remedies(self) -> tuple[Remedy, ...]:
        """The ways to mend it, the likeliest first."""
        return self.diagnostic.remedies

    @property
    def args(self) -> tuple[Any, ...]:
        """The message, as other exceptions have it, unless a caller has set other arguments."""
        return (str(self),) if self._plain_args is None else self._plain_args

    @args.setter
    def args(self, args: tuple[Any, ...]) -> None:
        self._plain_args = tuple(args)

    def message(self, renderer: Renderer = PYTHON) -> str:
        """The whole message in the terms of an interface."""
        return (self.renderer or renderer).render(self.diagnostic, self.related[:_MOST_RELATED])

    def __str__(self) -> str:
        return self.message() if self._plain_args is None else str(Exception(*self._plain_args))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Subclasses have constructors of their own, so unpickling bypasses them.
        return _blank, (type(self),), self.__dict__


def _blank(kind: type[_CarriesDiagnostic]) -> _CarriesDiagnostic:
    return kind.__new__(kind)


class FcscoreError(_CarriesDiagnostic):
    """A failure that fcscore raises on purpose, with its `code`, `locations` and `remedies`."""

    exit_status = 4

    def __init__(
        self, problem: str | Text = "", *remedies: Remedy, code: str = "", at: Places = ()
    ) -> None:
        if not (isinstance(problem, str | Text) and all(isinstance(r, Remedy) for r in remedies)):
            self.args = (problem, *remedies)  # a caller's own, as for any other exception
            problem, remedies = str(self), ()
        self.diagnostic = Diagnostic.build("error", code, problem, at, *remedies)

    @classmethod
    def of(cls, diagnostic: Diagnostic, *related: Diagnostic) -> Self:
        """An error from a diagnostic that is already built."""
        error = cls.__new__(cls)
        error.diagnostic, error.related = diagnostic, related
        return error

    def add_related(self, diagnostics: Iterable[Diagnostic]) -> None:
        """Show these diagnostics after the error, each once."""
        unique = dict.fromkeys([self.diagnostic, *self.related, *diagnostics])
        self.related = tuple(unique)[1:]


class UsageError(FcscoreError, ValueError):
    """The options or arguments are wrong, whatever the data."""

    exit_status = 2


class DataError(FcscoreError, ValueError):
    """The data cannot be scored."""

    exit_status = 3


class FileErrors(DataError):
    """Several errors, each of which lies in one file. It shows as the first of them."""

    def __init__(self, errors: Sequence[DataError]) -> None:
        self.diagnostic, self.related = errors[0].diagnostic, errors[0].related
        self.errors = errors


class SystemFailure(FcscoreError):
    """The machine failed: a full disk, a lock that is held, a lost cluster."""

    exit_status = 4


class FcscoreWarning(_CarriesDiagnostic, UserWarning):
    """A warning or a doubt about a result, with its `code`, `locations` and `remedies`."""

    def __init__(self, problem: Diagnostic | str = "", renderer: Renderer | None = None) -> None:
        if not isinstance(problem, Diagnostic):
            problem = Diagnostic.build("warning", "", str(problem), ())
        self.diagnostic, self.renderer = problem, renderer


def warn(diagnostic: Diagnostic, renderer: Renderer | None = None) -> None:
    """Issue a Python warning. Where the user can pass `allow`, use `WarningPolicy.emit` instead."""
    warnings.warn(FcscoreWarning(diagnostic, renderer), stacklevel=2)


class WarningPolicy(NamedTuple):
    """What becomes of warnings and doubts: the values of `--doubts` and `--allow`."""

    doubts: str = "warn"
    allow: Collection[str] = ()

    def visible(self, diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
        """The diagnostics that the user has not silenced, each once."""
        return [
            diagnostic
            for diagnostic in dict.fromkeys(diagnostics)
            if diagnostic.code not in self.allow
            and not (diagnostic.severity == "doubt" and self.doubts == "ignore")
        ]

    def apply(self, diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
        """The diagnostics to warn of. Under `--doubts refuse`, a doubt raises `DataError`."""
        visible = self.visible(diagnostics)
        doubts = [diagnostic for diagnostic in visible if diagnostic.severity == "doubt"]
        if doubts and self.doubts == "refuse":
            error = DataError(
                "Nothing is scored, because the reading is in doubt and "
                + option("doubts", "refuse")
                + " is set.",
                code="doubt-refused",
            )
            error.add_related(doubts)
            raise error
        return visible

    def emit(self, *diagnostics: Diagnostic) -> None:
        """Apply the policy, and issue a warning for each diagnostic that is left."""
        for diagnostic in self.apply(diagnostics):
            warn(diagnostic)
