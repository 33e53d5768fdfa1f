"""A description in the making."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from fcscore.description.described import Origin, Times
from fcscore.description.formats.base import Format, Share
from fcscore.description.guess import names
from fcscore.description.inputs import Inputs
from fcscore.description.layout import SCORES, Layout
from fcscore.rows.columns import Columns
from fcscore.rows.names import MODEL, fold

_RENAMED = (
    "time",
    "id",
    "ignore",
    "issue_time",
    "valid_time",
    "by",
    "lead",
    "over",
    "weight",
    "scale",
)


class Need(Protocol):
    """What guessing must know of a score, or of anything else that is measured on cases."""

    @property
    def name(self) -> str: ...

    @property
    def kinds(self) -> Sequence[str]:
        """The kinds of forecast that it takes, the most suitable first."""

    @property
    def columns(self) -> Sequence[str]:
        """The per-case columns that it gives."""

    def check(self, kind: Any) -> None:
        """Raise a UsageError if its settings do not suit that kind."""


@dataclass
class Draft:
    """Tables of one source that have the same columns, as far as they have been understood."""

    tables: list[Columns]
    places: list[int]  # of those tables among all that were opened
    said: Inputs  # folded
    origins: dict[str, Origin]  # of each statement
    format: Format | None = None
    share: Share = field(default_factory=Share)
    record: Mapping[str, Any] | None = None
    layout: Layout = field(init=False)
    layout_origin: Origin = Origin.NAME
    spare: set[str] = field(default_factory=set)  # columns that are known to be of no use
    identity: list[str] = field(default_factory=list)
    join: list[str] | None = None  # None when the table needs no other for its observations
    obs: str | None = None  # its own column of observations
    copy: str | None = None  # its column that has the name of the observations' own
    obs_origin: Origin = Origin.NAME
    times: Times = field(default_factory=Times)

    @property
    def columns(self) -> Columns:
        return self.tables[0]

    @property
    def stored(self) -> bool:
        return self.layout.kind == SCORES

    def stated_by_option(self, option: str) -> bool:
        return self.origins.get(option) is Origin.OPTION

    def own(self, option: str) -> tuple[str, ...]:
        """The columns that a statement names, if the table has them all."""
        value = getattr(self.said, option) or ()
        named = (value,) if isinstance(value, str) else value
        return named if all(name in self.columns for name in named) else ()

    def original(self, name: str) -> str:
        """A column's name before any renaming."""
        return fold(self.columns.title(name))

    def rename(self, old: str, new: str, statements: bool = True) -> None:
        """Know a column by another name, and by default let the statements follow it."""
        if old not in self.columns or old == new:
            return
        for columns in self.tables:
            columns.rename(old, new)

        def moved(value: Any) -> Any:
            return (
                tuple(map(moved, value))
                if isinstance(value, tuple)
                else {old: new}.get(value, value)
            )

        if statements:
            self.said = replace(self.said, **{n: moved(getattr(self.said, n)) for n in _RENAMED})

    def observation_names(self) -> list[str]:
        return observation_names(self.columns, self.said)

    def reserved(self, obs: Columns | None) -> set[str]:
        """The columns that cannot hold the forecast."""
        said = self.said
        reserved: set[str | None] = {*said.identifying, *said.ignore, MODEL, "model_id"}
        reserved |= {*names.OBSERVATIONS, *said.factors, *said.threshold_cols}
        if obs is None:
            reserved.add(said.obs_col)
        elif "location" in obs:
            reserved.add("location")
        return set(self.columns) & reserved

    def others(self) -> list[str]:
        """The columns that are neither forecast, model, observation nor weight."""
        said = self.said
        taken = {*self.layout.columns(), MODEL, "model_id", *said.ignore, *self.spare, self.obs}
        for name in said.factors:
            if not (name in (*said.identifying, *names.COORDINATES) or names.is_lead(name)):
                taken.add(name)
        taken |= set(said.threshold_cols) - {*said.identifying, *said.by}
        taken |= set(self.observation_names())
        return [name for name in self.columns if name not in taken]


def observation_names(columns: Columns, said: Inputs) -> list[str]:
    taken = (*said.identifying, *said.obs_time, *said.ignore)
    found = [name for name in columns.among(names.OBSERVATIONS) if name not in taken]
    return [name for name in found if name != "y" or "x" not in columns]
