"""Parsing a text table once for all the models or leads that have a column each in it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import groupby

from fcscore.cases.plan import TablePlan
from fcscore.io.tables.base import Piece


def group_shared_reads(tables: Iterable[TablePlan]) -> Iterator[list[TablePlan]]:
    """Groups of consecutive table plans that can take their rows from the same batches."""
    return (list(group) for _, group in groupby(list(tables), _sharing_key))


def shared_pieces(tables: Sequence[TablePlan]) -> Iterator[Piece]:
    """The pieces of the file of such a group, with the columns that any of them reads."""
    labels = _label_columns(tables[0])
    numbers = dict.fromkeys(column for table in tables for column in table.decoder.numbers.values())
    return tables[0].columns.base_table.pieces(labels, [c for c in numbers if c not in labels])


def _sharing_key(table: TablePlan) -> Hashable:
    """A value that is equal for the table plans which can share a read."""
    file, numbers_rows = table.columns.base_table, table.decoder.adds_row_key
    # Typed files are read by column anyway. Rows are numbered through one lead after another.
    if file.typed or table.spec.is_multi_row or (numbers_rows and table.lead):
        return id(table)
    return id(file), numbers_rows, frozenset(_label_columns(table))


def _label_columns(table: TablePlan) -> list[str]:
    """The label columns that a plan reads from its file, which leaves out an added lead."""
    columns = dict.fromkeys(column for column, _ in table.decoder.labels.values())
    return [column for column in columns if column in table.columns.base_table.types]
