"""The leaderboard of several models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.options import Options, listed
from fcscore.analyses.ranking import judge
from fcscore.api.contest import hold, rivals
from fcscore.api.results import Path, output_paths, to_frame
from fcscore.description.sources import Source, Sources
from fcscore.errors import UsageError
from fcscore.inference.procedure import require_choice

if TYPE_CHECKING:
    import pandas as pd


def rank(
    *forecasts: Sources,
    obs: Source | None = None,
    score: str | None = None,
    baseline: str | None = None,
    cases: Path | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The models from best to worst, as `fcscore rank` gives them.

    The models are given as for `compare`. Every other option of the command is a keyword argument.

        rank("hub.csv", score="wis", by="target_type")
    """
    return to_frame(
        leaderboard(rivals(forecasts), obs, score, baseline, Options.of(options), cases=cases)
    )


def leaderboard(
    forecasts: Sources,
    obs: Source | None,
    score: str | Sequence[str] | None,
    baseline: str | None,
    options: Options,
    *,
    cases: Path | None = None,
    output: Path | None = None,
) -> pa.Table:
    """`output` is only checked: the caller writes it."""
    if score and len(listed(score)) > 1:
        raise UsageError("rank takes one --score. Run it once for each.")
    procedure = options.procedure
    if procedure.variance is not None:
        require_choice("--variance", procedure.variance, ("ewc", "persistent", "iid", "bootstrap"))
    elif procedure.block_length is not None:
        procedure = replace(procedure, variance="bootstrap")
    if procedure.variance != "bootstrap":
        options.doubt_idle(["block_length"], "without --variance bootstrap")
    options.doubt_idle(["alternative", "dist"], "on a ranking")
    options = replace(options, procedure=replace(procedure, alternative="two-sided", dist="t"))
    outputs = output_paths(cases, output)
    return hold(
        forecasts, obs, score, baseline, options, judge, fewest=1, cases=cases, outputs=outputs
    )
