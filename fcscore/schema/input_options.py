"""What the user says about the files. Each field is the command-line option of the same name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from fcscore.columns.names import MODEL, fold_name
from fcscore.columns.times import TimeStep
from fcscore.columns.where import Condition
from fcscore.diagnostics import UsageError, WarningPolicy, suggestion
from fcscore.io.tables.base import ReadOptions
from fcscore.times.calendars import normalize_calendar
from fcscore.times.zones import check_zone

OptionValues = Mapping[str, Any]  # some fields of Statements or of ReadOptions, by name

# Those that say where the forecast is.
FORECAST_OPTIONS = (
    "members", "quantiles", "forecast_col", "prob_col", "lead_cols", "loss_col", "member_col",
    "level_col", "category_col", "member_weights", "bin_cols",
)  # fmt: skip
# Those that only the reader of grids acts on.
GRID_OPTIONS = ("var", "obs_units", "interpolate", "deaccumulate")
_COLUMN_OPTIONS = (
    *FORECAST_OPTIONS, "family_col", "model_col", "obs_col", "obs_time", "key", "id", "ignore",
    "time", "issue_time", "valid_time", "lead", "by", "weight", "over", "scale",
)  # fmt: skip
_CHOICES = {
    "interpolate": ("bilinear", "nearest"),
    "transform": ("sqrt", "log1p"),
    "crossing": ("error", "keep", "sort"),
    "date_order": ("dmy", "mdy"),
    "match": ("hour", "day", "month"),
    "doubts": ("warn", "refuse", "ignore"),
    "duplicates": ("error", "newest"),
}


WINDOWS = range(183)  # days on each side of a date, up to half a year
INTERNAL = (
    "read",
    "recalled",
    "settled",
    "threshold_cols",
    "history",
    "split",
)  # fields that are no options


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class SchemaOptions:
    """What the columns mean. Options, saved layouts and named formats all speak in these terms."""

    var: tuple[str, ...] = ()  # NAME or NAME=OBS_NAME
    obs_units: tuple[str, ...] = ()  # for each of those
    interpolate: str | None = None
    deaccumulate: str | None = None
    family: tuple[str, ...] = ()  # F or MODEL=F
    lower: float | None = None
    upper: float | None = None
    param: tuple[str, ...] = ()  # NAME=NUMBER or NAME=COLUMN
    family_col: str | None = None
    members: tuple[str, ...] = ()  # names or globs
    member_col: tuple[str, ...] = ()  # several, as a chain and a draw are, name a member together
    member_weights: tuple[str, ...] = ()
    quantiles: tuple[str, ...] = ()  # names, globs or NAME=LEVEL
    level_col: str | None = None
    coverage: float | None = None  # of bounds that name no level
    crossing: str | None = None
    forecast_col: tuple[str, ...] = ()
    prob_col: tuple[str, ...] = ()  # names or globs
    bin_edges: tuple[float, ...] = ()
    bin_cols: tuple[str, ...] = ()
    category_col: str | None = None
    categories: tuple[str, ...] = ()
    lead_cols: tuple[str, ...] = ()
    loss_col: tuple[str, ...] = ()
    model_col: str | None = None
    obs_col: str | None = None
    obs_time: tuple[str, ...] = ()
    key: tuple[str, ...] = ()  # COL or COL=OBS_COL
    id: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    issue_time: tuple[str, ...] = ()
    valid_time: tuple[str, ...] = ()
    lead: str | None = None
    lead_unit: str | None = None
    lead_start: float | None = None
    match: str | None = None
    shift: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    calendar: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name, None)) not in (None, *choices):
                raise UsageError(
                    f"{flag(name)} is '{value}', but must be one of {', '.join(choices)}."
                    + suggestion(str(value), choices)
                )
        if self.coverage is not None and not 0 < self.coverage < 1:
            raise UsageError(
                f"--coverage is {self.coverage:g}, but must be between 0 and 1, such as 0.9 for "
                "90%."
            )
        if self.lead_unit is not None:
            TimeStep.parse(self.lead_unit)
        if self.shift is not None:
            TimeStep.parse_shift(str(self.shift))
        if self.timezone is not None:
            check_zone(self.timezone)
        if self.calendar is not None:
            normalize_calendar(self.calendar)

    def declared(self) -> dict[str, Any]:
        """The statements that were made."""
        values = {f.name: getattr(self, f.name) for f in fields(SchemaOptions)}
        return {name: value for name, value in values.items() if value not in (None, ())}

    @property
    def lead_step(self) -> TimeStep | None:
        return TimeStep.parse(self.lead_unit) if self.lead_unit else None

    @property
    def shift_step(self) -> TimeStep | None:
        return None if self.shift is None else TimeStep.parse_shift(str(self.shift))

    @property
    def key_pairs(self) -> dict[str, str]:
        """Each column of the forecasts that --key names, with that of the observations."""
        pairs = (entry.partition("=") for entry in self.key)
        return {own.strip(): theirs.strip() or own.strip() for own, _, theirs in pairs}

    @property
    def lists_all_keys(self) -> bool:
        """Whether --key lists every key. Pairs alone add to the columns that match anyway."""
        return not all(entry.partition("=")[2] for entry in self.key)


@dataclass(frozen=True)
class UserInputOptions(SchemaOptions):
    layout: tuple[str, ...] = ()  # FILE, FORMAT, or either after MODEL=
    doubts: str = "warn"
    allow: tuple[str, ...] = ()  # codes of warnings and doubts
    by: tuple[str, ...] = ()
    weight: str | None = None
    where: tuple[str, ...] = ()
    region: tuple[str, ...] = ()  # NAME=S,N,W,E, or a known name
    mask: str | None = None
    over: tuple[str, ...] = ()
    scale: str | None = None
    circular: float | None = None
    transform: str | None = None
    window_days: int | None = None  # of the seasonal baseline
    strict: bool = False
    skip_invalid: bool = False
    duplicates: str = "error"


@dataclass(frozen=True)
class InputOptions(UserInputOptions):
    recalled: tuple[tuple[str, Any], ...] = ()  # no option: what a model was told in fitting
    settled: tuple[tuple[str, Any], ...] = ()  # and what it then guessed of the times
    # No options either: what the measures need of the tables.
    threshold_cols: tuple[str, ...] = ()
    history: bool = False  # every observation, with its time
    split: tuple[str, ...] | None = None  # of `by`, the only keys that a verdict keeps apart
    read: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.circular is not None and not 0 < self.circular < float("inf"):
            raise UsageError(f"--circular is {self.circular:g}, but must be a turn, such as 360.")
        if self.circular and self.transform:
            raise UsageError("--transform would bend the circle of --circular. Drop one.")
        if self.window_days is not None and self.window_days not in WINDOWS:
            raise UsageError(
                f"--window-days is {self.window_days}, but must be a whole number from 0 to "
                f"{WINDOWS[-1]}."
            )

    def folded(self) -> InputOptions:
        """The same, with the names of columns in the form in which they are compared."""
        changes: dict[str, Any] = {}
        for name in _COLUMN_OPTIONS:
            if value := getattr(self, name):
                one = isinstance(value, str)
                changes[name] = (
                    fold_name(value) if one else tuple(dict.fromkeys(map(fold_name, value)))
                )
        models = (MODEL, "model_id", changes.get("model_col"))
        changes["by"] = tuple(name for name in changes.get("by", ()) if name not in models)
        over = changes.get("over", ())
        if len(self.var) > 1 and "variable" not in (*changes["by"], *over):
            changes["by"] = ("variable", *changes["by"])
        for name in (name for name in over if name in changes["by"]):
            raise UsageError(f"--over {name} joins what --by {name} keeps apart. Drop one.")
        return replace(self, **changes)

    @property
    def where_columns(self) -> list[str]:
        """The columns that --where names."""
        return [Condition.parse(text).column for text in self.where]

    @property
    def factor_columns(self) -> list[str]:
        """The columns of --weight and --scale, which either table may hold."""
        return [name for name in (self.weight, self.scale) if name]

    @property
    def identity_columns(self) -> list[str]:
        """The columns that are said to tell cases apart."""
        single = filter(None, (*self.over, self.lead))
        return [*self.key_pairs, *self.time, *self.id, *self.issue_time, *self.valid_time, *single]

    @property
    def policy(self) -> WarningPolicy:
        """What becomes of warnings and doubts."""
        return WarningPolicy(self.doubts, self.allow)
