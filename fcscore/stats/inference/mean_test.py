"""The Diebold-Mariano test and the confidence interval of a mean, for many series at once.

With values d, weights w, total weight W and T ordered times:

    u[t] = sum over the cases at time t of w * (d - mean(d))
    var(mean(d)) = T * LRV(u) / W^2
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.diagnostics import Diagnostic, Placeholder, remedy, warning
from fcscore.stats.inference import bootstrap, persistence, variance
from fcscore.stats.inference.options import InferenceOptions

__all__ = ["InferenceOptions", "MeanTestResults", "SeriesTotals", "assess_mean"]

# Values that differ by less than this share of their size differ by rounding alone.
ROUNDING = 1e-12
_FEWEST_TIMES = 3
# A test at the 5% level that finds this share of the variance rejects about 10% of the time.
_LEAST_SHARE = 0.7
# A series worth fewer independent times than these is too short for any test, or for `persistent`.
_FEWEST_INDEPENDENT, _FEWEST_IF_PERSISTENT = 6, 4
_RESAMPLES_AT_ONCE = 1 << 24
_VALUES_AT_ONCE = 1 << 17

NO_CASES = "no cases"
INFINITE = "infinite score"
TOO_FEW_CASES = "too few cases"
TOO_FEW_TIMES = "too few times"
LONG_HORIZON = "horizon as long as the series"

CONSTANT = warning(
    "the value is the same throughout, so it has no variance. A sign test is used.",
    code="constant-series",
)
NEGATIVE_VARIANCE = warning(
    "the acf variance is negative or zero, so bartlett is used.", code="variance-fallback"
)
ZERO_VARIANCE = warning(
    "the long-run variance is zero although the values vary, so bartlett is used.",
    code="variance-fallback",
)
NO_HORIZON = warning(
    "without a horizon, acf and bartlett allow for no autocorrelation.",
    remedy("Give the horizon in steps of time", horizon=Placeholder("H")),
    code="no-horizon",
)
TOO_SHORT = warning(
    "the series is too short for its autocorrelation, so the p-value may be too small and the "
    "interval too narrow.",
    code="short-series",
)


@dataclass(frozen=True)
class SeriesTotals:
    """P series over the same T ordered times. A time of weight 0 is not part of a series."""

    sums: Array  # (P, T): the sum of w * d at each time
    weights: Array  # (P, T) or (1, T): the sum of w at each time
    n: Array  # (P,): cases
    squares: Array | None = None  # (P,): the sum of (w * (d - mean d))^2; only iid needs it
    scale: Array | None = None  # (P,): the size of the scores that d is the difference of


@dataclass(frozen=True)
class MeanTestResults:
    """The results of the tests: one entry for each series, NaN where there is none.

    The interval is two-sided at level 1 - alpha, whatever the alternative. A test rejects when its
    p-value is at most alpha.
    """

    mean: Array
    n_times: Array
    statistic: Array
    df: Array
    p_value: Array
    ci_low: Array
    ci_high: Array
    method: list[str]
    warnings: list[list[Diagnostic]]
    terms: list[Array]  # the cosine terms, in any unit; empty unless asked for


def assess_mean(
    totals: SeriesTotals, options: InferenceOptions, has_time: bool, keep_terms: bool = False
) -> MeanTestResults:
    """Test whether the mean of each series is zero, and give an interval for it."""
    method = options.method(has_time)
    assessment = _Assessment(totals, options, method, keep_terms)
    if method == "iid":
        assessment.test_independent_cases()
    else:
        assessment.test_time_series()
    return assessment.results


class _Assessment:
    """Fills in the results, each series by the first rule that applies to it."""

    def __init__(
        self, totals: SeriesTotals, options: InferenceOptions, method: str, keep_terms: bool
    ) -> None:
        self.totals, self.options, self.method = totals, options, method
        self.by_cosines, self.keep_terms = method in ("ewc", "persistent"), keep_terms
        count = len(totals.sums)
        self.present = totals.weights > 0
        self.weight = np.broadcast_to(totals.weights.sum(axis=1), count)
        with np.errstate(all="ignore"):
            mean = totals.sums.sum(axis=1) / self.weight
        self.rounding_error = ROUNDING * np.fmax(
            np.abs(mean), 0 if totals.scale is None else totals.scale
        )
        # The standard error of the series that await the t or the normal distribution.
        self.pending_error = np.full(count, np.nan)
        self.testable = np.ones(count, dtype=bool)
        self.results = MeanTestResults(
            mean=mean,
            n_times=np.broadcast_to(np.count_nonzero(self.present, axis=1), count).copy(),
            statistic=np.full(count, np.nan),
            df=np.full(count, np.nan),
            p_value=np.full(count, np.nan),
            ci_low=np.full(count, np.nan),
            ci_high=np.full(count, np.nan),
            method=[method] * count,
            warnings=[[] for _ in range(count)],
            terms=[np.empty(0)] * count,
        )
        self._leave_untested(self.results.n_times == 0, NO_CASES)
        self._leave_untested(~np.isfinite(mean), INFINITE)

    def test_independent_cases(self) -> None:
        """Test each series with the variance of independent cases."""
        n, squares = np.asarray(self.totals.n), self.totals.squares
        if squares is None:
            raise ValueError("the iid variance needs SeriesTotals.squares")
        self._leave_untested(n < 2, TOO_FEW_CASES)
        self._leave_untested(~np.isfinite(squares), INFINITE)
        rows = np.flatnonzero(self.testable)
        n = n[rows]
        error = np.sqrt(np.maximum(squares[rows], 0) * n / (n - 1)) / self.weight[rows]
        constant = error * np.sqrt(n) <= self.rounding_error[rows]
        self.results.df[rows] = n - 1
        self._test_constant(rows[constant], n[constant])
        self.pending_error[rows[~constant]] = error[~constant]
        self._refer_to_distribution()

    def test_time_series(self) -> None:
        """Test each series with a long-run variance over its times."""
        n_times = self.results.n_times
        fewest = bootstrap.FEWEST_TIMES if self.method == "bootstrap" else _FEWEST_TIMES
        self._leave_untested(n_times < fewest, TOO_FEW_TIMES)
        self._leave_untested(n_times <= (self.options.horizon or 1), LONG_HORIZON)
        if self.method == "bootstrap" and self.options.block_length:
            self._leave_untested(
                n_times <= self.options.block_length, "block as long as the series"
            )
        if self.method in ("acf", "bartlett") and self.options.horizon is None:
            self._warn(np.flatnonzero(self.testable), NO_HORIZON)
        for rows, sums, weights in self._equally_long():
            self._assess_series(rows, sums, weights)
        self._refer_to_distribution()

    def _equally_long(self) -> Iterator[tuple[Array, Array, Array]]:
        """Copies of the testable series that have equally many times, with their gaps closed."""
        totals, n_times = self.totals, self.results.n_times
        shared = len(totals.weights) == 1
        for length in sorted(set(n_times[self.testable].tolist())):
            alike = np.flatnonzero(self.testable & (n_times == length))
            step = max(1, _VALUES_AT_ONCE // length)
            if self.method == "bootstrap":
                step = min(step, max(1, _RESAMPLES_AT_ONCE // self.options.resamples))
            for first in range(0, len(alike), step):
                rows = alike[first : first + step]
                sums = totals.sums[rows].astype(np.float64, copy=False)
                weights = totals.weights if shared else totals.weights[rows]
                if length < sums.shape[1]:
                    present = self.present if shared else self.present[rows]
                    sums = sums[np.broadcast_to(present, sums.shape)].reshape(-1, length)
                    weights = weights[present].reshape(-1, length)
                yield rows, sums, weights

    def _assess_series(self, rows: Array, u: Array, weights: Array) -> None:
        """Estimate the standard errors of equally long series, and test those that need more.

        `u` arrives as the sums at each time, and is centred in place. The bootstrap and the test
        for persistent series record their own results; the rest wait in `self.pending_error`.
        """
        n_times = u.shape[1]
        u -= self.results.mean[rows, None] * weights
        size = np.maximum(u.max(axis=1), -u.min(axis=1))
        constant = size <= self.rounding_error[rows] * weights.max(axis=1)
        v = variance.cosine_terms(n_times)
        self.results.df[rows] = v if self.by_cosines else n_times - 1
        if constant.any():
            self._test_constant(rows[constant], self.results.n_times[rows[constant]])
            rows, u, size = rows[~constant], u[~constant], size[~constant]
            weights = weights if len(weights) == 1 else weights[~constant]
        to_mean_units = 1 / self.weight[rows]
        extreme = np.abs(np.log10(size)) > 100  # whose squares could overflow or vanish
        if extreme.any():
            u[extreme] /= size[extreme, None]
            to_mean_units[extreme] *= size[extreme]
        gamma0, gamma1 = variance.autocovariance(u, 0), variance.autocovariance(u, 1)
        if self.keep_terms:
            self._keep_terms(rows, variance.cosines(u, v))

        horizon = self.options.horizon or 1
        if self.method == "bootstrap":
            shares = weights / weights.sum(axis=1, keepdims=True)
            error, resampled = bootstrap.studentised(u, shares, self.options)
            long_run = error**2 / n_times
        elif self.by_cosines:
            long_run = variance.ewc(u)
        else:
            long_run = variance.truncated(u, horizon)[self.method == "bartlett"]  # (acf, bartlett)

        no_variance = long_run <= ROUNDING * gamma0
        persistent = np.zeros(len(rows), dtype=bool)
        if self.method == "persistent":
            persistent = ~no_variance
        elif self.method == "ewc" and self.options.variance is None:  # ewc only by default
            persistent = ~no_variance & persistence.is_correlated(
                gamma0, gamma1, long_run, n_times, v
            )
        if persistent.any():
            suspects = np.flatnonzero(persistent)
            persistent[suspects] = self._allow_for_persistence(
                rows[suspects], u[suspects], to_mean_units[suspects]
            )
        self._warn(rows[self._too_short(u, gamma0, gamma1, persistent)], TOO_SHORT)
        if no_variance.any():  # Bartlett's estimate is positive for any series that varies
            long_run[no_variance] = variance.truncated(u[no_variance], horizon)[1]
            self.results.df[rows[no_variance]] = n_times - 1
            self._set_method(rows[no_variance], "bartlett")
            self._warn(
                rows[no_variance], NEGATIVE_VARIANCE if self.method == "acf" else ZERO_VARIANCE
            )
        self.pending_error[rows[~persistent]] = (np.sqrt(n_times * long_run) * to_mean_units)[
            ~persistent
        ]
        if self.method == "bootstrap":
            self._refer_to_resamples(rows[~no_variance], resampled[~no_variance])

    def _allow_for_persistence(self, rows: Array, u: Array, to_mean_units: Array) -> Mask:
        """Test the series on which ewc would mislead, or all if asked. Returns which.

        `u` is the centred series, and a sum of it times `to_mean_units` is an error of the mean.
        """
        from scipy import special

        options, n_times = self.options, u.shape[1]
        v = variance.cosine_terms(n_times)
        fit = persistence.PersistenceFit(
            variance.cosines(u, persistence.TERMS_PER_DF * v), n_times, v
        )
        chosen = fit.misleads_ewc() | (self.method == "persistent")
        rows, to_mean_units, mixture = (
            rows[chosen],
            n_times * to_mean_units[chosen],
            fit.mixture().take(chosen),
        )
        df = v if options.dist == "t" else np.inf
        bound_95 = mixture.bound(0.025, v)
        bound = (
            bound_95 if (options.alpha, df) == (0.05, v) else mixture.bound(options.alpha / 2, df)
        )
        # The one standard error that gives the same 95% interval on v degrees of freedom.
        error = bound_95 / -special.stdtrit(v, 0.025)
        self.pending_error[rows] = error * to_mean_units
        tail = mixture.tail(
            _extremity(self.results.mean[rows] / to_mean_units, options.alternative), df
        )
        sides = 2 if options.alternative == "two-sided" else 1
        self._record(rows, np.minimum(sides * tail, 1), bound / error)
        if options.dist == "normal":
            self.results.df[rows] = np.nan
        self._set_method(rows, "persistent")
        if self.keep_terms:
            self._keep_terms(rows, fit.levelled()[chosen])
        return chosen

    def _keep_terms(self, rows: Array, terms: Array) -> None:
        for row, row_terms in zip(rows, terms, strict=True):
            self.results.terms[row] = row_terms

    def _too_short(self, u: Array, gamma0: Array, gamma1: Array, persistent: Mask) -> Mask:
        """Whether each series is so short that its test may reject too often.

        `gamma0` and `gamma1` are the autocovariances of the centred series `u` at lags 0 and 1.
        `persistent` marks the series whose test allows for persistence.
        """
        n_times = u.shape[1]
        horizon = self.options.horizon or 1
        if horizon > 1 and n_times < 5 * horizon:
            return np.ones(len(u), dtype=bool)
        r = gamma1 / gamma0
        correlated = r > 2 / np.sqrt(n_times)
        if not correlated.any():
            return correlated
        bias = (1 + 4 * r) / n_times  # by about this much, a sample's autocorrelation is too low
        rho = r + bias
        fewest = np.where(persistent, _FEWEST_IF_PERSISTENT, _FEWEST_INDEPENDENT)
        # An AR(1) series is worth n (1 - rho) / (1 + rho) independent times.
        short = n_times * (1 - rho) < fewest * (1 + rho)
        if self.method in ("ewc", "bootstrap"):
            # Overlapping horizons start as high as a persistent series but die away sooner, so
            # the decay must also show at a lag on the scale of the shortest cosine.
            lag = max(1, n_times // (4 * variance.cosine_terms(n_times)))
            suspects = np.flatnonzero(
                ~persistent & (variance.ewc_share(rho, n_times) < _LEAST_SHARE)
            )
            far = variance.autocovariance(u[suspects], lag) / gamma0[suspects]
            decay = np.maximum(far, 0) ** (1 / lag) + bias[suspects]
            short[suspects] |= variance.ewc_share(decay, n_times) < _LEAST_SHARE
        return short & correlated

    def _refer_to_distribution(self) -> None:
        """Finish the tests that have a `pending_error`, by the t or the normal distribution."""
        rows = np.flatnonzero(~np.isnan(self.pending_error))
        if not len(rows):
            return
        from scipy import special  # slow to import, and the bootstrap does without

        statistic = self.results.mean[rows] / self.pending_error[rows]
        alternative, tail = self.options.alternative, self.options.alpha / 2
        x = -_extremity(statistic, alternative)
        if self.options.dist == "normal":
            self.results.df[:] = np.nan
            p_value, critical = special.ndtr(x), -special.ndtri(tail)
        else:
            df = self.results.df[rows]
            distinct, which = np.unique(df, return_inverse=True)
            p_value, critical = special.stdtr(df, x), -special.stdtrit(distinct, tail)[which]
        self._record(rows, p_value * (2 if alternative == "two-sided" else 1), critical)

    def _refer_to_resamples(self, rows: Array, resampled: Array) -> None:
        """Finish these tests by the t statistics of their resamples."""
        alternative, count = self.options.alternative, self.options.resamples
        observed = _extremity(self.results.mean[rows] / self.pending_error[rows], alternative)
        as_extreme = (_extremity(resampled, alternative) >= observed[:, None]).sum(axis=1)
        # The interval leaves out zero exactly when the two-sided p-value is at most alpha.
        rejecting = bisect_right(
            range(1, count + 1), self.options.alpha, key=lambda rank: rank / (count + 1)
        )
        np.abs(resampled, out=resampled).partition(count - rejecting, axis=1)
        critical = resampled[:, count - rejecting]
        self.results.df[rows] = np.nan
        self._record(rows, (1 + as_extreme) / (count + 1), critical)

    def _record(self, rows: Array, p_value: Array, critical: Array) -> None:
        """Store the results of some series, given the critical value of their intervals."""
        results, mean, error = self.results, self.results.mean[rows], self.pending_error[rows]
        results.statistic[rows] = mean / error
        results.p_value[rows] = p_value
        results.ci_low[rows] = mean - critical * error
        results.ci_high[rows] = mean + critical * error
        self.pending_error[rows] = np.nan

    def _test_constant(self, rows: Array, count: Array) -> None:
        """Test series without variance, which are all zero or else `count` values of one sign."""
        results, mean = self.results, self.results.mean[rows]
        zero = np.abs(mean) <= self.rounding_error[rows]
        alternative = self.options.alternative
        # An infinite t statistic would make three equal values a proof. Count their signs instead.
        one_sided = 0.5**count
        p_value = one_sided * (2 if alternative == "two-sided" else 1)
        results.p_value[rows] = np.where(zero | (_extremity(mean, alternative) < 0), 1, p_value)
        results.statistic[rows] = np.where(zero, 0, np.copysign(np.inf, mean))
        # There is an interval only if the mean is zero or the sign test rejects.
        bound = np.where(zero | (2 * one_sided <= self.options.alpha), mean, np.nan)
        results.ci_low[rows] = np.where(zero, np.minimum(mean, 0), bound)
        results.ci_high[rows] = np.where(zero, np.maximum(mean, 0), bound)
        has_df = self.method != "bootstrap" and self.options.dist == "t"
        results.df[rows[~zero] if has_df else rows] = np.nan
        self._set_method(rows[~zero], "sign")
        self._warn(rows[~zero], CONSTANT)

    def _leave_untested(self, series: Mask, reason: str) -> None:
        """Give these series no test, unless an earlier reason already did."""
        rows = np.flatnonzero(series & self.testable)
        self.testable[rows] = False
        self._set_method(rows, f"none: {reason}")
        self._warn(rows, warning(f"there is no test or interval: {reason}.", code="no-test"))

    def _set_method(self, rows: Array, method: str) -> None:
        for row in rows:
            self.results.method[row] = method

    def _warn(self, rows: Array, note: Diagnostic) -> None:
        for row in rows:
            self.results.warnings[row].append(note)


def _extremity(statistic: Array, alternative: str) -> Array:
    """How strongly a statistic speaks for the alternative."""
    if alternative == "two-sided":
        return np.abs(statistic)
    return statistic if alternative == "greater" else -statistic
