"""The format of Verif's text files."""

import re

import numpy as np

from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import ForecastDeclaration, Format
from fcscore.schema.layout import Layout
from fcscore.schema.quantile_levels import quantile_layout
from fcscore.schema.schema import TimeColumns
from fcscore.times.durations import TimeStep

_MISSING = -999
_TIMES, _LEADS = ("date", "unixtime"), ("leadtime", "offset")
_FIELDS = (
    *_TIMES, *_LEADS, "hour", "location", "id", "lat", "lon", "altitude", "elev", "obs", "fcst",
    "pit",
)  # fmt: skip
_NEVER_IN_VERIF = ("member", "number", "realization", "sample", "sample_id", "draw")


class Verif(Format):
    """Each kind of forecast in columns of its own: fcst, and e1, q0.5 and p10 and their like."""

    name = "verif"
    title = "Verif"
    known_by = "date or unixtime, and columns such as leadtime, location, obs, fcst and p5"
    na = (str(_MISSING),)

    def recognises(self, columns: TableColumns) -> bool:
        """Whether a table has a lead, fcst and obs, or else is spaced and named as Verif's are.

        Nearly every column is optional, so the fewer there are, the more else must agree. A column
        that Verif does not know is allowed only beside a lead and a forecast, and never numbered.
        """
        if not self.can_read(columns):
            return False
        has_lead = bool(columns.existing(_LEADS))
        if has_lead and "fcst" in columns and "obs" in columns:
            return True
        has_place = bool(columns.existing(("location", "id")))
        if not (_is_space_separated(columns) and (has_lead or has_place)):
            return False
        known = {*_FIELDS, *(name for letter in "epq" for name in _numbered(columns, letter))}
        unknown = [name for name in columns if name not in known]
        if any(name[-1].isdigit() or not (has_lead and _kinds(columns)) for name in unknown):
            return False
        are_levels = all(level <= 1 for level in _numbered(columns, "q").values())
        return are_levels and all(_holds_probabilities(columns, n) for n in _numbered(columns, "p"))

    def can_read(self, columns: TableColumns) -> bool:
        # Verif keeps members in columns, so a column of member labels rules it out.
        return bool(columns.existing(_TIMES)) and not columns.existing(_NEVER_IN_VERIF)

    def time_columns(self, columns: TableColumns) -> TimeColumns | None:
        if not (leads := columns.existing(_LEADS)):
            return None
        issue = columns.existing(["unixtime"]) or columns.existing(["date", "hour"])
        return TimeColumns(tuple(issue), leads[0], TimeStep("hours"))

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        kinds = _kinds(columns)
        known = set(_FIELDS).union(*(layout.number_columns() for layout in kinds.values()))
        unused = columns.existing(["elev"])
        if _is_space_separated(columns):  # any further field is a score or variable of the user's
            unused += [name for name in columns if name not in known and not name[-1].isdigit()]
        spare = tuple(name for name in unused if columns.types[name] == "float")
        declared = {"ignore": tuple(columns.existing(["pit"]))}
        return [ForecastDeclaration(declared, kinds=kinds, spare=spare)]


def _kinds(columns: TableColumns) -> dict[str, Layout]:
    """The layout of each kind of forecast that the table has, by the name of its columns."""
    kinds = {"fcst": Layout("point", ("fcst",))} if "fcst" in columns else {}
    if members := _numbered(columns, "e"):
        kinds["e"] = Layout("ensemble", tuple(members))
    if quantiles := _numbered(columns, "q"):
        kinds["q"] = quantile_layout(columns, list(quantiles))
    if thresholds := _numbered(columns, "p"):
        kinds["p"] = Layout("cdf", tuple(thresholds), at=tuple(thresholds.values()))
    return kinds


def _numbered(columns: TableColumns, letter: str) -> dict[str, float]:
    """The columns that are named by a letter and a number, with that number, in rising order."""
    pattern = rf"{letter}-?[0-9]*\.?[0-9]+(e[+-]?[0-9]+)?"
    numbers = {name: float(name[1:]) for name in columns if re.fullmatch(pattern, name)}
    return dict(sorted(numbers.items(), key=lambda item: item[1]))


def _is_space_separated(columns: TableColumns) -> bool:
    return columns.table.description.get("separator") in ("spaces", "tab")


def _holds_probabilities(columns: TableColumns, name: str) -> bool:
    """Whether a column's first rows lie from 0 to 1, apart from missing values."""
    values = columns.head_key(name).values
    return not np.any(((values < 0) & (values != _MISSING)) | (values > 1))


FORMAT = Verif()
