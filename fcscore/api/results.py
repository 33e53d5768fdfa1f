"""What the functions that read forecasts have in common on the way out."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fcscore.cases.plan import Plan
from fcscore.engine.block import Collector
from fcscore.engine.case_table import CaseTable
from fcscore.engine.run import Run
from fcscore.errors import UsageError, warn
from fcscore.rows.names import ROW
from fcscore.tables.writers import TableWriter, format_of

if TYPE_CHECKING:
    import pandas as pd

Path = str | os.PathLike[str]


def to_frame(table: pa.Table) -> pd.DataFrame:
    return table.to_pandas(date_as_object=False)


def table_of(*groups: dict[str, Any]) -> pa.Table:
    """Columns side by side. A --by column must not have the name of a column of results."""
    for name, count in Counter(name for group in groups for name in group).items():
        if count > 1:
            raise UsageError(f"--by {name}: the result has a column of that name. Rename yours.")
    return pa.table({name: column for group in groups for name, column in group.items()})


def output_paths(*paths: Path | None) -> list[str]:
    """The files to be written, once it is clear that each has a known format and is named once."""
    named = [os.fspath(path) for path in paths if path is not None]
    for path in named:
        format_of(path)
    if len({os.path.realpath(path) for path in named}) < len(named):
        raise UsageError(f"{named[0]} is named for two outputs. Give each a file of its own.")
    return named


@contextmanager
def case_file(run: Run, path: Path | None) -> Iterator[list[Collector]]:
    """The collector for --cases, if that is asked for. The file appears if the block ends well."""
    if path is None:
        yield []
        return
    with TableWriter(path) as writer:
        yield [CaseTable(run.plan, run.shelf, writer.write)]


def warn_of(warnings: Iterable[str]) -> None:
    for message in warnings:
        warn(message)


def one_series(plan: Plan) -> list[str]:
    """The warning for a method that needs an order of time, on cases that have no time."""
    if plan.identity == (ROW,):
        return []
    return [
        "There is no time column, so the cases count as one series, sorted on "
        f"{', '.join(map(plan.title, plan.identity))}. Name the time with --time."
    ]


def count_rows(wordings: Iterable[tuple[str, Iterable[str]]]) -> list[str]:
    """One warning for each wording, from the name and the wordings of each row of a result."""
    rows: dict[str, list[str]] = {}
    total = 0
    for name, own in wordings:
        total += 1
        for wording in own:
            rows.setdefault(wording, []).append(name)
    return [
        f"{names[0]}: {wording}."
        if len(names) == 1
        else f"{len(names):,} of {total:,} rows, such as {names[0]}: {wording}."
        for wording, names in rows.items()
    ]
