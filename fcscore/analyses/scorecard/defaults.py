"""The scores, groups and baseline that suit some forecasts, where the user has named none."""

from __future__ import annotations

import numpy as np

from fcscore.analyses.scorecard.design import OVERALL, Grouping, ScorecardDesign
from fcscore.analyses.scorecard.totals import SCORES, TotalsByKind
from fcscore.analyses.scorecard.window import DAY
from fcscore.arrays import Array
from fcscore.cases.plan import RunPlan, TablePlan
from fcscore.grids.axes import role_of_name
from fcscore.grids.options import LAT, LEVEL, LON, REGION, STATION
from fcscore.schema import layout as layouts
from fcscore.schema.grid_sources import grid_options_from
from fcscore.schema.input_options import InputOptions
from fcscore.schema.schema import Role
from fcscore.scores.quantiles import SAME_LEVEL

SEASON = "season"
_MOST_OF_A_YEAR = 330 * DAY


def default_scores(plan: RunPlan, has_event: bool) -> list[str]:
    """Scores that every model's kind of forecast can take. The first gives the verdict."""
    kinds = {_main_layout(table).kind for table in plan.tables}
    # The files hold stored scores, and not forecasts.
    if layouts.SCORES in kinds:
        return ["crps"]
    if plan.inputs.over:
        return ["es", "twes"] if has_event else ["es"]
    if "event" in kinds:
        return ["brier"]
    if kinds <= {"categories", "cdf"}:
        scores = ["rps"]
    elif kinds == {"point"}:
        scores = ["ae", "se"]
    else:
        level_sets = [_levels(t) for t in plan.tables if _main_layout(t).kind == "quantiles"]
        # wis needs levels that pair up into central intervals, and ae needs the median.
        symmetric = all(np.allclose(q + q[::-1], 1, rtol=0, atol=SAME_LEVEL) for q in level_sets)
        has_median = all((np.abs(q - 0.5) <= SAME_LEVEL).any() for q in level_sets)
        quantile_score = "wis" if symmetric else "qs"
        scores = [quantile_score if kinds == {"quantiles"} else "crps"]
        if has_median and kinds <= {"parametric", "ensemble", "quantiles", "point"}:
            scores.append("ae")
    return [*scores, "brier"] if has_event else scores


def default_groups(plan: RunPlan) -> list[str]:
    """The keys to break the scores down by: the lead, places that have names, and the season."""
    schema, grid_options = plan.schema, grid_options_from(InputOptions())
    gridded = any(table.grid_options is not None for table in schema.forecasts)

    def names_places(key: str) -> bool:
        """Whether a key gives places by name, and not by coordinates or grid points."""
        _, role = role_of_name(key, grid_options) or (None, None)
        return role == STATION or not (gridded or role in (LAT, LON))

    places = filter(names_places, schema.with_role(Role.PLACE))
    groups = [name for name in (*schema.leads, *places, REGION) if name in plan.identity]
    has_valid_time = all(table.times.valid or table.times.derived for table in schema.forecasts)
    if has_valid_time and len(plan.time_axis) == 1 and plan.time_axis[0] in plan.time_keys:
        groups.append(SEASON)
    return list(dict.fromkeys(groups))


def default_baseline(plan: RunPlan) -> str | None:
    """The first of several models that has "baseline" in its name."""
    models = dict.fromkeys(table.columns.model or "" for table in plan.tables)
    return next((m for m in models if "baseline" in m.casefold() and len(models) > 1), None)


def informative_groupings(design: ScorecardDesign, totals: TotalsByKind) -> list[Grouping]:
    """The groupings that are worth showing: those with several groups of several cases.

    Seasons need most of a year. Of groupings that make the same groups, as a station's name and
    its number do, only the first is kept.
    """

    def is_informative(grouping: Grouping) -> bool:
        """Whether it has several groups, not all of one case. Seasons need most of a year."""
        groups = totals.get((SCORES, grouping))
        if groups is None or groups.keys[grouping[0]].compact().size < 2:
            return False
        if grouping == (SEASON,):
            times = totals[SCORES, OVERALL].keys[design.time[0]].values
            return bool(np.nanmax(times) - np.nanmin(times) >= _MOST_OF_A_YEAR)
        return bool(groups.n.max() > 1)

    by_sums: dict[bytes, Grouping] = {}
    for grouping in design.groupings:
        if grouping != OVERALL and is_informative(grouping):
            sums = totals[SCORES, grouping].columns[design.scores[0]]
            by_sums.setdefault(np.sort(sums.total).tobytes() + np.sort(sums.n).tobytes(), grouping)
    return [OVERALL, *by_sums.values()]


def variable_keys(plan: RunPlan) -> list[str]:
    """The keys that name the quantity that is forecast, over which no mean makes sense."""
    tables = plan.schema.forecasts
    names = list(plan.schema.with_role(Role.VARIABLE))
    if tables[0].grid_options is not None:
        names.append(LEVEL)
    return [n for n in dict.fromkeys(names) if all(n in table.identity for table in tables)]


def _main_layout(table: TablePlan) -> layouts.Layout:
    """A table's layout, or the first of them if it holds several kinds of forecast."""
    layout = table.spec.layout
    return layout.choices[0].layout if layout.choices else layout


def _levels(table: TablePlan) -> Array:
    """A table's quantile levels: those of its columns, or those in its first rows."""
    layout = _main_layout(table)
    if layout.label is None:
        return np.array(layout.at)
    levels = table.columns.head_key(layout.label).values / (100 if layout.percent else 1)
    return np.unique(levels[(levels > 0) & (levels < 1)])
