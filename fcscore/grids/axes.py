"""What the dimensions of a variable mean: by the options, by CF's attributes, and by name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from fcscore.columns.names import fold_name
from fcscore.diagnostics import DataError
from fcscore.grids import points
from fcscore.grids.options import (
    ISSUE,
    LAT,
    LEAD,
    LEVEL,
    LON,
    MEMBER,
    QUANTILE,
    STATION,
    THRESHOLD,
    TIME,
    VALID,
    GridOptions,
)
from fcscore.grids.points import GridPoints, encode_labels, round_coordinates
from fcscore.grids.time_coordinates import cf_time_step
from fcscore.grids.units import unit_conversion
from fcscore.io.grids.dataset import GridDataset, GridVariable

STATED, BY_ATTRIBUTE, BY_NAME, BY_TYPE = range(4)  # the lower, the surer
X, Y = "x", "y"
FORECAST_MONTH = r"(forecast|fc)_?month"

_STANDARD = {
    "forecast_reference_time": ISSUE, "forecast_period": LEAD, "realization": MEMBER,
    "latitude": LAT, "longitude": LON, "platform_id": STATION, "grid_latitude": Y,
    "grid_longitude": X, "projection_y_coordinate": Y, "projection_x_coordinate": X,
}  # fmt: skip
_NAMES = {
    LAT: r"x?lat(itude)?s?(_[0-9]+|_rho)?|nav_lat|[tc]lat",
    LON: r"x?lon(g|gitude)?s?(_[0-9]+|_rho)?|nav_lon|[tc]lon",
    STATION: r"(station|site|location|stn|loc)s?_?(id|name|number)?|wmo_?id|sid",
    MEMBER: r"ens(emble)?(_?(member|number))?s?[0-9]?|members?(_id)?|mem|eps|perturbation",
    LEVEL: r"p?lev(el)?s?|pressure(_level)?|isobaric\w*|height[0-9]*|depth|hybrid",
    QUANTILE: r"quantiles?|quantile_level|percentiles?",
    THRESHOLD: r"thresholds?",
    ISSUE: r"start(_?time)?|sdate",
    LEAD: FORECAST_MONTH,
    TIME: r"times?[0-9]?|time_counter|t|date|year",
    Y: r"y|yc|rlat|south_north",
    X: r"x|xc|rlon|west_east",
}
_CELLS = re.compile(r"values|n?cells?|rgrid|nodes?")


def role_of_name(name: str, asked: GridOptions) -> tuple[int, str] | None:
    name = fold_name(name)
    stated: dict[str | None, str] = {
        asked.level_col: QUANTILE, asked.lead: LEAD,
    }  # fmt: skip
    stated.update([(n, ISSUE) for n in asked.issue_time] + [(n, VALID) for n in asked.valid_time])
    stated.update((n, MEMBER) for n in asked.member_col)
    if name in stated:
        return STATED, stated[name]
    return (BY_NAME, role) if (role := _usual_role(name) or asked.role_of_column(name)) else None


@lru_cache(maxsize=4096)
def _usual_role(name: str) -> str | None:
    return next((role for role, own in _NAMES.items() if re.fullmatch(own, name)), None)


def role_of_coordinate(variable: GridVariable, asked: GridOptions) -> tuple[int, str] | None:
    """A coordinate's role, after how sure that is."""
    named = role_of_name(variable.name, asked)
    if named and named[0] == STATED:
        return named
    standard, units = variable.attribute("standard_name"), variable.attribute("units").lower()
    dated = _is_dated(variable)
    if variable.attribute("cf_role") in ("timeseries_id", "station_id"):
        return BY_ATTRIBUTE, STATION
    if standard in _STANDARD:
        return BY_ATTRIBUTE, _STANDARD[standard]
    if found := re.fullmatch(r"degrees?_?(n(orth)?|e(ast)?)", units):
        return BY_ATTRIBUTE, LAT if found[1][0] == "n" else LON
    if re.search(r"(reference|initial|start) (time|date)", variable.attribute("long_name").lower()):
        return BY_ATTRIBUTE, ISSUE
    if named and dated and named[1] == LEAD:
        return BY_NAME, VALID
    if standard == "time" and not (named and named[1] in (ISSUE, VALID, LEAD)):
        return BY_ATTRIBUTE, TIME
    if named:
        return named
    if dated or variable.attribute("axis") == "T":
        return BY_TYPE, TIME
    if variable.dtype.kind == "m" or (variable.name in variable.dims and cf_time_step(units)):
        return BY_TYPE, LEAD
    if variable.attribute("axis") == "Z" or "positive" in variable.attrs or is_pressure(variable):
        return BY_TYPE, LEVEL
    return (
        (BY_TYPE, variable.attribute("axis").lower())
        if variable.attribute("axis") in ("X", "Y")
        else None
    )


def _is_dated(variable: GridVariable) -> bool:
    return " since " in variable.attribute("units").lower() or variable.dtype.kind == "M"


def is_pressure(variable: GridVariable) -> bool:
    return bool(variable.attribute("units") and unit_conversion(variable.attribute("units"), "hPa"))


