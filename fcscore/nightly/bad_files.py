"""The record of a file that a run could not read, and the diagnostics that list such files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass

from fcscore.diagnostics import (
    DataError,
    Diagnostic,
    FcscoreError,
    UsageError,
    counted,
    remedy,
    warning,
)
from fcscore.diagnostics.wording import clip

# So that a list of bad files fits a screen:
_MAX_REASONS, _ROWS_PER_REASON, _ROOM_FOR_NAMES = 4, 2, 800


@dataclass(frozen=True)
class BadFile:
    """A file that was set aside. The fields are the keys of `bad_files` in status.json.

    Attributes:
        role: Whether it should hold forecasts or observations.
        model: Its model, if that is known.
        path: Its path as the config would have it.
        reason: The error's message on one line, which starts with the path.
        code: The error's code.
    """

    role: str
    model: str | None
    path: str
    reason: str
    code: str


class _BadFileUsageError(DataError, UsageError):
    """Files are bad, and the first of them is so because it does not suit an option."""

    exit_status = UsageError.exit_status


def bad_files_error(first: FcscoreError, files: Sequence[BadFile], can_skip: bool) -> FcscoreError:
    """The error that names all the bad files. It has the exit status of the first one's error."""
    kind = _BadFileUsageError if isinstance(first, UsageError) else DataError
    if len(files) == 1:
        error = kind.of(first.diagnostic)
    else:
        error = kind(_listing(files, "cannot be read"), code="bad-files")
    if can_skip:
        skip = remedy("To score the other files", bad_files="skip")
        error.diagnostic = error.diagnostic.with_remedies(skip)
    return error


def bad_files_warning(files: Sequence[BadFile]) -> Diagnostic:
    """The warning that files are set aside, for a run that has no gate on their number."""
    return warning(
        _listing(files, "is set aside" if len(files) == 1 else "are set aside"),
        remedy("Mend or remove such files, or set gates.max_bad_files to the number that will do"),
        code="bad-files",
    )


def _listing(files: Sequence[BadFile], predicate: str) -> str:
    """A list of bad files: the reason for a few, of different kinds, and the names of the rest."""
    explained = list(files)
    if len(files) > _MAX_REASONS:
        first_of_code: dict[str, BadFile] = {}
        for file in files:
            first_of_code.setdefault(file.code, file)
        explained = list(first_of_code.values())[:_MAX_REASONS]
    lines = [f"{counted(len(files), 'file')} {predicate}:"]
    lines += [f"  {clip(file.reason, _ROWS_PER_REASON)}" for file in explained]
    if others := [file.path for file in files if file not in explained]:
        names = _names_that_fit(others)
        unnamed = len(others) - len(names)
        more = f", and {unnamed:,} more in status.json" if unnamed else ""
        lines.append(f"  Also {', '.join(names)}{more}.")
    return "\n".join(lines)


def _names_that_fit(paths: Sequence[str]) -> list[str]:
    """The first of some paths, each without its folder where that is the same as the last one's."""
    names, room, last_folder = [], _ROOM_FOR_NAMES, ""
    for path in paths:
        folder, name = os.path.split(path)
        shown = name if name and folder == last_folder else path
        room -= len(shown) + len(", ")
        if room < 0:
            break
        names.append(shown)
        last_folder = folder
    return names
