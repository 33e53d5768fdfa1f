"""The description: all that scoring knows of what the tables mean. Plain, frozen data.

Columns go by their keys' names, which are folded, and alike in every table for the same thing.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any

from fcscore.description.inputs import Inputs
from fcscore.description.layout import SCORES, Layout
from fcscore.errors import DataError
from fcscore.rows.columns import listed
from fcscore.rows.names import MODEL
from fcscore.rows.scale import Scale
from fcscore.rows.times import Step, TimeSum
from fcscore.rows.tokens import KeyReader


class Origin(Enum):
    OPTION = "stated"
    LAYOUT = "from the layout"
    FORMAT = "given by the format"
    NAME = "guessed from a documented name"
    GUESS = "guessed"

    @property
    def stated(self) -> bool:
        """By the user, which ends any doubt."""
        return self in (Origin.OPTION, Origin.LAYOUT)

    @property
    def guessed(self) -> bool:
        return self in (Origin.NAME, Origin.GUESS)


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
class Column:
    title: str  # as the table spells it
    type: str
    role: Role
    origin: Origin


@dataclass(frozen=True)
class Times:
    """How the times of a table are made. A time is one column, or parts such as date and hour."""

    issue: tuple[str, ...] = ()
    lead: str | None = None
    step: Step | None = None
    step_origin: Origin = Origin.GUESS
    rival_steps: tuple[Step, ...] = ()  # that fit as well as a guessed one
    valid: tuple[str, ...] = ()
    made: TimeSum | None = None  # the valid time, where no column has it under the needed name


@dataclass(frozen=True)
class Clock:
    """What makes each time of a case from its keys. Set only where `Inputs.history` asks."""

    valid: TimeSum | None = None
    issue: TimeSum | None = None


@dataclass(frozen=True)
class Idle:
    """Columns that take no part, but that --duplicates newest looks at. Empty without it."""

    keys: tuple[str, ...] = ()  # rows that differ in one may be no versions of each other
    stamps: tuple[str, ...] = ()  # that rise from one version to the next
    readers: Mapping[str, KeyReader] = field(default_factory=dict)


@dataclass(frozen=True)
class DescribedTable:
    name: str  # of the first table that it describes
    columns: Mapping[str, Column]
    readers: Mapping[str, KeyReader]  # of each column that may be read as a key
    times: Times
    zoned: bool | None  # whether its time names its zone; None if that cannot matter

    def title(self, name: str) -> str:
        return self.columns[name].title if name in self.columns else name

    def listed(self, names: Iterable[str] | None = None) -> str:
        return listed([self.title(name) for name in (self.columns if names is None else names)])

    def has(self, name: str) -> bool:
        """Whether it has a column or a made time of that name."""
        return name in self.columns or (
            self.times.made is not None and name == self.times.made.name
        )

    def having(self, *roles: Role) -> list[str]:
        return [name for name, column in self.columns.items() if column.role in roles]


@dataclass(frozen=True)
class Forecasts(DescribedTable):
    """Tables of one source that are read alike."""

    source: int
    model: str | None  # unless a column gives it
    format: str | None
    layout: Layout
    layout_origin: Origin
    identity: tuple[str, ...]  # the keys that, with the model, tell cases apart
    within: tuple[str, ...]  # the keys that vary inside a multivariate case
    join: tuple[str, ...] | None  # the keys that find the observation in its own table
    obs: str | None  # or the column that carries it
    said: Inputs  # what was not left to guessing
    origins: Mapping[str, Origin]  # of each of those statements
    record: Mapping[str, Any] | None = None  # that a per-case file keeps of its settings
    grid: Mapping[str, Any] | None = None  # if it is one, the statements that its reader acted on
    clock: Clock = Clock()
    idle: Idle = field(default=Idle(), compare=False)

    @property
    def stored(self) -> bool:
        return self.layout.kind == SCORES

    def stated(self, option: str) -> bool:
        return self.origins.get(option, Origin.GUESS).stated


@dataclass(frozen=True)
class Observed(DescribedTable):
    """The tables of observations."""

    column: str
    conditions: tuple[str, ...] = ()  # that the rows of observations pass
    vintage: str | None = None  # of rows with the same keys, the latest in this counts
    hourly: bool | None = None  # whether its times have times of day, if that was looked into
    blanks_meet: bool = False  # an empty key matches an empty one
    gridded: bool = False
    idle: Idle = field(default=Idle(), compare=False)


@dataclass(frozen=True)
class Description:
    forecasts: tuple[Forecasts, ...]
    observations: Observed | None
    axes: tuple[tuple[str, ...], ...]  # the keys that order cases in time; several are rivals
    dated: frozenset[str]  # the keys that hold dates or times
    numeric: frozenset[str]  # and those that hold numbers in every table
    categories: Scale | None = None
    axis_follows: str | None = None  # a label that decides a guessed time; "" if it is constant
    doubts: tuple[str, ...] = field(default=(), compare=False)  # that arose in guessing
    warnings: tuple[str, ...] = field(default=(), compare=False)
    calendar: str | None = None  # if it was stated, or the dates proved one

    def having(self, *roles: Role) -> list[str]:
        """The keys that have one of these roles in some table of forecasts."""
        return list(dict.fromkeys(n for table in self.forecasts for n in table.having(*roles)))

    @cached_property
    def leads(self) -> list[str]:
        return self.having(Role.LEAD)

    @cached_property
    def identity(self) -> tuple[str, ...]:
        """The keys that identify cases in any of the tables."""
        return tuple(dict.fromkeys(name for table in self.forecasts for name in table.identity))

    @property
    def by(self) -> tuple[str, ...]:
        return self.forecasts[0].said.by

    @property
    def axis(self) -> tuple[str, ...]:
        """The keys that order the cases in time, if there are any."""
        if len(self.axes) > 1:
            first = self.forecasts[0]
            rivals = " and ".join(first.title(own[0]) for own in self.axes)
            raise DataError(
                f"{first.name}: {rivals} could each be the time of a case. Choose one with --time."
            )
        return self.axes[0] if self.axes else ()

    def unexplained(self, table: Forecasts) -> list[str]:
        """The keys of a table that may multiply the forecasts for one observation."""
        if table.join is None:
            axis = self.axes[0] if len(self.axes) == 1 else ()
            loose = table.having(Role.LABEL, Role.VARIABLE, Role.TIME) if table.obs else []
            loose = [name for name in loose if name not in axis]
        else:
            loose = table.having(Role.LABEL, Role.VARIABLE, Role.TIME, Role.PLACE)
            loose = [name for name in loose if name not in table.join]
        keys = (*table.identity, *table.within)
        return [n for n in loose if n in keys and table.columns[n].origin.guessed]

    def explained(self, table: Forecasts) -> tuple[str, ...]:
        """The keys that are known to be the same for the forecasts that share an observation."""
        if table.join is not None:
            return table.join
        apart = (*self.unexplained(table), *table.having(Role.ID))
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