def coordinates(dataset: GridDataset, asked: GridOptions) -> dict[str, GridVariable]:
    """The variables that describe others."""
    listed = {
        name.rstrip(":")
        for own in dataset.variables.values()
        for attribute in ("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures")
        for name in own.attribute(attribute).split()
    } | set(str(dataset.attrs.get("coordinates", "")).split())
    placing = (LAT, LON, STATION, ISSUE, LEAD, VALID)

    def describes(own: GridVariable) -> bool:
        rank, role = role_of_coordinate(own, asked) or (BY_TYPE, "")
        plain = own.name in (*listed, *own.dims) or not (own.dims and own.numeric)
        timed = role == TIME and (
            rank < BY_NAME or len(own.dims) == 1 or "since" in own.attribute("units")
        )
        if role == STATION and rank == BY_NAME and own.dtype.kind == "f" and len(own.dims) > 1:
            return plain  # the parameter `location`
        bounds = own.name.endswith(("_bnds", "_bounds"))
        return plain or timed or bounds or rank == STATED or (role in placing and rank < BY_TYPE)

    return {name: own for name, own in dataset.variables.items() if describes(own)}


@dataclass
class VariableAxes:
    """The coordinates of one variable."""

    variable: GridVariable
    dataset: GridDataset
    options: GridOptions
    roles: dict[str, GridVariable] = field(default_factory=dict)
    ranks: dict[str, int] = field(default_factory=dict)
    space_dims: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        listed = (*self.variable.dims, *self.variable.attribute("coordinates").split())
        found = sorted(
            self._candidates(),
            key=lambda own: (own[0], own[2].name not in own[2].dims, own[2].name not in listed),
        )
        for rank, role, own in found:
            # A column of ids says more than the numbering of the stations.
            numbering = role == STATION and self.ranks.get(role, 0) > BY_ATTRIBUTE
            better = numbering and self._counts(self.roles[role]) and not self._counts(own)
            if (
                role not in self.roles
                or better
                or (own.value_dims and not self.roles[role].value_dims)
            ):
                self.roles[role], self.ranks[role] = own, rank
        self._stand_still()
        self.space_dims = self._space()
        for role in [role for role in self.roles if role not in (LAT, LON, STATION, X, Y)]:
            if set(self.roles[role].value_dims) & set(self.space_dims):
                self._along_space(role)

    def _stand_still(self) -> None:
        """WRF writes its latitudes and longitudes again for each time."""
        timed = (self.roles[role] for role in (TIME, VALID, ISSUE, LEAD) if role in self.roles)
        times = {dim for own in timed for dim in own.value_dims}
        for role in (role for role in (LAT, LON) if role in self.roles):
            own = self.roles[role]
            if times.isdisjoint(own.dims) or times >= set(own.dims) or not all(own.shape):
                continue
            values = own.read_all()
            first = values[tuple(slice(1 if dim in times else None) for dim in own.dims)]
            if ((values == first) | ((values != values) & (first != first))).all():
                dims = tuple(dim for dim in own.dims if dim not in times)
                first = first.reshape([own.size(dim) for dim in dims])
                self.roles[role] = GridVariable.from_values(
                    own.name, own.file, dims, first, units=own.attribute("units")
                )

    @staticmethod
    def _counts(own: GridVariable) -> bool:
        values = np.ravel(own.read_all())
        return (
            values.dtype.kind in "if"
            and len(values) > 0
            and values[0] in (0, 1)
            and (bool((np.diff(values) == 1).all()))
        )

    def _candidates(self) -> Iterator[tuple[int, str, GridVariable]]:
        variable, known = self.variable, coordinates(self.dataset, self.options)
        mapping = self.dataset.variables.get(variable.attribute("grid_mapping"))
        projected = mapping and mapping.attribute("grid_mapping_name") not in (
            "",
            "latitude_longitude",
        )
        near = [own for own in known.values() if set(own.value_dims) <= set(variable.dims)]
        dated = any(map(_is_dated, near))
        for own in near:
            if role := role_of_coordinate(own, self.options):
                # GraphCast's `time` is a span, beside the dates in `datetime`.
                if (
                    role[1] == TIME
                    and dated
                    and (own.dtype.kind == "m" or cf_time_step(own.attribute("units")))
                ):
                    role = role[0], LEAD
                # The rows of a rotated or projected grid may be called lat, and are none.
                false = (
                    projected and own.name in own.dims and role in ((BY_NAME, LAT), (BY_NAME, LON))
                )
                yield role[0], {LAT: Y, LON: X}[role[1]] if false else role[1], own
        for dim, size in zip(variable.dims, variable.shape, strict=True):
            rank, name = role_of_name(dim, self.options) or (BY_TYPE, "")
            counted = name in (MEMBER, X, Y) or (rank == STATED and name == LEAD)
            if dim not in known and counted:
                numbering = GridVariable.from_values(dim, variable.file, (dim,), np.arange(size))
                yield rank if rank == STATED else BY_TYPE, name, numbering

    def _along_space(self, role: str) -> None:
        own = self.roles.pop(role)
        if role in (TIME, VALID, ISSUE, LEAD):
            raise self.refusal(
                f"has its {own.name} along {', '.join(own.value_dims)}, as a ragged list of reports "
                "does, which is not read. Write it as a table, or with a dimension for the time"
            )

    def refusal(self, text: str) -> DataError:
        return DataError(f"{self.variable.file}: {self.variable.name} {text}.")

    def _space(self) -> tuple[str, ...]:
        if LAT in self.roles and LON in self.roles:
            wanted = [LAT, LON, STATION]
        else:  # a section along a latitude or a longitude is a grid too
            wanted = [STATION] if STATION in self.roles else [LAT, Y, LON, X]
        owners = [self.roles[role] for role in wanted if role in self.roles]
        dims = list(dict.fromkeys(dim for own in owners for dim in own.value_dims))
        dims = [dim for dim in dims if self.variable.size(dim) > 1 or len(dims) < 3]
        if not owners:
            unnamed = (role_of_name(dim, self.options) for dim in self.variable.dims)
            if any(own and own[1] in (STATION, LAT, LON) for own in unnamed):
                raise self.refusal("has no coordinates that say where its points are. Add them")
            dims = [dim for dim in self.variable.dims if _CELLS.fullmatch(fold_name(dim))][:1]
        if len(dims) > 2:
            raise self.refusal(
                f"has places that vary along {', '.join(dims)}, as a moving grid does, which is "
                "not read. If they stand still, keep the coordinates of one time"
            )
        return tuple(dims)

    def _over_space(self, role: str) -> np.ndarray | None:
        if role not in self.roles:
            return None
        own = self.roles[role]
        values = self.align(own, own.read_all(), self.space_dims)
        if role in (LAT, LON) and own.attribute("units").lower().startswith("rad"):
            values = np.degrees(values.astype(np.float64))
        whole = role == STATION and values.dtype.kind == "f" and not np.any(values % 1)
        return values.astype(np.int64) if whole else values

    def align(self, own: GridVariable, values: np.ndarray, dims: tuple[str, ...]) -> np.ndarray:
        """A coordinate's values with an axis for each of these dimensions, to broadcast."""
        order = sorted(
            range(len(own.value_dims)),
            key=lambda i: (*dims, own.value_dims[i]).index(own.value_dims[i]),
        )
        shape = [own.size(dim) if dim in own.value_dims else 1 for dim in dims]
        return np.transpose(values, order).reshape(shape)

    def points(self) -> GridPoints:
        lat, lon, ids = map(self._over_space, (LAT, LON, STATION))
        shape = tuple(map(self.variable.size, self.space_dims))
        if lat is None or lon is None:
            return self._unplaced(ids)
        if lat.dtype.kind not in "fi" or np.nanmax(np.abs(lat), initial=0) > 90.001:
            raise self.refusal(f"has latitudes, in {self.roles[LAT].name}, that are not degrees")
        lat, lon = np.broadcast_arrays(round_coordinates(lat), round_coordinates(lon))
        if len(shape) == 2:
            if np.ptp(lat, axis=0).max() < 1e-6 < np.ptp(lat, axis=1).max():
                self.space_dims, lat, lon = self.space_dims[::-1], lat.T, lon.T
            if max(np.ptp(lat, axis=1).max(), np.ptp(lon, axis=0).max()) < 1e-6:
                return points.regular_grid(lat[:, 0].copy(), lon[0].copy())
            return points.curvilinear_grid(lat, lon)
        size = shape[0] if shape else 1
        lat, lon = np.broadcast_to(lat, size), np.broadcast_to(lon, size)
        if ids is not None:
            return points.station_points(encode_labels(np.broadcast_to(ids, size)), lat, lon)
        named = self.space_dims and role_of_name(self.space_dims[0], self.options)
        if named and named[1] in (LAT, LON):  # one row or column of a grid
            rows, columns = (size, 1) if named[1] == LAT else (1, size)
            return points.regular_grid(lat[:rows].copy(), lon[:columns].copy())
        if named or not self.space_dims:
            return points.station_points(None, lat, lon)
        return points.scattered_points(
            lat, lon, bool(_CELLS.fullmatch(fold_name(self.space_dims[0])))
        )

    def _unplaced(self, ids: np.ndarray | None) -> GridPoints:
        if ids is not None:
            return points.station_points(encode_labels(ids.ravel()), None, None)
        if not self.space_dims:
            return GridPoints(points.NOWHERE)
        names, axes = [], []
        for dim in self.space_dims:
            role = next(
                (r for r, own in self.roles.items() if own.value_dims == (dim,)), fold_name(dim)
            )
            own = self.roles.get(role) or self.dataset.variables.get(dim)
            names.append(role)
            axes.append(
                round_coordinates(own.read_all()) if own else np.arange(self.variable.size(dim))
            )
        rotated = Y in self.roles and re.search(
            "rlat|grid_lat", self.roles[Y].name + self.roles[Y].attribute("standard_name")
        )
        return points.plane_grid(tuple(names), tuple(axes), bool(rotated) or names[0] == LAT)
