"""The commands `compare` and `rank`."""

from typing import Any

from fcscore.cli import options as o
from fcscore.cli import verdicts
from fcscore.cli.command import GateFailed, command
from fcscore.cli.terminal import Console

_SHOWN = ["model_a", "model_b", "n", "mean_a", "mean_b", "diff", "p_adjusted", "better"]
_SET = o.only(o.TEST, "alpha", "resamples", "seed") | o.CONFIDENCE_SET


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
    from fcscore.analyses.gates import ComparisonGate
    from fcscore.analyses.power import PowerAnalysis
    from fcscore.analyses.run_options import RunOptions
    from fcscore.api.compare import comparison, rules_of

    obs, scores, baseline, cases, plot, fail_if = (
        options.pop(name, None) for name in ("obs", "score", "baseline", "cases", "plot", "fail_if")
    )
    adjust, margin = options.pop("adjust", "holm"), options.pop("margin", None)
    chosen = RunOptions.from_keywords(options)
    rules = rules_of(chosen, baseline, adjust, margin)
    gate = ComparisonGate.of(fail_if, baseline, chosen.inference, rules.margin) if fail_if else None
    if rules.margin and not gate:
        chosen.raise_doubts(["--margin has no effect on the exit status without --fail-if."])
    if plot:
        from fcscore.reporting.canvas import plot_format

        plot_format(plot)
    result = comparison(
        forecasts,
        obs,
        scores,
        baseline,
        rules,
        chosen,
        cases=cases,
        output=console.output,
        plot=plot,
    )
    table, outlook = result.table, PowerAnalysis.of(result.table, chosen.inference, adjust)
    sentences = verdicts.of_comparison(table, result.by, outlook, gate)
    several = len(table["score"].unique()) > 1
    margins = ["margin", "p_margin"] * bool(rules.margin)
    console.result(table, [*result.by, *["score"] * several, *_SHOWN, *margins], sentences)
    if gate and (failures := gate.failures(table)):
        raise GateFailed(verdicts.of_gate(gate, failures, result.by, table.num_rows, outlook))


@command(o.OBS, o.SCORE, o.BASELINE, o.READING, o.SETTINGS, _SET, o.OUTPUT, o.PER_CASE)
def rank(console: Console, forecasts: o.Models, **options: Any) -> None:
    """A leaderboard, with relative skill and the model confidence set.

    Example: fcscore rank forecasts.parquet ensemble.parquet --obs obs.parquet --family cnorm
    """
    from fcscore.analyses.run_options import RunOptions
    from fcscore.api.rank import leaderboard

    obs, score, baseline, cases = (
        options.pop(name, None) for name in ("obs", "score", "baseline", "cases")
    )
    table = leaderboard(
        forecasts,
        obs,
        score,
        baseline,
        RunOptions.from_keywords(options),
        cases=cases,
        output=console.output,
    )
    console.result(table, [name for name in table.column_names if name != "mcs_n"])
