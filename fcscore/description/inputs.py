"""What the user says about the files, beyond what can be detected."""

from __future__ import annotations

from dataclasses import dataclass, field

from fcscore.errors import UsageError, suggestion
from fcscore.tables.base import ReadOptions

TRANSFORMS = ("sqrt", "log1p")
LEAD_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "quarters", "years")


@dataclass(frozen=True)
class Inputs:
    """Each field is the command-line option of the same name."""

    family: tuple[str, ...] = ()  # F or MODEL=F
    lower: float | None = None
    upper: float | None = None
    param: tuple[str, ...] = ()  # NAME=NUMBER or NAME=COLUMN
    members: str | None = None
    member_weights: str | None = None
    quantiles: str | None = None
    forecast_col: str | None = None
    categories: tuple[str, ...] = ()
    obs_col: str | None = None
    key: tuple[str, ...] = ()  # COL or COL=OBS_COL
    id: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    issue_time: str | None = None
    lead_unit: str | None = None
    date_order: str | None = None
    by: tuple[str, ...] = ()
    weight: str | None = None
    where: tuple[str, ...] = ()
    over: str | None = None
    transform: str | None = None
    strict: bool = False
    skip_invalid: bool = False
    read: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        for option, value, choices in (
            ("--transform", self.transform, TRANSFORMS),
            ("--lead-unit", self.lead_unit, LEAD_UNITS),
            ("--date-order", self.date_order, ("dmy", "mdy")),
        ):
            if value is not None and value not in choices:
                raise UsageError(
                    f"{option} is '{value}', but must be one of {', '.join(choices)}."
                    + suggestion(value, choices)
                )
