"""The keys of a series as tables show them, and the slots that --where leaves."""

from __future__ import annotations

import numpy as np

from fcscore.grids.asked import (
    LEAD,
    LEVEL,
)
from fcscore.grids.keys import key_of
from fcscore.grids.series import Series
from fcscore.rows.times import Step
from fcscore.rows.tokens import KeyReader
from fcscore.scores.arrays import Array
from fcscore.tables.calendars import are_invented, split


def passing(series: Series) -> Array:
    """The slots that --where leaves, as far as that is plain before the audit has seen them."""
    kept, asked = np.ones(len(series), bool), series.asked
    for condition in (own for own in asked.conditions if own.column in series.keys):
        if series.observed and condition.column != LEVEL:
            continue
        values = shown_keys(series)[condition.column]
        dated = values.dtype.kind == "M"
        if dated and invented_days(series):
            continue
        reader = KeyReader(time=dated, zone=asked.timezone if dated else None)
        condition = condition.read_as(reader, values.dtype.kind == "f" and condition.orders, None)
        if (condition.comparison != "!=" or series.observed) and not any(condition.days):
            kept &= condition.holds(key_of(values))
        if not kept.any():
            texts = key_of(values).texts()
            raise series.refusal(
                f"has no field that passes --where '{condition.source}'. Its {condition.column} is "
                f"{', '.join(texts[:12])}{', ...' * (len(texts) > 12)}"
            )
    return np.flatnonzero(kept)


def lead_step(series: Series) -> Step | None:
    """What the lead counts in the tables."""
    return (series.asked.step or Step(series.first.unit)) if series.first.unit else None


def shown_keys(series: Series) -> dict[str, Array]:
    step, keys = lead_step(series), series.keys
    if LEAD not in keys or step is None:
        return keys
    return keys | {
        LEAD: np.round(keys[LEAD] * (Step(str(series.first.unit)).hours / step.hours), 9)
    }


def invented_days(series: Series) -> dict[str, str]:
    """The calendar, if the times have days that ours lacks."""
    dated = [own for own in series.keys.values() if own.dtype.kind == "M"]
    days = {day for own in dated for day in split(own[are_invented(own)])[1].tolist()}
    return {"calendar": "360_day" if 29 in days else "all_leap"} if days else {}


def levels_of(series: Series) -> int:
    return len(np.unique(series.keys[LEVEL])) if LEVEL in series.keys else 0
