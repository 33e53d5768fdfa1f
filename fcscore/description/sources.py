"""From what the user named to opened tables, each with the name of its model."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from fcscore.cases.detect import is_hubverse
from fcscore.description.guess import names
from fcscore.errors import UsageError
from fcscore.rows.columns import Columns
from fcscore.tables.base import ReadOptions, Table
from fcscore.tables.sources import SourceFile, find_files, frame_table, open_table, stem

Source = Any  # a path, a glob, "-", "NAME=PATH" or a data frame
Sources = Any  # one source, a list of them, or a mapping from models' names to either

Opener = Callable[[SourceFile, ReadOptions], Table]

_HUB_FORECASTS, _HUB_TARGETS = "model-output", "target-data"
_HUB_FILE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}-(.+)")


def open_forecasts(
    sources: Sources, options: ReadOptions, first_only: bool = False, opener: Opener = open_table
) -> list[Columns]:
    """Every table of every source, or with `first_only` one of each."""
    named = _named(sources)
    if not named:
        raise UsageError("No forecasts were given.")
    fallbacks = _distinct_names([source for _, source in named])
    opened = []
    for number, (model, source) in enumerate(named):
        if _is_path(source) and (Path(source) / _HUB_FORECASTS).is_dir():
            source = Path(source) / _HUB_FORECASTS
        tables = _tables(source, options, model or fallbacks[number], opener)
        for table in islice(tables, 1 if first_only else None):
            columns = Columns(table, model, fallbacks[number], number)
            if model is None and not columns.among(names.MODELS):
                columns.model = _hub_model(columns) or columns.fallback
            opened.append(columns)
    return opened


def name_sources_apart(opened: list[Columns]) -> None:
    """Two files to compare whose model columns hold the same one name go by their own names."""
    if len({columns.source for columns in opened}) < 2 or any(c.model for c in opened):
        return
    for everywhere in (False, True):
        models = {m for c in opened for m in c.texts(c.among(names.MODELS)[0], everywhere)}
        if len(models) > 1:
            return
    for columns in opened:
        columns.model = columns.fallback


def open_observations(
    source: Source | None, options: ReadOptions, opened: list[Columns]
) -> list[Columns]:
    """The user's observations, or else those of the hub that the forecasts belong to."""
    if source is None:
        hub = next((c for c in opened if is_hubverse(c) and not c.among(names.OBSERVATIONS)), None)
        folders = Path(hub.table.path).resolve().parents[:4] if hub and hub.table.path else ()
        source = next((found for folder in folders if (found := _hub_targets(folder))), None)
    elif _is_path(source):
        folder = Path(source)
        source = _hub_targets(folder.parent if folder.name == _HUB_TARGETS else folder) or source
    if source is None:
        return []
    several = source if isinstance(source, list | tuple) else [source]
    return [Columns(table, source=-1) for one in several for table in _tables(one, options, "obs")]


def _hub_targets(hub: Path) -> Path | None:
    """A hub's time series, which has every target's numbers, or else its oracle output."""
    folder = hub / _HUB_TARGETS
    found = (
        path
        for name in ("time-series", "oracle-output")
        for path in sorted(folder.glob(f"{name}*"))
    )
    return next(found, None) if folder.is_dir() else None


def hub_oracle(observations: list[Columns]) -> Path | None:
    """The oracle output beside a hub's time series: only it says which category came about."""
    paths = [Path(c.table.path) for c in observations if c.table.path]
    folders = [
        folder for path in paths[:1] for folder in path.parents if folder.name == _HUB_TARGETS
    ]
    return next(
        (path for folder in folders for path in sorted(folder.glob("oracle-output*"))), None
    )


def _hub_model(columns: Columns) -> str | None:
    if not (is_hubverse(columns) and columns.table.path):
        return None
    path = Path(columns.table.path).resolve()
    if path.parent.parent.name == _HUB_FORECASTS:
        return path.parent.name
    match = _HUB_FILE.fullmatch(stem(columns.table.path))
    return match[1] if match else None


def _is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def _tables(
    source: Source, options: ReadOptions, name: str, opener: Opener = open_table
) -> Iterable[Table]:
    if not _is_path(source):
        return [frame_table(source, name, options)]
    return (opener(file, options) for file in find_files(os.fspath(source)))


def _named(sources: Sources) -> list[tuple[str | None, Source]]:
    if isinstance(sources, Mapping):
        return [
            (str(model), source)
            for model, own in sources.items()
            for source in (own if isinstance(own, list | tuple) else [own])
        ]
    named: list[tuple[str | None, Source]] = []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        model, _, path = source.partition("=") if isinstance(source, str) else ("", "", "")
        if model and path and os.sep not in model and not os.path.lexists(source):
            named.append((model, path))
        else:
            named.append((None, source))
    return named


def _distinct_names(sources: Sequence[Source]) -> list[str]:
    """Stems, or where those are alike, as much of the path as tells them apart."""
    choices = [_name_choices(source) for source in sources]
    chosen = [own[0] for own in choices]
    for step in (1, 2):
        counts = Counter(chosen)
        further = [
            own[step] if counts[name] > 1 else name
            for name, own in zip(chosen, choices, strict=True)
        ]
        if len(set(further)) > len(counts):
            chosen = further
    seen: Counter[str] = Counter()
    for position, name in enumerate(chosen):
        seen[name] += 1
        if seen[name] > 1:
            chosen[position] = f"{name}_{seen[name]}"
    return chosen


def _name_choices(source: Source) -> tuple[str, str, str]:
    if not _is_path(source):
        return ("forecasts",) * 3
    if os.fspath(source) == "-":
        return ("stdin",) * 3
    path = Path(os.path.abspath(source))
    while not path.exists() and re.search(r"[*?\[]", str(path)):  # a glob: its fixed part names it
        fixed = re.split(r"[*?\[]", path.name)[0].strip("-_. ")
        if fixed and not re.search(r"[*?\[]", str(path.parent)) and not fixed[0].isdigit():
            return fixed, f"{path.parent.name}/{fixed}", path.name
        path = path.parent
    own = stem(str(path))
    return own, f"{path.parent.name}/{own}", path.name
