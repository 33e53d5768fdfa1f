"""The command `calibrate`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fcscore.cli import options as o
from fcscore.cli.command import command
from fcscore.cli.terminal import Console

if TYPE_CHECKING:
    import pyarrow as pa

Table = Annotated[
    str,
    typer.Option(metavar="NAME", help="Which to write: summary, histogram, spread or reliability."),
]
Bins = Annotated[
    int | None,
    typer.Option(metavar="N", help="Of the histogram; by default 10, or an ensemble's ranks."),
]
Coverages = Annotated[
    list[str] | None,
    typer.Option(metavar="P,...", help="Of the central intervals; 0.5 and 0.9 by default."),
]

# The summary is too wide for a terminal, so it is cut before these columns.
_TITLES = {
    "bias": "Bias and spread",
    "coverage_": "Central intervals",
    "crps": "CRPS = reliability - resolution + uncertainty",
    "base_rate": "Brier score = miscalibration - discrimination + uncertainty",
}
_BLOCKS = " ▁▂▃▄▅▆▇█"
_MOST_HISTOGRAMS, _MOST_BINS = 24, 64


@command(o.ANOMALIES, o.READING, o.only(o.SETTINGS, "above", "below"), o.OUTPUT, o.PLOT)
def calibrate(
    console: Console,
    forecasts: o.Forecasts,
    obs: o.Obs = None,
    table: Table = "summary",
    bins: Bins = None,
    coverage: Coverages = None,
    **options: Any,
) -> None:
    """Whether forecasts mean what they say: histograms, coverage, spread and reliability.

    Example: fcscore calibrate ensemble.parquet obs.parquet --above 5
    """
    from fcscore.api.calibrate import calibration

    plot = options.pop("plot", None)
    options |= {"bins": bins, "coverage": coverage}
    tables = calibration(forecasts, obs, options, table, plot, console.output)
    if table != "summary" or console.format != "table":
        console.result(tables[table])
        return
    console.save(tables["summary"])
    _draw_summary(console, tables["summary"], tables["histogram"])


def _draw_summary(console: Console, summary: pa.Table, histogram: pa.Table) -> None:
    names = summary.column_names
    keys = names[: names.index("n")]
    parts: dict[str, list[str]] = {}
    title = "Cases"
    for name in names[len(keys) + 1 :]:
        title = next(
            (t for start, t in _TITLES.items() if name.startswith(start) and t not in parts), title
        )
        parts.setdefault(title, []).append(name)
    for place, (heading, columns) in enumerate(parts.items() or [("", [])]):
        if place:
            print()
        part = summary.select([*keys, *["n"] * (place == 0), *columns])
        console.draw(
            part.rename_columns([n.removeprefix("crps_") for n in part.column_names]), heading
        )
    if 0 < summary.num_rows <= _MOST_HISTOGRAMS:
        console.write(_sketches(histogram, keys))


def _sketches(histogram: pa.Table, keys: list[str]) -> list[str]:
    from fcscore.analyses.formatting import format_label

    shares: dict[str, list[float]] = {}
    for row in histogram.to_pylist():
        name = (
            f"{row['histogram']} histogram of {', '.join(format_label(row[key]) for key in keys)}"
        )
        shares.setdefault(name, []).append(row["share"])
    lines = []
    for name, own in shares.items():
        top = max(*own, 2 / len(own))
        bars = "".join(_BLOCKS[math.ceil(8 * share / top - 0.25)] for share in own)
        if len(bars) <= _MOST_BINS:
            lines.append(f"{bars}  {name}")
    return lines
