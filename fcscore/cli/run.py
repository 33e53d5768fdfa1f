"""The command `run`."""

from typing import Annotated, Any

import typer

from fcscore.cli import options as o
from fcscore.cli.command import GateFailed, command
from fcscore.cli.terminal import Console

Config = Annotated[
    str,
    typer.Argument(metavar="CONFIG.toml", help="What to score, and where to.", show_default=False),
]
AsOf = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="The end of the window, in UTC; by default today."),
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Check and score everything; write nothing.")
]


@command(o.MACHINE, doubts=False)
def run(
    console: Console, config: Config, as_of: AsOf = None, dry_run: DryRun = False, **options: Any
) -> None:
    """The nightly job: tables, gates and a scorecard page from one config.

    Example: fcscore run configs/nightly.toml --dry-run
    """
    from fcscore.api.run import run as run_config

    result = run_config(config, as_of=as_of, dry_run=dry_run, **options)
    console.end_progress()
    # Cron mails standard output too, so a run that nobody watches says nothing.
    if not console.quiet and (dry_run or console.format == "table"):
        page = result.output / "index.html"
        console.write(
            [
                result.verdict,
                f"Nothing was written to {result.output}." if dry_run else f"The page is {page}",
            ]
        )
    if not result.passed:
        raise GateFailed("\n".join(result.failures))
