"""The hubverse's format."""

import os
from collections.abc import Sequence
from pathlib import Path

from fcscore.columns.table import TableColumns
from fcscore.io.resource import resource_at
from fcscore.io.sources import source_stem
from fcscore.schema.formats._hub_config import (
    CONFIG_FOLDER,
    FORECASTS_FOLDER,
    forecasts_folder,
    read_categories,
)
from fcscore.schema.formats._hub_folders import (
    folders_above,
    model_in_file_name,
    paths_starting_with,
    real_path,
)
from fcscore.schema.formats._oracle import (
    DATE_NAMES,
    END_DATE,
    ORACLE_VALUE,
    OUTPUT_ID,
    OUTPUT_TYPE,
    TARGET,
    reshape_target_data,
)
from fcscore.schema.formats.base import (
    CategoryListing,
    ForecastDeclaration,
    Format,
    ObservationDeclaration,
    ObservationRequest,
)
from fcscore.schema.layout import Layout

_TARGET_FOLDER, _ORACLE_FILE, _SERIES_FILE = "target-data", "oracle-output", "time-series"
_DEEPEST = 4  # folders from a file of forecasts up to its hub
_VALUE = "value"
_KINDS = {
    "quantile": Layout("quantiles", (_VALUE,), OUTPUT_ID),
    "sample": Layout("ensemble", (_VALUE,), OUTPUT_ID),
    "median": Layout("point", (_VALUE,)),
    "mean": Layout("point", (_VALUE,)),
    "pmf": Layout("categories", (_VALUE,), OUTPUT_ID),
    "cdf": Layout("cdf", (_VALUE,), OUTPUT_ID),
}


class Hubverse(Format):
    """A hub with a folder for each model, in whose files each kind of forecast has its own rows."""

    name = title = "hubverse"
    model_in_path = True
    known_by = "output_type, output_type_id and value"
    observations_hint = (
        "A hub keeps them in target-data/oracle-output.csv or target-data/time-series.csv."
    )

    def recognises(self, columns: TableColumns) -> bool:
        return all(name in columns for name in (OUTPUT_TYPE, OUTPUT_ID, _VALUE))

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        # A task id that the first rows leave blank may belong to a target further down.
        late_keys = tuple(
            name
            for name in columns
            if columns.types[name] == "empty" and name not in (OUTPUT_ID, _VALUE)
            if columns.non_missing_texts(name, everywhere=True)
        )
        declared = {"id": tuple(columns.existing(["scenario_id"]))}
        return [
            ForecastDeclaration(
                declared, kinds=_KINDS, selector=OUTPUT_TYPE, target_key=TARGET, keys=late_keys
            )
        ]

    def declare_observations(
        self, forecasts: TableColumns, obs: TableColumns, by_name: bool = False
    ) -> ObservationDeclaration | None:
        renames = {}
        lacks_end_date = (
            self.recognises(forecasts) and END_DATE in forecasts and END_DATE not in obs
        )
        if lacks_end_date and (dates := obs.existing(DATE_NAMES)):
            renames[dates[0]] = END_DATE
        if ORACLE_VALUE in obs:
            return ObservationDeclaration(ORACLE_VALUE, renames, blanks_match=True)
        return ObservationDeclaration(renames=renames) if renames else None

    def categories(self, columns: TableColumns) -> list[CategoryListing]:
        for folder in folders_above(columns, _DEEPEST):
            path = folder / CONFIG_FOLDER / "tasks.json"
            if resource_at(path).is_file():
                return read_categories(Path(os.path.relpath(path)), OUTPUT_TYPE)
        return []

    def model(self, columns: TableColumns) -> str | None:
        if not columns.table.path:
            return None
        folder = real_path(columns.table.path).parent
        if _is_forecasts_folder(folder.parent):
            return folder.name
        return model_in_file_name(columns.table.path)

    def is_model_folder(self, folder: Path) -> bool:
        return _is_forecasts_folder(real_path(folder).parent)

    def forecasts_in(self, folder: Path) -> Path | None:
        inner = forecasts_folder(folder)
        return inner if resource_at(inner).is_folder() else None

    def observations_in(self, path: Path, by_name: bool) -> Sequence[Path] | None:
        """A hub's target data. A file in it is kept, unless only the oracle can name categories."""
        target_folder = next((up for up in path.parents if up.name == _TARGET_FOLDER), None)
        if target_folder is None:
            folder = path if path.name == _TARGET_FOLDER else path / _TARGET_FOLDER
            return _find_target_data(folder, [_ORACLE_FILE, _SERIES_FILE])
        if by_name and "oracle" not in str(path.relative_to(target_folder)):
            return _find_target_data(target_folder, [_ORACLE_FILE])
        return None

    def observations_for(self, columns: TableColumns, by_name: bool) -> Sequence[Path] | None:
        found = (self.observations_in(hub, by_name) for hub in folders_above(columns, _DEEPEST))
        return next(filter(None, found), None)

    def reshape_observations(
        self, obs: list[TableColumns], request: ObservationRequest
    ) -> list[TableColumns] | None:
        oracle = [columns for columns in obs if ORACLE_VALUE in columns]
        series = [columns for columns in obs if ORACLE_VALUE not in columns]
        return reshape_target_data(oracle, series, request) if oracle else None


def _is_forecasts_folder(folder: Path) -> bool:
    return folder.name == FORECASTS_FOLDER or folder == forecasts_folder(folder.parent)


def _find_target_data(folder: Path, stems: Sequence[str]) -> list[Path]:
    """For each stem, the file or folder with just that stem.

    If no stem has one, a longer name will do, provided that it is the only one with its stem.
    """

    def is_exact(path: Path) -> bool:
        return source_stem(str(path)) in stems and path.suffix != ".json"

    by_stem = [paths_starting_with(folder, stem) for stem in stems]
    exact = [path for paths in by_stem if (path := next(filter(is_exact, paths), None))]
    return exact or [paths[0] for paths in by_stem if len(paths) == 1]


FORMAT = Hubverse()
