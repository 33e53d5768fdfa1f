"""Observations that come more than once: keeping the newest, or recording the conflict."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Sequence

import numpy as np

from fcscore.arrays import Array
from fcscore.cases.conflicts import ConflictingRows, DoubtfulCorrections
from fcscore.cases.deduplication import RowHashes, deduplicate, hash_rows
from fcscore.cases.observations import Observations, rows_with_empty_key
from fcscore.cases.version_doubts import FEWEST_SUSPECT, mass_replacement_doubts
from fcscore.columns.decoder import ROW_BITS, Rows
from fcscore.columns.keys import combine_keys, factorize
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import Remedy, printable, remedy
from fcscore.io.file_order import FileArrival, file_arrivals
from fcscore.io.tables.bundles import BundledTable, BundleLocator
from fcscore.io.tables.views import SelectedRowsTable
from fcscore.schema.schema import ObservationSchema

_LOG = logging.getLogger(__name__)


def unrounded_time_aliases(obs: ObservationSchema) -> dict[str, str]:
    """Second names for the columns of a time that --match rounds, each with its column.

    The rounded time takes the column's name. The alias keeps the exact time, because the hours of
    a day match one forecast but do not replace each other.
    """
    derived = obs.times.derived
    return {f" {name}": name for name in derived.input_keys} if derived and derived.period else {}


def keep_newest(
    observations: Observations,
    obs: ObservationSchema,
    tables: Sequence[TableColumns],
    joins: Sequence[tuple[str, ...]],
    time_keys: Collection[str],
) -> None:
    """Keep only the newest row for each combination of the joins' keys, even if it is blank.

    If the repeats look like a key that the join lacks, all stay, and are reported as conflicts.
    """
    rows, aliases = observations.rows, unrounded_time_aliases(obs)
    names = sorted({*(name for join in joins for name in join), *aliases})
    ids, first = factorize(*combine_keys([rows.keys[name] for name in names], len(rows)))
    is_repeated = np.bincount(ids) > 1
    if not obs.blanks_match:
        is_repeated &= ~rows_with_empty_key(rows.keys, names, {*time_keys, *aliases})[first]
    repeated = np.flatnonzero(is_repeated[ids])
    if not len(repeated):
        return
    rows = rows.take(repeated)
    arrivals, files = _file_arrivals_of_rows(rows, observations.first_serials, tables)
    other_numbers = [values for name, values in rows.numbers.items() if name != obs.column]
    hashes = RowHashes.of(
        rows,
        case=ids[repeated].astype(np.uint64),
        label=hash_rows(len(rows)),  # each row is a whole observation
        value=hash_rows(len(rows), numbers=[observations.y[repeated], *other_numbers]),
        file=files,
        unused=obs.version_columns,
    )
    titles = {name: obs.title(name) for name in obs.columns}
    result = deduplicate(hashes, arrivals, titles, of_observations=True)
    if _join_lacks_a_key(len(first), result.replaced, result.differing_in_key):
        return
    file_names = [arrival.name for arrival in arrivals]
    for doubt, (old, new) in result.doubts.items():
        corrections = DoubtfulCorrections(doubt, file_names, np.stack([files[old], files[new]]))
        for join in joins:
            observations.add_issue(join, rows.detach(new), corrections)
    observations.warnings += mass_replacement_doubts(result.unexplained, len(first), "observations")
    _LOG.info("Observations that newer ones replace: %d.", result.replaced)
    kept = np.ones(len(observations.y), bool)
    kept[repeated[result.dropped]] = False
    observations.keep(kept)


def record_conflicts(
    observations: Observations,
    join: tuple[str, ...],
    find_remedies: Callable[[], list[Remedy]],
    may_be_corrections: bool,
) -> None:
    """Record an issue for the keys of an indexed join that have two different values.

    If there are so many that the join must lack a key, the error is raised at once.
    """
    rows, non_numeric = observations.rows, observations.non_numeric_rows()
    representative = observations.indexes[join].representative_rows
    repeats = np.flatnonzero(representative != np.arange(len(rows)))
    key_count = len(rows) - len(repeats)
    columns = {"observations": observations.y}
    for name, values in rows.numbers.items():
        if name != observations.column:
            columns[f"values of {name}"] = values
    for what, values in columns.items():
        differs = (values[repeats] != values[representative[repeats]]) & ~np.isnan(values[repeats])
        differs &= ~(non_numeric[repeats] | non_numeric[representative[repeats]])
        if not differs.any():
            continue
        _, first_of_each_key = np.unique(representative[repeats[differs]], return_index=True)
        conflicting = repeats[differs][np.sort(first_of_each_key)]
        repeated_keys = len(np.unique(representative[repeats]))
        lacks_a_key = _join_lacks_a_key(key_count, repeated_keys, len(conflicting))
        remedies = find_remedies()
        if may_be_corrections and not (lacks_a_key and key_count >= FEWEST_SUSPECT):
            remedies.insert(0, remedy("If one corrects the other", duplicates="newest"))
        pairs = np.stack([conflicting, representative[conflicting]])
        conflicts = ConflictingRows(
            rows.detach(pairs[0]), rows.detach(pairs[1]), join, what, values[pairs], tuple(remedies)
        )
        if lacks_a_key:
            raise conflicts.error(0)
        observations.add_issue(join, conflicts.rows, conflicts)


def _join_lacks_a_key(keys: int, repeated: int, differing: int) -> bool:
    """Whether repeats are too many to be slips: over half the keys repeat, and a tenth differ."""
    return 2 * repeated > keys and 10 * differing > keys


def _file_arrivals_of_rows(
    rows: Rows, first_serials: Sequence[int], tables: Sequence[TableColumns]
) -> tuple[list[FileArrival], Array]:
    """The files from the oldest, and for each row the position of its file among them."""
    # The tables come first, and then the files inside those tables that bundle several.
    files = [(columns.table.path, columns.name) for columns in tables]
    for table in (columns.table for columns in tables):
        if isinstance(table, BundledTable):
            files += [(path, printable(path)) for path in table.paths]
        elif isinstance(table, SelectedRowsTable) and len(table.paths) > 1:
            raise Replan(ReplanHints(separate_files=True))
    file_numbers = {path: number for number, (path, _) in enumerate(files)}
    serials, rows_in_batch = np.divmod(rows.order, 1 << ROW_BITS)
    row_files = np.searchsorted(first_serials, serials, side="right") - 1
    for serial, locator in rows.locators.items():
        if isinstance(locator, BundleLocator):
            bundled = np.flatnonzero(serials == serial)
            row_files[bundled] = [file_numbers[p] for p in locator.paths(rows_in_batch[bundled])]
    arrivals = file_arrivals(files)
    from_oldest = sorted(set(arrivals))
    ranks = {arrival: rank for rank, arrival in enumerate(from_oldest)}
    return from_oldest, np.array([ranks[arrival] for arrival in arrivals])[row_files]
