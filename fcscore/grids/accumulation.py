"""Totals that run from the time of issue."""

from __future__ import annotations

import re

import numpy as np

from fcscore.columns.times import MICROSECONDS_PER_HOUR, UNIT_HOURS, TimeStep
from fcscore.diagnostics import UsageError
from fcscore.grids.keys import format_keys, number_combinations
from fcscore.grids.options import ISSUE, LEAD, MEMBER, TIME
from fcscore.grids.regridding import RowWindow
from fcscore.grids.series import FieldSeries
from fcscore.scores.arrays import Array, Mask

_TOTALS = re.compile(r"precip|accum|rain|snowfall|\b(tp|cp|lsp|sf|ssrd?|strd?|apcp|tot_prec)\b")


def hours_of(text: str | None) -> float | None:
    if text is None or text.lower() == "none":
        return None
    try:
        step = TimeStep.parse(text)
    except UsageError:
        step = None
    if step is None or step.unit not in UNIT_HOURS:
        raise UsageError(f"--deaccumulate is '{text}', but must be a period such as 6h, or none.")
    return step.hours


def earlier_totals(
    series: FieldSeries, slots: Array, hours: float, due: Mask | bool = True
) -> tuple[Mask, Array, list[str]]:
    """The slots that give a total over the period, the slot to subtract or -1, and any warning."""
    keys = {name: own[slots] for name, own in series.keys.items()}
    if LEAD not in keys or series.first.lead_unit != "hours":
        raise series.refusal("has no lead in hours or days, which --deaccumulate needs")
    if series.first.kind != MEMBER:
        raise series.refusal(
            f"has {series.first.kind}s, whose differences say nothing of the total over a period. "
            "Leave out --deaccumulate"
        )
    covered = np.where(np.isnan(series.period_hours), series.keys[LEAD], series.period_hours)
    wanted = keys | {LEAD: np.round((keys[LEAD] - hours) * 3600) / 3600}
    if ISSUE in keys:
        del wanted[TIME]
    elif TIME in keys:
        wanted[TIME] = keys[TIME] - np.timedelta64(round(hours * MICROSECONDS_PER_HOUR), "us")
    earlier = series.find_slots(wanted, len(slots))
    as_it_is = np.isclose(covered[slots], hours)
    kept = as_it_is | ((earlier >= 0) & np.isclose(covered[slots] - covered[earlier], hours))
    if not kept.any():
        leads = ", ".join(f"{lead:g}" for lead in np.unique(keys[LEAD])[:8])
        raise series.refusal(
            f"gives no total over {hours:g} hours: its leads are {leads} hours. Pass another "
            "period to --deaccumulate"
        )
    lost = np.flatnonzero(~kept & (keys[LEAD] > hours) & due)
    warnings = [
        f"{series.file}: {len(lost):,} of {len(slots):,} fields have none {hours:g} hours before "
        f"them to subtract, and are left out. The first is {format_keys(keys, int(first))}."
        for first in lost[:1]
    ]
    return kept, np.where(as_it_is, -1, earlier)[kept], warnings


def seems_accumulated(series: FieldSeries, due: Mask) -> list[str]:
    """The doubt about a total that never falls over the first run's leads. `due` are observed."""
    if LEAD not in series.keys or not _TOTALS.search(series.all_names):
        return []
    others = (own for name, own in series.keys.items() if name not in (LEAD, TIME))
    run = np.flatnonzero(
        (number_combinations(others, len(series))[0] == 0) & (series.keys[LEAD] > 0)
    )
    run = run[np.argsort(series.keys[LEAD][run])]
    if len(run) < 2:
        return []
    periods = series.period_hours[run]
    if np.isnan(periods).any():
        grows = _never_falls(series, run[:: max(1, len(run) // 4)][:5])
    else:
        grows = bool(
            np.ptp(periods) > 0 and series.first.variable.attribute("GRIB_stepType") != "max"
        )
        if (periods < series.keys[LEAD][run]).any():  # buckets, emptied every so often
            grows = grows and bool((series.period_hours[due] != periods.max()).any())
    doubt = (
        f"{series.file}: {series.name} seems to add up over the leads, and is scored as it is. To "
        "score the total over the period that the observations cover, name that, as in "
        "--deaccumulate 6h; if they add up in the same way, pass --deaccumulate none."
    )
    return [doubt] * grows


def _never_falls(series: FieldSeries, slots: Array) -> bool:
    width = series.first.array.width
    rows = series.points.size // width
    some = slice(rows // 2, min(rows, rows // 2 + max(1, 20_000 // width)))
    some = some if series.points.size > 20_000 else slice(0, rows)
    window = RowWindow(some, (some.stop - some.start) * width)
    steps = np.diff(series.plan_read(slots).read(window, series.options.na, []), axis=1)
    rises, falls = (np.nansum(np.maximum(sign * steps, 0)) for sign in (1, -1))
    return bool(np.count_nonzero(steps > 0) >= 10 and falls < 0.01 * rises)
