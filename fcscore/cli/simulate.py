"""The command `simulate`."""

from typing import Annotated, Any

import typer

from fcscore.cli import options as o
from fcscore.cli.command import command
from fcscore.cli.terminal import Console

Study = Annotated[
    str, typer.Argument(metavar="STUDY.toml", help="The study to run.", show_default=False)
]
Size = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="A size that the file names, such as paper.", show_default=False
    ),
]
Experiments = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME", help="Run only this experiment; repeat it for more.", show_default=False
    ),
]
Repeats = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="The number of trials, instead of the file's.", show_default=False
    ),
]

# On a terminal, a label is shown only if it tells rows apart, and these figures are left out.
_LABELS = ("experiment", "truth", "parameter", "value", "available", "ties", "members", "cases")
_DETAILS = ("repeats", "mean_score", "mean_truth", "dm_sd", "relative_q025", "relative_q975")


@command(o.only(o.TEST, "seed"), o.OUTPUT, o.PLOT, o.only(o.MACHINE, "threads"), doubts=False)
def simulate(
    console: Console,
    study: Study,
    size: Size = None,
    experiment: Experiments = None,
    repeats: Repeats = None,
    **options: Any,
) -> None:
    """Simulate how well scores tell forecasts apart, or how far CRPS estimators err.

    Example: fcscore simulate configs/studies/quick.toml
    """
    from fcscore.api.simulate import study_table

    table = study_table(
        study, size=size, experiment=experiment, repeats=repeats, output=console.output, **options
    )
    alike = [
        name for name in table.column_names if name in _LABELS and len(table[name].unique()) == 1
    ]
    console.result(table, [name for name in table.column_names if name not in (*alike, *_DETAILS)])
