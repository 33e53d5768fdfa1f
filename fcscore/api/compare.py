"""Testing whether one model beats another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from fcscore.analyses.comparison import Comparison, Rules, judge
from fcscore.analyses.contest import Contest
from fcscore.analyses.gates import Margin
from fcscore.analyses.options import Options, listed
from fcscore.api.contest import hold, rivals
from fcscore.api.maps import draw_comparison
from fcscore.api.results import Path, output_paths, to_frame
from fcscore.description.sources import Source, Sources
from fcscore.inference import adjust as adjustments
from fcscore.inference.procedure import require_choice
from fcscore.scores.registry import get_score

if TYPE_CHECKING:
    import pandas as pd


def compare(
    *forecasts: Sources,
    obs: Source | None = None,
    score: str | Sequence[str] | None = None,
    baseline: str | None = None,
    adjust: str = "holm",
    margin: str | float | None = None,
    cases: Path | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Diebold-Mariano tests between models, as `fcscore compare` gives them.

    The models are paths or data frames of forecasts or of per-case scores, given one by one, in a
    list, or in a dict by name. Every other option of the command is a keyword argument. With a
    `margin`, such as "1%", the columns `margin` and `p_margin` test `diff` against it.

        compare("new.parquet", "old.parquet", obs="obs.parquet", family="cnorm", by="lead")
    """
    chosen = Options.of(options)
    rules = rules_of(chosen, baseline, adjust, margin)
    return to_frame(
        comparison(rivals(forecasts), obs, score, baseline, rules, chosen, cases=cases).table
    )


def rules_of(
    options: Options, baseline: str | None, adjust: str, margin: str | float | None
) -> Rules:
    require_choice("--adjust", adjust, adjustments.ADJUSTMENTS)
    if options.procedure.variance != "bootstrap":
        options.doubt_idle(["block_length"], "without --variance bootstrap")
        if adjust != "maxt":
            options.doubt_idle(["resamples"], "without --variance bootstrap or --adjust maxt")
    return Rules(options.procedure, adjust, None if margin is None else Margin.of(margin, baseline))


def comparison(
    forecasts: Sources,
    obs: Source | None,
    scores: str | Sequence[str] | None,
    baseline: str | None,
    rules: Rules,
    options: Options,
    *,
    cases: Path | None = None,
    output: Path | None = None,
    plot: str | None = None,
) -> Comparison:
    """`output` is only checked: the caller writes it."""
    if rules.margin and scores:  # before the scoring, unless the files decide the score
        rules.margin.check(map(get_score, listed(scores)))
    outputs = output_paths(cases, output) + ([plot] if plot else [])

    def tests(contest: Contest) -> Comparison:
        if rules.margin:
            rules.margin.check(measure.score for measure in contest.measures)
        result = judge(contest, rules)
        if plot:
            draw_comparison(contest.run.plan, result, plot)
        return result

    return hold(
        forecasts, obs, scores, baseline, options, tests, fewest=2, cases=cases, outputs=outputs
    )
