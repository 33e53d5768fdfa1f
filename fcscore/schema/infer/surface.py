"""Giving the files of surface variables the level that the files beside them have: an empty one."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from fcscore.columns.replan import Replan, ReplanHints
from fcscore.columns.table import TableColumns
from fcscore.io.tables.bundles import BundledTable
from fcscore.io.tables.partitions import PartitionedTable
from fcscore.schema.infer import names
from fcscore.schema.missing_columns import MissingColumn, find_missing_columns


def with_blanks(
    tables: Sequence[TableColumns], needed: Callable[[MissingColumn], bool]
) -> list[TableColumns]:
    """Any column that is needed, and that only other variables have."""
    filled = {id(columns): columns for columns in tables}
    for lack in find_missing_columns(tables):
        if not (lack.holds_other_variables(names.VARIABLES) and needed(lack)):
            continue
        title = lack.complete_tables[0].title(lack.name)
        for place, own in ((id(columns), filled[id(columns)]) for columns in lack.tables):
            if isinstance(own.table, BundledTable):
                raise Replan(ReplanHints(separate_files=True))
            if lack.name not in own:
                table = PartitionedTable(own.table, {title: ""}, ())
                filled[place] = own.with_table(table, own.original_names | {lack.name: title})
    return [filled[id(columns)] for columns in tables]


def joined_on(forecasts: Sequence[TableColumns], lack: MissingColumn) -> bool:
    """Whether observations need it. Not if the forecasts give the surface a level, such as 2 m."""
    keys = {name for columns in forecasts for name in columns} - {"value", *names.OBSERVATIONS}
    values = [
        name for name in lack.tables[0] if name not in keys and lack.tables[0].is_numeric(name)
    ]
    alike = (lack.name not in own or own.head_key(lack.name).missing().any() for own in forecasts)
    return lack.name in keys and (any(alike) or lack.is_key(values))
