"""Drawing a result as a map, where it is by place."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pyarrow as pa

from fcscore.analyses.comparison import Comparison
from fcscore.cases.plan import Plan
from fcscore.engine.measures import Measure
from fcscore.errors import UsageError
from fcscore.rows.names import MODEL


def score_map(plan: Plan, measures: Sequence[Measure], path: str) -> Callable[[pa.Table], None]:
    """Refuses before the work is done, and gives what draws the summary after it."""
    from fcscore.analyses.places import places_of
    from fcscore.display.canvas import plot_format
    from fcscore.display.map_plot import plot_scores

    plot_format(path)
    if (places := places_of(plan)) is None:
        raise UsageError(
            "--plot draws the scores as a map. Pass --by lat,lon, or --by station with stations "
            "that have a lat and a lon."
        )
    apart = [title for title in map(plan.title, (MODEL, *plan.by)) if title not in places.titles]
    scores = [measure.name for measure in measures]
    return lambda table: plot_scores(table, scores, apart, *places.of(table), path)


def draw_comparison(plan: Plan, result: Comparison, path: str) -> None:
    """A map if the groups are places, and otherwise the differences with their intervals."""
    from fcscore.analyses.places import places_of
    from fcscore.display.comparison_plot import plot_comparison
    from fcscore.display.map_plot import MOST_MAPS, plot_differences

    if places := places_of(plan):
        apart = [title for title in result.by if title not in places.titles]
        maps = result.table.group_by(["score", "model_a", "model_b", *apart]).aggregate([])
        if maps.num_rows <= MOST_MAPS or plan.description.forecasts[0].grid is not None:
            return plot_differences(result.table, apart, *places.of(result.table), path)
    return plot_comparison(result.table, result.by, path)
