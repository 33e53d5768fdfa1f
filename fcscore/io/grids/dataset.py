"""What every container is read as: named arrays with attributes, decoded as CF says."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fcscore.scores.arrays import Array

Slices = tuple[slice, ...]

# Nothing that is forecast is this large. NetCDF fills with 9.97e36, and CMIP with 1e20.
_FILLED_FROM = 9e19
_LIKELY_CODES = (-999, -999.9, -9999, -9999.9, -99999, -999999, -32767, -32768, -9.99e8)
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_PACKING = ("scale_factor", "add_offset")


class ArrayStore(Protocol):
    """Small and picklable, unless the array is in memory."""

    def read(self, index: Slices) -> Array:
        """The values as they are stored. The caller must not change them."""


@dataclass(frozen=True, eq=False)
class MemoryStore:
    values: Array

    def read(self, index: Slices) -> Array:
        return np.asarray(self.values[index])


@dataclass(frozen=True, eq=False)
class GridVariable:
    name: str
    file: str  # for messages
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    store: ArrayStore
    chunks: tuple[int, ...] | None = None  # what must be decoded as a whole; None if nothing

    @classmethod
    def from_values(
        cls, name: str, file: str, dims: tuple[str, ...], values: Any, **attrs: Any
    ) -> GridVariable:
        values = np.asarray(values)
        return cls(name, file, dims, values.shape, values.dtype, attrs, MemoryStore(values))

    @property
    def numeric(self) -> bool:
        return self.dtype.kind in "fiub"

    @property
    def value_dims(self) -> tuple[str, ...]:
        """Its dimensions, but for the one that spells out a text."""
        return self.dims[:-1] if self.dtype == "S1" else self.dims

    def attribute(self, attribute: str) -> str:
        value = self.attrs.get(attribute, "")
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    def size(self, dim: str) -> int:
        return self.shape[self.dims.index(dim)]

    def chunk_size(self, dim: str) -> int:
        return self.chunks[self.dims.index(dim)] if self.chunks else 1

    def read_all(self) -> Array:
        """A coordinate's values: text, times, whole numbers, or floats with NaN for missing."""
        raw = self.store.read((slice(None),) * len(self.dims))
        if raw.dtype == "S1" and raw.ndim:
            raw = np.ascontiguousarray(raw).view(f"S{raw.shape[-1]}")[..., 0]
        if raw.dtype.kind == "S":
            raw = np.char.decode(raw, errors="replace")
        if raw.dtype.kind in "UT" or (raw.size and isinstance(raw.flat[0], str)):
            return np.char.strip(np.array(raw.tolist(), str))
        if raw.dtype.kind not in "fiub":
            return raw
        decoded = self.decode(raw)
        exact = raw.dtype.kind != "f" and (decoded == raw).all()
        return raw.astype(np.int64) if exact else decoded

    def decode(
        self, raw: Array, na: tuple[float, ...] = (), notes: list[str] | None = None
    ) -> Array:
        """Stored values as floats, with NaN for whatever marks a missing one."""
        raw = raw.astype(raw.dtype.newbyteorder("="), copy=False)
        stored = raw.dtype
        if self.attribute("_Unsigned").lower() == "true" and stored.kind == "i":
            raw = raw.view(f"u{stored.itemsize}")
        if not raw.size:
            return raw.astype(np.float64)
        packed = any(name in self.attrs for name in _PACKING)
        values = raw if raw.dtype.kind == "f" and raw.itemsize > 2 else raw.astype(np.float64)
        low, high = (float(end.reduce(values, axis=None)) for end in (np.fmin, np.fmax))
        codes = [c for c in self._codes(stored, raw.dtype, na) if low <= c <= high]
        missing = [values == code for code in codes]
        if max(-low, high) >= _FILLED_FROM:
            missing.append((np.abs(values) >= _FILLED_FROM) & np.isfinite(values))
        limits = self._limits(stored, raw.dtype)
        # A range in floats, on packed integers, is that of the unpacked values.
        late = packed and stored.kind != "f" and limits.dtype.kind == "f"
        if len(limits) and not late and (low < limits[0] or high > limits[1]):
            missing.append((values < limits[0]) | (values > limits[1]))
        if packed:
            scale, offset = (
                float(str(np.ravel(self.attrs.get(name, default))[0]))
                for name, default in zip(_PACKING, (1, 0), strict=True)
            )
            values = _unpacked(values.astype(np.float64, copy=False), scale, offset)
            if late and len(limits):
                missing.append(
                    (values < limits[0] - abs(scale)) | (values > limits[1] + abs(scale))
                )
            missing += [np.abs(values - code) <= abs(scale) / 2 for code in na]
        if notes is not None and low not in codes and not packed:
            notes += [
                f"{self.file}: {self.name} holds {code:g}, which is scored as a value. If it marks "
                f"a missing one, pass --na={code:g}."
                for code in _LIKELY_CODES
                if abs(low - code) <= 1e-7 * -code
                and not ((values > low) & (values < low / 2)).any()
            ]
        if not missing:
            return values
        return np.where(np.logical_or.reduce(missing), values.dtype.type(np.nan), values)

    def _codes(self, stored: np.dtype, read: np.dtype, na: tuple[float, ...]) -> list[float]:
        given = [self.attrs[name] for name in ("_FillValue", "missing_value") if name in self.attrs]
        codes = [code for own in (*given, na) for code in _numbers(own)]
        if "_FillValue" not in self.attrs and stored.str[1:] in _DEFAULT_FILLS:
            codes.append(_DEFAULT_FILLS[stored.str[1:]])
        if read.kind == "f":
            # The library that rounds a variable to so many digits rounds its fill values too.
            for digits in _numbers(self.attrs.get("least_significant_digit", ())):
                scale = 2 ** np.ceil(digits * np.log2(10))
                codes += [np.round(code * scale) / scale for code in codes if abs(code) >= 1]
            with np.errstate(over="ignore"):  # an attribute may be wider or narrower than the data
                return [float(kind(c)) for c in codes for kind in (read.type, np.float32)]
        return [c % 256**read.itemsize if read != stored and c == c else c for c in codes]

    def _limits(self, stored: np.dtype, read: np.dtype) -> Array:
        """The valid range, or nothing."""
        ends = [*np.ravel(self.attrs.get("valid_range", []))]
        if len(ends) != 2:
            ends = [
                np.ravel(self.attrs.get(name, [None]))[0] for name in ("valid_min", "valid_max")
            ]
        known = [end for end in ends if isinstance(end, np.number)]
        if not known:
            return np.array([])
        if read.kind == "f" or any(isinstance(end, np.floating) for end in known):
            kind, widest = read if read.kind == "f" else np.dtype(np.float64), np.inf
        else:
            kind, widest = np.dtype(np.int64), np.iinfo(np.int64).max
            ends = [e.astype(read) if read != stored and e is not None else e for e in ends]
        pairs = zip(ends, (-widest, widest), strict=True)
        with np.errstate(over="ignore"):
            return np.array([e if isinstance(e, np.number) else far for e, far in pairs], kind)


def _unpacked(values: Array, scale: float, offset: float) -> Array:
    """Three tenths are 0.3, which 3 * 0.1 is not, and so are not above that threshold."""
    parts = round(1 / scale) if 1e-9 < scale < 1 else 1
    if parts > 1 and abs(parts * scale - 1) < 1e-7:
        return (values + round(offset * parts, 6)) / parts
    return values * scale + offset


def _numbers(value: Any) -> list[float]:
    try:
        return np.ravel(value).astype(np.float64).tolist()
    except (TypeError, ValueError):
        return []


@dataclass(frozen=True, eq=False)
class GridDataset:
    name: str  # for messages
    path: str | None
    format: str
    variables: Mapping[str, GridVariable]
    attrs: Mapping[str, Any] = field(default_factory=dict)
