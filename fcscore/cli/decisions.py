"""The commands `events` and `murphy`."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from fcscore.cli import options as o
from fcscore.cli.command import command
from fcscore.cli.terminal import Console

Table = Annotated[str, typer.Option(metavar="NAME", help="Which to write: summary, roc or value.")]
Decision = Annotated[
    float | None,
    typer.Option(metavar="P", help="Warn at a probability of at least P; 0.5 by default."),
]
CostLoss = Annotated[
    list[str] | None,
    typer.Option(metavar="R,...", help="The ratios of --table value; 0.01 to 0.99 by default."),
]
Neighbourhood = Annotated[
    list[str] | None,
    typer.Option(metavar="N,...", help="On a grid, add the fss in squares of N by N points."),
]
Thresholds = Annotated[
    list[str] | None,
    typer.Option(metavar="X,...", help="Where to take the curves; by default at 201 even steps."),
]
Level = Annotated[
    list[str] | None, typer.Option(metavar="P", help="Judge this quantile in place of the mean.")
]

_READING = o.without(o.READING, "over") | o.only(o.SETTINGS, "above", "below", "coverage")
_BAND = o.only(o.TEST, "variance", "horizon", "alpha", "dist", "resamples", "block_length", "seed")


@command(_READING, o.OUTPUT, o.PLOT)
def events(
    console: Console,
    forecasts: o.Forecasts,
    obs: o.Obs = None,
    table: Table = "summary",
    decision: Decision = None,
    cost_loss: CostLoss = None,
    neighbourhood: Neighbourhood = None,
    **options: Any,
) -> None:
    """How well forecasts warn of an event: hits and misses, the ROC curve, and economic value.

    Example: fcscore events ensemble.parquet obs.parquet --above 5 --by lead
    """
    from fcscore.api.events import event_table

    plot = options.pop("plot", None)
    options |= {"decision": decision, "cost_loss": cost_loss, "neighbourhood": neighbourhood}
    console.result(event_table(forecasts, obs, options, table, plot, console.output))


@command(o.OBS, o.BASELINE, _READING, _BAND, o.OUTPUT, o.PLOT)
def murphy(
    console: Console,
    forecasts: o.Models,
    level: Level = None,
    threshold: Thresholds = None,
    **options: Any,
) -> None:
    """For which users a model is better: Murphy diagrams of the mean, a quantile or an event.

    Example: fcscore murphy forecasts.parquet weaker.parquet --obs obs.parquet --family cnorm
    """
    from fcscore.api.murphy import curves

    obs, baseline, plot = (options.pop(name, None) for name in ("obs", "baseline", "plot"))
    options |= {"level": level, "threshold": threshold}
    console.result(curves(forecasts, obs, baseline, options, plot, console.output))
