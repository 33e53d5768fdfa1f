"""Whether forecasts mean what they say."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.calibration import (
    CalibrationCheck,
    CalibrationCollector,
    calibration_options,
    calibration_tables,
)
from fcscore.analyses.results import warn_of
from fcscore.analyses.run_options import RunOptions
from fcscore.api.outputs import PathLike, output_paths, plot_paths, to_frame
from fcscore.baselines import builtin
from fcscore.diagnostics import DataError, UsageError
from fcscore.engine.run import Run, RunRequest, execute
from fcscore.schema.sources import Source, Sources
from fcscore.stats.calibration import results
from fcscore.stats.calibration.totals import interval_columns
from fcscore.stats.inference.options import require_choice

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("summary", *results.DETAILS)


def calibrate(
    forecasts: Sources,
    obs: Source | None = None,
    *,
    table: str = "summary",
    plot: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The calibration of forecasts, as `fcscore calibrate` gives it.

    `table` is "summary", "histogram", "spread" or "reliability". Every other option of the command
    is a keyword argument.

        calibrate("ensemble.parquet", "obs.parquet", above=5, plot="calibration.png")
    """
    return to_frame(calibration(forecasts, obs, options, table, plot)[table])


def calibration(
    forecasts: Sources,
    obs: Source | None,
    keywords: dict[str, Any],
    table: str,
    plot: PathLike | None,
    output: PathLike | None = None,
) -> dict[str, pa.Table]:
    """Every table, of which `table` must have rows. `output` is only checked."""
    require_choice("--table", table, TABLES)
    rest = dict(keywords)
    if (baseline := rest.pop("baseline", None)) is not None:
        require_choice("--baseline", baseline, (builtin.SEASONAL,))
    wanted = calibration_options(
        *(rest.pop(n, None) for n in ("bins", "coverage", "above", "below"))
    )
    if keywords.get("coverage") is not None and len(wanted.coverages) == 1:
        rest["coverage"] = wanted.coverages[0]  # for bounds that name no level
    options = RunOptions.from_keywords(rest)
    options.refuse_scale_and_circle("calibration")
    outputs = output_paths(output) + plot_paths(plot)

    def work(run: Run) -> dict[str, pa.Table]:
        plan = run.plan
        for reading in plan.tables:
            if reading.spec.layout.kind == "scores":
                raise DataError(
                    f"{reading.columns.name} holds scores, which do not show calibration. "
                    "Pass the forecasts that they came from."
                )
        seasons = builtin.seasonal_windows(run) if baseline else None
        collector = CalibrationCollector(plan, plan.by, wanted, seasons=seasons)
        tally = run.run_pass([collector])
        warn_of(
            tally.conclude(
                plan, seasons.doubts if seasons else builtin.unused_window_doubts(plan, None)
            )
        )
        tables = calibration_tables(collector.result(), plan, tally.models, wanted)
        if seasons and "anomaly_correlation" not in tables["summary"].column_names:
            raise DataError(
                "No case has an anomaly: that needs a forecast of a quantity, and observations at "
                "the same time of another year. Pass a longer record, or leave out --baseline."
            )
        if keywords.get("coverage") is not None:
            warn_of(
                f"These forecasts give no central interval of --coverage {coverage:g}."
                for coverage in wanted.coverages
                if interval_columns(coverage)[0] not in tables["summary"].column_names
            )
        if not tables[table].num_rows:
            remedy = (
                "It needs an event: pass --above X or --below X." if table == "reliability" else ""
            )
            raise UsageError(
                f"These forecasts give no --table {table}. {remedy or 'Try --table summary.'}"
            )
        if plot is not None:
            from fcscore.reporting.calibration_plot import plot_calibration

            plot_calibration(tables, [plan.title(name) for name in plan.by], wanted.event, plot)
        return tables

    measures = [CalibrationCheck(wanted)]
    return execute(
        RunRequest(forecasts, obs, measures, options.inputs, options.execution, outputs=outputs),
        work,
    )
