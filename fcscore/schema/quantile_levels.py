"""The levels of quantiles, as the names of their columns give them."""

import re
from collections.abc import Iterable, Mapping

from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError
from fcscore.schema.layout import Layout

MEDIAN = re.compile(r"(.*[_. -])?median")

# An underscore is a decimal point in q0_05 and q2_5, but not in t2_90.
_NUMBER = r"0_[0-9]+|(?:(?<=[qp])|(?<=[qp]_))[0-9]{1,2}_[0-9]+|[0-9]*[.,]?[0-9]+"
_LEVEL = re.compile(rf"(.*?)[_ -]?({_NUMBER})(%?)(?: ?[\[(][^0-9]*[])])?")
_STEMS = ("q", "quantile", "quant", "pct", "perc", "percentile")


def named_as_quantiles(names: Iterable[str]) -> list[str]:
    """Names such as q05, q0.05, q2_5, 0.05 and 5%."""
    found = []
    for name in names:
        if match := _LEVEL.fullmatch(name):
            stem = match[1].rstrip(".")
            fraction = re.fullmatch(r"0?[.,][0-9]+", match[2]) is not None
            if re.split(r"[._ -]", stem)[-1] in _STEMS or (stem == "" and (fraction or match[3])):
                found.append(name)
    return found


def quantile_layout(
    columns: TableColumns, names: list[str], given: Mapping[str, float] | None = None
) -> Layout:
    """Levels that are not `given` come from the names."""
    levels = {name: 0.5 for name in names if MEDIAN.fullmatch(name)} | dict(given or {})
    matches = {name: _LEVEL.fullmatch(name) for name in names if name not in levels}
    if unread := [name for name, match in matches.items() if not match]:
        raise DataError(
            f"{columns.name}: the quantile columns {columns.format_names(unread)} do not end in their "
            "level, as q0.05 or q05 do. Give it, as in --quantiles "
            f"'{columns.title(unread[0])}=LEVEL'."
        )
    if matches:
        written = [re.sub("[,_]", ".", match[2]) for match in matches.values() if match]
        percent = any(match[3] for match in matches.values() if match)
        levels |= dict(zip(matches, _levels(written, percent), strict=True))
    at = [levels[name] for name in names]
    if len(set(at)) < len(at) or not 0 <= min(at) <= max(at) <= 1:
        raise DataError(
            f"{columns.name}: {columns.format_names(names)} read as the levels "
            f"{', '.join(f'{level:g}' for level in at)}, but levels must differ and lie between 0 "
            "and 1. Give each its own, as in --quantiles NAME=0.05,NAME=0.5."
        )
    return Layout("quantiles", tuple(sorted(names, key=levels.__getitem__)), at=tuple(sorted(at)))


def _levels(written: list[str], percent: bool) -> list[float]:
    numbers = [float(text) for text in written]
    if not percent and any("." in text for text in written) and max(numbers) <= 1:
        return numbers
    # q025 and q975 are 2.5% and 97.5%, but q005, q050, q095 and q100 count per cent.
    padded_percent = all(len(text) == 3 for text in written) and max(numbers) <= 100
    all_three_digits = all(len(text) == 3 for text in written)

    def level(text: str) -> float:
        decimals = text.isdigit() and len(text) >= 3 and not (percent or padded_percent)
        if decimals and (text != "100" or all_three_digits):
            return float(f"0.{text}")
        return float(f"{text}e-2")

    return [level(text) for text in written]
