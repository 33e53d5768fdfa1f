"""For which users one model is better than another."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.contest import Contest
from fcscore.analyses.functional import Functional, Mean, require_forecasts
from fcscore.analyses.murphy import diagram
from fcscore.analyses.options import Options, listed
from fcscore.api.contest import hold, rivals
from fcscore.api.results import Path, output_paths, plot_paths, to_frame
from fcscore.description.sources import Source, Sources
from fcscore.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd


def murphy(
    *forecasts: Sources,
    obs: Source | None = None,
    baseline: str | None = None,
    plot: Path | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Murphy diagrams, as `fcscore murphy` gives them.

    They are of the mean, of the quantile at `level`, or of the event that `above` and `below`
    define. Every other option of the command is a keyword argument.

        murphy("new.parquet", "old.parquet", obs="obs.parquet", level=0.9, plot="murphy.png")
    """
    return to_frame(curves(rivals(forecasts), obs, baseline, options, plot))


def curves(
    forecasts: Sources,
    obs: Source | None,
    baseline: str | None,
    keywords: dict[str, Any],
    plot: Path | None,
    output: Path | None = None,
) -> pa.Table:
    """`output` is only checked."""
    rest = dict(keywords)
    thresholds = _thresholds(rest.pop("threshold", None))
    options = Options.of(rest)
    options.refuse_scale_and_circle("a Murphy diagram")
    outputs, levels = output_paths(output) + plot_paths(plot), options.settings.levels
    event = not options.given.isdisjoint({"above", "below"})
    if len(levels) + event > 1 or options.varying.in_turn:
        raise UsageError("A Murphy diagram is of one --level or of one event. Give just one.")
    (own,) = options.measures("qs" if levels else "brier" if event else "se")
    measure = (Functional if levels or event else Mean).of(own)
    if options.procedure.variance != "bootstrap":
        options.doubt_idle(["block_length", "resamples"], "without --variance bootstrap")

    def draw(contest: Contest) -> pa.Table:
        require_forecasts(contest.run.plan)
        table = diagram(contest, thresholds)
        if plot is not None:
            from fcscore.display.decision_plots import plot_murphy

            by = [contest.run.plan.title(name) for name in contest.run.plan.by]
            of = (
                f"the quantile at {levels[0]:g}" if levels else "the event" if event else "the mean"
            )
            plot_murphy(table, by, of, 1 - options.procedure.alpha, plot)
        return table

    return hold(
        forecasts,
        obs,
        None,
        baseline,
        options,
        draw,
        fewest=1,
        cases=None,
        outputs=outputs,
        measure=measure,
    )


def _thresholds(given: Any) -> list[float]:
    texts = () if given is None else listed(given)
    try:
        if all(map(math.isfinite, thresholds := list(map(float, texts)))):
            return thresholds
    except ValueError:
        pass
    raise UsageError(f"--threshold takes finite numbers, not '{','.join(texts)}'.")
