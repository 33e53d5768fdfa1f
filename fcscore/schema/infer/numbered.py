"""Runs of numbered column names, which may be members, quantiles or something else."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable

_NUMBERED = re.compile(r"(.*?)[._ -]?\[?([0-9]+)\]?")
_MEMBER_STEM = re.compile(
    r"(.*[^a-z])?(|m|e|mem|mbr|member|ens|ensemble|gep|pf|sample|sim|draw|reali[sz]ation|number)"
    r"|.+(fc|ens|member)|[vx]"
)


def runs_by_stem(names: Iterable[str]) -> dict[str, dict[str, int]]:
    """For each stem, its columns with their numbers, in the order of the numbers."""
    found: dict[str, dict[str, int]] = defaultdict(dict)
    for name in names:
        if match := _NUMBERED.fullmatch(name):
            found[match[1]][name] = int(match[2])
    return {
        stem: dict(sorted(own.items(), key=lambda item: item[1])) for stem, own in found.items()
    }


def named_as_members(names: Iterable[str]) -> bool:
    """Whether a run has a stem that means members, and numbers that are not 6, 12, 18."""
    return all(
        _MEMBER_STEM.fullmatch(stem) and (len(own) < 2 or math.gcd(*own.values()) == 1)
        for stem, own in runs_by_stem(names).items()
    )


def sort_by_number(members: Iterable[str]) -> list[str]:
    """By their numbers, so that files whose columns differ in order read alike."""
    members = list(members)
    numbers = {n: i for own in runs_by_stem(members).values() for n, i in own.items()}
    return sorted(members, key=lambda name: (numbers.get(name, -1), name))


def could_be_quantiles(stem: str, numbers: list[int]) -> bool:
    """Such as p10, p50, p90 or X0.1, X0.5, which as members would give a wrong score unnoticed."""
    if re.fullmatch(r"(.*[^0-9])?0", stem):
        return True
    gapped = numbers != list(range(numbers[0], numbers[0] + len(numbers)))
    symmetric = numbers == [100 - number for number in reversed(numbers)]
    return gapped and numbers[-1] <= 100 and (symmetric or re.split(r"[._ -]", stem)[-1] == "p")


def could_be_members(names: list[str]) -> bool:
    """Such as q1, q2, q3."""
    numbers = [n for own in runs_by_stem(names).values() for n in own.values()]
    counted = numbers in (list(range(len(names))), list(range(1, len(names) + 1)))
    return counted and 1 < len(names) < 99 and not any("." in name for name in names)
