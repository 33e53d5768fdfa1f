"""The hubverse: a folder for each model, and each kind of forecast in rows of its own."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from fcscore.columns.table import TableColumns
from fcscore.io.sources import source_stem
from fcscore.schema.formats import _hub_config, _oracle
from fcscore.schema.formats._oracle import DATES, END, ID, ORACLE, TARGET, TYPE
from fcscore.schema.formats.base import (
    CategoryListing,
    ForecastDeclaration,
    Format,
    ObservationDeclaration,
    ObservationRequest,
)
from fcscore.schema.layout import Layout

_TARGETS, _NAMES = "target-data", ("oracle-output", "time-series")
_VALUE = "value"
_KINDS = {
    "quantile": Layout("quantiles", (_VALUE,), ID),
    "sample": Layout("ensemble", (_VALUE,), ID),
    "median": Layout("point", (_VALUE,)),
    "mean": Layout("point", (_VALUE,)),
    "pmf": Layout("categories", (_VALUE,), ID),
    "cdf": Layout("cdf", (_VALUE,), ID),
}


class Hubverse(Format):
    name = "hubverse"
    model_in_path = True
    title = "hubverse"
    known_by = "output_type, output_type_id and value"
    observations_hint = (
        "A hub keeps them in target-data/oracle-output.csv or target-data/time-series.csv."
    )

    def recognises(self, columns: TableColumns) -> bool:
        return all(name in columns for name in (TYPE, ID, _VALUE))

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        # A task id that the first rows leave blank belongs to a target further down.
        blank = [n for n in columns if columns.types[n] == "empty" and n not in (ID, _VALUE)]
        blank = [name for name in blank if columns.non_missing_texts(name, everywhere=True)]
        said = {"id": tuple(columns.existing(["scenario_id"]))}
        return [
            ForecastDeclaration(
                said, kinds=_KINDS, selector=TYPE, target_key=TARGET, keys=tuple(blank)
            )
        ]

    def model(self, columns: TableColumns) -> str | None:
        if not columns.table.path:
            return None
        path = Path(columns.table.path).resolve()
        if _in_model_folder(path):
            return path.parent.name
        match = re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}-(.+)", source_stem(columns.table.path))
        return match[1] if match else None

    def is_model_folder(self, folder: Path) -> bool:
        return _in_model_folder(folder.resolve() / "file")

    def categories(self, columns: TableColumns) -> list[CategoryListing]:
        files = (folder / _hub_config.CONFIG / "tasks.json" for folder in _above(columns))
        path = next(filter(Path.is_file, files), None)
        return _hub_config.listings(Path(os.path.relpath(path)), TYPE) if path else []

    def forecasts_in(self, folder: Path) -> Path | None:
        inner = _hub_config.forecasts_folder(folder)
        return inner if inner.is_dir() else None

    def observations_in(self, path: Path, by_name: bool) -> Sequence[Path] | None:
        """A file that the user names stands, unless only the oracle can name the categories."""
        if inside := [folder for folder in path.parents if folder.name == _TARGETS]:
            swap = by_name and "oracle" not in str(path.relative_to(inside[0]))
            return _target_data(inside[0], _NAMES[:1]) if swap else None
        return _target_data(path if path.name == _TARGETS else path / _TARGETS, _NAMES)

    def observations_for(self, columns: TableColumns, by_name: bool) -> Sequence[Path] | None:
        return next(filter(None, (self.observations_in(f, by_name) for f in _above(columns))), None)

    def reshape_observations(
        self, obs: list[TableColumns], asked: ObservationRequest
    ) -> list[TableColumns] | None:
        oracle = [columns for columns in obs if ORACLE in columns]
        series = [columns for columns in obs if ORACLE not in columns]
        return _oracle.observations(oracle, series, asked) if oracle else None

    def declare_observations(
        self, forecasts: TableColumns, obs: TableColumns, by_name: bool
    ) -> ObservationDeclaration | None:
        ends = self.recognises(forecasts) and END in forecasts and END not in obs
        names = dict.fromkeys(obs.existing(DATES)[: int(ends)], END)
        if ORACLE in obs:
            return ObservationDeclaration(ORACLE, names, blanks_match=True)
        return ObservationDeclaration(renames=names) if names else None


def _above(columns: TableColumns) -> Sequence[Path]:
    """The folders that may be the hub of a file."""
    return Path(columns.table.path).resolve().parents[:4] if columns.table.path else ()


def _in_model_folder(path: Path) -> bool:
    forecasts = path.parent.parent
    return forecasts.name == _hub_config.FORECASTS or (
        forecasts == _hub_config.forecasts_folder(forecasts.parent)
    )


def _target_data(folder: Path, names: Sequence[str]) -> list[Path]:
    """Each is a file or a folder of just that name. Failing all, a name may go on."""
    found = [sorted(folder.glob(f"{name}*")) for name in names] if folder.is_dir() else []
    exact = [
        [p for p in own if source_stem(str(p)) in names and p.suffix != ".json"] for own in found
    ]
    if any(exact):
        return [own[0] for own in exact if own]
    return [own[0] for own in found if len(own) == 1]


FORMAT = Hubverse()
