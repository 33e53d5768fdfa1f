"""The commands under one name."""

from typing import Annotated

import typer

import fcscore
from fcscore.cli import catalogue, check, compare, score

app = typer.Typer(
    name="fcscore",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fcscore {fcscore.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Score probabilistic forecasts, and test whether one model really beats another.

    Example: fcscore crps --family cnorm forecasts.parquet obs.parquet

    Exit status: 0 done, 1 a gate failed, 2 wrong usage, 3 the data cannot be scored, 4 the system
    or fcscore failed.
    """


for _name in score.SHORT_FORMS:
    app.command(_name, rich_help_panel="Score")(score.short_form(_name))
for _panel, _commands in {
    "Score": (score.score,),
    "Compare": (compare.compare, compare.rank),
    "Look up": (check.check, catalogue.families, catalogue.scores),
}.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)
for _module, _names in {
    "calibrate": ["calibrate"],
    "run": ["run"],
    "fit": ["fit", "predict"],
    "simulate": ["simulate"],
}.items():
    try:
        _loaded = __import__(f"fcscore.cli.{_module}", fromlist=["_"])
    except Exception:
        continue
    for _name in _names:
        app.command(_name)(getattr(_loaded, _name))
