"""The errors and warnings that fcscore raises on purpose, each with its exit status."""

import difflib
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from fcscore.screen import fitted

_LONGEST_NAME = 200
_wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


class FcscoreError(Exception):
    """A failure whose message says where, what, and what to do."""

    exit_status = 4

    def __str__(self) -> str:
        return fitted(super().__str__())


class UsageError(FcscoreError, ValueError):
    """The options or arguments are wrong, whatever the data."""

    exit_status = 2


class DataError(FcscoreError, ValueError):
    """The data cannot be scored."""

    exit_status = 3


class FileFaults(DataError):
    """Faults that each lie in one file. The message is that of the first."""

    def __init__(self, errors: Sequence[DataError]) -> None:
        super().__init__(str(errors[0]))
        self.errors = errors

    def __reduce__(self) -> tuple[type, tuple[Sequence[DataError]]]:
        return FileFaults, (self.errors,)


class SystemFailure(FcscoreError):
    """The machine let us down: a full disk, a lock that is held, a lost cluster."""

    exit_status = 4


class FcscoreWarning(UserWarning):
    """The result stands, but the user should know something about it."""


def warn(message: str) -> None:
    """Issue a warning, which the command line prints on standard error."""
    warnings.warn(worded(message), FcscoreWarning, stacklevel=2)


def worded(message: str) -> str:
    """A message as its reader is to see it."""
    return fitted(_wording.get()(fitted(message)))


@contextmanager
def reworded(wording: Callable[[str], str]) -> Iterator[None]:
    """Put the warnings and the error of a block into other words."""
    token = _wording.set(wording)
    try:
        yield
    except FcscoreError as error:
        error.args = (wording(str(error)), *error.args[1:])
        raise
    finally:
        _wording.reset(token)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to `name`, or nothing."""
    if len(name) > _LONGEST_NAME:  # a cell, and no slip of the finger
        return ""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
