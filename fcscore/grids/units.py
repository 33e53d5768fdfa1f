"""Converting between the units that weather files declare."""

from __future__ import annotations

import math
import re

UnitConversion = tuple[float, float]  # multiply, and then add
NO_CONVERSION = (1.0, 0.0)

_Unit = tuple[float, tuple[int, ...]]  # its size in SI units, and its powers of kg, m, s and K
_GRAVITY = 9.80665
_NONE, _LENGTH, _TIME, _PRESSURE = (0, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (1, -1, -2, 0)
_NAMES: dict[str, _Unit] = {
    name: (size, powers)
    for names, size, powers in (
        ("1 fraction unitless dimensionless", 1, _NONE),
        ("% percent", 0.01, _NONE),
        ("okta octa", 0.125, _NONE),
        ("kg", 1, (1, 0, 0, 0)),
        ("g", 1e-3, (1, 0, 0, 0)),
        ("ug µg", 1e-9, (1, 0, 0, 0)),
        ("m meter metre gpm", 1, _LENGTH),
        ("km", 1e3, _LENGTH),
        ("dam gpdam", 10, _LENGTH),
        ("cm", 0.01, _LENGTH),
        ("mm millimeter millimetre", 1e-3, _LENGTH),
        ("in inch inches", 0.0254, _LENGTH),
        ("ft foot feet", 0.3048, _LENGTH),
        ("s sec second", 1, _TIME),
        ("min minute", 60, _TIME),
        ("h hr hour", 3600, _TIME),
        ("d day", 86400, _TIME),
        ("kt kn knot", 1852 / 3600, (0, 1, -1, 0)),
        ("mph", 0.44704, (0, 1, -1, 0)),
        ("pa pascal", 1, _PRESSURE),
        ("hpa mb mbar millibar hectopascal", 100, _PRESSURE),
        ("kpa", 1e3, _PRESSURE),
        ("j", 1, (1, 2, -2, 0)),
        ("kj", 1e3, (1, 2, -2, 0)),
        ("mj", 1e6, (1, 2, -2, 0)),
        ("w", 1, (1, 2, -3, 0)),
        ("kw", 1e3, (1, 2, -3, 0)),
        ("k", 1, (0, 0, 0, 1)),
    )
    for name in names.split()
}
_TEMPERATURES = {"k": NO_CONVERSION, "c": (1.0, 273.15), "f": (5 / 9, 459.67 * 5 / 9)}  # to kelvin
_TEMPERATURE = re.compile(
    r"(?:deg(?:rees?)?|°|º)?[ _]?(k(?:elvins?)?|c(?:elsius)?|f(?:ahrenheit)?)(?:[ _]scale)?"
)
_DEGREES = re.compile(r"deg(rees?)?([ _]true)?|°")
_FACTOR = re.compile(r"(/?)\s*([a-zµ%]+|1)\^?(-?[0-9])?[\s.*]*")


def unit_conversion(units: str, to: str, about: str = "") -> UnitConversion | None:
    """None if there is none. `about` has the names of the quantity, which decide some."""
    own, other = (_plain(text) for text in (units, to))
    if own == other or not (own and other) or all(map(_DEGREES.fullmatch, (own, other))):
        return NO_CONVERSION
    scales = [_TEMPERATURE.fullmatch(text) for text in (own, other)]
    if scales[0] and scales[1]:
        (size, zero), (other_size, other_zero) = (_TEMPERATURES[s[1][0]] for s in scales if s)
        differences = re.search("anomal|difference|spread|deviation", about)
        return size / other_size, 0.0 if differences else (zero - other_zero) / other_size
    first, second = _parsed(own), _parsed(other)
    if first is None or second is None:
        return None
    bridges = {_NONE: 1.0}
    if not re.search("snow.?(depth|thickness)|density", about):
        bridges[1, -3, 0, 0] = 1000.0  # a kilogram of water on a square metre is a millimetre
    if _LENGTH in (first[1], second[1]):
        bridges[0, 1, -2, 0] = _GRAVITY  # geopotential and its height
    gap = tuple(a - b for a, b in zip(first[1], second[1], strict=True))
    for powers, size in bridges.items():
        for sign in (1, -1):
            if gap == tuple(sign * power for power in powers):
                factor = first[0] / second[0] / size**sign
                return NO_CONVERSION if math.isclose(factor, 1) else (factor, 0.0)
    return None


def is_angle(units: str) -> bool:
    return bool(_DEGREES.fullmatch(_plain(units)))


def _plain(units: str) -> str:
    text = units.strip().lower().replace("**", "").replace("²", "2").replace("³", "3")
    text = re.sub(r" of water( equivalent)?", "", text)
    return {"(0 - 1)": "1", "0-1": "1", "-": "", "unknown": "", "none": ""}.get(text, text)


def _parsed(text: str) -> _Unit | None:
    size, powers, at = 1.0, _NONE, 0
    while at < len(text):
        found = _FACTOR.match(text, at)
        # No short symbol has a plural: ms-1 is not a rate of metres.
        word = found[2].removesuffix("s") if found and len(found[2]) > 2 else found and found[2]
        unit = found and (_NAMES.get(found[2]) or _NAMES.get(word or ""))
        if not (found and unit):
            return None
        power = int(found[3] or 1) * (-1 if found[1] else 1)
        size *= unit[0] ** power
        powers = tuple(a + power * b for a, b in zip(powers, unit[1], strict=True))  # type: ignore[assignment]
        at = found.end()
    return size, powers
