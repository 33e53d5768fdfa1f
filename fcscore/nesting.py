"""Parsing TOML and JSON, unless they nest so deeply that a parser or its caller would overflow."""

import json
import re
import tomllib
from collections.abc import Callable
from typing import Any

from fcscore.limits import MAX_NESTING

_TOML_STRING_OR_COMMENT = re.compile(
    r"""#.*|"{3}(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}|'{3}(?:[^']++|'(?!''))*+'{0,5}"""
    r"""|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?"""
)
_LONG_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{MAX_NESTING}}}")


class NestingTooDeep(ValueError):
    """A document has more levels than `MAX_NESTING`."""

    def __init__(self) -> None:
        super().__init__(f"it is nested deeper than the limit of {MAX_NESTING} levels")


def load_json(text: str | bytes) -> Any:
    """The parsed JSON. Raises `NestingTooDeep`, or another ValueError if it is malformed."""
    return _load(json.loads, text)


def load_toml(text: str) -> Any:
    """The parsed TOML. Raises `NestingTooDeep`, or another ValueError if it is malformed."""
    # The parser's time and memory grow with the square of the parts of a dotted key.
    if _LONG_KEY.search(_TOML_STRING_OR_COMMENT.sub("", text)):
        raise NestingTooDeep
    return _load(tomllib.loads, text)


def _load(parse: Callable[[Any], Any], text: str | bytes) -> Any:
    """Parse the text, and walk down the document level by level to find its depth."""
    try:
        document = parse(text)
    except RecursionError:
        raise NestingTooDeep from None
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MAX_NESTING):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, dict | list)
        ]
    if level:
        raise NestingTooDeep
    return document
