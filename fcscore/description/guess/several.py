"""Tables with several kinds of forecast for a case, of which each score takes one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from fcscore.description.guess.draft import Draft, Need
from fcscore.description.layout import SEVERAL, Choice, Layout
from fcscore.errors import UsageError
from fcscore.rows.keys import Keys, factorize, identify
from fcscore.rows.tokens import KeyReader
from fcscore.rows.where import passes


def kinds_of(need: Need, over: Sequence[str]) -> Sequence[str]:
    return ("ensemble", "point") if over else need.kinds


def takes(need: Need, layout: Layout, over: Sequence[str]) -> bool:
    return layout.kind in kinds_of(need, over)


def _suited(need: Need, draft: Draft, among: Collection[str]) -> list[str]:
    """The names of the kinds that a need takes, the best first."""
    kinds, layouts = list(kinds_of(need, draft.said.over)), draft.share.kinds
    last_resort = {"ae": "mean", "se": "median"}.get(getattr(need, "score_name", ""))
    fitting = [name for name in layouts if name in among and layouts[name].kind in kinds]
    return sorted(fitting, key=lambda n: (n == last_resort, kinds.index(layouts[n].kind)))


def offers(drafts: Sequence[Draft], needs: Sequence[Need]) -> dict[str | None, set[str]]:
    """The kinds of row that each model has and --where keeps, as far as the choice depends on it.

    The search ends once a model is seen to have the best for every need: mostly in its first rows.
    """
    found: dict[str | None, set[str]] = defaultdict(set)
    for draft in drafts:
        selector, where = draft.share.selector, draft.said.where
        if selector is None:
            continue
        allowed = [name for name in draft.share.kinds if passes(where, selector, name)]
        best = {name for need in needs for name in _suited(need, draft, allowed)[:1]}
        wanted, own = (
            draft.columns.among([selector, draft.share.subject or ""]),
            found[draft.columns.model],
        )
        blocks = _labels(draft, wanted)
        while not best <= own and (keys := next(blocks, None)):
            for row in factorize(*identify(keys.values(), len(keys[selector])))[1].tolist():
                if all(passes(where, name, key.text(row)) for name, key in keys.items()):
                    own.add(keys[selector].text(row))
    # A model with only quantiles does not stop the rps of the others for want of a threshold.
    kinds = {name: own for d in drafts if d.share.selector for name, own in d.share.kinds.items()}
    usable = {name for name, own in kinds.items() if any(_accepts(need, own) for need in needs)}
    if any(own & usable for own in found.values()):
        return {model: own & usable for model, own in found.items()}
    return dict(found)


def _accepts(need: Need, layout: Layout) -> bool:
    """False if the need does not take that kind with its present settings."""
    if layout.kind not in need.kinds:
        return "multivariate" in need.kinds and layout.kind in ("ensemble", "point")
    try:
        need.check(layout.kind)
    except UsageError:
        return False
    return True


def _labels(draft: Draft, names: Sequence[str]) -> Iterator[Keys]:
    yield {name: KeyReader(exact=True).read(draft.columns.sampled(name)) for name in names}
    yield from (rows.keys for columns in draft.tables for rows in columns.scan(names))


def several_kinds(draft: Draft, offer: Collection[str], needs: Sequence[Need]) -> Layout:
    """The layout of a table whose format lists its kinds."""
    share = draft.share
    offered = {n: own for n, own in share.kinds.items() if n in offer or not share.selector}
    taken: dict[str, set[str]] = {}
    for need in needs:
        for best in _suited(need, draft, offered)[:1]:
            taken.setdefault(best, set()).add(need.name)
    choices = tuple(Choice(offered[name], frozenset(own), name) for name, own in taken.items())
    title = draft.format.title if draft.format else ""
    if share.selector is None:
        unread = tuple(name for layout in offered.values() for name in layout.numbers())
        return Layout(SEVERAL, choices=choices, unread=unread, name=title)
    long = next(layout for layout in share.kinds.values() if layout.long)
    passed = {name for need in needs if need.columns for name in _suited(need, draft, share.kinds)}
    return Layout(
        SEVERAL,
        long.values,
        long.label,
        choices=choices,
        selector=share.selector,
        name=title,
        subject=share.subject,
        passed=tuple(sorted(passed - set(taken))),
    )
