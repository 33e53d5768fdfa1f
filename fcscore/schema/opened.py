"""The opened tables of a run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fcscore.columns.table import TableColumns
from fcscore.io.tables.base import Table

OBSERVATION_SOURCE = -1  # the observations' number among the sources


@dataclass
class OpenedGrids:
    """The sources that are grids. They are opened together with the observations.

    Attributes:
        tables: The tables of forecasts, by the number of their source.
        observations: The tables that forecasts are joined with. None if no source is a grid.
        option_changes: Options to replace, so that plain tables can be joined with those.
        paths: All the gridded files that are read, any mask included.
    """

    tables: dict[int, list[Table]] = field(default_factory=dict)
    observations: list[TableColumns] | None = None
    option_changes: dict[str, Any] = field(default_factory=dict)
    paths: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class OpenedTables:
    """The tables that a `Schema` describes.

    Attributes:
        forecasts: The tables of each of `Schema.forecasts`.
        positions: For each of those tables, its position among the files as they were found.
        observations: The tables of observations.
    """

    forecasts: list[list[TableColumns]]
    positions: list[list[int]]
    observations: list[TableColumns]

    def in_order(self) -> Iterator[tuple[int, TableColumns]]:
        """Each table of forecasts in the order of the files, after the index of its schema."""
        order = sorted(
            (position, schema_index, table_index)
            for schema_index, positions in enumerate(self.positions)
            for table_index, position in enumerate(positions)
        )
        for _, schema_index, table_index in order:
            yield schema_index, self.forecasts[schema_index][table_index]
