"""The format of Zoltar, and of the hubs that came before the hubverse."""

from collections.abc import Sequence
from pathlib import Path

from fcscore.columns.table import TableColumns
from fcscore.io.resource import resource_at
from fcscore.io.sources import source_stem
from fcscore.schema.formats._hub_folders import (
    folders_above,
    model_in_file_name,
    paths_starting_with,
    real_path,
)
from fcscore.schema.formats._zoltar_truth import TIME_NAMES, add_targets, quantity_words
from fcscore.schema.formats.base import ForecastDeclaration, Format, ObservationRequest
from fcscore.schema.layout import Layout

_FORECAST_FOLDERS, _TRUTH_FOLDER = ("data-processed", "data-forecasts"), "data-truth"
_DEEPEST = 3  # folders from a file of forecasts up to its hub
_POINT = Layout("point", ("value",))
_KINDS = {
    "quantile": Layout("quantiles", ("value",), "quantile"),
    "point": _POINT,
    "median": _POINT,
    "mean": _POINT,
}
_UNREAD = ("cat", "prob", "sample", "family", "param1", "param2", "param3")  # of Zoltar's exports


class Zoltar(Format):
    """Rows of quantiles and of points, with the observations in truth files."""

    name = "zoltar"
    title = "Zoltar"
    model_in_path = True
    known_by = "target, quantile and value, with type and location or class and unit"
    observations_hint = "Name the truth file after the forecasts."

    def recognises(self, columns: TableColumns) -> bool:
        selector = _selector_column(columns)
        if selector == "type":  # a common name, so its labels must fit too
            return any(label in _KINDS for label in columns.non_missing_texts(selector))
        return selector is not None

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        declared = {
            # The horizon is part of the target, so several targets share an observation.
            "id": tuple(columns.existing(["target", "scenario_id"])),
            "ignore": tuple(columns.existing(_UNREAD)),
        }
        if "timezero" in columns and "target_end_date" not in columns:
            declared["time"] = ("timezero",)
        return [ForecastDeclaration(declared, kinds=_KINDS, selector=_selector_column(columns))]

    def model(self, columns: TableColumns) -> str | None:
        """The model of a file that was found in a folder. One that the user names has none."""
        path = columns.table.path
        if not path or columns.default_model.rpartition("/")[2] == source_stem(path):
            return None
        if self.is_model_folder(Path(path).parent):
            return real_path(path).parent.name
        return model_in_file_name(path)

    def is_model_folder(self, folder: Path) -> bool:
        return real_path(folder).parent.name in _FORECAST_FOLDERS

    def names_target(self, path: str) -> bool:
        return bool(quantity_words(path))

    def forecasts_in(self, folder: Path) -> Path | None:
        candidates = (folder / name for name in _FORECAST_FOLDERS)
        return next((inner for inner in candidates if resource_at(inner).is_folder()), None)

    def observations_in(self, path: Path, by_name: bool) -> Sequence[Path] | None:
        folder = path if path.name == _TRUTH_FOLDER else path / _TRUTH_FOLDER
        return [file for file in paths_starting_with(folder, "truth") if quantity_words(file.name)]

    def observations_for(self, columns: TableColumns, by_name: bool) -> Sequence[Path] | None:
        found = (self.observations_in(hub, by_name) for hub in folders_above(columns, _DEEPEST))
        return next(filter(None, found), None)

    def reshape_observations(
        self, obs: list[TableColumns], request: ObservationRequest
    ) -> list[TableColumns] | None:
        is_hub = all(self.recognises(c) and "target_end_date" in c for c in request.forecasts[:1])
        are_truths = all("value" in c and "target" not in c and c.existing(TIME_NAMES) for c in obs)
        return add_targets(obs, request) if is_hub and are_truths else None


def _selector_column(columns: TableColumns) -> str | None:
    """The column with each row's kind: `type` in a hub's files, and `class` in Zoltar's own."""
    for selector, place in (("type", "location"), ("class", "unit")):
        if all(name in columns for name in (selector, place, "target", "quantile", "value")):
            return selector
    return None


FORMAT = Zoltar()
