"""A t test that allows for persistence, from the slow cosine terms of a series.

`ewc` takes the first v terms to vary as much as the mean does. In a persistent series they vary
less, by a ratio that depends on the spectrum. Each candidate spectrum therefore gives its own
standard error, and the p-values are averaged over the candidates by how likely each makes the
first 3v terms. Müller (2014) treats the problem.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fcscore.arrays import Array, Mask

TERMS_PER_DF = 3
# ewc is trusted while its test at the 5% level can be expected to reject at most this often.
_MOST_SIZE = 0.07
# The candidates and their prior are tuned on benchmarks/significance.py. More weight on long
# memories costs power, and more on overlaps raises the size on AR(1) series.
_DECAYS, _OVERLAPS = 14, 10
_OVERLAP_ODDS = 0.5
_OVERLAP_NOISE = 0.01


@dataclass(frozen=True)
class PersistenceCandidates:
    """The K spectra that a series is compared with, and their prior weights."""

    ratios: Array  # (K, terms): the variance of each term, over that of the mean's term
    log_prior: Array
    sizes: Array  # about how often ewc rejects at the 5% level


@dataclass(frozen=True)
class StandardErrorMixture:
    """For each of P series, K standard errors of its mean and their probabilities."""

    errors: Array
    weights: Array

    def tail(self, x: Array, df: float) -> Array:
        """The chance that the error of each mean exceeds x. An infinite `df` is the normal."""
        from scipy import special

        return np.vecdot(self.weights, special.stdtr(df, -x[:, None] / self.errors))

    def bound(self, tail: float, df: float) -> Array:
        """The x that is exceeded with a chance of `tail`, which is under a half."""
        from scipy import special

        critical = -special.stdtrit(df, tail)
        least = critical * self.errors.min(axis=1)
        x = critical * np.exp(np.vecdot(self.weights, np.log(self.errors)))
        rows = np.arange(len(x))
        # The tail is convex, so after Newton's first step x rises to the root.
        while len(rows):
            unconverged, at = self.take(rows), x[rows]
            chance = unconverged.tail(at, df)
            slope = (unconverged.tail(at * (1 - 1e-6), df) - chance) / 1e-6
            x[rows] = np.maximum(at * (1 + (chance - tail) / slope), least[rows])
            rows = rows[np.abs(x[rows] - at) > 1e-6 * at]
        return x

    def take(self, rows: Array) -> "StandardErrorMixture":
        """The mixtures of some series."""
        return StandardErrorMixture(self.errors[rows], self.weights[rows])


class PersistenceFit:
    """How likely each candidate is for each series, from `variance.cosines(u, 3 * v)`."""

    def __init__(self, terms: Array, n_times: int, v: int) -> None:
        self._terms, self._n_times, self._v = terms, n_times, v
        self._candidates = candidates(n_times, v)
        ratios = self._candidates.ratios
        squares = np.vecdot(terms[:, None] ** 2, 1 / ratios)
        # The scale of each series is integrated out.
        self._log_likelihood = -(np.log(ratios).sum(axis=1) + terms.shape[1] * np.log(squares)) / 2
        odds = self._log_likelihood + self._candidates.log_prior
        odds = np.exp(odds - odds.max(axis=1, keepdims=True))
        self._weights = odds / odds.sum(axis=1, keepdims=True)

    def misleads_ewc(self) -> Mask:
        """The series on which ewc can be expected to reject too often."""
        return np.vecdot(self._weights, self._candidates.sizes) > _MOST_SIZE

    def mixture(self) -> StandardErrorMixture:
        """Each series' standard error under each candidate, with the candidate's probability."""
        v = self._v
        squares = np.vecdot(self._terms[:, None, :v] ** 2, 1 / self._candidates.ratios[:, :v])
        return StandardErrorMixture(np.sqrt(squares / v / self._n_times), self._weights)

    def levelled(self) -> Array:
        """The first v terms, scaled to vary as the mean's does under the likeliest candidate."""
        ratios = self._candidates.ratios[self._weights.argmax(axis=1), : self._v]
        return self._terms[:, : self._v] / np.sqrt(ratios)

    def common_ratios(self) -> Array:
        """The first v ratios of the likeliest candidate, if all the series have the same."""
        best = (self._log_likelihood.sum(axis=0) + self._candidates.log_prior).argmax()
        return self._candidates.ratios[best, : self._v]


def is_correlated(gamma0: Array, gamma1: Array, long_run: Array, n_times: int, v: int) -> Mask:
    """Whether neighbouring times, or ewc's variance, show more correlation than chance would.

    `gamma0` and `gamma1` are the autocovariances at lags 0 and 1, and `long_run` is ewc's variance
    from v terms. One independent series in 40 passes, so the rest keep all the power of ewc.
    """
    from scipy import special

    slow = long_run > gamma0 * special.chdtri(v, 0.01) / v
    return slow | (gamma1 > gamma0 * 2 / np.sqrt(n_times))


@lru_cache(maxsize=256)
def candidates(n_times: int, v: int) -> PersistenceCandidates:
    """AR(1) series with memories up to half the series, and sums over overlapping horizons."""
    from scipy import special

    k = np.arange(min(TERMS_PER_DF * v, n_times - 1) + 1)
    memories = np.geomspace(2, 12 * np.pi * v, _DECAYS)  # how many fit into the series
    decaying = autoregressive_variances(np.exp(-memories / n_times), n_times, k)
    horizons = np.geomspace(n_times / v / 5, n_times / v, _OVERLAPS).clip(1)
    overlapping = overlap_variances(horizons, n_times, k)
    ratios = np.concatenate(
        [decaying / decaying[:, :1], overlapping / overlapping[:, :1] + _OVERLAP_NOISE]
    )
    ratios = ratios[:, 1:] / ratios[:, :1]
    prior = memories**0.25
    prior = np.append(prior / prior.sum(), np.full(_OVERLAPS, _OVERLAP_ODDS / _OVERLAPS))
    ewc_error_share = np.sqrt(ratios[:, :v].mean(axis=1))  # of the true standard error
    sizes = 2 * special.stdtr(v, special.stdtrit(v, 0.025) * ewc_error_share)
    return PersistenceCandidates(ratios, np.log(prior), sizes)


def autoregressive_variances(rho: Array, n_times: int, k: Array) -> Array:
    """The variance of each orthonormal cosine term k of an AR(1) series of variance 1."""
    rho, half = rho[:, None], np.pi * k / n_times / 2
    d = (1 - rho) ** 2 + 4 * rho * np.sin(half) ** 2
    end_correction = (
        np.where(k, 4, 2) * rho * (1 - (-1.0) ** k * rho**n_times) * np.cos(half) ** 2 / n_times
    )
    return (1 - rho**2) / d - end_correction * ((1 - rho) / d) ** 2


def overlap_variances(horizons: Array, n_times: int, k: Array) -> Array:
    """The variance of each cosine term k, if autocorrelation falls linearly over a horizon."""
    lag, angle = np.arange(1, int(horizons.max()) + 1), np.pi * k[:, None] / n_times
    end_correction = np.sin(angle * lag) / np.sin(np.where(angle, angle, 1))
    products = ((n_times - lag) * np.cos(angle * lag) - end_correction) / n_times
    return 1 + 2 * np.vecdot(np.maximum(1 - lag / horizons[:, None, None], 0), products)
