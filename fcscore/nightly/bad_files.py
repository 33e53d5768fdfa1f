"""Files that a run could not read, and the words for them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from fcscore.diagnostics import DataError, UsageError

MEND = "Check the step that writes it."
_MOST_REASONS, _ROOM_FOR_NAMES = 4, 800  # so that the list fits a screen


@dataclass(frozen=True)
class BadFile:
    role: str
    model: str | None
    path: str
    reason: str


class Refusal(DataError):
    def __init__(self, text: str, bad_files: Sequence[BadFile] = ()) -> None:
        super().__init__(text)
        self.bad_files = bad_files


class Misuse(Refusal, UsageError):
    exit_status = UsageError.exit_status


def places_in(error: Exception) -> list[str]:
    """The cells that a message is about. Of two that disagree, neither is known to be wrong."""
    return re.findall(r", (?:line|row) [0-9]", str(error))


def kind_of(message: str, paths: Iterable[str]) -> str:
    """What the messages about one fault in different files have in common."""
    for path in (path for path in paths if path in message):
        message = message.replace(path, "")
    return re.sub(r"[0-9]+|'[^']*'", "", message)


def set_aside(bad: Sequence[BadFile]) -> str:
    """The warning for a run that no gate tells how many are too many."""
    return (
        listing(bad, f"{'is' if len(bad) == 1 else 'are'} set aside")
        + "\nMend or remove that, or say with gates.max_bad_files how many will do."
    )


def listing(bad: Sequence[BadFile], fate: str) -> str:
    """Each kind of fault in full, for the first few kinds, and then the other files' names."""
    firsts: dict[str, BadFile] = {}
    for own in bad:
        kind = kind_of(own.reason, [own.path])
        firsts.setdefault(own.path if len(bad) <= _MOST_REASONS else kind, own)
    told = list(firsts.values())[:_MOST_REASONS]
    lines = [f"{len(bad):,} file{'s' * (len(bad) > 1)} {fate}:"]
    lines += [f"  {own.reason[:200]}{'...' * (len(own.reason) > 200)}" for own in told]
    names, room, folder = [], _ROOM_FOR_NAMES, ""
    rest = [own.path for own in bad if own not in told]
    for path in rest:
        head, name = os.path.split(path)
        name, folder = name if name and head == folder else path, head
        if (room := room - len(name) - 2) < 0:
            break
        names.append(name)
    if rest:
        more = len(rest) - len(names)
        lines.append(
            f"  Also {', '.join(names)}{f', and {more:,} more in status.json' * (more > 0)}."
        )
    return "\n".join(lines)
