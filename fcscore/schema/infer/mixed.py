"""Tables whose cases differ in their kind of forecast, and have one kind each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from fcscore.columns.where import label_passes
from fcscore.diagnostics import UsageError
from fcscore.schema.infer.builder import MeasureNeeds, SchemaBuilder
from fcscore.schema.infer.kinds import takes
from fcscore.schema.layout import FAMILY, SEVERAL, Layout, LayoutChoice

_SUITED, _UNSUITED, _NOT_TAKEN = range(3)


def mixed_kinds(draft: SchemaBuilder, needs: Sequence[MeasureNeeds]) -> Layout:
    """Each score takes every family, in the first of that family's readings that suits it."""

    def rank(layout: Layout, need: MeasureNeeds) -> int:
        if not takes(need, layout, draft.declared.over):
            return _NOT_TAKEN
        try:
            need.check(layout.kind)
        except UsageError:
            return _UNSUITED
        return _SUITED

    families = draft.declaration.families
    if draft.declared.over:
        families = {
            n: own for n, own in families.items() if label_passes(draft.declared.where, FAMILY, n)
        }
        if [own[0].kind for own in families.values()] != ["ensemble"]:
            raise UsageError(
                f"--over needs ensembles, but {draft.columns.name} has the families "
                f"{', '.join(draft.declaration.families)}. Choose with --where family=NAME."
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
    choices = tuple(
        LayoutChoice(layout, frozenset(own), name) for (name, layout), own in taken.items()
    )
    first = choices[0].layout
    title = draft.format.title if draft.format else ""
    return Layout(SEVERAL, first.values, first.label, choices=choices, selector=FAMILY, name=title)
