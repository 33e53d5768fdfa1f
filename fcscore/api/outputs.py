"""What the functions that read forecasts have in common on the way out."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pyarrow as pa

from fcscore.cases.block import Collector
from fcscore.diagnostics import UsageError
from fcscore.engine.case_table import CaseTable
from fcscore.engine.doubts import settings_to_record
from fcscore.engine.run import Run
from fcscore.io.tables.writers import TableWriter, output_format
from fcscore.schema import case_metadata
from fcscore.schema.to_options import schema_to_options

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


def to_frame(table: pa.Table) -> pd.DataFrame:
    return table.to_pandas(date_as_object=False)


def output_paths(*paths: PathLike | None) -> list[str]:
    """The files to be written, once it is clear that each has a known format and is named once."""
    named = [os.fspath(path) for path in paths if path is not None]
    for path in named:
        output_format(path)
    if len({os.path.realpath(path) for path in named}) < len(named):
        raise UsageError(f"{named[0]} is named for two outputs. Give each a file of its own.")
    return named


def plot_paths(plot: PathLike | None) -> list[str]:
    """Likewise, for a plot if there is one."""
    if plot is None:
        return []
    from fcscore.reporting.canvas import plot_format

    plot_format(plot)
    return [os.fspath(plot)]


@contextmanager
def case_file_collectors(run: Run, path: PathLike | None) -> Iterator[list[Collector]]:
    """The collector for --cases, if that is asked for. The file appears if the block ends well."""
    if path is None:
        yield []
        return
    description = run.plan.schema
    sources = dict.fromkeys(table.source for table in description.forecasts)
    metadata = case_metadata.build_case_metadata(
        description,
        settings_to_record(description, run.request.measures),
        [schema_to_options(description, source)[0] for source in sources],
        [reading.columns.table for reading in run.plan.tables],
    )
    with TableWriter(path) as writer:

        def write(table: pa.Table) -> None:
            writer.write(table.replace_schema_metadata(metadata))

        yield [CaseTable(run.plan, run.spill_store, write, measures=run.request.measures)]
