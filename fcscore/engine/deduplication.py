"""`--duplicates newest`: a pass that finds the replaced rows, and tables that leave them out.

Workers reduce each row to a few hashes, and divide those among hash partitions by case. Each
partition then holds all versions of its cases, so `cases.deduplication` can choose among them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from fcscore.arrays import Array
from fcscore.cases.assemble import forecast_rows
from fcscore.cases.deduplication import RowHashes, deduplicate, hash_rows
from fcscore.cases.plan import CaseSpec, RunPlan, TablePlan
from fcscore.cases.version_doubts import VersionDoubt
from fcscore.columns.decoder import BATCH_BITS, ROW_BITS, BatchDecoder, Rows, locate_row
from fcscore.columns.keys import hash64
from fcscore.columns.names import MODEL
from fcscore.columns.tokens import constant_key
from fcscore.engine import case_diagnostics as status
from fcscore.engine.case_diagnostics import CaseDiagnostics, CaseReference
from fcscore.engine.partitioning import Locators, rows_by_partition
from fcscore.engine.passes import PARTITION_BYTES
from fcscore.engine.spill import Blob, SpillHandle, SpillStore, pack, unpack
from fcscore.engine.tasks import read_batches
from fcscore.engine.workers import Workers
from fcscore.io.file_order import FileArrival
from fcscore.io.tables.base import Piece
from fcscore.io.tables.filtered import BatchFilter, FilteredTable
from fcscore.schema.schema import VersionColumns

_MAX_PARTITIONS = 1 << 10
_PARQUET_DENSITY = 8  # it holds so many times the rows of a text file of its size

_Filters = dict[int, dict[int, BatchFilter]]  # by the number of the piece, and of the batch in it

_REPLACED = "with the row that replaces it"


@dataclass(frozen=True)
class _HashTask:
    """A piece whose rows are to be hashed. `file` is its file's rank in the order of arrival."""

    decoder: BatchDecoder
    spec: CaseSpec
    version_columns: VersionColumns
    file: int
    piece_number: int
    piece: Piece


class _Replacements(NamedTuple):
    """The outcome of deduplicating one partition. Rows are given by their order numbers.

    Attributes:
        dropped: The rows that newer ones replace.
        outdated: The rows that stay, but whose observation a newer row replaces.
        counts: The number of cases with each status.
        doubts: For each doubt, its number of cases, its first replaced row, and the newer row.
    """

    dropped: Array
    outdated: Array
    counts: dict[str, int]
    doubts: dict[VersionDoubt, tuple[int, int, int]]

    def diagnostics(self, locators: Locators) -> CaseDiagnostics:
        """The counts and the doubts, which belong to no model in particular."""
        diagnostics = CaseDiagnostics()
        diagnostics.counts.update({("", name, ""): n for name, n in self.counts.items() if n})
        for doubt, (case_count, old_order, new_order) in self.doubts.items():
            finding = "", status.DOUBTED, doubt
            diagnostics.counts[finding] = case_count
            diagnostics.examples[finding] = CaseReference(
                old_order,
                locators[old_order >> ROW_BITS],
                _REPLACED,
                replaced_by=locate_row(locators, new_order),
            )
        return diagnostics


def filter_may_hide_duplicates(table: TablePlan) -> bool:
    """Whether `--where` could drop a newer row, and so leave the older as if it were alone."""
    if not _may_have_duplicates(table):
        return False
    return _hashing_decoder(table).conditions != table.decoder.conditions


