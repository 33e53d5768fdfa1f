"""The plan: for every table, how its rows are decoded and how they become cases."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from fcscore.cases.observations import Observations
from fcscore.description.described import Description, Forecasts
from fcscore.description.inputs import Inputs
from fcscore.description.layout import Layout
from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoder
from fcscore.rows.lessons import Lessons
from fcscore.rows.scale import Scale
from fcscore.rows.where import Condition
from fcscore.tables.arrivals import Arrival, arrivals_of
from fcscore.tables.bundles import paths_of
from fcscore.tables.expansions import Expansion
from fcscore.tables.partitions import TableAtLead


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
    threshold_cols: tuple[str, ...] = ()  # likewise
    conditions: tuple[Condition, ...] = ()  # those that need the observations
    over: tuple[str, ...] = ()
    within: tuple[str, ...] = ()  # the keys that vary inside a multivariate case, `over` too
    transform: str | None = None
    crossing: str | None = None
    folded: bool = False  # the rows are wide, but were long: a case may have more rows elsewhere
    shared_along: tuple[str, ...] | None = None  # keys that the audit must see whole groups of
    distinct: bool = False  # no case can come twice, as in a grid
    divisor: str | None = None  # the column of --scale, which is found as the weight is
    divided: bool = False  # the scores come from a per-case file, which has done that
    circular: float | None = None
    titles: dict[str, str] = field(default_factory=dict, compare=False)  # of the number columns

    @property
    def grouped(self) -> bool:
        """Whether a case has several rows."""
        return self.layout.long or bool(self.over)

    @property
    def observed(self) -> bool:
        return self.join is not None or self.obs is not None


@dataclass(frozen=True)
class Reading:
    columns: Columns
    decoder: Decoder
    casting: Casting
    described: Forecasts

    @property
    def lead(self) -> tuple[str, str] | None:
        """The column that is added to a table with a column for each lead, and its value."""
        table = self.columns.table
        return table.lead if isinstance(table, TableAtLead) else None


@dataclass
class Plan:
    description: Description
    inputs: Inputs
    lessons: Lessons
    readings: list[Reading]
    observations: Observations | None
    observation_tables: list[Columns]
    by: tuple[str, ...]
    doubts: list[str] = field(default_factory=list)  # that stand before any case is read
    expansions: list[Expansion] = field(default_factory=list)  # what may have been one glob

    @property
    def time(self) -> tuple[str, ...]:
        """The keys that order the cases in time, if there are any."""
        return self.description.axis

    @property
    def dated(self) -> frozenset[str]:
        return self.description.dated

    @property
    def identity(self) -> tuple[str, ...]:
        return self.description.identity

    @property
    def categories(self) -> Scale | None:
        return self.description.categories

    @property
    def paths(self) -> list[str]:
        """Every file that is read."""
        tables = [reading.columns for reading in self.readings] + self.observation_tables
        return [path for columns in tables for path in paths_of(columns.table)]

    def arrival(self, reading: Reading) -> Arrival:
        """When its file came, as against the other forecasts."""
        return self._arrivals[reading.columns.source, reading.columns.name]

    @cached_property
    def _arrivals(self) -> dict[tuple[int, str], Arrival]:
        tables = {(r.columns.source, r.columns.name): r.columns.table for r in self.readings}
        return dict(zip(tables, arrivals_of(tables.values()), strict=True))

    def title(self, name: str) -> str:
        return self.description.titles.get(name, name)
