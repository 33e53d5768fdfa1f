"""The first drafts: what options, saved layouts and formats say of each table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fcscore.description.described import Origin
from fcscore.description.formats import recognise
from fcscore.description.formats.base import Format, Share
from fcscore.description.guess import side_by_side
from fcscore.description.guess.draft import Draft
from fcscore.description.guess.splitting import by_lead, by_model, copy_of
from fcscore.description.inputs import FORECAST_FIELDS, Inputs, Said, flag
from fcscore.description.layout import FAMILY
from fcscore.description.record import record_of, statements_in, with_scale_of
from fcscore.description.saved import Layouts
from fcscore.errors import DataError
from fcscore.grids.asked import POINT, over_points
from fcscore.rows.columns import Columns
from fcscore.rows.names import GRID_WEIGHT, fold

_ADDED_UP = ("id", "ignore", "param")
_ROLES = ("issue_time", "valid_time", "lead", "time", "id", "key")
_GLOBS = ("lead_cols", "forecast_col", "loss_col")
_NAMING_COLUMNS = ("issue_time", "valid_time", "lead", "model_col", "family_col", *_GLOBS)


def first_drafts(tables: Sequence[Columns], inputs: Inputs, whole: bool = True) -> list[Draft]:
    """Unless the tables are the `whole` of a run, statements need not find their columns."""
    layouts = Layouts.load(inputs.layout)
    alike: dict[Any, list[int]] = defaultdict(list)
    for place, columns in enumerate(tables):
        by_model_rows = columns.model is None and "=" in "".join(inputs.family)
        by_rows = FAMILY in columns or inputs.family_col or by_model_rows
        form = (columns.source, columns.model, tuple(columns.types.items()))
        alike[form, repr(record_of(columns.table)), place if by_rows else -1].append(place)

    drafts = []
    for places in alike.values():
        own = [tables[place] for place in places]
        saved = layouts.of(own[0].model, own[0].fallback)
        format, record = saved.format or recognise(own[0]), record_of(own[0].table)
        if saved.format and not saved.format.fits(own[0]):
            format = None
        stated: list[tuple[Origin, Said]] = [(Origin.NAME, dict(inputs.settled))]
        stated += [(Origin.LAYOUT, own) for own in (dict(inputs.recalled), saved.said)]
        stated.append((Origin.OPTION, inputs.said()))
        asked = with_scale_of(record, inputs, own[0])
        plain = Share(statements_in(record))
        shares = format.shares(own[0]) if format else [plain]
        banded = _banded(own[0], format, shares, stated, asked, sure=bool(saved.format))
        if not banded and format and format.gives_way and not saved.format:
            format, shares = None, [plain]
            banded = _banded(own[0], format, shares, stated, asked, sure=False)
        if banded:
            shares = [replace(shares[0], model=None, band=None)]
        elif any(_places_forecast(said, own[0]) for _, said in stated) and not shares[0].selector:
            rest = {n: v for n, v in shares[0].said.items() if n not in FORECAST_FIELDS}
            shares = [Share(rest, spare=shares[0].spare)]
        for share in shares:
            said, origins = _merged([(Origin.FORMAT, share.said), *stated], own[0], asked)
            said = replace(said, forecast_col=side_by_side.spelled_out(said.forecast_col, banded))
            said = _as_read(said, origins, own[0])
            copies = [copy_of(columns, share.model) for columns in own]
            spare = set(share.spare) - {
                *said.identifying,
                *said.by,
                *said.factors,
                *said.threshold_cols,
            }
            draft = Draft(copies, places, said, origins, format, share, record, spare=spare)
            drafts.append((draft, banded))
    if whole:
        _check_named([draft for draft, _ in drafts], layouts)
    else:  # a first look, for the members of an ensemble
        drafts = [(draft, []) for draft, _ in drafts]
    split = [lead for model in by_model(drafts) for lead in by_lead(model)]
    _name_models_apart(split, tables)
    return split


def _banded(
    columns: Columns,
    format: Format | None,
    shares: list[Share],
    stated: list[tuple[Origin, Said]],
    inputs: Inputs,
    sure: bool,
) -> list[Share]:
    """The shares that are a point with its bounds, unless the table is to be read otherwise."""
    if format and not shares[0].band:
        return []
    said, _ = _merged([(Origin.FORMAT, shares[0].said), *stated], columns, inputs)
    if _places_forecast({**said.said(), "forecast_col": ()}, columns):
        return []
    free = side_by_side.unclaimed(columns, said)
    if not format:
        shares = side_by_side.of_bounds(columns, free, shares[0])
    bands = [share.band for share in shares if share.band]
    if not bands or (not sure and side_by_side.read_otherwise(columns, free, bands, said)):
        return []
    usable = set(free)
    pairs = zip(shares, bands, strict=True)
    return [replace(share, band=band.within(usable)) for share, band in pairs]


def _as_read(said: Inputs, origins: dict[str, Origin], columns: Columns) -> Inputs:
    """With what the reader of a grid has settled, and its weights unless others are named."""
    settled = getattr(columns.table, "settled", {})
    settled = {name: own for name, own in settled.items() if hasattr(said, name)}
    origins |= {name: Origin.FORMAT for name in settled if name != "id" or not said.id}
    if said.weight is None and GRID_WEIGHT in columns:
        settled["weight"] = GRID_WEIGHT
    elif said.weight == "none" and "none" not in columns:
        settled["weight"] = None
    if POINT in settled.get("id", ()):
        settled["over"] = over_points(said.over)
    return replace(said, **settled)


def _places_forecast(said: Said, columns: Columns) -> bool:
    """Whether statements say where this table's forecast is."""
    values = [said[name] for name in FORECAST_FIELDS if name in said and name != "member_weights"]
    patterns = [p for value in values for p in ([value] if isinstance(value, str) else value)]
    return bool(columns.matching(fold(pattern).partition("=")[0] for pattern in patterns))


