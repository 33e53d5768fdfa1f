"""What a test could have found, from the width of its interval."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fcscore.stats.inference.variance import cosine_terms

POWER = 0.8
MOST_TIMES = 10**7


@dataclass(frozen=True)
class Sensitivity:
    """The power of one test, which rejects when the chance in one tail is at most `tail`."""

    half_width: float  # of the interval at level 1 - alpha
    alpha: float
    tail: float
    n_times: int
    df: float | None
    by_cosines: bool  # whether the degrees of freedom grow as those of ewc do

    def detectable(self, n_times: int | None = None) -> float:
        """The difference that it finds four times in five, on its own times or on more."""
        from scipy import special

        n_times = n_times or self.n_times
        current_df = df = self.df or np.inf
        if n_times != self.n_times and self.df:
            df = (
                cosine_terms(n_times)
                if self.by_cosines
                else (current_df + 1) * n_times / self.n_times - 1
            )
        error = self.half_width / -special.stdtrit(current_df, self.alpha / 2)
        return float(_shift(df, self.tail) * error * np.sqrt(self.n_times / n_times))

    def times_to_find(self, difference: float) -> int | None:
        """How many times in all find this difference four times in five; None if too many."""
        more = range(self.n_times + 1, MOST_TIMES)
        place = bisect_left(more, True, key=lambda n: self.detectable(n) <= difference)
        return more[place] if place < len(more) else None


@lru_cache(maxsize=256)
def _shift(df: float, tail: float) -> float:
    """The standard errors by which a mean must differ for a t test to have its power."""
    from scipy import special

    critical = -special.stdtrit(df, tail)
    if critical > 100:  # the error of the mean is then nothing beside that of its variance
        return critical * np.sqrt(special.chdtri(df, 1 - POWER) / df)
    if df > 1000:  # the t distribution is then nearly normal
        return critical + special.ndtri(POWER)
    return special.nctdtrinc(df, 1 - POWER, critical)
