"""Special functions in the forms that keep their digits, where SciPy has none."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

from fcscore.arrays import Array
from fcscore.scores.families.distribution import amend, either

LOG_ROOT_2PI = 0.9189385332046728
ROOT_PI = 1.772453850905516


def polynomial(x: Array, coefficients: Sequence[float] | Array) -> Array:
    """The polynomial with these coefficients, the constant first."""
    total = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    return total + coefficients[0]


def times(weight: Array | float, value: Array | float) -> Array:
    """weight * value, where a weight of 0 cancels even an infinite or undefined value."""
    product = np.multiply(weight, value)
    return np.where(weight == 0, 0.0, product) if np.isnan(product).any() else product


@cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def weighted_sum(weights: Array, values: Array) -> Array:
    """The sum over the first axis. Unlike BLAS, einsum starts no threads."""
    return np.einsum("i,i...->...", weights, values)


def log1p_shortfall(x: Array) -> Array:
    """(x - log(1 + x)) / x^2, which is 1/2 at 0."""
    series = [(-1) ** n / (n + 2) for n in range(13)]
    return amend((x - np.log1p(x)) / (x * x), np.abs(x) < 0.05, polynomial, x, series)


def expm1_ratio(x: Array) -> Array:
    """(exp(x) - 1) / x, which is 1 at 0."""
    return np.where(x == 0, 1.0, np.expm1(x) / x)


def log_gamma_slope(x: Array) -> Array:
    """log(Gamma(1 - x)) / x, which is Euler's constant at 0."""
    series = [np.euler_gamma, *(special.zeta(n) / n for n in range(2, 12))]
    return amend(np.log(special.gamma(1 - x)) / x, np.abs(x) < 0.03, polynomial, x, series)


def gamma_half_step(a: Array) -> Array:
    """Gamma(a + 1/2) / (Gamma(a) sqrt(a)), which rises to 1 at infinity."""

    def asymptotic(a: Array) -> Array:
        series = [-1 / 8, 1 / 192, -1 / 640, 17 / 14336, -31 / 18432, 691 / 180224]
        return np.exp(polynomial(1 / (a * a), series) / a)

    def direct(a: Array) -> Array:
        return special.gamma(a + 0.5) / special.gamma(a + 1) * np.sqrt(a)

    return either(a >= 12, asymptotic, direct, a)


def stirling_error(n: Array) -> Array:
    """log(n!) less Stirling's formula."""

    def asymptotic(n: Array) -> Array:
        series = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]
        return polynomial(1 / (n * n), series) / n

    def direct(n: Array) -> Array:
        return special.gammaln(n + 1) - (n + 0.5) * np.log(n) + n - LOG_ROOT_2PI

    return either(n >= 12, asymptotic, direct, n)


def deviance(k: Array, mean: Array) -> Array:
    """k log(k / mean) + mean - k, for k > 0."""
    excess = (mean - k) / k
    return either(
        (excess > -0.5) & (excess < 1e10),
        lambda k, _, excess: k * excess * excess * log1p_shortfall(excess),
        lambda k, mean, _: np.where(mean < np.inf, k * (np.log(k) - np.log(mean)) + mean - k, mean),
        k,
        mean,
        excess,
    )


def log_poisson(k: Array, mean: Array) -> Array:
    """log(mean^k exp(-mean) / k!) for real k >= 0.

    For large k the three logarithms cancel, and Loader's saddle-point form takes over.
    """

    def direct(k: Array, mean: Array) -> Array:
        return times(k, np.log(mean)) - mean - special.gammaln(k + 1)

    def saddle_point(k: Array, mean: Array) -> Array:
        return -stirling_error(k) - deviance(k, mean) - 0.5 * np.log(k) - LOG_ROOT_2PI

    return either(k > 100, saddle_point, direct, k, mean)


def log_binomial(a: Array, b: Array, p: Array, q: Array) -> Array:
    """log((a + b)! / (a! b!) p^a q^b) for real a, b >= 0, given both p and q = 1 - p."""

    def direct(a: Array, b: Array, p: Array, q: Array) -> Array:
        ways = special.gammaln(a + b + 1) - special.gammaln(a + 1) - special.gammaln(b + 1)
        return ways + times(a, np.log(p)) + times(b, np.log(q))

    def saddle_point(a: Array, b: Array, p: Array, q: Array) -> Array:
        n = a + b
        return log_poisson(a, n * p) + log_poisson(b, n * q) - log_poisson(n, n)

    return either(a + b > 150, saddle_point, direct, a, b, p, q)


def gamma_probability(a: Array, x: Array, upper: bool = False) -> Array:
    """The regularised lower, or upper, incomplete gamma function."""
    # Beyond 4.5 standard deviations, SciPy cuts a slow series short when `a` is large.
    return either(a > 2e4, _temme, _scipy_gamma_probability, a, x, upper)


def _scipy_gamma_probability(a: Array, x: Array, upper: bool) -> Array:
    if not upper:
        return special.gammainc(a, x)
    # gammaincc is ten times slower for small x, where only a tiny `a` needs its digits.
    quick = (x < 1.2) & (a > 0.02)
    return either(quick, lambda a, x: 1 - special.gammainc(a, x), special.gammaincc, a, x)


def _temme(a: Array, x: Array, upper: bool) -> Array:
    """Temme's uniform expansion, to the term in 1 / a^2."""
    # Further out than this, the tail is below the least float.
    excess = np.clip((x - a) / a, -0.3, 0.35)
    eta = excess * np.sqrt(2 * log1p_shortfall(excess))
    c0 = [-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515]
    c0 += [-571 / 261273600, -281 / 151559100, 163879 / 197522841600, -5221 / 29554024500]
    c1 = [-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860, -1 / 2488320]
    c2 = [25 / 6048, -139 / 51840, 1 / 1296]
    series = polynomial(eta, c0) + (polynomial(eta, c1) + polynomial(eta, c2) / a) / a
    z = eta * np.sqrt(a)
    rest = np.exp(-0.5 * z * z - LOG_ROOT_2PI) / np.sqrt(a) * series
    return special.ndtr(-z) + rest if upper else special.ndtr(z) - rest


def beta_probability(a: Array, b: Array, p: Array, q: Array) -> Array:
    """The regularised incomplete beta function I_p(a, b), given both p and q = 1 - p."""

    def from_complement(a: Array, b: Array, _: Array, q: Array) -> Array:
        rest = 1 - special.betainc(b, a, q)
        return amend(rest, (rest < 1e-3) & (q > 0), special.betaincc, b, a, q)

    # Near 1, p has lost digits that q still has.
    return either(
        q < 1e-3, from_complement, lambda a, b, p, _: special.betainc(a, b, p), a, b, p, q
    )
