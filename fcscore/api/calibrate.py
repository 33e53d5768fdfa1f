"""Whether forecasts mean what they say."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.calibration import Calibrator, Validity, calibration_options, tabulate
from fcscore.analyses.options import Options
from fcscore.analyses.results import warn_of
from fcscore.api.results import Path, output_paths, plot_paths, to_frame
from fcscore.calibration import results
from fcscore.calibration.totals import interval_columns
from fcscore.description.sources import Source, Sources
from fcscore.engine import baselines
from fcscore.engine.run import Request, Run, execute
from fcscore.errors import DataError, UsageError
from fcscore.inference.procedure import require_choice

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("summary", *results.DETAILS)


def calibrate(
    forecasts: Sources,
    obs: Source | None = None,
    *,
    table: str = "summary",
    plot: Path | None = None,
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
    plot: Path | None,
    output: Path | None = None,
) -> dict[str, pa.Table]:
    """Every table, of which `table` must have rows. `output` is only checked."""
    require_choice("--table", table, TABLES)
    rest = dict(keywords)
    if (baseline := rest.pop("baseline", None)) is not None:
        require_choice("--baseline", baseline, (baselines.SEASONAL,))
    wanted = calibration_options(
        *(rest.pop(n, None) for n in ("bins", "coverage", "above", "below"))
    )
    if keywords.get("coverage") is not None and len(wanted.coverages) == 1:
        rest["coverage"] = wanted.coverages[0]  # for bounds that name no level
    options = Options.of(rest)
    options.refuse_scale_and_circle("calibration")
    outputs = output_paths(output) + plot_paths(plot)

    def work(run: Run) -> dict[str, pa.Table]:
        plan = run.plan
        for reading in plan.readings:
            if reading.casting.layout.kind == "scores":
                raise DataError(
                    f"{reading.columns.name} holds scores, which do not show calibration. "
                    "Pass the forecasts that they came from."
                )
        seasons = baselines.seasons_of(run) if baseline else None
        collector = Calibrator(plan, plan.by, wanted, seasons=seasons)
        tally = run.feed([collector])
        warn_of(
            tally.verdict(plan, seasons.doubts if seasons else baselines.idle_window(plan, None))
        )
        tables = tabulate(collector.result(), plan, tally.models, wanted)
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
            from fcscore.display.calibration_plot import plot_calibration

            plot_calibration(tables, [plan.title(name) for name in plan.by], wanted.event, plot)
        return tables

    measures = [Validity(wanted)]
    return execute(
        Request(forecasts, obs, measures, options.inputs, options.execution, outputs=outputs), work
    )
