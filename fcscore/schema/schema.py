"""The description: all that scoring knows of what the tables mean. Plain, frozen data.

Columns go by their keys' names, which are folded, and alike in every table for the same thing.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any

from fcscore.columns.categories import CategoryScale
from fcscore.columns.names import MODEL
from fcscore.columns.table import format_column_names
from fcscore.columns.times import DerivedTime, TimeStep
from fcscore.columns.tokens import KeyReader
from fcscore.diagnostics import DataError
from fcscore.schema.input_options import InputOptions
from fcscore.schema.layout import SCORES, Layout


class Provenance(Enum):
    OPTION = "stated"
    LAYOUT = "from the layout"
    FORMAT = "given by the format"
    NAME = "guessed from a documented name"
    GUESS = "guessed"

    @property
    def is_declared(self) -> bool:
        """By the user, which ends any doubt."""
        return self in (Provenance.OPTION, Provenance.LAYOUT)

    @property
    def is_inferred(self) -> bool:
        return self in (Provenance.NAME, Provenance.GUESS)


class Role(Enum):
    FORECAST = "forecast"
    MODEL = "model"
    OBSERVATION = "observation"
    WEIGHT = "case weight"
    SCALE = "scale of the scores"
    THRESHOLD = "threshold"
    ISSUE = "issue time"
    LEAD = "lead"
    VALID = "valid time"
    HOUR = "hour"  # that is not a part of those
    TIME = "time"  # likewise
    PLACE = "place"
    VARIABLE = "variable"
    ID = "identity"  # along which forecasts may share an observation
    LABEL = "label"  # tells cases apart, for all that is known
    SPARE = "spare"  # known to be of no use, as the mean beside the members is
    COPY = "copy of the observation"
    IGNORED = "ignored"
    NONE = "no role"


@dataclass(frozen=True)
class ColumnSchema:
    title: str  # as the table spells it
    type: str
    role: Role
    origin: Provenance


@dataclass(frozen=True)
class TimeColumns:
    """How the times of a table are made. A time is one column, or parts such as date and hour."""

    issue: tuple[str, ...] = ()
    lead: str | None = None
    step: TimeStep | None = None
    step_origin: Provenance = Provenance.GUESS
    alternative_steps: tuple[TimeStep, ...] = ()  # that fit as well as a guessed one
    valid: tuple[str, ...] = ()
    derived: DerivedTime | None = (
        None  # the valid time, where no column has it under the needed name
    )


@dataclass(frozen=True)
class CaseTimes:
    """What makes each time of a case from its keys. Set only where `Inputs.history` asks."""

    valid: DerivedTime | None = None
    issue: DerivedTime | None = None


@dataclass(frozen=True)
class VersionColumns:
    """Columns that take no part, but that --duplicates newest looks at. Empty without it."""

    keys: tuple[str, ...] = ()  # rows that differ in one may be no versions of each other
    stamps: tuple[str, ...] = ()  # that rise from one version to the next
    readers: Mapping[str, KeyReader] = field(default_factory=dict)


@dataclass(frozen=True)
class TableSchema:
    name: str  # of the first table that it describes
    columns: Mapping[str, ColumnSchema]
    readers: Mapping[str, KeyReader]  # of each column that may be read as a key
    times: TimeColumns
    has_zone: bool | None  # whether its time names its zone; None if that cannot matter

    def title(self, name: str) -> str:
        return self.columns[name].title if name in self.columns else name

    def listed(self, names: Iterable[str] | None = None) -> str:
        return format_column_names(
            [self.title(name) for name in (self.columns if names is None else names)]
        )

    def has(self, name: str) -> bool:
        """Whether it has a column or a made time of that name."""
        return name in self.columns or (
            self.times.derived is not None and name == self.times.derived.name
        )

    def with_role(self, *roles: Role) -> list[str]:
        return [name for name, column in self.columns.items() if column.role in roles]


@dataclass(frozen=True)
class ForecastSchema(TableSchema):
    """Tables of one source that are read alike."""

    source: int
    model: str | None  # unless a column gives it
    format: str | None
    layout: Layout
    layout_origin: Provenance
    identity: tuple[str, ...]  # the keys that, with the model, tell cases apart
    within: tuple[str, ...]  # the keys that vary inside a multivariate case
    join: tuple[str, ...] | None  # the keys that find the observation in its own table
    obs: str | None  # or the column that carries it
    declared: InputOptions  # what was not left to guessing
    origins: Mapping[str, Provenance]  # of each of those statements
    case_metadata: Mapping[str, Any] | None = None  # that a per-case file keeps of its settings
    grid_options: Mapping[str, Any] | None = (
        None  # if it is one, the statements that its reader acted on
    )
    case_times: CaseTimes = CaseTimes()
    version_columns: VersionColumns = field(default=VersionColumns(), compare=False)

    @property
    def holds_scores(self) -> bool:
        return self.layout.kind == SCORES

    def is_declared(self, option: str) -> bool:
        return self.origins.get(option, Provenance.GUESS).is_declared


@dataclass(frozen=True)
class ObservationSchema(TableSchema):
    """The tables of observations."""

    column: str
    conditions: tuple[str, ...] = ()  # that the rows of observations pass
    vintage: str | None = None  # of rows with the same keys, the latest in this counts
    hourly: bool | None = None  # whether its times have times of day, if that was looked into
    blanks_match: bool = False  # an empty key matches an empty one
    gridded: bool = False
    version_columns: VersionColumns = field(default=VersionColumns(), compare=False)


@dataclass(frozen=True)
class Schema:
    forecasts: tuple[ForecastSchema, ...]
    observations: ObservationSchema | None
    time_axes: tuple[tuple[str, ...], ...]  # the keys that order cases in time; several are rivals
    time_keys: frozenset[str]  # the keys that hold dates or times
    numeric_keys: frozenset[str]  # and those that hold numbers in every table
    categories: CategoryScale | None = None
    time_axis_follows: str | None = (
        None  # a label that decides a guessed time; "" if it is constant
    )
    doubts: tuple[str, ...] = field(default=(), compare=False)  # that arose in guessing
    warnings: tuple[str, ...] = field(default=(), compare=False)
    calendar: str | None = None  # if it was stated, or the dates proved one

    def with_role(self, *roles: Role) -> list[str]:
        """The keys that have one of these roles in some table of forecasts."""
        return list(dict.fromkeys(n for table in self.forecasts for n in table.with_role(*roles)))

    @cached_property
    def leads(self) -> list[str]:
        return self.with_role(Role.LEAD)

    @cached_property
    def identity(self) -> tuple[str, ...]:
        """The keys that identify cases in any of the tables."""
        return tuple(dict.fromkeys(name for table in self.forecasts for name in table.identity))

    @property
    def by(self) -> tuple[str, ...]:
        return self.forecasts[0].declared.by

    @property
    def time_axis(self) -> tuple[str, ...]:
        """The keys that order the cases in time, if there are any."""
        if len(self.time_axes) > 1:
            first = self.forecasts[0]
            rivals = " and ".join(first.title(own[0]) for own in self.time_axes)
            raise DataError(
                f"{first.name}: {rivals} could each be the time of a case. Choose one with --time."
            )
        return self.time_axes[0] if self.time_axes else ()

    def unexplained_keys(self, table: ForecastSchema) -> list[str]:
        """The keys of a table that may multiply the forecasts for one observation."""
        if table.join is None:
            axis = self.time_axes[0] if len(self.time_axes) == 1 else ()
            loose = table.with_role(Role.LABEL, Role.VARIABLE, Role.TIME) if table.obs else []
            loose = [name for name in loose if name not in axis]
        else:
            loose = table.with_role(Role.LABEL, Role.VARIABLE, Role.TIME, Role.PLACE)
            loose = [name for name in loose if name not in table.join]
        keys = (*table.identity, *table.within)
        return [n for n in loose if n in keys and table.columns[n].origin.is_inferred]

    def observation_keys(self, table: ForecastSchema) -> tuple[str, ...]:
        """The keys that are known to be the same for the forecasts that share an observation."""
        if table.join is not None:
            return table.join
        apart = (*self.unexplained_keys(table), *table.with_role(Role.ID))
        return tuple(name for name in table.identity if name not in apart)

    @cached_property
    def titles(self) -> dict[str, str]:
        """Keys' names as the user's files spell them."""
        tables = [*self.forecasts, *filter(None, [self.observations])]
        return {
            name: column.title
            for table in reversed(tables)
            for name, column in table.columns.items()
            if name == column.title.strip().casefold()
        } | {MODEL: MODEL}
