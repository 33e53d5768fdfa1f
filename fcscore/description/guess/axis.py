"""Which keys put the cases in the order of time."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from fcscore.description.guess import names
from fcscore.description.guess.draft import Draft
from fcscore.description.guess.statements import source_of
from fcscore.tables.bundles import paths_of

Axis = tuple[str, ...]


def time_axes(
    drafts: Sequence[Draft],
    within: Collection[str],
    dated: Collection[str],
    numbers: Collection[str],
) -> list[Axis]:
    """None, one, or rivals."""
    shared = [name for name in drafts[0].identity if all(name in d.identity for d in drafts)]
    shared = [name for name in shared if name not in within]
    for draft in drafts:
        lacking = [name for name in draft.said.time if name not in shared]
        if draft.said.time and not lacking:
            return [draft.said.time]
        if lacking and draft.stated_by_option("time"):
            own = next((d for d in drafts if lacking[0] not in d.identity), draft)
            raise own.columns.lacks(lacking[0], source_of(draft, "time"))
    first = drafts[0]
    joined = {name for draft in drafts for name in draft.join or ()}
    made = [d.times.made.name for d in drafts if d.times.made and d.times.made.name in joined]
    for stated in (tuple(made[:1]), first.own("valid_time")):
        if stated and set(stated) <= set(shared):
            return [stated]

    found: list[Axis] = [(name,) for name in shared if name in dated]
    counted = _counted([name for name in shared if name in numbers])
    if not found and not counted and set(first.own("issue_time")) <= set(shared):
        counted = [first.own("issue_time")] * bool(first.own("issue_time"))
    labels = [n for n in shared if n not in dated and not any(n in axis for axis in counted)]

    def moves(axis: Axis) -> bool:
        """Not a date that belongs to a station, as the day on which it opened does."""
        return axis[0] in joined or not any(
            _belongs(first, axis, label) and not _belongs(first, other, label, constant=True)
            for label in labels
            for other in found + counted
        )

    found = list(filter(moves, found)) or counted
    for preferred in (
        lambda axis: axis[0] in joined,
        lambda axis: names.is_valid_time(axis[0]),
        lambda axis: not names.is_issue_time(axis[0]) and axis[0] not in first.times.issue,
        lambda axis: not _constant(first, axis) or names.is_time(axis[0]),
    ):
        found = list(filter(preferred, found)) or found
    if len(found) == 1 and counted and _constant(first, found[0]) and found[0][0] not in joined:
        return (
            counted if not (names.is_time(found[0][0]) or _constant(first, counted[0])) else found
        )
    return found


def label_deciding(draft: Draft, axes: Sequence[Axis], dated: Collection[str]) -> str | None:
    """The label that a guessed time belongs to, or "" if that has one value and no known name."""
    if len(axes) != 1 or len(axes[0]) != 1 or axes[0][0] not in dated:
        return None
    (name,) = axis = axes[0]
    if name in (*draft.said.identifying, *(draft.join or ())) or name not in draft.columns:
        return None
    if _constant(draft, axis) and not names.is_time(name):
        return ""
    labels = [n for n in draft.identity if n not in dated and not names.counts_time(n)]
    labels = [n for n in labels if names.is_place(n) or not names.is_time(name)]
    return next((label for label in labels if _belongs(draft, axis, label)), None)


def _counted(numbers: Sequence[str]) -> list[Axis]:
    """The plain numbers that are named as a time, or as the parts of one."""
    parts = tuple(name for name in names.DATE_PARTS if name in numbers)
    if "year" in parts or (len(parts) > 1 and "day" in parts):
        return [parts]
    return [(name,) for name in numbers if names.counts_time(name)]


def _constant(draft: Draft, axis: Axis) -> bool:
    known = all(name in draft.columns for name in axis)
    one_file = len(draft.tables) == 1 and len(paths_of(draft.columns.whole)) <= 1
    return known and one_file and draft.columns.distinct(axis) == 1


def _belongs(draft: Draft, axis: Axis, label: str, constant: bool = False) -> bool:
    """Whether, in the first rows, a label that comes back decides a time."""
    columns = draft.columns
    if not all(name in columns for name in (*axis, label)):
        return constant
    count = columns.distinct([label])
    decides = columns.distinct([*axis, label]) == count
    repeats = 3 * count <= len(columns.head(label))
    return decides and (constant or (repeats and columns.distinct(axis) > 1))
