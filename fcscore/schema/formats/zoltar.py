"""Zoltar, and the hubs that came before the hubverse: quantile and point rows, and truth files."""

import re
from collections.abc import Sequence
from pathlib import Path

from fcscore.columns.table import TableColumns
from fcscore.io.sources import source_stem
from fcscore.schema.formats import _zoltar_truth
from fcscore.schema.formats.base import ForecastDeclaration, Format, ObservationRequest
from fcscore.schema.layout import Layout

_FOLDERS, _TRUTH = ("data-processed", "data-forecasts"), "data-truth"
_POINT = Layout("point", ("value",))
_KINDS = {
    "quantile": Layout("quantiles", ("value",), "quantile"),
    "point": _POINT,
    "median": _POINT,
    "mean": _POINT,
}
_UNREAD = ("cat", "prob", "sample", "family", "param1", "param2", "param3")  # of Zoltar's exports


def _selector(columns: TableColumns) -> str | None:
    """A hub's files say type and location, where Zoltar's own say class and unit."""
    for kind, place in (("type", "location"), ("class", "unit")):
        if all(name in columns for name in (kind, place, "target", "quantile", "value")):
            return kind
    return None


class Zoltar(Format):
    name = "zoltar"
    model_in_path = True
    title = "Zoltar"
    known_by = "target, quantile and value, with type and location or class and unit"
    observations_hint = "Name the truth file after the forecasts."

    def recognises(self, columns: TableColumns) -> bool:
        kind = _selector(columns)
        return kind == "class" or bool(kind and {*_KINDS} & {*columns.non_missing_texts(kind)})

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        # The horizon is part of the target, so several targets share an observation.
        said = {
            "id": tuple(columns.existing(["target", "scenario_id"])),
            "ignore": tuple(columns.existing(_UNREAD)),
        }
        if "timezero" in columns and "target_end_date" not in columns:
            said["time"] = ("timezero",)
        return [ForecastDeclaration(said, kinds=_KINDS, selector=_selector(columns))]

    def model(self, columns: TableColumns) -> str | None:
        """Of a file that was found in a folder. One that the user names goes by its own name."""
        path = columns.table.path
        if not path or columns.default_model.rpartition("/")[2] == source_stem(path):
            return None
        if self.is_model_folder(Path(path).parent):
            return Path(path).resolve().parent.name
        match = re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}-(.+)", source_stem(path))
        return match[1] if match else None

    def is_model_folder(self, folder: Path) -> bool:
        return folder.resolve().parent.name in _FOLDERS

    def names_target(self, path: str) -> bool:
        return bool(_zoltar_truth.quantity_in(path))

    def forecasts_in(self, folder: Path) -> Path | None:
        return next((folder / name for name in _FOLDERS if (folder / name).is_dir()), None)

    def observations_in(self, path: Path, by_name: bool) -> Sequence[Path] | None:
        folder = path if path.name == _TRUTH else path / _TRUTH
        files = sorted(folder.glob("truth*")) if folder.is_dir() else []
        return [file for file in files if _zoltar_truth.quantity_in(file.name)]

    def observations_for(self, columns: TableColumns, by_name: bool) -> Sequence[Path] | None:
        folders = Path(columns.table.path).resolve().parents[:3] if columns.table.path else ()
        return next(filter(None, (self.observations_in(f, by_name) for f in folders)), None)

    def reshape_observations(
        self, obs: list[TableColumns], asked: ObservationRequest
    ) -> list[TableColumns] | None:
        ours = all(self.recognises(c) and "target_end_date" in c for c in asked.forecasts[:1])
        plain = all("value" in c and "target" not in c and _zoltar_truth.time_of(c) for c in obs)
        return _zoltar_truth.by_target(obs, asked) if ours and plain else None


FORMAT = Zoltar()
