"""Tables with several kinds of forecast for a case, of which each score takes one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from fcscore.columns.keys import Keys, combine_keys, factorize
from fcscore.columns.tokens import KeyReader
from fcscore.columns.where import label_passes
from fcscore.diagnostics import UsageError
from fcscore.schema.infer.builder import MeasureNeeds, SchemaBuilder
from fcscore.schema.layout import SEVERAL, Layout, LayoutChoice


def kinds_of(need: MeasureNeeds, over: Sequence[str]) -> Sequence[str]:
    return ("ensemble", "point") if over else need.kinds


def takes(need: MeasureNeeds, layout: Layout, over: Sequence[str]) -> bool:
    return layout.kind in kinds_of(need, over)


def _suited(need: MeasureNeeds, draft: SchemaBuilder, among: Collection[str]) -> list[str]:
    """The names of the kinds that a need takes, the best first."""
    kinds, layouts = list(kinds_of(need, draft.declared.over)), draft.declaration.kinds
    last_resort = {"ae": "mean", "se": "median"}.get(getattr(need, "score_name", ""))
    fitting = [name for name in layouts if name in among and layouts[name].kind in kinds]
    return sorted(fitting, key=lambda n: (n == last_resort, kinds.index(layouts[n].kind)))


def offers(
    drafts: Sequence[SchemaBuilder], needs: Sequence[MeasureNeeds]
) -> dict[str | None, set[str]]:
    """The kinds of row that each model has and --where keeps, as far as the choice depends on it.

    The search ends once a model is seen to have the best for every need: mostly in its first rows.
    """
    found: dict[str | None, set[str]] = defaultdict(set)
    for draft in drafts:
        selector, where = draft.declaration.selector, draft.declared.where
        if selector is None:
            continue
        allowed = [name for name in draft.declaration.kinds if label_passes(where, selector, name)]
        best = {name for need in needs for name in _suited(need, draft, allowed)[:1]}
        wanted, own = (
            draft.columns.existing([selector, draft.declaration.target_key or ""]),
            found[draft.columns.model],
        )
        blocks = _labels(draft, wanted)
        while not best <= own and (keys := next(blocks, None)):
            for row in factorize(*combine_keys(keys.values(), len(keys[selector])))[1].tolist():
                if all(label_passes(where, name, key.text(row)) for name, key in keys.items()):
                    own.add(keys[selector].text(row))
    # A model with only quantiles does not stop the rps of the others for want of a threshold.
    kinds = {
        name: own
        for d in drafts
        if d.declaration.selector
        for name, own in d.declaration.kinds.items()
    }
    usable = {name for name, own in kinds.items() if any(_accepts(need, own) for need in needs)}
    if any(own & usable for own in found.values()):
        return {model: own & usable for model, own in found.items()}
    return dict(found)


def _accepts(need: MeasureNeeds, layout: Layout) -> bool:
    """False if the need does not take that kind with its present settings."""
    if layout.kind not in need.kinds:
        return "multivariate" in need.kinds and layout.kind in ("ensemble", "point")
    try:
        need.check(layout.kind)
    except UsageError:
        return False
    return True


def _labels(draft: SchemaBuilder, names: Sequence[str]) -> Iterator[Keys]:
    yield {name: KeyReader(exact=True).read(draft.columns.first_rows(name)) for name in names}
    yield from (rows.keys for columns in draft.tables for rows in columns.scan(names))


def several_kinds(
    draft: SchemaBuilder, offer: Collection[str], needs: Sequence[MeasureNeeds]
) -> Layout:
    """The layout of a table whose format lists its kinds."""
    share = draft.declaration
    offered = {n: own for n, own in share.kinds.items() if n in offer or not share.selector}
    taken: dict[str, set[str]] = {}
    for need in needs:
        for best in _suited(need, draft, offered)[:1]:
            taken.setdefault(best, set()).add(need.name)
    choices = tuple(
        LayoutChoice(offered[name], frozenset(own), name) for name, own in taken.items()
    )
    title = draft.format.title if draft.format else ""
    if share.selector is None:
        unread = tuple(name for layout in offered.values() for name in layout.number_columns())
        return Layout(SEVERAL, choices=choices, unread=unread, name=title)
    long = next(layout for layout in share.kinds.values() if layout.is_long)
    passed = {name for need in needs if need.columns for name in _suited(need, draft, share.kinds)}
    return Layout(
        SEVERAL,
        long.values,
        long.label,
        choices=choices,
        selector=share.selector,
        name=title,
        target_key=share.target_key,
        unused_kinds=tuple(sorted(passed - set(taken))),
    )
