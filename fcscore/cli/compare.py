"""The commands `compare` and `rank`."""

from typing import Any

from fcscore.cli import options as o
from fcscore.cli import verdicts
from fcscore.cli.command import GateFailed, command
from fcscore.cli.terminal import Console

_SHOWN = ["model_a", "model_b", "n", "mean_a", "mean_b", "diff", "p_adjusted", "better"]
_BOOTSTRAP = o.only(o.TEST, "alpha", "horizon", "resamples", "block_length", "seed")


@command(
    o.OBS,
    o.SCORE,
    o.BASELINE,
    o.READING,
    o.SETTINGS,
    o.without(o.TEST, "ci"),
    o.OUTPUT,
    o.PER_CASE,
    o.PLOT,
)
def compare(console: Console, forecasts: o.Models, **options: Any) -> None:
    """Test whether one model really beats another (Diebold-Mariano).

    Example: fcscore compare forecasts.parquet weaker.parquet --obs obs.parquet --family cnorm
    """
    from fcscore.analyses.comparison import check_gate
    from fcscore.analyses.options import Options
    from fcscore.api.compare import comparison

    obs, scores, baseline, cases, plot, gate = (
        options.pop(name, None) for name in ("obs", "score", "baseline", "cases", "plot", "fail_if")
    )
    adjust, chosen = options.pop("adjust", "holm"), Options.of(options)
    if gate:
        check_gate(gate, baseline, chosen.procedure.alternative)
    if plot:
        from fcscore.report.canvas import plot_format

        plot_format(plot)
    result = comparison(
        forecasts,
        obs,
        scores,
        baseline,
        adjust,
        chosen,
        cases=cases,
        output=console.output,
        plot=plot,
    )
    if plot:
        from fcscore.report.comparison_plot import plot_comparison

        plot_comparison(result.table, result.by, plot)
    sentences = verdicts.of_comparison(result.table, result.by, chosen.procedure.alpha)
    several = len(result.table["score"].unique()) > 1
    console.result(result.table, [*result.by, *["score"] * several, *_SHOWN], sentences)
    if gate and (failures := result.failures(gate)):
        raise GateFailed(verdicts.of_gate(gate, failures, result.by, result.table.num_rows))


@command(o.OBS, o.SCORE, o.BASELINE, o.READING, o.SETTINGS, _BOOTSTRAP, o.OUTPUT, o.PER_CASE)
def rank(console: Console, forecasts: o.Models, **options: Any) -> None:
    """A leaderboard, with relative skill and the model confidence set.

    Example: fcscore rank forecasts.parquet ensemble.parquet --obs obs.parquet --family cnorm
    """
    from fcscore.analyses.options import Options
    from fcscore.api.rank import leaderboard

    obs, score, baseline, cases = (
        options.pop(name, None) for name in ("obs", "score", "baseline", "cases")
    )
    table = leaderboard(
        forecasts, obs, score, baseline, Options.of(options), cases=cases, output=console.output
    )
    console.result(table, [name for name in table.column_names if name != "mcs_n"])