def _merged(
    levels: list[tuple[Origin, Said]], columns: Columns, inputs: Inputs
) -> tuple[Inputs, dict[str, Origin]]:
    """Statements of rising rank as one. A column has the role that the highest gives it."""
    values: dict[str, Any] = {}
    origins: dict[str, Origin] = {}
    for origin, said in levels:
        said = {name: value for name, value in said.items() if value not in (None, ())}
        folded = Inputs(**said).folded()
        named: set[str | None] = {*folded.identifying, *folded.ignore}
        grouping = inputs.folded().by if origin is Origin.OPTION else ()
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
                values[name] = tuple(n for n in lower if fold(n) not in taken)
            elif name != "time" and taken.intersection(map(fold, lower)):
                del values[name], origins[name]
        if _places_forecast(said, columns):
            for name in set(FORECAST_FIELDS) & set(values):
                del values[name], origins[name]
        for name, value in said.items():
            if name == "coverage" and name in values:
                continue  # the option also chooses an interval, which must be one that is there
            values[name] = values.get(name, ()) + value if name in _ADDED_UP else value
            origins[name] = origin
    return replace(inputs, **values).folded(), origins


def _check_named(drafts: Sequence[Draft], layouts: Layouts) -> None:
    """Refuse a statement that fits none of the tables that it is made for."""
    for draft in drafts:
        for option in _NAMING_COLUMNS:
            origin, value = draft.origins.get(option), getattr(draft.said, option)
            if not (value and origin and origin.stated):
                continue
            titles = [
                {*map(fold, d.columns.actual.values())}
                for d in drafts
                if getattr(d.said, option) == value
            ]
            wanted = [value] if isinstance(value, str) else value
            if option in _GLOBS:
                fits = any(d.columns.matching(wanted) for d in drafts)
            else:
                fits = any(own.issuperset(wanted) for own in titles)
            if not fits and not (option == "lead" and draft.said.lead_cols):
                name = next((n for n in wanted if n not in titles[0]), wanted[0])
                raise draft.columns.lacks(name, source_of(draft, option))
    for model, saved in layouts.by_model.items():
        if saved.format and not any(d.format is saved.format for d in drafts):
            columns = next(
                d.columns for d in drafts if model in (None, d.columns.model, d.columns.fallback)
            )
            raise DataError(
                f"{columns.name} is not in the format {saved.format.name}, which --layout names. "
                f"Its columns are {columns.listed()}."
            )


def source_of(draft: Draft, option: str) -> str:
    """Who made a statement, for a message."""
    saved = draft.origins.get(option) is Origin.LAYOUT
    return f"the layout's {option}" if saved else flag(option)


def _name_models_apart(drafts: Sequence[Draft], opened: Sequence[Columns]) -> None:
    """Models that are columns of the same name in different sources go by their sources too."""
    sources = defaultdict(set)
    for draft in drafts:
        sources[draft.columns.model].add(draft.columns.source)
    for draft in drafts:
        if draft.share.model and len(sources[draft.share.model]) > 1:
            source = opened[draft.places[0]]
            for columns in draft.tables:
                columns.model = f"{source.model or source.fallback}/{draft.share.model}"
