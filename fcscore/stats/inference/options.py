"""The user's choices about a test, checked once."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real

from fcscore.diagnostics import UsageError, suggestion
from fcscore.limits import MAX_RESAMPLED_ROWS, MAX_RESAMPLES, require_within

VARIANCES = ("ewc", "persistent", "acf", "bartlett", "iid", "bootstrap")
ALTERNATIVES = ("two-sided", "less", "greater")
DISTRIBUTIONS = ("t", "normal")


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
        if self.variance is not None:
            require_choice("--variance", self.variance, VARIANCES)
        require_choice("--alternative", self.alternative, ALTERNATIVES)
        require_choice("--dist", self.dist, DISTRIBUTIONS)
        if self.horizon is not None:
            _require_count("--horizon", self.horizon, least=1)
        _require_count("--resamples", self.resamples, least=1)
        require_within(MAX_RESAMPLES, self.resamples, "--resamples is", "Ask for fewer.")
        _require_count("--seed", self.seed, least=0)
        if not (isinstance(self.alpha, Real) and 0 < self.alpha < 1):
            raise UsageError(
                f"--alpha is {self.alpha!r}, but must lie between 0 and 1: 0.05 is the 5% level."
            )
        if self.block_length is not None and not (
            isinstance(self.block_length, Real) and 1 <= self.block_length < math.inf
        ):
            raise UsageError(
                f"--block-length is {self.block_length!r}, but must be a number of at least 1."
            )
        if self.variance == "iid" and (self.horizon or 1) > 1:
            raise UsageError(
                f"--horizon {self.horizon} says that the cases overlap, and --variance iid that "
                "they are independent. Leave one of them out."
            )
        if self.variance == "bootstrap":
            if self.dist != "t":
                raise UsageError(
                    "--variance bootstrap has its own reference distribution. Leave out --dist."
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

    def with_blocks_of(self, default: float) -> "InferenceOptions":
        """Settle the mean block length: as given, else `default` or a longer horizon."""
        return replace(self, block_length=self.block_length or max(default, self.horizon or 1))

    def require_enough_resamples(self) -> None:
        """Refuse a bootstrap whose smallest p-value, 1 / (resamples + 1), could not reject."""
        if 1 / (self.resamples + 1) > self.alpha:
            remedy = f"Raise --alpha, since the limit is {MAX_RESAMPLES:,} resamples."
            if self.alpha * (MAX_RESAMPLES + 1) >= 1:
                enough = min(math.ceil(10 / self.alpha) - 1, MAX_RESAMPLES)
                remedy = f"Pass --resamples {enough}{' or more' * (enough < MAX_RESAMPLES)}."
            raise UsageError(
                f"--resamples {self.resamples} can never reject at --alpha {self.alpha:g}. {remedy}"
            )

    def require_few_resamples(self, rows: int) -> None:
        """Refuse to resample so many rows so often that it would take hours."""
        require_within(
            MAX_RESAMPLED_ROWS,
            int(self.resamples) * rows,
            f"--resamples {self.resamples} times {rows:,} rows is",
            "Ask for fewer resamples, or fewer groups in --by.",
        )


def require_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    """Raise a usage error unless `value` is one of `choices`."""
    if value not in choices:
        raise UsageError(
            f"{option} is {value!r}, but must be one of {', '.join(choices)}."
            + suggestion(str(value), choices)
        )


def _require_count(option: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise UsageError(f"{option} is {value!r}, but must be a whole number of at least {least}.")
