"""For which users one model is better than another."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.functionals import FunctionalMeasure, MeanMeasure, require_forecasts
from fcscore.analyses.murphy import murphy_table
from fcscore.analyses.paired_scores import PairedScores
from fcscore.analyses.run_options import RunOptions, split_commas
from fcscore.api.outputs import PathLike, output_paths, plot_paths, to_frame
from fcscore.api.paired_scoring import model_sources, score_paired
from fcscore.diagnostics import UsageError
from fcscore.schema.sources import Source, Sources

if TYPE_CHECKING:
    import pandas as pd


def murphy(
    *forecasts: Sources,
    obs: Source | None = None,
    baseline: str | None = None,
    plot: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Murphy diagrams, as `fcscore murphy` gives them.

    They are of the mean, of the quantile at `level`, or of the event that `above` and `below`
    define. Every other option of the command is a keyword argument.

        murphy("new.parquet", "old.parquet", obs="obs.parquet", level=0.9, plot="murphy.png")
    """
    return to_frame(curves(model_sources(forecasts), obs, baseline, options, plot))


def curves(
    forecasts: Sources,
    obs: Source | None,
    baseline: str | None,
    keywords: dict[str, Any],
    plot: PathLike | None,
    output: PathLike | None = None,
) -> pa.Table:
    """`output` is only checked."""
    rest = dict(keywords)
    thresholds = _thresholds(rest.pop("threshold", None))
    options = RunOptions.from_keywords(rest)
    options.refuse_scale_and_circle("a Murphy diagram")
    outputs, levels = output_paths(output) + plot_paths(plot), options.settings.levels
    event = not options.given.isdisjoint({"above", "below"})
    if len(levels) + event > 1 or options.varying.in_turn:
        raise UsageError("A Murphy diagram is of one --level or of one event. Give just one.")
    (own,) = options.measures("qs" if levels else "brier" if event else "se")
    measure = (FunctionalMeasure if levels or event else MeanMeasure).of(own)
    if options.inference.variance != "bootstrap":
        options.doubt_unused(["block_length", "resamples"], "without --variance bootstrap")

    def draw(contest: PairedScores) -> pa.Table:
        require_forecasts(contest.run.plan)
        table = murphy_table(contest, thresholds)
        if plot is not None:
            from fcscore.reporting.decision_plots import plot_murphy

            by = [contest.run.plan.title(name) for name in contest.run.plan.by]
            of = (
                f"the quantile at {levels[0]:g}" if levels else "the event" if event else "the mean"
            )
            plot_murphy(table, by, of, 1 - options.inference.alpha, plot)
        return table

    return score_paired(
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
    texts = () if given is None else split_commas(given)
    try:
        if all(map(math.isfinite, thresholds := list(map(float, texts)))):
            return thresholds
    except ValueError:
        pass
    raise UsageError(f"--threshold takes finite numbers, not '{','.join(texts)}'.")
