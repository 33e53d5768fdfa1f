"""The reader of GRIB 1 and 2, through ecCodes. The messages of one quantity become one array."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from fcscore.diagnostics import UsageError, remedy
from fcscore.io.grids.dataset import GridDataset, GridVariable, Slices, damaged_error
from fcscore.io.resource import Resource

SHORT_NAME = "GRIB_shortName"  # an attribute
UNSUPPORTED = "fcscore_unsupported"  # an attribute that says why a variable cannot be scored
PERIOD_START = "fcscore_period_start"  # a coordinate: hours from the issue to the period's start
MEMBER_TYPE = "fcscore_member_type"  # a coordinate, by code table 4.6
MESSAGE_DIM = "message"
# The endings of the names of variables that summarise an ensemble.
SUMMARY_SUFFIXES = ("mean", "sd", "spread", "probability", "percentile")

_MISSING = 1e30  # in place of 9999, which a field may well hold
_UNKNOWN = (None, "unknown", "~")
_DERIVED_SUFFIXES = {0: "mean", 1: "mean", 2: "sd", 3: "sd", 4: "spread"}  # code table 4.7
_ECMWF_SUFFIXES = {"em": "mean", "es": "spread", "ep": "probability"}  # by the type of data
_TO_HECTOPASCALS = {"isobaricInhPa": 1.0, "isobaricInPa": 0.01}
_GRIDS_WITHOUT_POINTS = ("sh", "unstructured_grid")
# Code table 4.4, in seconds.
_STEP_UNITS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1, 14: 900, 15: 1800}
_SEARCH_BYTES = 4096


class _GribQuantity(NamedTuple):
    """What the messages that make up one variable have in common."""

    name: str
    level_type: str
    step_type: str
    grid_hash: str


@dataclass(frozen=True)
class _GribMessage:
    """Where one message is in its file, and the coordinates of its field.

    `period_start` and `lead` are in hours after the issue. A number that does not apply is NaN.
    """

    offset: int
    length: int
    issue_time: np.datetime64
    period_start: float
    lead: float
    level: float
    member: float
    percentile: float
    member_type: int


class _GribGrid(NamedTuple):
    """The latitudes and longitudes, in the shape of the values."""

    lat: np.ndarray
    lon: np.ndarray
    rows_alternate: bool = False  # every other row of the values runs backwards


class _GribKeys(NamedTuple):
    """The keys of one message that ecCodes has open."""

    eccodes: Any
    handle: Any

    def get(self, key: str, kind: type = str, default: Any = None) -> Any:
        """A key's value as a str, an int or a float, or the default if the message lacks it."""
        if not self.eccodes.codes_is_defined(self.handle, key):
            return default
        return self.eccodes.codes_get(self.handle, key, kind)


def _import_eccodes(path: str) -> Any:
    """The module eccodes. If it is not installed, the error names the file at `path`."""
    try:
        import eccodes
    except (ImportError, RuntimeError):
        raise UsageError(
            "This is a GRIB file, and the library ecCodes is not installed.",
            remedy('In a clone of fcscore, run `pip install ".[grib]"`'),
            code="missing-dependency",
            at=path,
        ) from None
    return eccodes


@contextmanager
def _open_message(data: bytes, path: str, offset: int) -> Iterator[_GribKeys]:
    """Open a message in ecCodes. Any failure to decode it is reported as damage at this offset."""
    eccodes = _import_eccodes(path)
    try:
        handle = eccodes.codes_new_from_message(data)
        try:
            yield _GribKeys(eccodes, handle)
        finally:
            eccodes.codes_release(handle)
    except (eccodes.GribInternalError, ValueError, TypeError) as error:
        raise damaged_error(path, "GRIB file", f"at byte {offset:,}: {error}") from None


@dataclass(frozen=True, eq=False)
class _GribStore:
    """The fields of some messages. `resource` is absolute, and `path` is as the user gave it."""

    resource: Resource
    path: str
    extents: np.ndarray  # the offset and the length of each message
    field_shape: tuple[int, ...]
    rows_alternate: bool

    def read(self, index: Slices) -> np.ndarray:
        fields = []
        with self.resource.open() as file:
            for offset, length in self.extents[index[0]].tolist():
                file.seek(offset)
                with _open_message(file.read(length), self.path, offset) as (eccodes, handle):
                    eccodes.codes_set_double(handle, "missingValue", _MISSING)
                    values = eccodes.codes_get_values(handle).reshape(self.field_shape)
                if self.rows_alternate:
                    values[1::2] = values[1::2, ::-1].copy()
                fields.append(values[index[1:]])
        return fields[0][None] if len(fields) == 1 else np.stack(fields)


