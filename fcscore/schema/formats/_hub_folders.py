"""Finding things in the folders of a forecast hub."""

from __future__ import annotations

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from fcscore.columns.table import TableColumns
from fcscore.io.resource import glob_resources, resource_at
from fcscore.io.sources import source_stem


def real_path(path: str | Path) -> Path:
    """The absolute path, with all links followed."""
    return Path(resource_at(path).real_path())


def folders_above(columns: TableColumns, count: int) -> Sequence[Path]:
    """The nearest folders that hold a table's file, innermost first. One may be its hub."""
    return real_path(columns.table.path).parents[:count] if columns.table.path else ()


def paths_starting_with(folder: Path, prefix: str) -> list[Path]:
    """The files and folders in a folder whose names start with `prefix`, sorted."""
    return sorted(
        Path(found.path) for found in glob_resources(glob.escape(str(folder / prefix)) + "*")
    )


def model_in_file_name(path: str) -> str | None:
    """The model of a file that is named as in 2024-01-06-team-model.csv."""
    match = re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}-(.+)", source_stem(path))
    return match[1] if match else None
