"""A description in the making."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from fcscore.columns.names import MODEL, fold_name
from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import ForecastDeclaration, Format
from fcscore.schema.infer import names
from fcscore.schema.input_options import InputOptions
from fcscore.schema.layout import SCORES, Layout
from fcscore.schema.schema import Provenance, TimeColumns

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


class MeasureNeeds(Protocol):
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
class SchemaBuilder:
    """Tables of one source that have the same columns, as far as they have been understood."""

    tables: list[TableColumns]
    positions: list[int]  # of those tables among all that were opened
    declared: InputOptions  # folded
    origins: dict[str, Provenance]  # of each statement
    format: Format | None = None
    declaration: ForecastDeclaration = field(default_factory=ForecastDeclaration)
    case_metadata: Mapping[str, Any] | None = None
    layout: Layout = field(init=False)
    layout_origin: Provenance = Provenance.NAME
    spare: set[str] = field(default_factory=set)  # columns that are known to be of no use
    identity: list[str] = field(default_factory=list)
    join: list[str] | None = None  # None when the table needs no other for its observations
    obs: str | None = None  # its own column of observations
    obs_copy: str | None = None  # its column that has the name of the observations' own
    obs_origin: Provenance = Provenance.NAME
    times: TimeColumns = field(default_factory=TimeColumns)

    @property
    def columns(self) -> TableColumns:
        return self.tables[0]

    @property
    def holds_scores(self) -> bool:
        return self.layout.kind == SCORES

    def is_set_by_option(self, option: str) -> bool:
        return self.origins.get(option) is Provenance.OPTION

    def declared_columns(self, option: str) -> tuple[str, ...]:
        """The columns that a statement names, if the table has them all."""
        value = getattr(self.declared, option) or ()
        named = (value,) if isinstance(value, str) else value
        return named if all(name in self.columns for name in named) else ()

    def original_name(self, name: str) -> str:
        """A column's name before any renaming."""
        return fold_name(self.columns.title(name))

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
            self.declared = replace(
                self.declared, **{n: moved(getattr(self.declared, n)) for n in _RENAMED}
            )

    def observation_names(self) -> list[str]:
        return observation_names(self.columns, self.declared)

    def reserved_columns(self, obs: TableColumns | None) -> set[str]:
        """The columns that cannot hold the forecast."""
        said = self.declared
        reserved: set[str | None] = {*said.identity_columns, *said.ignore, MODEL, "model_id"}
        reserved |= {*names.OBSERVATIONS, *said.factor_columns, *said.threshold_cols}
        if obs is None:
            reserved.add(said.obs_col)
        elif "location" in obs:
            reserved.add("location")
        return set(self.columns) & reserved

    def other_columns(self) -> list[str]:
        """The columns that are neither forecast, model, observation nor weight."""
        said = self.declared
        taken = {*self.layout.columns(), MODEL, "model_id", *said.ignore, *self.spare, self.obs}
        for name in said.factor_columns:
            if not (name in (*said.identity_columns, *names.COORDINATES) or names.is_lead(name)):
                taken.add(name)
        taken |= set(said.threshold_cols) - {*said.identity_columns, *said.by}
        taken |= set(self.observation_names())
        return [name for name in self.columns if name not in taken]


def observation_names(columns: TableColumns, said: InputOptions) -> list[str]:
    taken = (*said.identity_columns, *said.obs_time, *said.ignore)
    found = [name for name in columns.existing(names.OBSERVATIONS) if name not in taken]
    return [name for name in found if name != "y" or "x" not in columns]
