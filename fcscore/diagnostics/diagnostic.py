"""The parts of a diagnostic: its text, locations and remedies. All are immutable and hashable."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, NoReturn, TypeAlias


@dataclass(frozen=True)
class Placeholder:
    """An option's value that only the user knows, such as the COL of `--time COL`."""

    name: str


COLUMN, FILE, NAME, NUMBER = map(Placeholder, ("COL", "FILE", "NAME", "X"))


class OptionValue(NamedTuple):
    """An option under its Python name, such as `prob_col`, with a value or with None."""

    name: str
    value: Any = None


@dataclass(frozen=True)
class Text:
    """Prose that names options, each of which a renderer spells for its interface.

    Build it with `+`, as in `option("over") + " needs ensembles."`. Strings are shown as they are,
    so a file or a column whose name looks like an option is never taken for one.
    """

    parts: tuple[str | OptionValue, ...] = ()

    @classmethod
    def of(cls, text: str | Text) -> Text:
        """The same text as a `Text`."""
        return text if isinstance(text, Text) else cls((text,) if text else ())

    @classmethod
    def join(cls, separator: str, texts: Iterable[str | Text]) -> Text:
        """The texts with `separator` between them."""
        parts = [part for text in texts for part in (separator, *cls.of(text).parts)]
        return cls(tuple(parts[1:]))

    def __add__(self, other: str | Text) -> Text:
        return Text(self.parts + Text.of(other).parts)

    def __radd__(self, other: str) -> Text:
        return Text.of(other) + self

    def __bool__(self) -> bool:
        return bool(self.parts)

    def __format__(self, spec: str) -> NoReturn:
        raise TypeError("a Text cannot go into an f-string; join it with +")


def option(name: str, value: Any = None) -> Text:
    """A mention of an option in prose: `--by lead`, `by="lead"` or `groups = "lead"`."""
    return Text((OptionValue(name, _hashable(value)),))


@dataclass(frozen=True)
class Location:
    """A place in a user's file.

    `part` is a sheet or a variable. `line` is of a text file and `row` of any other table; both
    count from 1. `column` is the column's name.
    """

    file: str
    line: int | None = None
    row: int | None = None
    column: str | None = None
    part: str | None = None

    def __str__(self) -> str:
        numbers = {"line": self.line, "row": self.row, "column": self.column}
        details = [f"{name} {value}" for name, value in numbers.items() if value is not None]
        return ", ".join(filter(None, [self.file, self.part, *details]))


Place: TypeAlias = "str | os.PathLike[str] | Location"
Places: TypeAlias = "Place | Iterable[Place]"


@dataclass(frozen=True)
class Remedy:
    """One way to mend a problem: options to set, and a note that says when or why."""

    options: tuple[OptionValue, ...] = ()
    note: Text = Text()

    @property
    def is_complete(self) -> bool:
        """Whether it sets options, and leaves no value for the user to fill in."""
        values = [value for _, value in self.options]
        return bool(values) and not any(isinstance(value, Placeholder) for value in values)


def remedy(note: str | Text = "", /, **options: Any) -> Remedy:
    """A remedy that sets these options. The note is a phrase with no full stop.

    True sets a flag, and None removes the option. One value is added to an option that may be
    repeated, and a list replaces all its values. With no options, the note is the whole advice.
    """
    values = tuple(OptionValue(name, _hashable(value)) for name, value in options.items())
    return Remedy(values, Text.of(note))


def _hashable(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(value)
    return value.item() if hasattr(value, "dtype") else value  # a NumPy scalar


Severity = Literal["error", "warning", "doubt"]


@dataclass(frozen=True)
class Diagnostic:
    """An error, a warning or a doubt. A doubt is a warning that the files may be misread.

    Attributes:
        severity: Which of the three it is.
        code: The stable name of its kind, as listed in docs/diagnostics.md.
        problem: What is wrong, in one or two sentences.
        locations: The places at fault, which are shown before the problem.
        remedies: The ways to mend it, the likeliest first.
    """

    severity: Severity
    code: str
    problem: Text
    locations: tuple[Location, ...] = ()
    remedies: tuple[Remedy, ...] = ()

    @classmethod
    def build(
        cls, severity: Severity, code: str, problem: str | Text, at: Places, *remedies: Remedy
    ) -> Diagnostic:
        """A diagnostic from plain strings and paths."""
        return cls(severity, code, Text.of(problem), _locations(at), remedies)

    def located(self, at: Places) -> Diagnostic:
        """The same diagnostic at these locations."""
        return replace(self, locations=_locations(at))

    def concerning(self, subject: str | Text) -> Diagnostic:
        """The same diagnostic with its subject, such as "12 of 40 cases", before the problem."""
        return replace(self, problem=subject + ": " + self.problem)

    def with_remedies(self, *remedies: Remedy) -> Diagnostic:
        """The same diagnostic with these remedies after its others."""
        return replace(self, remedies=self.remedies + remedies)


def _locations(at: Places) -> tuple[Location, ...]:
    places = [at] if isinstance(at, str | os.PathLike | Location) else at
    return tuple(p if isinstance(p, Location) else Location(os.fspath(p)) for p in places)


def warning(problem: str | Text, *remedies: Remedy, code: str, at: Places = ()) -> Diagnostic:
    """A warning: the result stands, but the user should know something about it."""
    return Diagnostic.build("warning", code, problem, at, *remedies)


def doubt(problem: str | Text, *remedies: Remedy, code: str, at: Places = ()) -> Diagnostic:
    """A doubt: the files may be misread. `--doubts` decides whether it warns or stops the run."""
    return Diagnostic.build("doubt", code, problem, at, *remedies)


def merge_by_problem(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Merge diagnostics that differ only in their locations, keeping the order."""
    locations: dict[Diagnostic, dict[Location, None]] = {}
    for diagnostic in diagnostics:
        locations.setdefault(diagnostic.located(()), {}).update(dict.fromkeys(diagnostic.locations))
    return [diagnostic.located(places) for diagnostic, places in locations.items()]
