"""The parts of remedies that several checks share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby

from fcscore.diagnostics import COLUMN, Placeholder, Remedy, Text, remedy
from fcscore.schema.join_hints import UNIT
from fcscore.schema.schema import ForecastSchema

_MOST_COMMANDS = 3  # that a message offers


def keep_visible(remedies: Sequence[Remedy]) -> list[Remedy]:
    """The remedies, with those that a message has no room to offer as commands made into notes."""
    surplus = [item for item in remedies if item.is_complete][_MOST_COMMANDS:]
    return [_as_note(item) if item in surplus else item for item in remedies]


def _as_note(item: Remedy) -> Remedy:
    """The same remedy as a sentence that mentions its options."""
    return remedy(item.note + ", pass " + Text.join(" ", (Text((o,)) for o in item.options)))


def time_remedies(table: ForecastSchema, title: str) -> list[Remedy]:
    """The remedies that make a column the lead, then the hour, of a joined table's time."""
    if table.join is None:
        return []
    time = table.titles_of(table.times.valid or table.times.issue)
    as_lead = {"issue_time": time or COLUMN, "lead": title, "lead_unit": UNIT}
    time_option = "valid_time" if table.times.valid else "issue_time"
    as_hour = {time_option: [*time, title] if time else Placeholder(f"COL,{title}")}
    return [remedy("If it is a lead to add", **as_lead), remedy("If it is the hour", **as_hour)]


def forecast_patterns(table: ForecastSchema, extra: Sequence[str] = ()) -> list[str]:
    """The forecast's columns and any `extra` ones, with a glob for each numbered run of them."""
    runs = groupby([*table.layout.values, *extra], _stem)
    return [pattern for stem, names in runs for pattern in _as_glob(table, stem, list(names))]


def _stem(name: str) -> str:
    """A column's name without its final number: "m" for "m12"."""
    return re.sub(r"[0-9][^a-z]*$", "", name)


def _as_glob(table: ForecastSchema, stem: str, names: list[str]) -> list[str]:
    """One glob that matches just these columns, or their titles if there is no such glob."""
    is_numbered, wanted = re.compile(rf"{re.escape(stem)}[0-9]").match, set(names)
    others = [name for name in table.columns if name.startswith(stem) and name not in wanted]
    if len(names) < 2 or any(map(is_numbered, others)) or not all(map(is_numbered, names)):
        return table.titles_of(names)
    return [f"{stem}[0-9]*" if others else f"{stem}*"]
