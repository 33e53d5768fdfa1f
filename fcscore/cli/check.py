"""The command `check`."""

from itertools import groupby
from typing import Annotated, Any

import typer

from fcscore.cli import options as o
from fcscore.cli.command import command
from fcscore.cli.terminal import Console

Save = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="Write the reading as TOML, for --layout.", show_default=False
    ),
]


@command(o.SCORE, o.READING, o.SETTINGS, o.OUTPUT)
def check(
    console: Console, forecasts: o.Forecasts, obs: o.Obs = None, save: Save = None, **options: Any
) -> None:
    """Show how the files are read, and what is wrong with them.

    Example: fcscore check --family cnorm forecasts.parquet obs.parquet
    """
    from fcscore.analyses.run_options import RunOptions
    from fcscore.api.check import inspect

    scores = options.pop("score", None)
    inspection = inspect(
        forecasts, obs, scores, RunOptions.from_keywords(options), console.output, save
    )
    console.save(inspection.table)
    if console.format == "table":
        opening = [*inspection.sentences, ""] if inspection.sentences else []
        console.write(opening + _lines(inspection.table.to_pylist()))
    if inspection.failure:
        raise inspection.failure


def _lines(rows: list[dict[str, Any]]) -> list[str]:
    lines = []
    for file, section in groupby(
        rows, lambda row: row["file"] if row["topic"] != "fault" else None
    ):
        lines.append(file or "Result")
        for topic, own in groupby(section, lambda row: row["topic"]):
            facts = _facts(topic, list(own))
            lines += [f"  {topic if i == 0 else '':<9} {fact}" for i, fact in enumerate(facts)]
        lines.append("")
    return lines[:-1]


def _facts(topic: str, rows: list[dict[str, Any]]) -> list[str]:
    if topic in ("fault", "warning"):
        return [line for row in rows for line in row["value"].split("\n")]
    if topic == "cases":
        return [f"{row['count']:,} {row['name']}" for row in rows]
    if topic != "column":
        return [f"{row['name']}: {row['value']}" for row in rows]
    facts = []
    for role, own in groupby(rows, lambda row: row["value"]):
        names = [row["name"] for row in own]
        listed = (
            ", ".join(names) if len(names) <= 6 else f"{names[0]} to {names[-1]} ({len(names)})"
        )
        facts.append(f"{listed}: {role}")
    return facts
