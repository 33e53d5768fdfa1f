"""Recognising several paths on a command line as one glob that the shell has expanded.

This module looks only at names, which alone never make a doubt: `forecasts.csv obs.csv` is also
what `*.csv` gives. The engine raises the doubt if the files' contents agree.
"""

import glob
import os
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from fcscore.diagnostics import Diagnostic, Remedy, Text, doubt, option, printable, remedy
from fcscore.io.resource import glob_resources, resource_at
from fcscore.io.sources import without_numbers

_QUOTE_ADVICE = "If the shell made these paths from a glob, quote it: "
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d")
_FORECAST_WORD = re.compile(r"(?i)(?:forecast|prediction|fcst|fc|pred|model)s?(?![a-z])")
_OBS_WORD = re.compile(r"(?i)obs|tru(?:th|e)|actual|solution|target|anal|ref|label|answer|verif")


@dataclass(frozen=True)
class ExpandedGlob:
    """Paths of a command that are exactly what one glob gives.

    Attributes:
        taken_as: How the command reads them. "pair": the first path is the forecasts and the
            second the observations. "observations": the first is the observations and the others
            are models. "models": each is a model.
        paths: The paths, in order.
        pattern: The glob.
        evident_from_names: Whether the names alone suggest that they are parts of one source.
        source_indices: The positions among the forecasts of the paths that are read as models.
    """

    taken_as: Literal["pair", "observations", "models"]
    paths: tuple[str, ...]
    pattern: str
    evident_from_names: bool
    source_indices: tuple[int, ...] = ()

    @property
    def doubt(self) -> Diagnostic:
        """The doubt that says how the paths are read, and gives the glob to quote."""
        first, second = map(printable, self.paths[:2])
        problem: str | Text
        if self.taken_as == "pair":
            problem = f"{second} is taken as the observations for {first}."
            advice = _quote_remedy(self.pattern)
        elif self.taken_as == "observations":
            others = f"{second} and the rest are" if len(self.paths) > 2 else f"{second} is"
            problem = option("obs") + f" takes only {first}, so {others} taken as forecasts."
            advice = remedy(_QUOTE_ADVICE + option("obs", self.pattern))
        else:
            count, last = len(self.paths), printable(self.paths[-1])
            problem = f"Each of the {count:,} paths from {first} to {last} is taken as a model."
            pattern = shlex.quote(self.pattern)
            advice = remedy(f"If they are parts of one model, quote the glob: {pattern}")
        return doubt(problem, advice, code="unquoted-glob")


def find_expanded_globs(forecasts: Any, obs: Any) -> list[ExpandedGlob]:
    """The groups of a command's sources that may be one glob each.

    A source that has a model's name, or is in memory, belongs to none.
    """
    if isinstance(forecasts, str):
        return _pair_as_glob(forecasts, obs)
    if not isinstance(forecasts, list | tuple):
        return []
    index_of = {path: index for index, path in enumerate(forecasts) if _is_existing_path(path)}
    globs = []
    if _is_existing_path(obs):
        for paths, pattern in _globbed_groups([obs, *index_of]):
            # `--obs` takes a glob's first path. The rest must be dated, or leave another model.
            if paths[0] == obs and (is_dated_series(paths) or len(paths) <= len(forecasts)):
                indices = tuple(index_of.pop(path) for path in paths[1:])
                globs.append(
                    ExpandedGlob(
                        "observations",
                        paths,
                        pattern,
                        evident_from_names=True,
                        source_indices=indices,
                    )
                )
    for paths, pattern in _globbed_groups(list(index_of)):
        indices = tuple(index_of[path] for path in paths)
        globs.append(ExpandedGlob("models", paths, pattern, is_dated_series(paths), indices))
    return globs


def _pair_as_glob(forecasts: str, obs: Any) -> list[ExpandedGlob]:
    """The glob, if any, that gives a command's one path of forecasts and its observations."""
    pair = (forecasts, obs)
    if not (all(map(_is_existing_path, pair)) and (pattern := _glob_for(pair))):
        return []
    # A name such as obs.csv is meant as the observations, unless only numbers tell the two apart.
    if _OBS_WORD.search(os.path.basename(obs)) and not _is_numbered_series(pair):
        return []
    folder, prefix = os.path.split(_common_prefix(pair))
    is_forecast = _FORECAST_WORD.fullmatch(os.path.basename(folder)) or _FORECAST_WORD.match(prefix)
    evident = is_dated_series(pair) or bool(is_forecast and not _OBS_WORD.search(obs))
    return [ExpandedGlob("pair", pair, pattern, evident)]


