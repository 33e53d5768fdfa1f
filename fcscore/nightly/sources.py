"""The paths that a config names, and the files behind each."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from fcscore.io.resource import resource_at
from fcscore.io.sources import SourceFile, find_files
from fcscore.schema.formats import formats

FORECASTS, OBSERVATIONS = "forecasts", "observations"


@dataclass(frozen=True)
class ConfigSource:
    """One path of a config: a file, a folder or a glob.

    Attributes:
        role: `FORECASTS` or `OBSERVATIONS`.
        model: The model's name, if the config gives one.
        path: The absolute path.
    """

    role: str
    model: str | None
    path: str

    def files(self) -> list[SourceFile]:
        """The files that it stands for. Of a forecast hub, only those that have its role."""
        path = Path(self.path)
        by_format = (
            known.forecasts_in(path)
            if self.role == FORECASTS
            else known.observations_in(path, by_name=False)
            for known in formats().values()
        )
        inside = next(filter(None, by_format), self.path)
        paths = [inside] if isinstance(inside, str | Path) else inside
        return [file for each in paths for file in find_files(os.fspath(each))]

    def model_folders(self) -> list[str]:
        """The folder of each model, if this is a hub or a hub's folder of forecasts."""
        if self.role != FORECASTS or self.model:
            return []
        path = Path(self.path)
        for known in formats().values():
            for hub in (path, path.parent):
                home = known.forecasts_in(hub)
                if home and path in (home, home.parent):
                    children = resource_at(home).list()
                    return [c.path for c in children if c.is_folder() and c.name[0] not in "._"]
        return []
