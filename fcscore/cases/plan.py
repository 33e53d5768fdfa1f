"""The plan: for every table, how its rows are decoded and how they become cases."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from fcscore.cases.observations import Observations
from fcscore.columns.categories import CategoryScale
from fcscore.columns.decoder import BatchDecoder
from fcscore.columns.replan import ReplanHints
from fcscore.columns.table import TableColumns
from fcscore.columns.where import Condition
from fcscore.io.file_order import FileArrival, table_arrivals
from fcscore.io.shell_globs import ExpandedGlob
from fcscore.io.tables.bundles import table_paths
from fcscore.io.tables.partitions import SingleLeadTable
from fcscore.schema.input_options import InputOptions
from fcscore.schema.layout import Layout
from fcscore.schema.schema import ForecastSchema, Schema


@dataclass(frozen=True)
class CaseSpec:
    """How decoded rows become cases. Tables with equal castings can share the rows of a case."""

    layout: Layout
    identity: tuple[str, ...]  # the keys that, with the model, tell cases apart
    join: tuple[str, ...] | None = None  # the keys that find the observation in its own table
    obs: str | None = None  # or the column that carries it
    categories: CategoryScale | None = None  # when observations are the names of categories
    by: tuple[str, ...] = ()  # from the forecasts or, failing that, from the observations
    weight: str | None = None  # likewise
    threshold_cols: tuple[str, ...] = ()  # likewise
    conditions: tuple[Condition, ...] = ()  # those that need the observations
    over: tuple[str, ...] = ()
    within: tuple[str, ...] = ()  # the keys that vary inside a multivariate case, `over` too
    transform: str | None = None
    crossing: str | None = None
    reshaped: bool = False  # the rows are wide, but were long: a case may have more rows elsewhere
    shared_along: tuple[str, ...] | None = None  # keys that the audit must see whole groups of
    known_unique: bool = False  # no case can come twice, as in a grid
    scale_column: str | None = None  # the column of --scale, which is found as the weight is
    already_scaled: bool = False  # the scores come from a per-case file, which has done that
    circular: float | None = None
    titles: dict[str, str] = field(default_factory=dict, compare=False)  # of the number columns

    @property
    def is_multi_row(self) -> bool:
        """Whether a case has several rows."""
        return self.layout.is_long or bool(self.over)

    @property
    def has_observations(self) -> bool:
        return self.join is not None or self.obs is not None


@dataclass(frozen=True)
class TablePlan:
    columns: TableColumns
    decoder: BatchDecoder
    spec: CaseSpec
    schema: ForecastSchema

    @property
    def lead(self) -> tuple[str, str] | None:
        """The column that is added to a table with a column for each lead, and its value."""
        table = self.columns.table
        return table.lead if isinstance(table, SingleLeadTable) else None


@dataclass
class RunPlan:
    schema: Schema
    inputs: InputOptions
    hints: ReplanHints
    tables: list[TablePlan]
    observations: Observations | None
    observation_tables: list[TableColumns]
    by: tuple[str, ...]
    doubts: list[str] = field(default_factory=list)  # that stand before any case is read
    expansions: list[ExpandedGlob] = field(default_factory=list)  # what may have been one glob

    @property
    def time(self) -> tuple[str, ...]:
        """The keys that order the cases in time, if there are any."""
        return self.schema.time_axis

    @property
    def dated(self) -> frozenset[str]:
        return self.schema.time_keys

    @property
    def identity(self) -> tuple[str, ...]:
        return self.schema.identity

    @property
    def categories(self) -> CategoryScale | None:
        return self.schema.categories

    @property
    def paths(self) -> list[str]:
        """Every file that is read."""
        tables = [reading.columns for reading in self.tables] + self.observation_tables
        return [path for columns in tables for path in table_paths(columns.table)]

    def arrival(self, reading: TablePlan) -> FileArrival:
        """When its file came, as against the other forecasts."""
        return self._arrivals[reading.columns.source, reading.columns.name]

    @cached_property
    def _arrivals(self) -> dict[tuple[int, str], FileArrival]:
        tables = {(r.columns.source, r.columns.name): r.columns.table for r in self.tables}
        return dict(zip(tables, table_arrivals(tables.values()), strict=True))

    def title(self, name: str) -> str:
        return self.schema.titles.get(name, name)