def surplus_paths_remedy(words: Sequence[str]) -> Remedy:
    """The advice for a command line that has more paths than the command takes."""
    groups = dict(_globbed_groups(list(filter(_is_existing_path, words))))
    in_order = sorted(groups, key=lambda paths: words.index(paths[0]))
    if in_order:
        first = in_order[0]
        # Do not suggest a glob that would take in the observations too.
        if _is_numbered_series(first) or not any(map(_OBS_WORD.search, first[1:])):
            return _quote_remedy(*(groups[paths] for paths in in_order[:2]))
    return remedy(
        "To read several files as one, name their folder or quote a glob, such as 'runs/*.csv'"
    )


def _quote_remedy(*patterns: str) -> Remedy:
    return remedy(_QUOTE_ADVICE + " and ".join(map(shlex.quote, patterns)))


def is_dated_series(paths: Sequence[str]) -> bool:
    """Whether the paths differ in nothing but their numbers, and have dates where they differ."""
    levels = zip(*(path.split(os.sep) for path in paths), strict=False)
    return _is_numbered_series(paths) and any(
        len(set(names)) > 1 and _YEAR.search(names[0]) for names in levels
    )


def _globbed_groups(paths: Sequence[str]) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each group of the paths that a glob gives exactly, with that glob.

    Numbered series are tried first, and then the other files that share a folder and an extension.
    """
    for group_key in (without_numbers, _folder_and_extension):
        groups: dict[object, list[str]] = defaultdict(list)
        for path in paths:
            groups[group_key(path)].append(path)
        globbed = set()
        for group in groups.values():
            if pattern := _glob_for(group):
                globbed.update(group)
                yield tuple(group), pattern
        paths = [path for path in paths if path not in globbed]


def _glob_for(paths: Sequence[str]) -> str | None:
    """The simplest glob that gives just these paths, in this order."""
    split_paths = [path.split(os.sep) for path in paths]
    if (
        # A glob gives distinct, sorted paths of one depth. Only those of one extension are tried.
        len(paths) < 2
        or len(set(paths)) < len(paths)
        or list(paths) not in (sorted(paths), sorted(paths, key=_locale_sort_key))
        or len(set(map(len, split_paths))) > 1
        or len({os.path.splitext(path)[1] for path in paths}) > 1
    ):
        return None
    patterns_by_level = [_wildcard_patterns(names) for names in zip(*split_paths, strict=True)]
    for pattern in dict.fromkeys(map(os.sep.join, zip(*patterns_by_level, strict=True))):
        if {match.path for match in glob_resources(pattern)} == set(paths):
            return pattern
    return None


def _wildcard_patterns(names: Sequence[str]) -> list[str]:
    """Four patterns that match all these names, from the widest to the narrowest.

    For fc1_day11.csv and fc1_day12.csv they are *.csv, fc*.csv, fc1_*.csv and fc1_day1*.csv.
    """
    if len(set(names)) == 1:
        return [glob.escape(names[0])] * 4
    prefix = _common_prefix(names)
    suffix = _common_prefix([name[len(prefix) :][::-1] for name in names])[::-1]
    extension = os.path.splitext("_" + suffix)[1]
    before_digits = re.split(r"\d", prefix)[0]
    first_words, last_words = re.sub(r"[^\W_]+$", "", prefix), re.sub(r"^[^\W_]+", "", suffix)
    ends = ("", extension), (before_digits, last_words), (first_words, last_words), (prefix, suffix)
    return [f"{glob.escape(start)}*{glob.escape(end)}" for start, end in ends]


def _common_prefix(texts: Sequence[str]) -> str:
    return os.path.commonprefix(list(texts))  # noqa: RUF071 - letters are meant


def _is_existing_path(source: Any) -> bool:
    return isinstance(source, str) and resource_at(source).exists()


def _folder_and_extension(path: str) -> tuple[str, str]:
    return os.path.dirname(path), os.path.splitext(path)[1]


def _is_numbered_series(paths: Sequence[str]) -> bool:
    """Whether the paths differ in nothing but their numbers."""
    return len(set(map(without_numbers, paths))) == 1


def _locale_sort_key(path: str) -> str:
    """A key that sorts roughly as a shell does in a locale other than C."""
    return re.sub(r"[\W_]", "", path).casefold()
