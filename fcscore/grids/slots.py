"""The keys of a series as tables show them, and the slots that --where leaves."""

from __future__ import annotations

import numpy as np

from fcscore.columns.times import TimeStep
from fcscore.columns.tokens import KeyReader
from fcscore.grids.keys import as_key
from fcscore.grids.options import LEAD, LEVEL
from fcscore.grids.series import FieldSeries
from fcscore.scores.arrays import Array
from fcscore.times.calendars import are_model_only, split_times


def slots_passing_where(series: FieldSeries) -> Array:
    """The slots that --where leaves, as far as that is plain before the audit has seen them."""
    kept, asked = np.ones(len(series), bool), series.options
    for condition in (own for own in asked.conditions if own.column in series.keys):
        if series.is_observation and condition.column != LEVEL:
            continue
        values = table_keys(series)[condition.column]
        dated = values.dtype.kind == "M"
        if dated and implied_calendar(series):
            continue
        reader = KeyReader(time=dated, zone=asked.timezone if dated else None)
        condition = condition.bind(reader, values.dtype.kind == "f" and condition.is_ordering, None)
        if (condition.comparison != "!=" or series.is_observation) and not any(condition.days):
            kept &= condition.holds(as_key(values))
        if not kept.any():
            texts = as_key(values).texts()
            raise series.refusal(
                f"has no field that passes --where '{condition.source}'. Its {condition.column} is "
                f"{', '.join(texts[:12])}{', ...' * (len(texts) > 12)}"
            )
    return np.flatnonzero(kept)


def lead_step(series: FieldSeries) -> TimeStep | None:
    """What the lead counts in the tables."""
    return (
        (series.options.step or TimeStep(series.first.lead_unit))
        if series.first.lead_unit
        else None
    )


def table_keys(series: FieldSeries) -> dict[str, Array]:
    step, keys = lead_step(series), series.keys
    if LEAD not in keys or step is None:
        return keys
    return keys | {
        LEAD: np.round(keys[LEAD] * (TimeStep(str(series.first.lead_unit)).hours / step.hours), 9)
    }


def implied_calendar(series: FieldSeries) -> dict[str, str]:
    """The calendar, if the times have days that ours lacks."""
    dated = [own for own in series.keys.values() if own.dtype.kind == "M"]
    days = {day for own in dated for day in split_times(own[are_model_only(own)])[1].tolist()}
    return {"calendar": "360_day" if 29 in days else "all_leap"} if days else {}


def count_levels(series: FieldSeries) -> int:
    return len(np.unique(series.keys[LEVEL])) if LEVEL in series.keys else 0
