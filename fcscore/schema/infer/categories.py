"""The categories and their order, which every table of a run shares, subject by subject."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from fcscore.columns.categories import BEYOND_LAST, CategoryRule, CategoryScale
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import group_rows
from fcscore.columns.keys import combine_keys, factorize
from fcscore.columns.where import label_passes
from fcscore.diagnostics import DataError, UsageError
from fcscore.schema.formats.base import CategoryListing
from fcscore.schema.infer.builder import MeasureNeeds, SchemaBuilder
from fcscore.schema.layout import SCORES, Layout

Labels = tuple[str, ...]
_DATED = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}|EW[0-9]{6}|[0-9]{4}-E?W[0-9]{2}")  # days or weeks


@dataclass
class _Seen:
    """The labels in the rows of one kind and subject."""

    draft: SchemaBuilder
    rank: dict[str, int] = field(default_factory=dict)  # in order of appearance
    unordered: str | None = None  # the first place where a case has them in another order


def settle_categories(
    drafts: Sequence[SchemaBuilder], needs: Sequence[MeasureNeeds], doubts: list[str]
) -> CategoryScale | None:
    """Put the categories in order, and tell the layouts that have them."""
    stated = next((d.declared.categories for d in drafts if d.declared.categories), ())
    seen: dict[tuple[CategoryRule, bool], _Seen] = {}
    for draft in drafts:
        for kind, layout in _labelled(draft.layout):
            if layout.kind == "cdf" or not stated:
                _look(draft, kind, layout, seen)
    # Thresholds that are names, such as weeks, bound categories.
    named = any(
        cdf and not CategoryScale(tuple(own.rank)).numeric for (_, cdf), own in seen.items()
    )
    seen = {key: own for key, own in seen.items() if named or not key[1]}
    kinds = {layout.kind for draft in drafts for _, layout in _labelled(draft.layout)}
    if not (named or "categories" in kinds):
        return None
    if len(set(stated)) < len(stated):
        raise UsageError("--categories names a category twice.")

    ordinal = any(getattr(need, "score_name", "") not in ("logs", "brier") for need in needs)
    parts = (
        [((), stated + (BEYOND_LAST,) * named)] if stated else list(_parts(seen, ordinal, doubts))
    )
    labels = tuple(dict.fromkeys(label for _, own in parts for label in own))
    differ = len({own for _, own in parts}) > 1
    scale = CategoryScale(_rising(labels) if differ else labels, parts=tuple(parts) * differ)
    taken = (SCORES, "categories", *["cdf"] * named)
    only = all(d.layout.kind_for(n.name) in taken for d in drafts for n in needs)
    scale = replace(scale, by_name=only and not scale.numeric)
    for draft in drafts:
        draft.layout = _with_scale(draft.layout, scale, named)
    return scale


def _labelled(layout: Layout) -> list[tuple[str | None, Layout]]:
    """The layouts whose labels may be categories, each with its name in the selector."""
    if layout.kind == "categories":
        return [(None, layout)]
    kinds = ("categories", "cdf") if layout.selector else ("categories",)
    return [
        (c.name if layout.selector else None, c.layout)
        for c in layout.choices
        if c.layout.kind in kinds
    ]


def _with_scale(layout: Layout, scale: CategoryScale, named: bool) -> Layout:
    if layout.kind == "categories":
        return replace(layout, scale=scale)
    if layout.kind == "cdf" and layout.is_long and named:
        return replace(layout, kind="categories", scale=scale, cumulative=True)
    choices = (replace(c, layout=_with_scale(c.layout, scale, named)) for c in layout.choices)
    return replace(layout, choices=tuple(choices))


def _look(
    draft: SchemaBuilder,
    kind: str | None,
    layout: Layout,
    seen: dict[tuple[CategoryRule, bool], _Seen],
) -> None:
    name, (value,) = str(layout.label), layout.values
    by = draft.columns.existing([str(draft.layout.selector), str(draft.layout.target_key)]) * bool(
        kind
    )
    for columns in draft.tables:
        others = [n for n in columns if n not in (name, value) and columns.types[n] != "float"]
        for rows in columns.scan(dict.fromkeys([name, *others, *by]), [value]):
            label = rows.keys[name]
            filled = ~(label.per_row(label.missing()) & np.isnan(rows.numbers[value]))
            groups, first = factorize(*combine_keys([rows.keys[n] for n in by], len(rows)))
            for row in np.sort(first).tolist():
                texts = [rows.keys[n].text(row) for n in by]
                kept = all(map(label_passes, [draft.declared.where] * len(by), by, texts))
                own = np.flatnonzero(filled & (groups == groups[row]))
                if kept and len(own) and texts[:1] in ([], [kind]):
                    rule = tuple((n, (text,)) for n, text in zip(by, texts, strict=True))
                    key = rule, layout.kind == "cdf"
                    _note(seen.setdefault(key, _Seen(draft)), rows.take(own), name, others)


def _note(seen: _Seen, rows: Rows, name: str, others: list[str]) -> None:
    label, texts = rows.keys[name], rows.keys[name].texts()
    for entry in label.codes[np.sort(factorize(*combine_keys([label], len(rows)))[1])].tolist():
        seen.rank.setdefault(texts[entry], len(seen.rank))
    cases = group_rows([rows.keys[n] for n in others], len(rows)).cases
    by_case = np.argsort(cases, kind="stable")
    ranks = label.per_row(np.array([seen.rank.get(text, -1) for text in texts]))[by_case]
    falls = (np.diff(ranks) < 0) & (np.diff(cases[by_case]) == 0)
    if others and seen.unordered is None and falls.any():
        seen.unordered = rows.place(int(by_case[np.argmax(falls) + 1]))


def _parts(
    seen: dict[tuple[CategoryRule, bool], _Seen], ordinal: bool, doubts: list[str]
) -> Iterator[tuple[CategoryRule, Labels]]:
    """As the format lists them, or else as the rows have them. The order may not matter."""
    for (rule, cdf), own in seen.items():
        draft, end = own.draft, (BEYOND_LAST,) * cdf
        listings = [
            listing
            for listing in (draft.format.categories(draft.columns) if draft.format else ())
            if all(text in listing.rows.get(name, [text]) for name, (text,) in rule)
            and (
                CategoryScale(listing.labels).positions(CategoryScale(tuple(own.rank)).key()) >= 0
            ).any()
        ]
        apart = _telling_apart(listings)
        for listing in listings:
            more = tuple((name, listing.rows[name]) for name in apart if name in listing.rows)
            yield rule + more, _in_listing(listing, doubts if ordinal or cdf else []) + end
        if not listings:
            yield (
                rule,
                (_in_rows(own, doubts) if ordinal or cdf else _rising(tuple(own.rank))) + end,
            )


def _telling_apart(listings: Sequence[CategoryListing]) -> list[str]:
    """The columns that show which of several lists holds, as the round does for seasons."""
    return sorted(
        {
            name
            for a, b in combinations(listings, 2)
            if a.labels != b.labels
            for name in a.rows.keys() & b.rows.keys()
            if set(a.rows[name]).isdisjoint(b.rows[name])
        }
    )


def _has_own_order(labels: Labels) -> bool:
    return CategoryScale(labels).numeric or all(map(_DATED.fullmatch, labels))


def _rising(labels: Labels) -> Labels:
    """Numbers and dates rise. Names stay as they are."""
    if CategoryScale(labels).numeric:
        return tuple(CategoryScale(labels).key().merge_equal_entries().sorted().texts())
    return tuple(sorted(labels)) if _has_own_order(labels) else labels


def _remedy(labels: Labels) -> str:
    return f"List {', '.join(labels)} in --categories, from the lowest to the highest."


def _in_listing(listing: CategoryListing, doubts: list[str]) -> Labels:
    labels = tuple(dict.fromkeys(listing.labels))
    if listing.ordered or _has_own_order(labels):
        return _rising(labels)
    doubts.append(
        f"{listing.source} has required and optional categories, which are taken in that order. "
        + _remedy(labels)
    )
    return labels


def _in_rows(seen: _Seen, doubts: list[str]) -> Labels:
    """Names keep the order of the rows, if every case has them in the same order."""
    labels = tuple(seen.rank)
    if _has_own_order(labels):
        return _rising(labels)
    if seen.unordered:
        raise DataError(
            f"{seen.unordered}: the categories come in another order than before. {_remedy(labels)}"
        )
    if len(labels) > 2 and list(labels) == sorted(labels, key=str.casefold):
        doubts.append(
            f"{seen.draft.columns.name}: the categories are taken in the order of the rows, "
            f"which is alphabetical and may not be their own. {_remedy(labels)}"
        )
    return labels
