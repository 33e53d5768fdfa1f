"""The scores and groups that suit some forecasts, for a scorecard that has no config."""

from __future__ import annotations

import numpy as np

from fcscore.analyses.scorecard.design import ScorecardDesign
from fcscore.analyses.scorecard.totals import OWN, AllTotals
from fcscore.cases.plan import RunPlan, TablePlan
from fcscore.grids.axes import role_of_name
from fcscore.grids.options import LAT, LEVEL, LON, REGION, STATION
from fcscore.nightly.config import Grouping
from fcscore.schema.grid_sources import grid_options_from
from fcscore.schema.layout import SCORES, Layout
from fcscore.schema.schema import Role
from fcscore.scores.arrays import Array
from fcscore.scores.quantiles import SAME_LEVEL

SEASON = "season"
_MOST_OF_A_YEAR = 330 * 86_400e6  # microseconds


def scores_for(plan: RunPlan, event: bool) -> list[str]:
    """Scores that every model has. The first gives the verdict."""
    layouts = [(reading, _layout(reading)) for reading in plan.tables]
    kinds = {layout.kind for _, layout in layouts}
    if SCORES in kinds:
        return ["crps"]
    if plan.inputs.over:
        return ["es", *["twes"] * event]
    if "event" in kinds:
        return ["brier"]
    if kinds <= {"categories", "cdf"}:
        chosen = ["rps"]
    elif kinds == {"point"}:
        chosen = ["ae", "se"]
    else:
        levels = [_levels(*own) for own in layouts if own[1].kind == "quantiles"]
        paired = all(np.allclose(own + own[::-1], 1, 0, SAME_LEVEL) for own in levels)
        median = all((np.abs(own - 0.5) <= SAME_LEVEL).any() for own in levels)
        chosen = ["crps" if kinds != {"quantiles"} else "wis" if paired else "qs"]
        chosen += ["ae"] * (median and kinds <= {"parametric", "ensemble", "quantiles", "point"})
    return chosen + ["brier"] * event


def groups_for(plan: RunPlan) -> list[str]:
    """The lead, the places that have names, and the season."""
    description, asked = plan.schema, grid_options_from(type(plan.inputs)())
    gridded = any(table.grid_options is not None for table in description.forecasts)
    roles = {n: (role_of_name(n, asked) or ("", ""))[1] for n in description.with_role(Role.PLACE)}
    places = [n for n, r in roles.items() if r == STATION or not (gridded or r in (LAT, LON))]
    names = [n for n in (*description.leads, *places, REGION) if n in plan.identity]
    dated = all(table.times.valid or table.times.derived for table in description.forecasts)
    dated = dated and len(plan.time) == 1 and plan.time[0] in plan.dated
    return list(dict.fromkeys(names + [SEASON] * dated))


def telling(design: ScorecardDesign, totals: AllTotals) -> list[Grouping]:
    """Those with several groups of several cases; the seasons only of most of a year."""

    def tells(grouping: Grouping) -> bool:
        if (OWN, grouping) not in totals or totals[OWN, grouping].keys[
            grouping[0]
        ].compact().size < 2:
            return False
        if grouping != (SEASON,):
            return bool(totals[OWN, grouping].n.max() > 1)
        times = totals[OWN, ()].keys[design.time[0]].values
        return bool(np.nanmax(times) - np.nanmin(times) >= _MOST_OF_A_YEAR)

    # A station's name makes the same groups as its number.
    distinct: dict[bytes, Grouping] = {}
    for grouping in (own for own in design.groupings if own and tells(own)):
        sums = totals[OWN, grouping].columns[design.scores[0]]
        distinct.setdefault(np.sort(sums.total).tobytes() + np.sort(sums.n).tobytes(), grouping)
    return [(), *distinct.values()]


def unlike(plan: RunPlan) -> list[str]:
    """The keys that name what is forecast, over which no mean makes sense."""
    tables = plan.schema.forecasts
    names = plan.schema.with_role(Role.VARIABLE) + [LEVEL] * (tables[0].grid_options is not None)
    return [n for n in dict.fromkeys(names) if all(n in table.identity for table in tables)]


def _layout(reading: TablePlan) -> Layout:
    layout = reading.spec.layout
    return layout.choices[0].layout if layout.choices else layout


def _levels(reading: TablePlan, layout: Layout) -> Array:
    if layout.label is None:
        return np.array(layout.at)
    levels = reading.columns.head_key(layout.label).values / (100 if layout.percent else 1)
    return np.unique(levels[(levels > 0) & (levels < 1)])
