"""What the matplotlib plots share: their look, and saving them whole and reproducibly."""

from __future__ import annotations

import io
import os
import warnings
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fcscore.analyses.formatting import format_label
from fcscore.diagnostics import UsageError, listed, remedy, warn, warning
from fcscore.diagnostics.wording import display_width
from fcscore.io.atomic import atomic_write
from fcscore.reporting import fonts, palette

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without the date, the same tables give the same bytes.
_METADATA = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_STYLE = {
    "text.parse_math": False,
    "svg.hashsalt": "fcscore",
    "pdf.fonttype": 42,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "savefig.dpi": 150,
}
LONGEST_LABEL = 48


def plot_format(path: str | os.PathLike[str]) -> str:
    """The format that a file name asks for. It needs no matplotlib, so call it before the work."""
    extension = Path(path).suffix.lower().removeprefix(".")
    if extension not in _METADATA:
        problem = "the name of a plot must end in .png, .svg or .pdf."
        raise UsageError(problem, code="bad-output", at=path)
    return extension


@contextmanager
def canvas(
    path: str | os.PathLike[str] | io.BytesIO, width: float, height: float
) -> Iterator[Figure]:
    """A figure of that many inches, saved on leaving. The user's matplotlibrc has no say in it.

    A buffer gets a PNG.
    """
    if isinstance(path, io.BytesIO):
        extension, folder = "png", None
    else:
        extension, folder = plot_format(path), os.path.dirname(os.path.abspath(path))
    fonts.load_matplotlib(folder)
    from matplotlib import rcParams, style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        extra_fonts, missing = fonts.assign_fonts(figure)
        if extra_fonts:
            rcParams["pdf.fonttype"] = 3  # type 42 cannot hold the outlines of most CJK fonts
        if missing and extension == "svg":
            rcParams["svg.fonttype"] = "none"  # the reader's fonts may have them
        elif missing:
            characters = listed(sorted(missing), most=5)
            problem = f"No font on this machine has {characters}, so a plot shows boxes there."
            advice = remedy("Install one, such as Noto Sans CJK for Chinese, Japanese and Korean")
            warn(warning(problem, advice, code="missing-font"))
        content = io.BytesIO()
        figure.savefig(content, format=extension, metadata=_METADATA[extension])
    with nullcontext(path) if isinstance(path, io.BytesIO) else atomic_write(path) as file:
        file.write(content.getvalue())


def series_style(index: int) -> dict[str, Any]:
    """A colour with a marker of its own, so that a series is also known without colour."""
    return {"color": palette.SERIES[index % len(palette.SERIES)], "marker": "osD^vP"[index % 6]}


def short_label(*values: Any) -> str:
    """Values as one label, with its middle cut out if it would crowd out the plot."""
    text, half = ", ".join(map(format_label, values)), LONGEST_LABEL // 2
    if display_width(text) <= LONGEST_LABEL:
        return text
    return f"{_start(text, half - 1)}…{_start(text[::-1], half)[::-1]}"


def _start(text: str, room: int) -> str:
    """The longest start of a text that is at most `room` wide."""
    return text[: bisect_right(list(accumulate(map(display_width, text))), room)]
