"""The hubverse's format, and the folders and config files of its hubs."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from fcscore.columns.names import fold_name
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError, Placeholder, remedy
from fcscore.io.resource import resource_at
from fcscore.io.sources import source_stem
from fcscore.nesting import load_json
from fcscore.schema.formats import _hubs, _oracle
from fcscore.schema.formats._oracle import END_DATE, ORACLE_VALUE, OUTPUT_ID, OUTPUT_TYPE, TARGET
from fcscore.schema.formats.base import (
    CategoryListing,
    ForecastDeclaration,
    ObservationDeclaration,
    ObservationRequest,
)
from fcscore.schema.layout import Layout

_CONFIG_FOLDER, _FORECASTS_FOLDER, _TARGET_FOLDER = "hub-config", "model-output", "target-data"
_ORACLE_FILE, _SERIES_FILE = "oracle-output", "time-series"
_VALUE = "value"
_CORRECT_IT = remedy("Correct the file")
_KINDS = {
    "quantile": Layout("quantiles", (_VALUE,), OUTPUT_ID),
    "sample": Layout("ensemble", (_VALUE,), OUTPUT_ID),
    "median": Layout("point", (_VALUE,)),
    "mean": Layout("point", (_VALUE,)),
    "pmf": Layout("categories", (_VALUE,), OUTPUT_ID),
    "cdf": Layout("cdf", (_VALUE,), OUTPUT_ID),
}


class Hubverse(_hubs.HubFormat):
    """A hub with a folder for each model, in whose files each kind of forecast has its own rows."""

    name = title = "hubverse"
    depth = 4
    known_by = "output_type, output_type_id and value"
    observations_hint = "A hub keeps them in target-data, as oracle-output.csv or time-series.csv."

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
        self, forecasts: TableColumns, obs: TableColumns
    ) -> ObservationDeclaration | None:
        # A hub's time series may call the forecasts' target_end_date by another name.
        renames = {}
        if self.recognises(forecasts) and END_DATE in forecasts and END_DATE not in obs:
            renames = dict.fromkeys(obs.existing(_oracle.DATE_NAMES)[:1], END_DATE)
        if ORACLE_VALUE in obs:
            return ObservationDeclaration(ORACLE_VALUE, renames, blanks_match=True)
        return ObservationDeclaration(renames=renames) if renames else None

    def categories(self, columns: TableColumns) -> list[CategoryListing]:
        for folder in self.folders_above(columns):
            path = folder / _CONFIG_FOLDER / "tasks.json"
            if resource_at(path).is_file():
                return _read_categories(Path(os.path.relpath(path)))
        return []

    def model(self, columns: TableColumns) -> str | None:
        if not columns.table.path:
            return None
        folder = _hubs.real_path(columns.table.path).parent
        if _is_forecasts_folder(folder.parent):
            return folder.name
        return _hubs.model_in_file_name(columns.table.path)

    def is_model_folder(self, folder: Path) -> bool:
        return _is_forecasts_folder(_hubs.real_path(folder).parent)

    def forecasts_in(self, folder: Path) -> Path | None:
        inner = _forecasts_folder(folder)
        return inner if resource_at(inner).is_folder() else None

    def observations_in(self, path: Path, by_name: bool) -> Sequence[Path] | None:
        """The files of a hub's target data, or None to read `path` as it is.

        A named file is replaced only if `by_name` needs names of categories, which the oracle
        output alone has.
        """
        target_folder = next((up for up in path.parents if up.name == _TARGET_FOLDER), None)
        if target_folder is None:
            folder = path if path.name == _TARGET_FOLDER else path / _TARGET_FOLDER
            return _find_target_data(folder, [_ORACLE_FILE, _SERIES_FILE])
        if by_name and "oracle" not in str(path.relative_to(target_folder)):
            return _find_target_data(target_folder, [_ORACLE_FILE])
        return None

    def reshape_observations(
        self, obs: list[TableColumns], request: ObservationRequest
    ) -> list[TableColumns] | None:
        oracle = [columns for columns in obs if ORACLE_VALUE in columns]
        series = [columns for columns in obs if ORACLE_VALUE not in columns]
        return _oracle.reshape_target_data(oracle, series, request) if oracle else None


def _is_forecasts_folder(folder: Path) -> bool:
    """Whether this is the folder of a hub that holds the models' folders."""
    return folder.name == _FORECASTS_FOLDER or folder == _forecasts_folder(folder.parent)


def _find_target_data(folder: Path, stems: Sequence[str]) -> list[Path]:
    """For each stem, the file or folder with just that stem.

    If no stem has one, a longer name will do, provided that it is the only one with its stem.
    """

    def is_exact(path: Path) -> bool:
        return source_stem(str(path)) in stems and path.suffix != ".json"

    by_stem = [_hubs.paths_starting_with(folder, stem) for stem in stems]
    exact = [path for paths in by_stem if (path := next(filter(is_exact, paths), None))]
    return exact or [paths[0] for paths in by_stem if len(paths) == 1]


def _forecasts_folder(hub: Path) -> Path:
    """A hub's folder of forecasts: `model-output`, or else the one that its admin.json names."""
    usual, admin = hub / _FORECASTS_FOLDER, hub / _CONFIG_FOLDER / "admin.json"
    if resource_at(usual).is_folder() or not resource_at(admin).is_file():
        return usual
    settings = _read_json(admin)
    name = settings.get("model_output_dir") if isinstance(settings, dict) else None
    return hub / name if isinstance(name, str) else usual


def _read_categories(path: Path) -> list[CategoryListing]:
    """The output type ids of each modelling task in a tasks.json that has pmf or cdf rows."""
    try:
        return list(_listings(_read_json(path), str(path)))
    except (KeyError, TypeError, AttributeError):
        raise DataError(
            "it lacks the rounds, model_tasks, task_ids or output_type of the hubverse schema.",
            _CORRECT_IT,
            remedy("Or give the categories in their order", categories=Placeholder("A,B,...")),
            code="invalid-config",
            at=path,
        ) from None


def _read_json(path: Path) -> Any:
    try:
        return load_json(resource_at(path).read_bytes())
    except (OSError, ValueError) as error:
        problem = f"it cannot be read as JSON ({error})."
        raise DataError(problem, _CORRECT_IT, code="invalid-config", at=path) from None


def _listings(config: Any, source: str) -> Iterator[CategoryListing]:
    """One listing for each task's pmf rows, and one for its cdf rows."""
    for task in (task for round in config["rounds"] for task in round["model_tasks"]):
        task_ids = {fold_name(name): _values(entry) for name, entry in task["task_ids"].items()}
        labels = {name: required + optional for name, (required, optional) in task_ids.items()}
        for kind in ("pmf", "cdf"):
            if output := task["output_type"].get(kind):
                rows = {name: ids for name, ids in labels.items() if ids} | {OUTPUT_TYPE: (kind,)}
                required, optional = _values(output.get("output_type_id") or output["type_id"])
                # Two lists do not say how their values interleave.
                ordered = not (required and optional)
                yield CategoryListing(rows, required + optional, ordered, source)


def _values(entry: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The required and the optional values of an entry in tasks.json, as text."""

    def texts(values: Any) -> tuple[str, ...]:
        return tuple(map(_as_text, values if isinstance(values, list) else [values]))

    return texts(entry.get("required") or []), texts(entry.get("optional") or [])


def _as_text(value: Any) -> str:
    """A JSON value as the label that a table would have for it."""
    if isinstance(value, str):
        return value.strip()
    return "" if value is None else json.dumps(value)


FORMAT = Hubverse()
