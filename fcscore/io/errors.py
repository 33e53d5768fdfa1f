"""The errors that the readers of files have in common."""

import os
from functools import partial

from fcscore.diagnostics import DataError, Location, Remedy, Text, printable, remedy


def _file_error(at: Location, problem: str, *advice: str | Text | Remedy, code: str) -> DataError:
    """The error for a problem in a file. Advice that sets no option may be plain text."""
    remedies = (each if isinstance(each, Remedy) else remedy(each) for each in advice)
    return DataError(problem, *remedies, code=code, at=at)


limit_error = partial(_file_error, code="limit-exceeded")
malformed_error = partial(_file_error, code="malformed-table")
unreadable_error = partial(_file_error, code="unreadable-file")


def empty_file_error(at: Location, problem: str) -> DataError:
    """The error for a file with nothing to read in it."""
    return _file_error(at, problem, "Check the step that writes it", code="empty-file")


def access_error(at: Location, error: OSError) -> DataError:
    """The error for a file or folder that the system does not let us read."""
    reason = os.strerror(error.errno) if error.errno else str(error)
    return unreadable_error(at, f"It cannot be read: {reason}.")


def damaged_error(at: Location, kind: str, cause: BaseException | str) -> DataError:
    """The error for a file that cannot be decoded. `kind` is such as "Parquet file"."""
    problem = f"This is a damaged or truncated {kind} ({library_reason(cause)})."
    return unreadable_error(at, problem, "Write or copy it again")


def library_reason(cause: BaseException | str) -> str:
    """The reason that another library gives for a failure, shortened to fit into a message."""
    first_line = str(cause).strip().split("\n")[0]
    return printable(first_line[:200].rstrip(".")) or "unreadable"
