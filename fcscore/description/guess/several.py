"""Tables with several kinds of forecast for a case, of which each score takes one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from fcscore.description.guess.draft import Draft, Need
from fcscore.description.layout import SEVERAL, Choice, Layout
from fcscore.rows.keys import factorize, identify
from fcscore.rows.tokens import KeyReader
from fcscore.rows.where import Condition

Offer = Mapping[str, set[str]]  # the kinds of row that a model has, each with its subjects


def kinds_of(need: Need, over: str | None) -> Sequence[str]:
    return ("ensemble", "point") if over else need.kinds


def takes(need: Need, layout: Layout, over: str | None) -> bool:
    return layout.kind in kinds_of(need, over)


def offers(drafts: Sequence[Draft]) -> dict[str | None, Offer]:
    """What each model offers in the rows that --where keeps, which takes a pass over them."""
    found: dict[str | None, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for draft in drafts:
        selector, subject = draft.share.selector, draft.share.subject
        if selector is None:
            continue
        wanted = draft.columns.among([selector, subject or ""])
        conditions = [
            condition.read_as(KeyReader(exact=True), False, None)
            for condition in map(Condition.parse, draft.said.where)
            if condition.column in wanted
        ]
        for rows in (rows for columns in draft.tables for rows in columns.scan(wanted)):
            rows = rows.take(factorize(*identify(rows.keys.values(), len(rows)))[1])
            for row in range(len(rows)):
                if all(
                    condition.holds(rows.keys[condition.column])[row] for condition in conditions
                ):
                    about = rows.keys[subject].text(row) if subject in wanted else ""
                    found[draft.columns.model][rows.keys[selector].text(row)].add(about)
    return dict(found)


def several_kinds(draft: Draft, offer: Offer, needs: Sequence[Need], doubts: list[str]) -> Layout:
    """The layout of a table whose format lists its kinds."""
    share, over = draft.share, draft.said.over
    offered = {n: own for n, own in share.kinds.items() if n in offer or not share.selector}
    taken: dict[str, set[str]] = {}
    for need in needs:
        kinds = list(kinds_of(need, over))
        last_resort = {"ae": "mean", "se": "median"}.get(getattr(need, "score_name", ""))
        fitting = [name for name, layout in offered.items() if layout.kind in kinds]
        if not fitting:
            continue
        best = min(fitting, key=lambda n: (n == last_resort, kinds.index(offered[n].kind)))
        taken.setdefault(best, set()).add(need.name)
        if (
            share.selector
            and need.columns
            and (passed := set().union(*(offer[n] for n in fitting)) - offer[best])
        ):
            doubts.append(
                f"{need.name} is taken from the {best} rows, which forecast "
                f"{' and '.join(sorted(offer[best]))} and not {' or '.join(sorted(passed))}. "
                f"Choose with --where '{share.subject}=NAME'."
            )
    choices = tuple(Choice(offered[name], frozenset(own), name) for name, own in taken.items())
    title = draft.format.title if draft.format else ""
    if share.selector is None:
        unread = tuple(name for layout in offered.values() for name in layout.numbers())
        return Layout(SEVERAL, choices=choices, unread=unread, name=title)
    long = next(layout for layout in share.kinds.values() if layout.long)
    return Layout(
        SEVERAL, long.values, long.label, choices=choices, selector=share.selector, name=title
    )
