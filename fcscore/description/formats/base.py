"""What a named format can say about a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fcscore.description.described import Times
from fcscore.description.inputs import Inputs, Said
from fcscore.description.intervals import Band
from fcscore.description.layout import Layout
from fcscore.rows.columns import Columns
from fcscore.rows.scale import Scale
from fcscore.rows.where import passes


@dataclass(frozen=True)
class Share:
    """A table's forecasts, or those of one of the models that stand side by side in it.

    What it leaves unsaid is guessed, and the user's options overrule it.
    """

    said: Said = field(default_factory=dict)
    model: str | None = None
    # The kinds of forecast on offer, of which each score takes the one that suits it.
    kinds: Mapping[str, Layout] = field(default_factory=dict)
    selector: str | None = None  # the column that names a row's kind, if each has its own rows
    subject: str | None = None  # the column that names what is forecast
    band: Band | None = None  # in place of `kinds`: a point, with any quantiles around it
    # In place of kinds, where the column `family` gives each case one: the ways to read each.
    families: Mapping[str, tuple[Layout, ...]] = field(default_factory=dict)
    spare: tuple[str, ...] = ()  # columns of no use, unless a statement gives them one
    keys: tuple[str, ...] = ()  # columns that tell cases apart, whatever their first rows hold


@dataclass(frozen=True)
class Truth:
    """How to read the observations that belong to a format. What it leaves unsaid is guessed."""

    column: str | None = None
    names: Mapping[str, str] = field(default_factory=dict)  # its columns as the forecasts call them
    conditions: tuple[str, ...] = ()  # as for --where
    blanks_meet: bool = False  # a key that is empty or NA on both sides matches


@dataclass(frozen=True)
class Listing:
    """Categories or named thresholds, as a format's own files list them for some rows."""

    rows: Mapping[str, tuple[str, ...]]  # the labels that those rows may have in some columns
    labels: tuple[str, ...]
    ordered: bool
    source: str  # the file


@dataclass(frozen=True)
class Asked:
    """What a run wants of its observations."""

    forecasts: Sequence[Columns]
    said: Inputs
    paired: Sequence[str]  # the observations' columns that --key names
    kinds: frozenset[str]  # of the forecasts that it takes
    rows: frozenset[str]  # and their names in the selector
    scale: Scale | None
    thresholds: tuple[float, ...] | None  # that the scores name; None if they need exact values

    @property
    def by_name(self) -> bool:
        return bool(self.scale and self.scale.by_name)

    def forecasts_have(self, name: str | None) -> bool:
        return any(name in columns for columns in self.forecasts)

    def keeps(self, column: str, label: str) -> bool:
        """Whether --where lets rows with that label through."""
        return not label or passes(self.said.where, column, label)


class Format:
    name: str  # for --layout
    title: str
    known_by = ""  # its marks, for `fcscore formats`
    gives_way = False  # to a forecast in documented names, which may stand beside its marks
    lacking_observations = ""  # where to look, for the error when there are none
    reads_paths = False  # the place of a file may tell its model
    na: tuple[str, ...] = ()  # its spellings of a missing number, in text

    def own_times(self, columns: Columns) -> Times | None:
        """The issue time and lead of a table that carries its observations, if they are defined."""
        return None

    def recognises(self, columns: Columns) -> bool:
        raise NotImplementedError

    def fits(self, columns: Columns) -> bool:
        """Whether a table can be read so when --layout says to."""
        return self.recognises(columns)

    def shares(self, columns: Columns) -> list[Share]:
        raise NotImplementedError

    def model(self, columns: Columns) -> str | None:
        """The model's name, if the file's place gives it."""
        return None

    def is_uniform(self, folder: Path) -> bool:
        """Whether a folder's files are one model's, with the same meaning under the same header."""
        return False

    def names_truth(self, path: str) -> bool:
        """Whether the name of a file of observations tells what they are of."""
        return False

    def categories(self, columns: Columns) -> list[Listing]:
        return []

    def forecasts_in(self, folder: Path) -> Path | None:
        """Where the forecasts are, if the user names a folder of this format as a whole."""
        return None

    def observations_in(self, path: Path, by_name: bool) -> Path | Sequence[Path] | None:
        """The observations, if the user names their place. `by_name`, they must be categories."""
        return None

    def observations_for(self, columns: Columns, by_name: bool) -> Path | Sequence[Path] | None:
        """The observations that go with a table, if the user names none."""
        return None

    def arrange(self, obs: list[Columns], asked: Asked) -> list[Columns] | None:
        """Its own observations as tables with the same keys and one observation to a row."""
        return None

    def truth(self, forecasts: Columns, obs: Columns, by_name: bool) -> Truth | None:
        """What it knows of these observations, whichever format the forecasts have."""
        return None
