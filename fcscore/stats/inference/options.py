"""The options of a significance test, and the combinations that are refused."""

import math
from dataclasses import dataclass, replace

from fcscore.diagnostics import UsageError, option, remedy
from fcscore.limits import MAX_RESAMPLED_ROWS, MAX_RESAMPLES, require_within


@dataclass(frozen=True)
class InferenceOptions:
    """How to test a mean. `alternative` speaks of the mean of a - b, as in R's dm.test."""

    variance: str | None = None
    horizon: int | None = None
    alternative: str = "two-sided"
    alpha: float = 0.05
    dist: str = "t"
    resamples: int = 1999
    block_length: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        require_within(
            MAX_RESAMPLES, self.resamples, option("resamples") + " is", remedy("Ask for fewer")
        )
        if self.variance == "iid" and (self.horizon or 1) > 1:
            raise UsageError(
                option("horizon", self.horizon)
                + " says that the cases overlap, and "
                + option("variance", "iid")
                + " that they are independent.",
                remedy(variance=None),
                remedy(horizon=None),
                code="option-conflict",
            )
        if self.variance == "bootstrap":
            if self.dist != "t":
                raise UsageError(
                    "The bootstrap has its own reference distribution.",
                    remedy(dist=None),
                    code="option-conflict",
                )
            self.require_enough_resamples()

    def method(self, has_time: bool) -> str:
        """The variance estimator that runs: the one asked for, else the default for the data.

        Where ewc is only the default, a series on which it would mislead gets `persistent`.
        """
        if self.variance is not None:
            return self.variance
        if self.horizon is not None:
            return "acf"
        return "ewc" if has_time else "iid"

    def with_block_length(self, default: float) -> "InferenceOptions":
        """The options with a mean block length. If none is given, it is `default` or the horizon,
        whichever is longer.
        """
        return replace(self, block_length=self.block_length or max(default, self.horizon or 1))

    def require_enough_resamples(self) -> None:
        """Refuse a bootstrap whose smallest p-value, 1 / (resamples + 1), could not reject."""
        if 1 / (self.resamples + 1) > self.alpha:
            advice = remedy(
                "Raise " + option("alpha") + f": the limit is {MAX_RESAMPLES:,} resamples"
            )
            # More resamples help only if the most that are allowed could reject.
            if self.alpha * (MAX_RESAMPLES + 1) >= 1:
                advice = remedy(resamples=min(math.ceil(10 / self.alpha) - 1, MAX_RESAMPLES))
            raise UsageError(
                f"With {self.resamples:,} resamples, no test can reject at level {self.alpha:g}.",
                advice,
                code="option-conflict",
            )

    def require_few_resamples(self, rows: int) -> None:
        """Refuse to resample so many rows so often that it would take hours."""
        require_within(
            MAX_RESAMPLED_ROWS,
            int(self.resamples) * rows,
            option("resamples", self.resamples) + f" times {rows:,} rows is",
            remedy("Ask for fewer resamples"),
            remedy("Or for fewer groups in " + option("by")),
        )
