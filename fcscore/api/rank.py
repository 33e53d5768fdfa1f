"""The leaderboard of several models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.ranking import rank_models
from fcscore.analyses.run_options import RunOptions, split_commas
from fcscore.api.outputs import PathLike, output_paths, to_frame
from fcscore.api.paired_scoring import model_sources, score_paired
from fcscore.diagnostics import UsageError
from fcscore.schema.sources import Source, Sources
from fcscore.stats.inference.options import require_choice

if TYPE_CHECKING:
    import pandas as pd


def rank(
    *forecasts: Sources,
    obs: Source | None = None,
    score: str | None = None,
    baseline: str | None = None,
    cases: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The models from best to worst, as `fcscore rank` gives them.

    The models are given as for `compare`. Every other option of the command is a keyword argument.

        rank("hub.csv", score="wis", by="target_type")
    """
    return to_frame(
        leaderboard(
            model_sources(forecasts),
            obs,
            score,
            baseline,
            RunOptions.from_keywords(options),
            cases=cases,
        )
    )


def leaderboard(
    forecasts: Sources,
    obs: Source | None,
    score: str | Sequence[str] | None,
    baseline: str | None,
    options: RunOptions,
    *,
    cases: PathLike | None = None,
    output: PathLike | None = None,
) -> pa.Table:
    """`output` is only checked: the caller writes it."""
    if score and len(split_commas(score)) > 1:
        raise UsageError("rank takes one --score. Run it once for each.")
    procedure = options.inference
    if procedure.variance is not None:
        require_choice("--variance", procedure.variance, ("ewc", "persistent", "iid", "bootstrap"))
    elif procedure.block_length is not None:
        procedure = replace(procedure, variance="bootstrap")
    if procedure.variance != "bootstrap":
        options.doubt_unused(["block_length"], "without --variance bootstrap")
    options.doubt_unused(["alternative", "dist"], "on a ranking")
    options = replace(options, inference=replace(procedure, alternative="two-sided", dist="t"))
    outputs = output_paths(cases, output)
    return score_paired(
        forecasts,
        obs,
        score,
        baseline,
        options,
        rank_models,
        fewest=1,
        cases=cases,
        outputs=outputs,
    )
