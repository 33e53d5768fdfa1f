"""Drawing a result as a map, where it is by place."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pyarrow as pa

from fcscore.analyses.comparison import ComparisonResult
from fcscore.cases.plan import RunPlan
from fcscore.columns.names import MODEL
from fcscore.diagnostics import UsageError
from fcscore.scores.measures import Measure


def score_map(plan: RunPlan, measures: Sequence[Measure], path: str) -> Callable[[pa.Table], None]:
    """Refuses before the work is done, and gives what draws the summary after it."""
    from fcscore.analyses.places import find_places
    from fcscore.reporting.canvas import plot_format
    from fcscore.reporting.map_plot import plot_scores

    plot_format(path)
    if (places := find_places(plan)) is None:
        raise UsageError(
            "--plot draws the scores as a map. Pass --by lat,lon, or --by station with stations "
            "that have a lat and a lon."
        )
    apart = [title for title in map(plan.title, (MODEL, *plan.by)) if title not in places.titles]
    scores = [measure.name for measure in measures]
    return lambda table: plot_scores(table, scores, apart, *places.coordinates(table), path)


def draw_comparison(plan: RunPlan, result: ComparisonResult, path: str) -> None:
    """A map if the groups are places, and otherwise the differences with their intervals."""
    from fcscore.analyses.places import find_places
    from fcscore.reporting.comparison_plot import plot_comparison
    from fcscore.reporting.map_plot import MAX_MAPS, plot_differences

    if places := find_places(plan):
        apart = [title for title in result.by if title not in places.titles]
        maps = result.table.group_by(["score", "model_a", "model_b", *apart]).aggregate([])
        if maps.num_rows <= MAX_MAPS or plan.schema.forecasts[0].grid_options is not None:
            return plot_differences(result.table, apart, *places.coordinates(result.table), path)
    return plot_comparison(result.table, result.by, path)
