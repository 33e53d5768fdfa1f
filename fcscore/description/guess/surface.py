"""Giving the files of surface variables the level that the files beside them have: an empty one."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from fcscore.description.guess import names
from fcscore.description.uneven import Lack, lacks_among
from fcscore.rows.columns import Columns
from fcscore.rows.lessons import Lessons, Replan
from fcscore.tables.bundles import Bundle
from fcscore.tables.partitions import PartitionedTable


def with_blanks(tables: Sequence[Columns], needed: Callable[[Lack], bool]) -> list[Columns]:
    """Any column that is needed, and that only other variables have."""
    filled = {id(columns): columns for columns in tables}
    for lack in lacks_among(tables):
        if not (lack.of_other(names.VARIABLES) and needed(lack)):
            continue
        title = lack.fuller[0].title(lack.name)
        for place, own in ((id(columns), filled[id(columns)]) for columns in lack.tables):
            if isinstance(own.table, Bundle):
                raise Replan(Lessons(apart=True))
            if lack.name not in own:
                table = PartitionedTable(own.table, {title: ""}, ())
                filled[place] = own.viewed(table, own.actual | {lack.name: title})
    return [filled[id(columns)] for columns in tables]


def joined_on(forecasts: Sequence[Columns], lack: Lack) -> bool:
    """Whether observations need it. Not if the forecasts give the surface a level, such as 2 m."""
    keys = {name for columns in forecasts for name in columns} - {"value", *names.OBSERVATIONS}
    values = [name for name in lack.tables[0] if name not in keys and lack.tables[0].numeric(name)]
    alike = (lack.name not in own or own.head(lack.name).missing().any() for own in forecasts)
    return lack.name in keys and (any(alike) or lack.tells_apart(values))
