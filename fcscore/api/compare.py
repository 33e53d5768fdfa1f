"""Testing whether one model beats another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from fcscore.analyses.comparison import ComparisonOptions, ComparisonResult, compare_models
from fcscore.analyses.gates import Margin
from fcscore.analyses.paired_scores import PairedScores
from fcscore.analyses.run_options import RunOptions, split_commas
from fcscore.api.maps import draw_comparison
from fcscore.api.outputs import PathLike, output_paths, to_frame
from fcscore.api.paired_scoring import model_sources, score_paired
from fcscore.schema.sources import Source, Sources
from fcscore.scores.registry import get_score
from fcscore.stats.inference import adjust as adjustments
from fcscore.stats.inference.options import require_choice

if TYPE_CHECKING:
    import pandas as pd


def compare(
    *forecasts: Sources,
    obs: Source | None = None,
    score: str | Sequence[str] | None = None,
    baseline: str | None = None,
    adjust: str = "holm",
    margin: str | float | None = None,
    cases: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Diebold-Mariano tests between models, as `fcscore compare` gives them.

    The models are paths or data frames of forecasts or of per-case scores, given one by one, in a
    list, or in a dict by name. Every other option of the command is a keyword argument. With a
    `margin`, such as "1%", the columns `margin` and `p_margin` test `diff` against it.

        compare("new.parquet", "old.parquet", obs="obs.parquet", family="cnorm", by="lead")
    """
    chosen = RunOptions.from_keywords(options)
    rules = rules_of(chosen, baseline, adjust, margin)
    return to_frame(
        comparison(model_sources(forecasts), obs, score, baseline, rules, chosen, cases=cases).table
    )


def rules_of(
    options: RunOptions, baseline: str | None, adjust: str, margin: str | float | None
) -> ComparisonOptions:
    require_choice("--adjust", adjust, adjustments.ADJUSTMENTS)
    if options.inference.variance != "bootstrap":
        options.doubt_unused(["block_length"], "without --variance bootstrap")
        if adjust != "maxt":
            options.doubt_unused(["resamples"], "without --variance bootstrap or --adjust maxt")
    return ComparisonOptions(
        options.inference, adjust, None if margin is None else Margin.of(margin, baseline)
    )


def comparison(
    forecasts: Sources,
    obs: Source | None,
    scores: str | Sequence[str] | None,
    baseline: str | None,
    rules: ComparisonOptions,
    options: RunOptions,
    *,
    cases: PathLike | None = None,
    output: PathLike | None = None,
    plot: str | None = None,
) -> ComparisonResult:
    """`output` is only checked: the caller writes it."""
    if rules.margin and scores:  # before the scoring, unless the files decide the score
        rules.margin.check(map(get_score, split_commas(scores)))
    outputs = output_paths(cases, output) + ([plot] if plot else [])

    def tests(contest: PairedScores) -> ComparisonResult:
        if rules.margin:
            rules.margin.check(measure.score for measure in contest.measures)
        result = compare_models(contest, rules)
        if plot:
            draw_comparison(contest.run.plan, result, plot)
        return result

    return score_paired(
        forecasts, obs, scores, baseline, options, tests, fewest=2, cases=cases, outputs=outputs
    )
