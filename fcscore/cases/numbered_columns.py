"""Reading runs of numbered column names: m1, m2, ... are members; q05, q50, ... are quantiles."""

import re
from collections import defaultdict
from collections.abc import Iterable

from fcscore.cases.layouts.quantiles import WideQuantiles
from fcscore.errors import DataError
from fcscore.rows.columns import Columns

_NUMBERED = re.compile(r"(.*?)[._ -]?\[?([0-9]+)\]?")
_LEVEL = re.compile(r"(.*?)[_ -]?(0_[0-9]+|[0-9]*[.,]?[0-9]+)(%?)(?: ?[\[(][^0-9]*[])])?")
QUANTILE_STEMS = ("q", "quantile", "quant", "pct", "perc", "percentile")


def stems(names: Iterable[str]) -> dict[str, dict[str, int]]:
    """For each stem, its columns with their numbers, in the order of the numbers."""
    found: dict[str, dict[str, int]] = defaultdict(dict)
    for name in names:
        if match := _NUMBERED.fullmatch(name):
            found[match[1]][name] = int(match[2])
    return {
        stem: dict(sorted(own.items(), key=lambda item: item[1])) for stem, own in found.items()
    }


def named_as_quantiles(names: Iterable[str]) -> list[str]:
    """Names such as q05, q0.05, 0.05 and 5%."""
    found = []
    for name in names:
        if match := _LEVEL.fullmatch(name):
            stem = match[1].rstrip(".")
            fraction = re.fullmatch(r"0?[.,][0-9]+", match[2]) is not None
            if re.split(r"[._ -]", stem)[-1] in QUANTILE_STEMS or (
                stem == "" and (fraction or match[3])
            ):
                found.append(name)
    return found


def could_be_quantiles(stem: str, numbers: list[int]) -> bool:
    """Such as p10, p50, p90 or X0.1, X0.5, which as members would give a wrong score unnoticed."""
    if re.fullmatch(r"(.*[^0-9])?0", stem):
        return True
    gapped = numbers != list(range(numbers[0], numbers[0] + len(numbers)))
    symmetric = numbers == [100 - number for number in reversed(numbers)]
    return gapped and numbers[-1] <= 100 and (symmetric or re.split(r"[._ -]", stem)[-1] == "p")


def could_be_members(names: list[str]) -> bool:
    """Such as q1, q2, q3."""
    numbers = [n for own in stems(names).values() for n in own.values()]
    counted = numbers in (list(range(len(names))), list(range(1, len(names) + 1)))
    return counted and 1 < len(names) < 99 and not any("." in name for name in names)


def quantile_layout(columns: Columns, names: list[str]) -> WideQuantiles:
    matches = [_LEVEL.fullmatch(name) for name in names]
    if not all(matches):
        raise DataError(
            f"{columns.name}: the quantile columns {columns.listed(names)} must each end in "
            "their level, as q0.05 or q05 do. Rename them."
        )
    written = [re.sub("[,_]", ".", match[2]) for match in matches if match]
    percent = any(match[3] for match in matches if match)
    levels = _levels(written, percent)
    if len(set(levels)) < len(levels) or max(levels) > 1:
        raise DataError(
            f"{columns.name}: {columns.listed(names)} read as the levels "
            f"{', '.join(f'{level:g}' for level in levels)}, but levels must differ and lie "
            "between 0 and 1. Rename the columns as in q0.05."
        )
    ordered = sorted(zip(levels, names, strict=True))
    return WideQuantiles(tuple(name for _, name in ordered), tuple(level for level, _ in ordered))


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
