"""The axes of one variable: the coordinate that has each role, and the points that they give."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from fcscore.arrays import Array
from fcscore.columns.names import fold_name
from fcscore.diagnostics import remedy
from fcscore.grids.axes import (
    BY_ATTRIBUTE,
    BY_NAME,
    BY_OPTION,
    BY_TYPE,
    NO_ROLE,
    X,
    Y,
    find_coordinates,
    holds_dates,
    role_of_coordinate,
    role_of_name,
)
from fcscore.grids.options import LAT, LEAD, LON, MEMBER, STATION, TIME, TIME_ROLES, GridOptions
from fcscore.grids.points import (
    NOWHERE,
    GridPoints,
    curvilinear_grid,
    plane_grid,
    regular_grid,
    round_coordinates,
    scattered_points,
    station_points,
)
from fcscore.grids.time_coordinates import time_step_of
from fcscore.io.grids.dataset import GridDataset, GridVariable

_SPACE_ROLES = (LAT, LON, STATION, X, Y)
_MESH_DIM = re.compile(r"values|n?cells?|rgrid|nodes?")
_CONSTANT = 1e-6  # degrees, within which a row has one latitude


class VariableAxes:
    """The coordinates of one variable of a dataset.

    Attributes:
        roles: The coordinate that has each role.
        evidence: The evidence for each role, such as BY_NAME.
        space_dims: The variable's dimensions along which the points lie: none, one or two.
    """

    def __init__(self, variable: GridVariable, dataset: GridDataset, options: GridOptions) -> None:
        self.variable, self.dataset, self.options = variable, dataset, options
        self.roles: dict[str, GridVariable] = {}
        self.evidence: dict[str, int] = {}
        self._assign_roles()
        self._drop_time_from_places()
        self.space_dims = self._find_space_dims()
        self._drop_roles_along_space()

    def role_of_dim(self, dim: str) -> str:
        """The role that a dimension's name suggests, or an empty string."""
        return (role_of_name(dim, self.options) or NO_ROLE).role

    def _assign_roles(self) -> None:
        """Give each role to the best of the coordinates that could have it."""
        attached = (*self.variable.dims, *self.variable.attribute("coordinates").split())

        def preference(candidate: tuple[int, str, GridVariable]) -> tuple[int, bool, bool]:
            evidence, _, coordinate = candidate
            return evidence, coordinate.name not in coordinate.dims, coordinate.name not in attached

        for evidence, role, coordinate in sorted(self._candidates(), key=preference):
            if role not in self.roles or self._displaces(coordinate, role):
                self.roles[role], self.evidence[role] = coordinate, evidence

    def _displaces(self, coordinate: GridVariable, role: str) -> bool:
        """Whether a coordinate says more than the one that has the role on better evidence."""
        holder = self.roles[role]
        if coordinate.value_dims and not holder.value_dims:
            return True
        # Ids say more than the numbering of the stations.
        is_uncertain_station = role == STATION and self.evidence[role] > BY_ATTRIBUTE
        return is_uncertain_station and _is_numbering(holder) and not _is_numbering(coordinate)

    def _candidates(self) -> Iterator[tuple[int, str, GridVariable]]:
        """The evidence and the role of each coordinate along the variable's dimensions."""
        variable, coordinates = self.variable, find_coordinates(self.dataset, self.options)
        mapping = self.dataset.variables.get(variable.attribute("grid_mapping"))
        projection = mapping.attribute("grid_mapping_name") if mapping else ""
        is_projected = projection not in ("", "latitude_longitude")
        along = [c for c in coordinates.values() if set(c.value_dims) <= set(variable.dims)]
        has_dates = any(map(holds_dates, along))
        for coordinate in along:
            evidence, role = role_of_coordinate(coordinate, self.options)
            is_duration = coordinate.dtype.kind == "m" or time_step_of(coordinate)
            if role == TIME and has_dates and is_duration:
                role = LEAD  # GraphCast's `time` is a lead, beside the dates in `datetime`
            if is_projected and evidence == BY_NAME and coordinate.name in coordinate.dims:
                role = {LAT: Y, LON: X}.get(role, role)  # its rows may be called lat all the same
            if role:
                yield evidence, role, coordinate
        for dim in variable.dims:  # some dimensions need no coordinate, and are just numbered
            evidence, role = role_of_name(dim, self.options) or NO_ROLE
            can_be_numbered = role in (MEMBER, X, Y) or (evidence, role) == (BY_OPTION, LEAD)
            if can_be_numbered and dim not in coordinates:
                yield BY_OPTION if evidence == BY_OPTION else BY_TYPE, role, self.numbering(dim)

    def numbering(self, dim: str) -> GridVariable:
        """A coordinate that counts 0, 1, 2 and so on along a dimension."""
        numbers = np.arange(self.variable.size(dim))
        return GridVariable.from_values(dim, self.variable.file, (dim,), numbers)

    def dims_of(self, *roles: str) -> list[str]:
        """The dimensions of the coordinates that have these roles, each once."""
        coordinates = (self.roles[role] for role in roles if role in self.roles)
        return list(dict.fromkeys(dim for c in coordinates for dim in c.value_dims))

    def _drop_time_from_places(self) -> None:
        """Keep one copy of latitudes and longitudes that repeat for each time, as WRF's do."""
        time_dims = set(self.dims_of(*TIME_ROLES))
        for role in self.roles.keys() & {LAT, LON}:
            place = self.roles[role]
            other_dims = tuple(dim for dim in place.dims if dim not in time_dims)
            if other_dims in ((), place.dims) or not all(place.shape):
                continue
            values = place.read_all()
            first = values[tuple(slice(1 if dim in time_dims else None) for dim in place.dims)]
            both_missing = (values != values) & (first != first)
            if ((values == first) | both_missing).all():
                first = first.reshape([place.size(dim) for dim in other_dims])
                self.roles[role] = GridVariable.from_values(
                    place.name, place.file, other_dims, first, units=place.attribute("units")
                )

    def _find_space_dims(self) -> tuple[str, ...]:
        """The dimensions along which the points lie."""
        variable = self.variable
        if LAT in self.roles and LON in self.roles:
            dims = self.dims_of(LAT, LON, STATION)
        elif STATION in self.roles:
            dims = self.dims_of(STATION)
        elif not self.roles.keys().isdisjoint(_SPACE_ROLES):
            dims = self.dims_of(LAT, Y, LON, X)  # a section along one axis is a grid too
        elif any(self.role_of_dim(dim) in (STATION, LAT, LON) for dim in variable.dims):
            raise variable.error(
                "has no coordinates that say where its points are",
                remedy("Add them"),
                code="bad-grid",
            )
        else:
            dims = [dim for dim in variable.dims if _MESH_DIM.fullmatch(fold_name(dim))][:1]
        if len(dims) > 2:
            dims = [dim for dim in dims if variable.size(dim) > 1]
        if len(dims) > 2:
            raise variable.error(
                f"has places that vary along {', '.join(dims)}. Such a moving grid is not read",
                remedy("If the places do not move, keep the coordinates of one time"),
                code="bad-grid",
            )
        return tuple(dims)

    def _drop_roles_along_space(self) -> None:
        """Forget what varies from point to point, such as a station's height. A time must not."""
        for role, coordinate in list(self.roles.items()):
            if role in _SPACE_ROLES or set(coordinate.value_dims).isdisjoint(self.space_dims):
                continue
            if role in TIME_ROLES:
                raise self.variable.error(
                    f"has its {coordinate.name} along {', '.join(coordinate.value_dims)}. Such a "
                    "ragged list of reports is not read",
                    remedy("Write it as a table, or with a dimension for the time"),
                    code="bad-grid",
                )
            del self.roles[role]

    def read_points(self) -> GridPoints:
        """The variable's points. This reorders `space_dims` so that latitude comes first."""
        lat, lon, ids = map(self._read_along_space, (LAT, LON, STATION))
        if lat is None or lon is None:
            return self._plane() if ids is None else station_points(ids, None, None)
        if lat.dtype.kind not in "fi" or np.nanmax(np.abs(lat), initial=0) > 90.001:
            raise self.variable.error(
                f"has latitudes, in {self.roles[LAT].name}, that are not degrees", code="bad-grid"
            )
        lat, lon = np.broadcast_arrays(round_coordinates(lat), round_coordinates(lon))
        if len(self.space_dims) < 2:
            return self._point_list(lat, lon, ids)
        if np.ptp(lat, axis=0).max() < _CONSTANT < np.ptp(lat, axis=1).max():
            self.space_dims, lat, lon = self.space_dims[::-1], lat.T, lon.T
        if max(np.ptp(lat, axis=1).max(), np.ptp(lon, axis=0).max()) < _CONSTANT:
            return regular_grid(lat[:, 0].copy(), lon[0].copy())
        return curvilinear_grid(lat, lon)

    def _read_along_space(self, role: str) -> Array | None:
        """The latitudes or longitudes in degrees, or the stations' ids, if there are any."""
        if (coordinate := self.roles.get(role)) is None:
            return None
        values = align(coordinate, self.space_dims)
        if role == STATION:
            are_whole = values.dtype.kind == "f" and not np.any(values % 1)
            return values.astype(np.int64) if are_whole else values
        if coordinate.attribute("units").lower().startswith("rad"):
            return np.degrees(values.astype(np.float64))
        return values

    def _point_list(self, lat: Array, lon: Array, ids: Array | None) -> GridPoints:
        """The points of a variable that has at most one dimension of space."""
        dim = self.space_dims[0] if self.space_dims else None
        size = self.variable.size(dim) if dim else 1
        lat, lon = np.broadcast_to(lat, size), np.broadcast_to(lon, size)
        if ids is not None:
            return station_points(np.broadcast_to(ids, size), lat, lon)
        role = self.role_of_dim(dim) if dim else STATION
        if role == LAT:  # one column of a grid
            return regular_grid(lat.copy(), lon[:1].copy())
        if role == LON:  # one row
            return regular_grid(lat[:1].copy(), lon.copy())
        if role:
            return station_points(None, lat, lon)
        return scattered_points(lat, lon, bool(_MESH_DIM.fullmatch(fold_name(dim or ""))))

    def _plane(self) -> GridPoints:
        """The points of a variable that has neither places nor stations."""
        if not self.space_dims:
            return GridPoints(NOWHERE)
        names, axes = [], []
        for dim in self.space_dims:
            roles = (role for role, c in self.roles.items() if c.value_dims == (dim,))
            names.append(name := next(roles, fold_name(dim)))
            if coordinate := self.roles.get(name) or self.dataset.variables.get(dim):
                axes.append(round_coordinates(coordinate.read_all()))
            else:
                axes.append(np.arange(self.variable.size(dim)))
        rows = self.roles.get(Y)
        is_rotated = rows and re.search(
            "rlat|grid_lat", rows.name + rows.attribute("standard_name")
        )
        return plane_grid(tuple(names), tuple(axes), spherical=bool(is_rotated) or names[0] == LAT)


def align(coordinate: GridVariable, dims: tuple[str, ...], values: Array | None = None) -> Array:
    """A coordinate's values with one axis for each of `dims`, ready to broadcast along them.

    `values` stands in for those that the coordinate holds, as decoded times do for numbers.
    """
    values = coordinate.read_all() if values is None else values
    present = coordinate.value_dims
    targets = [dims.index(dim) if dim in dims else len(dims) for dim in present]
    shape = [coordinate.size(dim) if dim in present else 1 for dim in dims]
    return np.transpose(values, sorted(range(len(present)), key=targets.__getitem__)).reshape(shape)


def _is_numbering(coordinate: GridVariable) -> bool:
    """Whether a coordinate merely counts up from 0 or 1."""
    values = np.ravel(coordinate.read_all())
    if values.dtype.kind not in "if" or not len(values):
        return False
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())
