"""Showing how files are read, and what is wrong with them."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.analyses.run_options import RunOptions
from fcscore.api.check_report import Row, counts, described, fault_row, unplanned
from fcscore.api.example_case import ExampleCase
from fcscore.api.outputs import PathLike, output_paths, to_frame
from fcscore.cases.plan import RunPlan
from fcscore.diagnostics import DataError, FcscoreError, UsageError, warn
from fcscore.engine import doubts
from fcscore.engine.case_diagnostics import CaseDiagnostics
from fcscore.engine.run import Run, RunRequest, execute
from fcscore.io.atomic import atomic_write
from fcscore.schema.explain import explain_table
from fcscore.schema.saved_layouts import SavedLayouts, layout_to_toml
from fcscore.schema.sources import Source, Sources, open_forecasts, open_observations
from fcscore.schema.to_options import schema_to_options
from fcscore.scores import validity
from fcscore.scores.arrays import Array, Fault
from fcscore.scores.measures import Measure

if TYPE_CHECKING:
    import pandas as pd

_SCHEMA = pa.schema(
    [("file", pa.string()), ("topic", pa.string()), ("name", pa.string()), ("value", pa.string()),
     ("count", pa.int64()), ("line", pa.int64())]
)  # fmt: skip


def check(
    forecasts: Sources,
    obs: Source | None = None,
    *,
    score: str | Sequence[str] | None = None,
    save: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """How the files are read and what is wrong with them, as `fcscore check` gives it.

    Faults in the data are rows of the result, with the topic "fault", and are not raised.
    `save` writes the description to a TOML file, for `layout=`.
    """
    return to_frame(
        inspect(forecasts, obs, score, RunOptions.from_keywords(options), save=save).table
    )


@dataclass(frozen=True)
class CheckResult:
    table: pa.Table
    failure: FcscoreError | None  # what would stop a run
    sentences: list[str]  # the reading in plain words, and one real case


class _ValidityOnly(Measure):
    """No score: only whether a forecast is one."""

    name = "check"
    kinds = (
        "parametric",
        "quantiles",
        "ensemble",
        "point",
        "event",
        "categories",
        "cdf",
        "histogram",
        "multivariate",
    )
    columns = ()

    def faults(self, forecast: Any, y: Array) -> list[Fault]:
        return validity.as_distribution(forecast, y)

    def compute(self, forecast: Any, y: Array) -> dict[str, Array]:
        return {}


def inspect(
    forecasts: Sources,
    obs: Source | None,
    scores: str | Sequence[str] | None,
    options: RunOptions,
    output: PathLike | None = None,
    save: PathLike | None = None,
) -> CheckResult:
    measures = options.measures(scores) if scores else [_ValidityOnly()]
    rows: list[Row] = []
    sentences: list[str] = []
    outputs = output_paths(output) + ([os.fspath(save)] if save is not None else [])
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise UsageError(f"{save} is named for two outputs. Give each a file of its own.")

    def work(run: Run) -> None:
        rows[:] = described(run.plan)
        first, specimen = run.plan.tables[0].schema, ExampleCase(run.plan)
        sentences[:] = explain_table(first, run.plan.schema)
        tally = run.run_pass([specimen])
        sentences.extend(specimen.lines())
        rows.extend(counts(tally))
        rows.extend(
            fault_row(f"{example.place}: {example.text}") for example in tally.invalid_examples
        )
        mode = "ignore" if options.inputs.doubts == "ignore" else "warn"
        inputs = replace(run.plan.inputs, skip_invalid=True, strict=False, doubts=mode)
        lenient = replace(run.plan, inputs=inputs)
        with suppress(DataError):
            rows.extend({"topic": "warning", "value": text} for text in tally.conclude(lenient))
        tally.conclude(run.plan)
        if save is not None:
            _save(run.plan, tally, save)

    failure = None
    try:
        execute(
            RunRequest(
                forecasts,
                obs,
                measures,
                options.inputs,
                options.execution,
                outputs=outputs,
            ),
            work,
        )
    except (DataError, UsageError) as error:
        if isinstance(error, UsageError) and outputs:
            raise  # the output may be what is wrong
        if save is not None:
            raise  # so that nobody takes the layout for saved
        failure = error
        if not rows:
            with suppress(DataError, UsageError):
                rows += unplanned(open_forecasts(forecasts, options.inputs))
                rows += unplanned(open_observations(obs, options.inputs))
        if not any(row["topic"] == "fault" for row in rows):
            rows.append(fault_row(str(error)))
    return CheckResult(pa.Table.from_pylist(rows, _SCHEMA), failure, sentences)


def _save(plan: RunPlan, tally: CaseDiagnostics, path: PathLike) -> None:
    description = plan.schema
    if len({table.source for table in description.forecasts}) > 1:
        raise UsageError("A layout is that of one source. Check and save each on its own.")
    said, origins = schema_to_options(description, 0)
    notes = {name: origin.value for name, origin in origins.items()}
    notes = {
        name: f"GUESSED{note.removeprefix('guessed')}" if origins[name].is_inferred else note
        for name, note in notes.items()
    }
    read = SavedLayouts.load(plan.inputs.layout).for_model().fill_read_options(plan.inputs.read)
    said |= {name: value for name, value in asdict(read).items() if value}
    found = plan.doubts + doubts.case_doubts(plan, tally.samples, tally.sightings)
    found = found * (plan.inputs.doubts != "ignore")
    heading = [
        "A layout of fcscore, for --layout. Each key is the option of that name, and what it "
        "states is no longer guessed or doubted, so check the lines marked GUESSED.",
        *explain_table(description.forecasts[0], description),
        *(f"DOUBT: {doubt}" for doubt in found),
    ]
    lines = [line for text in heading for line in textwrap.wrap(text, 96, subsequent_indent="  ")]
    with atomic_write(path) as file:
        file.write(layout_to_toml(said, notes, lines).encode())
    if found:
        warn(
            f"{os.fspath(path)} states a reading that is in doubt. Settle the doubts at its top "
            "before you use it."
        )
