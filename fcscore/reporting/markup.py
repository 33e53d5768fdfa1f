"""HTML and SVG elements in which every plain string is escaped."""

from collections.abc import Iterable
from html import escape
from typing import TypeAlias

from fcscore.analyses.formatting import escape_controls


class Markup(str):
    """Text that is already HTML. Only `tag` and constants of our own make it."""


Content: TypeAlias = "str | Iterable[Content] | None"


def tag(element: str, /, *content: Content, **attributes: str | float | None) -> Markup:
    """An element. `class_` stands for class, and `text_anchor` for text-anchor."""
    opening = element + "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    if element == "img":  # which has no end tag
        return Markup(f"<{opening}>")
    return Markup(f"<{opening}>{_render(content)}</{element}>")


def note(text: str) -> Markup:
    """A paragraph in small print."""
    return tag("p", text, class_="note")


def _attribute(value: str | float) -> str:
    return escape(escape_controls(value)) if isinstance(value, str) else f"{round(value, 1):g}"


def _render(content: Content) -> str:
    if content is None:
        return ""
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return escape(escape_controls(content))
    return "".join(map(_render, content))
