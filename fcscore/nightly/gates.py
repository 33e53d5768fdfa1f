"""The conditions under which a run ends with status 1."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import product
from typing import Any

import pyarrow as pa

from fcscore.analyses.formatting import format_label, format_percent
from fcscore.analyses.gates import ComparisonGate
from fcscore.analyses.results import result_table
from fcscore.analyses.scorecard.parts import ScorecardParts
from fcscore.analyses.scorecard.window import TimeWindow, duration_text
from fcscore.columns.names import MODEL

_Check = tuple[str, bool, str]  # the gate, whether it holds, and what was found


@dataclass(frozen=True)
class HiddenLoss:
    """A model is significantly worse at one of several unlike things that its verdict pools."""

    model: str
    part: int
    text: str  # what follows the model's name


@dataclass(frozen=True)
class Found:
    """What the gates judge."""

    baseline: str | None
    rivals: list[str]
    scores: list[str]
    coverage: pa.Table
    delivery: pa.Table
    comparison: pa.Table
    losses: Sequence[HiddenLoss]  # that are hidden by things of a far larger scale
    bad_files: int


@dataclass(frozen=True)
class NightlyGates:
    max_age: timedelta | None = None
    min_cases: int | None = None
    max_left_out: float | None = None
    min_complete: float | None = None
    max_bad_files: int | None = None
    fail_if: ComparisonGate | None = None

    @property
    def watch_the_feed(self) -> bool:
        """Whether a run with nothing to score fails a gate, rather than being an error."""
        counts = (self.max_age, self.min_cases, self.max_left_out)
        return counts != (None, None, None) or bool(self.min_complete)

    def judge(self, found: Found, parts: ScorecardParts, window: TimeWindow) -> pa.Table:
        """A row for each gate, model and part."""
        rows: list[tuple[str, str | None, int | None, bool, str]] = []

        def add(model: str, part: int, checks: Iterable[_Check]) -> None:
            where = parts.opening(part)
            rows.extend(
                (g, model, part, held, f"{where}{model} {said}.") for g, held, said in checks
            )

        both = zip(found.coverage.to_pylist(), found.delivery.to_pylist(), strict=True)
        for number, (own, delivered) in enumerate(both):
            add(own[MODEL], number % len(parts), self._on_data(own | delivered, window))
        if gate := self.fail_if:
            failures = [gate.failures(own) for own in parts.slices(found.comparison)]
            tables = enumerate(parts.slices(found.comparison))
            met = {(row["model_a"], n) for n, own in tables for row in own.to_pylist() if row["n"]}
            for model, part in product(found.rivals, range(len(parts))):
                scores = [row["score"] for row in failures[part] if row["model_a"] == model]
                if (model, part) not in met and gate.name == "not-better":
                    scores = found.scores
                finding = gate.finding(str(found.baseline), passed=not scores)
                said = f"is {finding} on {', '.join(scores) or 'every score'}"
                if not scores and (model, part) not in met:
                    said = f"has no case in common with {found.baseline}, so it is not tested"
                hidden = [
                    own.text for own in found.losses if (own.model, own.part) == (model, part)
                ]
                if hidden and not scores:
                    said = hidden[0]
                add(model, part, [("fail_if", not (scores or hidden), said)])
        if (most := self.max_bad_files) is not None:
            count = found.bad_files
            said = f"{count:,} file{' was' if count == 1 else 's were'} set aside"
            rows.append(
                ("max_bad_files", None, None, count <= most, f"{said}; max_bad_files is {most:,}.")
            )
        gates, models, numbers, passed, details = zip(*rows, strict=True) if rows else [()] * 5
        return result_table(
            {"gate": pa.array(gates, pa.string()), MODEL: pa.array(models, pa.string())},
            parts.columns(numbers),
            {"passed": pa.array(passed, pa.bool_()), "detail": pa.array(details, pa.string())},
        )

    def _on_data(self, row: dict[str, Any], window: TimeWindow) -> Iterator[_Check]:
        n, newest = row["n"], row["last_time"]
        if self.max_age is not None and newest is None:
            yield "max_age", False, "has no scored case in this period"
        elif self.max_age is not None:
            age = window.age(newest)
            found = f"was last scored for {format_label(newest)}, {duration_text(age)} ago"
            yield (
                "max_age",
                age <= self.max_age,
                f"{found}; max_age is {duration_text(self.max_age)}",
            )
        if self.min_cases is not None:
            yield (
                "min_cases",
                n >= self.min_cases,
                f"has {n:,} cases; min_cases is {self.min_cases:,}",
            )
        if self.max_left_out is not None:
            share = row["left_out"] / (n + row["left_out"]) if n else 1.0
            found = (
                f"has {format_percent(share)} of its cases left out" if n else "has no scored case"
            )
            limit = format_percent(self.max_left_out)
            yield "max_left_out", share <= self.max_left_out, f"{found}; max_left_out is {limit}"
        if self.min_complete is not None:
            found = f"delivered {row['delivered']:,} of {row['expected']:,} expected cases"
            found = (
                f"{found} ({format_percent(row['complete'])})"
                if row["expected"]
                else "delivered nothing"
            )
            limit = format_percent(self.min_complete)
            yield (
                "min_complete",
                row["complete"] >= self.min_complete,
                f"{found}; min_complete is {limit}",
            )
