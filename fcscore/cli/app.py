"""The commands under one name."""

from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

import fcscore
from fcscore.cli import score
from fcscore.cli.command import Program, Subcommand

# name: its module, and its panel in the help
COMMANDS = {
    **dict.fromkeys([*score.SHORT_FORMS, "score"], ("score", "Score")),
    "compare": ("compare", "Compare"),
    "rank": ("compare", "Compare"),
    "calibrate": ("calibrate", "Diagnose and report"),
    "events": ("decisions", "Diagnose and report"),
    "murphy": ("decisions", "Diagnose and report"),
    "report": ("report", "Diagnose and report"),
    "run": ("run", "Diagnose and report"),
    "fit": ("fit", "Fit and simulate"),
    "predict": ("fit", "Fit and simulate"),
    "simulate": ("simulate", "Fit and simulate"),
    "check": ("check", "Look up"),
    "families": ("catalogue", "Look up"),
    "scores": ("catalogue", "Look up"),
    "formats": ("catalogue", "Look up"),
    "completion": ("completion", "Look up"),
}


def build_app(first_words: Sequence[str] = ()) -> typer.Typer:
    """The program. If its first word is a command, only that is built, which saves 0.1 s."""
    app = typer.Typer(
        name="fcscore",
        cls=Program,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in [word for word in first_words if word in COMMANDS] or COMMANDS:
        module, panel = COMMANDS[name]
        if name in score.SHORT_FORMS:
            function = score.short_form(name)
        elif name == "completion":
            function = import_module("fcscore.cli.completion").completing(build_app)
        else:
            function = getattr(import_module(f"fcscore.cli.{module}"), name)
        app.command(name, cls=Subcommand, rich_help_panel=panel)(function)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fcscore {fcscore.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Score probabilistic forecasts, and test whether one model really beats another.

    Example: fcscore crps --family cnorm forecasts.parquet obs.parquet

    Exit status: 0 done, 1 a gate failed, 2 wrong usage, 3 bad data, 4 a failure of the system.
    """