def drop_replaced_rows(
    plan: RunPlan, tables: Sequence[TablePlan], workers: Workers, store: SpillStore
) -> tuple[list[TablePlan], CaseDiagnostics]:
    """The tables without the rows that newer ones replace, and the counts and doubts about that."""
    searched = list(filter(_may_have_duplicates, tables))
    arrivals = sorted(set(map(plan.arrival, searched)))
    file_ranks = {arrival: rank for rank, arrival in enumerate(arrivals)}
    piece_numbers = count()
    pieces: dict[int, dict[int, Piece]] = defaultdict(dict)  # by the table's id, and their number

    def hash_tasks() -> Iterator[_HashTask]:
        for table in searched:
            decoder, file_rank = _hashing_decoder(table), file_ranks[plan.arrival(table)]
            for piece in decoder.pieces(table.columns.table):
                number = next(piece_numbers)
                pieces[id(table)][number] = piece
                versions = table.schema.version_columns
                yield _HashTask(decoder, table.spec, versions, file_rank, number, piece)

    # Hash every row, and store the hashes by partition.
    handles: dict[int, list[SpillHandle]] = defaultdict(list)
    locators: Locators = {}
    for blobs, piece_locators in workers.map(_hash_piece, _partition_count(searched), hash_tasks()):
        locators |= piece_locators
        for partition, blob in blobs.items():
            handles[partition].append(store.put(blob))

    # Deduplicate each partition, and note each batch's rows to drop, and observations to blank.
    diagnostics = CaseDiagnostics()
    filters: _Filters = defaultdict(lambda: defaultdict(BatchFilter))
    partitions = (store.pop_blobs(handles.pop(partition)) for partition in sorted(handles))
    for replaced in workers.map(_find_replacements, (arrivals, plan.schema.titles), partitions):
        for piece_number, batch, rows in _rows_by_batch(replaced.dropped):
            filters[piece_number][batch].dropped.add(rows)
        for piece_number, batch, rows in _rows_by_batch(replaced.outdated):
            filters[piece_number][batch].blanked.add(rows)
        diagnostics.merge(replaced.diagnostics(locators))
    return [_with_filters(table, pieces[id(table)], filters) for table in tables], diagnostics


def _may_have_duplicates(table: TablePlan) -> bool:
    """False for a grid, which has refused any, and for rows that their numbers identify."""
    return table.schema.grid_options is None and not table.decoder.adds_row_key


