"""`simulate`: running a simulation study."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Unpack

from fcscore.api.outputs import CommandResult, output_paths, to_frame
from fcscore.engine.workers import ExecutionOptions
from fcscore.io.atomic import check_output
from fcscore.options import ParsedOptions, PathLike, parse_options
from fcscore.options.commands import SimulateKeywords
from fcscore.reporting.study_plot import plot_discrimination, plot_estimators
from fcscore.simulation.study import read_study

if TYPE_CHECKING:
    import pandas as pd


def simulate(study: PathLike, **options: Unpack[SimulateKeywords]) -> pd.DataFrame:
    """The results of the study in a TOML file, as `fcscore simulate` gives them.

    Args:
        study: The study's file.
        size: A size that the file names, such as "paper".
        experiment: Run only these experiments.
        repeats: The number of trials, instead of the file's.
        seed: The random seed, instead of the file's.
        plot: A file for a plot of the results.
        **options: `threads`, `progress` and `allow`, which `help(fcscore)` explains.

    Returns:
        A row for each experiment, setting, and score or estimator.

    Example:
        simulate("configs/studies/thesis_2.toml", experiment="margins", size="paper")
    """
    return to_frame(run_simulate(study, parse_options(options, SimulateKeywords)).table)


def run_simulate(path: PathLike, parsed: ParsedOptions) -> CommandResult:
    """Read the study in this file, and run it."""
    study = read_study(
        path,
        size=parsed["size"],
        seed=parsed["seed"],
        repeats=parsed["repeats"],
        only=parsed["experiment"] or (),
    )
    for output in output_paths(parsed):
        check_output(output, [os.fspath(path)])
    threads = ExecutionOptions(parsed["threads"]).thread_count
    table = study.run(threads, parsed["progress"], parsed["allow"] or ())
    if parsed["plot"]:
        draw = plot_estimators if study.kind == "estimators" else plot_discrimination
        draw(table, parsed["plot"], study.title)
    return CommandResult(table)
