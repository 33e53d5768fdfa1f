"""Parsing a text table once for all the models or leads that stand side by side in it."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import groupby

from fcscore.cases.plan import TablePlan
from fcscore.io.tables.base import Piece


def group_shared_reads(readings: Iterable[TablePlan]) -> Iterator[list[TablePlan]]:
    """Runs of readings that can take their rows from the same batches."""

    def shared(reading: TablePlan) -> Hashable:
        table, decoder = reading.columns.base_table, reading.decoder
        # Typed files are read by column, and the rows of leads are counted on in turn.
        if table.typed or reading.spec.is_multi_row or (decoder.numbers_rows and reading.lead):
            return id(reading)
        return id(table), decoder.numbers_rows, frozenset(_labels(reading))

    return (list(run) for _, run in groupby(list(readings), shared))


def shared_pieces(readings: Sequence[TablePlan]) -> Iterator[Piece]:
    """Pieces that hold the columns of them all."""
    labels = _labels(readings[0])
    numbers = dict.fromkeys(c for r in readings for c in r.decoder.numbers.values())
    return readings[0].columns.base_table.pieces(labels, [c for c in numbers if c not in labels])


def _labels(reading: TablePlan) -> list[str]:
    own = dict.fromkeys(column for column, _ in reading.decoder.labels.values())
    return [column for column in own if column in reading.columns.base_table.types]
