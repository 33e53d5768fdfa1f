"""The errors and warnings that fcscore raises on purpose, each with its exit status."""

import difflib
import warnings
from collections.abc import Iterable, Sequence


class FcscoreError(Exception):
    """A failure whose message says where, what, and what to do."""

    exit_status = 4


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
    warnings.warn(message, FcscoreWarning, stacklevel=2)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to `name`, or nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
