"""What the commands share on the way out: their result, and the files that they write."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ParamSpec

import pyarrow as pa

from fcscore.cases.block import Collector
from fcscore.cases.plan import RunPlan
from fcscore.diagnostics import FcscoreWarning, UsageError, remedy
from fcscore.engine.case_table import CaseTable
from fcscore.engine.doubts import settings_to_record
from fcscore.engine.run import Run
from fcscore.io.tables.writers import TableWriter, output_format
from fcscore.options import ParsedOptions
from fcscore.schema import case_metadata
from fcscore.schema.saved_layouts import SavedLayouts
from fcscore.schema.to_options import schema_to_options
from fcscore.scores.measures import Measure

if TYPE_CHECKING:
    from pandas import DataFrame as DataFrame
else:
    DataFrame = Any  # the command line imports the commands, and runs without pandas

P = ParamSpec("P")


@dataclass(frozen=True)
class CommandResult:
    """What a command gives: the table that the command line writes and Python returns."""

    table: pa.Table

    def frame(self) -> DataFrame:
        """The table as Python returns it."""
        return to_frame(self.table)


def to_frame(table: pa.Table) -> DataFrame:
    """The table as a pandas frame, with dates as datetime64."""
    return table.to_pandas(date_as_object=False)


def output_paths(parsed: ParsedOptions) -> list[str]:
    """The files that these options name to be written. Each must have a known format, and differ.

    This includes `output`, which the command line writes after the command has returned.
    """
    paths = [parsed[name] for name in ("cases", "output") if isinstance(parsed.get(name), str)]
    for path in paths:
        output_format(path)
    if "plot" in parsed:
        from fcscore.reporting.canvas import plot_format

        plot_format(parsed["plot"])
    paths += [parsed[name] for name in ("plot", "save") if name in parsed]
    real_paths = list(map(os.path.realpath, paths))
    for path, real_path in zip(paths, real_paths, strict=True):
        if real_paths.count(real_path) > 1:
            advice = remedy("Give each a file of its own")
            raise UsageError("it is named for two outputs.", advice, code="bad-output", at=path)
    return paths


def draw(
    parsed: ParsedOptions, plot: Callable[P, object], *args: P.args, **kwargs: P.kwargs
) -> None:
    """Call a function that draws a plot, and apply `allow` to its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FcscoreWarning)
        plot(*args, **kwargs)
    for record in caught:
        if getattr(record.message, "code", None) not in parsed.get("allow", ()):
            warnings.warn(record.message, stacklevel=1)


def case_table(run: Run, with_observations: bool, measures: Sequence[Measure] = ()) -> pa.Table:
    """Read the cases into a per-case table in memory, and issue the warnings about them."""
    parts: list[pa.Table] = []
    collector = CaseTable(run.plan, run.spill_store, parts.append, with_observations, measures)
    run.plan.inputs.policy.emit(*run.run_pass([collector]).conclude(run.plan))
    return pa.concat_tables(parts)


def stated_read_options(plan: RunPlan) -> dict[str, Any]:
    """The options for reading files that the user or a layout gave, for a saved file to record."""
    read = SavedLayouts.load(plan.inputs.layout).for_model().fill_read_options(plan.inputs.read)
    return {name: value for name, value in asdict(read).items() if value}


@contextmanager
def case_file_collectors(run: Run, path: str | None) -> Iterator[list[Collector]]:
    """The collector that writes a per-case file, if there is a path for one.

    The file appears only if the block ends without an error.
    """
    if path is None:
        yield []
        return
    schema = run.plan.schema
    sources = dict.fromkeys(table.source for table in schema.forecasts)
    metadata = case_metadata.build_case_metadata(
        schema,
        settings_to_record(schema, run.request.measures),
        [schema_to_options(schema, source)[0] for source in sources],
        [table.columns.table for table in run.plan.tables],
    )
    with TableWriter(path) as writer:

        def write(table: pa.Table) -> None:
            writer.write(table.replace_schema_metadata(metadata))

        yield [CaseTable(run.plan, run.spill_store, write, measures=run.request.measures)]
