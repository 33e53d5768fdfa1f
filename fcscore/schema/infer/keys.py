"""Which columns tell the cases apart."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence

from fcscore.columns.keys import Key, combine_keys, concat_key_sets, count_distinct, factorize
from fcscore.columns.names import MODEL, OBS, ROW
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.key_readers import KeyReaders


def find_identity(draft: SchemaBuilder) -> None:
    """Text, whole numbers and times tell cases apart; other numbers only when known to."""
    columns, said = draft.columns, draft.declared
    known = {*said.identity_columns, *said.by, *(draft.join or ()), *written_keys(draft)}
    known |= set(draft.declaration.keys)

    def identifies(name: str) -> bool:
        placed = name in names.COORDINATES or names.is_lead(name) or names.counts_time(name)
        plain = columns.types[name] not in ("float", "list", "empty")
        return name in known or placed or plain or names.is_time(name)

    draft.identity = [name for name in draft.other_columns() if identifies(name)]


def written_keys(draft: SchemaBuilder) -> list[str]:
    """The keys of a per-case file, as --cases lays them out."""
    order = list(draft.columns)
    ours = draft.holds_scores and order[0] == MODEL and OBS in order
    return order[: order.index(OBS)] if ours else []


def drop_row_counters(draft: SchemaBuilder, readers: KeyReaders, in_all: Collection[str]) -> None:
    """Set aside the columns of a long table that only number its rows.

    Another column that varies with the member, as a chain does, may or may not split the case.
    One that is not `in_all` of the model's files will be no key anyway.
    """
    columns, label = draft.columns, draft.layout.label
    if label is None or draft.layout.choices or draft.layout.outer_labels:
        return
    made = draft.times.derived.input_keys if draft.times.derived else ()
    sure = {*(draft.join or ()), *draft.declared.identity_columns, *draft.declared.by, *made}
    doubtful = [
        n for n in draft.identity if n not in sure and not (names.is_lead(n) or readers.is_time(n))
    ]
    if not doubtful:
        return
    shared = columns.existing([MODEL, draft.obs or "", *draft.identity])
    rows = len(columns.head_key(label))

    def splits(dropped: Collection[str]) -> bool:
        rest = [name for name in shared if name not in dropped]
        fewer = columns.count_distinct(rest) < columns.count_distinct(shared)
        return fewer and columns.count_distinct([*rest, label]) == rows

    counters = [name for name in doubtful if columns.count_distinct([name]) == rows]
    if counters and splits(counters):
        shared = [name for name in shared if name not in counters]
        draft.identity = [name for name in draft.identity if name not in counters]
        draft.spare |= set(counters)
    for name in (name for name in doubtful if name in shared and name in in_all and splits([name])):
        title = columns.title(name)
        raise DataError(
            f"{columns.name}: {title} varies with {columns.title(label)}. If it only describes "
            f"the rows of one case, pass --ignore {title}; if it tells cases apart, --id {title}."
        )


def model_of(draft: SchemaBuilder) -> str | int:
    return draft.columns.model or draft.columns.source


def agree_on_identity(drafts: Sequence[SchemaBuilder]) -> None:
    """Make one model's files tell cases apart alike, or a case could come twice unnoticed."""
    files = defaultdict(list)
    for draft in drafts:
        files[model_of(draft)].append(draft)
    for own in files.values():
        candidates = dict.fromkeys(name for draft in own for name in draft.identity)
        common = [
            name
            for name in candidates
            if all(name in d.identity or d.columns.types.get(name) == "empty" for d in own)
        ]
        for draft in own:
            needed = (
                *(draft.join or ()),
                *(draft.times.derived.input_keys if draft.times.derived else ()),
            )
            kept = [n for n in candidates if n in common or (n in needed and n in draft.columns)]
            draft.spare |= set(draft.identity) - set(kept)
            draft.identity = kept


def varying_with(
    over: Sequence[str], drafts: Sequence[SchemaBuilder], readers: KeyReaders
) -> tuple[str, ...]:
    """`over` and the keys that go with it: a station's name and place, a lead's valid time."""
    drafts = [draft for draft in drafts if not draft.holds_scores]
    if not over or not drafts:
        return ()
    keys = list(dict.fromkeys(n for d in drafts for n in [*d.identity, *(d.join or ())]))
    made = {d.times.derived.name for d in drafts if d.times.derived and d.times.derived.is_dated}
    dated = [name for name in keys if name in made or (name != ROW and readers.is_time(name))]
    issues = {name for draft in drafts for name in draft.times.issue}
    issues |= set(filter(names.is_issue_time, dated))
    valid = [n for n in keys if n in made or any(n in d.times.valid for d in drafts)]
    valid = [n for n in valid if n not in issues] or [n for n in dated if n not in issues]
    leads = [n for n in keys if names.is_lead(n) or any(n == d.times.lead for d in drafts)]
    # A path from one time of issue.
    path = any(n in valid + leads for n in over) and bool(issues or set(dated) - set(valid))
    within = [*over, *(valid + leads) * path]
    followers: dict[str, bool] = {}
    for draft in {draft.columns.source: draft for draft in reversed(drafts)}.values():
        kept = {*within, *draft.declared.by, *draft.declared.time, *issues}
        kept |= set(draft.declared.id) if draft.is_set_by_option("id") else set()
        # A time that follows the component in one day's file does not do so in general.
        others = [n for n in draft.identity if n not in kept and n not in dated]
        if (held := draft.columns.existing(over)) and others:
            for name, follows in _follow(draft.columns, held, others).items():
                followers[name] = followers.get(name, True) and follows
    return tuple(dict.fromkeys(within + [name for name, follows in followers.items() if follows]))


def _follow(columns: TableColumns, over: Sequence[str], others: list[str]) -> dict[str, bool]:
    """For each of the other columns, whether it varies, and `over` alone decides how."""
    pairs: dict[str, list[dict[str, Key]]] = defaultdict(list)
    for rows in columns.scan([*over, *others]):
        for name in others:
            both = {n: rows.keys[n] for n in (*over, name)}
            first = factorize(*combine_keys(both.values(), len(rows)))[1]
            pairs[name].append({n: key.take(first).compact() for n, key in both.items()})
    follows = {}
    for name, blocks in pairs.items():
        both = concat_key_sets(blocks)
        distinct = count_distinct(both.values(), count := len(both[name]))
        components = count_distinct((both[n] for n in over), count)
        follows[name] = both[name].size > 1 and distinct == components
    return follows
