"""Verif's text files: each kind of forecast in columns of its own."""

import re

import numpy as np

from fcscore.columns.table import TableColumns
from fcscore.columns.times import TimeStep
from fcscore.schema.formats.base import ForecastDeclaration, Format
from fcscore.schema.layout import Layout
from fcscore.schema.quantile_levels import quantile_layout
from fcscore.schema.schema import TimeColumns

_MISSING = -999
_TIMES, _LEADS = ("date", "unixtime"), ("leadtime", "offset")
_OWN = (
    *_TIMES, *_LEADS, "hour", "location", "id", "lat", "lon", "altitude", "elev", "obs", "fcst",
    "pit",
)  # fmt: skip
_LONG = ("member", "number", "realization", "sample", "sample_id", "draw")


class Verif(Format):
    name = "verif"
    title = "Verif"
    known_by = "date or unixtime, and columns such as leadtime, location, obs, fcst and p5"
    na = (str(_MISSING),)

    def recognises(self, columns: TableColumns) -> bool:
        """Nearly every column is optional, so the fewer there are, the more else must agree."""
        if not self.can_read(columns):
            return False
        led = bool(columns.existing(_LEADS))
        if led and "fcst" in columns and "obs" in columns:
            return True
        known = {*_OWN, *(name for letter in "epq" for name in _numbered(columns, letter))}
        others = [name for name in columns if name not in known]
        return (
            _spaced(columns)
            and (led or bool(columns.existing(("location", "id"))))
            and not any(name[-1].isdigit() or not (led and _kinds(columns)) for name in others)
            and all(level <= 1 for level in _numbered(columns, "q").values())
            and all(_holds_probabilities(columns, name) for name in _numbered(columns, "p"))
        )

    def can_read(self, columns: TableColumns) -> bool:
        return bool(columns.existing(_TIMES)) and not columns.existing(_LONG)

    def time_columns(self, columns: TableColumns) -> TimeColumns | None:
        if not (leads := columns.existing(_LEADS)):
            return None
        issue = columns.existing(["unixtime"]) or columns.existing(["date", "hour"])
        return TimeColumns(tuple(issue), leads[0], TimeStep("hours"))

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        kinds = _kinds(columns)
        read = {name for layout in kinds.values() for name in layout.number_columns()}
        said = {"ignore": tuple(columns.existing(["pit"]))}
        # Any further field is a score or a variable of the user's own.
        fields = [n for n in columns if n not in (*_OWN, *read) and not n[-1].isdigit()]
        spare = columns.existing(["elev", *fields * _spaced(columns)])
        return [
            ForecastDeclaration(
                said, kinds=kinds, spare=tuple(n for n in spare if columns.types[n] == "float")
            )
        ]


def _kinds(columns: TableColumns) -> dict[str, Layout]:
    kinds = {"fcst": Layout("point", ("fcst",))} if "fcst" in columns else {}
    if members := _numbered(columns, "e"):
        kinds["e"] = Layout("ensemble", tuple(members))
    if quantiles := _numbered(columns, "q"):
        kinds["q"] = quantile_layout(columns, list(quantiles))
    if thresholds := _numbered(columns, "p"):
        kinds["p"] = Layout("cdf", tuple(thresholds), at=tuple(thresholds.values()))
    return kinds


def _numbered(columns: TableColumns, letter: str) -> dict[str, float]:
    pattern = rf"{letter}-?[0-9]*\.?[0-9]+(e[+-]?[0-9]+)?"
    own = {name: float(name[1:]) for name in columns if re.fullmatch(pattern, name)}
    return dict(sorted(own.items(), key=lambda item: item[1]))


def _spaced(columns: TableColumns) -> bool:
    return columns.table.description.get("separator") in ("spaces", "tab")


def _holds_probabilities(columns: TableColumns, name: str) -> bool:
    values = columns.head_key(name).values
    return not np.any(((values < 0) & (values != _MISSING)) | (values > 1))


FORMAT = Verif()
