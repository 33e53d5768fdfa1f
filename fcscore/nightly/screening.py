"""Finding every input that cannot be read, so that all are named at once or set aside."""

from __future__ import annotations

import os
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fcscore.description.formats import formats
from fcscore.description.saved import Layouts
from fcscore.description.sources import Opener
from fcscore.errors import DataError, FcscoreError, FileFaults, UsageError
from fcscore.nightly.config import Config
from fcscore.rows.names import fold
from fcscore.tables.containers import container
from fcscore.tables.escaping import printable
from fcscore.tables.sources import SourceFile, find_files, not_found, open_table

FORECASTS, OBSERVATIONS = "forecasts", "observations"
_MOST_REASONS, _ROOM_FOR_NAMES = 4, 800  # so that the list fits a screen


@dataclass(frozen=True)
class Feed:
    """One path of the config."""

    role: str
    model: str | None
    path: str


@dataclass(frozen=True)
class BadFile:
    role: str
    model: str | None
    path: str
    reason: str


class Screen:
    """Knows each feed's files, and learns from a failed attempt which of them are to blame."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._feeds = [Feed(FORECASTS, *source) for source in config.sources]
        self._feeds += [Feed(OBSERVATIONS, None, path) for path in config.observations]
        self._faults: dict[tuple[Feed, str], FcscoreError] = {}
        self._files: dict[Feed, list[SourceFile]] = {}
        self._forms: dict[str, tuple[tuple[str, str], ...]] | None = None  # columns and types
        self._suspected: tuple[str, list[tuple[Feed, str]]] = ("", [])
        for feed in self._feeds:
            try:
                self._files[feed] = _listed(feed)
            except DataError as error:
                self._files[feed], self._faults[feed, feed.path] = [], error
            for file in self._files[feed]:
                if file.path != "-" and not os.path.exists(file.path):
                    self._faults[feed, file.path] = DataError(not_found(file.path))

    @property
    def paths(self) -> list[str]:
        """The files that are not known to be bad."""
        return [file.path for _, file in self._good()]

    @property
    def set_aside(self) -> frozenset[str]:
        return frozenset(path for _, path in self._faults)

    def remaining(self) -> Config:
        """The config without the feeds that have no file left."""
        live = {feed for feed, _ in self._good()}
        if {feed.role for feed in live} != {feed.role for feed in self._feeds}:
            raise self.refusal(hopeless=True)
        return replace(
            self._config, absent=frozenset(feed.path for feed in self._feeds if feed not in live)
        )

    def _good(self) -> Iterator[tuple[Feed, SourceFile]]:
        for feed, files in self._files.items():
            yield from ((feed, file) for file in files if (feed, file.path) not in self._faults)

    def blame(self, error: FcscoreError, opener: Opener) -> bool:
        """Whether an error in reading has shown a further file to be bad."""
        before = len(self._faults)
        if self._suspected[0] == str(error):  # it was not their doing
            for suspect in self._suspected[1]:
                del self._faults[suspect]
            return False
        if isinstance(error, FileFaults):
            for own in error.errors:
                self._faults |= dict.fromkeys(self._named(own)[:1], own)
        elif self._forms is None:
            self._open_each(opener)
        if len(self._faults) == before and not isinstance(error, FileFaults):
            self._blame_the_odd(error)
        return len(self._faults) > before

    def _named(self, error: FcscoreError) -> list[tuple[Feed, str]]:
        """The files in a message, in its order."""
        text, found = str(error), []
        for feed, file in self._good():
            name = printable(file.path)
            if name in text and (at := re.search(rf"{re.escape(name)}(?![\w~-]|\.\w)", text)):
                found.append((at.start(), (feed, file.path)))
        return [own for _, own in sorted(found, key=lambda own: own[0])]

    def _open_each(self, opener: Opener) -> None:
        self._forms, layouts = {}, Layouts.load(self._config.inputs.layout)
        for feed, file in list(self._good()):
            options = layouts.of(feed.model).reading(self._config.inputs.read)
            try:
                with warnings.catch_warnings(action="ignore"):
                    if container(file.path):
                        from fcscore.grids.files.opening import open_datasets

                        open_datasets([file.path], file.path)
                        continue
                    table = (opener if feed.role == FORECASTS else open_table)(file, options)
                self._forms[file.path] = tuple((fold(n), t) for n, t in table.types.items())
            except DataError as error:
                self._faults[feed, file.path] = error

    def _blame_the_odd(self, error: FcscoreError) -> None:
        """A fault in a file like most of its feed's is the config's, unless it is in one cell."""
        forms, named = self._forms or {}, self._named(error)
        counts: dict[Feed, Counter[object]] = defaultdict(Counter)
        for feed, file in self._good():
            counts[feed][forms.get(file.path)] += 1
        places = re.findall(r", (?:line|row) [0-9]", str(error))
        for feed, path in named:
            own, form = counts[feed], forms.get(path)
            odd = any(other != form and count >= own[form] for other, count in own.items())
            no_table = form is not None and (len(form) < 2 or {t for _, t in form} == {"empty"})
            if len(places) < 2 and (odd or no_table or (places and isinstance(error, DataError))):
                self._faults[feed, path] = error
                return
        # Or it is the other files that suffer, as when one lacks a key.
        suspects = {}
        for feed, file in self._good():
            usual = counts[feed].most_common(1)[0][0]
            own_names = {name for name, _ in forms.get(file.path, ())}
            lacking = [name for name, _ in usual if name not in own_names] if usual else []  # type: ignore[attr-defined]
            if lacking:
                suspects[feed, file.path] = DataError(
                    f"{printable(file.path)} has no column {lacking[0]}, as most files beside it "
                    "have. Check the step that writes it."
                )
        self._faults |= suspects
        self._suspected = str(error), list(suspects)

    def bad_files(self) -> list[BadFile]:
        """In the order of the config, and with paths as it has them."""
        relative = self._config.relative
        order = sorted(self._faults, key=lambda own: (self._feeds.index(own[0]), own[1]))
        return [
            BadFile(
                feed.role,
                feed.model,
                relative(printable(path)),
                relative(" ".join(str(self._faults[feed, path]).split())),
            )
            for feed, path in order
        ]

    def refusal(self, hopeless: bool = False) -> FcscoreError:
        """It has the status of the first fault."""
        first, bad = next(iter(self._faults.values())), self.bad_files()
        text = str(first) if len(bad) == 1 else _listing(bad, "cannot be read")
        if not hopeless:
            text += (
                f"\nTo score the other files without {'it' if len(bad) == 1 else 'them'}, set "
                'input.bad_files = "skip".'
            )
        return (_Misused if isinstance(first, UsageError) else Refusal)(text, bad)


class Refusal(DataError):
    def __init__(self, text: str, bad_files: Sequence[BadFile] = ()) -> None:
        super().__init__(text)
        self.bad_files = bad_files


class _Misused(Refusal, UsageError):
    exit_status = UsageError.exit_status


def _listed(feed: Feed) -> list[SourceFile]:
    """Of a hub, only the forecasts or the observations."""
    path, known = Path(feed.path), formats().values()
    found = (
        own.forecasts_in(path) if feed.role == FORECASTS else own.observations_in(path, False)
        for own in known
    )
    inner = next(filter(None, found), feed.path)
    paths = [inner] if isinstance(inner, str | Path) else inner
    with warnings.catch_warnings(action="ignore"):  # they come again when it is opened
        return [file for own in paths for file in find_files(os.fspath(own))]


def set_aside(bad: Sequence[BadFile]) -> str:
    """The warning for a run that no gate tells how many are too many."""
    return (
        _listing(bad, f"{'is' if len(bad) == 1 else 'are'} set aside")
        + "\nMend or remove that, or say with gates.max_bad_files how many will do."
    )


def _listing(bad: Sequence[BadFile], fate: str) -> str:
    """Each kind of fault in full, for the first few kinds, and then the other files' names."""
    firsts: dict[str, BadFile] = {}
    for own in bad:
        kind = re.sub(r"[0-9]+|'[^']*'", "", own.reason.replace(own.path, ""))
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
