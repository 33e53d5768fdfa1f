"""The first drafts: what options, saved layouts and formats say of each table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fcscore.columns.names import GRID_WEIGHT, fold_name
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError
from fcscore.grids.options import POINT, lat_lon_as_point
from fcscore.schema.case_metadata import (
    read_case_metadata,
    recorded_time_options,
    with_recorded_scale,
)
from fcscore.schema.formats import recognise_format
from fcscore.schema.formats.base import ForecastDeclaration, Format
from fcscore.schema.infer import splitting
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.split_tables import by_lead, by_model, copy_of
from fcscore.schema.input_options import FORECAST_OPTIONS, InputOptions, OptionValues, flag
from fcscore.schema.layout import FAMILY
from fcscore.schema.saved_layouts import SavedLayouts
from fcscore.schema.schema import Provenance

_ADDED_UP = ("id", "ignore", "param")
_ROLES = ("issue_time", "valid_time", "lead", "time", "id", "key")
_GLOBS = ("lead_cols", "forecast_col", "loss_col")
_NAMING_COLUMNS = ("issue_time", "valid_time", "lead", "model_col", "family_col", *_GLOBS)


def start_builders(
    tables: Sequence[TableColumns], inputs: InputOptions, whole: bool = True
) -> list[SchemaBuilder]:
    """Unless the tables are the `whole` of a run, statements need not find their columns."""
    layouts = SavedLayouts.load(inputs.layout)
    alike: dict[Any, list[int]] = defaultdict(list)
    for place, columns in enumerate(tables):
        by_model_rows = columns.model is None and "=" in "".join(inputs.family)
        by_rows = FAMILY in columns or inputs.family_col or by_model_rows
        form = (columns.source, columns.model, tuple(columns.types.items()))
        alike[form, repr(read_case_metadata(columns.table)), place if by_rows else -1].append(place)

    drafts = []
    for places in alike.values():
        own = [tables[place] for place in places]
        saved = layouts.for_model(own[0].model, own[0].default_model)
        format, record = saved.format or recognise_format(own[0]), read_case_metadata(own[0].table)
        if saved.format and not saved.format.can_read(own[0]):
            format = None
        stated: list[tuple[Provenance, OptionValues]] = [(Provenance.NAME, dict(inputs.settled))]
        stated += [(Provenance.LAYOUT, own) for own in (dict(inputs.recalled), saved.declared)]
        stated.append((Provenance.OPTION, inputs.declared()))
        asked = with_recorded_scale(record, inputs, own[0])
        plain = ForecastDeclaration(recorded_time_options(record))
        shares = format.declare_forecasts(own[0]) if format else [plain]
        banded = _banded(own[0], format, shares, stated, asked, sure=bool(saved.format))
        if not banded and format and format.is_fallback and not saved.format:
            format, shares = None, [plain]
            banded = _banded(own[0], format, shares, stated, asked, sure=False)
        if banded:
            shares = [replace(shares[0], model=None, interval=None)]
        elif any(_places_forecast(said, own[0]) for _, said in stated) and not shares[0].selector:
            rest = {n: v for n, v in shares[0].declared.items() if n not in FORECAST_OPTIONS}
            shares = [ForecastDeclaration(rest, spare=shares[0].spare)]
        for share in shares:
            said, origins = _merged([(Provenance.FORMAT, share.declared), *stated], own[0], asked)
            said = replace(said, forecast_col=splitting.spelled_out(said.forecast_col, banded))
            said = _as_read(said, origins, own[0])
            copies = [copy_of(columns, share.model) for columns in own]
            spare = set(share.spare) - {
                *said.identity_columns,
                *said.by,
                *said.factor_columns,
                *said.threshold_cols,
            }
            draft = SchemaBuilder(copies, places, said, origins, format, share, record, spare=spare)
            drafts.append((draft, banded))
    if whole:
        _check_named([draft for draft, _ in drafts], layouts)
    else:  # a first look, for the members of an ensemble
        drafts = [(draft, []) for draft, _ in drafts]
    split = [lead for model in by_model(drafts) for lead in by_lead(model)]
    _name_models_apart(split, tables)
    return split


def _banded(
    columns: TableColumns,
    format: Format | None,
    shares: list[ForecastDeclaration],
    stated: list[tuple[Provenance, OptionValues]],
    inputs: InputOptions,
    sure: bool,
) -> list[ForecastDeclaration]:
    """The shares that are a point with its bounds, unless the table is to be read otherwise."""
    if format and not shares[0].interval:
        return []
    said, _ = _merged([(Provenance.FORMAT, shares[0].declared), *stated], columns, inputs)
    if _places_forecast({**said.declared(), "forecast_col": ()}, columns):
        return []
    free = splitting.unclaimed(columns, said)
    if not format:
        shares = splitting.of_bounds(columns, free, shares[0])
    bands = [share.interval for share in shares if share.interval]
    if not bands or (not sure and splitting.read_otherwise(columns, free, bands, said)):
        return []
    usable = set(free)
    pairs = zip(shares, bands, strict=True)
    return [replace(share, interval=band.restricted_to(usable)) for share, band in pairs]


def _as_read(
    said: InputOptions, origins: dict[str, Provenance], columns: TableColumns
) -> InputOptions:
    """With what the reader of a grid has settled, and its weights unless others are named."""
    settled = getattr(columns.table, "settled", {})
    settled = {name: own for name, own in settled.items() if hasattr(said, name)}
    origins |= {name: Provenance.FORMAT for name in settled if name != "id" or not said.id}
    if said.weight is None and GRID_WEIGHT in columns:
        settled["weight"] = GRID_WEIGHT
    elif said.weight == "none" and "none" not in columns:
        settled["weight"] = None
    if POINT in settled.get("id", ()):
        settled["over"] = lat_lon_as_point(said.over)
    return replace(said, **settled)


def _places_forecast(said: OptionValues, columns: TableColumns) -> bool:
    """Whether statements say where this table's forecast is."""
    values = [said[name] for name in FORECAST_OPTIONS if name in said and name != "member_weights"]
    patterns = [p for value in values for p in ([value] if isinstance(value, str) else value)]
    return bool(columns.matching(fold_name(pattern).partition("=")[0] for pattern in patterns))


