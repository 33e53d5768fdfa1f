"""From what the user named to opened tables, each with the name of its model."""

from __future__ import annotations

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeGuard

from fcscore.columns.names import MODEL, fold_name
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError, UsageError
from fcscore.io.grid_formats import detect_grid_format, is_xarray
from fcscore.io.sources import SourceFile, find_files, open_frame, open_table, source_stem
from fcscore.io.tables.base import ReadOptions, Table
from fcscore.io.tables.bundles import open_bundled, small_file_batches
from fcscore.io.tables.text.table import TextTable
from fcscore.schema.formats import formats, recognise_format
from fcscore.schema.formats.base import Format
from fcscore.schema.input_options import InputOptions
from fcscore.schema.layout import FAMILY
from fcscore.schema.opened import OpenedGrids
from fcscore.schema.saved_layouts import SavedLayouts

Source = Any  # a path, a glob, "-", "NAME=PATH" or a data frame
Sources = Any  # one source, a list of them, or a mapping from models' names to either

TableOpener = Callable[[SourceFile, ReadOptions], Table]

OBSERVATION_SOURCE = -1  # the observations' number among the sources


def open_forecasts(
    sources: Sources,
    inputs: InputOptions,
    first_only: bool = False,
    opener: TableOpener | None = None,
    grids: OpenedGrids | None = None,
) -> list[TableColumns]:
    """Every table of every source, or with `first_only` one of each.

    Small files may be bundled into fewer tables; with an `opener`, only very many tiny ones.
    """
    grids = grids or find_grids(sources, None, inputs)
    named = _named(sources)
    if not named:
        raise UsageError("No forecasts were given.")
    layouts, fallbacks = SavedLayouts.load(inputs.layout), _distinct_names([s for _, s in named])
    layouts.check_models([model or own for (model, _), own in zip(named, fallbacks, strict=True)])
    opened = []
    for number, ((model, source), fallback) in enumerate(zip(named, fallbacks, strict=True)):
        if _is_path(source):
            inner = (format.forecasts_in(Path(source)) for format in formats().values())
            source = next(filter(None, inner), source)
        saved = layouts.for_model(model, fallback)
        model_col = fold_name(
            inputs.model_col or {**dict(inputs.recalled), **saved.declared}.get("model_col", "")
        )
        options = saved.fill_read_options(inputs.read)
        if number in grids.tables:
            tables: Iterable[Table] = grids.tables[number]
        elif _is_path(source) and not first_only:
            said = saved.fill_options(inputs)
            by_family = bool(said.family_col) or (model is None and "=" in "".join(said.family))
            kin = partial(_forecast_kin, saved=saved.format, by_family=by_family)
            files = find_files(os.fspath(source))
            tables = (
                table
                for own in (small_file_batches(files) if opener else [files])
                for table in (
                    [opener(own[0], options)]
                    if opener and len(own) == 1
                    else open_bundled(own, options, kin)
                )
            )
        else:
            tables = _tables(source, options, model or fallback, opener or open_table)
        for table in islice(tables, 1 if first_only else None):
            columns = TableColumns(table, model, fallback, number)
            columns.rename(model_col, MODEL)
            if MODEL not in columns:
                columns.rename("model_id", MODEL)
            format = saved.format or recognise_format(columns)
            _note_missing(columns, format)
            if model is None and MODEL not in columns:
                columns.model = (format and format.model(columns)) or fallback
            opened.append(columns)
    return opened


