"""How well forecasts warn of an event, and what that is worth."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fcscore.analyses.events import EventCollector, EventTables
from fcscore.analyses.functionals import FunctionalMeasure, require_forecasts
from fcscore.analyses.neighbourhoods import NeighbourhoodCollector
from fcscore.analyses.results import warn_of
from fcscore.analyses.run_options import RunOptions, split_commas
from fcscore.api.outputs import PathLike, output_paths, plot_paths, to_frame
from fcscore.diagnostics import UsageError, warn
from fcscore.engine.run import Run, RunRequest, execute
from fcscore.grids.options import POINT
from fcscore.schema.sources import Source, Sources, find_grids
from fcscore.scores.arrays import Array
from fcscore.stats.decisions.contingency import COST_LOSS
from fcscore.stats.inference.options import require_choice

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("summary", "roc", "value")


def events(
    forecasts: Sources,
    obs: Source | None = None,
    *,
    table: str = "summary",
    plot: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Contingency scores, the ROC curve or economic value, as `fcscore events` gives them.

    `table` is "summary", "roc" or "value". Every other option of the command is a keyword argument.

        events("ensemble.parquet", "obs.parquet", above=5, decision=0.3, by="lead")
    """
    return to_frame(event_table(forecasts, obs, options, table, plot))


def event_table(
    forecasts: Sources,
    obs: Source | None,
    keywords: dict[str, Any],
    table: str,
    plot: PathLike | None,
    output: PathLike | None = None,
) -> pa.Table:
    """`output` is only checked."""
    require_choice("--table", table, TABLES)
    rest = dict(keywords)
    decision, cost_loss, neighbourhood = (
        rest.pop(name, None) for name in ("decision", "cost_loss", "neighbourhood")
    )
    if decision is not None and not (isinstance(decision, int | float) and 0 <= decision <= 1):
        raise UsageError(f"--decision is {decision!r}, but must be a probability, such as 0.3.")
    ratios, sizes = _ratios(cost_loss), _sizes(neighbourhood)
    options = RunOptions.from_keywords(rest)
    options.refuse_scale_and_circle("events")
    idle = {
        "--decision": decision is not None and table == "roc" and plot is None,
        "--cost-loss": cost_loss is not None and table != "value" and plot is None,
        "--neighbourhood": bool(sizes) and table != "summary",
    }
    options.raise_doubts(f"{flag} has no effect on --table {table}." for flag in idle if idle[flag])
    (measure,) = map(FunctionalMeasure.of, options.measures("brier"))
    outputs, inputs = output_paths(output) + plot_paths(plot), options.inputs
    if sizes:
        if not find_grids(forecasts, None, inputs).tables:
            raise UsageError("--neighbourhood needs forecasts on a grid: NetCDF, Zarr or GRIB.")
        inputs = replace(inputs, id=(*inputs.id, POINT))

    def work(run: Run) -> pa.Table:
        plan = run.plan
        require_forecasts(plan)
        totals = EventCollector(plan.by, measure.name)
        fields = [NeighbourhoodCollector(run, measure.name, sizes)] if sizes else []
        tally = run.run_pass([totals, *fields])
        warn_of(tally.conclude(plan))
        for own in fields:
            for part in own.totals():
                totals.add(part)
            for size in (size for size in sizes if not own.squares[size]):
                warn(f"No square of --neighbourhood {size} has all its points, so it has no fss.")
        tables = EventTables(totals.result(), plan, tally.models, decision)
        summary = tables.summary(sizes)
        rates = set(summary["base_rate"].to_pylist())
        if rates in ({0}, {1}):
            warn(
                f"The event {'always' if 1 in rates else 'never'} happens, so most scores are "
                "blank."
            )
        if plot is not None:
            from fcscore.reporting.decision_plots import plot_events

            plot_events(summary, tables.roc(), tables.value(ratios), tables.by, plot)
        if table == "summary":
            return summary
        return tables.roc() if table == "roc" else tables.value(ratios)

    request = RunRequest(forecasts, obs, [measure], inputs, options.execution, outputs=outputs)
    return execute(request, work)


def _ratios(given: Any) -> Array:
    if given is None:
        return COST_LOSS
    try:
        ratios = np.unique([float(text) for text in split_commas(given)])
    except ValueError:
        ratios = np.empty(0)
    if not len(ratios) or not ((ratios > 0) & (ratios < 1)).all():
        raise UsageError(
            f"--cost-loss takes numbers between 0 and 1, not '{','.join(split_commas(given))}'."
        )
    return ratios


def _sizes(given: Any) -> list[int]:
    texts = () if given is None else split_commas(given)
    for text in texts:
        if not (text.isdecimal() and int(text) % 2):
            raise UsageError(
                f"--neighbourhood is {text}, but must be an odd number of points, such as 5."
            )
    return sorted(set(map(int, texts)))
