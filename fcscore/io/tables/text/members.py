"""Columns that share one name, which is how river forecast centres write an ensemble."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from fcscore.diagnostics import quoted

_LEAST_MEMBERS = 3  # two columns of one name are far more often a slip
_PARAMETER_CODE = re.compile(r"[A-Z]{4}")  # such as QINE, the US weather service's river flow


def number_members(
    names: Sequence[str], units: Sequence[str] | None, holds_numbers: Callable[[int], bool]
) -> tuple[tuple[str, ...], str | None]:
    """The names with each run of equal ones numbered, and a doubt unless the file vouches for it.

    Any other repeated name stays as it is, to be refused.
    """
    numbered, doubt = list(names), None
    for name, count in Counter(names).items():
        if not name or count < _LEAST_MEMBERS:
            continue
        run = range(names.index(name), names.index(name) + count)
        own_units = {units[at].strip() if units else "" for at in run}
        if len(own_units) > 1 or not all(names[at] == name and holds_numbers(at) for at in run):
            continue
        numbered[run.start : run.stop] = (f"{name}_member_{n + 1}" for n in range(count))
        if not (names[0].upper() == "GMT" and _PARAMETER_CODE.fullmatch(own_units.pop())):
            doubt = doubt or (
                f"has {count} columns with the same name, {quoted(name)}, which are read as the "
                "members of an ensemble. If they are not, give each a name of its own."
            )
    return tuple(numbered), doubt
