"""Which keys put the cases in the order of time."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from fcscore.io.tables.bundles import table_paths
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.declarations import source_of

Axis = tuple[str, ...]


def time_axes(
    drafts: Sequence[SchemaBuilder],
    within: Collection[str],
    dated: Collection[str],
    numbers: Collection[str],
) -> list[Axis]:
    """None, one, or rivals."""
    shared = [name for name in drafts[0].identity if all(name in d.identity for d in drafts)]
    shared = [name for name in shared if name not in within]
    for draft in drafts:
        lacking = [name for name in draft.declared.time if name not in shared]
        if draft.declared.time and not lacking:
            return [draft.declared.time]
        if lacking and draft.is_set_by_option("time"):
            own = next((d for d in drafts if lacking[0] not in d.identity), draft)
            raise own.columns.missing_column_error(lacking[0], source_of(draft, "time"))
    first = drafts[0]
    joined = {name for draft in drafts for name in draft.join or ()}
    made = [
        d.times.derived.name for d in drafts if d.times.derived and d.times.derived.name in joined
    ]
    for stated in (tuple(made[:1]), first.declared_columns("valid_time")):
        if stated and set(stated) <= set(shared):
            return [stated]

    found: list[Axis] = [(name,) for name in shared if name in dated]
    counted = _counted([name for name in shared if name in numbers])
    if not found and not counted and set(first.declared_columns("issue_time")) <= set(shared):
        counted = [first.declared_columns("issue_time")] * bool(
            first.declared_columns("issue_time")
        )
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


def label_deciding(
    draft: SchemaBuilder, axes: Sequence[Axis], dated: Collection[str]
) -> str | None:
    """The label that a guessed time belongs to, or "" if that has one value and no known name."""
    if len(axes) != 1 or len(axes[0]) != 1 or axes[0][0] not in dated:
        return None
    (name,) = axis = axes[0]
    if name in (*draft.declared.identity_columns, *(draft.join or ())) or name not in draft.columns:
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


def _constant(draft: SchemaBuilder, axis: Axis) -> bool:
    known = all(name in draft.columns for name in axis)
    one_file = len(draft.tables) == 1 and len(table_paths(draft.columns.base_table)) <= 1
    return known and one_file and draft.columns.count_distinct(axis) == 1


def _belongs(draft: SchemaBuilder, axis: Axis, label: str, constant: bool = False) -> bool:
    """Whether, in the first rows, a label that comes back decides a time."""
    columns = draft.columns
    if not all(name in columns for name in (*axis, label)):
        return constant
    count = columns.count_distinct([label])
    decides = columns.count_distinct([*axis, label]) == count
    repeats = 3 * count <= len(columns.head_key(label))
    return decides and (constant or (repeats and columns.count_distinct(axis) > 1))
