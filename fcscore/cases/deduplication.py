"""--duplicates newest: the rows that later ones replace, and where that is in doubt.

Forecasts and observations alike are boiled down to a few hashes for each row.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from fcscore.cases.submissions import (
    WHOLE,
    CaseRowPattern,
    Replacement,
    Submission,
    resolve_submissions,
)
from fcscore.columns.decoder import Rows
from fcscore.columns.keys import NULL_TOKEN, Key, hash64
from fcscore.io.file_order import FileArrival, version_order
from fcscore.schema.schema import VersionColumns
from fcscore.scores.arrays import Array, Mask

FEWEST_SUSPECT = 20  # with fewer keys, a file of corrections may well cover most of them
_PLAIN = ("case", "label", "value", "file", "order", "rank", "carried")

# Each doubt goes on from "N cases have".
_UNSURE = (
    "two {0}, of which it is unsure which is the newer: the files were written together, or "
    "their times and names disagree. Remove the stale rows, or touch the newer file and name it "
    "as in NAME_corrected.csv"
)
_PIECEMEAL = (
    "later rows that may be meant as only a part of the forecast, and a resent forecast replaces "
    "the whole case. Send the whole case again, or remove the stale rows"
)
_APART = (
    "rows that differ in {0}, of which --duplicates newest keeps only the last. If {0} tells them "
    "apart, {1}; if not, {2}"
)
_BACKWARDS = (
    "two versions, of which the one that is replaced has the later {0}. Put the rows in the order "
    "of {0}, or remove the stale ones"
)


@dataclass(frozen=True)
class RowHashes:
    """Of some rows, in the order in which each file has them."""

    case: Array
    label: Array
    value: Array  # of the label and all numbers
    file: Array  # the place of its arrival, among them all in sorted order
    order: Array
    rank: Array  # the label's number, or NaN
    carried: Array  # a hash of the observation in a long table, or 0 for none
    keys: dict[str, Array]  # the tokens of idle columns
    stamps: dict[str, Array]  # and the values of those that date it

    @classmethod
    def of(
        cls, rows: Rows, case: Array, label: Array, value: Array, file: Array, idle: VersionColumns
    ) -> RowHashes:
        keys, stamps = (
            {n: rows.keys[n] for n in own if n in rows.keys} for own in (idle.keys, idle.stamps)
        )
        return cls(
            case,
            label,
            value,
            file,
            rows.order,
            np.full(len(rows), np.nan, np.float32),
            np.zeros(len(rows), np.uint64),
            keys={name: key.per_row(key.tokens) for name, key in keys.items()},
            stamps={name: key.per_row(key.values) for name, key in stamps.items()},
        )

    def take(self, rows: Array) -> RowHashes:
        keys, stamps = ({n: c[rows] for n, c in own.items()} for own in (self.keys, self.stamps))
        plain = {name: getattr(self, name)[rows] for name in _PLAIN}
        return RowHashes(**plain, keys=keys, stamps=stamps)

    @classmethod
    def concat(cls, parts: Sequence[RowHashes]) -> RowHashes:
        def joined(columns: list[dict[str, Array]], blank: float) -> dict[str, Array]:
            blanks = [np.broadcast_to(blank, len(part.case)) for part in parts]
            return {
                name: np.concatenate([c.get(name, b) for c, b in zip(columns, blanks, strict=True)])
                for name in sorted({name for own in columns for name in own})
            }

        return cls(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in _PLAIN},
            keys=joined([part.keys for part in parts], NULL_TOKEN),
            stamps=joined([part.stamps for part in parts], np.nan),
        )


def hash_rows(n: int, keys: Iterable[Key] = (), numbers: Iterable[Array] = ()) -> Array:
    """For each row. It is WHOLE if there is nothing to hash."""
    hashes = np.full(n, WHOLE, np.uint64)
    for key in keys:
        hashes = hash64(hashes + key.per_row(hash64(key.tokens)))
    for column in numbers:
        for place, own in enumerate(column.reshape(n, -1).T):
            known = own == own
            hashes += known * hash64(hash64(own.astype(np.float64) + 0.0) + np.uint64(place))
        hashes = hash64(hashes)
    return hashes


@dataclass(frozen=True)
class DeduplicationResult:
    """Rows go by their places in the marks."""

    dropped: Mask
    outdated: Mask  # rows that stand, though a newer part of their case has another observation
    replaced: int  # cases
    unexplained: int  # those of them that changed, with no name or column to say "new version"
    doubts: dict[str, tuple[Array, Array]]  # by their words: a replaced row and its heir, by case
    apart: Array  # the heirs of rows that differ from them in a column that may be a key


def deduplicate(
    marks: RowHashes,
    arrivals: Sequence[FileArrival],
    titles: Mapping[str, str],
    observed: bool = False,
) -> DeduplicationResult:
    """The marks hold every row of their cases."""
    n = len(marks.case)
    dropped, outdated, replaced, unexplained, apart = np.zeros((5, n), bool)
    doubts: dict[str, list[Array]] = defaultdict(list)
    unsure = _UNSURE.format("observations" if observed else "forecasts")
    carries = marks.carried.any()
    compare = cache(lambda a, b: version_order(arrivals[a], arrivals[b]))
    for at, follows in _alike(marks):
        files, labels, ranks = (
            own[at[0]].tolist() for own in (marks.file, marks.label, marks.rank)
        )
        standing, replacements = resolve_submissions(
            CaseRowPattern(files, labels, ranks, follows.tolist()), compare
        )
        if len(standing) > 1 and carries:
            outdated[_outdated(marks.carried, at, standing)] = True
        for own in replacements:
            old, new = (at[:, list(one.rows.values())] for one in (own.old, own.new))
            dropped[old], replaced[at[:, 0]] = True, True
            changed = marks.value[old].sum(axis=1) != marks.value[new].sum(axis=1)
            order = own.succession
            found = {
                unsure: changed & (not (order.certain and order.first_is_newer)),
                _PIECEMEAL: _piecemeal(marks.value, at, own),
            }
            for name, tokens in marks.keys.items():
                before, after = tokens[old], tokens[new[:, :1]]
                differs = ((before != after) & (before != NULL_TOKEN) & (after != NULL_TOKEN)).any(
                    axis=1
                )
                differs &= changed | (not observed)
                apart[new[differs, 0]] = True
                found[_apart(titles.get(name, name), observed)] = differs
            explained = np.full(
                len(at), order.named_as_versions or (observed and order.named_by_date)
            )
            for name, stamps in marks.stamps.items():
                before, after = stamps[old[:, 0]], stamps[new[:, 0]]
                found[_BACKWARDS.format(titles.get(name, name))] = changed & (before > after)
                found[unsure] &= ~(before < after)
                explained |= before < after
            unexplained[at[changed & ~explained, 0]] = True
            for words, cases in found.items():
                if cases.any():
                    doubts[words].append(np.stack([old[cases, 0], new[cases, 0]]))
    pairs = {words: np.concatenate(own, axis=1) for words, own in sorted(doubts.items())}
    firsts = {w: np.unique(marks.case[own[1]], return_index=True)[1] for w, own in pairs.items()}
    return DeduplicationResult(
        dropped,
        outdated,
        int(replaced.sum()),
        int(unexplained.sum()),
        {words: (own[0, firsts[words]], own[1, firsts[words]]) for words, own in pairs.items()},
        np.flatnonzero(apart),
    )


def mass_replacement_doubts(unexplained: int, total: int, things: str) -> list[str]:
    """A doubt, if so much is replaced that the rows are hardly corrections."""
    return [
        f"--duplicates newest replaces {unexplained:,} of {total:,} {things} by others. So many "
        "may differ in a station, lead, member or model that no column gives: add that column, or "
        "put the files in folders such as station=NAME. If they are corrections, name their files "
        "as in NAME_corrected.csv."
    ] * (unexplained >= FEWEST_SUSPECT and 2 * unexplained > total)


def _apart(title: str, observed: bool) -> str:
    if observed:
        return _APART.format(title, f"match on it with --key COL={title}", "remove the column")
    return _APART.format(title, "give every file that column and do not ignore it", "remove it")


def _alike(marks: RowHashes) -> Iterator[tuple[Array, Mask]]:
    """The cases with several rows, gathered where files and labels follow one pattern.

    Gives their rows as (cases, rows), and which rows of the pattern stand below the one before.
    """
    rows = np.lexsort([marks.file, marks.case])
    case, file, label = marks.case[rows], marks.file[rows], marks.label[rows]
    goes_on = np.append(False, case[1:] == case[:-1])
    starts = np.flatnonzero(~goes_on)
    counts = np.diff(starts, append=len(rows))
    follows = goes_on & np.append(False, np.diff(marks.order[rows]) == 1)
    places = np.arange(len(rows)) - np.repeat(starts, counts)
    steps = hash64(
        hash64(label) + ((places << 32) + 2 * file.astype(np.int64) + follows).view(np.uint64)
    )
    pairs = np.sort(case + hash64(label))
    repeats = np.isin(case + hash64(label), pairs[1:][pairs[1:] == pairs[:-1]])
    troubled = np.logical_or.reduceat(repeats, starts) | (file[starts] != file[starts + counts - 1])
    patterns = np.add.reduceat(steps, starts)[troubled]
    starts, counts = starts[troubled], counts[troubled]
    order = np.argsort(patterns, kind="stable")
    for cases in np.split(order, np.flatnonzero(np.diff(patterns[order])) + 1):
        if len(cases):
            at = starts[cases, None] + np.arange(counts[cases[0]])
            yield rows[at], follows[at[0]]


def _piecemeal(value: Array, at: Array, own: Replacement) -> Mask:
    """Rows that only repeat some of the old ones correct nothing, so may be an overlap."""
    old, new = own.old.rows, own.new.rows
    shared = [label for label in old if label in new]
    before, after = (at[:, [rows[label] for label in shared]] for rows in (old, new))
    same = (value[before] == value[after]).all(axis=1)
    if own.new.patched:
        return ~same
    return own.piecemeal | (same & (0 < len(shared) < len(old)))


def _outdated(carried: Array, at: Array, standing: Sequence[Submission]) -> Array:
    latest, found = np.zeros((len(at), 1), np.uint64), []
    for sending in reversed(standing):
        rows = at[:, list(sending.rows.values())]
        found.append(rows[(latest != 0) & (carried[rows] != latest)])
        latest = np.where(latest != 0, latest, carried[rows].max(axis=1, keepdims=True))
    return np.concatenate(found)
