"""Each path of a config with its files, and the form that tells an odd file from the others."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from fcscore.columns.names import fold_name
from fcscore.diagnostics import DataError, printable
from fcscore.io.sources import SourceFile, find_files
from fcscore.io.tables.base import Table
from fcscore.nightly.bad_files import (
    MEND,
)
from fcscore.schema.formats import formats

FORECASTS, OBSERVATIONS = "forecasts", "observations"


@dataclass(frozen=True)
class ConfigSource:
    """One path of the config."""

    role: str
    model: str | None
    path: str


Form = tuple[tuple[str, str], ...]  # each column with its type, or each variable with its shape


def files_in(feed: ConfigSource) -> list[SourceFile]:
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


def model_folders(feed: ConfigSource) -> list[str]:
    """Those of a hub."""
    if feed.role != FORECASTS or feed.model:
        return []
    path = Path(feed.path)
    homes = (own.forecasts_in(at) for own in formats().values() for at in (path, path.parent))
    home = next((own for own in homes if own and path in (own, own.parent)), None)
    folders = sorted(home.iterdir()) if home else []
    return [str(own) for own in folders if own.is_dir() and own.name[0] not in "._"]


def table_form(table: Table) -> Form:
    """Dates that are written in another way make another form."""

    def kind(name: str) -> str:
        if table.types[name] != "time" or table.typed:
            return table.types[name]
        first = table.sample_column(name).drop_null()[:1].to_pylist()
        return re.sub(r"[0-9]+", "0", str(first)).replace("+", "-")

    return tuple((fold_name(name), kind(name)) for name in table.types)


def grid_form(path: str) -> Form:
    from fcscore.io.grids.opening import open_datasets

    variables = [own for whole in open_datasets([path], path) for own in whole.variables.values()]
    fields = [own for own in variables if len(own.shape) > 1]
    if fields and all(0 in own.shape for own in fields):
        raise DataError(f"{printable(path)} holds no field. {MEND}")
    return tuple((own.name, str(own.shape[-2:])) for own in fields)
