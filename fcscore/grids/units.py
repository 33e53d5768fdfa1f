"""Converting between the units that weather files declare."""

from __future__ import annotations

import math
import re
from typing import NamedTuple


class UnitConversion(NamedTuple):
    """A change of unit: multiply by `scale`, and then add `offset`."""

    scale: float
    offset: float = 0.0


NO_CONVERSION = UnitConversion(1.0)


class _SiUnit(NamedTuple):
    """A unit as its size in SI units, and its powers of kg, m, s and K."""

    size: float
    powers: tuple[int, ...]


_GRAVITY = 9.80665
_NONE, _LENGTH, _TIME, _PRESSURE = (0, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (1, -1, -2, 0)
_DENSITY, _ACCELERATION = (1, -3, 0, 0), (0, 1, -2, 0)
_UNITS = {
    name: _SiUnit(size, powers)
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
_TO_KELVIN = {"k": (1.0, 0.0), "c": (1.0, 273.15), "f": (5 / 9, 459.67 * 5 / 9)}  # scale, offset
_TEMPERATURE = re.compile(
    r"(?:deg(?:rees?)?|°|º)?[ _]?(k(?:elvins?)?|c(?:elsius)?|f(?:ahrenheit)?)(?:[ _]scale)?"
)
_DEGREES = re.compile(r"deg(rees?)?([ _]true)?|°")
_FACTOR = re.compile(r"(?P<per>/?)\s*(?P<name>[a-zµ%]+|1)\^?(?P<power>-?[0-9])?[\s.*]*")


def unit_conversion(units: str, to: str, quantity: str = "") -> UnitConversion | None:
    """The conversion from `units` to another unit, or None if there is none.

    A unit that is not given needs no conversion. `quantity` has the names of what is measured,
    which decide some cases: an anomaly of temperature takes no offset, and snow is not water.
    """
    source, target = _normalize(units), _normalize(to)
    if source == target or not (source and target) or (is_angle(units) and is_angle(to)):
        return NO_CONVERSION
    from_temperature, to_temperature = (
        _TEMPERATURE.fullmatch(source),
        _TEMPERATURE.fullmatch(target),
    )
    if from_temperature and to_temperature:
        # The first letter of the unit's name is k, c or f.
        from_size, from_zero = _TO_KELVIN[from_temperature[1][0]]
        to_size, to_zero = _TO_KELVIN[to_temperature[1][0]]
        if re.search("anomal|difference|spread|deviation", quantity):
            return UnitConversion(from_size / to_size)
        return UnitConversion(from_size / to_size, (from_zero - to_zero) / to_size)
    from_unit, to_unit = _parse(source), _parse(target)
    if from_unit is None or to_unit is None:
        return None

    # The two may differ by one of these physical constants.
    constants = [_SiUnit(1.0, _NONE)]
    if not re.search("snow.?(depth|thickness)|density", quantity):
        constants.append(_SiUnit(1000.0, _DENSITY))  # 1 kg of water on a square metre is 1 mm
    if _LENGTH in (from_unit.powers, to_unit.powers):
        constants.append(_SiUnit(_GRAVITY, _ACCELERATION))  # geopotential and its height
    power_difference = tuple(a - b for a, b in zip(from_unit.powers, to_unit.powers, strict=True))
    for constant in constants:
        for sign in (1, -1):
            if power_difference == tuple(sign * power for power in constant.powers):
                scale = from_unit.size / to_unit.size / constant.size**sign
                return NO_CONVERSION if math.isclose(scale, 1) else UnitConversion(scale)
    return None


def is_angle(units: str) -> bool:
    """Whether the units are degrees of direction."""
    return bool(_DEGREES.fullmatch(_normalize(units)))


def _normalize(units: str) -> str:
    """The units in lower case and with plain exponents. They are empty if they say nothing."""
    text = units.strip().lower().replace("**", "").replace("²", "2").replace("³", "3")
    text = re.sub(r" of water( equivalent)?", "", text)
    return {"(0 - 1)": "1", "0-1": "1", "-": "", "unknown": "", "none": ""}.get(text, text)


def _parse(text: str) -> _SiUnit | None:
    """A product of powers such as "kg m-2 s-1" or "mm/day", or None if a part is unknown."""
    size, position = 1.0, 0
    powers: tuple[int, ...] = _NONE
    while position < len(text):
        factor = _FACTOR.match(text, position)
        if factor is None:
            return None
        name = factor["name"]
        if name not in _UNITS and len(name) > 2:  # no short symbol has a plural: ms is not metres
            name = name.removesuffix("s")
        if name not in _UNITS:
            return None
        unit, power = _UNITS[name], int(factor["power"] or 1) * (-1 if factor["per"] else 1)
        size *= unit.size**power
        powers = tuple(a + power * b for a, b in zip(powers, unit.powers, strict=True))
        position = factor.end()
    return _SiUnit(size, powers)
