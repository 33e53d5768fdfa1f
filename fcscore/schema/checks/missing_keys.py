"""Files that lack a key by which the files beside them tell their rows apart."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from fcscore.columns.table import TableColumns
from fcscore.schema.missing_columns import MissingColumn, find_missing_columns
from fcscore.schema.schema import ForecastSchema, Role, Schema


def find_missing_keys(
    description: Schema,
    forecasts: Sequence[tuple[TableColumns, ForecastSchema]],
    observations: Sequence[TableColumns],
) -> list[MissingColumn]:
    """Grids and named formats have rules of their own."""
    plain = [
        columns for columns, table in forecasts if table.grid_options is None and not table.format
    ]
    described = {id(columns): table for columns, table in forecasts}
    variables, found = description.with_role(Role.VARIABLE), []
    for lack in find_missing_columns(plain):
        table = described[id(lack.complete_tables[0])]
        values = {
            *table.layout.number_columns(),
            *table.with_role(Role.OBSERVATION, Role.COPY, Role.IGNORED),
        }
        needed = lack.name in table.declared.where_columns or lack.is_key(values)
        if needed and lack.name not in values and not lack.holds_other_variables(variables):
            found.append(lack)
    if plain and (obs := description.observations) and not obs.gridded:
        keys = {name for columns in plain for name in columns} - {obs.column}
        for lack in find_missing_columns(observations):
            if lack.name in keys and lack.is_key({*lack.tables[0]} - keys - {*_used(description)}):
                found.append(lack)
    return found


def _used(description: Schema) -> Iterable[str]:
    """The keys of the observations, whatever the forecasts call them."""
    obs = description.observations
    joined = [name for table in description.forecasts for name in table.join or ()]
    return [*joined, *(obs.times.derived.input_keys if obs and obs.times.derived else ())]


def missing_key_doubts(found: Iterable[MissingColumn]) -> list[str]:
    """One for each form of file."""
    return [
        f"{own.tables[0].name}{f' (and {len(own.paths) - 1:,} more)' * (len(own.paths) > 1)} "
        f"{own.words}, so its rows may be taken for other cases. Add the column, or leave the "
        "file out."
        for own in {id(own.tables): own for own in reversed([*found])}.values()
    ]
