"""GRIB 1 and 2, through ecCodes. The messages of one quantity become one array."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from fcscore.diagnostics import DataError, UsageError, printable
from fcscore.io.grids.dataset import GridDataset, GridVariable, Slices
from fcscore.scores.arrays import Array

UNSUPPORTED, SHORT_NAME, PERIOD_START = "fcscore_refusal", "GRIB_shortName", "fcscore_period_start"
MEMBER_TYPE = "fcscore_sort_of_member"
SUMMARY_SUFFIXES = (
    "mean",
    "sd",
    "spread",
    "probability",
    "percentile",
)  # which end a variable's name

_MISSING = 1e30  # in place of 9999, which a field may well hold
_DERIVED = {0: "mean", 1: "mean", 2: "sd", 3: "sd", 4: "spread"}  # code table 4.7
_OF_ENSEMBLE = {"em": "mean", "es": "spread", "ep": "probability"}  # ECMWF's types of data
_PRESSURES = {"isobaricInhPa": 1.0, "isobaricInPa": 0.01}
# Code table 4.4, in seconds.
_STEP_UNITS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1, 14: 900, 15: 1800}


@dataclass(frozen=True)
class _GribMessage:
    offset: int
    length: int
    name: str
    level_type: str
    step_type: str
    grid: str
    issue: np.datetime64
    start: float  # of the period, in hours after the issue
    lead: float
    level: float
    member: float  # NaN if it has none
    percentile: float
    sort: int  # of member, by code table 4.6


@dataclass(frozen=True, eq=False)
class _GribStore:
    path: str
    places: Array  # the offset and the length of each message
    shape: tuple[int, ...]
    zigzag: bool  # every other row runs backwards

    def read(self, index: Slices) -> Array:
        codes, places = _library(self.path), self.places[index[0]].tolist()
        fields = []
        with open(self.path, "rb") as file:
            for offset, length in places:
                file.seek(offset)
                try:
                    handle = codes.codes_new_from_message(file.read(length))
                    try:
                        codes.codes_set_double(handle, "missingValue", _MISSING)
                        values = codes.codes_get_values(handle).reshape(self.shape)
                    finally:
                        codes.codes_release(handle)
                except (codes.GribInternalError, ValueError) as error:
                    raise _damaged(self.path, f"at byte {offset:,}: {error}") from None
                if self.zigzag:
                    values[1::2] = values[1::2, ::-1].copy()
                fields.append(values[index[1:]])
        return fields[0][None] if len(fields) == 1 else np.stack(fields)


def _library(path: str) -> Any:
    try:
        import eccodes
    except (ImportError, RuntimeError):
        raise UsageError(
            f"{printable(path)} is a GRIB file. To read it, run in a clone of fcscore: "
            'pip install ".[grib]"'
        ) from None
    return eccodes


def open_grib(path: str) -> list[GridDataset]:
    """A dataset for each quantity and grid, since each has coordinates of its own."""
    codes, name = _library(path), printable(path)
    groups: dict[tuple[str, ...], list[_GribMessage]] = defaultdict(list)
    grids: dict[str, tuple[Array, Array, bool]] = {}
    attrs: dict[tuple[str, ...], dict[str, str]] = {}
    with open(path, "rb") as file:
        for offset, data in _messages(file, path):
            try:
                handle = codes.codes_new_from_message(data)
                try:
                    get = partial(_get, codes, handle)
                    message = _message(get, offset, len(data))
                    kind = (message.name, message.level_type, message.step_type, message.grid)
                    if kind not in attrs:
                        attrs[kind] = _attributes(get, message)
                    if message.grid not in grids:
                        grids[message.grid] = _grid(codes, handle)
                finally:
                    codes.codes_release(handle)
            except (codes.GribInternalError, ValueError, TypeError) as error:
                raise _damaged(path, f"at byte {offset:,}: {error}") from None
            groups[kind].append(message)
    return [
        _dataset(path, name, messages, attrs[kind], *grids[kind[-1]])
        for kind, messages in groups.items()
    ]


def _messages(file: BinaryIO, path: str) -> Iterator[tuple[int, bytes]]:
    """Each message with its offset. Padding and the headings of bulletins may stand between."""
    offset, size = 0, os.path.getsize(path)
    while True:
        file.seek(offset)
        ahead = file.read(4096)
        if (at := ahead.find(b"GRIB")) < 0:
            if len(ahead) == 4096:
                offset += 4093
                continue
            if ahead.endswith((b"G", b"GR", b"GRI")):
                raise _damaged(path, "it ends inside a message")
            return
        file.seek(offset := offset + at)
        head = file.read(16)
        length = int.from_bytes(head[8:16] if head[7:8] == b"\2" else head[4:7])
        if head[7:8] == b"\1" and length & 0x800000:  # may count in units of 120 bytes
            length = _large_length(path, offset)
        data = head + file.read(length - 16) if 16 < length <= size - offset else b""
        if not data.endswith(b"7777"):
            raise _damaged(path, f"the message at byte {offset:,} is not whole")
        yield offset, data
        offset += length


def _large_length(path: str, offset: int) -> int:
    codes = _library(path)
    with open(path, "rb", buffering=0) as file:
        file.seek(offset)
        try:
            handle = codes.codes_grib_new_from_file(file)
        except codes.GribInternalError:
            return 0
        length = int(codes.codes_get(handle, "totalLength"))
        codes.codes_release(handle)
        return length


def _get(codes: Any, handle: Any, key: str, kind: type = str, otherwise: Any = None) -> Any:
    if not codes.codes_is_defined(handle, key):
        return otherwise
    return codes.codes_get(handle, key, kind)


def _message(get: Any, offset: int, length: int) -> _GribMessage:
    name = get("cfVarName")
    if name in (None, "unknown", "~"):
        parts = ("table2Version", "indicatorOfParameter", "discipline", "parameterCategory")
        numbers = [get(key, int) for key in (*parts, "parameterNumber")]
        name = "_".join(["p", *(str(number) for number in numbers if number is not None)])
    data_type, derived = get("dataType"), get("derivedForecast", int)
    percentile = get("percentileValue", float, np.nan)
    if get("probabilityType") is not None:
        name += "_probability"
    elif percentile == percentile:
        name += "_percentile"
    elif derived is not None:
        name += "_" + _DERIVED.get(derived, f"derived{derived}")
    elif data_type in _OF_ENSEMBLE:
        name += "_" + _OF_ENSEMBLE[data_type]
    member = get("perturbationNumber", float, get("number", float, np.nan))
    # A single forecast of ECMWF's has the number of the control.
    alone = data_type == "fc" and not member and not get("numberOfForecastsInEnsemble", int)
    issue = _moment(get("dataDate", int), get("dataTime", int))
    lead = (_moment(get("validityDate", int), get("validityTime", int)) - issue).astype(float) / 60
    step_type, start = get("stepType"), np.nan
    if step_type != "instant" and (seconds := _STEP_UNITS.get(get("stepUnits", int))):
        start = lead - (get("endStep", int) - get("startStep", int)) * seconds / 3600
    level_type = get("typeOfLevel")
    level = get("level", float, 0.0) * _PRESSURES.get(level_type, 1.0)
    return _GribMessage(
        offset,
        length,
        name,
        "pressure" if level_type in _PRESSURES else level_type,
        step_type,
        get("md5GridSection"),
        issue,
        start,
        lead,
        level,
        np.nan if alone else member,
        percentile,
        get("typeOfEnsembleForecast", int, 255),
    )


def _moment(date: int, clock: int) -> Any:
    day = f"{date // 10000:04}-{date // 100 % 100:02}-{date % 100:02}"
    return np.datetime64(day, "m") + (clock // 100 * 60 + clock % 100)


def _attributes(get: Any, message: _GribMessage) -> dict[str, str]:
    attrs = {
        "units": get("units"),
        "long_name": get("name"),
        "standard_name": get("cfName"),
        SHORT_NAME: get("shortName"),
        "GRIB_typeOfLevel": message.level_type,
        "GRIB_stepType": message.step_type if message.lead else None,
    }
    if message.name.endswith("_probability"):
        attrs[UNSUPPORTED] = "holds probabilities of GRIB's template 4.5 or 4.9"
    elif get("verifyingMonth") is not None or get("forecastMonth") is not None:
        attrs[UNSUPPORTED] = (
            "holds the monthly means of a seasonal ensemble, whose steps do not say which month "
            "is meant and whose members may start on different days"
        )
    elif get("gridType") in ("sh", "unstructured_grid"):
        attrs[UNSUPPORTED] = f"has the type of grid {get('gridType')}, which names no points"
    return {key: value for key, value in attrs.items() if value not in (None, "unknown", "~")}


def _grid(codes: Any, handle: Any) -> tuple[Array, Array, bool]:
    """The latitudes and longitudes in the shape of the values, and whether the rows zigzag."""
    get = partial(_get, codes, handle)
    if get("gridType") in ("sh", "unstructured_grid"):
        return np.zeros(1), np.zeros(1), False
    lat, lon = (codes.codes_get_array(handle, key) for key in ("latitudes", "longitudes"))
    rows, columns = get("Nj", int, get("Ny", int, 0)), get("Ni", int, get("Nx", int, 0))
    if rows * columns != len(lat):
        return lat, lon, False
    shape = (columns, rows) if get("jPointsAreConsecutive", int) else (rows, columns)
    return lat.reshape(shape), lon.reshape(shape), bool(get("alternativeRowScanning", int))


def _dataset(
    path: str,
    file: str,
    messages: list[_GribMessage],
    attrs: dict[str, str],
    lat: Array,
    lon: Array,
    zigzag: bool,
) -> GridDataset:
    first, space = messages[0], ("y", "x") if lat.ndim == 2 else ("values",)

    def along(field: str, name: str, **own: str) -> GridVariable:
        values = [getattr(message, field) for message in messages]
        return GridVariable.from_values(name, file, ("message",), values, **own)

    coordinates = [
        along("issue", "issue_time", standard_name="forecast_reference_time"),
        along("lead", "lead", standard_name="forecast_period", units="hours"),
        along("start", PERIOD_START),
        along("sort", MEMBER_TYPE),
        along("level", "level", axis="Z", units="hPa" * (first.level_type == "pressure")),
        along("percentile", "percentile", units="%")
        if first.percentile == first.percentile
        else along("member", "member", standard_name="realization"),
        GridVariable.from_values("lat", file, space, lat, standard_name="latitude"),
        GridVariable.from_values("lon", file, space, lon, standard_name="longitude"),
    ]
    places = np.array([(message.offset, message.length) for message in messages])
    values = GridVariable(
        first.name,
        file,
        ("message", *space),
        (len(messages), *lat.shape),
        np.dtype(np.float64),
        attrs | {"coordinates": " ".join(own.name for own in coordinates)},
        _GribStore(os.path.abspath(path), places, lat.shape, zigzag),
        (1, *lat.shape),
    )
    return GridDataset(file, path, "GRIB", {own.name: own for own in (*coordinates, values)})


def _damaged(path: str, reason: str) -> DataError:
    return DataError(
        f"{printable(path)} is a damaged or truncated GRIB file ({reason}). Write or copy it again."
    )
