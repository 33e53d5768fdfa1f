"""The command `score`, and its short forms."""

from typing import Any

from fcscore.cli import options as o
from fcscore.cli.command import Command, command
from fcscore.cli.terminal import Console

_INTERVALS = o.without(o.TEST, "alternative", "adjust", "fail_if")
_GROUPS = (o.READING, o.SETTINGS, _INTERVALS, o.OUTPUT, o.PER_CASE)

# The help of each short form. The registry is not asked, because --help must not load NumPy.
SHORT_FORMS = {
    "crps": (
        "The continuous ranked probability score.",
        "--family cnorm forecasts.parquet obs.parquet",
    ),
    "logs": ("The logarithmic score.", "--family cnorm forecasts.parquet obs.parquet"),
    "dss": (
        "The Dawid-Sebastiani score.",
        "--family cnorm forecasts.parquet obs.parquet --by lead",
    ),
    "wis": ("The weighted interval score, with its three parts.", "quantiles.csv obs.parquet"),
    "brier": ("The Brier score of an event.", "ensemble.parquet obs.parquet --above 5"),
    "es": (
        "The energy score of multivariate ensembles.",
        "ensemble.parquet obs.parquet --over station",
    ),
    "vs": (
        "The variogram score of multivariate ensembles.",
        "ensemble.parquet obs.parquet --over station --p 0.5",
    ),
}


def _summarise(console: Console, forecasts: str, obs: str | None, options: dict[str, Any]) -> None:
    from fcscore.analyses.options import Options
    from fcscore.api.evaluate import summary_table

    scores, cases, ci = (
        options.pop("score", "crps"),
        options.pop("cases", None),
        options.pop("ci", False),
    )
    table = summary_table(
        forecasts, obs, scores, Options.of(options), cases=cases, output=console.output, ci=ci
    )
    console.result(table)


@command(o.SCORE, *_GROUPS)
def score(console: Console, forecasts: o.Forecasts, obs: o.Obs = None, **options: Any) -> None:
    """Any scores, in one pass over the files. Lower is better.

    Example: fcscore score ensemble.parquet obs.parquet --score crps --score ae --by lead
    """
    _summarise(console, forecasts, obs, options)


def short_form(name: str) -> Command:
    def run(console: Console, forecasts: o.Forecasts, obs: o.Obs = None, **options: Any) -> None:
        _summarise(console, forecasts, obs, options | {"score": name})

    title, example = SHORT_FORMS[name]
    run.__doc__ = f"{title}\n\nExample: fcscore {name} {example}"
    return command(*_GROUPS)(run)
