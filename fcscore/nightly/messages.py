"""Wording diagnostics for the nightly job: with a config's keys, and with its relative paths."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from fcscore.diagnostics import Diagnostic, Text
from fcscore.diagnostics.render import ConfigRenderer
from fcscore.options import config_keys

_KEYS_WITHOUT_OPTION = {"split": "split", "bad_files": "input.bad_files"}
_FLAGS = ("as_of", "dry_run", "threads", "memory", "scheduler")


class NightlyRenderer(ConfigRenderer):
    """Renders diagnostics for the config in `folder`.

    Paths are shown from that folder, so a result does not depend on where the job is kept.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__(config_keys() | _KEYS_WITHOUT_OPTION, _FLAGS)
        self._prefix = f"{folder}{os.sep}"

    def relative(self, path: str) -> str:
        """A path as the config would have it."""
        return path.removeprefix(self._prefix)

    def statement(self, diagnostic: Diagnostic) -> str:
        return super().statement(self._with_relative_locations(diagnostic))

    def as_json(self, diagnostic: Diagnostic) -> dict[str, Any]:
        return super().as_json(self._with_relative_locations(diagnostic))

    def text(self, text: str | Text) -> str:
        return super().text(text).replace(self._prefix, "")  # prose may name further files

    def _with_relative_locations(self, diagnostic: Diagnostic) -> Diagnostic:
        locations = diagnostic.locations
        return diagnostic.located(replace(at, file=self.relative(at.file)) for at in locations)
