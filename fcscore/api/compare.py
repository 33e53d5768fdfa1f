"""Testing whether one model beats another."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from fcscore.analyses.comparison import Comparison, judge
from fcscore.analyses.options import Options
from fcscore.api.contest import hold, rivals
from fcscore.api.results import Path, output_paths, to_frame
from fcscore.description.sources import Source, Sources
from fcscore.inference import adjust as adjustments
from fcscore.inference.procedure import require_choice

if TYPE_CHECKING:
    import pandas as pd


def compare(
    *forecasts: Sources,
    obs: Source | None = None,
    score: str | Sequence[str] | None = None,
    baseline: str | None = None,
    adjust: str = "holm",
    cases: Path | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Diebold-Mariano tests between models, as `fcscore compare` gives them.

    The models are paths or data frames of forecasts or of per-case scores, given one by one, in a
    list, or in a dict by name. Every other option of the command is a keyword argument.

        compare("new.parquet", "old.parquet", obs="obs.parquet", family="cnorm", by="lead")
    """
    chosen = Options.of(options)
    return to_frame(
        comparison(rivals(forecasts), obs, score, baseline, adjust, chosen, cases=cases).table
    )


def comparison(
    forecasts: Sources,
    obs: Source | None,
    scores: str | Sequence[str] | None,
    baseline: str | None,
    adjust: str,
    options: Options,
    *,
    cases: Path | None = None,
    output: Path | None = None,
    plot: str | None = None,
) -> Comparison:
    """`output` and `plot` are only checked: the caller writes them."""
    require_choice("--adjust", adjust, tuple(adjustments.ADJUSTMENTS))
    if options.procedure.variance != "bootstrap":
        options.doubt_idle(["resamples", "block_length"], "without --variance bootstrap")
    outputs = output_paths(cases, output) + ([plot] if plot else [])
    tests = partial(judge, adjust=adjust)
    return hold(
        forecasts, obs, scores, baseline, options, tests, fewest=2, cases=cases, outputs=outputs
    )
