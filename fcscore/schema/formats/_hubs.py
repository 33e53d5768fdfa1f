"""What the formats of forecast hubs share: finding their files, and reshaping observations."""

import glob
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array
from fcscore.columns.decoder import BatchDecoder, Rows
from fcscore.columns.keys import distinct_rows
from fcscore.columns.table import TableColumns
from fcscore.columns.tokens import KeyReader
from fcscore.io.resource import glob_resources, resource_at
from fcscore.io.sources import source_stem
from fcscore.io.tables.views import SelectedRowsTable, read_whole
from fcscore.schema.formats.base import Format


class HubFormat(Format):
    """A format with a folder for each model, and with the observations elsewhere in the same hub.

    Attributes:
        depth: The most folders from a file of forecasts up to its hub.
    """

    depth: int
    model_in_path = True

    def folders_above(self, columns: TableColumns) -> Sequence[Path]:
        """The folders that may be a table's hub, innermost first."""
        return real_path(columns.table.path).parents[: self.depth] if columns.table.path else ()

    def observations_for(self, columns: TableColumns, by_name: bool) -> Sequence[Path] | None:
        """The observations in the innermost folder above the table that has any."""
        by_folder = (self.observations_in(hub, by_name) for hub in self.folders_above(columns))
        return next(filter(None, by_folder), None)


def real_path(path: str | Path) -> Path:
    """The absolute path, with all links followed."""
    return Path(resource_at(path).real_path())


def paths_starting_with(folder: Path, prefix: str) -> list[Path]:
    """The files and folders in a folder whose names start with `prefix`, sorted."""
    pattern = glob.escape(str(folder / prefix)) + "*"
    return sorted(Path(match.path) for match in glob_resources(pattern))


def model_in_file_name(path: str) -> str | None:
    """The model of a file that is named as in 2024-01-06-team-model.csv."""
    match = re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}-(.+)", source_stem(path))
    return match[1] if match else None


def load_rows(columns: TableColumns, labels: Iterable[str], number: str) -> Rows:
    """All the rows of a table, with the columns `labels` as text, and one column of numbers."""
    titles = columns.original_names
    readers = {name: (titles[name], KeyReader(exact=True)) for name in labels}
    batch = read_whole(columns.table, [titles[name] for name in readers], [titles[number]])
    return BatchDecoder(columns.name, readers, {number: titles[number]}).decode(batch, 0).rows


def row_labels(rows: Rows, name: str) -> Array:
    """Each row's label in a column, or "" throughout if there is no such column."""
    if name not in rows.keys:
        return np.full(len(rows), "", object)
    return rows.keys[name].per_row(np.array(rows.keys[name].texts(), object))


def select_rows(columns: TableColumns, rows: Array, added: Mapping[str, Array]) -> TableColumns:
    """A table of the rows with these numbers. `added` sets columns, of text or floats."""
    arrays = {}
    for name, values in added.items():
        arrow_type = pa.float64() if values.dtype.kind == "f" else pa.string()
        arrays[columns.title(name)] = pa.array(values, arrow_type)
    return TableColumns(SelectedRowsTable(columns.table, rows, arrays), source=columns.source)


def distinct_labels(tables: Iterable[TableColumns], names: Sequence[str]) -> list[tuple[str, ...]]:
    """The distinct combinations of labels in some columns. This reads the whole tables."""
    combinations: dict[tuple[str, ...], None] = {}
    for columns in tables:
        for rows in columns.scan(columns.existing(names)):
            distinct = rows.take(distinct_rows(rows.keys.values(), len(rows)))
            labels = (row_labels(distinct, name) for name in names)
            combinations |= dict.fromkeys(zip(*labels, strict=True))
    return list(combinations)
