"""The plan: for every table, how its rows are decoded and how they become cases."""

from __future__ import annotations

from dataclasses import dataclass, field

from fcscore.cases.layouts.base import Layout
from fcscore.cases.layouts.simple import Scale
from fcscore.cases.observations import Observations
from fcscore.description.inputs import Inputs
from fcscore.errors import DataError
from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoder
from fcscore.rows.lessons import Lessons
from fcscore.rows.where import Condition


@dataclass(frozen=True)
class Casting:
    """How decoded rows become cases. Tables with equal castings can share the rows of a case."""

    layout: Layout
    identity: tuple[str, ...]  # the keys that, with the model, tell cases apart
    join: tuple[str, ...] | None = None  # the keys that find the observation in its own table
    obs: str | None = None  # or the column that carries it
    scale: Scale | None = None  # when observations are the names of categories
    by: tuple[str, ...] = ()  # from the forecasts or, failing that, from the observations
    weight: str | None = None  # likewise
    conditions: tuple[Condition, ...] = ()  # those that need the observations
    over: str | None = None
    within: tuple[str, ...] = ()  # the keys that vary inside a multivariate case, `over` too
    transform: str | None = None
    folded: bool = False  # the rows are wide, but were long: a case may have more rows elsewhere
    titles: dict[str, str] = field(default_factory=dict, compare=False)  # as a file spells names

    @property
    def grouped(self) -> bool:
        """Whether a case has several rows."""
        return self.layout.long or self.over is not None

    @property
    def observed(self) -> bool:
        return self.join is not None or self.obs is not None


@dataclass(frozen=True)
class Reading:
    columns: Columns
    decoder: Decoder
    casting: Casting


@dataclass
class Plan:
    inputs: Inputs
    lessons: Lessons
    readings: list[Reading]
    observations: Observations | None
    observation_tables: list[Columns]
    by: tuple[str, ...]
    times: list[tuple[str, ...]]  # the keys that order cases in time; several readings are rivals
    dated: frozenset[str]  # the keys that hold dates or times
    titles: dict[str, str]  # folded names as the user's files spell them
    warnings: list[str] = field(default_factory=list)
    categories: Scale | None = None

    @property
    def time(self) -> tuple[str, ...]:
        """The keys that order the cases in time, if there are any."""
        if len(self.times) > 1:
            rivals = " and ".join(self.title(own[0]) for own in self.times)
            raise DataError(
                f"{self.readings[0].columns.name}: {rivals} could each be the time of a case. "
                "Choose one with --time."
            )
        return self.times[0] if self.times else ()

    @property
    def identity(self) -> tuple[str, ...]:
        """The keys that identify cases in any of the tables."""
        return tuple(
            dict.fromkeys(n for reading in self.readings for n in reading.casting.identity)
        )

    @property
    def paths(self) -> list[str]:
        """Every file that is read."""
        tables = [reading.columns for reading in self.readings] + self.observation_tables
        return [columns.table.path for columns in tables if columns.table.path]

    def title(self, name: str) -> str:
        return self.titles.get(name, name)