def open_grib(resource: Resource) -> list[GridDataset]:
    """A dataset for each quantity in a GRIB file, since each has coordinates of its own."""
    _import_eccodes(resource.path)
    messages: dict[_GribQuantity, list[_GribMessage]] = defaultdict(list)
    attrs: dict[_GribQuantity, dict[str, str]] = {}
    grids: dict[str, _GribGrid] = {}
    with resource.open() as file:
        for offset, data in _split_messages(file, resource):
            with _open_message(data, resource.path, offset) as keys:
                quantity, message = _read_quantity(keys), _read_message(keys, offset, len(data))
                if quantity not in attrs:
                    attrs[quantity] = _read_attributes(keys, quantity, message.lead)
                if quantity.grid_hash not in grids:
                    grids[quantity.grid_hash] = _read_grid(keys)
            messages[quantity].append(message)
    return [
        _build_dataset(resource, quantity, group, attrs[quantity], grids[quantity.grid_hash])
        for quantity, group in messages.items()
    ]


def _split_messages(file: BinaryIO, resource: Resource) -> Iterator[tuple[int, bytes]]:
    """The offset and the bytes of each message. Padding and bulletin headings may lie between."""
    offset, size = 0, resource.size()
    while True:
        file.seek(offset)
        ahead = file.read(_SEARCH_BYTES)
        if (start := ahead.find(b"GRIB")) < 0:
            if len(ahead) == _SEARCH_BYTES:
                offset += _SEARCH_BYTES - len(b"GRI")  # the word may straddle two reads
                continue
            if ahead.endswith((b"G", b"GR", b"GRI")):
                raise damaged_error(resource.path, "GRIB file", "it ends inside a message")
            return
        offset += start
        file.seek(offset)
        header = file.read(16)
        edition = header[7:8]
        length = int.from_bytes(header[8:16] if edition == b"\2" else header[4:7])
        if edition == b"\1" and length & 0x800000:  # it may count in units of 120 bytes
            length = _large_message_length(resource, offset)
        data = header + file.read(length - 16) if 16 < length <= size - offset else b""
        # Every GRIB message ends in 7777.
        if not data.endswith(b"7777"):
            reason = f"the message at byte {offset:,} is not whole"
            raise damaged_error(resource.path, "GRIB file", reason)
        yield offset, data
        offset += length


def _large_message_length(resource: Resource, offset: int) -> int:
    """The length of a GRIB 1 message of 8 MB or more, as ecCodes finds it, or 0 if it cannot."""
    eccodes = _import_eccodes(resource.path)
    with open(resource.local_path(), "rb", buffering=0) as file:  # ecCodes reads the descriptor
        file.seek(offset)
        try:
            handle = eccodes.codes_grib_new_from_file(file)
        except eccodes.GribInternalError:
            return 0
        length = int(eccodes.codes_get(handle, "totalLength"))
        eccodes.codes_release(handle)
        return length


def _read_quantity(keys: _GribKeys) -> _GribQuantity:
    """The quantity of a message. A summary of an ensemble gets a suffix, as in t2m_mean.

    One that ecCodes has no name for is named by its parameter's numbers.
    """
    name = keys.get("cfVarName")
    if name in _UNKNOWN:
        parts = ("table2Version", "indicatorOfParameter", "discipline", "parameterCategory")
        numbers = [keys.get(key, int) for key in (*parts, "parameterNumber")]
        name = "_".join(["p", *(str(number) for number in numbers if number is not None)])
    if keys.get("probabilityType") is not None:
        name += "_probability"
    elif keys.get("percentileValue", float) is not None:
        name += "_percentile"
    elif (derived := keys.get("derivedForecast", int)) is not None:
        name += "_" + _DERIVED_SUFFIXES.get(derived, f"derived{derived}")
    elif suffix := _ECMWF_SUFFIXES.get(keys.get("dataType")):
        name += "_" + suffix
    level_type = keys.get("typeOfLevel")
    if level_type in _TO_HECTOPASCALS:
        level_type = "pressure"
    return _GribQuantity(name, level_type, keys.get("stepType"), keys.get("md5GridSection"))


def _read_message(keys: _GribKeys, offset: int, length: int) -> _GribMessage:
    """The coordinates of a message's field, with the message's offset and length."""
    get = keys.get
    member = get("perturbationNumber", float, get("number", float, np.nan))
    if member == 0 and get("dataType") == "fc" and not get("numberOfForecastsInEnsemble", int):
        member = np.nan  # a single forecast of ECMWF's has the number of the control
    issue_time = _to_datetime(get("dataDate", int), get("dataTime", int))
    valid_time = _to_datetime(get("validityDate", int), get("validityTime", int))
    lead = (valid_time - issue_time).astype(float) / 60
    period_start = np.nan
    if get("stepType") != "instant" and (seconds := _STEP_UNITS.get(get("stepUnits", int))):
        period_start = lead - (get("endStep", int) - get("startStep", int)) * seconds / 3600
    return _GribMessage(
        offset,
        length,
        issue_time,
        period_start,
        lead,
        level=get("level", float, 0.0) * _TO_HECTOPASCALS.get(get("typeOfLevel"), 1.0),
        member=member,
        percentile=get("percentileValue", float, np.nan),
        member_type=get("typeOfEnsembleForecast", int, 255),  # GRIB's code for missing
    )


