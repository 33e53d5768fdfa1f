"""The opened tables that a description speaks of."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fcscore.rows.columns import Columns
from fcscore.tables.base import Table


@dataclass
class Grids:
    """The sources that are grids, which are opened together with the observations."""

    tables: dict[int, list[Table]] = field(default_factory=dict)  # by source
    observations: list[Columns] | None = None  # None if no source is a grid
    changes: dict[str, Any] = field(default_factory=dict)  # to the options, for other tables
    paths: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Opened:
    forecasts: list[list[Columns]]  # for each of the description's
    places: list[list[int]]  # of those, among the files as they were found
    observations: list[Columns]

    def in_order(self) -> Iterator[tuple[int, Columns]]:
        """Each table of forecasts, after the number of its description."""
        placed = sorted(
            (place, number, at)
            for number, places in enumerate(self.places)
            for at, place in enumerate(places)
        )
        return ((number, self.forecasts[number][at]) for _, number, at in placed)
