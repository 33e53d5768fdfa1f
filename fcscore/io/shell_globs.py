"""Telling from their names that several paths may be one glob, which the shell has expanded.

Names alone never make a warning: `forecasts.csv obs.csv` is also what `*.csv` gives.
"""

from __future__ import annotations

import glob
import os
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from fcscore.diagnostics import printable

_DATE = re.compile(r"(?<!\d)(?:19|20)\d\d")
_FORECASTS = re.compile(r"(?i)(?:forecast|prediction|fcst|fc|pred|model)s?(?![a-z])")
_OBSERVED = re.compile(r"(?i)obs|tru(?:th|e)|actual|solution|target|anal|ref|label|answer|verif")


@dataclass(frozen=True)
class ExpandedGlob:
    # Its first path is the forecasts and its second the observations; or its first is the
    # observations and the others are models; or each is a model.
    taken_as: Literal["pair", "observations", "models"]
    paths: tuple[str, ...]
    pattern: str
    evident_from_names: bool  # the names alone speak for it
    source_indices: tuple[int, ...] = ()  # the places among the forecasts of those that are models

    @property
    def hint(self) -> str:
        first, second = map(printable, self.paths[:2])
        quoted, more = _quoted(self.pattern), len(self.paths) > 2
        if self.taken_as == "pair":
            return (
                f"{second} is taken as the observations for {first}. If the shell made the two "
                f"from a glob, quote it: {quoted}."
            )
        if self.taken_as == "observations":
            return (
                f"--obs takes only {first}, so {second} is taken as forecasts"
                f"{', as are the rest' * more}. If the shell made them from a glob, quote it: "
                f"--obs {quoted}."
            )
        return (
            f"Each of the {len(self.paths):,} paths from {first} to {printable(self.paths[-1])} is "
            f"taken as a model. If they are parts of one, quote the glob: {quoted}."
        )


def find_expanded_globs(forecasts: Any, obs: Any) -> list[ExpandedGlob]:
    """Among the sources of a command. Those with a model's name, or in memory, are never one."""
    if isinstance(forecasts, str):
        pair = (forecasts, obs)
        if not (_exists(forecasts) and _exists(obs) and (pattern := glob_for(pair))):
            return []
        if _OBSERVED.search(os.path.basename(obs)) and not _is_series(pair):
            return []
        folder, start = os.path.split(_common_start(pair))
        named = _FORECASTS.fullmatch(os.path.basename(folder)) or _FORECASTS.match(start)
        telling = is_dated_series(pair) or (bool(named) and not _OBSERVED.search(obs))
        return [ExpandedGlob("pair", pair, pattern, telling)]
    if not isinstance(forecasts, list | tuple):
        return []
    models, found = {path: n for n, path in enumerate(forecasts) if _exists(path)}, []
    for paths, pattern in _runs([obs, *models] if _exists(obs) else []):
        if paths[0] == obs and (is_dated_series(paths) or len(paths) <= len(forecasts)):
            strays = tuple(map(models.pop, paths[1:]))
            found.append(ExpandedGlob("observations", paths, pattern, True, strays))
    return found + [
        ExpandedGlob(
            "models", paths, pattern, is_dated_series(paths), tuple(models[p] for p in paths)
        )
        for paths, pattern in _runs(list(models))
    ]


def surplus_paths_hint(words: Sequence[str]) -> str:
    """For a command line with more paths than the command takes."""
    runs = sorted(_runs(list(filter(_exists, words))), key=lambda run: words.index(run[0][0]))
    if runs and (_is_series(runs[0][0]) or not any(map(_OBSERVED.search, runs[0][0][1:]))):
        quoted = " and ".join(_quoted(pattern) for _, pattern in runs[:2])
        return f"If the shell made them from a glob, quote it: {quoted}."
    return "To read several files as one, name their folder or quote a glob, such as 'runs/*.csv'."


def is_dated_series(paths: Sequence[str]) -> bool:
    """Whether the paths differ in nothing but their numbers, and have dates where they differ."""
    parts = zip(*(path.split(os.sep) for path in paths), strict=False)
    return _is_series(paths) and any(len(set(p)) > 1 and _DATE.search(p[0]) for p in parts)


def glob_for(paths: Sequence[str]) -> str | None:
    """The simplest glob that gives just these paths, in this order."""
    split = [path.split(os.sep) for path in paths]
    ordered = any(list(paths) == sorted(paths, key=key) for key in (str, _collated))
    if not ordered or len(set(paths)) < max(2, len(paths)) or len(set(map(len, split))) > 1:
        return None
    if len({os.path.splitext(path)[1] for path in paths}) > 1:
        return None
    choices = [_wildcards(names) for names in zip(*split, strict=True)]
    for pattern in dict.fromkeys(map(os.sep.join, zip(*choices, strict=True))):
        if set(glob.glob(pattern)) == set(paths):
            return pattern
    return None


def _wildcards(names: Sequence[str]) -> list[str]:
    """For one level of the paths, from the widest to the narrowest."""
    if len(set(names)) == 1:
        return [glob.escape(names[0])] * 4
    start = _common_start(names)
    end = _common_start([name[len(start) :][::-1] for name in names])[::-1]
    words = re.sub(r"[^\W_]+$", "", start), re.sub(r"^[^\W_]+", "", end)
    lettered = re.split(r"\d", start)[0], words[1]
    ends = [("", os.path.splitext("_" + end)[1]), lettered, words, (start, end)]
    return ["*".join(map(glob.escape, own)) for own in ends]


def _runs(paths: Sequence[str]) -> Iterator[tuple[tuple[str, ...], str]]:
    """Numbered series, and then whatever else shares a folder, where a glob gives just them."""
    for kind in (_unnumbered, lambda path: (os.path.dirname(path), os.path.splitext(path)[1])):
        groups: dict[object, list[str]] = defaultdict(list)
        for path in paths:
            groups[kind(path)].append(path)
        taken = set()
        for group in groups.values():
            if pattern := glob_for(group):
                taken.update(group)
                yield tuple(group), pattern
        paths = [path for path in paths if path not in taken]


def _common_start(texts: Sequence[str]) -> str:
    return os.path.commonprefix(list(texts))  # noqa: RUF071 - letters are meant


def _exists(source: Any) -> bool:
    return isinstance(source, str) and os.path.exists(source)


def _unnumbered(path: str) -> str:
    return re.sub(r"\d+", "0", path)


def _is_series(paths: Sequence[str]) -> bool:
    return len(set(map(_unnumbered, paths))) == 1


def _collated(path: str) -> str:
    """Roughly as a shell sorts in a locale other than C."""
    return re.sub(r"[\W_]", "", path).casefold()


def _quoted(pattern: str) -> str:
    return printable(shlex.quote(pattern))
