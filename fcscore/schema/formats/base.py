"""What a named format can say about a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fcscore.columns.categories import CategoryScale
from fcscore.columns.table import TableColumns
from fcscore.columns.where import label_passes
from fcscore.schema.input_options import InputOptions, OptionValues
from fcscore.schema.intervals import IntervalColumns
from fcscore.schema.layout import Layout
from fcscore.schema.schema import TimeColumns


@dataclass(frozen=True)
class ForecastDeclaration:
    """A table's forecasts, or those of one of the models that stand side by side in it.

    What it leaves unsaid is guessed, and the user's options overrule it.
    """

    declared: OptionValues = field(default_factory=dict)
    model: str | None = None
    # The kinds of forecast on offer, of which each score takes the one that suits it.
    kinds: Mapping[str, Layout] = field(default_factory=dict)
    selector: str | None = None  # the column that names a row's kind, if each has its own rows
    target_key: str | None = None  # the column that names what is forecast
    interval: IntervalColumns | None = (
        None  # in place of `kinds`: a point, with any quantiles around it
    )
    # In place of kinds, where the column `family` gives each case one: the ways to read each.
    families: Mapping[str, tuple[Layout, ...]] = field(default_factory=dict)
    spare: tuple[str, ...] = ()  # columns of no use, unless a statement gives them one
    keys: tuple[str, ...] = ()  # columns that tell cases apart, whatever their first rows hold


@dataclass(frozen=True)
class ObservationDeclaration:
    """How to read the observations that belong to a format. What it leaves unsaid is guessed."""

    column: str | None = None
    renames: Mapping[str, str] = field(
        default_factory=dict
    )  # its columns as the forecasts call them
    conditions: tuple[str, ...] = ()  # as for --where
    blanks_match: bool = False  # a key that is empty or NA on both sides matches


@dataclass(frozen=True)
class CategoryListing:
    """Categories or named thresholds, as a format's own files list them for some rows."""

    rows: Mapping[str, tuple[str, ...]]  # the labels that those rows may have in some columns
    labels: tuple[str, ...]
    ordered: bool
    source: str  # the file


@dataclass(frozen=True)
class ObservationRequest:
    """What a run wants of its observations."""

    forecasts: Sequence[TableColumns]
    declared: InputOptions
    key_columns: Sequence[str]  # the observations' columns that --key names
    kinds: frozenset[str]  # of the forecasts that it takes
    row_kinds: frozenset[str]  # and their names in the selector
    scale: CategoryScale | None
    thresholds: tuple[float, ...] | None  # that the scores name; None if they need exact values

    @property
    def by_name(self) -> bool:
        return bool(self.scale and self.scale.by_name)

    def forecasts_have(self, name: str | None) -> bool:
        return any(name in columns for columns in self.forecasts)

    def keeps(self, column: str, label: str) -> bool:
        """Whether --where lets rows with that label through."""
        return not label or label_passes(self.declared.where, column, label)


class Format:
    name: str  # for --layout
    title: str
    known_by = ""  # its marks, for `fcscore formats`
    is_fallback = False  # to a forecast in documented names, which may stand beside its marks
    observations_hint = ""  # where to look, for the error when there are none
    model_in_path = False  # the place of a file may tell its model
    na: tuple[str, ...] = ()  # its spellings of a missing number, in text

    def time_columns(self, columns: TableColumns) -> TimeColumns | None:
        """The issue time and lead of a table that carries its observations, if they are defined."""
        return None

    def recognises(self, columns: TableColumns) -> bool:
        raise NotImplementedError

    def can_read(self, columns: TableColumns) -> bool:
        """Whether a table can be read so when --layout says to."""
        return self.recognises(columns)

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        raise NotImplementedError

    def model(self, columns: TableColumns) -> str | None:
        """The model's name, if the file's place gives it."""
        return None

    def is_model_folder(self, folder: Path) -> bool:
        """Whether a folder's files are one model's, with the same meaning under the same header."""
        return False

    def names_target(self, path: str) -> bool:
        """Whether the name of a file of observations tells what they are of."""
        return False

    def categories(self, columns: TableColumns) -> list[CategoryListing]:
        return []

    def forecasts_in(self, folder: Path) -> Path | None:
        """Where the forecasts are, if the user names a folder of this format as a whole."""
        return None

    def observations_in(self, path: Path, by_name: bool) -> Path | Sequence[Path] | None:
        """The observations, if the user names their place. `by_name`, they must be categories."""
        return None

    def observations_for(
        self, columns: TableColumns, by_name: bool
    ) -> Path | Sequence[Path] | None:
        """The observations that go with a table, if the user names none."""
        return None

    def reshape_observations(
        self, obs: list[TableColumns], asked: ObservationRequest
    ) -> list[TableColumns] | None:
        """Its own observations as tables with the same keys and one observation to a row."""
        return None

    def declare_observations(
        self, forecasts: TableColumns, obs: TableColumns, by_name: bool
    ) -> ObservationDeclaration | None:
        """What it knows of these observations, whichever format the forecasts have."""
        return None
