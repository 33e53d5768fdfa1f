"""Observations that came more than once: replaced by the newest, or held in dispute."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from fcscore.cases import deduplication
from fcscore.cases.conflicts import (
    ConflictingRows,
    NonNumericObservations,
    ObservationIssue,
    UnusableObservationError,
)
from fcscore.cases.observations import Observations, rows_with_empty_key
from fcscore.columns.decoder import ROW_BITS, Rows
from fcscore.columns.keys import combine_keys, factorize
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import printable
from fcscore.io.file_order import FileArrival, file_arrivals
from fcscore.io.tables.bundles import BundledTable, BundleLocator
from fcscore.io.tables.views import SelectedRowsTable
from fcscore.schema.schema import ObservationSchema
from fcscore.scores.arrays import Array

_CORRECTED = " If one corrects the other, pass --duplicates newest."
_LOG = logging.getLogger(__name__)


def _lacks_a_key(keys: int, repeated: int, differing: int) -> bool:
    """Whether the repeats are too many to be slips, so that the join is wrong for every case."""
    return 2 * repeated > keys and 10 * differing > keys


@dataclass(frozen=True)
class _Versions:
    names: Sequence[str]
    files: Array  # (2, pairs)

    def __call__(self, pair: int) -> str:
        old, new = (self.names[file] for file in self.files[:, pair])
        if old == new:
            return f"observed in {new}, whose later row is taken"
        return f"observed in {old} and in {new}, which is taken"


def unrounded_time_aliases(obs: ObservationSchema) -> dict[str, str]:
    """Second names for the columns of a time that --match rounds.

    The hours of a day meet one forecast, but do not replace each other.
    """
    made = obs.times.derived
    return {f" {name}": name for name in made.input_keys} if made and made.period else {}


def keep_newest(
    observations: Observations,
    obs: ObservationSchema,
    tables: Sequence[TableColumns],
    joins: Sequence[tuple[str, ...]],
    dated: Collection[str],
) -> None:
    """For each key the newest row, even if it is blank."""
    rows, n = observations.rows, len(observations.y)
    names = {*(name for join in joins for name in join), *unrounded_time_aliases(obs)}
    keys = [rows.keys[name] for name in sorted(names)]
    ids, first = factorize(*combine_keys(keys, n))
    counts = np.bincount(ids)
    if not obs.blanks_match:
        counts[
            rows_with_empty_key(rows.keys, sorted(names), {*dated, *unrounded_time_aliases(obs)})[
                first
            ]
        ] = 1
    again = np.flatnonzero(counts[ids] > 1)
    if not len(again):
        return
    rows = rows.take(again)
    ranked, files = _arrived(rows, observations.starts, tables)
    lent = [own for name, own in rows.numbers.items() if name != obs.column]
    value = deduplication.hash_rows(len(rows), numbers=[observations.y[again], *lent])
    case, label = ids[again].astype(np.uint64), deduplication.hash_rows(len(rows))
    marks = deduplication.RowHashes.of(rows, case, label, value, files, obs.version_columns)
    titles = {name: obs.title(name) for name in obs.columns}
    ruling = deduplication.deduplicate(marks, ranked, titles, observed=True)
    if _lacks_a_key(len(first), ruling.replaced, len(ruling.apart)):
        return
    for words, (old, new) in ruling.doubts.items():
        versions = _Versions([own.name for own in ranked], np.stack([files[old], files[new]]))
        for join in joins:
            observations.add_issue(
                join, ObservationIssue.of(rows.detach(new), join, words, versions)
            )
    observations.warnings += deduplication.mass_replacement_doubts(
        ruling.unexplained, len(first), "observations"
    )
    _LOG.info("Observations that newer ones replace: %d.", ruling.replaced)
    kept = np.ones(n, bool)
    kept[again[ruling.dropped]] = False
    observations.keep(kept)


def find_non_numeric(observations: Observations, join: tuple[str, ...]) -> None:
    """Note the keys whose observation is no number."""
    rows = observations.rows
    if len(at := np.flatnonzero(observations.non_numeric_rows())):
        errors = NonNumericObservations(rows.order[at], observations.non_numeric)
        observations.add_issue(join, ObservationIssue.of(rows.detach(at), join, None, errors))


def _arrived(
    rows: Rows, starts: Sequence[int], tables: Sequence[TableColumns]
) -> tuple[list[FileArrival], Array]:
    """The files from the oldest on, and the place of each row's file among them."""
    named = [(columns.table.path, columns.name) for columns in tables]
    for table in (columns.table for columns in tables):
        if isinstance(table, BundledTable):
            named += [(path, printable(path)) for path in table.paths]
        elif isinstance(table, SelectedRowsTable) and len(table.paths) > 1:
            raise Replan(ReplanHints(separate_files=True))
    numbers = {path: number for number, (path, _) in enumerate(named)}
    serials, at = np.divmod(rows.order, 1 << ROW_BITS)
    files = np.searchsorted(starts, serials, side="right") - 1
    for serial, origin in rows.origins.items():
        if isinstance(origin, BundleLocator):
            own = np.flatnonzero(serials == serial)
            files[own] = [numbers[path] for path in origin.paths(at[own])]
    arrivals = file_arrivals(named)
    ranked = sorted(set(arrivals))
    places = {arrival: place for place, arrival in enumerate(ranked)}
    return ranked, np.array([places[arrival] for arrival in arrivals])[files]


def find_conflicts(
    observations: Observations, join: tuple[str, ...], advice: Callable[[], str], correctable: bool
) -> None:
    """Index on these keys, and note those that have two different observations."""
    chosen, rows = observations.index_by(join).representative_rows, observations.rows
    n, worded = len(chosen), observations.non_numeric_rows()
    repeats = np.flatnonzero(chosen != np.arange(n))
    lent = {
        f"values of {name}": own
        for name, own in rows.numbers.items()
        if name != observations.column
    }
    for what, values in {"observations": observations.y, **lent}.items():
        own = values[repeats]
        at = repeats[(values[chosen[repeats]] != own) & (own == own)]
        at = at[~(worded[at] | worded[chosen[at]])]
        if not len(at):
            continue
        at = at[np.sort(np.unique(chosen[at], return_index=True)[1])]
        keys = n - len(repeats)
        misjoined = _lacks_a_key(keys, len(np.unique(chosen[repeats])), len(at))
        conflicts = ConflictingRows(
            rows.detach(at),
            rows.detach(chosen[at]),
            join,
            what,
            values[np.stack([at, chosen[at]])],
            advice()
            + _CORRECTED
            * (correctable and not (misjoined and keys >= deduplication.FEWEST_SUSPECT)),
        )
        if misjoined:
            raise UnusableObservationError(conflicts(0))
        observations.add_issue(join, ObservationIssue.of(conflicts.rows, join, None, conflicts))