def _partition_count(tables: Sequence[TablePlan]) -> int:
    """How many hash partitions it takes for each to hold a bounded share of these tables."""
    opened = [plan.columns.table for plan in tables]
    # A typed file, such as Parquet, counts as the larger text file with as many rows.
    text_bytes = sum(table.size * (_PARQUET_DENSITY if table.typed else 1) for table in opened)
    return min(_MAX_PARTITIONS, text_bytes // PARTITION_BYTES + 1)


def _hashing_decoder(table: TablePlan) -> BatchDecoder:
    """The table's decoder, with the version columns too, and no filter on what a row forecasts.

    A condition on the labels, numbers or observation could drop a newer row and keep the older.
    """
    decoder, layout = table.decoder, table.spec.layout
    content = {*layout.label_columns(), *layout.number_columns(), table.spec.obs}
    # The selector column has a row's kind or family. Conditions on it still apply.
    content -= {layout.selector}
    conditions = tuple(c for c in decoder.conditions if c.column not in content)
    versions = {
        name: (table.columns.original_names[name], reader)
        for name, reader in table.schema.version_columns.readers.items()
    }
    return replace(decoder, labels=versions | decoder.labels, conditions=conditions)


def _hash_piece(partition_count: int, task: _HashTask) -> tuple[dict[int, Blob], Locators]:
    """The hashes of a piece's rows by hash partition, and the locators of its batches."""
    parts: list[RowHashes] = []
    locators: Locators = {}
    for batch, serial in read_batches([(task.piece_number, task.piece)]):
        rows = task.decoder.decode(batch, serial).rows
        if len(rows := forecast_rows(rows, task.spec)):
            parts.append(_row_hashes(rows, task))
            locators |= rows.locators
    if not parts:
        return {}, {}
    hashes = RowHashes.concat(parts)
    by_partition = rows_by_partition((hashes.case % np.uint64(partition_count)).astype(np.uint16))
    blobs = {number: pack(hashes.take(indices), compress=True) for number, indices in by_partition}
    return blobs, locators


def _row_hashes(rows: Rows, task: _HashTask) -> RowHashes:
    """Hash each row's case, its label within the case (such as the member), and its content.

    The result also has each row's file, order number and version columns. Where they apply, it
    has `rank`, the label as a number, and `carried`, a hash of the row's observation.
    """
    spec, layout, n = task.spec, task.spec.layout, len(rows)
    case_names = sorted({MODEL, *spec.identity})
    # The keys' names are hashed too, because tables with other keys have other cases.
    case = hash_rows(
        n, [constant_key(",".join(case_names), n), *(rows.keys[name] for name in case_names)]
    )
    # The rows of one case differ in a long layout's label columns, and in `spec.over`: the keys of
    # `--over`, whose values are the components of a multivariate case.
    label_names = sorted({*spec.over, *(layout.label_columns() if layout.is_long else ())})
    label = hash_rows(n, [rows.keys[name] for name in label_names])
    content_keys = [
        rows.keys[name] for name in (*layout.label_columns(), spec.obs) if name in rows.keys
    ]
    content = hash64(label + hash_rows(n, content_keys, rows.numbers.values()))
    files = np.full(n, task.file, np.int32)
    hashes = RowHashes.of(rows, case, label, content, files, task.version_columns)
    # A rank needs one key that orders a case's rows: the only label, or else the layout's main one
    # if there are no components. Where the rank falls, a new submission may begin.
    if len(label_names) == 1 or (layout.label and not spec.over):
        key = rows.keys[layout.label or label_names[0]]
        hashes = replace(hashes, rank=key.per_row(key.values.astype(np.float32)))
    if spec.obs and layout.is_long and not spec.over:  # each row repeats its case's observation
        y = spec.carried_observations(rows)
        hashes = replace(hashes, carried=np.where(np.isnan(y), 0, hash_rows(n, numbers=[y])))
    return hashes


def _find_replacements(
    shared: tuple[Sequence[FileArrival], Mapping[str, str]], blobs: list[Blob]
) -> _Replacements:
    """Deduplicate one partition. `shared` has the files in order, and the columns' titles."""
    hashes = RowHashes.concat([unpack(blob) for blob in blobs])
    result, order = deduplicate(hashes, *shared), hashes.order
    doubts = {}
    for doubt, (old_rows, new_rows) in result.doubts.items():
        first = np.argmin(order[old_rows])
        doubts[doubt] = len(old_rows), int(order[old_rows[first]]), int(order[new_rows[first]])
    counts = {status.REPLACED: result.replaced, status.UNEXPLAINED: result.unexplained}
    return _Replacements(order[result.dropped], order[result.outdated], counts, doubts)


def _rows_by_batch(orders: Array) -> Iterator[tuple[int, int, Array]]:
    """Split rising order numbers by batch: its piece's number, its index there, and its rows."""
    for in_batch in np.split(orders, np.flatnonzero(np.diff(orders >> ROW_BITS)) + 1):
        if len(in_batch):
            piece_number, batch = divmod(int(in_batch[0] >> ROW_BITS), 1 << BATCH_BITS)
            yield piece_number, batch, in_batch % (1 << ROW_BITS)


def _with_filters(table: TablePlan, pieces: dict[int, Piece], filters: _Filters) -> TablePlan:
    """The table's plan, reading its pieces through the filters that concern them.

    `pieces` has all of the table's pieces, by their numbers in `filters`.
    """
    if not any(number in filters for number in pieces):
        return table
    columns = table.columns
    with_filters = [(piece, dict(filters.get(number, {}))) for number, piece in pieces.items()]
    obs_column = columns.original_names.get(table.spec.obs or "")
    filtered = FilteredTable(columns.table, with_filters, obs_column)
    return replace(table, columns=columns.with_table(filtered, columns.original_names))
