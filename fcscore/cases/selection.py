"""Finding what --by, --where, --weight and --scale name: in either table, or in the calendar."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from fcscore.columns.names import CALENDAR_PARTS, MODEL, OBS
from fcscore.columns.table import format_column_names
from fcscore.columns.times import DerivedTime
from fcscore.columns.tokens import KeyReader
from fcscore.columns.where import Condition
from fcscore.diagnostics import UsageError, suggestion
from fcscore.schema.layout import FAMILY
from fcscore.schema.schema import ColumnSchema, ForecastSchema, Provenance, Role, Schema

_OF_NUMBERS = ("--weight", "--scale")


@dataclass(frozen=True)
class ResolvedSelection:
    made: DerivedTime | None  # the valid time, if it has to be worked out
    calendar: dict[str, str]  # each part, with its time key
    lacking: frozenset[str]  # the keys that only other tables have
    early: tuple[Condition, ...]  # on the rows
    late: tuple[Condition, ...]  # on the cases, once they have their observations
    vintages: tuple[Condition, ...] = ()  # on the observations, before the latest is chosen


def resolve_selection(
    table: ForecastSchema, description: Schema, broadcast: bool
) -> ResolvedSelection:
    said, obs = table.declared, description.observations
    conditions = list(map(Condition.parse, said.where))
    lent = obs.columns if obs and table.join is not None else {}
    asked = [(name, "--by") for name in said.by] + [(c.column, "--where") for c in conditions]
    calendar, lacking = {}, set()
    factors = [
        (name, "--weight" if name == said.weight else "--scale") for name in said.factor_columns
    ]
    for name, option in asked + factors:
        _check_one_value(table, name, option)
        if table.has(name) or name in (MODEL, *lent) or (name, option) == (OBS, "--where"):
            continue
        if option in _OF_NUMBERS or name not in (
            *CALENDAR_PARTS,
            *description.identity * broadcast,
        ):
            known = [*(column.title for column in table.columns.values()), *lent, *CALENDAR_PARTS]
            raise UsageError(
                f"{option} {name}: {table.name} has no such column.{suggestion(name, known)} "
                f"Its columns are {table.listed()}."
            )
        if broadcast and name in description.identity:
            lacking.add(name)
        else:
            calendar[name] = _calendar_time(table, description, name, option)
    for name in () if table.holds_scores else said.threshold_cols:
        _check_threshold(table, name, {**lent, **table.columns})

    made = table.times.derived
    wanted = {*table.identity, *table.within, *calendar.values(), *(name for name, _ in asked)}
    own = [c for c in conditions if table.has(c.column) or c.column in (MODEL, *calendar)]
    early = [c for c in own if c.column != OBS]
    late = [c for c in conditions if c not in early and c.column not in lacking]
    vintages = [c for c in late if obs and c.column == obs.vintage]
    late = [c for c in late if c not in vintages]
    return ResolvedSelection(
        made if made and made.name in wanted else None,
        calendar,
        frozenset(lacking),
        *(
            tuple(_bound(c, table, description, calendar) for c in some)
            for some in (early, late, vintages)
        ),
    )


def _check_threshold(table: ForecastSchema, name: str, columns: Mapping[str, ColumnSchema]) -> None:
    if name not in columns:
        raise UsageError(
            f"The threshold '{name}' is not a number, a percentile such as 90%, or a column of "
            f"{table.name} or its observations.{suggestion(name, columns)} Their columns are "
            f"{format_column_names([column.title for column in columns.values()])}."
        )
    column = columns[name]
    if column.type in ("list", "time") or column.role in (
        Role.FORECAST,
        Role.OBSERVATION,
        Role.MODEL,
    ):
        raise UsageError(
            f"{column.title} cannot be the threshold: it is the {column.role.value}, or not one "
            "number for each case. Name another column."
        )


def _check_one_value(table: ForecastSchema, name: str, option: str) -> None:
    layout = table.layout
    of_rows = layout.is_long and name in layout.columns() - {FAMILY}
    several = name in table.columns and table.columns[name].type == "list"
    if several or (name == MODEL and option in _OF_NUMBERS) or (of_rows and option != "--where"):
        level = name == layout.label and layout.kind == "quantiles"
        raise UsageError(
            f"{option} {name}: in {table.name} that is not one "
            f"{'number' if option in _OF_NUMBERS else 'value'} for each case."
            + " To score one quantile, pass --level."
            * level
        )


def _calendar_time(table: ForecastSchema, description: Schema, part: str, option: str) -> str:
    """The valid time, unless --time names another."""
    made = table.times.derived
    if made and made.is_dated and table.origins.get("time") is not Provenance.OPTION:
        return made.name
    axis = description.time_axis
    if len(axis) != 1 or axis[0] not in description.time_keys:
        raise UsageError(f"{option} {part} needs a column of dates, and {table.name} has none.")
    clocks = [
        n
        for n in table.with_role(Role.LABEL, Role.HOUR, Role.TIME)
        if table.columns[n].type == "duration"
    ]
    if part == "hour" and clocks:
        raise UsageError(
            f"{option} hour: {table.name} has the time of day in {table.title(clocks[0])}. Name "
            f"that, or pass --valid-time {table.title(axis[0])},{table.title(clocks[0])}."
        )
    return axis[0]


def _bound(
    condition: Condition, table: ForecastSchema, description: Schema, calendar: dict[str, str]
) -> Condition:
    """The condition, with its values read as its column is."""
    name, obs, made = condition.column, description.observations, table.times.derived
    values = (
        OBS,
        table.obs,
        *table.declared.factor_columns,
        obs and obs.column,
        *table.layout.number_columns(),
    )
    if name == MODEL or name in calendar:
        numeric = name not in (MODEL, "season")
        reader = KeyReader(exact=not numeric)
    elif made and name == made.name:
        reader = KeyReader(time=made.is_dated, zone=made.zone, calendar=made.calendar)
        numeric = not made.is_dated
    elif name in values and name not in (*table.identity, *table.declared.by):
        reader, numeric = KeyReader(), not (description.categories and name == table.obs != OBS)
    else:
        reader = table.readers.get(name) or (obs.readers if obs else {}).get(name, KeyReader())
        # Labels that begin as numbers, as a hub's locations do, may go on as text.
        numeric = (
            condition.is_ordering or name in description.leads
        ) and name in description.numeric_keys
    return condition.bind(reader, numeric, table.declared.date_order)
