"""The command `score`, and its short forms."""

from typing import Any, NamedTuple

from fcscore.cli import options as o
from fcscore.cli.command import Command, command
from fcscore.cli.terminal import Console

_INTERVALS = o.without(o.TEST, "alternative", "adjust", "fail_if", "margin")
_GROUPS = (o.READING, o.SETTINGS, _INTERVALS, o.OUTPUT, o.PER_CASE, o.PLOT)

# The options that apply only to a score that takes such forecasts.
_OF_KIND = {
    "parametric": tuple(o.FAMILY),
    "quantiles": ("quantiles", "level_col", "crossing"),
    "categories": ("categories", "category_col"),
    "histogram": ("prob_col", "bin_cols", "bin_edges"),
    "multivariate": ("over",),
}
# These apply, but only tune an interval or a run, or are named by the message that calls for them.
_RARE = {
    *o.without(_INTERVALS, "ci", "variance"), *o.without(o.FILES, "na", "sheet"), "family_col",
    "member_weights", "bin_edges", "crossing", "obs_time", "lead_start", "shift", "calendar",
    "obs_units", "memory", "scheduler",
}  # fmt: skip


class ShortForm(NamedTuple):
    title: str
    example: str
    kinds: tuple[str, ...]  # those of _OF_KIND that it takes
    settings: tuple[str, ...] = ()


# The registry is not asked, because --help must not load NumPy. A test holds the two together.
SHORT_FORMS = {
    "crps": ShortForm(
        "The continuous ranked probability score.",
        "--family cnorm forecasts.parquet obs.parquet",
        ("parametric", "quantiles", "histogram", "multivariate"),
        ("estimator", "bandwidth", "component_weights", "circular"),
    ),
    "logs": ShortForm(
        "The logarithmic score.",
        "--family cnorm forecasts.parquet obs.parquet",
        ("parametric", "categories", "histogram"),
        ("bandwidth", "above", "below"),
    ),
    "dss": ShortForm(
        "The Dawid-Sebastiani score.",
        "--family cnorm forecasts.parquet obs.parquet --by lead",
        ("parametric", "histogram", "multivariate"),
    ),
    "wis": ShortForm(
        "The weighted interval score, with its three parts.",
        "quantiles.csv obs.parquet",
        ("parametric", "quantiles", "histogram"),
        ("level",),
    ),
    "brier": ShortForm(
        "The Brier score of an event.",
        "ensemble.parquet obs.parquet --above 5",
        ("parametric", "quantiles", "categories", "histogram"),
        ("above", "below", "estimator"),
    ),
    "es": ShortForm(
        "The energy score of multivariate ensembles.",
        "ensemble.parquet obs.parquet --over station",
        ("multivariate",),
        ("estimator", "beta"),
    ),
    "vs": ShortForm(
        "The variogram score of multivariate ensembles.",
        "ensemble.parquet obs.parquet --over station --p 0.5",
        ("multivariate",),
        ("p", "pair_weights"),
    ),
}


def _summarise(console: Console, forecasts: str, obs: str | None, options: dict[str, Any]) -> None:
    from fcscore.analyses.run_options import RunOptions
    from fcscore.api.evaluate import summary_table

    scores, cases, ci = (
        options.pop("score", None),
        options.pop("cases", None),
        options.pop("ci", False),
    )
    plot, chosen = options.pop("plot", None), RunOptions.from_keywords(options)
    table = summary_table(
        forecasts, obs, scores, chosen, cases=cases, output=console.output, ci=ci, plot=plot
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

    form = SHORT_FORMS[name]
    run.__doc__ = (
        f"{form.title}\n\nExample: fcscore {name} {form.example}\n\n"
        "It also takes the rarer options of `fcscore score --help`."
    )
    idle = {option for kind, own in _OF_KIND.items() if kind not in form.kinds for option in own}
    idle |= {"loss_col", *o.SETTINGS} - {
        *form.settings,
        "scale",
        *["coverage"] * ("quantiles" in form.kinds),
    }
    return command(*(o.hiding(group, idle | _RARE) for group in _GROUPS))(run)
