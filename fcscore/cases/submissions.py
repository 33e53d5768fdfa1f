"""Of the rows that one case has in all files, which were sent last and which they replace."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cmp_to_key
from itertools import combinations, groupby, pairwise

from fcscore.io.file_order import VersionOrder

WHOLE = 0  # the label of a row that is a whole case
_IN_ONE_FILE = VersionOrder(first_is_newer=True, certain=True)


@dataclass(frozen=True)
class CaseRowPattern:
    """The rows of a case, file by file from the oldest by time."""

    files: Sequence[int]
    labels: Sequence[int]
    ranks: Sequence[float]  # the labels' numbers, or NaN
    follows: Sequence[bool]  # whether a row stands directly below the one before


@dataclass(frozen=True)
class Submission:
    """Rows of one case that came together, and of which no two have the same label."""

    file: int
    rows: dict[int, int]  # by label
    patched: bool = False  # some of them stand in for rows of an earlier sending

    def overlaps(self, other: Submission) -> bool:
        return (
            WHOLE in self.rows or WHOLE in other.rows or not self.rows.keys().isdisjoint(other.rows)
        )


@dataclass(frozen=True)
class Replacement:
    old: Submission
    new: Submission
    succession: VersionOrder
    piecemeal: bool  # the new rows may be meant as a part of the case, not as all of it


def resolve_submissions(
    pattern: CaseRowPattern, compare: Callable[[int, int], VersionOrder]
) -> tuple[list[Submission], list[Replacement]]:
    """The sendings that stand, from the oldest, and what became of the others.

    A sending goes whole if a newer one has any of its labels, so files that each hold other
    members all stand.
    """
    files = pattern.files
    rows = {file: list(own) for file, own in groupby(range(len(files)), files.__getitem__)}
    newness = cmp_to_key(lambda a, b: 1 if compare(a, b).first_is_newer else -1)  # type: ignore[arg-type]
    in_order = sorted(rows, key=newness)
    sendings = [own for file in in_order for own in _in_file(file, rows[file], pattern)]

    def succession(new: Submission, old: Submission) -> VersionOrder:
        return _IN_ONE_FILE if new.file == old.file else compare(new.file, old.file)

    standing: list[Submission] = []  # from the newest
    fallen: list[tuple[Submission, Submission]] = []  # each with the standing one in its place
    for old in reversed(sendings):
        heirs = [new for new in standing if new.overlaps(old)]
        heirs = heirs or [new for between, new in fallen if between.overlaps(old)]
        heirs = heirs or [new for new in standing if succession(new, old).named_as_versions]
        if heirs:
            fallen.append((old, heirs[0]))
        else:
            standing.append(old)
    for place, new in enumerate(standing):
        # One file for what came in several is the whole case, even if it lacks one of those.
        olds = [old for old, heir in fallen if heir is new and old.file != new.file]
        if any(not a.overlaps(b) for a, b in combinations(olds, 2)):
            fallen += [(old, new) for old in standing[place + 1 :]]
            del standing[place + 1 :]

    def piecemeal(old: Submission, new: Submission) -> bool:
        lone = len(standing) == len(new.rows) == 1 < len(old.rows) and WHOLE not in new.rows
        return lone or new.patched or not new.overlaps(old)

    replaced = [Replacement(o, n, succession(n, o), piecemeal(o, n)) for o, n in fallen]
    return standing[::-1], replaced


def _in_file(file: int, rows: list[int], pattern: CaseRowPattern) -> list[Submission]:
    """From the oldest."""
    labels = pattern.labels
    if any(labels[a] == labels[b] for a, b in pairwise(rows)):
        # The sendings are shuffled together, or single rows have been corrected.
        layers: dict[int, dict[int, int]] = defaultdict(dict)
        seen: Counter[int] = Counter()
        for row in reversed(rows):
            layers[seen[labels[row]]][labels[row]] = row
            seen[labels[row]] += 1
        newest, *older = (Submission(file, own) for own in layers.values())
        return [*reversed(older), replace(newest, patched=len(set(seen.values())) > 1)]

    def cut(starts: list[int]) -> list[Submission]:
        bounds = pairwise([*starts, rows[-1] + 1])
        return [Submission(file, {labels[row]: row for row in range(*own)}) for own in bounds]

    starts, seen_at = [rows[0]], {}  # type: ignore[var-annotated]
    for row in rows:
        if seen_at.get(labels[row], -1) >= starts[-1]:
            starts.append(row)
        seen_at[labels[row]] = row
    at_repeats = cut(starts)
    if len(at_repeats[-1].rows) == len(seen_at):
        return at_repeats
    # The last sending may begin with a label that is new: where the numbers fall, or after a gap.
    falls = [row for row in rows[1:] if pattern.ranks[row] < pattern.ranks[row - 1]]
    for breaks in (falls, [row for row in rows[1:] if not pattern.follows[row]]):
        sendings = cut([rows[0], *breaks])
        sizes = [len(own.rows) for own in sendings]
        whole = sum(sizes) == len(rows) and min(sizes) > 1
        if whole and all(a.overlaps(b) for a, b in pairwise(sendings)):
            return sendings
    return at_repeats
