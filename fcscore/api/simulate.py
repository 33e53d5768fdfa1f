"""`simulate`: running a simulation study."""

from __future__ import annotations

import os
from typing import Unpack

from fcscore.api.outputs import CommandResult, DataFrame, draw, output_paths
from fcscore.engine.workers import ExecutionOptions
from fcscore.io.atomic import check_output
from fcscore.options import ParsedOptions, PathLike, parse_options
from fcscore.options.commands import SimulateKeywords
from fcscore.reporting.study_plot import plot_discrimination, plot_estimators
from fcscore.simulation.study import read_study


def simulate(study: PathLike, **options: Unpack[SimulateKeywords]) -> DataFrame:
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
    return run_simulate(study, parse_options(options, SimulateKeywords)).frame()


def run_simulate(path: PathLike, parsed: ParsedOptions) -> CommandResult:
    """Read the study in this file, and run it."""
    overrides = {name: parsed[name] for name in ("size", "seed", "repeats")}
    study = read_study(path, only=parsed["experiment"] or (), **overrides)
    for output in output_paths(parsed):
        check_output(output, [os.fspath(path)])
    threads = ExecutionOptions(parsed["threads"]).thread_count
    table = study.run(threads, parsed["progress"], parsed["allow"] or ())
    if parsed["plot"]:
        plot = plot_estimators if study.kind == "estimators" else plot_discrimination
        draw(parsed, plot, table, parsed["plot"], study.title)
    return CommandResult(table)
