"""The form in which every gridded format is read: named arrays with attributes, as in CF."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fcscore.diagnostics import DataError, Diagnostic, Remedy, Text, doubt, remedy

Slices = tuple[slice, ...]  # one for each dimension

# Nothing that is forecast is this large. NetCDF fills with 9.97e36, and CMIP with 1e20.
_SMALLEST_FILL = 9e19
_COMMON_MISSING_CODES = (-999, -999.9, -9999, -9999.9, -99999, -999999, -32767, -32768, -9.99e8)
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}


class ArrayStore(Protocol):
    """Where a variable's values are kept. It is small and picklable, unless they are in memory."""

    def read(self, index: Slices) -> np.ndarray:
        """The values as they are stored. The caller must not change them."""


@dataclass(frozen=True, eq=False)
class MemoryStore:
    """The store of an array that is in memory."""

    values: np.ndarray

    def read(self, index: Slices) -> np.ndarray:
        """The values in these slices."""
        return np.asarray(self.values[index])


@dataclass(frozen=True, eq=False)
class GridVariable:
    """One named array of a dataset: a coordinate, or a quantity such as a temperature.

    Attributes:
        file: The path of its file, or the name that an xarray object goes by.
        dims: The names of its dimensions.
        store: Reads its values, which stay in the file until they are needed.
        chunks: The shape of the blocks that must be decoded whole, or None if there are none.
    """

    name: str
    file: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    store: ArrayStore
    chunks: tuple[int, ...] | None = None

    @classmethod
    def from_values(
        cls, name: str, file: str, dims: tuple[str, ...], values: Any, **attrs: Any
    ) -> GridVariable:
        """A variable that holds these values in memory."""
        values = np.asarray(values)
        return cls(name, file, dims, values.shape, values.dtype, attrs, MemoryStore(values))

    @property
    def numeric(self) -> bool:
        """Whether it holds numbers."""
        return self.dtype.kind in "fiub"

    @property
    def value_dims(self) -> tuple[str, ...]:
        """Its dimensions, without the one along which an array of characters spells its texts."""
        return self.dims[:-1] if self.dtype == "S1" else self.dims

    def attribute(self, name: str) -> str:
        """An attribute as text, which is empty if there is no such attribute."""
        value = self.attrs.get(name, "")
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    def size(self, dim: str) -> int:
        """The length of a dimension."""
        return self.shape[self.dims.index(dim)]

    def chunk_size(self, dim: str) -> int:
        """The length of a chunk along a dimension, or 1 if there are no chunks."""
        return self.chunks[self.dims.index(dim)] if self.chunks else 1

    def error(
        self, predicate: str | Text, *remedies: Remedy, code: str = "bad-grid", also: str = ""
    ) -> DataError:
        """An error in its file that reads "NAME predicate.". `also` is a second file concerned."""
        files = dict.fromkeys([self.file, also or self.file])
        return DataError(f"{self.name} " + predicate + ".", *remedies, code=code, at=files)

    def read_all(self) -> np.ndarray:
        """All its values: text, times, whole numbers, or floats with NaN for missing ones."""
        raw = self.store.read((slice(None),) * len(self.dims))
        # An array of characters spells its texts along the last dimension.
        if raw.dtype == "S1" and raw.ndim:
            raw = np.ascontiguousarray(raw).view(f"S{raw.shape[-1]}")[..., 0]
        if raw.dtype.kind == "S":
            raw = np.char.decode(raw, errors="replace")
        if raw.dtype.kind in "UT" or (raw.size and isinstance(raw.flat[0], str)):
            return np.char.strip(np.array(raw.tolist(), str))
        if raw.dtype.kind not in "fiub":
            return raw
        decoded = self.decode(raw)
        are_integers = raw.dtype.kind != "f" and (decoded == raw).all()
        return raw.astype(np.int64) if are_integers else decoded

    def decode(
        self, raw: np.ndarray, na: tuple[float, ...] = (), doubts: list[Diagnostic] | None = None
    ) -> np.ndarray:
        """Stored values as floats: unpacked, and with NaN for whatever marks a missing one.

        `na` has the user's codes for a missing value. A doubt about a likely code that nothing
        declares is added to `doubts`.
        """
        raw = raw.astype(raw.dtype.newbyteorder("="), copy=False)
        stored_type = raw.dtype
        if self.attribute("_Unsigned").lower() == "true" and stored_type.kind == "i":
            raw = raw.view(f"u{stored_type.itemsize}")
        if not raw.size:
            return raw.astype(np.float64)
        values = raw if raw.dtype.kind == "f" and raw.itemsize > 2 else raw.astype(np.float64)

        # The extremes rule out most tests, each of which would be a pass over the values.
        low, high = (float(end.reduce(values, axis=None)) for end in (np.fmin, np.fmax))
        codes = [c for c in self._missing_codes(stored_type, raw.dtype, na) if low <= c <= high]
        missing = [values == code for code in codes]
        if max(-low, high) >= _SMALLEST_FILL:
            missing.append((np.abs(values) >= _SMALLEST_FILL) & np.isfinite(values))
        valid_range = self._valid_range(stored_type, raw.dtype)
        is_packed = "scale_factor" in self.attrs or "add_offset" in self.attrs
        # A range in floats, on packed integers, is that of the unpacked values.
        range_is_unpacked = is_packed and stored_type.kind != "f" and valid_range.dtype.kind == "f"
        if (
            len(valid_range)
            and not range_is_unpacked
            and (low < valid_range[0] or high > valid_range[1])
        ):
            missing.append((values < valid_range[0]) | (values > valid_range[1]))

        if is_packed:
            scale, offset = self._decimal("scale_factor", 1), self._decimal("add_offset", 0)
            values = _unpack(values.astype(np.float64, copy=False), scale, offset)
            if len(valid_range) and range_is_unpacked:
                missing.append(
                    (values < valid_range[0] - abs(scale)) | (values > valid_range[1] + abs(scale))
                )
            # Packing has rounded the user's codes to a step of `scale`.
            missing += [np.abs(values - code) <= abs(scale) / 2 for code in na]
        elif doubts is not None and low not in codes:
            doubts += self._undeclared_code_doubts(values, low)
        if not missing:
            return values
        return np.where(np.logical_or.reduce(missing), values.dtype.type(np.nan), values)

    def _decimal(self, attribute: str, default: float) -> float:
        """A numeric attribute as it prints, so that a float32 of 0.1 gives the float64 0.1."""
        return float(str(np.ravel(self.attrs.get(attribute, default))[0]))

    def _undeclared_code_doubts(self, values: np.ndarray, low: float) -> Iterator[Diagnostic]:
        """A doubt if the lowest value is a common code for missing, and far from the others."""
        for code in _COMMON_MISSING_CODES:
            if abs(low - code) <= 1e-7 * -code and not ((values > low) & (values < low / 2)).any():
                yield doubt(
                    f"{self.name} holds {code:g}, which is scored as a value.",
                    remedy("If it marks a missing value", na=f"{code:g}"),
                    code="missing-value-code",
                    at=self.file,
                )

    def _missing_codes(
        self, stored_type: np.dtype, read_type: np.dtype, na: tuple[float, ...]
    ) -> list[float]:
        """The raw values that mark a missing one.

        `read_type` is `stored_type`, or its unsigned form if the attribute `_Unsigned` is set.
        """
        declared = (self.attrs.get("_FillValue", ()), self.attrs.get("missing_value", ()), na)
        codes = [code for source in declared for code in _as_floats(source)]
        if "_FillValue" not in self.attrs and stored_type.str[1:] in _DEFAULT_FILLS:
            codes.append(_DEFAULT_FILLS[stored_type.str[1:]])
        if read_type.kind == "f":
            # The library that rounds a variable to so many digits rounds its fill values too.
            for digits in _as_floats(self.attrs.get("least_significant_digit", ())):
                scale = 2 ** np.ceil(digits * np.log2(10))
                codes += [np.round(code * scale) / scale for code in codes if abs(code) >= 1]
            with np.errstate(over="ignore"):  # an attribute may be wider or narrower than the data
                return [
                    float(cast(code)) for code in codes for cast in (read_type.type, np.float32)
                ]
        if read_type != stored_type:
            return [code % 256**read_type.itemsize for code in codes]
        return codes

    def _valid_range(self, stored_type: np.dtype, read_type: np.dtype) -> np.ndarray:
        """The lowest and the highest valid value, or an empty array if neither is declared.

        `read_type` is `stored_type`, or its unsigned form if the attribute `_Unsigned` is set.
        """
        ends = [*np.ravel(self.attrs.get("valid_range", []))]
        if len(ends) != 2:
            ends = [
                np.ravel(self.attrs.get(name, [None]))[0] for name in ("valid_min", "valid_max")
            ]
        if not any(isinstance(end, np.number) for end in ends):
            return np.array([])
        if read_type.kind == "f":
            dtype, largest = read_type, np.inf
        elif any(isinstance(end, np.floating) for end in ends):
            dtype, largest = np.dtype(np.float64), np.inf
        else:
            dtype, largest = np.dtype(np.int64), np.iinfo(np.int64).max
            if read_type != stored_type:
                ends = [None if end is None else end.astype(read_type) for end in ends]
        lowest = ends[0] if isinstance(ends[0], np.number) else -largest
        highest = ends[1] if isinstance(ends[1], np.number) else largest
        with np.errstate(over="ignore"):
            return np.array([lowest, highest], dtype)


