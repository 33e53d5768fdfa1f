"""What a comparison that does not decide could have seen, and what it would take."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import median
from typing import Any

import pyarrow as pa

from fcscore.stats.inference.options import InferenceOptions
from fcscore.stats.inference.power import MOST_TIMES, Sensitivity

Row = dict[str, Any]


@dataclass(frozen=True)
class PowerAnalysis:
    """Sentences on the rows of one comparison."""

    procedure: InferenceOptions
    tail: float  # the chance in one tail at which a row wins on its own

    @classmethod
    def of(cls, table: pa.Table, procedure: InferenceOptions, adjust: str) -> PowerAnalysis:
        tests = 1 if adjust == "none" else table.num_rows - table["p_value"].null_count
        sides = 2 if procedure.alternative == "two-sided" else 1
        return cls(procedure, procedure.alpha / sides / max(tests, 1))

    def describe_row(self, row: Row) -> str:
        """Empty for a row that decides, or has no interval to go by."""
        test = None if row["better"] is not None else self._sensitivity(row)
        if test is None:
            return ""
        gain, reference = test.detectable(), _reference(row)
        share = f" ({_percent(gain / reference)})" if reference else ""
        said = (
            f"With {test.n_times:,} {_steps(row)}, the test has an 80% chance to see a gain of "
            f"{gain:.3g}{share}."
        )
        lead = {"less": -row["diff"], "greater": row["diff"]}.get(
            self.procedure.alternative, abs(row["diff"])
        )
        return f"{said} Confirming the present one {_takes(test, lead, row)}." if lead > 0 else said

    def describe_margin(self, row: Row) -> str:
        """For a row that is within its margin, but not surely so."""
        test = self._sensitivity(row)
        if test is None or row["diff"] >= row["margin"]:
            return ""
        return f"At the present difference, that {_takes(test, row['margin'] - row['diff'], row)}."

    def describe_rows(self, rows: list[Row]) -> str:
        """The middle of the rows that do not decide, in the first score that has any."""
        open_ = [
            (row, test)
            for row in rows
            if row["better"] is None and (test := self._sensitivity(row))
        ]
        if not open_:
            return ""
        score = open_[0][0]["score"]
        gains = [
            (test.detectable(), _reference(row)) for row, test in open_ if row["score"] == score
        ]
        if all(reference for _, reference in gains):
            size = _percent(median(gain / reference for gain, reference in gains))
        else:
            size = f"{median(gain for gain, _ in gains):.3g}"
        return (
            "Where there is no clear difference, the typical test has an 80% chance to see a gain "
            f"of {size} in {score}."
        )

    def _sensitivity(self, row: Row) -> Sensitivity | None:
        if row["ci_low"] is None or (
            row["diff"] and not row["statistic"]
        ):  # equal but for rounding
            return None
        half_width = (row["ci_high"] - row["ci_low"]) / 2
        if not 0 < half_width < float("inf"):
            return None
        count = row["n"] if row["method"] == "iid" else row["n_times"]
        by_cosines = row["method"] in ("ewc", "persistent")
        return Sensitivity(
            half_width, self.procedure.alpha, self.tail, count, row["df"], by_cosines
        )


def _takes(test: Sensitivity, difference: float, row: Row) -> str:
    if (needed := test.times_to_find(difference)) is None:
        return f"would take over {MOST_TIMES:,} {_steps(row)}"
    step = 10 ** max(0, len(str(needed)) - 2)
    return f"would take about {-(-needed // step) * step:,} {_steps(row)} in all"


def _steps(row: Row) -> str:
    return "cases" if row["method"] == "iid" else "times"


def _reference(row: Row) -> float:
    """The mean that a gain is a share of, or 0 for a score that has no such shares."""
    return 0 if row["skill"] is None else max(row["mean_a"], row["mean_b"])


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else f"{share:,.0%}"
