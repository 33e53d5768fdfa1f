"""Splitting the rows of one case into submissions, and deciding which replace which.

A submission is the rows of a case that were sent together. A row's label is its member, quantile
level or component, as a hash. Row numbers index the lists of the `CaseRowPattern`.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cmp_to_key
from itertools import combinations, groupby, pairwise

from fcscore.io.file_order import VersionOrder

WHOLE = 0  # the label of a row that is a whole case
_LATER_ROW_OF_SAME_FILE = VersionOrder(first_is_newer=True, certain=True)


@dataclass(frozen=True)
class CaseRowPattern:
    """The rows of a case, file by file in the order of their modification times.

    Attributes:
        files: For each row, the number of its file.
        labels: For each row, its label.
        ranks: For each row, its label as a number, or NaN.
        follows: For each row, whether it stands directly below the one before in its file.
    """

    files: Sequence[int]
    labels: Sequence[int]
    ranks: Sequence[float]
    follows: Sequence[bool]


@dataclass(frozen=True)
class Submission:
    """Rows of one case that were sent together. No two of them have the same label.

    Attributes:
        file: The number of their file.
        rows: The position of each row, by its label.
        patched: Some of the rows are corrections, and the others are from an earlier submission.
    """

    file: int
    rows: dict[int, int]
    patched: bool = False

    @property
    def positions(self) -> list[int]:
        """The positions of its rows."""
        return list(self.rows.values())

    def overlaps(self, other: Submission) -> bool:
        """Whether they share a label, or either of them is a whole case."""
        if WHOLE in self.rows or WHOLE in other.rows:
            return True
        return not self.rows.keys().isdisjoint(other.rows)


@dataclass(frozen=True)
class Replacement:
    """A submission that a newer one replaces.

    Attributes:
        old: The submission that is dropped.
        new: The one that is kept in its place.
        order: What the times and names of their files say, with the new one as the first.
        may_be_partial: The new rows may be meant as a part of the case, not as all of it.
    """

    old: Submission
    new: Submission
    order: VersionOrder
    may_be_partial: bool


def resolve_submissions(
    pattern: CaseRowPattern, compare_files: Callable[[int, int], VersionOrder]
) -> tuple[list[list[int]], list[Replacement]]:
    """The rows of each submission that is kept, from the newest, and the replacements in a case.

    A submission is replaced whole if a newer one has any of its labels. So files that each hold
    different members are all kept.
    """

    def order_of(new: Submission, old: Submission) -> VersionOrder:
        if new.file == old.file:
            return _LATER_ROW_OF_SAME_FILE
        return compare_files(new.file, old.file)

    kept: list[Submission] = []  # from the newest
    replaced: list[tuple[Submission, Submission]] = []  # each with the kept one in its place
    for old in reversed(_submissions_from_oldest(pattern, compare_files)):
        # Its successor shares a label with it, or replaced one that does, or else is in a file
        # that is named as a version of its own file.
        successors = (
            [new for new in kept if new.overlaps(old)]
            or [new for between, new in replaced if between.overlaps(old)]
            or [new for new in kept if order_of(new, old).named_as_versions]
        )
        if successors:
            replaced.append((old, successors[0]))
        else:
            kept.append(old)
    # One file that replaces several with different labels is the whole case: it replaces all
    # the older ones, even those with which it shares no label.
    for position, new in enumerate(kept):
        olds = [old for old, successor in replaced if successor is new and old.file != new.file]
        if any(not a.overlaps(b) for a, b in combinations(olds, 2)):
            replaced += [(old, new) for old in kept[position + 1 :]]
            del kept[position + 1 :]

    replacements = []
    for old, new in replaced:
        leaves_one_row = len(kept) == 1 and len(new.rows) == 1 and WHOLE not in new.rows
        partial = (leaves_one_row and len(old.rows) > 1) or new.patched or not new.overlaps(old)
        replacements.append(Replacement(old, new, order_of(new, old), partial))
    return [submission.positions for submission in kept], replacements


def _submissions_from_oldest(
    pattern: CaseRowPattern, compare_files: Callable[[int, int], VersionOrder]
) -> list[Submission]:
    """All submissions of a case: file by file from the oldest version, and in order within each."""

    def newer_last(a: int, b: int) -> int:
        return 1 if compare_files(a, b).first_is_newer else -1

    all_rows = range(len(pattern.files))
    by_file = {file: list(rows) for file, rows in groupby(all_rows, pattern.files.__getitem__)}
    return [
        submission
        for file in sorted(by_file, key=cmp_to_key(newer_last))
        for submission in _split_file(file, by_file[file], pattern)
    ]


def _split_file(file: int, rows: list[int], pattern: CaseRowPattern) -> list[Submission]:
    """The submissions in the rows that one file has of a case, from the oldest."""
    labels = pattern.labels
    if any(labels[a] == labels[b] for a, b in pairwise(rows)):
        return _split_interleaved(file, rows, labels)

    def cut_at(starts: list[int]) -> list[Submission]:
        return [
            Submission(file, {labels[row]: row for row in range(start, end)})
            for start, end in pairwise([rows[0], *starts, rows[-1] + 1])
        ]

    # A submission starts where a label comes again.
    repeats = []
    current_labels: set[int] = set()
    for row in rows:
        if labels[row] in current_labels:
            repeats.append(row)
            current_labels.clear()
        current_labels.add(labels[row])
    if current_labels == {labels[row] for row in rows}:
        return cut_at(repeats)
    # The last submission lacks some labels, so it may have begun earlier, with a new label:
    # where the labels' numbers fall, or after a gap in the file.
    falls = [row for row in rows[1:] if pattern.ranks[row] < pattern.ranks[row - 1]]
    gaps = [row for row in rows[1:] if not pattern.follows[row]]
    for submissions in (cut_at(falls), cut_at(gaps)):
        sizes = [len(submission.rows) for submission in submissions]
        no_label_twice = sum(sizes) == len(rows)
        each_replaces_last = all(a.overlaps(b) for a, b in pairwise(submissions))
        if no_label_twice and min(sizes) > 1 and each_replaces_last:
            return submissions
    return cut_at(repeats)


def _split_interleaved(file: int, rows: list[int], labels: Sequence[int]) -> list[Submission]:
    """The submissions, from the oldest, where a label's versions stand next to each other.

    The newest has the last row of each label, the one before it the last but one, and so on.
    """
    rows_by_age: dict[int, dict[int, int]] = defaultdict(dict)
    versions: Counter[int] = Counter()  # by label
    for row in reversed(rows):
        rows_by_age[versions[labels[row]]][labels[row]] = row
        versions[labels[row]] += 1
    newest, *older = (Submission(file, by_label) for by_label in rows_by_age.values())
    only_some_corrected = len(set(versions.values())) > 1
    return [*reversed(older), replace(newest, patched=only_some_corrected)]
