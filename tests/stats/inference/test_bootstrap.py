import numpy as np
import pytest

from fcscore.stats.inference.bootstrap import resampled_means, studentised
from fcscore.stats.inference.options import InferenceOptions


@pytest.mark.parametrize("block_length", [1, 2.5, 12])
def test_resampled_means_have_the_variance_that_politis_and_romano_derive(block_length):
    n = 40
    u = np.random.default_rng(0).normal(size=n).cumsum()
    u -= u.mean()
    lags = np.arange(1, n)
    circular = np.array([u @ np.roll(u, lag) for lag in lags]) / n
    want = (u @ u / n + 2 * np.sum((1 - lags / n) * (1 - 1 / block_length) ** lags * circular)) / n
    procedure = InferenceOptions(resamples=30_000, block_length=block_length)
    means = resampled_means(u[None], np.ones((1, n)), procedure)
    assert means.var() == pytest.approx(want, rel=0.03)
    assert abs(means.mean()) < 4 * np.sqrt(want / 30_000)


def test_weights_are_resampled_with_their_times():
    weights = np.random.default_rng(1).uniform(0.1, 5, (20, 50))
    assert resampled_means(3 * weights, weights, InferenceOptions()) == pytest.approx(3)


def test_the_standard_error_is_that_of_the_batch_means():
    u = np.random.default_rng(2).normal(size=(1, 100))
    u -= u.mean()
    error, _ = studentised(u, np.ones((1, 100)), InferenceOptions())
    assert error[0] == pytest.approx(u.reshape(5, 20).mean(axis=1).std(ddof=1) / np.sqrt(5))
