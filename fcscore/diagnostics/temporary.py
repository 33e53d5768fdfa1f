"""TEMPORARY: bridges for code that still passes messages as strings."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from fcscore.diagnostics.diagnostic import Diagnostic, doubt, warning
from fcscore.diagnostics.errors import DataError


def as_doubt(message: str | Diagnostic) -> Diagnostic:
    return doubt(message, code="doubt") if isinstance(message, str) else message


def as_warning(message: str | Diagnostic) -> Diagnostic:
    return warning(message, code="warning") if isinstance(message, str) else message


def worded(message: str) -> str:
    return message


@contextmanager
def reworded(wording: Callable[[str], str]) -> Iterator[None]:
    yield


class FileFaults(DataError):
    """Use `error.add_related(...)` instead."""

    def __init__(self, errors: Sequence[DataError]) -> None:
        self.diagnostic, self.errors = errors[0].diagnostic, errors