def _unpack(values: np.ndarray, scale: float, offset: float) -> np.ndarray:
    """`values * scale + offset`, by a division where the scale is one over a whole number.

    3 / 10 is the 0.3 that a user types as a threshold, whereas 3 * 0.1 lies above it.
    """
    divisor = round(1 / scale) if 1e-9 < scale < 1 else 1
    if divisor > 1 and abs(divisor * scale - 1) < 1e-7:
        return (values + round(offset * divisor, 6)) / divisor
    return values * scale + offset


def _as_floats(value: Any) -> list[float]:
    """The numbers in an attribute, or none if it holds something else."""
    try:
        return np.ravel(value).astype(np.float64).tolist()
    except (TypeError, ValueError):
        return []


@dataclass(frozen=True, eq=False)
class GridDataset:
    """The variables of one file or xarray object, or of one quantity in a GRIB file.

    Attributes:
        name: The path of the file, or the name that an xarray object goes by.
        path: The path of the file, or None for an xarray object.
        format: "NetCDF", "Zarr", "GRIB" or "xarray".
    """

    name: str
    path: str | None
    format: str
    variables: Mapping[str, GridVariable]
    attrs: Mapping[str, Any] = field(default_factory=dict)


def damaged_error(path: str, kind: str, reason: str) -> DataError:
    """The error for a file that its library cannot read. `kind` is such as "GRIB file"."""
    return DataError(
        f"This {kind} is damaged or truncated ({reason}).",
        remedy("Write or copy it again"),
        code="unreadable-file",
        at=path,
    )
