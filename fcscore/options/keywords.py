"""The keywords of a command as a whole, from the command line or from Python."""

from collections.abc import Mapping
from typing import Any

from fcscore.diagnostics import WarningPolicy, doubt, option, remedy
from fcscore.options.option import ParsedOptions, parse_options
from fcscore.options.shared import SharedKeywords
from fcscore.options.values import split_commas


def parse_keywords(
    keywords: Mapping[str, Any], *groups: type, shared: bool = True
) -> ParsedOptions:
    """Parse a function's keywords: the options of these groups, and `repeated`.

    With `shared`, it also takes every shared option, even one that has no effect on it.
    """
    given = {keyword: value for keyword, value in keywords.items() if keyword != "repeated"}
    parsed = parse_options(given, *((SharedKeywords, *groups) if shared else groups))
    doubt_repeated(keywords.get("repeated") or (), warning_policy(parsed))
    return parsed


def warning_policy(given: Mapping[str, Any]) -> WarningPolicy:
    """The policy that `doubts` and `allow` ask for among these options, parsed or not."""
    chosen = {name: given.get(name) for name in ("doubts", "allow")}
    return WarningPolicy(**parse_options(chosen, SharedKeywords))


def doubt_repeated(names: Any, policy: WarningPolicy) -> None:
    """Raise a doubt for each of these options or flags, whose last value overrode another."""
    problem = " is given more than once, and only its last value counts."
    once = remedy("Give it once, with commas between its values if it takes several")
    repeated = (option(name.lstrip("-").replace("-", "_")) for name in split_commas(names))
    policy.emit(*(doubt(name + problem, once, code="repeated-option") for name in repeated))
