"""Tables whose cases differ in their kind of forecast, and have one kind each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from fcscore.description.guess.draft import Draft, Need
from fcscore.description.guess.several import takes
from fcscore.description.layout import FAMILY, SEVERAL, Choice, Layout
from fcscore.errors import UsageError


def mixed_kinds(draft: Draft, needs: Sequence[Need]) -> Layout:
    """Each score takes every family, in the first of that family's readings that suits it."""

    def rank(layout: Layout, need: Need) -> tuple[bool, bool]:
        if not takes(need, layout, draft.said.over):
            return True, True
        try:
            need.check(layout.kind)
        except UsageError:
            return False, True
        return False, False

    taken: dict[tuple[str, Layout], set[str]] = defaultdict(set)
    for name, readings in draft.share.families.items():
        for need in needs:
            best = min(readings, key=lambda layout: rank(layout, need))
            taken[name, best] |= {need.name} if takes(need, best, draft.said.over) else set()
        if not needs:
            taken[name, readings[0]] = set()
    choices = tuple(Choice(layout, frozenset(own), name) for (name, layout), own in taken.items())
    first = choices[0].layout
    title = draft.format.title if draft.format else ""
    return Layout(SEVERAL, first.values, first.label, choices=choices, selector=FAMILY, name=title)
