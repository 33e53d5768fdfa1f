"""The order of the categories, which every table of a run shares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fcscore.description.guess.draft import Draft, Need
from fcscore.description.layout import SCORES, Choice, Layout
from fcscore.errors import DataError, UsageError
from fcscore.rows.columns import Columns
from fcscore.rows.grouping import group
from fcscore.rows.keys import factorize, identify
from fcscore.rows.scale import Scale


def settle_categories(
    drafts: Sequence[Draft], needs: Sequence[Need], doubts: list[str]
) -> Scale | None:
    """Put the categories in order, and tell the layouts that have them."""
    own = [d for d in drafts if d.layout.kind == "categories" or _choice(d.layout)]
    if not own:
        return None
    stated = next((d.said.categories for d in own if d.said.categories), ())
    if len(set(stated)) < len(stated):
        raise UsageError("--categories names a category twice.")
    tables = [(columns, d.layout, _choice(d.layout)) for d in own for columns in d.tables]
    scale = Scale(stated or _order_in_files(tables, doubts, _order_counts(needs)))
    only = all(d.layout.kind_for(n.name) in ("categories", SCORES) for d in drafts for n in needs)
    scale = replace(scale, by_name=only and not scale.numeric)
    for draft in own:
        draft.layout = _with_scale(draft.layout, scale)
    return scale


def _order_counts(needs: Sequence[Need]) -> bool:
    return any(getattr(need, "score_name", "") not in ("logs", "brier") for need in needs)


def _choice(layout: Layout) -> Choice | None:
    return next((c for c in layout.choices if c.layout.kind == "categories"), None)


def _with_scale(layout: Layout, scale: Scale) -> Layout:
    if layout.kind == "categories":
        return replace(layout, scale=scale)
    choices = (replace(c, layout=_with_scale(c.layout, scale)) for c in layout.choices)
    return replace(layout, choices=tuple(choices))


def _order_in_files(
    tables: list[tuple[Columns, Layout, Choice | None]], doubts: list[str], counts: bool
) -> tuple[str, ...]:
    """Numbers rise. Names keep the order of the rows, if every case has them in the same order."""
    rank: dict[str, int] = {}
    unordered = None
    for columns, layout, choice in tables:
        name, (value,) = str(layout.label), layout.values
        others = [n for n in columns if n not in (name, value) and columns.types[n] != "float"]
        for rows in columns.scan([name, *others], [value]):
            if choice and layout.selector:
                kinds = rows.keys[layout.selector]
                rows = rows.take(
                    np.flatnonzero(kinds.spread(np.array(kinds.texts()) == choice.name))
                )
            label = rows.keys[name]
            blank = label.spread(label.missing()) & np.isnan(rows.numbers[value])
            rows = rows.take(np.flatnonzero(~blank))
            if not len(rows):
                continue
            label, texts = rows.keys[name], label.texts()
            for entry in label.codes[np.sort(factorize(*identify([label], len(rows)))[1])].tolist():
                rank.setdefault(texts[entry], len(rank))
            cases = group([rows.keys[n] for n in others], len(rows)).cases
            by_case = np.argsort(cases, kind="stable")
            ranks = label.spread(np.array([rank.get(text, -1) for text in texts]))[by_case]
            falls = (np.diff(ranks) < 0) & (np.diff(cases[by_case]) == 0)
            if others and unordered is None and falls.any():
                unordered = rows.place(int(by_case[np.argmax(falls) + 1]))
    labels = tuple(rank)
    if Scale(labels).numeric:
        return tuple(Scale(labels).key().merged().sorted().texts())
    if not counts:
        return labels
    remedy = f"Give their order with --categories, as in --categories '{','.join(labels)}'."
    if unordered:
        raise DataError(f"{unordered}: the categories come in another order than before. {remedy}")
    if len(labels) > 2 and list(labels) == sorted(labels, key=str.casefold):
        doubts.append(
            f"{tables[0][0].name}: the categories are taken in the order of the rows, "
            f"which is alphabetical and may not be their own. {remedy}"
        )
    return labels
