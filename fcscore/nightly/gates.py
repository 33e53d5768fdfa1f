"""The conditions under which a run ends with status 1."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import pyarrow as pa

from fcscore.analyses.gates import Gate
from fcscore.display.wording import label, percent
from fcscore.nightly.window import Window, duration_text

_SCHEMA = pa.schema(
    {"gate": pa.string(), "model": pa.string(), "passed": pa.bool_(), "detail": pa.string()}
)
_Check = tuple[str, bool, str]  # the gate, whether it holds, and what was found


@dataclass(frozen=True)
class Gates:
    max_age: timedelta | None = None
    min_cases: int | None = None
    max_left_out: float | None = None
    fail_if: Gate | None = None

    @property
    def watch_the_feed(self) -> bool:
        """Whether a run with nothing to score fails a gate, rather than being an error."""
        return (self.max_age, self.min_cases, self.max_left_out) != (None, None, None)

    def judge(self, coverage: pa.Table, comparison: pa.Table, window: Window) -> pa.Table:
        """A row for each gate and model."""
        rows = [
            (gate, row["model"], passed, f"{row['model']} {found}.")
            for row in coverage.to_pylist()
            for gate, passed, found in self._on_data(row, window)
        ]
        if self.fail_if:
            failures = self.fail_if.failures(comparison)
            for pair in (
                comparison.group_by(["model_a", "model_b"], use_threads=False)
                .aggregate([])
                .to_pylist()
            ):
                model, baseline = pair["model_a"], pair["model_b"]
                scores = [row["score"] for row in failures if row["model_a"] == model]
                finding = self.fail_if.finding(baseline, passed=not scores)
                found = f"{finding} on {', '.join(scores) or 'every score'}"
                rows.append(("fail_if", model, not scores, f"{model} is {found}."))
        return pa.Table.from_pylist(
            [dict(zip(_SCHEMA.names, row, strict=True)) for row in rows], _SCHEMA
        )

    def _on_data(self, row: dict[str, Any], window: Window) -> Iterator[_Check]:
        n, newest = row["n"], row["last_time"]
        if self.max_age is not None and newest is None:
            yield "max_age", False, "has no scored case in this period"
        elif self.max_age is not None:
            age = window.age(newest)
            found = f"was last scored for {label(newest)}, {duration_text(age)} ago"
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
            found = f"has {percent(share)} of its cases left out" if n else "has no scored case"
            limit = percent(self.max_left_out)
            yield "max_left_out", share <= self.max_left_out, f"{found}; max_left_out is {limit}"