def _to_datetime(yyyymmdd: int, hhmm: int) -> Any:
    """GRIB's numbers for a date and a time of day as a datetime64 in minutes."""
    day = f"{yyyymmdd // 10000:04}-{yyyymmdd // 100 % 100:02}-{yyyymmdd % 100:02}"
    return np.datetime64(day, "m") + (hhmm // 100 * 60 + hhmm % 100)


def _read_attributes(keys: _GribKeys, quantity: _GribQuantity, lead: float) -> dict[str, str]:
    """The attributes of a quantity's variable, from its first message."""
    attrs = {
        "units": keys.get("units"),
        "long_name": keys.get("name"),
        "standard_name": keys.get("cfName"),
        SHORT_NAME: keys.get("shortName"),
        "GRIB_typeOfLevel": quantity.level_type,
        "GRIB_stepType": quantity.step_type if lead else None,
    }
    if quantity.name.endswith("_probability"):
        attrs[UNSUPPORTED] = "holds probabilities of GRIB's template 4.5 or 4.9"
    elif keys.get("verifyingMonth") is not None or keys.get("forecastMonth") is not None:
        attrs[UNSUPPORTED] = (
            "holds the monthly means of a seasonal ensemble. Their steps do not say which month "
            "is meant, and their members may start on different days"
        )
    elif (grid_type := keys.get("gridType")) in _GRIDS_WITHOUT_POINTS:
        attrs[UNSUPPORTED] = f"has the type of grid {grid_type}, which names no points"
    return {key: value for key, value in attrs.items() if value not in _UNKNOWN}


def _read_grid(keys: _GribKeys) -> _GribGrid:
    """A message's grid, in rows and columns if it has those, and otherwise as a list of points."""
    get = keys.get
    if get("gridType") in _GRIDS_WITHOUT_POINTS:
        return _GribGrid(np.zeros(1), np.zeros(1))  # a placeholder: it is never scored
    lat = keys.eccodes.codes_get_array(keys.handle, "latitudes")
    lon = keys.eccodes.codes_get_array(keys.handle, "longitudes")
    rows, columns = get("Nj", int, get("Ny", int, 0)), get("Ni", int, get("Nx", int, 0))
    if rows * columns != len(lat):
        return _GribGrid(lat, lon)
    shape = (columns, rows) if get("jPointsAreConsecutive", int) else (rows, columns)
    rows_alternate = bool(get("alternativeRowScanning", int))
    return _GribGrid(lat.reshape(shape), lon.reshape(shape), rows_alternate)


def _build_dataset(
    resource: Resource,
    quantity: _GribQuantity,
    messages: list[_GribMessage],
    attrs: dict[str, str],
    grid: _GribGrid,
) -> GridDataset:
    """A dataset with one variable, whose first dimension runs over these messages."""
    path, field_shape = resource.path, grid.lat.shape
    space_dims = ("y", "x") if len(field_shape) == 2 else ("values",)

    def coordinate(field: str, name: str = "", **coordinate_attrs: str) -> GridVariable:
        values = [getattr(message, field) for message in messages]
        dims = (MESSAGE_DIM,)
        return GridVariable.from_values(name or field, path, dims, values, **coordinate_attrs)

    coordinates = [
        coordinate("issue_time", standard_name="forecast_reference_time"),
        coordinate("lead", standard_name="forecast_period", units="hours"),
        coordinate("period_start", PERIOD_START),
        coordinate("member_type", MEMBER_TYPE),
        coordinate("level", axis="Z", units="hPa" if quantity.level_type == "pressure" else ""),
        coordinate("member", standard_name="realization")
        if math.isnan(messages[0].percentile)
        else coordinate("percentile", units="%"),
        GridVariable.from_values("lat", path, space_dims, grid.lat, standard_name="latitude"),
        GridVariable.from_values("lon", path, space_dims, grid.lon, standard_name="longitude"),
    ]
    variables = {variable.name: variable for variable in coordinates}
    extents = np.array([(message.offset, message.length) for message in messages])
    variables[quantity.name] = GridVariable(
        name=quantity.name,
        file=path,
        dims=(MESSAGE_DIM, *space_dims),
        shape=(len(messages), *field_shape),
        dtype=np.dtype(np.float64),
        attrs=attrs | {"coordinates": " ".join(variables)},
        store=_GribStore(resource.absolute(), path, extents, field_shape, grid.rows_alternate),
        chunks=(1, *field_shape),
    )
    return GridDataset(path, path, "GRIB", variables)
