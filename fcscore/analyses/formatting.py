"""Numbers and users' labels as a reader sees them on a page or a plot."""

import math
import unicodedata
from datetime import datetime, time
from typing import Any, TypeGuard

MINUS = "\N{MINUS SIGN}"
BLANK = "\N{EN DASH}"
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def is_finite(value: float | None) -> TypeGuard[float]:
    """Whether a cell holds a number that can be drawn."""
    return value is not None and math.isfinite(value)


def escape_controls(text: str) -> str:
    """The text with control characters, and those that reorder their neighbours, spelled out."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs", "Cn")
        or unicodedata.bidirectional(char) in _REORDERING
        else char
        for char in text
    )


def format_label(value: Any) -> str:
    """A group's or a time's value as text."""
    if value is None:
        return "(blank)"
    if isinstance(value, datetime):
        moment = value.replace(tzinfo=None)
        text = moment.date().isoformat() if moment.time() == time() else moment.isoformat(" ")
        return text.removesuffix(":00")
    if isinstance(value, float):
        return f"{value:.15g}"
    return escape_controls(str(value))


def format_number(value: float | None, signed: bool = False) -> str:
    """Three significant digits, or all those before the point."""
    if value is None or math.isnan(value):
        return BLANK
    if value == 0:
        return "0"
    # From 99.95, three digits would print as "100." or with an exponent.
    form = ",.0f" if 99.95 <= abs(value) < 1e9 else "#.3g"
    return format(value, f"+{form}" if signed else form).replace("-", MINUS)


def format_percent(share: float | None, signed: bool = False) -> str:
    """A share as a percentage, with one decimal below 100."""
    if not is_finite(share):
        return BLANK
    form = ".1%" if abs(share) < 1 else ",.0%"
    return format(share, f"+{form}" if signed else form).replace("-", MINUS)


def format_p_value(p: float) -> str:
    """A p-value in words, such as "p = 0.021", with spaces that do not break."""
    return ("p < 0.001" if p < 0.001 else f"p = {p:.3f}").replace(" ", "\N{NO-BREAK SPACE}")
