"""Tables that are in memory: data frames, Arrow files and parsed JSON."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from fcscore.diagnostics import DataError, UsageError, printable
from fcscore.io.tables.base import Piece, ReadOptions
from fcscore.io.tables.columns import SAMPLE_ROWS, batch_rows
from fcscore.io.tables.typed import InMemoryPiece, TypedTable, is_list
from fcscore.times.periods import is_fiscal


class FrameTable(TypedTable):
    def __init__(
        self,
        table: pa.Table,
        name: str,
        options: ReadOptions,
        path: str | None = None,
        format: str = "data frame",
    ) -> None:
        self._table = table
        self.path = path
        self.size = table.num_rows
        self.description = {"format": format, "rows": str(table.num_rows)}
        super().__init__(name, table.schema, table.num_rows, options)

    def _head(self, stored: Sequence[str]) -> pa.RecordBatch:
        return one_batch(self._table.select(stored).slice(0, min(SAMPLE_ROWS, self.size)))

    def pieces(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[Piece]:
        return self._held(labels, numbers)

    def _held(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[InMemoryPiece]:
        selection = self._select(labels, numbers)
        table = self._table.select(selection.stored)
        step = batch_rows(values_per_row(self._head(selection.stored)))
        for start in range(0, self.size, step):
            rows = one_batch(table.slice(start, min(step, self.size - start)))
            # A slice would be pickled with all of the buffers that it points into.
            if rows.num_columns and self.size > step:
                rows = pa.RecordBatch.from_arrays(
                    [pa.concat_arrays([column]) for column in rows.columns], schema=rows.schema
                )
            yield InMemoryPiece(rows, start, rows.num_rows, selection)


def one_batch(table: pa.Table) -> pa.RecordBatch:
    batches = table.combine_chunks().to_batches()
    return batches[0] if batches else pa.RecordBatch.from_pylist([], table.schema)


def values_per_row(rows: pa.RecordBatch) -> int:
    lists = [getattr(column, "storage", column) for column in rows.columns if is_list(column.type)]
    return rows.num_columns + sum(len(column.flatten()) // max(1, len(column)) for column in lists)


def arrow_table(frame: Any, name: str) -> pa.Table:
    """A pandas frame, an Arrow table, or anything else with the Arrow stream interface."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(frame, pandas.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if pandas is not None and isinstance(frame, pandas.DataFrame):
        return _from_pandas(frame, name)
    try:
        return pa.table(frame)
    except (TypeError, ValueError) as error:
        raise UsageError(
            f"{name} must be a path, a data frame or an Arrow table, not {type(frame).__name__}."
        ) from error


def _from_pandas(frame: Any, source: str) -> pa.Table:
    if frame.columns.nlevels > 1:
        raise DataError(f"{source} has several levels of column names. Flatten them to one.")
    names = [str(name) for name in frame.columns]
    columns = [frame.iloc[:, position] for position in range(len(names))]
    for level, name in reversed(list(enumerate(frame.index.names))):
        if name is None or str(name) not in names:
            names.insert(0, f"__index_level_{level}__" if name is None else str(name))
            columns.insert(0, frame.index.get_level_values(level).to_series())
    return pa.Table.from_arrays([_from_series(column) for column in columns], names)


def _from_series(series: Any) -> pa.Array:
    kind = str(series.dtype)
    if is_fiscal(kind.removeprefix("period[")[:-1]) or not kind.startswith(("period", "interval")):
        try:
            return pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            pass  # mixed objects, which are read as their text would be
    absent = series.isna().to_numpy()
    return pa.array([str(value) for value in series], pa.string(), mask=absent)


def read_arrow_file(path: str, name: str) -> pa.Table:
    """An Arrow (Feather) file or stream, mapped and not copied unless it is compressed."""
    try:
        with pa.memory_map(path) as file:
            reader = pa.ipc.open_file if file.read(6) == b"ARROW1" else pa.ipc.open_stream
            file.seek(0)
            table = reader(file).read_all()
        table.validate(full=True)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise undecodable_error(name, "Arrow", str(error)) from error
    return table


def undecodable_error(name: str, format: str, reason: str) -> DataError:
    """Arrow fails alike on a file that is damaged and on a sound one that is beyond it."""
    reason = printable(reason.strip().split("\n")[0][:200].rstrip("."))
    if re.search(r"(?i)not (yet )?implemented|crypt", reason):
        return DataError(
            f"{name} uses a feature of {format} that cannot be read ({reason}). "
            "Write it again with the usual types and settings, or as CSV."
        )
    return DataError(
        f"{name} is a damaged or truncated {format} file ({reason}). Write or copy it again."
    )
