"""Runs of numbered column names, such as m1, m2, m3, which may be members or quantiles."""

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
    runs: dict[str, dict[str, int]] = defaultdict(dict)
    for name in names:
        if match := _NUMBERED.fullmatch(name):
            stem, number = match.groups()
            runs[stem][name] = int(number)
    return {stem: dict(sorted(run.items(), key=lambda item: item[1])) for stem, run in runs.items()}


def named_as_members(names: Iterable[str]) -> bool:
    """Whether a run has a stem that means members, and numbers that are not such as 6, 12, 18."""
    return all(
        _MEMBER_STEM.fullmatch(stem) and (len(run) < 2 or math.gcd(*run.values()) == 1)
        for stem, run in runs_by_stem(names).items()
    )


def sort_by_number(names: Iterable[str]) -> list[str]:
    """The names in the order of their numbers, whatever order the file has them in."""
    names = list(names)
    numbers = {name: n for run in runs_by_stem(names).values() for name, n in run.items()}
    return sorted(names, key=lambda name: (numbers.get(name, -1), name))


def could_be_quantiles(stem: str, numbers: list[int]) -> bool:
    """Whether a run could be quantiles, as p10, p50, p90 or X0.1, X0.5 could.

    Read as members, those would give a wrong score unnoticed.
    """
    if re.fullmatch(r"(.*[^0-9])?0", stem):  # the numbers are the digits after "0."
        return True
    has_gaps = numbers != list(range(numbers[0], numbers[0] + len(numbers)))
    is_symmetric = numbers == [100 - number for number in reversed(numbers)]
    ends_in_p = re.split(r"[._ -]", stem)[-1] == "p"
    return has_gaps and numbers[-1] <= 100 and (is_symmetric or ends_in_p)


def could_be_members(quantiles: list[str]) -> bool:
    """Whether columns that are named as quantiles only count up from 0 or 1, as q1, q2, q3 do."""
    count = len(quantiles)
    numbers = [number for run in runs_by_stem(quantiles).values() for number in run.values()]
    counts_up = numbers in (list(range(count)), list(range(1, count + 1)))
    # From 99 columns on they are percentiles, and a name such as q0.1 gives a level.
    return counts_up and 1 < count < 99 and not any("." in name for name in quantiles)
