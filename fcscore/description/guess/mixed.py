"""Tables whose cases differ in their kind of forecast, and have one kind each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from fcscore.description.guess.draft import Draft, Need
from fcscore.description.guess.several import takes
from fcscore.description.layout import FAMILY, SEVERAL, Choice, Layout
from fcscore.errors import UsageError
from fcscore.rows.where import passes

_SUITED, _UNSUITED, _NOT_TAKEN = range(3)


def mixed_kinds(draft: Draft, needs: Sequence[Need]) -> Layout:
    """Each score takes every family, in the first of that family's readings that suits it."""

    def rank(layout: Layout, need: Need) -> int:
        if not takes(need, layout, draft.said.over):
            return _NOT_TAKEN
        try:
            need.check(layout.kind)
        except UsageError:
            return _UNSUITED
        return _SUITED

    families = draft.share.families
    if draft.said.over:
        families = {n: own for n, own in families.items() if passes(draft.said.where, FAMILY, n)}
        if [own[0].kind for own in families.values()] != ["ensemble"]:
            raise UsageError(
                f"--over needs ensembles, but {draft.columns.name} has the families "
                f"{', '.join(draft.share.families)}. Choose with --where family=NAME."
            )
    taken: dict[tuple[str, Layout], set[str]] = defaultdict(set)
    for need in needs:
        ranks = {layout: rank(layout, need) for own in families.values() for layout in own}
        # Where the settings suit no family, the score takes them all, and will say what it lacks.
        best = min(*ranks.values(), _UNSUITED)
        for name, readings in families.items():
            layout = min(readings, key=ranks.__getitem__)
            taken[name, layout] |= {need.name} if ranks[layout] == best else set()
    taken = taken or {(name, readings[0]): set() for name, readings in families.items()}
    choices = tuple(Choice(layout, frozenset(own), name) for (name, layout), own in taken.items())
    first = choices[0].layout
    title = draft.format.title if draft.format else ""
    return Layout(SEVERAL, first.values, first.label, choices=choices, selector=FAMILY, name=title)
