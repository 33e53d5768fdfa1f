"""Running a simulation study."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import pyarrow as pa

from fcscore.api.outputs import PathLike, output_paths, to_frame
from fcscore.engine.workers import ExecutionOptions
from fcscore.io.atomic import check_output
from fcscore.reporting import study_plot
from fcscore.reporting.canvas import plot_format
from fcscore.simulation.study import read_study

if TYPE_CHECKING:
    import pandas as pd


def simulate(
    study: PathLike,
    *,
    size: str | None = None,
    experiment: str | Sequence[str] = (),
    repeats: int | None = None,
    seed: int | None = None,
    plot: PathLike | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """The results of the study in a TOML file, as `fcscore simulate` gives them.

    simulate("configs/studies/thesis_2.toml", experiment="margins", size="paper")
    """
    return to_frame(
        study_table(
            study,
            size=size,
            experiment=experiment,
            repeats=repeats,
            seed=seed,
            plot=plot,
            threads=threads,
        )
    )


def study_table(
    path: PathLike,
    *,
    size: str | None = None,
    experiment: str | Sequence[str] | None = None,
    repeats: int | None = None,
    seed: int | None = None,
    plot: PathLike | None = None,
    output: PathLike | None = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> pa.Table:
    """`output` is only checked: the caller writes it."""
    only = [experiment] if isinstance(experiment, str) else experiment or ()
    study = read_study(path, size=size, seed=seed, repeats=repeats, only=only)
    for file in output_paths(output):
        check_output(file, [os.fspath(path)])
    if plot is not None:
        plot_format(plot)
        check_output(plot, [os.fspath(path)])

    table = study.run(ExecutionOptions(threads).thread_count, progress)
    if plot is not None:
        estimators = study.kind == "estimators"
        draw = study_plot.plot_estimators if estimators else study_plot.plot_discrimination
        draw(table, plot, study.title)
    return table
