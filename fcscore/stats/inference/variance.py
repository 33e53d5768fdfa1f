"""Long-run variances of series with mean zero, one series a row."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from fcscore.arrays import Array

# Beyond this many lags one Fourier transform is quicker than a pass for each lag.
_MOST_DIRECT_LAGS = 48
# Interpolation on 26 Chebyshev nodes follows 3.3 half waves of a cosine to about 1e-15.
_NODES = 26
_HALF_WAVES_IN_SPAN = 3.3
_NODE_LENGTHS = range(1000, 8000)
_COLUMNS_AT_ONCE = 256


def cosine_terms(n_times: int) -> int:
    """The number of terms, and of degrees of freedom, that `ewc` uses."""
    return max(1, math.floor(0.4 * n_times ** (2 / 3)))


def ewc(u: Array) -> Array:
    """Mean square of the first orthonormal DCT-II terms after the constant.

    The equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson (2018).
    """
    n_times = u.shape[1]
    # Both ways give the same sums. The nodes are quicker at these lengths.
    terms = _cosine_sums_by_nodes(u) if n_times in _NODE_LENGTHS else _cosine_sums_by_fft(u)
    return 2 / n_times * np.mean(terms**2, axis=1)


def cosines(u: Array, count: int) -> Array:
    """The first orthonormal DCT-II terms after the constant, or as many as there are."""
    from scipy import fft

    return fft.dct(u, norm="ortho")[:, 1 : count + 1].copy()


def inner_products(x: Array, y: Array) -> Array:
    """x @ y.T, in pieces too small for BLAS to split, so that its threads change no digit."""
    products = np.zeros((len(x), len(y)))
    for first in range(0, x.shape[1], _COLUMNS_AT_ONCE):
        left, right = (
            np.ascontiguousarray(matrix[:, first : first + _COLUMNS_AT_ONCE], np.float64)
            for matrix in (x, y)
        )
        products += np.vecdot(left[:, None], right)
    return products


def _cosine_sums_by_fft(u: Array) -> Array:
    """The sums over t of u[t] * cos(pi * k * (t + 1/2) / T), for k = 1, ..., v."""
    n_times = u.shape[1]
    k = np.arange(1, cosine_terms(n_times) + 1)
    # Makhoul (1980): the DCT is a Fourier transform of the even times, then the odd ones reversed.
    spectrum = np.fft.rfft(np.concatenate([u[:, ::2], u[:, 1::2][:, ::-1]], axis=1))[:, k]
    angle = np.pi * k / (2 * n_times)
    return spectrum.real * np.cos(angle) + spectrum.imag * np.sin(angle)


def _cosine_sums_by_nodes(u: Array) -> Array:
    """The sums of `_cosine_sums_by_fft`, two to five times faster for years of days.

    The cosines are slow: within a span of times, each equals its interpolating polynomial to
    rounding error. So the series can be gathered onto the nodes of each span first.
    """
    n_times = u.shape[1]
    lagrange, waves = _nodes_for(n_times)
    span = len(lagrange)
    padded = np.zeros((len(u), -(-n_times // span), span))
    padded.reshape(len(u), padded.shape[1] * span)[:, :n_times] = u
    # One small product for each series. BLAS would split a large one among its threads, and the
    # last digits would then depend on how many there are.
    gathered = (padded @ lagrange).reshape(len(u), 1, waves.shape[1])
    return np.vecdot(gathered, waves)


@lru_cache(maxsize=64)
def _nodes_for(n_times: int) -> tuple[Array, Array]:
    """The Lagrange polynomials at the times of one span, and the cosines at all the nodes."""
    v = cosine_terms(n_times)
    span = int(_HALF_WAVES_IN_SPAN * n_times / v)
    nodes = chebyshev.chebpts1(_NODES)
    # Chebyshev polynomials are orthogonal over these nodes, so the inverse is a transpose.
    inverse = chebyshev.chebvander(nodes, _NODES - 1).T * (2 / _NODES)
    inverse[0] /= 2
    lagrange = chebyshev.chebvander(np.linspace(-1, 1, span), _NODES - 1) @ inverse
    k = np.pi / n_times * np.arange(1, v + 1)[:, None, None]
    start, within = k * np.arange(0.5, n_times, span)[:, None], k * (nodes + 1) * (span - 1) / 2
    waves = np.cos(start) * np.cos(within) - np.sin(start) * np.sin(within)
    return lagrange, waves.reshape(v, -1)


def autocovariance(u: Array, lag: int) -> Array:
    """The sum of u[t] * u[t + lag], over T."""
    n_times = u.shape[1]
    return np.einsum("pt,pt->p", u[:, lag:], u[:, : n_times - lag]) / n_times


def truncated(u: Array, horizon: int) -> tuple[Array, Array]:
    """Autocovariances to lag H - 1, summed with equal weights and with Bartlett's.

    Both carry the small-sample factor of Harvey, Leybourne and Newbold (1997).
    """
    n_times = u.shape[1]
    lags = np.arange(horizon)
    if horizon <= _MOST_DIRECT_LAGS:
        gamma = np.stack([autocovariance(u, lag) for lag in range(horizon)], axis=1)
    else:
        padded = 1 << (n_times + horizon).bit_length()
        power = np.abs(np.fft.rfft(u, padded)) ** 2
        gamma = np.fft.irfft(power, padded)[:, :horizon] / n_times
    gamma[:, 1:] *= 2
    factor = (n_times - horizon) * (n_times - horizon + 1) / n_times**2
    return gamma.sum(axis=1) / factor, (gamma * (1 - lags / horizon)).sum(axis=1) / factor


def ewc_share(rho: Array, n_times: int) -> Array:
    """The share of an AR(1) series' long-run variance that `ewc` can expect to find.

    It is the spectrum's mean over the frequencies used, relative to its value at zero.
    """
    rho = np.clip(rho, 1e-6, 1 - 1e-6)
    x = np.pi * cosine_terms(n_times) / n_times * np.sqrt(rho) / (1 - rho)
    return np.arctan(x) / x
