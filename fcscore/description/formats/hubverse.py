"""The hubverse: a folder for each model, and each kind of forecast in rows of its own."""

import re
from pathlib import Path

from fcscore.description.formats.base import Format, Share, Truth
from fcscore.description.layout import Layout
from fcscore.rows.columns import Columns
from fcscore.tables.sources import stem

_FORECASTS, _TARGETS = "model-output", "target-data"
_TYPE, _ID, _VALUE, _ORACLE = "output_type", "output_type_id", "value", "oracle_value"
_KINDS = {
    "quantile": Layout("quantiles", (_VALUE,), _ID),
    "sample": Layout("ensemble", (_VALUE,), _ID),
    "median": Layout("point", (_VALUE,)),
    "mean": Layout("point", (_VALUE,)),
    "pmf": Layout("categories", (_VALUE,), _ID),
    "cdf": Layout("cdf", (_VALUE,), _ID),
}


class Hubverse(Format):
    name = "hubverse"
    title = "hubverse"
    known_by = "output_type, output_type_id and value"
    lacking_observations = "A hub keeps them in target-data/time-series.csv."

    def recognises(self, columns: Columns) -> bool:
        return all(name in columns for name in (_TYPE, _ID, _VALUE))

    def shares(self, columns: Columns) -> list[Share]:
        said = {"id": tuple(columns.among(["scenario_id"]))}
        return [Share(said, kinds=_KINDS, selector=_TYPE, subject="target")]

    def model(self, columns: Columns) -> str | None:
        if not columns.table.path:
            return None
        path = Path(columns.table.path).resolve()
        if path.parent.parent.name == _FORECASTS:
            return path.parent.name
        match = re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}-(.+)", stem(columns.table.path))
        return match[1] if match else None

    def forecasts_in(self, folder: Path) -> Path | None:
        return folder / _FORECASTS if (folder / _FORECASTS).is_dir() else None

    def observations_in(self, path: Path, by_name: bool) -> Path | None:
        """The time series has every target's numbers, but only the oracle names categories."""
        inside = [folder for folder in path.parents if folder.name == _TARGETS]
        if inside:
            return _first(inside[0], ["oracle-output"] * (by_name and "oracle" not in str(path)))
        names = ["time-series", "oracle-output"]
        folder = path if path.name == _TARGETS else path / _TARGETS
        return _first(folder, names[::-1] if by_name else names)

    def observations_for(self, columns: Columns, by_name: bool) -> Path | None:
        folders = Path(columns.table.path).resolve().parents[:4] if columns.table.path else ()
        return next(filter(None, (self.observations_in(f, by_name) for f in folders)), None)

    def truth(self, forecasts: Columns, obs: Columns, by_name: bool) -> Truth | None:
        ends = self.recognises(forecasts) and "target_end_date" in forecasts
        names = {"date": "target_end_date"} if ends and "target_end_date" not in obs else {}
        if _ORACLE not in obs:
            return Truth(names=names) if names else None
        conditions = (f"{_TYPE}=pmf", f"{_ORACLE}=1") if by_name else (f"{_TYPE}!=pmf,cdf",)
        return Truth(_ID if by_name else _ORACLE, names, conditions if _TYPE in obs else ())


def _first(folder: Path, names: list[str]) -> Path | None:
    found = (path for name in names for path in sorted(folder.glob(f"{name}*")))
    return next(found, None) if folder.is_dir() else None


FORMAT = Hubverse()