def find_grids(sources: Sources, obs: Source | None, inputs: InputOptions) -> OpenedGrids:
    """Open the sources that are grids. Those of one model are read as one."""
    named, layouts = _named(sources), SavedLayouts.load(inputs.layout)
    parts = [_grid_parts(source) for _, source in named]
    observed = [_grid_parts(own) for own in (obs if isinstance(obs, list | tuple) else [obs])]
    if not any(parts) and not any(observed):
        return OpenedGrids()
    from fcscore.schema.grid_sources import GridSources, open_grids

    if any(observed) and not all(observed):
        raise UsageError("The observations are both grids and tables. Give them in one form.")
    models: dict[int, GridSources] = {}
    firsts: dict[str, int] = {}
    for number, fallback in enumerate(_distinct_names([source for _, source in named])):
        if parts[number]:
            name = named[number][0] or fallback
            said = layouts.for_model(name).fill_options(inputs)
            first = models.setdefault(firsts.setdefault(name, number), GridSources(name, [], said))
            first.parts.extend(parts[number])
    said = next(
        (model.declared for model in models.values()), layouts.for_model().fill_options(inputs)
    )
    obs_parts = [part for own in observed for part in own]
    grids = open_grids(
        models,
        obs_parts,
        lambda: open_observations(obs, inputs),
        said,
        not all(parts) or (inputs.history and bool(obs_parts)),
    )
    grids.tables = {number: [] for number, own in enumerate(parts) if own} | grids.tables
    return grids


def _grid_parts(source: Source) -> list[Any]:
    """The files of a source, if they are grids."""
    if not _is_path(source):
        return [source] if is_xarray(source) else []
    try:
        with warnings.catch_warnings(action="ignore"):
            paths = [file.path for file in find_files(os.fspath(source))]
    except DataError:
        return []  # faults and warnings are told when it is opened
    return paths if detect_grid_format(paths[0]) else []


def name_models_by_source(opened: list[TableColumns]) -> None:
    """Two files to compare whose model columns hold the same one name go by their own names."""
    if len({columns.source for columns in opened}) < 2 or any(c.model for c in opened):
        return
    for everywhere in (False, True):
        if len({m for columns in opened for m in columns.distinct_texts(MODEL, everywhere)}) > 1:
            return
    for columns in opened:
        columns.model = columns.default_model


def open_observations(
    source: Source | None, inputs: InputOptions, by_name: bool = False
) -> list[TableColumns]:
    """`by_name`, the observations are to be the names of categories."""
    if isinstance(source, OpenedGrids):
        return source.observations or []
    if _is_path(source):
        inner = (format.observations_in(Path(source), by_name) for format in formats().values())
        source = next(filter(None, inner), source)
    if source is None:
        return []
    options = SavedLayouts.load(inputs.layout).for_model().fill_read_options(inputs.read)
    several = source if isinstance(source, list | tuple) else [source]
    tables = [
        TableColumns(table, source=OBSERVATION_SOURCE)
        for one in several
        for table in (
            open_bundled(find_files(os.fspath(one)), options, _observed_kin)
            if _is_path(one)
            else _tables(one, options, "obs")
        )
    ]
    for columns in tables:
        _note_missing(columns, recognise_format(columns))
    return tables


def _note_missing(columns: TableColumns, format: Format | None) -> None:
    if format and format.na and isinstance(columns.table, TextTable):
        columns.table.also_missing(format.na)


def _is_path(source: Source) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike)


def _tables(
    source: Source, options: ReadOptions, name: str, opener: TableOpener = open_table
) -> Iterable[Table]:
    if not _is_path(source):
        return [open_frame(source, name, options)]
    return (opener(file, options) for file in find_files(os.fspath(source)))


def _forecast_kin(
    table: Table, saved: Format | None, by_family: bool
) -> Callable[[str], bool] | None:
    """Which files hold the same model as a table, and mean the same under the same header."""
    columns = TableColumns(table)
    format, path = saved or recognise_format(columns), Path(table.path or "")
    if by_family or FAMILY in columns or (format and format.na):
        return None  # each file has its own families, or codes
    if not (format and format.model_in_path):
        return lambda other: True
    folder = os.path.dirname(table.path or "")
    if not format.is_model_folder(path.parent) or path.is_symlink():
        return None
    return lambda other: os.path.dirname(other) == folder and not os.path.islink(other)


def _observed_kin(table: Table) -> Callable[[str], bool] | None:
    if (format := recognise_format(TableColumns(table))) and format.na:
        return None
    return lambda other: not any(own.names_target(other) for own in formats().values())


def _named(sources: Sources) -> list[tuple[str | None, Source]]:
    if isinstance(sources, Mapping) and not is_xarray(sources):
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
    own = source_stem(str(path))
    return own, f"{path.parent.name}/{own}", path.name
