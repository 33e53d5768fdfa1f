"""The opened tables that a description speaks of."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fcscore.columns.table import TableColumns
from fcscore.io.tables.base import Table


@dataclass
class OpenedGrids:
    """The sources that are grids, which are opened together with the observations."""

    tables: dict[int, list[Table]] = field(default_factory=dict)  # by source
    observations: list[TableColumns] | None = None  # None if no source is a grid
    option_changes: dict[str, Any] = field(default_factory=dict)  # to the options, for other tables
    paths: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class OpenedTables:
    forecasts: list[list[TableColumns]]  # for each of the description's
    positions: list[list[int]]  # of those, among the files as they were found
    observations: list[TableColumns]

    def in_order(self) -> Iterator[tuple[int, TableColumns]]:
        """Each table of forecasts, after the number of its description."""
        placed = sorted(
            (place, number, at)
            for number, places in enumerate(self.positions)
            for at, place in enumerate(places)
        )
        return ((number, self.forecasts[number][at]) for _, number, at in placed)
