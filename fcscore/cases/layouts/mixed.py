"""Tables that hold several kinds of forecast for a case, of which each score takes one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fcscore.cases.layouts.base import Layout, Part
from fcscore.rows.decoder import Rows
from fcscore.rows.grouping import Grouping, RepeatedLabel, group
from fcscore.rows.keys import Key, first_repeat

OUTPUT_TYPE, OUTPUT_ID, VALUE = "output_type", "output_type_id", "value"


@dataclass(frozen=True)
class Choice:
    layout: Layout
    measures: frozenset[str]
    output_type: str = ""  # the rows of a hubverse table that it reads


@dataclass(frozen=True)
class SideBySide(Layout):
    """Each kind in columns of its own, as in Verif's text files."""

    title = "Verif"
    kind = "several"
    choices: tuple[Choice, ...]
    others: tuple[str, ...] = ()

    def unread(self) -> tuple[str, ...]:
        return self.others

    def numbers(self) -> dict[str, str]:
        return {c: role for choice in self.choices for c, role in choice.layout.numbers().items()}

    def kind_for(self, measure: str) -> str:
        return next((c.layout.kind for c in self.choices if measure in c.measures), "")

    def build(self, rows: Rows, grouping: Grouping | None) -> list[Part]:
        return [
            replace(part, measures=choice.measures)
            for choice in self.choices
            for part in choice.layout.build(rows, None)
        ]


@dataclass(frozen=True)
class Hubverse(SideBySide):
    """Each kind in rows of its own, marked by `output_type`."""

    title = "hubverse"

    def labels(self) -> dict[str, str]:
        used = ", ".join(choice.output_type for choice in self.choices) or "none"
        return {OUTPUT_TYPE: f"kind of row (using: {used})", OUTPUT_ID: "level, sample or category"}

    def numbers(self) -> dict[str, str]:
        return {VALUE: "forecast value"}

    @property
    def long(self) -> bool:
        return True

    def build(self, rows: Rows, grouping: Grouping | None) -> list[Part]:
        assert grouping is not None
        types = rows.keys[OUTPUT_TYPE]
        parts = []
        for choice in self.choices:
            own = np.flatnonzero(types.spread(np.array(types.texts()) == choice.output_type))
            if not len(own):
                continue
            cases = grouping.cases[own]
            try:
                built = self._build(choice.layout, rows.take(own), cases, len(grouping))
            except RepeatedLabel as repeat:
                raise RepeatedLabel(int(own[repeat.earlier]), int(own[repeat.later])) from None
            parts += [replace(part, measures=choice.measures) for part in built]
        return parts

    @staticmethod
    def _build(layout: Layout, rows: Rows, cases: np.ndarray, count: int) -> list[Part]:
        if not layout.long:
            if repeat := first_repeat(cases, count):
                raise RepeatedLabel(*repeat)
            return [replace(part, cases=cases) for part in layout.build(rows, None)]
        numbers = np.arange(count)
        own = group([Key(numbers, numbers, None, cases)], len(cases))
        return [replace(part, cases=cases[own.first]) for part in layout.build(rows, own)]
