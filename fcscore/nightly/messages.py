"""Wording diagnostics for the nightly job: with a config's keys, and with its relative paths."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fcscore.diagnostics import Diagnostic, Text, printable
from fcscore.diagnostics.render import ConfigRenderer
from fcscore.options import config_keys

_KEYS_WITHOUT_OPTION = {"split": "split", "bad_files": "input.bad_files"}
_FLAGS = ("as_of", "dry_run", "threads", "memory", "scheduler")
# In these, `coverage` is the setting of a score, and not the key of [input].
_CODES_OF_SCORES = ("invalid-forecast", "skipped-invalid")


class RelativePathRenderer(ConfigRenderer):
    """Shows paths from `folder`, so that a page does not depend on where its files are kept."""

    def __init__(self, folder: Path, keys: Mapping[str, str], flags: Collection[str]) -> None:
        super().__init__(keys, flags)
        self._prefix = f"{folder}{os.sep}"

    def relative(self, path: str) -> str:
        """A path without the folder, if it lies there."""
        return path.removeprefix(self._prefix)

    def text(self, text: str | Text) -> str:
        """Some prose with its paths made relative, such as those in a library's error."""
        return super().text(text).replace(printable(self._prefix), "")

    def statement(self, diagnostic: Diagnostic) -> str:
        return super().statement(self._with_relative_locations(diagnostic))

    def as_json(self, diagnostic: Diagnostic) -> dict[str, Any]:
        return super().as_json(self._with_relative_locations(diagnostic))

    def _with_relative_locations(self, diagnostic: Diagnostic) -> Diagnostic:
        locations = diagnostic.locations
        return diagnostic.located(replace(at, file=self.relative(at.file)) for at in locations)


class NightlyRenderer(RelativePathRenderer):
    """Renders diagnostics for the config in `folder`.

    An option that has keys in several tables is spelled as in `table`, or else as it usually is.
    """

    def __init__(self, folder: Path, table: str = "") -> None:
        super().__init__(folder, config_keys(table) | _KEYS_WITHOUT_OPTION, _FLAGS)
        self._folder, self._table = folder, table

    def render(self, diagnostic: Diagnostic, related: Sequence[Diagnostic] = ()) -> str:
        """The diagnostic as text. One about a score's settings uses the keys of [scores.NAME]."""
        if diagnostic.code in _CODES_OF_SCORES and not self._table:
            return NightlyRenderer(self._folder, "scores.NAME").render(diagnostic, related)
        return super().render(diagnostic, related)
