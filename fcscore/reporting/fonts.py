"""Loading matplotlib in silence, and finding fonts for the characters that its own font lacks."""

from __future__ import annotations

import logging
import os
import sys
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from fcscore.diagnostics import SystemFailure, remedy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_FAMILY = "DejaVu Sans"
_NO_SYSTEM_FONTS = "MPL_IGNORE_SYSTEM_FONTS"
_SANS = ("sans", "gothic", "hei")
_UNUSUAL = ("bold", "italic", "oblique", "light", "thin", "black", "medium", "mono", "serif")
_SILENCE = logging.NullHandler()

_is_sole_user = False


def claim_matplotlib() -> None:
    """Say that nothing else in this process uses matplotlib, so its settings are ours to choose."""
    global _is_sole_user
    _is_sole_user = True


def load_matplotlib(spare_folder: str | None) -> None:
    """Silence matplotlib and, after `claim_matplotlib`, import it with our own settings.

    It needs a folder that it can write its list of fonts to. `spare_folder` is the last resort.
    """
    logging.getLogger("matplotlib").addHandler(_SILENCE)  # cron would mail what it says
    if _is_sole_user and "matplotlib" not in sys.modules:
        # Listing the system's fonts can take seconds, and fontconfig complains of its cache.
        settings = {"MPLBACKEND": "agg", _NO_SYSTEM_FONTS: "1"}
        with _config_folder(spare_folder) as folder, _environment(MPLCONFIGDIR=folder, **settings):
            import_module("matplotlib.style")
            import_module("matplotlib.font_manager")


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    """Set these environment variables for the block."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _config_folder(spare: str | None) -> Iterator[str]:
    """A folder for matplotlib: among the user's caches, or else one that lasts for the block."""
    import tempfile

    home = os.path.expanduser("~")
    caches = os.environ.get("MPLCONFIGDIR") or os.environ.get("XDG_CACHE_HOME")
    if caches or (os.path.isdir(home) and home != os.sep):
        folder = os.path.join(caches or os.path.join(home, ".cache"), "fcscore")
        with suppress(OSError):
            os.makedirs(folder, exist_ok=True)
        if os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK):
            yield folder
            return
    for parent in (None, "/dev/shm", spare):  # None is the system's temporary folder
        try:
            temporary = tempfile.TemporaryDirectory(prefix="fcscore-", dir=parent)
        except OSError:
            continue
        with temporary as folder:
            yield folder
        return
    advice = remedy("Set TMPDIR to one that can be written")
    raise SystemFailure("Plots need a temporary folder.", advice, code="write-failed")


def assign_fonts(figure: Figure) -> tuple[list[str], set[str]]:
    """Give each text the fonts that it needs. Returns their files, and the characters left over."""
    from matplotlib import font_manager
    from matplotlib.text import Text

    default = font_manager.get_font(font_manager.findfont(_DEFAULT_FAMILY))
    lacking = {
        text: {c for c in text.get_text() if _has_shape(c) and not default.get_char_index(ord(c))}
        for text in figure.findobj(Text)
    }
    missing: set[str] = set().union(*lacking.values())
    fonts = _fonts_covering(missing) if missing else {}
    families = [_DEFAULT_FAMILY, *map(_register_font, fonts), "sans-serif"]
    for text in filter(lacking.get, lacking):
        text.set_fontfamily(families)
    return list(fonts), missing.difference(*fonts.values())


def _has_shape(char: str) -> bool:
    """Whether a character is drawn, and so needs a font."""
    variation = "VARIATION SELECTOR" in unicodedata.name(char, "")
    return not (char == "\n" or variation or unicodedata.category(char) == "Cf")


def _fonts_covering(chars: Collection[str]) -> dict[str, set[str]]:
    """The files of a few fonts that have these characters, each with those that it adds.

    Few fonts are chosen, so that a name is drawn in one style.
    """
    from matplotlib.ft2font import FaceFlags, FT2Font

    covered = {}
    for path in _installed_fonts():
        with suppress(OSError, RuntimeError, ValueError):  # unreadable, or no font
            font = FT2Font(path)
            # A last-resort font has every character, but draws it as a box.
            placeholder = "lastresort" in font.family_name.replace(" ", "").lower()
            if font.scalable and FaceFlags.COLOR not in font.face_flags and not placeholder:
                covered[path] = {char for char in chars if font.get_char_index(ord(char))}
                if len(covered[path]) == len(chars):
                    break
    chosen, left = {}, set(chars)
    # Take the font that adds the most characters, until none adds any.
    while (
        covered and covered[best := max(covered, key=lambda path: len(covered[path] & left))] & left
    ):
        chosen[best] = covered[best] & left
        left -= covered[best]
    return chosen


def _installed_fonts() -> list[str]:
    """The files of the system's fonts, plain sans-serif ones first.

    Matplotlib's own list is never brought up to date, so it misses a font installed for our sake.
    """
    import subprocess

    from matplotlib import font_manager

    if os.environ.get(_NO_SYSTEM_FONTS):
        return []
    folders = [*font_manager.X11FontDirectories, *font_manager.OSXFontDirectories]
    paths = set(font_manager.findSystemFonts(None if os.name == "nt" else folders))
    with suppress(OSError):
        listed = subprocess.run(["fc-list", "--format=%{file}\\n"], capture_output=True).stdout
        paths.update(os.fsdecode(listed).splitlines())

    def rank(path: str) -> tuple[bool, bool, str]:
        name = Path(path).name.lower()
        return any(w in name for w in _UNUSUAL), not any(w in name for w in _SANS), path

    return sorted((p for p in paths if p.lower().endswith((".ttf", ".ttc", ".otf"))), key=rank)


@cache
def _register_font(path: str) -> str:
    """Make a font known, under a name that no other file has."""
    from matplotlib.font_manager import FontEntry, fontManager

    name = f"{Path(path).stem} {len(fontManager.ttflist)}"
    fontManager.ttflist.append(FontEntry(path, name=name, size="scalable"))
    return name
