"""The column names that mean something. All are folded: trimmed and in lower case."""

import re

from fcscore.rows.names import MODEL, OBS

MODELS = (MODEL, "model_id")
OBSERVATIONS = (OBS, "observed", "observation", "y", "true_value", "oracle_value")
VALUES = ("value", "predicted", "prediction", "forecast", "fcst")
MEMBERS = (
    "member", "sample_id", "realization", "realisation", "number", "draw", "sample",
    "ensemble_member",
)  # fmt: skip
MEMBER_WEIGHTS = ("member_weight", "weight", "w")
CONTROLS = ("control", "ctrl", "cf")
LEVELS = ("quantile", "quantile_level")
CATEGORIES = ("category", "predicted_label")
PROBABILITIES = ("prob", "probability")
DATE_PARTS = ("year", "quarter", "month", "week", "day", "hour")
COORDINATES = (
    "lat", "lon", "long", "latitude", "longitude", "x", "y", "z", "level", "height", "altitude",
    "elevation", "depth", "pressure_level", "station", "station_id", "site", "id",
)  # fmt: skip

_WHEN = r"[_. -]?(time|date|datetime|day|at)?([_. -]?utc)?"
_ISSUE = re.compile(
    rf"(issued?|init|initial|initiali[sz]ation|origin|base|run|ref|(forecast_)?reference){_WHEN}"
    r"|(forecast|fcst|start)[_. -]?date"
)
_VALID = re.compile(rf"(valid|validity|verification){_WHEN}|target(_end)?[_. -]?(time|date)")
_TIME = re.compile(r"(.*[_. -])?(time|date|datetime|timestamp|unixtime)([_. -]?utc)?|datum|dtg")
_LEAD = re.compile(
    r"(lead|lead[_. -]?time|(forecast_)?horizon|step|offset|forecast_period|fhr|fhour)"
    r"(?:[_. -]?\(?(?P<unit>s|sec|seconds|min|minutes|h|hrs?|hours?|d|days?|w|weeks?|months?"
    r"|quarters?|years?)\)?)?"
)
_UNITS = {
    "se": "seconds", "mi": "minutes", "h": "hours", "d": "days", "w": "weeks", "mo": "months",
    "q": "quarters", "y": "years",
}  # fmt: skip


def is_issue_time(name: str) -> bool:
    return _ISSUE.fullmatch(name) is not None


def is_valid_time(name: str) -> bool:
    return _VALID.fullmatch(name) is not None


def is_lead(name: str) -> bool:
    return _LEAD.fullmatch(name) is not None


def is_time(name: str) -> bool:
    """Whether the name alone says that a column holds dates or times."""
    named = _TIME.fullmatch(name) or is_issue_time(name) or is_valid_time(name)
    return bool(named) and not is_lead(name)


def counts_time(name: str) -> bool:
    """Whether plain numbers under this name put the cases in the order of time."""
    return bool(_TIME.fullmatch(name) and not is_lead(name)) or name in (
        "t", "day", "week", "year", "period",
    )  # fmt: skip


def lead_unit(name: str) -> str | None:
    """The unit that a lead's name states, as in lead_hours."""
    match = _LEAD.fullmatch(name)
    if match is None:
        return None
    if match[1] in ("fhr", "fhour"):
        return "hours"
    stated = match["unit"] or ""
    if name.endswith("_s"):  # "steps" is a plural, "step_s" a unit
        return "seconds"
    return next((unit for start, unit in _UNITS.items() if stated.startswith(start)), None)
