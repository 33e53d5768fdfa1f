"""Files that lack a key by which the files beside them tell their rows apart."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from fcscore.description.described import Description, Forecasts, Role
from fcscore.description.uneven import Lack, lacks_among
from fcscore.rows.columns import Columns


def lacks(
    description: Description,
    forecasts: Sequence[tuple[Columns, Forecasts]],
    observations: Sequence[Columns],
) -> list[Lack]:
    """Grids and named formats have rules of their own."""
    plain = [columns for columns, table in forecasts if table.grid is None and not table.format]
    described = {id(columns): table for columns, table in forecasts}
    variables, found = description.having(Role.VARIABLE), []
    for lack in lacks_among(plain):
        table = described[id(lack.fuller[0])]
        values = {*table.layout.numbers(), *table.having(Role.OBSERVATION, Role.COPY, Role.IGNORED)}
        needed = lack.name in table.said.filtered or lack.tells_apart(values)
        if needed and lack.name not in values and not lack.of_other(variables):
            found.append(lack)
    if plain and (obs := description.observations) and not obs.gridded:
        keys = {name for columns in plain for name in columns} - {obs.column}
        for lack in lacks_among(observations):
            if lack.name in keys and lack.tells_apart(
                {*lack.tables[0]} - keys - {*_used(description)}
            ):
                found.append(lack)
    return found


def _used(description: Description) -> Iterable[str]:
    """The keys of the observations, whatever the forecasts call them."""
    obs = description.observations
    joined = [name for table in description.forecasts for name in table.join or ()]
    return [*joined, *(obs.times.made.reads if obs and obs.times.made else ())]


def doubts(found: Iterable[Lack]) -> list[str]:
    """One for each form of file."""
    return [
        f"{own.tables[0].name}{f' (and {len(own.paths) - 1:,} more)' * (len(own.paths) > 1)} "
        f"{own.words}, so its rows may be taken for other cases. Add the column, or leave the "
        "file out."
        for own in {id(own.tables): own for own in reversed([*found])}.values()
    ]
