"""The opened tables that a description speaks of."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from fcscore.rows.columns import Columns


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
