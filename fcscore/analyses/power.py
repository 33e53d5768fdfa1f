"""Power analysis: what an undecided comparison could have found, and how much data it needs."""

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
    """Sentences on the power of the tests in one comparison table."""

    inference: InferenceOptions
    tail: float  # the chance in one tail at which a row wins on its own

    @classmethod
    def of(cls, table: pa.Table, inference: InferenceOptions, adjust: str) -> PowerAnalysis:
        """The analysis of a table whose p-values are adjusted by `adjust`."""
        tests = 1 if adjust == "none" else table.num_rows - table["p_value"].null_count
        sides = 2 if inference.alternative == "two-sided" else 1
        return cls(inference, inference.alpha / sides / max(tests, 1))

    def describe_row(self, row: Row) -> str:
        """Sentences on the gain that a row's test could find, and on the data that it needs.

        The data are those that would confirm the present difference. The text is empty if one model
        is significantly better, or if the row has no interval.
        """
        test = None if row["better"] is not None else self._sensitivity(row)
        if test is None:
            return ""
        gain, reference = test.detectable(), _reference_mean(row)
        share = f" ({_percent(gain / reference)})" if reference else ""
        power = (
            f"With {test.n_times:,} {_sample_unit(row)}, the test has an 80% chance to see a "
            f"gain of {gain:.3g}{share}."
        )
        one_sided_gains = {"less": -row["diff"], "greater": row["diff"]}
        present_gain = one_sided_gains.get(self.inference.alternative, abs(row["diff"]))
        if present_gain > 0:
            power += f" Confirming the present one {_what_it_would_take(test, present_gain, row)}."
        return power

    def describe_margin(self, row: Row) -> str:
        """How much data would show that a row is within its margin; empty if it is beyond."""
        test = self._sensitivity(row)
        if test is None or row["diff"] >= row["margin"]:
            return ""
        room = row["margin"] - row["diff"]
        return f"At the present difference, that {_what_it_would_take(test, room, row)}."

    def describe_rows(self, rows: list[Row]) -> str:
        """A sentence on the median gain that the tests of the non-significant rows could find.

        It is about the first score that has such rows, and is empty if none has.
        """
        tests = ((row, self._sensitivity(row)) for row in rows if row["better"] is None)
        undecided = [(row, test) for row, test in tests if test]
        if not undecided:
            return ""
        score = undecided[0][0]["score"]
        of_score = [(row, test) for row, test in undecided if row["score"] == score]
        gains = [(test.detectable(), _reference_mean(row)) for row, test in of_score]
        if all(reference for _, reference in gains):
            size = _percent(median(gain / reference for gain, reference in gains))
        else:
            size = f"{median(gain for gain, _ in gains):.3g}"
        return (
            "Where there is no clear difference, the typical test has an 80% chance to see a gain "
            f"of {size} in {score}."
        )

    def _sensitivity(self, row: Row) -> Sensitivity | None:
        """The power of a row's test, if its interval has a width to judge it by."""
        equal_but_for_rounding = row["diff"] and not row["statistic"]
        if row["ci_low"] is None or equal_but_for_rounding:
            return None
        half_width = (row["ci_high"] - row["ci_low"]) / 2
        if not 0 < half_width < float("inf"):
            return None
        count = row["n"] if row["method"] == "iid" else row["n_times"]
        by_cosines = row["method"] in ("ewc", "persistent")
        alpha = self.inference.alpha
        return Sensitivity(half_width, alpha, self.tail, count, row["df"], by_cosines)


def _what_it_would_take(test: Sensitivity, difference: float, row: Row) -> str:
    """Words for how many times or cases would find this difference, rounded up to two digits."""
    if (needed := test.times_to_find(difference)) is None:
        return f"would take over {MOST_TIMES:,} {_sample_unit(row)}"
    step = 10 ** max(0, len(str(needed)) - 2)
    return f"would take about {-(-needed // step) * step:,} {_sample_unit(row)} in all"


def _sample_unit(row: Row) -> str:
    """What the size of a row's sample is counted in: independent cases, or times."""
    return "cases" if row["method"] == "iid" else "times"


def _reference_mean(row: Row) -> float:
    """The mean that a gain is a share of, or 0 for a score that has no such shares."""
    return 0 if row["skill"] is None else max(row["mean_a"], row["mean_b"])


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else f"{share:,.0%}"
