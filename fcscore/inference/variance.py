"""Long-run variances of series with mean zero, one series a row."""

import math

import numpy as np

from fcscore.scores.arrays import Array

# Beyond this many lags one Fourier transform is quicker than a pass for each lag.
_MOST_DIRECT_LAGS = 48


def cosine_terms(n_times: int) -> int:
    """The number of terms, and of degrees of freedom, that `ewc` uses."""
    return max(1, math.floor(0.4 * n_times ** (2 / 3)))


def ewc(u: Array) -> Array:
    """Mean square of the first orthonormal DCT-II terms after the constant.

    The equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson (2018).
    """
    n_times = u.shape[1]
    k = np.arange(1, cosine_terms(n_times) + 1)
    # Makhoul (1980): the DCT is a Fourier transform of the even times, then the odd ones reversed.
    spectrum = np.fft.rfft(np.concatenate([u[:, ::2], u[:, 1::2][:, ::-1]], axis=1))[:, k]
    angle = np.pi * k / (2 * n_times)
    terms = spectrum.real * np.cos(angle) + spectrum.imag * np.sin(angle)
    return 2 / n_times * np.mean(terms**2, axis=1)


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
