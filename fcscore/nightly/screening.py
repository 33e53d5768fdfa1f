"""Finding every input that cannot be read, so that all are named at once or set aside."""

from __future__ import annotations

import os
import re
import warnings
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from fcscore.columns.names import MODEL
from fcscore.diagnostics import DataError, FcscoreError, UsageError, printable
from fcscore.diagnostics.temporary import FileFaults
from fcscore.io.grid_formats import detect_grid_format
from fcscore.io.sources import SourceFile, not_found, open_table, source_stem
from fcscore.io.tables.base import Table
from fcscore.nightly.bad_files import (
    MEND,
    BadFile,
    Misuse,
    Refusal,
    kind_of,
    listing,
    places_in,
)
from fcscore.nightly.config import NightlyConfig
from fcscore.nightly.feeds import (
    FORECASTS,
    OBSERVATIONS,
    ConfigSource,
    Form,
    files_in,
    grid_form,
    model_folders,
    table_form,
)
from fcscore.schema.missing_columns import MissingColumn
from fcscore.schema.saved_layouts import SavedLayouts
from fcscore.schema.sources import TableOpener

Faults = dict[tuple[ConfigSource, str], FcscoreError]  # by path


class InputScreening:
    """Knows each feed's files, and learns from a failed attempt which of them are to blame."""

    def __init__(self, config: NightlyConfig) -> None:
        self._config, self._layouts = config, SavedLayouts.load(config.inputs.layout)
        self._feeds = [ConfigSource(FORECASTS, *source) for source in config.sources]
        self._feeds += [ConfigSource(OBSERVATIONS, None, path) for path in config.observations]
        self._faults: Faults = {}
        self._files: dict[ConfigSource, list[SourceFile]] = {}
        self._forms: dict[str, Form] | None = None
        self._suspects: dict[str, list[tuple[ConfigSource, str]]] = defaultdict(
            list
        )  # by kind of error
        for feed in self._feeds:
            try:
                self._files[feed] = files_in(feed)
            except DataError as error:
                self._files[feed], self._faults[feed, feed.path] = [], error
            for file in self._files[feed]:
                if file.path != "-" and not os.path.exists(file.path):
                    self._faults[feed, file.path] = DataError(not_found(file.path))
            for folder in model_folders(feed) if config.skip_bad_files else ():
                if not any(file.path.startswith(folder + os.sep) for file in self._files[feed]):
                    self._faults[feed, folder] = DataError(
                        f"the folder {printable(folder)} holds no forecast."
                    )

    @property
    def paths(self) -> list[str]:
        """The files that are not known to be bad."""
        return [file.path for _, file in self._good()]

    @property
    def set_aside(self) -> frozenset[str]:
        return frozenset(path for _, path in self._faults)

    def remaining(self) -> NightlyConfig:
        """The config without the feeds that have no file left."""
        live = {feed for feed, _ in self._good()}
        if {feed.role for feed in live} != {feed.role for feed in self._feeds}:
            raise self.refusal(hopeless=True)
        return replace(
            self._config, absent=frozenset(feed.path for feed in self._feeds if feed not in live)
        )

    def _good(self) -> Iterator[tuple[ConfigSource, SourceFile]]:
        for feed, files in self._files.items():
            yield from ((feed, file) for file in files if (feed, file.path) not in self._faults)

    def blame(self, error: FcscoreError, opener: TableOpener) -> bool:
        """Whether an error in reading has shown a further file to be bad."""
        before = len(self._faults)
        if isinstance(error, FileFaults):
            for own in error.errors:
                self._faults |= dict.fromkeys(self._named(own)[:1], own)
            return len(self._faults) > before
        if self._forms is None:
            self._open_each(opener)
        if len(self._faults) == before:
            self._read_through(self._named(error), opener)
        if len(self._faults) == before:
            suspects = self._odd(error) or self._short_of_a_column()
            self._faults |= suspects
            self._suspects[self._kind(error)] += suspects
        if len(self._faults) > before:
            return True
        for suspect in self._suspects[self._kind(error)]:  # it was not their doing
            del self._faults[suspect]
        return False

    def set_aside_lacking(self, lacks: Sequence[MissingColumn]) -> bool:
        """Whether any was still in use. One stray file with a further key condemns no others."""
        words = {
            os.path.normpath(path): lack.words
            for lack in lacks
            if lack.is_minority
            for path in lack.paths
        }
        found = {
            (feed, file.path): DataError(f"{printable(file.path)} {words[path]}. {MEND}")
            for feed, file in (self._good() if words else ())
            if (path := os.path.normpath(file.path)) in words
        }
        self._faults |= found
        return bool(found)

    def _kind(self, error: FcscoreError) -> str:
        return kind_of(str(error), [printable(f.path) for own in self._files.values() for f in own])

    def _named(self, error: FcscoreError) -> list[tuple[ConfigSource, str]]:
        """The files in a message, in its order."""
        text, found = str(error), []
        for feed, file in self._good():
            name = printable(file.path)
            if name in text and (at := re.search(rf"{re.escape(name)}(?![\w~-]|\.\w)", text)):
                found.append((at.start(), (feed, file.path)))
        return [own for _, own in sorted(found, key=lambda own: own[0])]

    def _open(self, feed: ConfigSource, file: SourceFile, opener: TableOpener) -> Table:
        options = self._layouts.for_model(feed.model).fill_read_options(self._config.inputs.read)
        return (opener if feed.role == FORECASTS else open_table)(file, options)

    def _open_each(self, opener: TableOpener) -> None:
        self._forms = {}
        for feed, file in list(self._good()):
            try:
                with warnings.catch_warnings(action="ignore"):
                    gridded = detect_grid_format(file.path)
                    self._forms[file.path] = (
                        grid_form(file.path)
                        if gridded
                        else table_form(self._open(feed, file, opener))
                    )
            except DataError as error:
                self._faults[feed, file.path] = error

    def _read_through(self, named: list[tuple[ConfigSource, str]], opener: TableOpener) -> None:
        """Damage may lie behind a sound header."""
        for feed, file in list(self._good()):
            if (feed, file.path) in named and not detect_grid_format(file.path):
                try:
                    table = self._open(feed, file, opener)
                    lists = [name for name, kind in table.types.items() if kind == "list"]
                    for piece in table.pieces([n for n in table.types if n not in lists], lists):
                        deque(piece.read(), 0)
                except DataError as error:
                    self._faults[feed, file.path] = error

    def _counted_forms(self) -> dict[ConfigSource, Counter[Form]]:
        counts: dict[ConfigSource, Counter[Form]] = defaultdict(Counter)
        for feed, file in self._good():
            counts[feed][(self._forms or {})[file.path]] += 1
        return counts

    def _odd(self, error: FcscoreError) -> Faults:
        """A fault in a file like most of its feed's is the config's, unless it is in one cell."""
        forms, counts, places = self._forms or {}, self._counted_forms(), places_in(error)
        for feed, path in self._named(error) if len(places) < 2 else ():
            own, form = counts[feed], forms[path]
            odd = any(other != form and count >= own[form] for other, count in own.items())
            no_table = len(form) < 2 or {kind for _, kind in form} == {"empty"}
            if places and isinstance(error, DataError):
                return {(feed, path): error}
            if odd or (no_table and not detect_grid_format(path)):
                alike = (
                    f.path for other, f in self._good() if other == feed and forms[f.path] == form
                )
                text = str(error)
                return {
                    (feed, own): type(error)(text.replace(printable(path), printable(own)))
                    for own in alike
                }
        return {}

    def _short_of_a_column(self) -> Faults:
        """Then it may be the other files that an error names."""
        usual = {
            feed: {name for name, _ in max(own, key=lambda form: (own[form], len(form)))}
            for feed, own in self._counted_forms().items()
        }
        suspects: Faults = {}
        for feed, file in self._good():
            others = [names for other, names in usual.items() if other != feed]
            observed = any(other.role == OBSERVATIONS for other in usual)
            # What the observations and every other model have is a key.
            keys = (
                set.intersection(*others)
                if observed and len(others) > 1 and feed.role == FORECASTS
                else set()
            )
            lacking = (usual[feed] | keys) - {name for name, _ in (self._forms or {})[file.path]}
            if lacking and not detect_grid_format(file.path):
                text = f"{printable(file.path)} has no column {min(lacking)}, as the others have."
                suspects[feed, file.path] = DataError(f"{text} {MEND}")
        return suspects

    def bad_files(self) -> list[BadFile]:
        """In the order of the config, and with paths as it has them."""
        relative = self._config.relative
        order = sorted(self._faults, key=lambda own: (self._feeds.index(own[0]), own[1]))
        return [
            BadFile(
                feed.role,
                feed.model or self._model_of(feed, path),
                relative(printable(path)),
                relative(" ".join(str(self._faults[feed, path]).split())),
            )
            for feed, path in order
        ]

    def _model_of(self, feed: ConfigSource, path: str) -> str | None:
        """Of files that name their own models: a hub's folder, or one of several that is lost."""
        for folder in model_folders(feed):
            if (path + os.sep).startswith(folder + os.sep):
                return os.path.basename(folder)
        forms = [self._forms.get(f.path, ()) for _, f in self._good()] if self._forms else []
        by_column = any(name in (MODEL, "model_id") for form in forms for name, _ in form)
        alone = feed.role == FORECASTS and not any(own == feed for own, _ in self._good())
        return source_stem(feed.path) if alone and not by_column and "*" not in feed.path else None

    def refusal(self, hopeless: bool = False) -> FcscoreError:
        """It has the status of the first fault."""
        first, bad = next(iter(self._faults.values())), self.bad_files()
        text = str(first) if len(bad) == 1 else listing(bad, "cannot be read")
        if not hopeless:
            text += (
                f"\nTo score the other files without {'it' if len(bad) == 1 else 'them'}, set "
                'input.bad_files = "skip".'
            )
        return (Misuse if isinstance(first, UsageError) else Refusal)(text, bad)
