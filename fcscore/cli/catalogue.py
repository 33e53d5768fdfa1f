"""The commands `families`, `scores` and `formats`."""

from typing import Annotated

import typer

from fcscore.cli import options as o
from fcscore.cli.command import command
from fcscore.cli.terminal import Console

Name = Annotated[str | None, typer.Argument(metavar="NAME", help="A family.", show_default=False)]


@command(o.OUTPUT, doubts=False)
def families(console: Console, name: Name = None) -> None:
    """List the parametric families, or one family's parameters, domains and scores.

    Example: fcscore families cnorm
    """
    from fcscore.api.catalogue import family_table

    table = family_table(name)
    if name is None:
        console.result(
            table, ["family", "title", "parameters"], ["More with: fcscore families NAME"]
        )
        return
    about = table.to_pylist()[0]
    sentences = [f"{about['family']}: {about['title']}.", f"Scores: {about['scores']}."]
    sentences += [f"It needs {about['limits']}."] * bool(about["limits"]) + [
        f"Source: {about['source']}."
    ]
    console.result(table, ["parameter", "domain", "default", "aliases"], sentences)


@command(o.OUTPUT, doubts=False)
def scores(console: Console) -> None:
    """List the scores, with the forecasts and the options that each takes.

    Example: fcscore scores --format markdown
    """
    from fcscore.api.catalogue import score_table

    console.result(score_table())


@command(o.OUTPUT, doubts=False)
def formats(console: Console) -> None:
    """List the named formats, which are recognised by their columns or chosen with --layout.

    Example: fcscore formats
    """
    from fcscore.api.catalogue import format_table

    console.result(format_table())