def _merged(
    levels: list[tuple[Provenance, OptionValues]], columns: TableColumns, inputs: InputOptions
) -> tuple[InputOptions, dict[str, Provenance]]:
    """Statements of rising rank as one. A column has the role that the highest gives it."""
    values: dict[str, Any] = {}
    origins: dict[str, Provenance] = {}
    for origin, said in levels:
        said = {name: value for name, value in said.items() if value not in (None, ())}
        folded = InputOptions(**said).folded()
        named: set[str | None] = {*folded.identity_columns, *folded.ignore}
        grouping = inputs.folded().by if origin is Provenance.OPTION else ()
        named |= set(grouping)
        named |= set(
            columns.matching(
                [*folded.members, *folded.quantiles, *folded.forecast_col, *folded.loss_col]
            )
        )
        named |= {*folded.member_col, folded.level_col, folded.category_col, folded.obs_col}
        for name in [n for n in values if n in ("ignore", *_ROLES)]:
            lower = (values[name],) if isinstance(values[name], str) else values[name]
            taken = named if name == "ignore" else named - {*folded.time, *folded.id, *grouping}
            if name in ("ignore", "id"):
                values[name] = tuple(n for n in lower if fold_name(n) not in taken)
            elif name != "time" and taken.intersection(map(fold_name, lower)):
                del values[name], origins[name]
        if _places_forecast(said, columns):
            for name in set(FORECAST_OPTIONS) & set(values):
                del values[name], origins[name]
        for name, value in said.items():
            if name == "coverage" and name in values:
                continue  # the option also chooses an interval, which must be one that is there
            values[name] = values.get(name, ()) + value if name in _ADDED_UP else value
            origins[name] = origin
    return replace(inputs, **values).folded(), origins


def _check_named(drafts: Sequence[SchemaBuilder], layouts: SavedLayouts) -> None:
    """Refuse a statement that fits none of the tables that it is made for."""
    for draft in drafts:
        for option in _NAMING_COLUMNS:
            origin, value = draft.origins.get(option), getattr(draft.declared, option)
            if not (value and origin and origin.is_declared):
                continue
            titles = [
                {*map(fold_name, d.columns.original_names.values())}
                for d in drafts
                if getattr(d.declared, option) == value
            ]
            wanted = [value] if isinstance(value, str) else value
            if option in _GLOBS:
                fits = any(d.columns.matching(wanted) for d in drafts)
            else:
                fits = any(own.issuperset(wanted) for own in titles)
            if not fits and not (option == "lead" and draft.declared.lead_cols):
                name = next((n for n in wanted if n not in titles[0]), wanted[0])
                raise draft.columns.missing_column_error(name, source_of(draft, option))
    for model, saved in layouts.by_model.items():
        if saved.format and not any(d.format is saved.format for d in drafts):
            columns = next(
                d.columns
                for d in drafts
                if model in (None, d.columns.model, d.columns.default_model)
            )
            raise DataError(
                f"{columns.name} is not in the format {saved.format.name}, which --layout names. "
                f"Its columns are {columns.format_names()}."
            )


def source_of(draft: SchemaBuilder, option: str) -> str:
    """Who made a statement, for a message."""
    saved = draft.origins.get(option) is Provenance.LAYOUT
    return f"the layout's {option}" if saved else flag(option)


def _name_models_apart(drafts: Sequence[SchemaBuilder], opened: Sequence[TableColumns]) -> None:
    """Models that are columns of the same name in different sources go by their sources too."""
    sources = defaultdict(set)
    for draft in drafts:
        sources[draft.columns.model].add(draft.columns.source)
    for draft in drafts:
        if draft.declaration.model and len(sources[draft.declaration.model]) > 1:
            source = opened[draft.positions[0]]
            for columns in draft.tables:
                columns.model = f"{source.model or source.default_model}/{draft.declaration.model}"
