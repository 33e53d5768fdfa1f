"""The command `report`."""

from typing import Annotated, Any

import typer

from fcscore.cli import options as o
from fcscore.cli.command import command
from fcscore.cli.terminal import Console

PageFile = Annotated[
    str,
    typer.Option("-o", "--output", metavar="FILE", help="The page.", rich_help_panel="Output"),
]
Title = Annotated[str, typer.Option(metavar="TEXT", help="Of the page.", rich_help_panel="Output")]

_TEST = o.without(o.TEST, "ci", "fail_if", "margin")


@command(o.OBS, o.SCORE, o.BASELINE, o.READING, o.SETTINGS, _TEST)
def report(
    console: Console,
    forecasts: o.Models,
    page: PageFile = "report.html",
    title: Title = "Forecast scorecard",
    **options: Any,
) -> None:
    """The scorecard as one page, with the scores and groups that suit the data.

    Example: fcscore report ensemble.parquet --obs obs.parquet --above 5 -o /tmp/page.html
    """
    from fcscore.api.report import Page

    obs, score, baseline = (options.pop(name, None) for name in ("obs", "score", "baseline"))
    adjust = options.pop("adjust", "holm")
    verdicts = Page(forecasts, obs, page, score, baseline, adjust, title, options).write()
    console.end_progress()
    if console.format == "table" and not console.quiet:
        lines = [": ".join(filter(None, row.values())) for row in verdicts.to_pylist()]
        console.write([*lines, f"The page is {page}"])
