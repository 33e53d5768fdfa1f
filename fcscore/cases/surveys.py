"""What the plan must know of whole tables, which takes a pass over a few of their columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from fcscore.cases.detect import Need, Offer, is_hubverse
from fcscore.cases.layouts.base import Layout
from fcscore.cases.layouts.mixed import OUTPUT_TYPE, Hubverse
from fcscore.cases.layouts.simple import LongCategories, Scale
from fcscore.cases.readers import Readers
from fcscore.cases.roles import Named, Roles
from fcscore.description.guess import names
from fcscore.description.inputs import Inputs
from fcscore.errors import DataError, UsageError
from fcscore.rows.columns import Columns
from fcscore.rows.grouping import group
from fcscore.rows.keys import Key, concat_all, factorize, identify
from fcscore.rows.names import MODEL, ROW
from fcscore.rows.tokens import KeyReader
from fcscore.rows.where import Condition


def output_types(
    tables: Sequence[Columns], conditions: Sequence[Condition]
) -> dict[str | None, Offer]:
    """The kinds of row that each model of a hub has and --where keeps, each with its targets."""
    found: dict[str | None, Offer] = defaultdict(lambda: defaultdict(set))
    for columns in filter(is_hubverse, tables):
        wanted = columns.among([OUTPUT_TYPE, "target"])
        own = [
            c.read_as(KeyReader(exact=True), False, None) for c in conditions if c.column in wanted
        ]
        for rows in columns.scan(wanted):
            rows = rows.take(factorize(*identify(rows.keys.values(), len(rows)))[1])
            for row in range(len(rows)):
                if all(condition.holds(rows.keys[condition.column])[row] for condition in own):
                    target = rows.keys["target"].text(row) if "target" in wanted else ""
                    found[columns.model][rows.keys[OUTPUT_TYPE].text(row)].add(target)
    return found


def settle_categories(
    tables: Sequence[Roles], inputs: Inputs, needs: Sequence[Need], warnings: list[str]
) -> Scale | None:
    """Put the categories in order, and tell the layouts that have them."""
    own = [(roles, layout) for roles in tables if (layout := _categories(roles.layout))]
    if not own:
        return None
    if len(set(inputs.categories)) < len(inputs.categories):
        raise UsageError("--categories names a category twice.")
    scale = Scale(inputs.categories or _order_in_files(own, warnings))
    only = all(
        r.layout.kind_for(need.name) in ("categories", "scores") for r in tables for need in needs
    )
    scale = replace(scale, by_name=only and not scale.numeric)
    for roles, layout in own:
        ordered = replace(layout, scale=scale)
        if isinstance(hub := roles.layout, Hubverse):
            choices = (replace(c, layout=ordered) if c.layout == layout else c for c in hub.choices)
            roles.layout = Hubverse(tuple(choices))
        else:
            roles.layout = ordered
    return scale


def _categories(layout: Layout) -> LongCategories | None:
    inner = (
        [choice.layout for choice in layout.choices] if isinstance(layout, Hubverse) else [layout]
    )
    return next((own for own in inner if isinstance(own, LongCategories)), None)


def _order_in_files(
    tables: list[tuple[Roles, LongCategories]], warnings: list[str]
) -> tuple[str, ...]:
    """Numbers rise. Names keep the order of the rows, if every case has them in the same order."""
    rank: dict[str, int] = {}
    unordered = None
    for roles, layout in tables:
        columns = roles.columns
        others = [
            n
            for n in columns
            if n not in (layout.label, layout.value) and columns.types[n] != "float"
        ]
        for rows in columns.scan([layout.label, *others], [layout.value]):
            if is_hubverse(columns):
                types = rows.keys[OUTPUT_TYPE]
                rows = rows.take(np.flatnonzero(types.spread(np.array(types.texts()) == "pmf")))
            label = rows.keys[layout.label]
            blank = label.spread(label.missing()) & np.isnan(rows.numbers[layout.value])
            rows = rows.take(np.flatnonzero(~blank))
            if not len(rows):
                continue
            label, texts = rows.keys[layout.label], label.texts()
            for entry in label.codes[np.sort(factorize(*identify([label], len(rows)))[1])].tolist():
                rank.setdefault(texts[entry], len(rank))
            cases = group([rows.keys[name] for name in others], len(rows)).cases
            by_case = np.argsort(cases, kind="stable")
            ranks = label.spread(np.array([rank.get(text, -1) for text in texts]))[by_case]
            falls = (np.diff(ranks) < 0) & (np.diff(cases[by_case]) == 0)
            if others and unordered is None and falls.any():
                unordered = rows.place(int(by_case[np.argmax(falls) + 1]))
    labels = tuple(rank)
    if Scale(labels).numeric:
        return tuple(Scale(labels).key().merged().sorted().texts())
    remedy = f"Give their order with --categories, as in --categories '{','.join(labels)}'."
    if unordered:
        raise DataError(f"{unordered}: the categories come in another order than before. {remedy}")
    if len(labels) > 2 and list(labels) == sorted(labels, key=str.casefold):
        warnings.append(
            f"{tables[0][0].columns.name}: the categories are taken in the order of the rows, "
            f"which is alphabetical and may not be their own. {remedy}"
        )
    return labels


def row_counters(roles: Roles, named: Named, readers: Readers) -> list[str]:
    """The columns of a long table that only number its rows.

    Another column that varies with the member, as a chain does, may or may not split the case.
    """
    columns, layout = roles.columns, roles.layout
    if not layout.long or isinstance(layout, Hubverse):
        return []
    sure = {*(roles.join or ()), *named.identifying, *named.by}
    doubtful = [
        n for n in roles.identity if n not in sure and not (names.is_lead(n) or readers.is_time(n))
    ]
    if not doubtful:
        return []
    (label, *_), shared = (
        layout.labels(),
        columns.among([MODEL, roles.obs or "", *roles.identity]),
    )
    keys = {name: KeyReader(exact=True).read(columns.sampled(name)) for name in (*shared, label)}
    n = len(keys[label])

    def distinct(own: Iterable[str]) -> int:
        return len(factorize(*identify((keys[name] for name in own), n))[1])

    def splits(dropped: Collection[str]) -> bool:
        rest = [name for name in shared if name not in dropped]
        return distinct(rest) < distinct(shared) and distinct([*rest, label]) == n

    counters = [name for name in doubtful if distinct([name]) == n]
    counters = counters if counters and splits(counters) else []
    shared = [name for name in shared if name not in counters]
    for name in (name for name in doubtful if name not in counters and splits([name])):
        title = columns.actual[name]
        raise DataError(
            f"{columns.name}: {title} varies with {columns.actual[label]}. If it only describes "
            f"the rows of one case, pass --ignore {title}; if it tells cases apart, --id {title}."
        )
    return counters


def varying_with(
    over: str | None, tables: Sequence[Roles], readers: Readers, named: Named
) -> tuple[str, ...]:
    """`over` and the keys that go with it: a station's name and place, a lead's valid time."""
    tables = [roles for roles in tables if roles.layout.kind != "scores"]
    if over is None or not tables:
        return ()
    keys = list(
        dict.fromkeys(n for roles in tables for n in [*roles.identity, *(roles.join or ())])
    )
    within = [over]
    dated = [name for name in keys if name != ROW and readers.is_time(name)]
    valid = list(filter(names.is_valid_time, dated)) or [
        n for n in dated if not names.is_issue_time(n)
    ]
    ahead = valid + list(filter(names.is_lead, keys))
    if over in ahead and len(valid) < len(dated):  # a path from one time of issue
        within += ahead
    followers: dict[str, bool] = {}
    for roles in {roles.columns.source: roles for roles in reversed(tables)}.values():
        kept = {*within, *named.by, *named.id, *named.time}
        # A time that follows the component in one day's file does not do so in general.
        others = [n for n in roles.identity if n not in kept and not readers.is_time(n)]
        if over in roles.columns and others:
            for name, follows in _follow(roles.columns, over, others).items():
                followers[name] = followers.get(name, True) and follows
    return tuple(dict.fromkeys(within + [name for name, follows in followers.items() if follows]))


def _follow(columns: Columns, over: str, others: list[str]) -> dict[str, bool]:
    """For each of the other columns, whether it varies, and `over` alone decides how."""
    pairs: dict[str, list[dict[str, Key]]] = defaultdict(list)
    for rows in columns.scan([over, *others]):
        for name in others:
            both = {over: rows.keys[over], name: rows.keys[name]}
            first = factorize(*identify(both.values(), len(rows)))[1]
            pairs[name].append({n: key.take(first).compact() for n, key in both.items()})
    follows = {}
    for name, blocks in pairs.items():
        both = concat_all(blocks)
        distinct = len(factorize(*identify(both.values(), len(both[over])))[1])
        follows[name] = both[name].size > 1 and distinct == both[over].size
    return follows
